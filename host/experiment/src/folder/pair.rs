//! An experiment's folder for results and its folder for checkpoints, which may be one or none.

use std::path::Path;
use std::time::Duration;

use hermis_composite::{Error, read_file};
use hermis_study::Inputs;

use super::{Checkpoint, Earlier, Folder, Journal, Manifest, Opened, SeriesFiles, UNFINISHED};
use crate::{Replication, Request};

/// Where an experiment's tables, report and copies of its inputs go.
#[derive(Clone, Copy)]
pub struct ResultsFolder<'a> {
    /// The folder.
    pub path: &'a Path,
    /// How many replications of each point have their time series kept.
    pub series: u64,
    /// Whether the messages of those replications are kept too.
    pub trace: bool,
}

/// Where the state of running replications is saved.
#[derive(Clone, Copy)]
pub struct CheckpointFolder<'a> {
    /// The folder.
    pub path: &'a Path,
    /// The real time between checkpoints.
    pub every: Duration,
}

/// The folders that an experiment writes to. By default there are none.
#[derive(Clone, Copy, Default)]
pub struct Destinations<'a> {
    /// The folder for results.
    pub results: Option<ResultsFolder<'a>>,
    /// The folder for checkpoints, which may be the same one.
    pub checkpoints: Option<CheckpointFolder<'a>>,
    /// What to do with earlier work in those folders.
    pub earlier: Earlier,
}

#[derive(Default)]
pub struct Folders {
    pub results: Option<Folder>,
    /// That of the checkpoints, unless they go with the results.
    own: Option<Folder>,
    every: Option<Duration>,
}

impl Destinations<'_> {
    /// For resuming, the standard models that the work was begun with.
    pub fn inputs(self) -> Inputs {
        let inputs = Inputs::default();
        let folders =
            self.checkpoints.map(|it| it.path).into_iter().chain(self.results.map(|it| it.path));
        let works = folders.map(|folder| folder.join(UNFINISHED));
        for work in works.filter(|work| self.earlier == Earlier::Resume && Journal::is_begun(work))
        {
            // Where a copy is lost, this hermis's own may well be the same.
            Manifest::standard_in(&work)
                .for_each(|(name, path)| drop(inputs.get(&name, || read_file(&path))));
        }
        inputs
    }

    /// Where the results are there already, it gives only whether the experiment failed.
    pub(crate) fn open(
        self,
        request: &Request,
        inputs: &Inputs,
    ) -> Result<Result<Folders, bool>, Error> {
        let mut folders =
            Folders { every: self.checkpoints.map(|it| it.every), ..Folders::default() };
        let (results, series) = self.results.map(|it| (it.path, (it.series, it.trace))).unzip();
        let open =
            |path| Folder::open(path, self.earlier, request, inputs, series.unwrap_or_default());
        match results.map(open).transpose()? {
            Some(Opened::Finished(failed)) => {
                // It was stopped between writing its results and clearing its checkpoints.
                let left = self.checkpoints.filter(|it| it.path.join(UNFINISHED).exists());
                if let Some(Ok(Opened::Ready(folder))) = left.map(|it| open(it.path)) {
                    drop(folder.journal.remove());
                }
                return Ok(Err(failed));
            }
            Some(Opened::Ready(folder)) => folders.results = Some(*folder),
            None => {}
        }
        let is_apart = |path: &&Path| {
            results.is_none_or(|other| other.canonicalize().ok() != path.canonicalize().ok())
        };
        let Some(path) = self.checkpoints.map(|it| it.path).filter(is_apart) else {
            return Ok(Ok(folders));
        };
        match open(path) {
            Ok(Opened::Ready(folder)) => Ok(Ok(Folders { own: Some(*folder), ..folders })),
            other => {
                folders.abandon();
                let taken = || {
                    Error::new(format!("{} holds results", path.display()), "give another folder")
                };
                Err(other.err().unwrap_or_else(taken))
            }
        }
    }
}

impl Folders {
    /// The one whose journal has the finished replications.
    fn main(&mut self) -> Option<&mut Folder> {
        self.results.as_mut().or(self.own.as_mut())
    }

    pub fn finished(&mut self, point: usize, replication: u64) -> Option<Replication> {
        self.main()?.finished(point, replication)
    }

    pub fn tapes(&self, before: u64) -> Option<SeriesFiles> {
        self.results.as_ref()?.tapes(before)
    }

    pub fn checkpoint(&self, point: usize, replication: u64) -> Option<Checkpoint> {
        let (every, folder) = (self.every?, self.own.as_ref().or(self.results.as_ref())?);
        Some(Checkpoint::new(&folder.path.join(UNFINISHED), (point, replication), every))
    }

    pub fn note(&mut self, inputs: &Inputs) -> crate::Result<()> {
        self.results.iter_mut().chain(&mut self.own).try_for_each(|folder| folder.note(inputs))
    }

    pub fn keep(
        &mut self,
        (point, number): (usize, u64),
        inputs: &Inputs,
        replication: &Replication,
        tapes: Option<SeriesFiles>,
    ) -> crate::Result<()> {
        self.note(inputs)?;
        self.main().map_or(Ok(()), |folder| folder.keep(point, number, replication, tapes))
    }

    /// After a failure, it leaves the work in place only if there is some to resume.
    pub fn abandon(self) {
        let all = Vec::from_iter(self.results.into_iter().chain(self.own));
        if !all.iter().any(|folder| Journal::is_begun(&folder.path.join(UNFINISHED))) {
            all.into_iter().for_each(|folder| drop(folder.journal.remove()));
        }
    }

    /// Once the results are safe.
    pub fn clear(self) -> std::io::Result<()> {
        self.own.map_or(Ok(()), |folder| folder.journal.remove())
    }
}
