//! A station's servers: which are free, when they fail, and how long their work takes.

use super::Station;
use super::calendar::{Micros, NEVER};
use super::ledger::{Ledger, Span, Window};
use super::sorted::Sorted;
use hermis_sdk::{Distribution, Duration, Stream};

/// Service times are drawn so many at a time, which keeps the generator in registers.
const BATCH: usize = 64;

/// A distribution with a stream of its own.
#[derive(Clone)]
pub(crate) struct Draws(pub(crate) Distribution<Duration>, pub(crate) Stream);

impl Draws {
    fn next(&mut self) -> Micros {
        self.0.sample(&mut self.1).as_micros()
    }
}

/// The working times of a station's parts, in the order of their starts.
#[derive(Clone)]
pub(crate) struct Work {
    used: usize,
    drawn: [Duration; BATCH],
    draws: Draws,
}

impl Work {
    /// The next few: as many as are `wanted`, unless that is more than half a batch.
    #[inline(always)]
    pub(crate) fn peek(&mut self, wanted: usize) -> &[Duration] {
        if self.used + wanted.min(BATCH / 2) > BATCH {
            self.draw();
        }
        &self.drawn[self.used..]
    }

    #[inline(never)]
    fn draw(&mut self) {
        let spent = self.used / 4 * 4;
        self.drawn.copy_within(spent.., 0);
        self.draws.0.__fill(&mut self.draws.1, self.drawn[BATCH - spent..].as_chunks_mut().0);
        self.used -= spent;
    }

    #[inline(always)]
    pub(crate) fn consume(&mut self, count: usize) {
        self.used += count;
    }
}

/// One server's failures. They go by the calendar, so they can be drawn whenever they are needed.
#[derive(Clone)]
struct Reliability {
    /// The end of the last repair that has been drawn, and the next failure.
    repaired: Micros,
    fails: Micros,
    /// The end of the run. A part may start or finish a century later, and to draw all the failures
    /// up to then would change nothing that can be seen.
    end: Micros,
    failures: Draws,
    repairs: Draws,
}

impl Reliability {
    /// Draws the next repair, and gives its start and its end.
    fn pass(&mut self) -> (Micros, Micros) {
        let failed = self.fails;
        self.repaired = failed.saturating_add(self.repairs.next());
        self.fails = self.repaired.saturating_add(self.failures.next());
        if self.fails > self.end {
            self.fails = NEVER;
        }
        (failed, self.repaired)
    }

    /// The first time, from one on, at which it is not under repair.
    fn up_from(&mut self, time: Micros) -> Micros {
        while time > self.fails && time != NEVER {
            self.pass();
        }
        time.max(self.repaired)
    }

    /// Puts a finish off by the repairs before it.
    #[inline(never)]
    fn delay(&mut self, mut finish: Micros, ledger: &mut Ledger, past: Window) -> Micros {
        while finish > self.fails && finish != NEVER {
            let (from, until) = self.pass();
            ledger.note(past, Span::Interruption, from, until);
            finish = finish.saturating_add(until - from);
        }
        finish
    }
}

/// A server that can start a part.
#[derive(Clone, Copy)]
pub(crate) struct Choice {
    pub(crate) start: Micros,
    /// When it became free.
    pub(crate) free: Micros,
    server: u32,
}

#[derive(Clone)]
pub(crate) struct Servers {
    /// Each whose last part's departure is known, after that time. They are in order.
    pub(crate) free: Sorted<(Micros, u32)>,
    pub(crate) count: u32,
    /// By server, if they can fail.
    reliability: Vec<Reliability>,
    /// The same failures, drawn again behind the federate's time. A part may lie any number of
    /// repairs ahead, and those then need not be kept.
    audits: Vec<Reliability>,
    pub(crate) work: Work,
}

impl Servers {
    pub(crate) fn new(station: &Station, stream: &Stream, end: Micros) -> Self {
        let draws = |times: &Distribution<_>, name: &str| Draws(times.clone(), stream.named(name));
        let reliability = (0..station.servers).map_while(|server| {
            let mut failures = draws(station.failure.as_ref()?, &format!("failure {server}"));
            let repairs = draws(station.repair.as_ref()?, &format!("repair {server}"));
            Some(Reliability { repaired: 0, fails: failures.next(), end, failures, repairs })
        });
        let reliability = Vec::from_iter(reliability);
        let (drawn, service) = ([Duration::ZERO; BATCH], draws(&station.service, "service"));
        Self {
            free: (0..station.servers).map(|server| (0, server)).collect(),
            count: station.servers,
            audits: reliability.clone(),
            reliability,
            work: Work { used: BATCH, drawn, draws: service },
        }
    }

    pub(crate) fn can_fail(&self) -> bool {
        !self.reliability.is_empty()
    }

    /// Whether it matters which server takes a part.
    #[inline]
    pub(crate) fn differ(&self) -> bool {
        self.reliability.len() > 1
    }

    /// For a lone server, a span in which it does not fail.
    #[inline]
    pub(crate) fn uptime(&self) -> (Micros, Micros) {
        self.reliability.first().map_or((0, NEVER), |server| (server.repaired, server.fails))
    }

    /// The free server that can first start a part that is `ready`. In a tie, it is the one that
    /// has been free for longest. No call may be for an earlier time than one before it.
    #[inline(always)]
    pub(crate) fn choose(
        &mut self,
        ready: Micros,
        ledger: &mut Ledger,
        past: Window,
    ) -> Option<Choice> {
        let (free, server) = *self.free.first()?;
        match self.reliability.is_empty() {
            true => Some(Choice { start: free.max(ready), free, server }),
            false => self.choose_unreliable(ready, ledger, past),
        }
    }

    #[inline(never)]
    fn choose_unreliable(
        &mut self,
        ready: Micros,
        ledger: &mut Ledger,
        past: Window,
    ) -> Option<Choice> {
        let mut best = None::<Choice>;
        for &(free, server) in self.free.iter() {
            if best.is_some_and(|best| best.start <= free.max(ready)) {
                break;
            }
            let start = self.reliability[server as usize].up_from(free.max(ready));
            let audit = &mut self.audits[server as usize];
            while audit.fails < past.until {
                let (from, until) = audit.pass();
                ledger.note(past, Span::Repair, from, until);
            }
            if best.is_none_or(|best| start < best.start) {
                best = Some(Choice { start, free, server });
            }
        }
        best
    }

    /// Sets a server to work. It gives the server, and when that finishes.
    #[inline(always)]
    pub(crate) fn engage(
        &mut self,
        choice: Choice,
        ledger: &mut Ledger,
        past: Window,
    ) -> (u32, Micros) {
        let server = choice.server;
        if self.free.first().is_some_and(|first| first.1 != server) {
            self.pick(server);
        }
        self.free.pop();
        let finish = choice.start.saturating_add(self.work.peek(1)[0].as_micros());
        self.work.consume(1);
        match self.reliability.get_mut(server as usize) {
            Some(own) if finish > own.fails => (server, own.delay(finish, ledger, past)),
            _ => (server, finish),
        }
    }

    /// When a lone server starts a part that is `ready`, and when it finishes.
    pub(crate) fn serve_alone(
        &mut self,
        ready: Micros,
        ledger: &mut Ledger,
        past: Window,
    ) -> (Micros, Micros) {
        let choice = self.choose(ready, ledger, past).expect("it is never taken from the list");
        let (server, finish) = self.engage(choice, ledger, past);
        self.vacate(server, 0);
        (choice.start, finish)
    }

    #[inline(never)]
    fn pick(&mut self, server: u32) {
        let place = self.free.iter().take_while(|other| other.1 != server).count();
        self.free.promote(place);
    }

    #[inline(always)]
    pub(crate) fn vacate(&mut self, server: u32, time: Micros) {
        self.free.insert((time, server), |entry| *entry);
    }

    /// The repairs that begin before a time and are not in the ledger.
    pub(crate) fn repairs_before(&self, time: Micros) -> impl Iterator<Item = (Micros, Micros)> {
        self.audits.iter().cloned().flat_map(move |mut server| {
            std::iter::from_fn(move || (server.fails < time).then(|| server.pass()))
        })
    }
}
