//! One store with a model's core instances in it.

use std::sync::Arc;

use hermis_descriptor::{Descriptor, Disclosure};
use hermis_kernel::Cause;
use wasmtime::{Engine, Extern, ExternType, Global, Memory, Module, Store, TypedFunc, WasmParams};

use crate::abi::bad;
use crate::expose::STATE;
use crate::imports::Wall;
use crate::store::{Export, State, with_stack};
use crate::wasi::Ambient;
use crate::wiring::{CoreItem, Lifted};
use crate::{Limits, Setup};

/// A compiled component.
pub(crate) struct Code {
    pub(crate) engine: Engine,
    pub(crate) limits: Limits,
    /// The modules to instantiate in order, each with its imports.
    pub(crate) steps: Vec<(Module, Vec<CoreItem>)>,
    pub(crate) describe: Lifted,
    pub(crate) start: Lifted,
    pub(crate) advance: Lifted,
    pub(crate) measures: Lifted,
}

/// The arguments of `advance`.
pub(crate) type Advance = (u64, u32, u64, u32, u32, u32);

/// A model's core instances, linked.
pub(crate) struct Instance {
    pub(crate) store: Store<State>,
    instances: Vec<wasmtime::Instance>,
    /// With the globals, all the state that the model has.
    pub(crate) memories: Vec<Memory>,
    pub(crate) globals: Vec<Global>,
    /// Whether its modules drew random bytes as they were instantiated.
    pub(crate) has_drawn_early: bool,
}

impl Instance {
    fn item(&mut self, item: &CoreItem) -> wasmtime::Result<Extern> {
        let CoreItem::Export { step, name } = item else {
            return Err(bad("a function of the host's in place of its own").into());
        };
        let export = self.instances[*step].get_export(&mut self.store, name);
        Ok(export.ok_or_else(|| bad("a missing export"))?)
    }

    fn import(&mut self, item: &CoreItem, ty: ExternType) -> wasmtime::Result<Extern> {
        let (CoreItem::Host(import, canonical), ExternType::Func(ty)) = (item, ty) else {
            return self.item(item);
        };
        let memory = self.memory(canonical.memory.as_ref())?;
        let realloc = canonical.realloc.as_ref().map(|f| self.function(f)).transpose()?;
        let wall = Wall { memory, encoding: canonical.encoding };
        Ok(import.define(&mut self.store, ty, wall, realloc).into())
    }

    fn memory(&mut self, item: Option<&CoreItem>) -> wasmtime::Result<Option<Memory>> {
        Ok(item.map(|item| self.item(item)).transpose()?.and_then(Extern::into_memory))
    }

    fn function<P: WasmParams, R: wasmtime::WasmResults>(
        &mut self,
        item: &CoreItem,
    ) -> wasmtime::Result<TypedFunc<P, R>> {
        self.item(item)?.into_func().ok_or_else(|| bad("a missing function"))?.typed(&self.store)
    }

    pub(crate) fn export<P: WasmParams>(&mut self, lifted: &Lifted) -> Result<Export<P>, Cause> {
        let canonical = &lifted.canonical;
        let mut find = || {
            Ok(Export {
                function: self.function(&lifted.function)?,
                memory: self.memory(canonical.memory.as_ref())?.ok_or_else(|| bad("no memory"))?,
                realloc: canonical.realloc.as_ref().map(|f| self.function(f)).transpose()?,
                post_return: canonical
                    .post_return
                    .as_ref()
                    .map(|f| self.function(f))
                    .transpose()?,
                encoding: canonical.encoding,
                frees_empty: true,
            })
        };
        find().map_err(|error| self.store.data().cause(error))
    }

    fn link(&mut self, code: &Code, setup: Option<&Setup>) -> wasmtime::Result<()> {
        for (module, imports) in &code.steps {
            let imports = imports.iter().zip(module.imports());
            let imports = imports.map(|(item, import)| self.import(item, import.ty()));
            let imports = imports.collect::<wasmtime::Result<Vec<_>>>()?;
            if let Some((ambient, setup)) = self.store.data_mut().ambient.as_mut().zip(setup) {
                ambient.instantiate_for(setup);
            }
            let instance = wasmtime::Instance::new(&mut self.store, module, &imports)?;
            self.instances.push(instance);
            for export in module.exports().filter(|export| export.name().starts_with(STATE)) {
                match instance.get_export(&mut self.store, export.name()) {
                    Some(Extern::Memory(memory)) => self.memories.push(memory),
                    Some(Extern::Global(global)) => self.globals.push(global),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// With a set-up, the random bytes that its constructors draw are that federate's own.
    pub(crate) fn new(
        code: &Code,
        descriptor: Arc<Descriptor>,
        veil: Option<Arc<Disclosure>>,
        setup: Option<&Setup>,
    ) -> Result<Self, Cause> {
        let mut instance = Self {
            store: State::store(&code.engine, code.limits, descriptor, veil),
            instances: Vec::new(),
            memories: Vec::new(),
            globals: Vec::new(),
            has_drawn_early: false,
        };
        let linked = with_stack(code.limits.stack, || instance.link(code, setup));
        let state = instance.store.data_mut();
        let linked = linked.map_err(|error| state.cause(error));
        instance.has_drawn_early = state.ambient.as_deref().is_some_and(Ambient::has_drawn);
        match &mut state.ambient {
            Some(ambient) => ambient.end_call(None, linked)?,
            None => linked?,
        }
        Ok(instance)
    }
}
