//! Replications on other machines: what a worker is sent, what it does, and what it sends back.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hermis_cluster::{Broker, Error, FileStore, JobConsumer, JobProducer};
use hermis_composite::printable;
use hermis_kernel::{Cause, Instant};
use hermis_study::{Access, Inputs, Library, Mode, Options, Override, Study};
use serde::{Deserialize, Serialize};

use crate::folder::SeriesBuffers;
use crate::model_log::LogOptions;
use crate::recorder::{Task, TaskOutput};
use crate::replication::{Performance, Replication};
use crate::{ModelLog, Monitor};

/// A worker keeps this many variants of composites open.
const MAX_CACHED_STUDIES: usize = 4;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The files that a job may need. In JSON this is an array of the two fields.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(into = "(PathBuf, Vec<(String, String)>)")]
struct JobFiles {
    composite: PathBuf,
    /// The name of each file, and the hash under which the broker stores it.
    hashes: Vec<(String, String)>,
}

impl From<JobFiles> for (PathBuf, Vec<(String, String)>) {
    fn from(files: JobFiles) -> Self {
        (files.composite, files.hashes)
    }
}

/// One replication for a worker to run. A job travels as JSON.
#[derive(Serialize, Deserialize)]
struct Job {
    files: JobFiles,
    overrides: Vec<Override>,
    #[serde(rename = "point")]
    variant_name: String,
    replication: u64,
    mode: Mode,
    profile: bool,
    pooling: hermis_study::Pooling,
    log: LogOptions,
    /// If time series are wanted, the number of CSV files to record rows for.
    #[serde(rename = "tapes")]
    series_files: Option<usize>,
}

#[derive(Serialize, Deserialize)]
enum JobOutcome {
    Finished {
        replication: Box<Replication>,
        performance: Option<Performance>,
        /// The rows for each CSV file of time series.
        rows: Vec<Vec<u8>>,
    },
    Fault {
        federate: String,
        at: Instant,
        cause: Cause,
    },
    /// The replication could not start. The coordinator runs it to find out why, because only the
    /// coordinator can point to the place in the user's files.
    Refused,
}

/// What a worker sends back. An answer travels in postcard.
#[derive(Serialize, Deserialize)]
struct Answer {
    /// A random number that identifies the worker's thread.
    thread: u128,
    log_lines: Vec<String>,
    outcome: JobOutcome,
}

/// The hashes of the files that are on the broker already, by name.
pub(crate) type UploadedFiles = Mutex<HashMap<String, String>>;

/// The coordinator's side, which sends replications to workers.
pub(crate) struct RemoteRunner<'a> {
    producer: JobProducer,
    uploaded: &'a UploadedFiles,
    /// The workers' threads that have answered.
    threads: Mutex<HashSet<u128>>,
    /// Held while a refused replication runs on this machine, so that only one does at a time.
    local_run: Mutex<()>,
}

impl<'a> RemoteRunner<'a> {
    pub(crate) fn open(
        broker: &Broker,
        uploaded: &'a UploadedFiles,
        monitor: Arc<dyn Monitor>,
    ) -> Result<Self, Error> {
        let producer = JobProducer::open(broker, move || {
            monitor.message("Waiting for a worker. `hermis worker --nats URL` starts one.\n")
        })?;
        Ok(Self { producer, uploaded, threads: Mutex::default(), local_run: Mutex::default() })
    }

    /// How many threads of workers have done jobs.
    pub(crate) fn threads_used(&self) -> usize {
        lock(&self.threads).len()
    }

    /// Gives up on the jobs that have not been answered yet.
    pub(crate) fn abandon(&self) {
        self.producer.abandon();
    }

    /// Puts on the broker those files of a study that are not there yet.
    fn upload(&self, study: &Study) -> Result<JobFiles, Error> {
        let mut uploaded = lock(self.uploaded);
        let hashes = study.inputs().all().into_iter().map(|(name, bytes)| {
            if !uploaded.contains_key(&name) {
                uploaded.insert(name.clone(), self.producer.put(&bytes)?);
            }
            Ok((name.clone(), uploaded[&name].clone()))
        });
        Ok(JobFiles {
            composite: study.path().into(),
            hashes: hashes.collect::<Result<_, Error>>()?,
        })
    }

    /// Sends a task to the workers, waits for the answer, and checks it.
    fn send(&self, task: &Task<'_>, log: &LogOptions) -> Result<Answer, Error> {
        let series_files = task.series.as_deref().map(SeriesBuffers::file_count);
        let job = Job {
            files: self.upload(task.study)?,
            overrides: task.study.overrides().into(),
            variant_name: task.variant_name.into(),
            replication: task.replication,
            mode: task.options.mode,
            profile: task.options.profile,
            pooling: task.options.pooling,
            log: log.clone(),
            series_files,
        };
        let job = serde_json::to_vec(&job)
            .map_err(|_| Error::new("the composite's path is not UTF-8", "rename it"))?;
        let answer = postcard::from_bytes::<Answer>(&self.producer.run(job)?).ok();
        let is_valid = |answer: &Answer| match &answer.outcome {
            JobOutcome::Finished { replication, performance, rows } => {
                rows.len() == series_files.unwrap_or(0)
                    && performance.is_some()
                    && replication.is_consistent_with(task.study, performance.as_ref())
            }
            _ => true,
        };
        answer.filter(is_valid).ok_or_else(|| {
            Error::new(
                "a worker's answer is not valid",
                "the worker's hermis is broken or has been changed",
            )
        })
    }

    /// Has a worker do what [`Task::run`] does.
    pub(crate) fn run(&self, mut task: Task<'_>, log: LogOptions) -> TaskOutput {
        let answer = match self.send(&task, &log) {
            Ok(answer) => answer,
            Err(error) => {
                return TaskOutput::without_log(Err(hermis_study::Error::from(error).into()));
            }
        };
        lock(&self.threads).insert(answer.thread);
        let outcome = match answer.outcome {
            JobOutcome::Finished { mut replication, performance, rows } => {
                if let Some(series) = &mut task.series {
                    for (index, rows) in rows.iter().enumerate() {
                        // The buffers remember a failure, and report it when they are copied.
                        let _ = series.with_rows(index, |buffer| buffer.write_all(rows));
                    }
                }
                replication.performance = performance;
                Ok(*replication)
            }
            JobOutcome::Fault { federate, at, cause } => {
                let federate = printable(&federate).into();
                Err(hermis_study::Error::Fault { federate, at, cause }.into())
            }
            JobOutcome::Refused => {
                let _guard = lock(&self.local_run);
                let log = ModelLog::buffered(task.study, log);
                return task.run(log);
            }
        };
        let safe_line = |line: &String| format!("{}\n", printable(line.trim_end_matches('\n')));
        TaskOutput { log_lines: answer.log_lines.iter().map(safe_line).collect(), outcome }
    }
}

struct CachedStudy {
    files: JobFiles,
    /// The job's overrides as JSON, in which form they can be compared.
    overrides: String,
    study: Arc<Study>,
}

/// A worker's side, which runs the replications that coordinators put in the broker's queue.
pub struct Worker<'a> {
    access: &'a Access,
    store: &'a FileStore,
    /// The studies of recent jobs, the newest first.
    cache: Mutex<VecDeque<CachedStudy>>,
}

impl<'a> Worker<'a> {
    /// A worker that opens packages with `access`, and fetches the files of jobs from `store`.
    pub fn new(access: &'a Access, store: &'a FileStore) -> Self {
        Self { access, store, cache: Mutex::default() }
    }

    /// Opens a job's study, reusing what it can from the cache.
    fn open_study(&self, Job { files, overrides, .. }: &Job) -> Result<Arc<Study>, Error> {
        let overrides_json = serde_json::to_string(overrides).unwrap_or_default();
        let mut cache = lock(&self.cache);
        let with_same_files = || cache.iter().filter(|cached| cached.files == *files);
        if let Some(same) = with_same_files().find(|cached| cached.overrides == overrides_json) {
            return Ok(same.study.clone());
        }
        let study = match with_same_files().next() {
            Some(other) => other.study.reopen(overrides),
            None => {
                let copies = files
                    .hashes
                    .iter()
                    .map(|(name, hash)| Ok((name.clone(), self.store.get(hash)?.into())));
                let inputs = Inputs::from_copies(copies.collect::<Result<Vec<_>, Error>>()?);
                let library = Library::new(self.access.clone(), None);
                Study::open_from(inputs, library, &files.composite, overrides)
            }
        };
        let study = Arc::new(study.map_err(|error| match error {
            hermis_study::Error::Input(error) => {
                Error::new(error.message(), format!("on the worker: {}", error.help()))
            }
            other => {
                Error::new(other.to_string(), "run the experiment without `--nats` to see more")
            }
        })?);
        cache.push_front(CachedStudy {
            files: files.clone(),
            overrides: overrides_json,
            study: study.clone(),
        });
        cache.truncate(MAX_CACHED_STUDIES);
        Ok(study)
    }

    /// Runs an encoded [`Job`], and returns the encoded [`Answer`].
    fn do_job(&self, job: &[u8], thread: u128, broker: &Broker) -> Result<Vec<u8>, Error> {
        let job: Job = serde_json::from_slice(job).map_err(|_| {
            Error::new(
                "the job cannot be read",
                "use the same release of hermis on the coordinator and the worker",
            )
        })?;
        let _activity = broker.list_activity(format!("replication {}", job.replication));
        let study = self.open_study(&job)?;
        let mut series =
            job.series_files.map(|count| SeriesBuffers::new(&std::env::temp_dir(), count.min(2)));
        let task = Task {
            study: &study,
            variant_name: &job.variant_name,
            replication: job.replication,
            options: Options {
                profile: job.profile,
                pooling: job.pooling,
                ..Options::new(job.mode, NonZeroUsize::MIN)
            },
            series: series.as_mut(),
            checkpoint: None,
        };
        let TaskOutput { log_lines, outcome } = task.run(ModelLog::buffered(&study, job.log));
        let outcome = match outcome {
            Ok(mut replication) => {
                let rows = series.map_or(Ok(Vec::new()), SeriesBuffers::into_rows);
                let rows = rows.map_err(|error| {
                    let message = format!("cannot keep its series: {error}");
                    Error::new(message, "free some of the worker's disk")
                })?;
                let performance = replication.performance.take();
                JobOutcome::Finished { replication: replication.into(), performance, rows }
            }
            Err(crate::Error::Study(hermis_study::Error::Fault { federate, at, cause })) => {
                JobOutcome::Fault { federate, at, cause }
            }
            Err(_) => JobOutcome::Refused,
        };
        let answer = Answer { thread, log_lines, outcome };
        Ok(postcard::to_allocvec(&answer).expect("each sequence in an answer has a known length"))
    }

    /// Does one job after another on this thread, until the process ends.
    pub fn work(&self, jobs: &JobConsumer, broker: &Broker, monitor: &dyn Monitor) -> ! {
        let thread = hermis_cluster::nonce();
        let report = |Error { message, help, .. }: Error| {
            monitor.message(&format!("Cannot do a job: {}\n", printable(&message)));
            Error::new(format!("the worker `{}` cannot do its job: {message}", broker.name()), help)
        };
        loop {
            let job = jobs.take();
            let answer = self.do_job(&job.bytes, thread, broker).map_err(report);
            job.finish(answer);
        }
    }
}
