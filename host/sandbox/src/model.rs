//! Turns a component's bytes into a compiled model, from which federates can be made.

use std::path::PathBuf;
use std::sync::Arc;

use hermis_descriptor::{Descriptor, Disclosure};
use hermis_kernel::Cause;
use wasmtime::{Engine, Module};

use crate::instance::{AdvanceArguments, CompiledComponent, Instance, WiredModule};
use crate::instance_pool::InstancePool;
use crate::wiring::Wiring;
use crate::{Cipher, Limits, LoadError, cache, describe, disclosure, engine, export_state, world};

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
    pub(crate) instance_pool: Arc<InstancePool>,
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

    /// Returns the same model, restricted to what `disclosure` makes public. Returns `None` if the
    /// disclosure is for another model, or if this model already has one.
    pub fn with_disclosure(&self, disclosure: Disclosure) -> Option<Self> {
        let descriptor = Arc::new(disclosure.public.clone());
        let instance_pool = Arc::new(self.instance_pool.empty_copy());
        let fits = self.disclosure.is_none() && disclosure.fits(&self.descriptor);
        fits.then(|| Self {
            descriptor,
            disclosure: Some(disclosure.into()),
            instance_pool,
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
        let compiled = Arc::new(CompiledComponent {
            engine: self.engine.clone(),
            limits: self.limits,
            modules: wired_modules.collect::<Result<_, LoadError>>()?,
            describe: wiring.export("describe")?,
            start: wiring.export("start")?,
            advance: wiring.export("advance")?,
            measures: wiring.export("measures")?,
        });
        self.probe(compiled).map_err(LoadError::Undescribed)
    }

    /// Makes a first instance of a component, to learn its descriptor, its initial state and how it
    /// behaves.
    fn probe(&self, component: Arc<CompiledComponent>) -> Result<Model, Cause> {
        let mut instance = Instance::new(&component, Arc::default(), None, None)?;
        let draws_in_constructors = instance.has_drawn_in_constructors;
        let instance_pool = Arc::new(InstancePool::new(&mut instance));
        let describe = instance.export(&component.describe)?;
        let descriptor = describe.call(&mut instance.store, None, (), |view, at| {
            describe::lift(view, at, self.limits.descriptor)
        })?;
        let advance = instance.export::<AdvanceArguments>(&component.advance)?;
        let frees_empty_lists = advance.allocate(&mut instance.store, 1, 0)?.address != 1;
        Ok(Model {
            component,
            descriptor: Arc::new(descriptor),
            disclosure: None,
            instance_pool,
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
        let module = Module::from_binary(&self.engine, &export_state::export_state(bytes)?)
            .map_err(|error| {
                let feature = format!("a feature of WebAssembly ({})", error.root_cause());
                wasmparser::validate(bytes)
                    .map_or_else(LoadError::from, |_| LoadError::Unsupported(feature))
            })?;
        entry.and_then(|entry| entry.write(&module, cipher));
        Ok(module)
    }
}
