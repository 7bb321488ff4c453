//! Distributes jobs through a JetStream work queue, and accepts one result for each job.
//!
//! The queue gives a job to another worker if the first worker stops acknowledging it. A worker
//! asks the coordinator whether the job is still wanted, runs it, and sends the result. Only the
//! first result counts. If no coordinator is listening, the worker drops the job. That is safe,
//! because a coordinator queues all its pending jobs again whenever it has had to reconnect, or
//! finds the queue empty.

mod consumer;
mod store;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::jetstream::stream::{Config, RetentionPolicy, Stream};
use async_nats::jetstream::{self, Context};
use async_nats::{Message, Subscriber};
use bytes::Bytes;
pub use consumer::{Job, JobConsumer};
use crossbeam_channel::Sender;
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
pub use store::FileStore;
use store::Payload;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::{Broker, Error, PROTOCOL, Role, Status, lock, nonce};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// The most workers that may start one job without finishing it. The job itself may be what stops
/// them.
const MAX_ATTEMPTS: u32 = 5;

fn subject(suffix: &str) -> String {
    format!("hermis.farm.{PROTOCOL}.{suffix}")
}

fn jetstream_context(broker: &Broker) -> Context {
    let mut context = jetstream::new(broker.client.clone());
    context.set_timeout(broker.patience / 3);
    context
}

async fn get_or_create_queue(broker: &Broker) -> Result<Stream, async_nats::Error> {
    let config = Config {
        name: format!("HERMIS_JOBS_{PROTOCOL}"),
        subjects: vec![subject("jobs")],
        retention: RetentionPolicy::WorkQueue,
        ..Config::default()
    };
    Ok(jetstream_context(broker).get_or_create_stream(config).await?)
}

fn encode(value: &impl Serialize) -> Bytes {
    postcard::to_allocvec(value).expect("the messages of the work queue hold no map").into()
}

/// A job as it is stored in the queue.
#[derive(Serialize, Deserialize)]
struct QueuedJob {
    producer_id: u128,
    number: u64,
    payload: Payload,
}

/// A request from a worker to a coordinator. The reply says whether the job was pending.
#[derive(Serialize, Deserialize)]
enum WorkerRequest {
    /// Asks whether the worker should start the job.
    Start { number: u64 },
    /// Delivers the outcome of the job.
    Finish { number: u64, result: Result<Payload, JobFailure> },
}

/// The parts of an [`Error`] that a worker sends when it cannot do a job.
#[derive(Clone, Serialize, Deserialize)]
struct JobFailure {
    message: String,
    help: String,
}

/// A job whose result has not arrived yet.
struct PendingJob {
    /// The encoded [`QueuedJob`].
    encoded: Bytes,
    is_queued: bool,
    attempts: u32,
    result_sender: Sender<Result<Payload, Error>>,
}

#[derive(Default)]
struct JobTable {
    pending: BTreeMap<u64, PendingJob>,
    next_number: u64,
    failure: Option<Error>,
}

/// The state that a [`JobProducer`] shares with its background tasks.
struct Dispatcher {
    broker: Broker,
    producer_id: u128,
    jobs: Mutex<JobTable>,
    has_unqueued_jobs: Notify,
}

impl Dispatcher {
    /// Records the first failure, and drops all pending jobs, which wakes the waiting threads.
    fn fail(&self, error: &Error) {
        let mut jobs = lock(&self.jobs);
        jobs.failure.get_or_insert_with(|| error.clone());
        jobs.pending.clear();
    }

    async fn publish_jobs(self: Arc<Self>) {
        let context = jetstream_context(&self.broker);
        loop {
            let take_unqueued = |job: &mut PendingJob| {
                (!std::mem::replace(&mut job.is_queued, true)).then(|| job.encoded.clone())
            };
            let Some(encoded) = lock(&self.jobs).pending.values_mut().find_map(take_unqueued)
            else {
                self.has_unqueued_jobs.notified().await;
                continue;
            };
            let publish =
                || async { Ok(context.publish(subject("jobs"), encoded.clone()).await?.await?) };
            if let Err(error) = self.broker.retry("queue a job", publish).await {
                return self.fail(&error);
            }
        }
    }

    /// Counts an attempt at a job, and returns whether the worker may start it.
    fn allow_attempt(&self, number: u64) -> bool {
        let mut jobs = lock(&self.jobs);
        let Some(job) = jobs.pending.get_mut(&number) else { return false };
        job.attempts += 1;
        if job.attempts <= MAX_ATTEMPTS {
            return true;
        }
        drop(jobs);
        let message =
            format!("{MAX_ATTEMPTS} workers in turn have stopped in the middle of one replication");
        self.fail(&Error::new(message, "it may take more memory than they have"));
        false
    }

    fn requeue_pending(&self) {
        for job in lock(&self.jobs).pending.values_mut() {
            job.is_queued = false;
            job.attempts = 0;
        }
        self.has_unqueued_jobs.notify_one();
    }

    async fn answer_workers(self: Arc<Self>, mut requests: Subscriber) {
        while let Some(Message { payload, reply, .. }) = requests.next().await {
            let was_pending = match postcard::from_bytes(&payload) {
                Ok(WorkerRequest::Start { number }) => self.allow_attempt(number),
                Ok(WorkerRequest::Finish { number, result }) => {
                    let result =
                        result.map_err(|failure| Error::new(failure.message, failure.help));
                    lock(&self.jobs)
                        .pending
                        .remove(&number)
                        .is_some_and(|job| job.result_sender.send(result).is_ok())
                }
                Err(_) => false,
            };
            if let Some(reply) = reply {
                let _ = self.broker.client.publish(reply, encode(&was_pending)).await;
            }
        }
    }

    /// Queues the pending jobs again when they may have been lost, and fails if no worker answers
    /// for too long.
    async fn monitor(self: Arc<Self>, on_no_worker: impl Fn()) {
        let broker = &self.broker;
        let ping_timeout = broker.patience / 3;
        let mut connection_count = broker.connection_count();
        let mut time_without_worker = Duration::ZERO;
        while time_without_worker < broker.patience {
            let started = Instant::now();
            let ping = broker.client.request(subject("workers"), Bytes::new());
            let has_worker = matches!(tokio::time::timeout(ping_timeout, ping).await, Ok(Ok(_)));
            if !has_worker && time_without_worker.is_zero() {
                on_no_worker();
            }
            tokio::time::sleep(POLL_INTERVAL).await;
            if has_worker {
                time_without_worker = Duration::ZERO;
            } else {
                // The cap leaves out any time for which this process was suspended.
                time_without_worker += started.elapsed().min(ping_timeout + POLL_INTERVAL);
            }
            // A job stays in the queue until its result has arrived. So a job has been lost if it
            // is pending both before and after the queue is found empty.
            let oldest_pending =
                || lock(&self.jobs).pending.first_key_value().map(|(number, _)| *number);
            let oldest_before = oldest_pending();
            let has_reconnected = connection_count != broker.connection_count();
            let is_empty = |queue: Stream| queue.cached_info().state.messages == 0;
            if has_reconnected
                || has_worker
                    && oldest_before.is_some()
                    && get_or_create_queue(broker).await.is_ok_and(is_empty)
                    && oldest_pending() == oldest_before
            {
                connection_count = broker.connection_count();
                self.requeue_pending();
            }
        }
        let statuses = broker.collect_statuses().await;
        let is_incompatible_worker =
            |status: &&Status| status.role == Role::Worker && status.protocol != PROTOCOL;
        let error = match statuses.iter().find(is_incompatible_worker) {
            Some(worker) => Error::protocol_mismatch(&worker.name, worker.protocol),
            None => broker.connection_error_or(Error::new(
                format!(
                    "no worker has been on the broker at {} for {:?}",
                    broker.address(),
                    broker.patience
                ),
                "start one with `hermis worker --nats URL`, or leave out `--nats` to run here",
            )),
        };
        self.fail(&error);
    }
}

/// A coordinator's side of the work queue. Dropping it withdraws the jobs that no worker has
/// started.
pub struct JobProducer {
    dispatcher: Arc<Dispatcher>,
    store: FileStore,
    tasks: [JoinHandle<()>; 3],
}

impl JobProducer {
    /// Opens the queue, and creates it if it does not exist. `on_no_worker` is called whenever the
    /// coordinator starts to wait for a worker.
    ///
    /// # Errors
    ///
    /// Fails if the broker does not offer JetStream to this user.
    pub fn open(broker: &Broker, on_no_worker: impl Fn() + Send + 'static) -> Result<Self, Error> {
        let store = FileStore::open(broker)?;
        let producer_id = nonce();
        let requests = broker.runtime.block_on(broker.retry("open the work queue", || async {
            get_or_create_queue(broker).await?;
            Ok(broker.client.subscribe(subject(&format!("results.{producer_id:x}"))).await?)
        }))?;
        let dispatcher = Arc::new(Dispatcher {
            broker: broker.clone(),
            producer_id,
            jobs: Mutex::default(),
            has_unqueued_jobs: Notify::new(),
        });
        let tasks = [
            broker.runtime.spawn(dispatcher.clone().publish_jobs()),
            broker.runtime.spawn(dispatcher.clone().answer_workers(requests)),
            broker.runtime.spawn(dispatcher.clone().monitor(on_no_worker)),
        ];
        Ok(Self { dispatcher, store, tasks })
    }

    /// Runs `action` on the store, unless there has already been a failure. Otherwise each thread
    /// in turn would wait for a failed store to time out.
    fn with_store<T>(
        &self,
        action: impl FnOnce(&FileStore) -> Result<T, Error>,
    ) -> Result<T, Error> {
        lock(&self.dispatcher.jobs).failure.clone().map_or(Ok(()), Err)?;
        action(&self.store).inspect_err(|error| self.dispatcher.fail(error))
    }

    /// Stores a file that jobs need, and returns its hash.
    ///
    /// # Errors
    ///
    /// Fails if the broker does not accept the file, or after an earlier failure of the queue.
    pub fn put(&self, bytes: &[u8]) -> Result<String, Error> {
        self.with_store(|store| store.put(bytes))
    }

    /// Queues a job, and waits for a worker's result. Any number of threads may call this at once.
    ///
    /// # Errors
    ///
    /// Fails if a worker cannot do the job, if there is no worker or no broker, or after
    /// [`Self::abandon`].
    pub fn run(&self, job: Vec<u8>) -> Result<Vec<u8>, Error> {
        let payload = self.with_store(|store| store.pack(job))?;
        let (result_sender, result_receiver) = crossbeam_channel::bounded(1);
        let mut jobs = lock(&self.dispatcher.jobs);
        if jobs.failure.is_none() {
            let number = jobs.next_number;
            let producer_id = self.dispatcher.producer_id;
            let encoded = encode(&QueuedJob { producer_id, number, payload: payload.clone() });
            let pending = PendingJob { encoded, is_queued: false, attempts: 0, result_sender };
            jobs.pending.insert(number, pending);
            jobs.next_number += 1;
        } else {
            drop(result_sender);
        }
        drop(jobs);
        self.dispatcher.has_unqueued_jobs.notify_one();
        let failure = || {
            Err(lock(&self.dispatcher.jobs).failure.clone().expect("only a failure drops a job"))
        };
        let result = result_receiver.recv().unwrap_or_else(|_| failure())?;
        let bytes = self.store.unpack(result.clone());
        self.store.discard(&payload);
        self.store.discard(&result);
        bytes
    }

    /// Ends every pending job and every later job with an error.
    pub fn abandon(&self) {
        self.dispatcher.fail(&Error::new("the experiment has ended", "see its first error"));
    }
}

impl Drop for JobProducer {
    fn drop(&mut self) {
        self.tasks.iter().for_each(JoinHandle::abort);
    }
}
