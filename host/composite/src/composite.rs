//! The two steps from a composite's file to a checked plan.

use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError};

use crate::document::DocumentNode;
use crate::format::{check_format, check_keys};
use crate::inputs::{InputFile, ReadContext};
use crate::nesting::Flattener;
use crate::warnings::Warnings;
use crate::{
    Error, Experiment, ExperimentalFrame, Found, Inputs, Limits, ModelSource, Override, Plan,
    federates, links, network_tables, overrides,
};

/// A composite file whose models have yet to be loaded.
pub struct Composite<'a> {
    root: DocumentNode,
    folder: PathBuf,
    inputs: &'a Inputs,
    warnings: Warnings,
    experiment: Experiment,
    limits: Limits,
    overruled: Vec<String>,
}

impl<'a> Composite<'a> {
    /// Reads a composite's file, and applies the overrides in order.
    ///
    /// # Errors
    ///
    /// Returns the first mistake in the file's syntax, its tables of sites and links, its
    /// experiment or its limits.
    pub fn read(path: &Path, overrides: &[Override], inputs: &'a Inputs) -> Result<Self, Error> {
        let InputFile { name, bytes } =
            inputs.read(path).map_err(|error| suggest_file(path, error))?;
        let mut root = DocumentNode::read(&name, &bytes)?;
        check_format(&root)?;
        let changes =
            overrides.iter().map(|each| each.changes(&root)).collect::<Result<Vec<_>, _>>()?;
        let overruled = overrides::overruled(overrides, &changes);
        let (early, late): (Vec<_>, Vec<_>) =
            changes.into_iter().flatten().partition(|change| change.is_early());
        early.into_iter().try_for_each(|change| change.apply(&mut root))?;
        let empty = DocumentNode::empty_table(&root.location);
        let limits = Limits::read(root.get("limits").unwrap_or(&empty))?;
        *inputs.file_size_limit.lock().unwrap_or_else(PoisonError::into_inner) =
            Some(limits.file_size);
        let folder = path.parent().unwrap_or(path);
        let warnings = Warnings::default();
        let context = ReadContext { folder, inputs, start: None, until: None, warnings: &warnings };
        network_tables::expand(&mut root, context)?;
        late.into_iter().try_for_each(|change| change.apply(&mut root))?;
        check_keys(&root)?;
        let experiment = Experiment::read(root.get("experiment").unwrap_or(&empty))?;
        Ok(Self { root, folder: folder.into(), inputs, warnings, experiment, limits, overruled })
    }

    /// The limits with which to load the composite's models.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Checks the federates and links, including those of nested composites. `find` loads a model.
    ///
    /// # Errors
    ///
    /// Returns the first mistake, or an error from `find` at the location that named the model.
    pub fn plan(
        self,
        mut find: impl FnMut(&ModelSource) -> Result<Found, Error>,
    ) -> Result<Plan, Error> {
        let Self { mut root, folder, inputs, warnings, experiment, limits, overruled } = self;
        let context = ReadContext {
            folder: &folder,
            inputs,
            start: experiment.start,
            until: Some(experiment.until),
            warnings: &warnings,
        };
        Flattener { context, find: &mut find, nested_count: 0, max_depth: limits.nesting }
            .flatten(&mut root, 0)?;
        let read =
            |tables: &DocumentNode| federates::read(tables, context, limits.federates, &mut find);
        let groups = root.read_or("federate", Vec::new(), read)?;
        if groups.is_empty() {
            let help = "add a table `[federate.NAME]` with a `model`";
            return Err(root.location.error("the composite has no federates", help));
        }
        let (topology, links) = links::read(root.get("link"), &groups, &[])?;
        for warning in links.iter().flat_map(|link| link.warnings(experiment.until)) {
            warnings.add(warning);
        }
        Ok(Plan {
            experiment,
            frame: ExperimentalFrame::read(&root, &groups)?,
            limits,
            topology: Arc::new(topology),
            scenarios: overrides::scenarios(&root)?,
            warnings: warnings.into_list(),
            overruled,
            groups,
            links,
            measure_table: root.get("measure").cloned(),
            file: root.location.clone(),
            shared_tables: crate::blueprint::shared_tables(root)?,
        })
    }
}

/// If there is no file at `path`, makes the error suggest the file that was probably meant.
fn suggest_file(path: &Path, error: Error) -> Error {
    let likely = [path.with_extension("toml"), path.join("composite.toml")];
    match likely.iter().find(|candidate| candidate.is_file()) {
        _ if path.is_file() => error,
        Some(likely) => Error::new(error.message(), format!("did you mean {}?", likely.display())),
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
/// Fails if the composite cannot be read, or if a base is not text.
pub fn bases(path: &Path, inputs: &Inputs) -> Result<Vec<String>, Error> {
    let InputFile { name, bytes } = inputs.read(path)?;
    let root = DocumentNode::read(&name, &bytes)?;
    root.get("bases")
        .map_or(&[][..], DocumentNode::items)
        .iter()
        .map(|base| Ok(base.text()?.into()))
        .collect()
}
