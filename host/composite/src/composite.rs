//! From a file to a checked plan.

use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError};

use crate::document::Node;
use crate::format::{check_format, check_keys};
use crate::inputs::Folder;
use crate::nesting::Nester;
use crate::warnings::Warnings;
use crate::{
    Error, Experiment, Found, Frame, Inputs, Limits, ModelSource, Override, Plan, federates, links,
    network, overrides,
};

/// A composite file whose models have yet to be loaded.
pub struct Composite<'a> {
    root: Node,
    folder: PathBuf,
    inputs: &'a Inputs,
    warnings: Warnings,
    experiment: Experiment,
    limits: Limits,
    overruled: Vec<String>,
}

impl<'a> Composite<'a> {
    /// Reads a file, with some changes in their order.
    ///
    /// # Errors
    ///
    /// The first mistake in its syntax, its tables of sites and links, its experiment or its limits.
    pub fn read(path: &Path, overrides: &[Override], inputs: &'a Inputs) -> Result<Self, Error> {
        let (name, bytes) = inputs.read(path).map_err(|error| missing(path, error))?;
        let mut root = Node::read(&name, &bytes)?;
        check_format(&root)?;
        let changes =
            overrides.iter().map(|each| each.changes(&root)).collect::<Result<Vec<_>, _>>()?;
        let overruled = overrides::overruled(overrides, &changes);
        let (early, late): (Vec<_>, Vec<_>) =
            changes.into_iter().flatten().partition(|c| c.is_early());
        early.into_iter().try_for_each(|change| change.apply(&mut root))?;
        let none = Node::empty_table(&root.place);
        let limits = Limits::read(root.get("limits").unwrap_or(&none))?;
        *inputs.limit.lock().unwrap_or_else(PoisonError::into_inner) = Some(limits.file);
        let (path, warnings) = (path.parent().unwrap_or(path), Warnings::default());
        network::expand(
            &mut root,
            Folder { path, inputs, start: None, until: None, warnings: &warnings },
        )?;
        late.into_iter().try_for_each(|change| change.apply(&mut root))?;
        check_keys(&root)?;
        let experiment = Experiment::read(root.get("experiment").unwrap_or(&none))?;
        Ok(Self { root, folder: path.into(), inputs, warnings, experiment, limits, overruled })
    }

    /// The limits to load its models with.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Checks the federates and links, those of nested composites too. `find` loads a model.
    ///
    /// # Errors
    ///
    /// The first mistake, or an error from `find` with the place that named the model.
    pub fn plan(
        self,
        mut find: impl FnMut(&ModelSource) -> Result<Found, Error>,
    ) -> Result<Plan, Error> {
        let Self { mut root, folder, inputs, warnings, experiment, limits, overruled } = self;
        let folder = Folder {
            path: &folder,
            inputs,
            start: experiment.start,
            until: Some(experiment.until),
            warnings: &warnings,
        };
        Nester { folder, find: &mut find, nested: 0, deepest: limits.nesting }
            .flatten(&mut root, 0)?;
        let read = |tables: &Node| federates::read(tables, folder, limits.federates, &mut find);
        let groups = root.or("federate", Vec::new(), read)?;
        if groups.is_empty() {
            let help = "add a table `[federate.NAME]` with a `model`";
            return Err(root.place.error("the composite has no federates", help));
        }
        let (topology, links) = links::read(root.get("link"), &groups, &[])?;
        for warning in links.iter().flat_map(|link| link.warnings(experiment.until)) {
            warnings.add(warning);
        }
        Ok(Plan {
            experiment,
            frame: Frame::read(&root, &groups)?,
            limits,
            topology: Arc::new(topology),
            scenarios: overrides::scenarios(&root)?,
            warnings: warnings.into_list(),
            overruled,
            groups,
            links,
            named: root.get("measure").cloned(),
            file: root.place.clone(),
            shared: crate::blueprint::shared(root)?,
        })
    }
}

/// Says what was likely meant, if there is no such file.
fn missing(path: &Path, error: Error) -> Error {
    let meant = [path.with_extension("toml"), path.join("composite.toml")];
    match meant.iter().find(|it| it.is_file()) {
        _ if path.is_file() => error,
        Some(meant) => Error::new(error.message(), format!("did you mean {}?", meant.display())),
        None => Error::new(
            error.message(),
            "give a composite's TOML file; `hermis init` writes an example",
        ),
    }
}

/// The model bases that a composite names, with paths as they are written.
///
/// # Errors
///
/// If it cannot be read, or they are not text.
pub fn bases(path: &Path, inputs: &Inputs) -> Result<Vec<String>, Error> {
    let (name, bytes) = inputs.read(path)?;
    let root = Node::read(&name, &bytes)?;
    root.get("bases")
        .map_or(&[][..], Node::items)
        .iter()
        .map(|base| Ok(base.text()?.into()))
        .collect()
}
