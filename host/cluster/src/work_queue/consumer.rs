//! A worker's side of the work queue.

use std::time::Duration;

use async_nats::RequestErrorKind;
use async_nats::jetstream::consumer::{PullConsumer, pull};
use async_nats::jetstream::{AckKind, Message};
use futures_util::StreamExt;
use tokio::task::JoinHandle;

use super::{
    FileStore, JobFailure, POLL_INTERVAL, QueuedJob, WorkerRequest, encode, get_or_create_queue,
    subject,
};
use crate::{Broker, Error};

/// The queue gives a job to another worker once its worker has been silent for this long.
const ACK_WAIT: Duration = Duration::from_secs(5);

/// Takes jobs from any coordinator. Any number of threads may share one consumer.
pub struct JobConsumer {
    broker: Broker,
    consumer: PullConsumer,
    /// The store of the files that jobs refer to.
    pub store: FileStore,
}

/// A job that belongs to this worker until it is finished or dropped.
pub struct Job<'a> {
    /// The bytes that the coordinator submitted.
    pub bytes: Vec<u8>,
    consumer: &'a JobConsumer,
    message: Message,
    results_subject: String,
    number: u64,
    /// How many times the worker had connected when it took the job.
    connection_count: u64,
    /// The task that keeps telling the queue that the job is in progress.
    heartbeat: JoinHandle<()>,
}

async fn get_or_create_consumer(broker: &Broker) -> Result<PullConsumer, async_nats::Error> {
    let config = pull::Config {
        durable_name: Some("workers".into()),
        ack_wait: ACK_WAIT,
        max_ack_pending: 1 << 16,
        max_waiting: 1 << 16,
        ..pull::Config::default()
    };
    Ok(get_or_create_queue(broker).await?.get_or_create_consumer("workers", config).await?)
}

impl JobConsumer {
    /// Joins the queue, and from then on tells coordinators that there is a worker.
    ///
    /// # Errors
    ///
    /// Fails if the broker does not offer JetStream to this user.
    pub fn open(broker: &Broker) -> Result<Self, Error> {
        let store = FileStore::open(broker)?;
        let client = broker.client.clone();
        // Every worker answers every ping. In a NATS queue group, a frozen worker would still get
        // its share of the pings, and leave them unanswered.
        let (consumer, mut pings) =
            broker.runtime.block_on(broker.retry("open the work queue", || async {
                let consumer = get_or_create_consumer(broker).await?;
                Ok((consumer, client.subscribe(subject("workers")).await?))
            }))?;
        broker.runtime.spawn(async move {
            while let Some(ping) = pings.next().await {
                if let Some(reply) = ping.reply {
                    let _ = client.publish(reply, bytes::Bytes::new()).await;
                }
            }
        });
        Ok(Self { broker: broker.clone(), consumer, store })
    }

    async fn pull(&self) -> Option<Message> {
        let pull = async {
            let batch = self.consumer.batch().max_messages(1).expires(Duration::from_secs(2));
            batch.messages().await?.next().await.transpose()
        };
        if let Ok(Ok(message)) = tokio::time::timeout(ACK_WAIT, pull).await {
            return message;
        }
        // The broker may have restarted without its queue and consumer.
        let _ = get_or_create_consumer(&self.broker).await;
        tokio::time::sleep(POLL_INTERVAL).await;
        None
    }

    /// Waits, with no time limit, for a job that its coordinator still wants.
    pub fn take(&self) -> Job<'_> {
        let runtime = &self.broker.runtime;
        loop {
            let Some(message) = runtime.block_on(self.pull()) else { continue };
            let Ok(QueuedJob { producer_id, number, payload }) =
                postcard::from_bytes(&message.payload)
            else {
                let _ = runtime.block_on(message.ack());
                continue;
            };
            let connection_count = self.broker.connection_count();
            let in_progress = message.clone();
            let heartbeat = runtime.spawn(async move {
                loop {
                    tokio::time::sleep(ACK_WAIT / 5).await;
                    let _ = in_progress.ack_with(AckKind::Progress).await;
                }
            });
            let mut job = Job {
                bytes: Vec::new(),
                consumer: self,
                message,
                results_subject: subject(&format!("results.{producer_id:x}")),
                number,
                connection_count,
                heartbeat,
            };
            match job.request(&WorkerRequest::Start { number }) {
                // The job's coordinator has stalled. The job is put off, so that it does not hold
                // up the jobs of other coordinators.
                None => job.acknowledge(AckKind::Nak(Some(self.broker.patience))),
                Some(false) => job.acknowledge(AckKind::Ack),
                Some(true) => match self.store.unpack(payload) {
                    Ok(bytes) => {
                        job.bytes = bytes;
                        return job;
                    }
                    Err(error) => job.finish(Err(error)),
                },
            }
        }
    }
}

impl Job<'_> {
    /// Sends a request to the coordinator. Returns whether the job was pending, or `None` if that
    /// is not known.
    fn request(&self, request: &WorkerRequest) -> Option<bool> {
        let broker = &self.consumer.broker;
        let reply = broker.client.request(self.results_subject.clone(), encode(request));
        match broker.runtime.block_on(reply) {
            Ok(reply) => postcard::from_bytes(&reply.payload).ok(),
            Err(error) => (error.kind() == RequestErrorKind::NoResponders).then_some(false),
        }
    }

    /// Acknowledges the job, unless the worker has reconnected since it took the job. If the broker
    /// has lost its storage, the job's number in the queue could belong to another job by now.
    fn acknowledge(&self, kind: AckKind) {
        if self.connection_count == self.consumer.broker.connection_count() {
            let _ = self.consumer.broker.runtime.block_on(self.message.ack_with(kind));
        }
    }

    /// Sends the job's result or error to the coordinator. If the coordinator does not reply, the
    /// queue delivers the job again.
    pub fn finish(self, result: Result<Vec<u8>, Error>) {
        let store = &self.consumer.store;
        let result = result
            .and_then(|bytes| store.pack(bytes))
            .map_err(|error| JobFailure { message: error.message, help: error.help });
        let request = WorkerRequest::Finish { number: self.number, result: result.clone() };
        let Some(was_pending) = self.request(&request) else { return };
        self.acknowledge(AckKind::Ack);
        if !was_pending && let Ok(payload) = &result {
            store.discard(payload);
        }
    }
}

impl Drop for Job<'_> {
    fn drop(&mut self) {
        self.heartbeat.abort();
    }
}
