//! A process's end of all its sessions, which routes incoming frames and detects silent peers.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::{Message, Subject};
use crossbeam_channel::{Receiver, Sender};
use futures_util::StreamExt;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use super::frame::{self, DecodedFrame, Frame, FrameKind};
use super::{Session, SessionRole, SessionState};
use crate::{Broker, Error, Role, is_name, lock, nonce};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// The most sessions that a node takes part in at once. A further invitation has to wait.
const MAX_SESSIONS: usize = 1024;
/// The most sessions that a node has with one coordinator. A further invitation has to wait.
const MAX_SESSIONS_PER_COORDINATOR: usize = 128;

pub(super) enum Outgoing {
    Frame {
        subject: Subject,
        bytes: Vec<u8>,
    },
    /// Asks for a flush. The sender is dropped once all earlier frames have been sent.
    Flush(Sender<()>),
}

/// The sessions that a node has been invited to, and has not accepted yet.
struct Invitations {
    sender: Sender<Session>,
    receiver: Receiver<Session>,
}

/// Sends and receives a process's frames on the subjects `hermis.link.FROM.TO`.
pub struct Endpoint {
    pub(super) broker: Broker,
    pub(super) process_id: u64,
    pub(super) sessions: Mutex<HashMap<u128, SessionState>>,
    pub(super) outgoing: UnboundedSender<Outgoing>,
    /// Only a node has invitations.
    invitations: Option<Invitations>,
}

pub(super) fn subject(from: &str, to: &str) -> Subject {
    format!("hermis.link.{from}.{to}").into()
}

impl Endpoint {
    /// Listens under this process's name on the broker. A node also answers invitations.
    ///
    /// # Errors
    ///
    /// Fails if the broker does not let the process publish and subscribe under that name.
    pub fn open(broker: &Broker, role: Role) -> Result<Arc<Self>, Error> {
        let client = broker.client.clone();
        let name = &*broker.name;
        // The process checks its permissions by sending a message to itself.
        let probe = async {
            let mut incoming = client.subscribe(subject("*", name)).await.ok()?;
            let loopback = subject(name, name);
            let started = Instant::now();
            client.publish(loopback.clone(), bytes::Bytes::new()).await.ok()?;
            while started.elapsed() < broker.patience && broker.permission_error().is_none() {
                if let Ok(Some(message)) =
                    tokio::time::timeout(POLL_INTERVAL, incoming.next()).await
                    && message.subject == loopback
                {
                    return Some(incoming);
                }
            }
            None
        };
        let mut incoming = broker.runtime.block_on(probe).ok_or_else(|| {
            let error = Error::new("the broker does not deliver messages", "look at its log");
            broker.connection_error_or(error)
        })?;
        let (outgoing, mut send_queue) = unbounded_channel();
        let endpoint = Arc::new(Self {
            broker: broker.clone(),
            process_id: nonce() as u64,
            sessions: Mutex::default(),
            outgoing,
            invitations: (role == Role::Node).then(|| {
                let (sender, receiver) = crossbeam_channel::unbounded();
                Invitations { sender, receiver }
            }),
        });
        broker.runtime.spawn(async move {
            // If a frame cannot be sent, the peer notices the gap in the sequence numbers.
            while let Some(next) = send_queue.recv().await {
                match next {
                    Outgoing::Frame { subject, bytes } => {
                        let _ = client.publish(subject, bytes.into()).await;
                    }
                    Outgoing::Flush(done) => {
                        let _ = client.flush().await;
                        drop(done);
                    }
                }
            }
        });
        let router = endpoint.clone();
        broker.runtime.spawn(async move {
            while let Some(message) = incoming.next().await {
                router.route(&message);
            }
        });
        let monitor = endpoint.clone();
        broker.runtime.spawn(async move {
            loop {
                tokio::time::sleep(POLL_INTERVAL).await;
                lock(&monitor.sessions).values_mut().for_each(|state| state.heartbeat(&monitor));
            }
        });
        Ok(endpoint)
    }

    /// Returns the connection to the broker.
    pub fn broker(&self) -> &Broker {
        &self.broker
    }

    /// Starts a session with `nodes`, which become its peers from number 1 on. Each node must send
    /// a message before it is sent one.
    pub fn start_session(self: &Arc<Self>, nodes: &[String]) -> Session {
        Session::new(self, nonce(), nodes, SessionRole::Coordinator)
    }

    /// Waits for an invitation to a session, in which the coordinator is peer 1.
    ///
    /// # Panics
    ///
    /// Panics if the endpoint was not opened for a node.
    pub fn accept(&self) -> Session {
        self.invitations
            .as_ref()
            .and_then(|invitations| invitations.receiver.recv().ok())
            .expect("only a node accepts sessions")
    }

    pub(super) fn publish(&self, subject: &Subject, bytes: Vec<u8>) {
        let _ = self.outgoing.send(Outgoing::Frame { subject: subject.clone(), bytes });
    }

    /// Passes a frame to its session, or starts a session if the frame is a new invitation.
    fn route(self: &Arc<Self>, message: &Message) -> Option<()> {
        let from = message.subject.split('.').nth(2).filter(|from| is_name(from))?;
        let mut sessions = lock(&self.sessions);
        match Frame::decode(&message.payload)? {
            DecodedFrame::OtherProtocol { session_id, protocol, is_reply } => {
                if !is_reply && self.invitations.is_some() {
                    self.publish(&subject(&self.broker.name, from), frame::prefix(session_id));
                }
                let state = sessions.get_mut(&session_id)?;
                state
                    .peer_indices
                    .contains_key(from)
                    .then(|| state.fail(&Error::protocol_mismatch(from, protocol)))
            }
            DecodedFrame::SameProtocol(frame) => match sessions.get_mut(&frame.session_id) {
                Some(state) => state.receive_frame(self, from, &frame),
                None => {
                    let invitations =
                        self.invitations.as_ref().filter(|_| frame.kind == FrameKind::Invite)?;
                    let sessions_with_sender = sessions
                        .values()
                        .filter(|state| state.peer_indices.get(from) == Some(&0))
                        .count();
                    if sessions.len() >= MAX_SESSIONS
                        || sessions_with_sender >= MAX_SESSIONS_PER_COORDINATOR
                    {
                        return None;
                    }
                    drop(sessions);
                    let session =
                        Session::new(self, frame.session_id, &[from.into()], SessionRole::Node);
                    invitations.sender.send(session).ok()
                }
            },
        }
    }
}
