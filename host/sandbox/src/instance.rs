//! An instance is one store that holds all the core instances of a model.

use std::sync::Arc;

use hermis_descriptor::{Descriptor, Disclosure};
use hermis_kernel::Cause;
use wasmtime::{Engine, Extern, ExternType, Global, Memory, Module, Store, TypedFunc, WasmParams};

use crate::abi::abi_violation;
use crate::backtrace::DebuggableModule;
use crate::imports::ImportMemory;
use crate::rewrite::STATE_EXPORT_PREFIX;
use crate::store::{Export, HostState, with_stack};
use crate::wasi::WasiState;
use crate::wiring::{CoreItem, LiftedFunction};
use crate::{Limits, Setup};

/// A compiled core module, and where each of its imports comes from.
pub(crate) struct WiredModule {
    pub(crate) module: Module,
    pub(crate) imports: Vec<CoreItem>,
}

/// A component whose core modules have been compiled.
pub(crate) struct CompiledComponent {
    pub(crate) engine: Engine,
    pub(crate) limits: Limits,
    /// The modules to instantiate, in order.
    pub(crate) modules: Vec<WiredModule>,
    pub(crate) describe: LiftedFunction,
    pub(crate) start: LiftedFunction,
    pub(crate) advance: LiftedFunction,
    pub(crate) measures: LiftedFunction,
    /// This is absent unless the component exports the interface `pool`.
    pub(crate) pool: Option<PoolFunctions>,
    pub(crate) debuggable_modules: Arc<[DebuggableModule]>,
}

/// The functions of the interface `pool`.
pub(crate) struct PoolFunctions {
    pub(crate) open: LiftedFunction,
    pub(crate) add_member: LiftedFunction,
    pub(crate) reserve_inbox: LiftedFunction,
    pub(crate) run: LiftedFunction,
    pub(crate) measures: LiftedFunction,
}

/// The core arguments of `advance`: the time and step of the first instant, the time and step of
/// the horizon, and the address and length of the inbox.
pub(crate) type AdvanceArguments = (u64, u32, u64, u32, u32, u32);

/// A model's core instances, wired to each other and to the host.
pub(crate) struct Instance {
    pub(crate) store: Store<HostState>,
    instances: Vec<wasmtime::Instance>,
    /// These memories and the globals together are all the state that the model has.
    pub(crate) memories: Vec<Memory>,
    pub(crate) globals: Vec<Global>,
    /// Whether the modules drew random bytes while they were instantiated.
    pub(crate) has_drawn_in_constructors: bool,
}

impl Instance {
    fn item(&mut self, item: &CoreItem) -> wasmtime::Result<Extern> {
        let CoreItem::Export { instantiation, name } = item else {
            return Err(abi_violation("a function of the host's in place of its own").into());
        };
        let export = self.instances[*instantiation].get_export(&mut self.store, name);
        Ok(export.ok_or_else(|| abi_violation("a missing export"))?)
    }

    fn import(&mut self, item: &CoreItem, ty: ExternType) -> wasmtime::Result<Extern> {
        let (CoreItem::Host(import, canonical), ExternType::Func(ty)) = (item, ty) else {
            return self.item(item);
        };
        let memory = self.memory(canonical.memory.as_ref())?;
        let realloc = canonical.realloc.as_ref().map(|item| self.function(item)).transpose()?;
        let import_memory = ImportMemory { memory, encoding: canonical.encoding };
        Ok(import.define(&mut self.store, ty, import_memory, realloc).into())
    }

    fn memory(&mut self, item: Option<&CoreItem>) -> wasmtime::Result<Option<Memory>> {
        Ok(item.map(|item| self.item(item)).transpose()?.and_then(Extern::into_memory))
    }

    fn function<P: WasmParams, R: wasmtime::WasmResults>(
        &mut self,
        item: &CoreItem,
    ) -> wasmtime::Result<TypedFunc<P, R>> {
        self.item(item)?
            .into_func()
            .ok_or_else(|| abi_violation("a missing function"))?
            .typed(&self.store)
    }

    /// Looks up an export that has nothing to lift from memory or to lower into it.
    pub(crate) fn plain_export<P: WasmParams, R: wasmtime::WasmResults>(
        &mut self,
        lifted: &LiftedFunction,
    ) -> Result<TypedFunc<P, R>, Cause> {
        self.function(&lifted.function).map_err(|error| self.store.data().cause_of(error))
    }

    pub(crate) fn export<P: WasmParams>(
        &mut self,
        lifted: &LiftedFunction,
    ) -> Result<Export<P>, Cause> {
        let canonical = &lifted.canonical;
        let mut find = || {
            Ok(Export {
                function: self.function(&lifted.function)?,
                memory: self
                    .memory(canonical.memory.as_ref())?
                    .ok_or_else(|| abi_violation("no memory"))?,
                realloc: canonical.realloc.as_ref().map(|item| self.function(item)).transpose()?,
                post_return: canonical
                    .post_return
                    .as_ref()
                    .map(|item| self.function(item))
                    .transpose()?,
                encoding: canonical.encoding,
                frees_empty_lists: true,
            })
        };
        find().map_err(|error| self.store.data().cause_of(error))
    }

    fn instantiate_modules(
        &mut self,
        component: &CompiledComponent,
        setup: Option<&Setup>,
    ) -> wasmtime::Result<()> {
        for WiredModule { module, imports } in &component.modules {
            let imports = imports.iter().zip(module.imports());
            let imports = imports.map(|(item, import)| self.import(item, import.ty()));
            let imports = imports.collect::<wasmtime::Result<Vec<_>>>()?;
            if let Some((wasi_state, setup)) = self.store.data_mut().wasi_state.as_mut().zip(setup)
            {
                wasi_state.begin_constructors(setup);
            }
            let instance = wasmtime::Instance::new(&mut self.store, module, &imports)?;
            self.instances.push(instance);
            for export in
                module.exports().filter(|export| export.name().starts_with(STATE_EXPORT_PREFIX))
            {
                match instance.get_export(&mut self.store, export.name()) {
                    Some(Extern::Memory(memory)) => self.memories.push(memory),
                    Some(Extern::Global(global)) => self.globals.push(global),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Instantiates a component. If there is a set-up, the random bytes that the model's
    /// constructors draw come from that federate's key.
    pub(crate) fn new(
        component: &CompiledComponent,
        descriptor: Arc<Descriptor>,
        disclosure: Option<Arc<Disclosure>>,
        setup: Option<&Setup>,
    ) -> Result<Self, Cause> {
        let mut instance = Self {
            store: HostState::new_store(component, descriptor, disclosure),
            instances: Vec::new(),
            memories: Vec::new(),
            globals: Vec::new(),
            has_drawn_in_constructors: false,
        };
        let linked =
            with_stack(component.limits.stack, || instance.instantiate_modules(component, setup));
        let state = instance.store.data_mut();
        let linked = linked.map_err(|error| state.cause_of(error));
        instance.has_drawn_in_constructors =
            state.wasi_state.as_deref().is_some_and(WasiState::has_drawn);
        match &mut state.wasi_state {
            Some(wasi_state) => wasi_state.end_call(None, linked)?,
            None => linked?,
        }
        Ok(instance)
    }
}
