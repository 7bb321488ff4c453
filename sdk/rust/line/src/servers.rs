//! A station's servers: which are free, when they fail, and how long their work takes.

use super::Station;
use super::event_list::{Micros, NEVER};
use super::sorted_queue::SortedQueue;
use super::station_log::{Interval, IntervalKind, StationLog, Window};
use hermis_sdk::{Distribution, Duration, Stream};

/// Service times are drawn this many at a time, which keeps the generator in registers.
const BATCH: usize = 64;

/// A distribution with a stream of its own.
#[derive(Clone)]
pub(crate) struct Sampler {
    pub(crate) distribution: Distribution<Duration>,
    pub(crate) stream: Stream,
}

impl Sampler {
    fn next(&mut self) -> Micros {
        self.distribution.sample(&mut self.stream).as_micros()
    }
}

/// The service times of a station's parts, in the order of their starts.
#[derive(Clone)]
pub(crate) struct ServiceTimes {
    used: usize,
    drawn: [Duration; BATCH],
    sampler: Sampler,
}

impl ServiceTimes {
    /// Returns the next service times without using them up. There are at least `needed`, or half a
    /// batch if that is fewer.
    #[inline(always)]
    pub(crate) fn peek(&mut self, needed: usize) -> &[Duration] {
        if self.used + needed.min(BATCH / 2) > BATCH {
            self.draw();
        }
        &self.drawn[self.used..]
    }

    #[inline(never)]
    fn draw(&mut self) {
        let consumed = self.used / 4 * 4;
        self.drawn.copy_within(consumed.., 0);
        let Sampler { distribution, stream } = &mut self.sampler;
        distribution.__fill(stream, self.drawn[BATCH - consumed..].as_chunks_mut().0);
        self.used -= consumed;
    }

    #[inline(always)]
    pub(crate) fn consume(&mut self, count: usize) {
        self.used += count;
    }
}

/// One server's failures. They depend only on elapsed time, not on work, so they can be drawn
/// whenever they are needed.
#[derive(Clone)]
struct FailureProcess {
    /// The end of the last repair that has been drawn.
    repaired: Micros,
    /// The time of the next failure.
    next_failure: Micros,
    /// The end of the run, after which no failures are drawn. A part may start or finish a century
    /// later, and drawing all the failures up to then would change no result.
    end: Micros,
    failures: Sampler,
    repairs: Sampler,
}

impl FailureProcess {
    /// Moves past the next failure, and returns its repair.
    fn next_repair(&mut self) -> Interval {
        let failed = self.next_failure;
        self.repaired = failed.saturating_add(self.repairs.next());
        self.next_failure = self.repaired.saturating_add(self.failures.next());
        if self.next_failure > self.end {
            self.next_failure = NEVER;
        }
        Interval { from: failed, until: self.repaired }
    }

    /// Returns the first time from `time` onwards at which the server is not under repair.
    fn up_from(&mut self, time: Micros) -> Micros {
        while time > self.next_failure && time != NEVER {
            self.next_repair();
        }
        time.max(self.repaired)
    }

    /// Delays a finish time by the repairs that interrupt the service, and logs them.
    #[inline(never)]
    fn delay(&mut self, mut finish: Micros, log: &mut StationLog, past: Window) -> Micros {
        while finish > self.next_failure && finish != NEVER {
            let Interval { from, until } = self.next_repair();
            log.add_interval(past, IntervalKind::Interruption, from, until);
            finish = finish.saturating_add(until - from);
        }
        finish
    }
}

/// A server that can start a part, and the time at which it can.
#[derive(Clone, Copy)]
pub(crate) struct Assignment {
    pub(crate) start: Micros,
    /// When the server became free.
    pub(crate) free_since: Micros,
    server: u32,
}

/// A server whose last part has a known departure time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FreeServer {
    /// The departure time, from which the server is free.
    pub(crate) since: Micros,
    server: u32,
}

/// A service that has been started.
pub(crate) struct Service {
    pub(crate) server: u32,
    pub(crate) finish: Micros,
}

#[derive(Clone)]
pub(crate) struct Servers {
    /// The free servers, ordered by when they became free and then by number.
    pub(crate) free: SortedQueue<FreeServer>,
    pub(crate) count: u32,
    /// Each server's failures. This is empty if the servers cannot fail.
    failure_processes: Vec<FailureProcess>,
    /// The same failures, drawn a second time up to the federate's time in order to log them. A
    /// part may be any number of repairs ahead of the federate, and this way those repairs need not
    /// be stored.
    logged_failures: Vec<FailureProcess>,
    pub(crate) service_times: ServiceTimes,
}

impl Servers {
    pub(crate) fn new(station: &Station, stream: &Stream, end: Micros) -> Self {
        let sampler = |times: &Distribution<_>, name: &str| Sampler {
            distribution: times.clone(),
            stream: stream.named(name),
        };
        let failure_processes = (0..station.servers).map_while(|server| {
            let mut failures = sampler(station.failure.as_ref()?, &format!("failure {server}"));
            let repairs = sampler(station.repair.as_ref()?, &format!("repair {server}"));
            Some(FailureProcess {
                repaired: 0,
                next_failure: failures.next(),
                end,
                failures,
                repairs,
            })
        });
        let failure_processes = Vec::from_iter(failure_processes);
        let drawn = [Duration::ZERO; BATCH];
        let service = sampler(&station.service, "service");
        Self {
            free: (0..station.servers).map(|server| FreeServer { since: 0, server }).collect(),
            count: station.servers,
            logged_failures: failure_processes.clone(),
            failure_processes,
            service_times: ServiceTimes { used: BATCH, drawn, sampler: service },
        }
    }

    pub(crate) fn can_fail(&self) -> bool {
        !self.failure_processes.is_empty()
    }

    /// Whether it matters which server takes a part.
    #[inline]
    pub(crate) fn fail_independently(&self) -> bool {
        self.failure_processes.len() > 1
    }

    /// For a station with one server, returns the interval from the last repair to the next
    /// failure.
    #[inline]
    pub(crate) fn uptime(&self) -> Interval {
        self.failure_processes.first().map_or(Interval { from: 0, until: NEVER }, |server| {
            Interval { from: server.repaired, until: server.next_failure }
        })
    }

    /// Chooses the free server that can first start a part that is ready at `ready`. In a tie, the
    /// server that has been free for longest wins. `ready` must never be earlier than in a previous
    /// call.
    #[inline(always)]
    pub(crate) fn choose(
        &mut self,
        ready: Micros,
        log: &mut StationLog,
        past: Window,
    ) -> Option<Assignment> {
        let FreeServer { since: free_since, server } = *self.free.first()?;
        match self.failure_processes.is_empty() {
            true => Some(Assignment { start: free_since.max(ready), free_since, server }),
            false => self.choose_unreliable(ready, log, past),
        }
    }

    #[inline(never)]
    fn choose_unreliable(
        &mut self,
        ready: Micros,
        log: &mut StationLog,
        past: Window,
    ) -> Option<Assignment> {
        let mut best = None::<Assignment>;
        for &FreeServer { since: free_since, server } in self.free.iter() {
            if best.is_some_and(|best| best.start <= free_since.max(ready)) {
                break;
            }
            let start = self.failure_processes[server as usize].up_from(free_since.max(ready));
            let logged = &mut self.logged_failures[server as usize];
            while logged.next_failure < past.until {
                let Interval { from, until } = logged.next_repair();
                log.add_interval(past, IntervalKind::Repair, from, until);
            }
            if best.is_none_or(|best| start < best.start) {
                best = Some(Assignment { start, free_since, server });
            }
        }
        best
    }

    /// Starts a service on the chosen server, and draws its finish time.
    #[inline(always)]
    pub(crate) fn start_service(
        &mut self,
        assignment: Assignment,
        log: &mut StationLog,
        past: Window,
    ) -> Service {
        let server = assignment.server;
        if self.free.first().is_some_and(|first| first.server != server) {
            self.move_to_front(server);
        }
        self.free.pop();
        let finish = assignment.start.saturating_add(self.service_times.peek(1)[0].as_micros());
        self.service_times.consume(1);
        let finish = match self.failure_processes.get_mut(server as usize) {
            Some(process) if finish > process.next_failure => process.delay(finish, log, past),
            _ => finish,
        };
        Service { server, finish }
    }

    /// For a station with one server, returns the start and finish of a part that is ready at
    /// `ready`. The server stays on the free list, because a tandem station tracks its departures
    /// itself.
    pub(crate) fn serve_single(
        &mut self,
        ready: Micros,
        log: &mut StationLog,
        past: Window,
    ) -> Interval {
        let assignment = self.choose(ready, log, past).expect("it is never taken from the list");
        let Service { server, finish } = self.start_service(assignment, log, past);
        self.release(server, 0);
        Interval { from: assignment.start, until: finish }
    }

    #[inline(never)]
    fn move_to_front(&mut self, server: u32) {
        let position = self.free.iter().take_while(|other| other.server != server).count();
        self.free.promote(position);
    }

    #[inline(always)]
    pub(crate) fn release(&mut self, server: u32, time: Micros) {
        self.free.insert(FreeServer { since: time, server }, |entry| *entry);
    }

    /// Returns the repairs that begin before `time` and are not yet in the log.
    pub(crate) fn repairs_before(&self, time: Micros) -> impl Iterator<Item = Interval> {
        self.logged_failures.iter().cloned().flat_map(move |mut server| {
            std::iter::from_fn(move || (server.next_failure < time).then(|| server.next_repair()))
        })
    }
}
