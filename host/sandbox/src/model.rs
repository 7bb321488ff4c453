//! From a component's bytes to a compiled model that can make federates.

use std::path::PathBuf;
use std::sync::Arc;

use hermis_descriptor::{Descriptor, Disclosure};
use hermis_kernel::Cause;
use wasmtime::{Engine, Module};

use crate::instance::{Advance, Code, Instance};
use crate::spares::Spares;
use crate::wiring::Wiring;
use crate::{Cipher, Limits, LoadError, cache, describe, engine, expose, veil, world};

/// Compiles models, and watches over their federates.
pub struct Sandbox {
    engine: Engine,
    limits: Limits,
    cache: Option<PathBuf>,
}

/// A compiled and checked model. Clones share the code.
#[derive(Clone)]
pub struct Model {
    pub(crate) code: Arc<Code>,
    descriptor: Arc<Descriptor>,
    pub(crate) veil: Option<Arc<Disclosure>>,
    pub(crate) spares: Arc<Spares>,
    /// Most allocators answer a request for no bytes with the alignment, and then need not be asked.
    pub(crate) frees_empty: bool,
    /// Whether it draws random bytes as it is instantiated, as a constructor in C++ may. Each of its
    /// federates then needs an instance that was made with that federate's key.
    pub(crate) draws_early: bool,
}

impl Model {
    /// What the model says about itself.
    pub fn descriptor(&self) -> &Arc<Descriptor> {
        &self.descriptor
    }

    /// The same model, of which only what a veil shows can be seen, if the veil is one for it.
    pub fn veiled(&self, veil: Disclosure) -> Option<Self> {
        let (descriptor, spares) = (Arc::new(veil.public.clone()), Arc::new(self.spares.fork()));
        let fits = self.veil.is_none() && veil.fits(&self.descriptor);
        fits.then(|| Self { descriptor, veil: Some(veil.into()), spares, ..self.clone() })
    }

    pub(crate) fn mask(&self, cause: Cause) -> Cause {
        veil::mask(self.veil.as_deref(), cause)
    }
}

impl Sandbox {
    /// A sandbox whose federates each have these limits. It keeps compiled models in the folder
    /// `cache`, if that is given and is private to this user.
    ///
    /// # Errors
    ///
    /// If wasmtime cannot run on this machine.
    pub fn new(limits: Limits, cache: Option<PathBuf>) -> Result<Self, LoadError> {
        Ok(Self { engine: engine::new(limits)?, limits, cache })
    }

    /// Checks and compiles a component, and asks it to describe itself.
    ///
    /// # Errors
    ///
    /// If it is not a component of the `federate` world that can be rolled back.
    pub fn load(&self, component: &[u8]) -> Result<Model, LoadError> {
        self.load_secret(component, None)
    }

    /// The same, but what it adds to the cache is encrypted if there is a cipher.
    ///
    /// # Errors
    ///
    /// As for [`Self::load`].
    pub fn load_secret(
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
        let steps = wiring.steps.iter().map(|step| {
            let module = &modules[step.module];
            let imports =
                module.imports().map(|import| step.import(import.module(), import.name()));
            Ok((module.clone(), imports.collect::<Result<_, _>>()?))
        });
        let code = Arc::new(Code {
            engine: self.engine.clone(),
            limits: self.limits,
            steps: steps.collect::<Result<_, LoadError>>()?,
            describe: wiring.export("describe")?,
            start: wiring.export("start")?,
            advance: wiring.export("advance")?,
            measures: wiring.export("measures")?,
        });
        let model = Instance::new(&code, Arc::default(), None, None).and_then(|mut instance| {
            let draws_early = instance.has_drawn_early;
            let (spares, describe) =
                (Spares::new(&mut instance).into(), instance.export(&code.describe)?);
            let descriptor = describe
                .call(&mut instance.store, None, (), |view, at| {
                    describe::lift(view, at, self.limits.descriptor)
                })?
                .into();
            let advance = instance.export::<Advance>(&code.advance)?;
            let frees_empty = advance.allocate(&mut instance.store, 1, 0)?.0 != 1;
            Ok(Model { code, descriptor, veil: None, spares, frees_empty, draws_early })
        });
        model.map_err(LoadError::Undescribed)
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
            Module::from_binary(&self.engine, &expose::expose(bytes)?).map_err(|error| {
                let feature = format!("a feature of WebAssembly ({})", error.root_cause());
                wasmparser::validate(bytes)
                    .map_or_else(LoadError::from, |_| LoadError::Unsupported(feature))
            })?;
        entry.and_then(|entry| entry.write(&module, cipher));
        Ok(module)
    }
}
