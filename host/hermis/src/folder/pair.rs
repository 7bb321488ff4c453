//! An experiment's folder for results and its folder for checkpoints, which may be one or none.

use std::path::Path;
use std::time::Duration;

use hermis_composite::{Error, read_file};
use hermis_study::Inputs;

use super::{Checkpoint, Earlier, Folder, Journal, Manifest, Opened, Tapes, UNFINISHED};
use crate::experiment::{Replication, Request};

/// What the flags say.
#[derive(Clone, Copy)]
pub(crate) struct Places<'a> {
    /// With how many replications have their series kept, and whether their messages too.
    pub(crate) results: Option<(&'a Path, (u64, bool))>,
    /// With the real time between two.
    pub(crate) checkpoints: Option<(&'a Path, Duration)>,
    pub(crate) earlier: Earlier,
}

#[derive(Default)]
pub(crate) struct Folders {
    pub(crate) results: Option<Folder>,
    /// That of the checkpoints, unless they go with the results.
    own: Option<Folder>,
    every: Option<Duration>,
}

impl Places<'_> {
    /// For resuming, the standard models that the work was begun with.
    pub(crate) fn inputs(self) -> Inputs {
        let inputs = Inputs::default();
        let folders =
            self.checkpoints.map(|it| it.0).into_iter().chain(self.results.map(|it| it.0));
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
        let mut folders = Folders { every: self.checkpoints.map(|it| it.1), ..Folders::default() };
        let (results, series) = self.results.unzip();
        let open =
            |path| Folder::open(path, self.earlier, request, inputs, series.unwrap_or_default());
        match results.map(open).transpose()? {
            Some(Opened::Finished(failed)) => {
                // It was stopped between writing its results and clearing its checkpoints.
                let left = self.checkpoints.filter(|(path, _)| path.join(UNFINISHED).exists());
                if let Some(Ok(Opened::Ready(folder))) = left.map(|(path, _)| open(path)) {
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
        let Some(path) = self.checkpoints.map(|it| it.0).filter(is_apart) else {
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

    pub(crate) fn finished(&mut self, point: usize, replication: u64) -> Option<Replication> {
        self.main()?.finished(point, replication)
    }

    pub(crate) fn tapes(&self, before: u64) -> Option<Tapes> {
        self.results.as_ref()?.tapes(before)
    }

    pub(crate) fn checkpoint(&self, point: usize, replication: u64) -> Option<Checkpoint> {
        let (every, folder) = (self.every?, self.own.as_ref().or(self.results.as_ref())?);
        Some(Checkpoint::new(&folder.path.join(UNFINISHED), (point, replication), every))
    }

    pub(crate) fn note(&mut self, inputs: &Inputs) -> anyhow::Result<()> {
        self.results.iter_mut().chain(&mut self.own).try_for_each(|folder| folder.note(inputs))
    }

    pub(crate) fn keep(
        &mut self,
        (point, number): (usize, u64),
        inputs: &Inputs,
        replication: &Replication,
        tapes: Option<Tapes>,
    ) -> anyhow::Result<()> {
        self.note(inputs)?;
        self.main().map_or(Ok(()), |folder| folder.keep(point, number, replication, tapes))
    }

    /// After a failure, it leaves the work in place only if there is some to resume.
    pub(crate) fn abandon(self) {
        let all = Vec::from_iter(self.results.into_iter().chain(self.own));
        if !all.iter().any(|folder| Journal::is_begun(&folder.path.join(UNFINISHED))) {
            all.into_iter().for_each(|folder| drop(folder.journal.remove()));
        }
    }

    /// Once the results are safe.
    pub(crate) fn clear(self) -> std::io::Result<()> {
        self.own.map_or(Ok(()), |folder| folder.journal.remove())
    }
}
