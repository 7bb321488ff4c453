//! Messages of any size between named processes, each once and in order, or else an error.
//!
//! Core NATS keeps a sender's order, but drops what it cannot deliver. So pieces are numbered, and
//! heartbeats carry the count: a loss is seen, and ends the session. A stream that could mend a loss
//! would put the broker's disk in the path of every null message, and keep firms' entities on it.

mod frame;
mod station;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::Subject;
use crossbeam_channel::{Receiver, Sender};
use frame::{Frame, Kind};
pub use station::Station;
use station::{Outgoing, subject};

use crate::{Error, lock};

const MAX_MESSAGE: usize = 1 << 30;
const AGAIN: &str = "run it again; with `--out`, `--resume` keeps the finished replications";

/// A process has two queues of messages, so that two threads can each wait for their own.
#[derive(Clone, Copy)]
pub enum Lane {
    /// The first.
    Main,
    /// The second, which only a caller has.
    Side,
}

/// A message and the peer that sent it.
type Letter = Result<(usize, Vec<u8>), Error>;

struct Peer {
    name: String,
    subject: Subject,
    /// Known once it has been heard.
    process: Option<u64>,
    heard: Instant,
    sent: u64,
    received: u64,
    pieces: Vec<u8>,
}

struct State {
    id: u128,
    is_caller: bool,
    /// How often this process had connected when it began.
    connections: u64,
    /// From peer 1 on.
    peers: Vec<Peer>,
    places: HashMap<String, usize>,
    lanes: [Sender<Letter>; 2],
    is_over: bool,
}

impl State {
    fn send(&mut self, station: &Station, index: usize, kind: Kind, body: &[u8]) {
        let peer = &mut self.peers[index];
        let frame =
            Frame { session: self.id, process: station.process, sequence: peer.sent, kind, body };
        peer.sent += u64::from(matches!(kind, Kind::Piece | Kind::Main | Kind::Side));
        station.post(&peer.subject, frame.write());
    }

    fn meet(&mut self, station: &Station, name: &str) -> usize {
        let index = *self.places.entry(name.into()).or_insert(self.peers.len());
        self.peers.extend((index == self.peers.len()).then(|| Peer {
            name: name.into(),
            subject: subject(&station.broker.name, name),
            process: None,
            heard: Instant::now(),
            sent: 0,
            received: 0,
            pieces: Vec::new(),
        }));
        index + 1
    }

    fn fail(&mut self, error: &Error) {
        if !std::mem::replace(&mut self.is_over, true) {
            self.lanes.iter().for_each(|lane| drop(lane.send(Err(error.clone()))));
        }
    }

    /// A peer that has found a loss leaves, and its word of why may be lost as well.
    fn explain(&self, station: &Station, error: Error) -> Error {
        match self.is_caller && self.connections != station.broker.connections() {
            true => Error::new(
                format!(
                    "messages were lost when the connection to the broker dropped: {}",
                    error.message
                ),
                AGAIN,
            ),
            false => error,
        }
    }

    fn take(&mut self, station: &Station, from: &str, frame: &Frame<'_>) -> Option<()> {
        let index = *self.places.get(from).filter(|_| !self.is_over)?;
        let peer = &mut self.peers[index];
        peer.heard = Instant::now();
        let error = if *peer.process.get_or_insert(frame.process) != frame.process {
            Error::new(
                format!("two processes answer to the name `{from}`"),
                "stop one, or rename it",
            )
        } else if frame.kind == Kind::Bye && frame.body.is_empty() {
            let left = Error::new(format!("`{from}` has left the run"), "its log may say why");
            self.explain(station, Error { is_farewell: true, ..left })
        } else if frame.kind == Kind::Bye {
            let words = String::from_utf8_lossy(&frame.body[..frame.body.len().min(2000)]);
            let (message, help) = words.split_once('\n').unwrap_or((&words, "ask its owner"));
            Error::new(format!("`{from}` cannot go on: {message}"), help)
        } else if frame.sequence != peer.received {
            let message = format!(
                "messages from `{from}` were lost, as when a connection to the broker drops"
            );
            Error::new(message, AGAIN)
        } else if frame.kind == Kind::Side && !self.is_caller {
            Error::new(format!("`{from}` sent what only a coordinator may get"), "tell its owner")
        } else if peer.pieces.len() + frame.body.len() > MAX_MESSAGE {
            Error::new(
                format!("`{from}` sent a message of more than 1 GiB"),
                "send smaller entities",
            )
        } else {
            let lane = match frame.kind {
                Kind::Call | Kind::Beat | Kind::Bye => return None,
                Kind::Piece => None,
                Kind::Main => Some(Lane::Main),
                Kind::Side => Some(Lane::Side),
            };
            peer.received += 1;
            peer.pieces.extend_from_slice(frame.body);
            return self.lanes[lane? as usize]
                .send(Ok((index + 1, std::mem::take(&mut peer.pieces))))
                .ok();
        };
        self.fail(&error);
        None
    }

    /// Sends heartbeats, and gives up on a peer that has been silent for too long.
    fn watch(&mut self, station: &Station) {
        let patience = station.broker.patience;
        if let Some(Peer { name, process, .. }) =
            self.peers.iter().find(|peer| peer.heard.elapsed() > patience)
        {
            let (message, help) = match process {
                None => (
                    format!("`{name}` did not answer within {patience:?}"),
                    format!(
                        "start it with `hermis node --name {name}`; `hermis status` shows who is there"
                    ),
                ),
                Some(_) => (
                    format!("`{name}` has been silent for {patience:?}"),
                    "it has stopped or lost its connection; over a slow link, raise `--patience`"
                        .into(),
                ),
            };
            self.fail(&station.broker.blame(self.explain(station, Error::new(message, help))));
        }
        for index in 0..self.peers.len() {
            let is_unheard = self.is_caller && self.peers[index].process.is_none();
            self.send(station, index, if is_unheard { Kind::Call } else { Kind::Beat }, &[]);
        }
    }
}

/// One process's part in a conversation. It is its own peer 0. Dropping it tells the others.
pub struct Session {
    station: Arc<Station>,
    id: u128,
    lanes: [Receiver<Letter>; 2],
}

impl Session {
    fn new(station: &Arc<Station>, id: u128, peers: &[String], is_caller: bool) -> Self {
        let [(main, first), (side, second)] = [(); 2].map(|()| crossbeam_channel::unbounded());
        let mut state = State {
            id,
            is_caller,
            connections: station.broker.connections(),
            peers: Vec::new(),
            places: HashMap::new(),
            lanes: [main, side],
            is_over: false,
        };
        for name in peers {
            state.meet(station, name);
        }
        lock(&station.sessions).entry(id).or_insert(state).watch(station);
        Self { station: station.clone(), id, lanes: [first, second] }
    }

    fn with<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        action(
            lock(&self.station.sessions)
                .get_mut(&self.id)
                .expect("it is there until it is dropped"),
        )
    }

    /// Adds a peer that has been called to the same session, and gives its number.
    pub fn meet(&self, name: &str) -> usize {
        self.with(|state| state.meet(&self.station, name))
    }

    /// A peer's name.
    pub fn name(&self, peer: usize) -> String {
        let other =
            peer.checked_sub(1).map(|index| self.with(|state| state.peers[index].name.clone()));
        other.unwrap_or_else(|| self.station.broker.name.to_string())
    }

    /// Sends a message, and does not wait.
    pub fn send(&self, peer: usize, lane: Lane, message: Vec<u8>) {
        let room = self.station.broker.client.max_payload().saturating_sub(frame::OVERHEAD).max(1);
        self.with(|state| {
            let Some(index) = peer.checked_sub(1) else {
                return drop(state.lanes[lane as usize].send(Ok((0, message))));
            };
            let (pieces, last) = message.split_at(message.len().saturating_sub(1) / room * room);
            pieces
                .chunks(room)
                .for_each(|piece| state.send(&self.station, index, Kind::Piece, piece));
            state.send(&self.station, index, [Kind::Main, Kind::Side][lane as usize], last);
        });
    }

    /// The next message in a lane and its peer, if one comes within a time.
    ///
    /// # Errors
    ///
    /// Once in each lane, if a peer has left or is lost, or a message is.
    pub fn receive(&self, lane: Lane, wait: Duration) -> Result<Option<(usize, Vec<u8>)>, Error> {
        let lane = &self.lanes[lane as usize];
        if wait.is_zero() { lane.try_recv().ok() } else { lane.recv_timeout(wait).ok() }.transpose()
    }

    /// Ends the wait in both lanes with an error, unless they have one.
    pub fn fail(&self, error: &Error) {
        self.with(|state| state.fail(error));
    }

    /// Tells peer 1 why this process is about to leave.
    pub fn complain(&self, Error { message, help, .. }: &Error) {
        let words = format!("{}\n{help}", message.replace('\n', " "));
        self.with(|state| state.send(&self.station, 0, Kind::Bye, words.as_bytes()));
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let Some(mut state) = lock(&self.station.sessions).remove(&self.id) else { return };
        (0..state.peers.len()).for_each(|index| state.send(&self.station, index, Kind::Bye, &[]));
        // The process may be about to end.
        let (done, flushed) = crossbeam_channel::bounded(0);
        let _ = self.station.outgoing.send(Outgoing::Flush(done));
        let _ = flushed.recv_timeout(Duration::from_secs(1));
    }
}
