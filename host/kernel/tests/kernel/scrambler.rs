//! A model whose every action depends on everything that it has seen, so that any wrong order
//! changes the results.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use hermis_kernel::{Cause, Context, Duration, Instant, Message, Reading, Readings};

use crate::network::{BATCHED, Network};

/// An entity is a random word. These low bits of it say how many further hops of messages it may
/// cause.
const HOPS_MASK: u64 = 7;

pub(crate) struct Arrival {
    pub(crate) time: u64,
    pub(crate) port: u32,
    pub(crate) peer: u32,
    pub(crate) word: u64,
}

/// The payload of a message, with its sender.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SentWord {
    pub(crate) sender: u32,
    word: u64,
}

impl SentWord {
    pub(crate) fn of(message: &Message) -> Self {
        Self { sender: message.sender.0, word: word(message) }
    }
}

pub(crate) enum Action {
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
    fault_one_in: Option<u64>,
    pub(crate) may_roll_back: bool,
    /// Every word that the model has received, even if a rollback later undid that.
    pub(crate) ever_received: Arc<Mutex<Vec<SentWord>>>,
}

impl Scrambler {
    pub(crate) fn new(network: &Network, id: u32, peers: Vec<u32>) -> Self {
        let state = network.seed ^ u64::from(id);
        let timers = BTreeSet::from([Instant::new(state % 3, 0)]);
        let may_roll_back =
            network.speculations.get(id as usize).is_none_or(|allows| allows.rollback);
        let fault_one_in = network.fault_one_in;
        let ever_received = Arc::default();
        Self { state, timers, peers, fault_one_in, may_roll_back, ever_received }
    }

    /// Mixes a word into the state, and returns the new state.
    fn mix(&mut self, word: u64) -> u64 {
        self.state = fastrand::Rng::with_seed(self.state ^ word).u64(..);
        self.state
    }

    fn draw_below(&mut self, bound: u64) -> u64 {
        self.mix(1) % bound
    }

    fn send(&mut self, hops_left: u64, actions: &mut Vec<Action>) {
        let port = self.draw_below(self.peers.len() as u64) as u32;
        let peers = u64::from(self.peers[port as usize]);
        if peers > 0 {
            let peer = self.draw_below(peers) as u32;
            let delay = self.draw_below(6).saturating_sub(3);
            actions.push(Action::Send {
                port,
                peer,
                delay,
                word: self.state & !HOPS_MASK | hops_left,
            });
        }
    }

    pub(crate) fn next(&self) -> Instant {
        self.timers.first().copied().unwrap_or(Instant::NEVER)
    }

    pub(crate) fn run(&mut self, at: Instant, inbox: &[Arrival]) -> Vec<Action> {
        let mut actions = Vec::new();
        self.mix(at.time() << 32 | u64::from(at.step()));
        for &Arrival { time, port, peer, word } in inbox {
            self.mix(word ^ time << 16 ^ u64::from(port << 8 | peer));
            for _ in 0..self.draw_below(3).min(word & HOPS_MASK) {
                self.send((word & HOPS_MASK) - 1, &mut actions);
            }
        }
        if self.timers.remove(&at) {
            let later = Instant::new(at.time() + 1 + self.draw_below(4), 0);
            let review = Instant::new(at.time(), 1 << 24);
            let mut pick = || if at < review && self.draw_below(4) == 0 { review } else { later };
            let timer = pick();
            let poll = pick();
            self.timers.insert(timer);
            match self.draw_below(6) {
                0 | 1 => self.send(4, &mut actions),
                2 => actions.push(Action::Poll(poll)),
                3 => actions.push(Action::Observe(self.value())),
                _ => {}
            }
        }
        if self.fault_one_in.is_some_and(|one_in| self.draw_below(one_in) == 0) {
            actions.push(Action::Fail);
        }
        actions
    }

    pub(crate) fn value(&self) -> f64 {
        (self.state >> 11) as f64
    }
}

pub(crate) fn word(message: &Message) -> u64 {
    u64::from_le_bytes(message.payload[..].try_into().unwrap())
}

impl Scrambler {
    pub(crate) fn receive_and_run<'a>(
        &mut self,
        at: Instant,
        messages: impl Iterator<Item = &'a Message> + Clone,
    ) -> Vec<Action> {
        let arrival = |message: &Message| Arrival {
            time: message.arrival.time(),
            port: message.port,
            peer: message.peer,
            word: word(message),
        };
        self.ever_received.lock().unwrap().extend(messages.clone().map(SentWord::of));
        self.run(at, &Vec::from_iter(messages.map(arrival)))
    }

    /// Runs as a federate that is not in a pool.
    pub(crate) fn advance(
        &mut self,
        context: &mut Context,
        mut inbox: &[Message],
    ) -> Result<Instant, Cause> {
        loop {
            for action in self.receive_and_run(context.now(), std::mem::take(&mut inbox).iter()) {
                match action {
                    Action::Send { port, peer, delay, word } => {
                        context.send(port, peer, 0, Duration(delay), &word.to_le_bytes())?;
                    }
                    Action::Poll(at) => drop(context.poll(BATCHED, at)?),
                    Action::Observe(value) => context.observe(0, "", value)?,
                    Action::Fail => return Err(Cause::Failed("by chance".into())),
                }
            }
            // A federate may return early, and this one does so depending on its horizon.
            if self.next() >= context.horizon() || context.horizon().time().is_multiple_of(7) {
                return Ok(self.next());
            }
            context.enter(self.next())?;
        }
    }

    pub(crate) fn readings(&self) -> Readings {
        vec![Reading { name: "state".into(), measure: 0, value: self.value() }].into()
    }
}
