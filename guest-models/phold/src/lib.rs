//! The model `std:phold`, which is a benchmark for parallel simulators.

use hermis_sdk::prelude::*;

/// An event that moves to another federate.
#[entity]
struct Token {}

/// PHOLD, the usual benchmark of parallel simulators (Fujimoto 1990).
///
/// Each federate starts with one event. Each event schedules one more, on a random peer or on the
/// same federate. The new event comes after the lookahead plus an exponential time. For an event
/// on a peer, the link's delay is the lookahead.
#[model(pool)]
struct Phold {
    /// Events go out to other federates.
    #[port(peers = 0.., partner = "phold")]
    out: Port<(), Token>,
    /// Events come in from other federates.
    #[port(peers = 0.., partner = "phold")]
    r#in: Port<Token, ()>,
    /// The probability that the next event goes to a peer of the port `out`. All peers are equally
    /// likely.
    #[param(default = 0.25, min = 0, max = 1)]
    remote: f64,
    /// The mean of the exponential part of the time to the next event.
    #[param(default = "0.9s", above = 0)]
    mean: Duration,
    /// The fixed part of the time to the next event, if that event is on the same federate.
    #[param(default = "0.1s")]
    lookahead: Duration,
    #[stream]
    draws: Stream,
    #[timer]
    local: Timer,
    /// The number of events that the federate has processed.
    #[measure]
    events: Total,
}

impl Phold {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        if self.remote > 0.0 && self.out.peer_count() == 0 {
            return Err(Refusal::new("remote", "it must be 0 while the port `out` has no link"));
        }
        let delay = self.draws.exponential(self.mean);
        self.local.set(cx, self.lookahead + delay, ());
        Ok(())
    }

    fn on_in(&mut self, cx: &mut Context, _: Token, _: Peer) {
        self.on_local(cx);
    }

    fn on_local(&mut self, cx: &mut Context) {
        self.events.add(cx, 1.0);
        let delay = self.draws.exponential(self.mean);
        if self.draws.chance(self.remote) {
            let peer = self.out.peer(self.draws.below(self.out.peer_count()));
            self.out.send_after(cx, peer, delay, Token {});
        } else {
            self.local.set(cx, self.lookahead + delay, ());
        }
    }
}
