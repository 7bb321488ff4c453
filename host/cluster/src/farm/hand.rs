//! A worker's side of the queue.

use std::time::Duration;

use async_nats::RequestErrorKind;
use async_nats::jetstream::consumer::{PullConsumer, pull};
use async_nats::jetstream::{AckKind, Message};
use futures_util::StreamExt;
use tokio::task::JoinHandle;

use super::{Store, TICK, Ticket, Word, encode, queue, subject};
use crate::{Broker, Error};

/// A job whose worker has been silent for so long goes to another.
const ACK_WAIT: Duration = Duration::from_secs(5);

/// Takes jobs from any coordinator. Any number of threads may share it.
pub struct JobConsumer {
    broker: Broker,
    consumer: PullConsumer,
    /// For the files that jobs name.
    pub store: Store,
}

/// One job, which stays this worker's until it is finished or dropped.
pub struct Job<'a> {
    /// What the coordinator gave.
    pub bytes: Vec<u8>,
    hand: &'a JobConsumer,
    message: Message,
    results: String,
    number: u64,
    /// How often the worker had connected when it took the job.
    connections: u64,
    keeper: JoinHandle<()>,
}

async fn consumer(broker: &Broker) -> Result<PullConsumer, async_nats::Error> {
    let config = pull::Config {
        durable_name: Some("workers".into()),
        ack_wait: ACK_WAIT,
        max_ack_pending: 1 << 16,
        max_waiting: 1 << 16,
        ..pull::Config::default()
    };
    Ok(queue(broker).await?.get_or_create_consumer("workers", config).await?)
}

impl JobConsumer {
    /// Joins the queue, and from then on tells coordinators that there is a worker.
    ///
    /// # Errors
    ///
    /// If the broker has no JetStream for this user.
    pub fn open(broker: &Broker) -> Result<Self, Error> {
        let (store, client) = (Store::open(broker)?, broker.client.clone());
        // All answer, since in a queue group one that has frozen would take its turns.
        let (consumer, mut questions) =
            broker.runtime.block_on(broker.persist("keep a queue", || async {
                Ok((consumer(broker).await?, client.subscribe(subject("workers")).await?))
            }))?;
        broker.runtime.spawn(async move {
            while let Some(question) = questions.next().await {
                if let Some(reply) = question.reply {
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
        // The broker may have come back with nothing.
        let _ = consumer(&self.broker).await;
        tokio::time::sleep(TICK).await;
        None
    }

    /// Waits for a job that is still wanted, for as long as it takes.
    pub fn take(&self) -> Job<'_> {
        let runtime = &self.broker.runtime;
        loop {
            let Some(message) = runtime.block_on(self.pull()) else { continue };
            let Ok(Ticket { farm, number, job: parcel }) = postcard::from_bytes(&message.payload)
            else {
                let _ = runtime.block_on(message.ack());
                continue;
            };
            let (connections, held) = (self.broker.connections(), message.clone());
            let keeper = runtime.spawn(async move {
                loop {
                    tokio::time::sleep(ACK_WAIT / 5).await;
                    let _ = held.ack_with(AckKind::Progress).await;
                }
            });
            let results = subject(&format!("results.{farm:x}"));
            let mut job = Job {
                bytes: Vec::new(),
                hand: self,
                message,
                results,
                number,
                connections,
                keeper,
            };
            match job.tell(&Word::IsWanted(number)) {
                // Its coordinator has stalled, and should not hold up the others' jobs.
                None => job.acknowledge(AckKind::Nak(Some(self.broker.patience))),
                Some(false) => job.acknowledge(AckKind::Ack),
                Some(true) => match self.store.unwrap(parcel) {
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
    /// Whether the job was open, unless that is not known.
    fn tell(&self, word: &Word) -> Option<bool> {
        let broker = &self.hand.broker;
        match broker.runtime.block_on(broker.client.request(self.results.clone(), encode(word))) {
            Ok(answer) => postcard::from_bytes(&answer.payload).ok(),
            Err(error) => (error.kind() == RequestErrorKind::NoResponders).then_some(false),
        }
    }

    /// On a broker that has lost its store, the job's number could be another's by now.
    fn acknowledge(&self, kind: AckKind) {
        if self.connections == self.hand.broker.connections() {
            let _ = self.hand.broker.runtime.block_on(self.message.ack_with(kind));
        }
    }

    /// Hands in its result, or why there is none. If that is not heard, the job comes round again.
    pub fn finish(self, result: Result<Vec<u8>, Error>) {
        let parcel = result.and_then(|bytes| self.hand.store.wrap(bytes));
        let parcel = parcel.map_err(|error| (error.message, error.help));
        let Some(was_open) = self.tell(&Word::Done(self.number, parcel.clone())) else { return };
        self.acknowledge(AckKind::Ack);
        parcel.iter().filter(|_| !was_open).for_each(|parcel| self.hand.store.discard(parcel));
    }
}

impl Drop for Job<'_> {
    fn drop(&mut self) {
        self.keeper.abort();
    }
}
