//! An experiment's folder for results and its folder for checkpoints. Each is optional, and they
//! may be the same folder.

use std::path::Path;
use std::time::Duration;

use hermis_composite::{Error, read_file};
use hermis_study::Inputs;

use super::{Checkpoint, Folder, Journal, Manifest, Opened, SeriesBuffers, UNFINISHED_FOLDER};
use crate::Request;
use crate::replication::{Replication, ReplicationId};

/// Which time series a results folder keeps.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct SeriesOptions {
    /// How many replications of each variant have their observations kept in `series.csv`.
    pub replications: u64,
    /// Whether the messages of those replications are kept too, in `trace.csv`.
    pub trace: bool,
}

impl SeriesOptions {
    pub(super) fn file_count(self) -> usize {
        1 + usize::from(self.trace)
    }
}

/// Where an experiment's tables, report and copies of its inputs go.
#[derive(Clone, Copy)]
pub struct ResultsFolder<'a> {
    /// The folder.
    pub path: &'a Path,
    /// Which time series to keep there.
    pub series: SeriesOptions,
}

/// Where the state of running replications is saved.
#[derive(Clone, Copy)]
pub struct CheckpointFolder<'a> {
    /// The folder.
    pub path: &'a Path,
    /// The real time between checkpoints.
    pub every: Duration,
}

/// What to do if a folder holds results or unfinished work already.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum IfExists {
    /// Stop with an error.
    #[default]
    Refuse,
    /// Start again, and replace what is there.
    Replace,
    /// Continue the work, which must be that of the same experiment.
    Resume,
}

/// The folders that an experiment writes to. By default there are none.
#[derive(Clone, Copy, Default)]
pub struct Destinations<'a> {
    /// The folder for results.
    pub results: Option<ResultsFolder<'a>>,
    /// The folder for checkpoints, which may be the same one.
    pub checkpoints: Option<CheckpointFolder<'a>>,
    /// What to do with earlier work in those folders.
    pub if_exists: IfExists,
}

/// The destinations of an experiment, open and locked.
#[derive(Default)]
pub(crate) struct Folders {
    pub(crate) results: Option<Folder>,
    /// The folder for checkpoints, unless they go in the results folder.
    separate_checkpoints: Option<Folder>,
    /// The real time between checkpoints, if any are to be saved.
    checkpoint_every: Option<Duration>,
}

impl Destinations<'_> {
    /// The inputs to open the composite with. When work is resumed, they hold the standard models
    /// that it was started with. Otherwise they are empty.
    pub fn saved_inputs(self) -> Inputs {
        let inputs = Inputs::default();
        if self.if_exists != IfExists::Resume {
            return inputs;
        }
        let folders = [self.checkpoints.map(|it| it.path), self.results.map(|it| it.path)];
        let unfinished = folders.into_iter().flatten().map(|folder| folder.join(UNFINISHED_FOLDER));
        for unfinished in unfinished.filter(|folder| Journal::has_work(folder)) {
            for model in Manifest::standard_models_in(&unfinished) {
                // A lost copy is not an error, because the built-in model may well be the same.
                drop(inputs.get(&model.name, || read_file(&model.path)));
            }
        }
        inputs
    }

    pub(crate) fn open(self, request: &Request, inputs: &Inputs) -> Result<Opened<Folders>, Error> {
        let mut folders =
            Folders { checkpoint_every: self.checkpoints.map(|it| it.every), ..Folders::default() };
        let results_path = self.results.map(|it| it.path);
        let checkpoints_path = self.checkpoints.map(|it| it.path);
        let series = self.results.map(|it| it.series).unwrap_or_default();
        let open = |path| Folder::open(path, self.if_exists, request, inputs, series);
        match results_path.map(open).transpose()? {
            Some(Opened::AlreadyFinished { failed }) => {
                // The experiment may have been stopped after it wrote its results, but before it
                // removed its checkpoints.
                let leftover =
                    checkpoints_path.filter(|path| path.join(UNFINISHED_FOLDER).exists());
                if let Some(Ok(Opened::Ready(folder))) = leftover.map(open) {
                    drop(folder.journal.remove());
                }
                return Ok(Opened::AlreadyFinished { failed });
            }
            Some(Opened::Ready(folder)) => folders.results = Some(folder),
            None => {}
        }
        let is_separate = |path: &&Path| {
            results_path.is_none_or(|other| other.canonicalize().ok() != path.canonicalize().ok())
        };
        let Some(path) = checkpoints_path.filter(is_separate) else {
            return Ok(Opened::Ready(folders));
        };
        let error = match open(path) {
            Ok(Opened::Ready(folder)) => {
                return Ok(Opened::Ready(Folders {
                    separate_checkpoints: Some(folder),
                    ..folders
                }));
            }
            Ok(Opened::AlreadyFinished { .. }) => {
                Error::new(format!("{} holds results", path.display()), "give another folder")
            }
            Err(error) => error,
        };
        folders.abandon();
        Err(error)
    }
}

impl Folders {
    /// The folder whose journal has the finished replications.
    fn journal_folder(&mut self) -> Option<&mut Folder> {
        self.results.as_mut().or(self.separate_checkpoints.as_mut())
    }

    /// Takes a replication that was finished before the experiment was resumed.
    pub(crate) fn take_finished(&mut self, id: ReplicationId) -> Option<Replication> {
        self.journal_folder()?.journal.finished.remove(&id)
    }

    /// Buffers for the time series of a variant's replication at `index`, if they are needed.
    pub(crate) fn series_buffers(&self, index: u64) -> Option<SeriesBuffers> {
        self.results.as_ref()?.series_buffers(index)
    }

    pub(crate) fn checkpoint(&self, id: ReplicationId) -> Option<Checkpoint> {
        let every = self.checkpoint_every?;
        let folder = self.separate_checkpoints.as_ref().or(self.results.as_ref())?;
        Some(Checkpoint::new(&folder.unfinished(), id, every))
    }

    pub(crate) fn record_inputs(&mut self, inputs: &Inputs) -> crate::Result<()> {
        let mut folders = self.results.iter_mut().chain(&mut self.separate_checkpoints);
        folders.try_for_each(|folder| folder.record_inputs(inputs))
    }

    pub(crate) fn add_finished(
        &mut self,
        id: ReplicationId,
        inputs: &Inputs,
        replication: &Replication,
        series: Option<SeriesBuffers>,
    ) -> crate::Result<()> {
        self.record_inputs(inputs)?;
        self.journal_folder().map_or(Ok(()), |folder| folder.add_finished(id, replication, series))
    }

    /// Cleans up after a failure, unless there is work that could be resumed.
    pub(crate) fn abandon(self) {
        let all = Vec::from_iter(self.results.into_iter().chain(self.separate_checkpoints));
        if !all.iter().any(|folder| Journal::has_work(&folder.unfinished())) {
            all.into_iter().for_each(|folder| drop(folder.journal.remove()));
        }
    }

    /// Clears a separate folder for checkpoints. Call this once the results are safe.
    pub(crate) fn remove_checkpoints(self) -> std::io::Result<()> {
        self.separate_checkpoints.map_or(Ok(()), |folder| folder.journal.remove())
    }
}
