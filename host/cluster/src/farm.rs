//! Jobs through a JetStream work queue, each of which counts once.
//!
//! The queue gives a job to another worker if its first stops acknowledging. A worker asks the
//! coordinator whether a job is still wanted, and hands it the result, of which only the first
//! counts. If no coordinator answers, the job is dropped. That is safe, because a coordinator queues
//! all its open jobs again whenever it has had to reconnect, or finds the queue empty.

mod hand;
mod store;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::jetstream::stream::{Config, RetentionPolicy, Stream};
use async_nats::jetstream::{self, Context};
use async_nats::{Message, Subscriber};
use bytes::Bytes;
use crossbeam_channel::Sender;
use futures_util::StreamExt;
pub use hand::{Job, JobConsumer};
use serde::{Deserialize, Serialize};
use store::Parcel;
pub use store::Store;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::{Broker, Error, PROTOCOL, Role, lock, nonce};

const TICK: Duration = Duration::from_millis(250);
/// A job that so many workers have begun and left undone may be what stops them.
const MAX_TRIES: u32 = 5;

fn subject(rest: &str) -> String {
    format!("hermis.farm.{PROTOCOL}.{rest}")
}

fn context(broker: &Broker) -> Context {
    let mut context = jetstream::new(broker.client.clone());
    context.set_timeout(broker.patience / 3);
    context
}

async fn queue(broker: &Broker) -> Result<Stream, async_nats::Error> {
    let config = Config {
        name: format!("HERMIS_JOBS_{PROTOCOL}"),
        subjects: vec![subject("jobs")],
        retention: RetentionPolicy::WorkQueue,
        ..Config::default()
    };
    Ok(context(broker).get_or_create_stream(config).await?)
}

fn encode(value: &impl Serialize) -> Bytes {
    postcard::to_allocvec(value).expect("it has no map").into()
}

/// What is in the queue.
#[derive(Serialize, Deserialize)]
struct Ticket {
    farm: u128,
    number: u64,
    job: Parcel,
}

/// From a worker to a coordinator, which answers whether the job was open.
#[derive(Serialize, Deserialize)]
enum Word {
    IsWanted(u64),
    /// With the result, or a cause and a remedy.
    Done(u64, Result<Parcel, (String, String)>),
}

struct Open {
    ticket: Bytes,
    is_queued: bool,
    tries: u32,
    result: Sender<Result<Parcel, Error>>,
}

#[derive(Default)]
struct Jobs {
    open: BTreeMap<u64, Open>,
    count: u64,
    failure: Option<Error>,
}

struct Office {
    broker: Broker,
    id: u128,
    jobs: Mutex<Jobs>,
    has_more: Notify,
}

impl Office {
    fn fail(&self, error: &Error) {
        let mut jobs = lock(&self.jobs);
        jobs.failure.get_or_insert_with(|| error.clone());
        jobs.open.clear();
    }

    async fn submit(self: Arc<Self>) {
        let context = context(&self.broker);
        loop {
            let take = |open: &mut Open| {
                (!std::mem::replace(&mut open.is_queued, true)).then(|| open.ticket.clone())
            };
            let Some(ticket) = lock(&self.jobs).open.values_mut().find_map(take) else {
                self.has_more.notified().await;
                continue;
            };
            let publish =
                || async { Ok(context.publish(subject("jobs"), ticket.clone()).await?.await?) };
            if let Err(error) = self.broker.persist("queue a job", publish).await {
                return self.fail(&error);
            }
        }
    }

    fn grant(&self, number: u64) -> bool {
        let mut jobs = lock(&self.jobs);
        let Some(open) = jobs.open.get_mut(&number) else { return false };
        open.tries += 1;
        if open.tries <= MAX_TRIES {
            return true;
        }
        drop(jobs);
        let message =
            format!("{MAX_TRIES} workers in turn have stopped in the middle of one replication");
        self.fail(&Error::new(message, "it may take more memory than they have"));
        false
    }

    fn queue_again(&self) {
        lock(&self.jobs)
            .open
            .values_mut()
            .for_each(|open| (open.is_queued, open.tries) = (false, 0));
        self.has_more.notify_one();
    }

    async fn listen(self: Arc<Self>, mut words: Subscriber) {
        while let Some(Message { payload, reply, .. }) = words.next().await {
            let was_open = match postcard::from_bytes(&payload) {
                Ok(Word::IsWanted(number)) => self.grant(number),
                Ok(Word::Done(number, result)) => {
                    let result = result.map_err(|(message, help)| Error::new(message, help));
                    lock(&self.jobs)
                        .open
                        .remove(&number)
                        .is_some_and(|open| open.result.send(result).is_ok())
                }
                Err(_) => false,
            };
            if let Some(reply) = reply {
                let _ = self.broker.client.publish(reply, encode(&was_open)).await;
            }
        }
    }

    /// Queues the open jobs again if they may be lost, and gives up if there is no worker.
    async fn watch(self: Arc<Self>, is_waiting: impl Fn()) {
        let broker = &self.broker;
        let (mut connections, mut alone, wait) =
            (broker.connections(), Duration::ZERO, broker.patience / 3);
        while alone < broker.patience {
            let (began, answer) =
                (Instant::now(), broker.client.request(subject("workers"), Bytes::new()));
            let is_answered = matches!(tokio::time::timeout(wait, answer).await, Ok(Ok(_)));
            if !is_answered && alone.is_zero() {
                is_waiting();
            }
            tokio::time::sleep(TICK).await;
            // Time for which this process was suspended does not count.
            alone =
                if is_answered { Duration::ZERO } else { alone + began.elapsed().min(wait + TICK) };
            // A job stays in the queue until its result has been heard.
            let oldest = || lock(&self.jobs).open.first_key_value().map(|(number, _)| *number);
            let (before, is_new) = (oldest(), connections != broker.connections());
            let is_empty = |queue: Stream| queue.cached_info().state.messages == 0;
            if is_new
                || is_answered
                    && before.is_some()
                    && queue(broker).await.is_ok_and(is_empty)
                    && oldest() == before
            {
                connections = broker.connections();
                self.queue_again();
            }
        }
        let mut all = broker.ask_all().await.into_iter();
        self.fail(
            &match all.find(|other| other.role == Role::Worker && other.protocol != PROTOCOL) {
                Some(other) => Error::other_protocol(&other.name, other.protocol),
                None => broker.blame(Error::new(
                    format!(
                        "no worker has been on the broker at {} for {:?}",
                        broker.address(),
                        broker.patience
                    ),
                    "start one with `hermis worker --nats URL`, or leave out `--nats` to run here",
                )),
            },
        );
    }
}

/// A coordinator's jobs. Dropping it withdraws those that no worker has begun.
pub struct Farm {
    office: Arc<Office>,
    store: Store,
    tasks: [JoinHandle<()>; 3],
}

impl Farm {
    /// Sets up the queue if no one has. `is_waiting` hears when it finds no worker.
    ///
    /// # Errors
    ///
    /// If the broker has no JetStream for this user.
    pub fn open(broker: &Broker, is_waiting: impl Fn() + Send + 'static) -> Result<Self, Error> {
        let (store, id) = (Store::open(broker)?, nonce());
        let words = broker.runtime.block_on(broker.persist("keep a queue", || async {
            queue(broker).await?;
            Ok(broker.client.subscribe(subject(&format!("results.{id:x}"))).await?)
        }))?;
        let office = Arc::new(Office {
            broker: broker.clone(),
            id,
            jobs: Mutex::default(),
            has_more: Notify::new(),
        });
        let tasks = [
            broker.runtime.spawn(office.clone().submit()),
            broker.runtime.spawn(office.clone().listen(words)),
            broker.runtime.spawn(office.clone().watch(is_waiting)),
        ];
        Ok(Self { office, store, tasks })
    }

    /// Uses the store, unless it has failed: each thread would wait for it in turn.
    fn stored<T>(&self, action: impl FnOnce(&Store) -> Result<T, Error>) -> Result<T, Error> {
        lock(&self.office.jobs).failure.clone().map_or(Ok(()), Err)?;
        action(&self.store).inspect_err(|error| self.office.fail(error))
    }

    /// Keeps a file that jobs need, and gives its hash.
    ///
    /// # Errors
    ///
    /// If the broker does not take it, or the farm has failed.
    pub fn put(&self, bytes: &[u8]) -> Result<String, Error> {
        self.stored(|store| store.put(bytes))
    }

    /// Has some worker do a job, and gives its result. Any number of threads may call it at once.
    ///
    /// # Errors
    ///
    /// If a worker cannot do it, if there is no worker or no broker, or after [`Self::abandon`].
    pub fn run(&self, job: Vec<u8>) -> Result<Vec<u8>, Error> {
        let (job, (result, outcome)) =
            (self.stored(|store| store.wrap(job))?, crossbeam_channel::bounded(1));
        let mut jobs = lock(&self.office.jobs);
        if jobs.failure.is_none() {
            let number = jobs.count;
            let ticket = encode(&Ticket { farm: self.office.id, number, job: job.clone() });
            jobs.open.insert(number, Open { ticket, is_queued: false, tries: 0, result });
            jobs.count += 1;
        } else {
            drop(result);
        }
        drop(jobs);
        self.office.has_more.notify_one();
        let failure =
            || Err(lock(&self.office.jobs).failure.clone().expect("only a failure drops a job"));
        let result = outcome.recv().unwrap_or_else(|_| failure())?;
        let bytes = self.store.unwrap(result.clone());
        self.store.discard(&job);
        self.store.discard(&result);
        bytes
    }

    /// Ends every open job and every later one with an error.
    pub fn abandon(&self) {
        self.office.fail(&Error::new("the experiment has ended", "see its first error"));
    }
}

impl Drop for Farm {
    fn drop(&mut self) {
        self.tasks.iter().for_each(JoinHandle::abort);
    }
}
