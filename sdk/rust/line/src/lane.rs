//! The way from one station, or from outside, to one buffer or to the end of the line.

use std::collections::VecDeque;

use super::calendar::{Micros, Moment, NEVER};
use super::ledger::Visit;
use super::servers::Draws;
use super::sorted::Sorted;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Part {
    pub(crate) entered: Micros,
    /// The station where it entered, and how many did so before it in the same way.
    pub(crate) origin: u32,
    pub(crate) number: u32,
}

/// A part that has been started, or has come from outside, and has not yet got to the next buffer.
#[derive(Clone, Copy)]
pub(crate) struct Job {
    pub(crate) joined: Micros,
    pub(crate) start: Micros,
    pub(crate) finish: Micros,
    pub(crate) round: u32,
    /// The server that it stays on until then, or [`Self::LOOSE`].
    pub(crate) server: u32,
    pub(crate) part: Part,
}

impl Job {
    pub(crate) const LOOSE: u32 = u32::MAX;

    /// When it can go on.
    #[inline(always)]
    pub(crate) fn ready(&self) -> Moment {
        Moment { time: self.finish, round: self.round }
    }

    #[inline(always)]
    pub(crate) fn visit(&self, left: Micros) -> Visit {
        Visit { joined: self.joined, start: self.start, finish: self.finish, left }
    }
}

/// Parts that the model has put in at one moment.
#[derive(Clone)]
pub(crate) struct Lot {
    pub(crate) at: Moment,
    pub(crate) entered: Micros,
    pub(crate) count: u64,
}

#[derive(Clone)]
pub(crate) enum Supply {
    Times(std::vec::IntoIter<hermis_sdk::Time>),
    /// With the time of the last arrival.
    Gaps(Draws, Micros),
    Lots(VecDeque<Lot>),
}

/// Parts from outside. They are made one at a time, so those that wait there take no memory.
#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) supply: Supply,
    /// The origin and number of the next.
    pub(crate) next: Part,
}

impl Source {
    pub(crate) fn take(&mut self) -> Option<Job> {
        let timed = |time| (Moment { time, round: 0 }, time);
        let (at, entered) = match &mut self.supply {
            Supply::Times(times) => timed(times.next()?.elapsed().as_micros()),
            Supply::Gaps(Draws(gaps, stream), last) => {
                *last = last.saturating_add(gaps.sample_once(stream)?.as_micros());
                timed(*last)
            }
            Supply::Lots(lots) => {
                let lot = lots.front_mut()?;
                let first = (lot.at, lot.entered);
                lot.count -= 1;
                lots.pop_front_if(|lot| lot.count == 0);
                first
            }
        };
        let (Moment { time, round }, part) = (at, self.next.issue(entered));
        let server = Job::LOOSE;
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
    /// Gives a part of this origin and number, and counts on.
    #[inline]
    pub(crate) fn issue(&mut self, entered: Micros) -> Self {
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

#[derive(Clone)]
pub(crate) struct Lane {
    /// In the order of their being ready, and then of their starts.
    pub(crate) jobs: Sorted<Job>,
    /// How many of them are on servers.
    pub(crate) held: u32,
    /// Whether a part is sure to leave its server as it finishes, and the sender is told so at
    /// once.
    pub(crate) never_blocks: bool,
    pub(crate) from: Sender,
    pub(crate) to: Receiver,
}

impl Lane {
    /// The jobs that are on servers.
    pub(crate) fn holding(&self) -> impl Iterator<Item = &Job> {
        self.jobs.iter().filter(|job| job.server != Job::LOOSE).take(self.held as usize)
    }
}

/// The lane whose first job is the first to be ready. In a tie, it is the first such lane.
#[inline(always)]
pub(crate) fn first_ready(lanes: &[Lane]) -> Option<(usize, Moment)> {
    #[inline(never)]
    fn among(lanes: &[Lane]) -> Option<(usize, Moment)> {
        let heads =
            lanes.iter().enumerate().filter_map(|(n, l)| Some((n, l.jobs.first()?.ready())));
        heads.min_by_key(|(_, ready)| *ready)
    }

    if let [only] = lanes { Some((0, only.jobs.first()?.ready())) } else { among(lanes) }
}
