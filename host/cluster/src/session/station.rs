//! A process's end of all its sessions: it sorts what comes in, and watches for silence.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::{Message, Subject};
use crossbeam_channel::{Receiver, Sender};
use futures_util::StreamExt;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use super::frame::{self, Frame, Kind, Reading};
use super::{Session, State};
use crate::{Broker, Error, is_name, lock, nonce};

const TICK: Duration = Duration::from_millis(250);
/// The most sessions that a node is in at once, and with one caller. A call past that waits its turn.
const MAX_SESSIONS: [usize; 2] = [1024, 128];

pub(super) enum Outgoing {
    Frame(Subject, Vec<u8>),
    /// Hears when all before it has left.
    Flush(Sender<()>),
}

/// A process's place on the subjects `hermis.link.FROM.TO`.
pub struct Station {
    pub(super) broker: Broker,
    pub(super) process: u64,
    pub(super) sessions: Mutex<HashMap<u128, State>>,
    pub(super) outgoing: UnboundedSender<Outgoing>,
    /// If it is a node, the sessions that it has been called to.
    calls: Option<(Sender<Session>, Receiver<Session>)>,
}

pub(super) fn subject(from: &str, to: &str) -> Subject {
    format!("hermis.link.{from}.{to}").into()
}

impl Station {
    /// Listens under the broker's name, and as a node answers calls.
    ///
    /// # Errors
    ///
    /// If the broker does not let it speak and listen under that name.
    pub fn open(broker: &Broker, is_node: bool) -> Result<Arc<Self>, Error> {
        let (client, name) = (broker.client.clone(), &*broker.name);
        let probe = async {
            let mut incoming = client.subscribe(subject("*", name)).await.ok()?;
            let (own, began) = (subject(name, name), Instant::now());
            client.publish(own.clone(), bytes::Bytes::new()).await.ok()?;
            while began.elapsed() < broker.patience && broker.refusal().is_none() {
                if tokio::time::timeout(TICK, incoming.next())
                    .await
                    .is_ok_and(|it| it.is_some_and(|it| it.subject == own))
                {
                    return Some(incoming);
                }
            }
            None
        };
        let deaf = || broker.blame(Error::new("the broker passes nothing on", "look at its log"));
        let mut incoming = broker.runtime.block_on(probe).ok_or_else(deaf)?;
        let (outgoing, mut queue) = unbounded_channel();
        let station = Arc::new(Self {
            broker: broker.clone(),
            process: nonce() as u64,
            sessions: Mutex::default(),
            outgoing,
            calls: is_node.then(crossbeam_channel::unbounded),
        });
        broker.runtime.spawn(async move {
            // A frame that does not leave shows at its peer, as a gap.
            while let Some(next) = queue.recv().await {
                match next {
                    Outgoing::Frame(subject, bytes) => {
                        drop(client.publish(subject, bytes.into()).await)
                    }
                    Outgoing::Flush(done) => drop((client.flush().await, done)),
                }
            }
        });
        let (reader, watcher) = (station.clone(), station.clone());
        broker.runtime.spawn(async move {
            while let Some(message) = incoming.next().await {
                reader.sort(&message);
            }
        });
        broker.runtime.spawn(async move {
            loop {
                tokio::time::sleep(TICK).await;
                lock(&watcher.sessions).values_mut().for_each(|state| state.watch(&watcher));
            }
        });
        Ok(station)
    }

    /// Its connection.
    pub fn broker(&self) -> &Broker {
        &self.broker
    }

    /// Begins a session with some nodes, which are its peers from 1. Each must speak first.
    pub fn call(self: &Arc<Self>, nodes: &[String]) -> Session {
        Session::new(self, nonce(), nodes, true)
    }

    /// Waits for a call. The caller is peer 1.
    ///
    /// # Panics
    ///
    /// If it is no node.
    pub fn accept(&self) -> Session {
        self.calls.as_ref().and_then(|(_, calls)| calls.recv().ok()).expect("it is a node")
    }

    pub(super) fn post(&self, to: &Subject, bytes: Vec<u8>) {
        let _ = self.outgoing.send(Outgoing::Frame(to.clone(), bytes));
    }

    fn sort(self: &Arc<Self>, message: &Message) -> Option<()> {
        let from = message.subject.split('.').nth(2).filter(|from| is_name(from))?;
        let mut sessions = lock(&self.sessions);
        match Frame::read(&message.payload)? {
            Reading::Foreign { session, protocol, is_answer } => {
                if !is_answer && self.calls.is_some() {
                    self.post(&subject(&self.broker.name, from), frame::prefix(session));
                }
                let state = sessions.get_mut(&session)?;
                state
                    .places
                    .contains_key(from)
                    .then(|| state.fail(&Error::other_protocol(from, protocol)))
            }
            Reading::Ours(frame) => match sessions.get_mut(&frame.session) {
                Some(state) => state.take(self, from, &frame),
                None => {
                    let (calls, _) = self.calls.as_ref().filter(|_| frame.kind == Kind::Call)?;
                    let own = sessions
                        .values()
                        .filter(|state| state.places.get(from) == Some(&0))
                        .count();
                    if sessions.len() >= MAX_SESSIONS[0] || own >= MAX_SESSIONS[1] {
                        return None;
                    }
                    drop(sessions);
                    calls.send(Session::new(self, frame.session, &[from.into()], false)).ok()
                }
            },
        }
    }
}
