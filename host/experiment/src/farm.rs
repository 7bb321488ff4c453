//! Replications on other machines: what a worker is sent, what it does, and what it sends back.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hermis_cluster::{Broker, Error, Farm, JobConsumer, Store};
use hermis_composite::printable;
use hermis_kernel::{Cause, Instant};
use hermis_study::{Access, Inputs, Level, Library, Mode, Options, Override, Study};
use serde::{Deserialize, Serialize};

use crate::folder::SeriesFiles;
use crate::recorder::{Log, Task};
use crate::sample::Cost;
use crate::{Monitor, Replication};

/// A worker keeps so many variants of composites ready.
const KEPT_STUDIES: usize = 4;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A composite's name, and the name and hash of each file that it may need.
type Files = (PathBuf, Vec<(String, String)>);

/// It travels as JSON.
#[derive(Serialize, Deserialize)]
struct Job {
    files: Files,
    overrides: Vec<Override>,
    point: String,
    replication: u64,
    mode: Mode,
    profile: bool,
    /// The least level to keep, and what each line begins with.
    log: (Option<Level>, String),
    /// If its series are wanted, in how many of the files.
    tapes: Option<usize>,
}

#[derive(Serialize, Deserialize)]
enum Outcome {
    /// With the rows for each file of series.
    Finished(Box<Replication>, Option<Cost>, Vec<Vec<u8>>),
    Fault(String, Instant, Cause),
    /// It could not start. The coordinator finds why, since only it has the places in the files.
    Refused,
}

#[derive(Serialize, Deserialize)]
struct Answer {
    /// Tells the workers' threads apart.
    thread: u128,
    lines: Vec<String>,
    outcome: Outcome,
}

/// The hashes of the files that are on the broker, by name.
pub(crate) type Stored = Mutex<HashMap<String, String>>;

/// The coordinator's side.
pub(crate) struct Dispatch<'a> {
    pub(crate) farm: Farm,
    stored: &'a Stored,
    threads: Mutex<HashSet<u128>>,
    /// Held while a replication is started here.
    turn: Mutex<()>,
}

impl<'a> Dispatch<'a> {
    pub(crate) fn open(
        broker: &Broker,
        stored: &'a Stored,
        monitor: Arc<dyn Monitor>,
    ) -> Result<Self, Error> {
        let farm = Farm::open(broker, move || {
            monitor.message("Waiting for a worker. `hermis worker --nats URL` starts one.\n")
        })?;
        Ok(Self { farm, stored, threads: Mutex::default(), turn: Mutex::default() })
    }

    /// How many threads have done its jobs.
    pub(crate) fn threads(&self) -> usize {
        lock(&self.threads).len()
    }

    fn files(&self, study: &Study) -> Result<Files, Error> {
        let mut stored = lock(self.stored);
        let files = study.inputs().all().into_iter().map(|(name, bytes)| {
            if !stored.contains_key(&name) {
                stored.insert(name.clone(), self.farm.put(&bytes)?);
            }
            Ok((name.clone(), stored[&name].clone()))
        });
        Ok((study.path().into(), files.collect::<Result<_, Error>>()?))
    }

    /// Has a worker do what [`Task::run`] does.
    pub(crate) fn run(
        &self,
        mut task: Task<'_>,
        log: (Option<Level>, String),
    ) -> (Vec<String>, crate::Result<Replication>) {
        let send = || {
            let job = Job {
                files: self.files(task.study)?,
                overrides: task.study.overrides().into(),
                point: task.point.into(),
                replication: task.replication,
                mode: task.options.mode,
                profile: task.options.profile,
                log: log.clone(),
                tapes: task.tapes.as_deref().map(SeriesFiles::count),
            };
            let job = serde_json::to_vec(&job)
                .map_err(|_| Error::new("the composite's path is not UTF-8", "rename it"))?;
            let answer = postcard::from_bytes::<Answer>(&self.farm.run(job)?).ok();
            let is_sound = |answer: &Answer| match &answer.outcome {
                Outcome::Finished(replication, cost, rows) => {
                    let count = task.tapes.as_deref().map_or(0, SeriesFiles::count);
                    rows.len() == count
                        && cost.is_some()
                        && replication.fits(task.study, cost.as_ref())
                }
                _ => true,
            };
            answer.filter(is_sound).ok_or_else(|| {
                Error::new(
                    "a worker's answer is not sound",
                    "its hermis is broken or has been changed",
                )
            })
        };
        let Answer { thread, lines, outcome } = match send() {
            Ok(answer) => answer,
            Err(error) => return (Vec::new(), Err(hermis_study::Error::from(error).into())),
        };
        lock(&self.threads).insert(thread);
        let lines = lines
            .iter()
            .map(|line| format!("{}\n", printable(line.trim_end_matches('\n'))))
            .collect();
        match outcome {
            Outcome::Finished(mut replication, cost, rows) => {
                for (index, rows) in rows.iter().enumerate() {
                    // The tapes keep a failure until they are copied.
                    let _ = task
                        .tapes
                        .as_mut()
                        .map(|tapes| tapes.with(index, |own| own.write_all(rows)));
                }
                replication.cost = cost;
                (lines, Ok(*replication))
            }
            Outcome::Fault(federate, at, cause) => {
                let federate = printable(&federate).into();
                (lines, Err(hermis_study::Error::Fault { federate, at, cause }.into()))
            }
            Outcome::Refused => {
                let (_turn, log) = (lock(&self.turn), Log::kept(task.study, log.0, log.1));
                task.run(log)
            }
        }
    }
}

/// A worker's side.
pub struct Worker<'a> {
    access: &'a Access,
    store: &'a Store,
    /// The latest first, each with its changes as JSON.
    studies: Mutex<VecDeque<(Files, String, Arc<Study>)>>,
}

impl<'a> Worker<'a> {
    pub fn new(access: &'a Access, store: &'a Store) -> Self {
        Self { access, store, studies: Mutex::default() }
    }

    fn study(&self, Job { files, overrides, .. }: &Job) -> Result<Arc<Study>, Error> {
        let (changes, mut studies) =
            (serde_json::to_string(overrides).unwrap_or_default(), lock(&self.studies));
        let mut kin = studies.iter().filter(|known| known.0 == *files).peekable();
        let first = kin.peek().map(|known| known.2.clone());
        let study = match (kin.find(|known| known.1 == changes), first) {
            (Some(same), _) => return Ok(same.2.clone()),
            (None, Some(other)) => other.reopen(overrides),
            (None, None) => {
                let copies = files
                    .1
                    .iter()
                    .map(|(name, hash)| Ok((name.clone(), self.store.get(hash)?.into())));
                let inputs = Inputs::from_copies(copies.collect::<Result<Vec<_>, Error>>()?);
                Study::open_from(
                    inputs,
                    Library::new(self.access.clone(), None),
                    &files.0,
                    overrides,
                )
            }
        };
        let study = Arc::new(study.map_err(|error| match error {
            hermis_study::Error::Input(error) => {
                Error::new(error.message(), format!("on the worker: {}", error.help()))
            }
            other => Error::new(other.to_string(), "run it here to see more"),
        })?);
        studies.push_front((files.clone(), changes, study.clone()));
        studies.truncate(KEPT_STUDIES);
        Ok(study)
    }

    fn answer(&self, job: &[u8], thread: u128, broker: &Broker) -> Result<Vec<u8>, Error> {
        let job: Job = serde_json::from_slice(job)
            .map_err(|_| Error::new("the job is not sound", "use one release of hermis on both"))?;
        let (_shown, study) =
            (broker.show(format!("replication {}", job.replication)), self.study(&job)?);
        let mut tapes =
            job.tapes.map(|count| SeriesFiles::new(&std::env::temp_dir(), count.min(2)));
        let options = Options { profile: job.profile, ..Options::new(job.mode, NonZeroUsize::MIN) };
        let task = Task {
            study: &study,
            point: &job.point,
            replication: job.replication,
            options,
            tapes: tapes.as_mut(),
            checkpoint: None,
        };
        let (lines, outcome) = task.run(Log::kept(&study, job.log.0, job.log.1));
        let outcome = match outcome {
            Ok(mut replication) => {
                let full = |error| {
                    Error::new(
                        format!("cannot keep its series: {error}"),
                        "free some of the worker's disk",
                    )
                };
                let (rows, cost) = (
                    tapes.map_or(Ok(Vec::new()), SeriesFiles::into_rows).map_err(full)?,
                    replication.cost.take(),
                );
                Outcome::Finished(replication.into(), cost, rows)
            }
            Err(crate::Error::Study(hermis_study::Error::Fault { federate, at, cause })) => {
                Outcome::Fault(federate, at, cause)
            }
            Err(_) => Outcome::Refused,
        };
        Ok(postcard::to_allocvec(&Answer { thread, lines, outcome })
            .expect("its lengths are known"))
    }

    /// Does one job after another on this thread, until the process ends.
    pub fn work(&self, hand: &JobConsumer, broker: &Broker, monitor: &dyn Monitor) -> ! {
        let thread = hermis_cluster::nonce();
        loop {
            let job = hand.take();
            let answer = self.answer(&job.bytes, thread, broker).map_err(
                |Error { message, help, .. }| {
                    monitor.message(&format!("Cannot do a job: {}\n", printable(&message)));
                    Error::new(
                        format!("the worker `{}` cannot do its job: {message}", broker.name()),
                        help,
                    )
                },
            );
            job.finish(answer);
        }
    }
}
