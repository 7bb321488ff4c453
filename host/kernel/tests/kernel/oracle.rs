//! The rules of time, carried out in the plainest way, with none of the kernel's code.

use hermis_kernel::Instant;

use crate::network::{BATCHED, Network, PORTS};
use crate::scrambler::{Act, Arrival, Scrambler};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Entry {
    Sent { to: u32, port: u32, peer: u32, arrival: Instant, word: u64 },
    Observed(f64),
}

/// All that a run commits.
#[derive(Debug, PartialEq)]
pub(crate) struct Story {
    pub(crate) entries: Vec<(Instant, u32, Entry)>,
    /// The federates' last states, or the fault.
    pub(crate) end: Result<Vec<f64>, (Instant, u32)>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Peer {
    /// The first of its group and its port come before its own id in the order of peers.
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
            let (near, far) = (&link.ends[side], &link.ends[1 - side]);
            if near.port == port && near.federates.contains(&id) {
                let (group, delay, priority) =
                    (far.federates.start, link.delays[side], link.priority);
                let peer = |id| Peer { group, port: far.port, id, delay, priority };
                peers.extend(far.federates.clone().map(peer));
            }
        }
    }
    peers.sort();
    peers
}

pub(crate) fn story(network: &Network, until: u64) -> Story {
    let counts = |id| (0..PORTS).map(|port| peers(network, id, port).len() as u32).collect();
    let ids = || 0..network.federates;
    let mut models: Vec<_> = ids().map(|id| Scrambler::new(network, id, counts(id))).collect();
    // Each is (arrival, -priority, sender), the receiver and the entity, in the order of sending.
    let mut flying: Vec<((Instant, i32, u32), u32, Arrival)> = Vec::new();
    let mut polls: Vec<(Instant, u32)> = Vec::new();
    let mut entries = Vec::new();
    loop {
        let pushed = flying.iter().filter(|m| m.2.port != BATCHED).map(|m| m.0.0);
        let timers = models.iter().map(Scrambler::next);
        let at = pushed.chain(timers).chain(polls.iter().map(|poll| poll.0)).min().unwrap();
        if at.time() >= until {
            return Story { entries, end: Ok(models.iter().map(Scrambler::value).collect()) };
        }
        for (id, model) in ids().zip(&mut models) {
            let polled = polls.extract_if(.., |poll| *poll == (at, id)).count() > 0;
            let due = |m: &mut ((Instant, _, _), _, Arrival)| {
                m.1 == id && m.0.0 <= at && (polled || m.2.port != BATCHED)
            };
            let mut inbox: Vec<_> = flying.extract_if(.., due).collect();
            inbox.sort_by_key(|m| m.0);
            if inbox.is_empty() && !polled && model.next() != at {
                continue;
            }
            for act in model.run(at, &inbox.into_iter().map(|m| m.2).collect::<Vec<_>>()) {
                match act {
                    Act::Send { port: from, peer, delay, word } => {
                        let far = &peers(network, id, from)[peer as usize];
                        let (to, port) = (far.id, far.port);
                        let arrival = match delay + far.delay {
                            0 => Instant::new(at.time(), at.step() + 1),
                            delay => Instant::new(at.time() + delay, 0),
                        };
                        let back = peers(network, to, port);
                        let peer = back.iter().position(|p| (p.id, p.port) == (id, from));
                        let peer = peer.unwrap() as u32;
                        let entity = Arrival { time: arrival.time(), port, peer, word };
                        flying.push(((arrival, -far.priority, id), to, entity));
                        entries.push((at, id, Entry::Sent { to, port, peer, arrival, word }));
                    }
                    Act::Poll(when) => polls.push((when, id)),
                    Act::Observe(value) => entries.push((at, id, Entry::Observed(value))),
                    Act::Fail => return Story { entries, end: Err((at, id)) },
                }
            }
        }
    }
}
