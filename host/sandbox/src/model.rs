//! Turns a component's bytes into a compiled model, from which federates can be made.

use std::path::PathBuf;
use std::sync::Arc;

use hermis_descriptor::{Descriptor, Disclosure};
use hermis_kernel::Cause;
use wasmtime::{Engine, Module};

use crate::backtrace::DebuggableModule;
use crate::guest::ReadingLayouts;
use crate::instance::{AdvanceArguments, CompiledComponent, Instance, PoolFunctions, WiredModule};
use crate::spare_instances::SpareInstances;
use crate::store::call_with_context;
use crate::wiring::Wiring;
use crate::world::{MODEL, POOL};
use crate::{Cipher, Limits, LoadError, cache, describe, disclosure, engine, rewrite, world};

/// Compiles models, and enforces the limits on their federates.
pub struct Sandbox {
    engine: Engine,
    limits: Limits,
    cache: Option<PathBuf>,
}

/// A compiled and checked model. Clones share the code.
#[derive(Clone)]
pub struct Model {
    pub(crate) component: Arc<CompiledComponent>,
    descriptor: Arc<Descriptor>,
    pub(crate) disclosure: Option<Arc<Disclosure>>,
    pub(crate) spare_instances: Arc<SpareInstances>,
    pub(crate) reading_layouts: Arc<ReadingLayouts>,
    /// The address of the control block in each of the model's pools, if it can be pooled.
    pub(crate) control_block: Option<u32>,
    /// Whether the model's allocator really allocates for an empty list. Most allocators answer a
    /// request for no bytes with the alignment, and then the host need not ask them.
    pub(crate) frees_empty_lists: bool,
    /// Whether the model draws random bytes while it is instantiated, as a constructor in C++ may.
    /// Each of its federates then needs an instance that was made with that federate's key.
    pub(crate) draws_in_constructors: bool,
}

impl Model {
    /// What the model says about itself.
    pub fn descriptor(&self) -> &Arc<Descriptor> {
        &self.descriptor
    }

    /// Whether many federates of the model can run in one instance. That takes the interface
    /// `pool`. A model that imports WASI cannot, because its members would share one source of
    /// random bytes.
    pub fn can_pool(&self) -> bool {
        self.control_block.is_some()
    }

    /// Returns the same model, restricted to what `disclosure` makes public. Returns `None` if the
    /// disclosure is for another model, or if this model already has one.
    pub fn with_disclosure(&self, disclosure: Disclosure) -> Option<Self> {
        let descriptor = Arc::new(disclosure.public.clone());
        let spare_instances = Arc::new(self.spare_instances.empty_copy());
        let fits = self.disclosure.is_none() && disclosure.fits(&self.descriptor);
        fits.then(|| Self {
            descriptor,
            disclosure: Some(disclosure.into()),
            spare_instances,
            reading_layouts: Arc::default(),
            ..self.clone()
        })
    }

    pub(crate) fn mask_fault(&self, cause: Cause) -> Cause {
        disclosure::mask_fault(self.disclosure.as_deref(), cause)
    }
}

impl Sandbox {
    /// Creates a sandbox in which each federate has these limits. Compiled models are kept in the
    /// folder `cache`, if that is given and is private to this user.
    ///
    /// # Errors
    ///
    /// Fails if wasmtime cannot run on this machine.
    pub fn new(limits: Limits, cache: Option<PathBuf>) -> Result<Self, LoadError> {
        Ok(Self { engine: engine::new(limits)?, limits, cache })
    }

    /// Checks and compiles a component, and asks it to describe itself.
    ///
    /// # Errors
    ///
    /// Fails unless the file is a component of the `federate` world that can be rolled back.
    pub fn load(&self, component: &[u8]) -> Result<Model, LoadError> {
        self.load_with_cipher(component, None)
    }

    /// Loads a component as [`Self::load`] does. If there is a cipher, everything that this adds to
    /// the cache is encrypted.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::load`] does.
    pub fn load_with_cipher(
        &self,
        component: &[u8],
        cipher: Option<&dyn Cipher>,
    ) -> Result<Model, LoadError> {
        if component.len() > self.limits.component {
            return Err(LoadError::TooLarge(self.limits.component));
        }
        world::check(component)?;
        let wiring = Wiring::new(component)?;
        let modules = wiring.modules.iter().map(|module| self.compile(module, cipher));
        let modules = modules.collect::<Result<Vec<_>, _>>()?;
        let wired_modules = wiring.instantiations.iter().map(|instantiation| {
            let module = &modules[instantiation.module];
            let imports =
                module.imports().map(|import| instantiation.import(import.module(), import.name()));
            Ok(WiredModule { module: module.clone(), imports: imports.collect::<Result<_, _>>()? })
        });
        let pool_functions = || {
            Ok::<_, LoadError>(PoolFunctions {
                open: wiring.export(POOL, "open")?,
                add_member: wiring.export(POOL, "add-member")?,
                reserve_inbox: wiring.export(POOL, "reserve-inbox")?,
                run: wiring.export(POOL, "run")?,
                measures: wiring.export(POOL, "measures")?,
            })
        };
        let originals = modules.iter().zip(&wiring.modules);
        let compiled = Arc::new(CompiledComponent {
            pool: wiring.exports_interface(POOL).then(pool_functions).transpose()?,
            debuggable_modules: originals
                .filter_map(|(module, bytes)| DebuggableModule::new(module, bytes))
                .collect(),
            engine: self.engine.clone(),
            limits: self.limits,
            modules: wired_modules.collect::<Result<_, LoadError>>()?,
            describe: wiring.export(MODEL, "describe")?,
            start: wiring.export(MODEL, "start")?,
            advance: wiring.export(MODEL, "advance")?,
            measures: wiring.export(MODEL, "measures")?,
        });
        self.probe(compiled).map_err(LoadError::Undescribed)
    }

    /// Makes a first instance of a component, to learn its descriptor, its initial state and how it
    /// behaves.
    fn probe(&self, component: Arc<CompiledComponent>) -> Result<Model, Cause> {
        let mut instance = Instance::new(&component, Arc::default(), None, None)?;
        let draws_in_constructors = instance.has_drawn_in_constructors;
        let spare_instances = Arc::new(SpareInstances::new(&mut instance));
        let describe = instance.export(&component.describe)?;
        let descriptor = describe.call(&mut instance.store, None, (), |view, at| {
            describe::lift(view, at, self.limits.descriptor)
        })?;
        let advance = instance.export::<AdvanceArguments>(&component.advance)?;
        let frees_empty_lists = advance.allocate(&mut instance.store, 1, 0)?.address != 1;
        let control_block = match &component.pool {
            Some(functions) if instance.store.data().wasi_state.is_none() => {
                let mut pool = Instance::new(&component, Arc::default(), None, None)?;
                let open = pool.plain_export(&functions.open)?;
                Some(call_with_context(&open, &mut pool.store, None, 0_u32)?)
            }
            _ => None,
        };
        Ok(Model {
            component,
            reading_layouts: Arc::default(),
            control_block,
            descriptor: Arc::new(descriptor),
            disclosure: None,
            spare_instances,
            frees_empty_lists,
            draws_in_constructors,
        })
    }

    fn compile(&self, bytes: &[u8], cipher: Option<&dyn Cipher>) -> Result<Module, LoadError> {
        let folder = self.cache.as_ref();
        let entry = folder.and_then(|folder| cache::Entry::new(folder, &self.engine, bytes));
        if let Some(module) = entry.as_ref().and_then(|entry| {
            entry.read(&self.engine, None).or_else(|| entry.read(&self.engine, Some(cipher?)))
        }) {
            return Ok(module);
        }
        let module =
            Module::from_binary(&self.engine, &rewrite::rewrite(bytes)?).map_err(|error| {
                let feature = format!("a feature of WebAssembly ({})", error.root_cause());
                wasmparser::validate(bytes)
                    .map_or_else(LoadError::from, |_| LoadError::Unsupported(feature))
            })?;
        entry.and_then(|entry| entry.write(&module, cipher));
        Ok(module)
    }
}
