//! Routes. A route leads from one station, or from outside, to one buffer or to the end of the
//! line.

use std::collections::VecDeque;

use super::event_list::{Micros, NEVER, Timestamp};
use super::servers::Sampler;
use super::sorted_queue::SortedQueue;
use super::station_log::Visit;

/// A part that moves through the line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Part {
    /// When the part entered the line.
    pub(crate) entered: Micros,
    /// The station at which the part entered the line.
    pub(crate) origin: u32,
    /// How many parts entered from the same source before this one.
    pub(crate) number: u32,
}

/// A part that has been started, or has come from outside, and has not yet entered the next buffer.
#[derive(Clone, Copy)]
pub(crate) struct Job {
    pub(crate) joined: Micros,
    pub(crate) start: Micros,
    pub(crate) finish: Micros,
    pub(crate) round: u32,
    /// The server that holds the part until it enters that buffer, or [`Self::NO_SERVER`].
    pub(crate) server: u32,
    pub(crate) part: Part,
}

impl Job {
    pub(crate) const NO_SERVER: u32 = u32::MAX;

    /// The timestamp at which the part can move on.
    #[inline(always)]
    pub(crate) fn ready(&self) -> Timestamp {
        Timestamp { time: self.finish, round: self.round }
    }

    #[inline(always)]
    pub(crate) fn visit(&self, left: Micros) -> Visit {
        Visit { joined: self.joined, start: self.start, finish: self.finish, left }
    }
}

/// Parts that the model has put into the line at one timestamp.
#[derive(Clone)]
pub(crate) struct Lot {
    pub(crate) at: Timestamp,
    pub(crate) entered: Micros,
    pub(crate) count: u64,
}

/// The process by which parts arrive from outside.
#[derive(Clone)]
pub(crate) enum ArrivalProcess {
    /// Parts arrive at these times.
    Times(std::vec::IntoIter<hermis_sdk::Time>),
    /// Parts arrive after random gaps.
    Gaps { gaps: Sampler, last_arrival: Micros },
    /// Parts arrive when the model puts them in.
    Lots(VecDeque<Lot>),
}

/// A source of parts from outside. It makes them one at a time, so the parts that wait outside take
/// no memory.
#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) arrival_process: ArrivalProcess,
    /// The origin and number of the next part.
    pub(crate) next: Part,
}

impl Source {
    pub(crate) fn next_arrival(&mut self) -> Option<Job> {
        let timed = |time| (Timestamp { time, round: 0 }, time);
        let (at, entered) = match &mut self.arrival_process {
            ArrivalProcess::Times(times) => timed(times.next()?.elapsed().as_micros()),
            ArrivalProcess::Gaps { gaps, last_arrival } => {
                let gap = gaps.distribution.sample_once(&mut gaps.stream)?;
                *last_arrival = last_arrival.saturating_add(gap.as_micros());
                timed(*last_arrival)
            }
            ArrivalProcess::Lots(lots) => {
                let lot = lots.front_mut()?;
                let first = (lot.at, lot.entered);
                lot.count -= 1;
                lots.pop_front_if(|lot| lot.count == 0);
                first
            }
        };
        let Timestamp { time, round } = at;
        let part = self.next.next_part(entered);
        let server = Job::NO_SERVER;
        (time != NEVER).then_some(Job {
            joined: time,
            start: time,
            finish: time,
            round,
            server,
            part,
        })
    }
}

impl Part {
    /// Returns a part with this origin and number, and increments the number.
    #[inline]
    pub(crate) fn next_part(&mut self, entered: Micros) -> Self {
        let part = Self { entered, ..*self };
        self.number = self.number.wrapping_add(1);
        part
    }
}

#[derive(Clone)]
pub(crate) enum Sender {
    Station(usize),
    Outside(Box<Source>),
}

#[derive(Clone, Copy)]
pub(crate) enum Receiver {
    Fast { station: usize, buffer: usize },
    Event { station: usize, buffer: usize },
    End,
}

/// The jobs on their way from one sender to one receiver.
#[derive(Clone)]
pub(crate) struct Route {
    /// The jobs, ordered by when they are ready, and then by when they started.
    pub(crate) jobs: SortedQueue<Job>,
    /// How many of the jobs are still on servers.
    pub(crate) on_servers: u32,
    /// Whether a part is sure to leave its server as soon as it finishes. If so, the sender records
    /// the departure when the service starts.
    pub(crate) never_blocks: bool,
    pub(crate) from: Sender,
    pub(crate) to: Receiver,
}

impl Route {
    /// Creates an empty route, on which parts may be blocked.
    pub(crate) fn new(from: Sender, to: Receiver) -> Self {
        Self { jobs: SortedQueue::default(), on_servers: 0, never_blocks: false, from, to }
    }

    /// The jobs that are on servers.
    pub(crate) fn jobs_on_servers(&self) -> impl Iterator<Item = &Job> {
        self.jobs.iter().filter(|job| job.server != Job::NO_SERVER).take(self.on_servers as usize)
    }
}

/// The first job to be ready among several routes.
#[derive(Clone, Copy)]
pub(crate) struct FirstReady {
    /// The position of the job's route among those routes.
    pub(crate) offset: usize,
    pub(crate) ready: Timestamp,
}

/// Finds the route whose first job is the first to be ready. In a tie, the earlier route wins.
#[inline(always)]
pub(crate) fn first_ready(routes: &[Route]) -> Option<FirstReady> {
    #[inline(never)]
    fn among(routes: &[Route]) -> Option<FirstReady> {
        let heads = routes.iter().enumerate().filter_map(|(offset, route)| {
            Some(FirstReady { offset, ready: route.jobs.first()?.ready() })
        });
        heads.min_by_key(|head| head.ready)
    }

    if let [only] = routes {
        Some(FirstReady { offset: 0, ready: only.jobs.first()?.ready() })
    } else {
        among(routes)
    }
}
