//! Delivers messages of any size between named processes. Each message arrives once and in order,
//! or else the session ends with an error.
//!
//! Core NATS keeps the order of one sender's messages, but drops those that it cannot deliver. So
//! the fragments of messages are numbered, and heartbeats carry the count. The receiver detects a
//! loss, and ends the session. A JetStream stream could recover from a loss, but it would put the
//! broker's disk in the path of every null message, and would store firms' entities on that disk.

mod endpoint;
mod frame;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::Subject;
use crossbeam_channel::{Receiver, Sender};
pub use endpoint::Endpoint;
use endpoint::{Outgoing, subject};
use frame::{Frame, FrameKind};

use crate::{Error, lock};

const MAX_MESSAGE_BYTES: usize = 1 << 30;
/// A peer's reason for closing a session is cut to this length.
const MAX_REASON_BYTES: usize = 2000;
const RERUN_HELP: &str = "run it again; with `--out`, `--resume` keeps the finished replications";

/// One of a session's two queues of incoming messages. There are two so that two threads can each
/// wait for their own messages.
#[derive(Clone, Copy)]
pub enum Lane {
    /// The queue on which every process can receive.
    Main,
    /// The queue on which only the coordinator can receive from other processes.
    Coordinator,
}

/// The part that this process plays in a session.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SessionRole {
    /// This process started the session.
    Coordinator,
    /// This process was invited to the session.
    Node,
}

/// A complete message, and the number of the peer that sent it.
struct Incoming {
    peer: usize,
    bytes: Vec<u8>,
}

struct Peer {
    name: String,
    subject: Subject,
    /// The process id is known once a frame has arrived from the peer.
    process_id: Option<u64>,
    last_heard: Instant,
    fragments_sent: u64,
    fragments_received: u64,
    partial_message: Vec<u8>,
}

struct SessionState {
    id: u128,
    role: SessionRole,
    /// How many times this process had connected when the session started.
    connection_count: u64,
    /// The other processes. Peer number `n` is at index `n - 1`, because this process is peer 0.
    peers: Vec<Peer>,
    /// The index in `peers` for each name.
    peer_indices: HashMap<String, usize>,
    lanes: [Sender<Result<Incoming, Error>>; 2],
    has_failed: bool,
}

impl SessionState {
    fn send_frame(&mut self, endpoint: &Endpoint, index: usize, kind: FrameKind, body: &[u8]) {
        let peer = &mut self.peers[index];
        let frame = Frame {
            session_id: self.id,
            process_id: endpoint.process_id,
            sequence: peer.fragments_sent,
            kind,
            body,
        };
        let is_fragment = matches!(
            kind,
            FrameKind::Fragment | FrameKind::LastForMain | FrameKind::LastForCoordinator
        );
        peer.fragments_sent += u64::from(is_fragment);
        endpoint.publish(&peer.subject, frame.encode());
    }

    /// Adds a peer unless it is already known, and returns its number.
    fn add_peer(&mut self, endpoint: &Endpoint, name: &str) -> usize {
        let index = *self.peer_indices.entry(name.into()).or_insert(self.peers.len());
        if index == self.peers.len() {
            self.peers.push(Peer {
                name: name.into(),
                subject: subject(&endpoint.broker.name, name),
                process_id: None,
                last_heard: Instant::now(),
                fragments_sent: 0,
                fragments_received: 0,
                partial_message: Vec::new(),
            });
        }
        index + 1
    }

    fn fail(&mut self, error: &Error) {
        if !std::mem::replace(&mut self.has_failed, true) {
            self.lanes.iter().for_each(|lane| drop(lane.send(Err(error.clone()))));
        }
    }

    /// Names the dropped connection as the cause of `error`, if this is a coordinator that has had
    /// to reconnect. A peer that detects a loss leaves, and its reason may be lost as well.
    fn with_reconnection_cause(&self, endpoint: &Endpoint, error: Error) -> Error {
        if self.role == SessionRole::Node
            || self.connection_count == endpoint.broker.connection_count()
        {
            return error;
        }
        let message = format!(
            "messages were lost when the connection to the broker dropped: {}",
            error.message
        );
        Error::new(message, RERUN_HELP)
    }

    /// Checks a frame from a peer, and delivers the message that the frame completes, if any.
    fn receive_frame(&mut self, endpoint: &Endpoint, from: &str, frame: &Frame<'_>) -> Option<()> {
        let index = *self.peer_indices.get(from).filter(|_| !self.has_failed)?;
        let peer = &mut self.peers[index];
        peer.last_heard = Instant::now();
        let error = if *peer.process_id.get_or_insert(frame.process_id) != frame.process_id {
            Error::new(
                format!("two processes answer to the name `{from}`"),
                "stop one, or rename it",
            )
        } else if frame.kind == FrameKind::Close && frame.body.is_empty() {
            let error = Error::new(format!("`{from}` has left the run"), "its log may say why");
            self.with_reconnection_cause(endpoint, Error { is_clean_close: true, ..error })
        } else if frame.kind == FrameKind::Close {
            let reason =
                String::from_utf8_lossy(&frame.body[..frame.body.len().min(MAX_REASON_BYTES)]);
            let (message, help) = reason.split_once('\n').unwrap_or((&reason, "ask its owner"));
            Error::new(format!("`{from}` cannot go on: {message}"), help)
        } else if frame.sequence != peer.fragments_received {
            let message = format!(
                "messages from `{from}` were lost, as when a connection to the broker drops"
            );
            Error::new(message, RERUN_HELP)
        } else if frame.kind == FrameKind::LastForCoordinator && self.role == SessionRole::Node {
            let message = format!("`{from}` sent a message that only a coordinator may receive");
            Error::new(message, "tell its owner")
        } else if peer.partial_message.len() + frame.body.len() > MAX_MESSAGE_BYTES {
            Error::new(
                format!("`{from}` sent a message of more than 1 GiB"),
                "send smaller entities",
            )
        } else {
            let lane = match frame.kind {
                FrameKind::Invite | FrameKind::Heartbeat | FrameKind::Close => return None,
                FrameKind::Fragment => None,
                FrameKind::LastForMain => Some(Lane::Main),
                FrameKind::LastForCoordinator => Some(Lane::Coordinator),
            };
            peer.fragments_received += 1;
            peer.partial_message.extend_from_slice(frame.body);
            // Only the last fragment names a lane. Until then the message is incomplete.
            let lane = lane?;
            let bytes = std::mem::take(&mut peer.partial_message);
            return self.lanes[lane as usize].send(Ok(Incoming { peer: index + 1, bytes })).ok();
        };
        self.fail(&error);
        None
    }

    /// Sends heartbeats and invitations, and fails if a peer has been silent for too long.
    fn heartbeat(&mut self, endpoint: &Endpoint) {
        let patience = endpoint.broker.patience;
        if let Some(Peer { name, process_id, .. }) =
            self.peers.iter().find(|peer| peer.last_heard.elapsed() > patience)
        {
            let error = match process_id {
                None => Error::new(
                    format!("`{name}` did not answer within {patience:?}"),
                    format!(
                        "start it with `hermis node --name {name}`; `hermis status` shows who is there"
                    ),
                ),
                Some(_) => Error::new(
                    format!("`{name}` has been silent for {patience:?}"),
                    "it has stopped or lost its connection; over a slow link, raise `--patience`",
                ),
            };
            let error = self.with_reconnection_cause(endpoint, error);
            self.fail(&endpoint.broker.connection_error_or(error));
        }
        for index in 0..self.peers.len() {
            let needs_invitation =
                self.role == SessionRole::Coordinator && self.peers[index].process_id.is_none();
            let kind = if needs_invitation { FrameKind::Invite } else { FrameKind::Heartbeat };
            self.send_frame(endpoint, index, kind, &[]);
        }
    }
}

/// One process's handle on a session. Each process knows itself as peer 0. Dropping the handle
/// tells the other peers that this process has left.
pub struct Session {
    endpoint: Arc<Endpoint>,
    id: u128,
    lanes: [Receiver<Result<Incoming, Error>>; 2],
}

impl Session {
    fn new(endpoint: &Arc<Endpoint>, id: u128, peers: &[String], role: SessionRole) -> Self {
        let (main_sender, main_receiver) = crossbeam_channel::unbounded();
        let (coordinator_sender, coordinator_receiver) = crossbeam_channel::unbounded();
        let mut state = SessionState {
            id,
            role,
            connection_count: endpoint.broker.connection_count(),
            peers: Vec::new(),
            peer_indices: HashMap::new(),
            lanes: [main_sender, coordinator_sender],
            has_failed: false,
        };
        for name in peers {
            state.add_peer(endpoint, name);
        }
        lock(&endpoint.sessions).entry(id).or_insert(state).heartbeat(endpoint);
        Self { endpoint: endpoint.clone(), id, lanes: [main_receiver, coordinator_receiver] }
    }

    fn with_state<T>(&self, action: impl FnOnce(&mut SessionState) -> T) -> T {
        let mut sessions = lock(&self.endpoint.sessions);
        action(sessions.get_mut(&self.id).expect("a session is registered until it is dropped"))
    }

    /// Adds a peer that has been invited to the same session, and returns its number.
    pub fn add_peer(&self, name: &str) -> usize {
        self.with_state(|state| state.add_peer(&self.endpoint, name))
    }

    /// Returns the name of a peer.
    pub fn name(&self, peer: usize) -> String {
        match peer.checked_sub(1) {
            Some(index) => self.with_state(|state| state.peers[index].name.clone()),
            None => self.endpoint.broker.name.to_string(),
        }
    }

    /// Sends a message to a peer, without waiting for delivery.
    pub fn send(&self, peer: usize, lane: Lane, message: Vec<u8>) {
        let max_payload = self.endpoint.broker.client.max_payload();
        let fragment_size = max_payload.saturating_sub(frame::HEADER_BYTES).max(1);
        self.with_state(|state| {
            let Some(index) = peer.checked_sub(1) else {
                let _ = state.lanes[lane as usize].send(Ok(Incoming { peer: 0, bytes: message }));
                return;
            };
            let last_start = message.len().saturating_sub(1) / fragment_size * fragment_size;
            let (leading, last) = message.split_at(last_start);
            for fragment in leading.chunks(fragment_size) {
                state.send_frame(&self.endpoint, index, FrameKind::Fragment, fragment);
            }
            let kind = match lane {
                Lane::Main => FrameKind::LastForMain,
                Lane::Coordinator => FrameKind::LastForCoordinator,
            };
            state.send_frame(&self.endpoint, index, kind, last);
        });
    }

    /// Returns the sender's number and the next message in a lane, if one arrives within `wait`.
    ///
    /// # Errors
    ///
    /// Fails once in each lane if a peer has left or gone silent, or if a message has been lost.
    pub fn receive(&self, lane: Lane, wait: Duration) -> Result<Option<(usize, Vec<u8>)>, Error> {
        let lane = &self.lanes[lane as usize];
        let next = if wait.is_zero() { lane.try_recv().ok() } else { lane.recv_timeout(wait).ok() };
        Ok(next.transpose()?.map(|Incoming { peer, bytes }| (peer, bytes)))
    }

    /// Delivers an error to both lanes, unless the session has already failed.
    pub fn fail(&self, error: &Error) {
        self.with_state(|state| state.fail(error));
    }

    /// Tells peer 1 why this process is about to leave.
    pub fn report_error(&self, Error { message, help, .. }: &Error) {
        let reason = format!("{}\n{help}", message.replace('\n', " "));
        self.with_state(|state| {
            state.send_frame(&self.endpoint, 0, FrameKind::Close, reason.as_bytes());
        });
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let Some(mut state) = lock(&self.endpoint.sessions).remove(&self.id) else { return };
        for index in 0..state.peers.len() {
            state.send_frame(&self.endpoint, index, FrameKind::Close, &[]);
        }
        // The process may be about to exit, so the frames are flushed now.
        let (done, flushed) = crossbeam_channel::bounded(0);
        let _ = self.endpoint.outgoing.send(Outgoing::Flush(done));
        let _ = flushed.recv_timeout(Duration::from_secs(1));
    }
}
