//! A model whose every act depends on all that it has seen, so that no wrong order can hide.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use hermis_kernel::{Cause, Context, Duration, Federate, Instant, Message, Reading};

use crate::network::{BATCHED, Network};

/// An entity is a random word whose low bits count the hops that it may still cause.
const FUEL: u64 = 7;

pub(crate) struct Arrival {
    pub(crate) time: u64,
    pub(crate) port: u32,
    pub(crate) peer: u32,
    pub(crate) word: u64,
}

pub(crate) enum Act {
    Send { port: u32, peer: u32, delay: u64, word: u64 },
    Poll(Instant),
    Observe(f64),
    Fail,
}

#[derive(Clone)]
pub(crate) struct Scrambler {
    pub(crate) state: u64,
    timers: BTreeSet<Instant>,
    peers: Vec<u32>,
    fault_rarity: Option<u64>,
    may_roll_back: bool,
    /// Every sender and word that it has been given, whatever was undone later.
    pub(crate) overheard: Arc<Mutex<Vec<(u32, u64)>>>,
}

impl Scrambler {
    pub(crate) fn new(network: &Network, id: u32, peers: Vec<u32>) -> Self {
        let state = network.seed ^ u64::from(id);
        let timers = BTreeSet::from([Instant::new(state % 3, 0)]);
        let may_roll_back = network.conducts.get(id as usize).is_none_or(|c| c.rollback);
        let (fault_rarity, overheard) = (network.fault_rarity, Arc::default());
        Self { state, timers, peers, fault_rarity, may_roll_back, overheard }
    }

    /// Mixes a word into the state, and draws from it.
    fn stir(&mut self, word: u64) -> u64 {
        self.state = fastrand::Rng::with_seed(self.state ^ word).u64(..);
        self.state
    }

    fn below(&mut self, bound: u64) -> u64 {
        self.stir(1) % bound
    }

    fn send(&mut self, fuel: u64, acts: &mut Vec<Act>) {
        let port = self.below(self.peers.len() as u64) as u32;
        let peers = u64::from(self.peers[port as usize]);
        if peers > 0 {
            let (peer, delay) = (self.below(peers) as u32, self.below(6).saturating_sub(3));
            acts.push(Act::Send { port, peer, delay, word: self.state & !FUEL | fuel });
        }
    }

    pub(crate) fn next(&self) -> Instant {
        self.timers.first().copied().unwrap_or(Instant::NEVER)
    }

    pub(crate) fn run(&mut self, at: Instant, inbox: &[Arrival]) -> Vec<Act> {
        let mut acts = Vec::new();
        self.stir(at.time() << 32 | u64::from(at.step()));
        for &Arrival { time, port, peer, word } in inbox {
            self.stir(word ^ time << 16 ^ u64::from(port << 8 | peer));
            for _ in 0..self.below(3).min(word & FUEL) {
                self.send((word & FUEL) - 1, &mut acts);
            }
        }
        if self.timers.remove(&at) {
            let later = Instant::new(at.time() + 1 + self.below(4), 0);
            let review = Instant::new(at.time(), 1 << 24);
            let mut pick = || if at < review && self.below(4) == 0 { review } else { later };
            let (timer, poll) = (pick(), pick());
            self.timers.insert(timer);
            match self.below(6) {
                0 | 1 => self.send(4, &mut acts),
                2 => acts.push(Act::Poll(poll)),
                3 => acts.push(Act::Observe(self.value())),
                _ => {}
            }
        }
        if self.fault_rarity.is_some_and(|rarity| self.below(rarity) == 0) {
            acts.push(Act::Fail);
        }
        acts
    }

    pub(crate) fn value(&self) -> f64 {
        (self.state >> 11) as f64
    }
}

pub(crate) fn word(message: &Message) -> u64 {
    u64::from_le_bytes(message.payload[..].try_into().unwrap())
}

impl Federate for Scrambler {
    type Snapshot = Self;

    fn start(&mut self, _: &mut Context) -> Result<Instant, Cause> {
        Ok(self.next())
    }

    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        let arrival = |m: &Message| Arrival {
            time: m.arrival.time(),
            port: m.port,
            peer: m.peer,
            word: word(m),
        };
        let from_others = inbox.iter().filter(|m| m.sender != m.receiver);
        self.overheard.lock().unwrap().extend(from_others.map(|m| (m.sender.0, word(m))));
        let mut inbox: Vec<_> = inbox.iter().map(arrival).collect();
        loop {
            for act in self.run(context.now(), &std::mem::take(&mut inbox)) {
                match act {
                    Act::Send { port, peer, delay, word } => {
                        context.send(port, peer, 0, Duration(delay), &word.to_le_bytes())?;
                    }
                    Act::Poll(at) => drop(context.poll(BATCHED, at)?),
                    Act::Observe(value) => context.observe(0, "", value)?,
                    Act::Fail => return Err(Cause::Failed("by chance".into())),
                }
            }
            // A federate may return early, and this one does so depending on its horizon.
            if self.next() >= context.horizon() || context.horizon().time().is_multiple_of(7) {
                return Ok(self.next());
            }
            context.enter(self.next())?;
        }
    }

    fn measures(&mut self, _: Duration) -> Result<Vec<Reading>, Cause> {
        Ok(vec![Reading { name: "state".into(), measure: 0, value: self.value() }])
    }

    fn save(&mut self, _: Option<&Self>) -> (Self, usize) {
        assert!(self.may_roll_back, "it has opted out of rollback");
        (self.clone(), 1 << 10)
    }

    fn restore(&mut self, snapshot: &Self) -> Result<(), Cause> {
        self.clone_from(snapshot);
        Ok(())
    }
}
