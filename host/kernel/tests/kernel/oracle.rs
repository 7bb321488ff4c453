//! The plainest possible implementation of the rules of time, which uses none of the kernel's code.

use hermis_kernel::Instant;

use crate::network::{BATCHED, Network, PORTS};
use crate::scrambler::{Action, Arrival, Scrambler};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Entry {
    Sent { to: u32, port: u32, peer: u32, arrival: Instant, word: u64 },
    Observed(f64),
}

#[derive(Debug, PartialEq)]
pub(crate) struct HistoryEntry {
    pub(crate) at: Instant,
    pub(crate) federate: u32,
    pub(crate) entry: Entry,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Failure {
    pub(crate) at: Instant,
    pub(crate) federate: u32,
}

/// Everything that a run commits.
#[derive(Debug, PartialEq)]
pub(crate) struct History {
    pub(crate) entries: Vec<HistoryEntry>,
    /// The federates' final states, or the fault that ended the run.
    pub(crate) end: Result<Vec<f64>, Failure>,
}

/// A message that has been sent and not yet delivered.
struct InTransit {
    arrival: Instant,
    priority: i32,
    sender: u32,
    receiver: u32,
    entity: Arrival,
}

#[derive(PartialEq)]
struct Poll {
    at: Instant,
    federate: u32,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Peer {
    /// The first id of the peer's group. Peers are ordered by this, then by port, and then by their
    /// own ids.
    group: u32,
    port: u32,
    id: u32,
    delay: u64,
    priority: i32,
}

fn peers(network: &Network, id: u32, port: u32) -> Vec<Peer> {
    let mut peers = Vec::new();
    for link in &network.links {
        let sides = if link.ends[0] == link.ends[1] { 0..1 } else { 0..2 };
        for side in sides {
            let near = &link.ends[side];
            let far = &link.ends[1 - side];
            if near.port == port && near.federates.contains(&id) {
                let peer = |id| Peer {
                    group: far.federates.start,
                    port: far.port,
                    id,
                    delay: link.delays[side],
                    priority: link.priority,
                };
                peers.extend(far.federates.clone().map(peer));
            }
        }
    }
    peers.sort();
    peers
}

pub(crate) fn history(network: &Network, until: u64) -> History {
    let counts = |id| (0..PORTS).map(|port| peers(network, id, port).len() as u32).collect();
    let ids = || 0..network.federates;
    let mut models: Vec<_> = ids().map(|id| Scrambler::new(network, id, counts(id))).collect();
    // The messages are kept in the order of sending.
    let mut in_transit: Vec<InTransit> = Vec::new();
    let mut polls: Vec<Poll> = Vec::new();
    let mut entries = Vec::new();
    loop {
        let pushed = in_transit.iter().filter(|message| message.entity.port != BATCHED);
        let pushed = pushed.map(|message| message.arrival);
        let timers = models.iter().map(Scrambler::next);
        let at = pushed.chain(timers).chain(polls.iter().map(|poll| poll.at)).min().unwrap();
        if at.time() >= until {
            return History { entries, end: Ok(models.iter().map(Scrambler::value).collect()) };
        }
        for (id, model) in ids().zip(&mut models) {
            let polled =
                polls.extract_if(.., |poll| *poll == Poll { at, federate: id }).count() > 0;
            let is_due = |message: &mut InTransit| {
                message.receiver == id
                    && message.arrival <= at
                    && (polled || message.entity.port != BATCHED)
            };
            let mut inbox: Vec<_> = in_transit.extract_if(.., is_due).collect();
            inbox.sort_by_key(|message| (message.arrival, -message.priority, message.sender));
            if inbox.is_empty() && !polled && model.next() != at {
                continue;
            }
            let inbox = Vec::from_iter(inbox.into_iter().map(|message| message.entity));
            for action in model.run(at, &inbox) {
                match action {
                    Action::Send { port: from, peer, delay, word } => {
                        let far = &peers(network, id, from)[peer as usize];
                        let to = far.id;
                        let port = far.port;
                        let arrival = match delay + far.delay {
                            0 => Instant::new(at.time(), at.step() + 1),
                            delay => Instant::new(at.time() + delay, 0),
                        };
                        let back = peers(network, to, port);
                        let peer = back.iter().position(|p| (p.id, p.port) == (id, from));
                        let peer = peer.unwrap() as u32;
                        let entity = Arrival { time: arrival.time(), port, peer, word };
                        in_transit.push(InTransit {
                            arrival,
                            priority: far.priority,
                            sender: id,
                            receiver: to,
                            entity,
                        });
                        let entry = Entry::Sent { to, port, peer, arrival, word };
                        entries.push(HistoryEntry { at, federate: id, entry });
                    }
                    Action::Poll(when) => polls.push(Poll { at: when, federate: id }),
                    Action::Observe(value) => entries.push(HistoryEntry {
                        at,
                        federate: id,
                        entry: Entry::Observed(value),
                    }),
                    Action::Fail => {
                        return History { entries, end: Err(Failure { at, federate: id }) };
                    }
                }
            }
        }
    }
}
