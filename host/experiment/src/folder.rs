//! `--out DIR` and `--checkpoint DIR`.
//!
//! While an experiment runs, its work is kept in `unfinished/`. At the end each file appears whole,
//! the manifest last, so earlier results stand until there are new ones to take their place.

mod checkpoint;
mod journal;
mod manifest;
mod pair;
mod state;
mod tables;
mod tapes;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::Context;
pub use checkpoint::Checkpoint;
use hermis_composite::Error;
use hermis_study::Inputs;
use journal::Journal;
pub use manifest::Manifest;
pub use pair::{CheckpointFolder, Destinations, Folders, ResultsFolder};
use state::{State, check_safe};
pub use tapes::SeriesFiles;

use crate::{Findings, Replication, Request};

const UNFINISHED: &str = "unfinished";
pub const RESULTS: &str = "results.json";
pub const REPORT: &str = "report.html";
const TABLES: [&str; 2] = ["measures.csv", "summary.csv"];
const TAPES: [&str; 2] = ["series.csv", "trace.csv"];

/// The report's charts draw on so many replications.
const SKETCHED: u64 = 30;

/// What to do with what is in the folder already.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Earlier {
    #[default]
    Refuse,
    Replace,
    Resume,
}

enum Opened {
    Ready(Box<Folder>),
    /// It has the results of this very experiment, and whether that failed.
    Finished(bool),
}

pub struct Folder {
    path: PathBuf,
    manifest: Manifest,
    journal: Journal,
}

/// Puts a file in its place, whole or not at all.
fn place(
    folder: &Path,
    name: &str,
    write: impl FnOnce(&mut dyn Write) -> crate::Result<()>,
) -> crate::Result<()> {
    let draft = folder.join(UNFINISHED).join("draft");
    let mut file = BufWriter::new(create(&draft)?);
    write(&mut file)?;
    file.into_inner()?.sync_all()?;
    Ok(std::fs::rename(draft, folder.join(name))?)
}

/// A new file. One that is there may be a second name of a result, so it is not written to.
fn create(path: &Path) -> std::io::Result<File> {
    remove(path).and_then(|()| File::options().read(true).write(true).create_new(true).open(path))
}

fn remove(path: &Path) -> std::io::Result<()> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

impl Folder {
    /// `series` is how many replications of each point have their time series kept.
    fn open(
        path: &Path,
        earlier: Earlier,
        request: &Request,
        inputs: &Inputs,
        (series, trace): (u64, bool),
    ) -> Result<Opened, Error> {
        check_safe(path, inputs)?;
        let (mut manifest, work) =
            (Manifest::new(request, inputs, series, trace), path.join(UNFINISHED));
        let unwritable = |cause: crate::Error| match cause {
            crate::Error::Study(hermis_study::Error::Input(error)) => error,
            cause => Error::new(
                format!("cannot write to {}: {cause}", path.display()),
                "give another folder",
            ),
        };
        // A refusal is to leave nothing behind, so it looks once before it takes the lock.
        if !work.exists()
            && let State::Finished(failed) = State::of(&manifest, path, earlier)?
        {
            return Ok(Opened::Finished(failed));
        }
        if let Some(own) = Journal::foreign(&work).filter(|_| earlier != Earlier::Replace) {
            return Err(Error::new(
                format!("{} exists already", own.display()),
                "give another folder",
            ));
        }
        let file = Journal::lock(&work).map_err(unwritable)?;
        let resumes = match State::of(&manifest, path, earlier)? {
            State::Finished(failed) => return Ok(Opened::Finished(failed)),
            state => matches!(state, State::Begun),
        };
        if resumes {
            manifest.inherit(Manifest::read(&work)?);
        }
        let journal = Journal::open(&work, file, &manifest, resumes).map_err(unwritable)?;
        manifest.keep_standard(path, inputs).map_err(unwritable)?;
        Ok(Opened::Ready(Self { path: path.into(), manifest, journal }.into()))
    }

    /// Records the files that have been read so far, before any work that rests on them is kept.
    fn note(&mut self, inputs: &Inputs) -> crate::Result<()> {
        if !self.manifest.note(inputs)? {
            return Ok(());
        }
        self.manifest.keep_standard(&self.path, inputs).with_context(|| self.context())?;
        let name = format!("{UNFINISHED}/{}", manifest::NAME);
        place(&self.path, &name, |file| self.manifest.write(file)).with_context(|| self.context())
    }

    /// A replication that was finished before this run was resumed.
    fn finished(&mut self, point: usize, replication: u64) -> Option<Replication> {
        self.journal.finished.remove(&(point, replication))
    }

    /// Somewhere for the time series of a replication that has so many before it, if the tables or
    /// the report want them.
    fn tapes(&self, before: u64) -> Option<SeriesFiles> {
        let Manifest { series, trace, .. } = self.manifest;
        let count = if before < series { 1 + usize::from(trace) } else { 0 };
        (before < series.max(SKETCHED))
            .then(|| SeriesFiles::new(&self.path.join(UNFINISHED), count))
    }

    fn context(&self) -> String {
        format!("cannot write to {}", self.path.display())
    }

    fn keep(
        &mut self,
        point: usize,
        number: u64,
        replication: &Replication,
        tapes: Option<SeriesFiles>,
    ) -> crate::Result<()> {
        self.journal.add(point, number, replication, tapes).with_context(|| self.context())
    }

    pub fn finish(
        mut self,
        findings: &Findings,
        failed: bool,
        json: &[u8],
        report: &str,
    ) -> crate::Result<()> {
        let (context, path, inputs) = (self.context(), &self.path, findings.main().study.inputs());
        let write = || {
            let stale = Manifest::copies_in(path);
            self.manifest.complete(findings, failed);
            std::fs::create_dir_all(path.join(manifest::INPUTS))?;
            for (copy, (_, bytes)) in self.manifest.copies().iter().zip(inputs.all()) {
                place(path, copy, |file| Ok(file.write_all(&bytes)?))?;
            }
            // From here until the new manifest, the folder does not pass for whole results.
            remove(&path.join(manifest::NAME))?;
            let copies = self.manifest.copies();
            stale
                .iter()
                .filter(|copy| !copies.contains(copy))
                .try_for_each(|copy| remove(&path.join(copy)))?;
            place(path, RESULTS, |file| Ok(file.write_all(json)?))?;
            place(path, REPORT, |file| Ok(file.write_all(report.as_bytes())?))?;
            place(path, TABLES[0], |file| tables::measures(findings, file))?;
            place(path, TABLES[1], |file| tables::summary(findings, file))?;
            self.journal.publish(path)?;
            place(path, manifest::NAME, |file| self.manifest.write(file))?;
            crate::Result::Ok(self.journal.remove()?)
        };
        write().with_context(|| context)
    }
}
