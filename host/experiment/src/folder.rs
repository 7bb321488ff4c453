//! `--out DIR` and `--checkpoint DIR`.
//!
//! While an experiment runs, its work is kept in `unfinished/`. At the end each file appears whole,
//! the manifest last, so earlier results stand until there are new ones to take their place.

mod checkpoint;
mod destinations;
mod existing;
mod journal;
mod manifest;
mod series;
mod tables;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

pub(crate) use checkpoint::{Checkpoint, SeriesSoFar};
pub(crate) use destinations::Folders;
pub use destinations::{CheckpointFolder, Destinations, IfExists, ResultsFolder, SeriesOptions};
use existing::{ExistingWork, check_safe_to_write};
use hermis_composite::Error;
use hermis_study::Inputs;
use journal::Journal;
pub use manifest::Manifest;
pub(crate) use series::SeriesBuffers;

use crate::error::Context;
use crate::replication::{Replication, ReplicationId};
use crate::{Findings, Request};

/// The name of the results as JSON in a results folder.
pub const RESULTS_FILE: &str = "results.json";
/// The name of the report in a results folder.
pub const REPORT_FILE: &str = "report.html";
const MANIFEST_FILE: &str = "manifest.json";
const MEASURES_FILE: &str = "measures.csv";
const SUMMARY_FILE: &str = "summary.csv";
const SERIES_FILES: [&str; 2] = ["series.csv", "trace.csv"];
/// The name that a file has in `unfinished/` until it is complete.
const DRAFT_FILE: &str = "draft";
const INPUTS_FOLDER: &str = "inputs";
const UNFINISHED_FOLDER: &str = "unfinished";

/// The report's charts draw on up to this many replications of each variant.
const MAX_CHARTED_REPLICATIONS: u64 = 30;

/// The outcome of opening one or more folders for an experiment.
pub(crate) enum Opened<T> {
    Ready(T),
    /// The results of this same experiment are there already.
    AlreadyFinished {
        failed: bool,
    },
}

/// A folder that an experiment is writing to.
pub(crate) struct Folder {
    path: PathBuf,
    manifest: Manifest,
    journal: Journal,
}

/// Writes a file so that it appears either whole or not at all.
fn write_atomically(
    folder: &Path,
    name: &str,
    write: impl FnOnce(&mut dyn Write) -> crate::Result<()>,
) -> crate::Result<()> {
    let draft = folder.join(UNFINISHED_FOLDER).join(DRAFT_FILE);
    let mut file = BufWriter::new(create_fresh(&draft)?);
    write(&mut file)?;
    file.into_inner()?.sync_all()?;
    Ok(std::fs::rename(draft, folder.join(name))?)
}

/// Creates an empty file. An existing file is removed and not truncated, because it may be a hard
/// link to a published result.
fn create_fresh(path: &Path) -> std::io::Result<File> {
    remove_if_present(path)?;
    File::options().read(true).write(true).create_new(true).open(path)
}

fn remove_if_present(path: &Path) -> std::io::Result<()> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

impl Folder {
    fn open(
        path: &Path,
        if_exists: IfExists,
        request: &Request,
        inputs: &Inputs,
        series: SeriesOptions,
    ) -> Result<Opened<Self>, Error> {
        check_safe_to_write(path, inputs)?;
        let mut manifest = Manifest::new(request, inputs, series);
        let unfinished = path.join(UNFINISHED_FOLDER);
        let help = "give another folder";
        let unwritable = |cause: crate::Error| match cause {
            crate::Error::Study(hermis_study::Error::Input(error)) => error,
            cause => Error::new(format!("cannot write to {}: {cause}", path.display()), help),
        };
        // Taking the lock creates files, and a refusal must leave nothing behind. So the folder is
        // examined once before the lock is taken, and again under the lock.
        if !unfinished.exists()
            && let ExistingWork::Finished { failed } =
                ExistingWork::find(&manifest, path, if_exists)?
        {
            return Ok(Opened::AlreadyFinished { failed });
        }
        if let Some(file) = Journal::foreign_file(&unfinished)
            && if_exists != IfExists::Replace
        {
            return Err(Error::new(format!("{} exists already", file.display()), help));
        }
        let locked = Journal::lock(&unfinished).map_err(unwritable)?;
        let journal = match ExistingWork::find(&manifest, path, if_exists)? {
            ExistingWork::Finished { failed } => return Ok(Opened::AlreadyFinished { failed }),
            ExistingWork::Unfinished => {
                manifest.inherit_inputs(Manifest::read(&unfinished)?);
                Journal::resume(&unfinished, locked, &manifest)
            }
            ExistingWork::Nothing => Journal::start(&unfinished, locked, &manifest),
        };
        let journal = journal.map_err(unwritable)?;
        manifest.copy_standard_models(path, inputs).map_err(unwritable)?;
        Ok(Opened::Ready(Self { path: path.into(), manifest, journal }))
    }

    fn unfinished(&self) -> PathBuf {
        self.path.join(UNFINISHED_FOLDER)
    }

    fn error_context(&self) -> String {
        format!("cannot write to {}", self.path.display())
    }

    /// Records the files that have been read so far, before any work that depends on them is kept.
    fn record_inputs(&mut self, inputs: &Inputs) -> crate::Result<()> {
        if self.manifest.lists_all(inputs) {
            return Ok(());
        }
        self.manifest.update_inputs(inputs)?;
        let context = || self.error_context();
        self.manifest.copy_standard_models(&self.path, inputs).with_context(context)?;
        let name = format!("{UNFINISHED_FOLDER}/{MANIFEST_FILE}");
        write_atomically(&self.path, &name, |file| self.manifest.write(file)).with_context(context)
    }

    /// Buffers for the time series of a variant's replication at `index`, if the CSV files or the
    /// report's charts need them.
    fn series_buffers(&self, index: u64) -> Option<SeriesBuffers> {
        let series = self.manifest.series_options();
        let file_count = if index < series.replications { series.file_count() } else { 0 };
        (index < series.replications.max(MAX_CHARTED_REPLICATIONS))
            .then(|| SeriesBuffers::new(&self.unfinished(), file_count))
    }

    fn add_finished(
        &mut self,
        id: ReplicationId,
        replication: &Replication,
        series: Option<SeriesBuffers>,
    ) -> crate::Result<()> {
        self.journal.add(id, replication, series).with_context(|| self.error_context())
    }

    /// Writes the results, and then removes the unfinished work.
    pub(crate) fn finish(
        self,
        findings: &Findings,
        json: crate::JsonWriter<'_>,
        report: &str,
    ) -> crate::Result<()> {
        let context = self.error_context();
        self.write_results(findings, json, report).with_context(|| context)
    }

    fn write_results(
        mut self,
        findings: &Findings,
        json: crate::JsonWriter<'_>,
        report: &str,
    ) -> crate::Result<()> {
        let path = &self.path;
        let old_copies = Manifest::copy_paths_in(path);
        self.manifest.complete(findings);
        let copies = self.manifest.copy_paths();
        std::fs::create_dir_all(path.join(INPUTS_FOLDER))?;
        for (copy, (_, bytes)) in copies.iter().zip(findings.main_results().study.inputs().all()) {
            write_atomically(path, copy, |file| Ok(file.write_all(&bytes)?))?;
        }
        // From here until the new manifest is written, the folder cannot be taken for finished
        // results.
        remove_if_present(&path.join(MANIFEST_FILE))?;
        for stale in old_copies.iter().filter(|copy| !copies.contains(copy)) {
            remove_if_present(&path.join(stale))?;
        }
        write_atomically(path, RESULTS_FILE, |file| Ok(json(findings, file)?))?;
        write_atomically(path, REPORT_FILE, |file| Ok(file.write_all(report.as_bytes())?))?;
        write_atomically(path, MEASURES_FILE, |file| tables::write_measures(findings, file))?;
        write_atomically(path, SUMMARY_FILE, |file| tables::write_summary(findings, file))?;
        self.journal.publish_series(path)?;
        write_atomically(path, MANIFEST_FILE, |file| self.manifest.write(file))?;
        Ok(self.journal.remove()?)
    }
}
