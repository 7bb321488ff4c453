//! What can be seen of a model without running it, and its file as it would be published.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;

use hermis_composite::{BUNDLED_COMPOSITE, Error, Inputs, ModelSource};
use hermis_descriptor::Descriptor;
use hermis_exchange::{Kind, Label, Package, bundle};

use super::{Library, unusable};

/// A model, as anyone who has its file can see it.
#[non_exhaustive]
pub struct Listing {
    /// The kind of the model's file.
    pub kind: Kind,
    /// The model's interface, unless its terms give no right to view it.
    pub descriptor: Option<Descriptor>,
    /// The label of a package.
    pub label: Option<Label>,
    /// The packages inside a composite, each with its name.
    pub packages: Vec<(String, Label)>,
    /// The model's file, as it would be published.
    pub file: Arc<[u8]>,
}

impl Library {
    /// Looks at a model, given as a composite would name it.
    ///
    /// # Errors
    ///
    /// Fails if the model cannot be found, or is not valid.
    pub fn list(&mut self, model: &str) -> Result<Listing, Error> {
        let source = ModelSource::new(model, Path::new(""));
        let inputs = Inputs::default();
        if source.is_composite() {
            self.composite = Some(model.into());
            self.lock = None;
        }
        let mut file = self.file(&source, &inputs)?;
        if Package::is_package(&file) {
            let mut label = Package::read(&file).map_err(|cause| unusable(&source, &cause))?.label;
            let descriptor = label.descriptor.take();
            return Ok(Listing {
                kind: Kind::Package,
                descriptor,
                label: Some(label),
                packages: Vec::new(),
                file,
            });
        }
        let mut packages = Vec::new();
        let mut pulled = BTreeSet::new();
        let mut known = HashMap::new();
        let descriptor = hermis_composite::interface(&source, &inputs, |inner| {
            if !known.contains_key(inner) {
                let (found, label) = self.find(inner, &inputs)?;
                packages.extend(label.map(|label| (inner.to_string(), label)));
                pulled.extend(matches!(inner, ModelSource::Base(_)).then(|| inner.to_string()));
                known.insert(inner.clone(), found);
            }
            Ok(known[inner].clone())
        })?;
        if source.is_composite() {
            let folder = self.folder().join("").display().to_string();
            let files = inputs.all().into_iter().filter(|(name, _)| !name.starts_with("std:")).map(
                |(name, bytes)| {
                    let own = if name == model {
                        BUNDLED_COMPOSITE
                    } else {
                        name.strip_prefix(&folder)
                            .filter(|_| !pulled.contains(&name))
                            .unwrap_or(&name)
                    };
                    (own.replace('\\', "/"), bytes)
                },
            );
            file = bundle::write(&files.collect()).into();
        }
        let kind = if bundle::is_bundle(&file) { Kind::Composite } else { Kind::Component };
        Ok(Listing { kind, descriptor: Some(descriptor), label: None, packages, file })
    }
}

/// What a model, given as a composite would name it, says about itself.
///
/// # Errors
///
/// Fails if the model cannot be found, is not valid, or may not be viewed.
pub fn describe(model: &str) -> Result<Descriptor, crate::Error> {
    let hidden =
        || Error::new(format!("the terms of {model} give no right to view it"), "ask its owner");
    Ok(Library::default().list(model)?.descriptor.ok_or_else(hidden)?)
}
