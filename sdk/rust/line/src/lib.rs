//! Production lines, simulated by recursion where that is exact, and by events elsewhere.
//!
//! Models reach this crate as `hermis_sdk::line`, and `docs/lines.md` gives the rules.
//! The recursion is that of M. N. Duse's thesis on fast and hybrid simulation of manufacturing (1994).

// The SDK's macros call it by this name.
extern crate hermis_sdk_core as hermis_sdk;

mod calendar;
mod cuts;
mod deadlock;
mod engine;
mod event;
mod fast;
mod graph;
mod lane;
mod layout;
mod ledger;
mod measures;
mod moments;
mod places;
mod plan;
mod run;
mod servers;
mod sorted;
mod tandem;
#[cfg(test)]
mod tests;
mod wiring;

use std::fmt::Display;

use engine::Report;
pub use layout::{Arrivals, Input, Layout, Method, Routing, Station};
use plan::Plan;
use run::Run;

use hermis_sdk::{Context, Duration, Refusal, Stream, Time, Timer, TimerId};

/// What becomes of the parts that are done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exit {
    /// They count in the measures, and the model does not hear of them. This is the fastest.
    Counted,
    /// Each is [`News::Done`].
    Reported,
    /// Each blocks its server until [`Line::let_out`], and is then [`News::Done`].
    Held,
}

/// What a line tells its model, at the time when it happens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum News {
    /// A part has left the line.
    #[non_exhaustive]
    Done {
        /// When it, or its oldest component, entered.
        entered: Time,
    },
    /// Parts have gone from the limited buffer of a dock onto a server.
    #[non_exhaustive]
    Taken {
        /// Its place in [`Line::docks`].
        dock: usize,
        /// How many places are free again.
        count: u64,
    },
}

/// A buffer for parts from other federates. The model must keep the senders to its places.
#[derive(Clone, Debug)]
pub struct Dock {
    /// Whose parts it is for, if the layout says.
    pub from: Option<String>,
    /// How many places it has, if they are limited.
    pub places: Option<u64>,
    /// Its `arrivals` in the layout, for a [`Refusal`].
    pub parameter: String,
    lane: usize,
    take: u64,
}

/// A production line. It has no stations until it is [opened](Self::open).
///
/// After any call that changes it, and whenever its timer fires, call [`Self::advance`] until that
/// has no more news.
#[derive(Clone, Default)]
pub struct Line {
    run: Option<Box<Run>>,
    first_measure: Option<u32>,
    /// Whether the model hears of parts that are done, where a time series needs them anyway.
    reports: bool,
    wake: Option<(Time, TimerId)>,
    notes: Vec<String>,
}

impl Line {
    /// Sets it up. Each source of randomness has a stream named within `stream`.
    ///
    /// # Errors
    ///
    /// If the layout could not work, or asks for a method that is not valid. This blames the
    /// layout's own fields, as suits one that is flattened into the model's parameters.
    pub fn open(
        &mut self,
        cx: &Context,
        layout: Layout,
        stream: &Stream,
        exit: Exit,
    ) -> Result<(), Refusal> {
        let (plan, is_observed) = (Plan::new(layout)?, self.is_observed(cx));
        self.reports = exit != Exit::Counted;
        let exit = if is_observed && !self.reports { Exit::Reported } else { exit };
        let until = cx.__latest_end().unwrap_or(calendar::NEVER);
        let measured = ledger::Window { from: cx.warm_up().elapsed().as_micros(), until };
        self.run = Some(Run::new(&plan, stream, exit, measured).into());
        self.notes = plan.notes;
        Ok(())
    }

    fn is_observed(&self, cx: &Context) -> bool {
        cx.__keeps_series() && self.first_measure.is_some()
    }

    /// For each station that [`Method::Auto`] has made event-driven, a sentence that says why.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Whether any station has [`Arrivals::Orders`].
    pub fn takes_orders(&self) -> bool {
        self.run.as_ref().is_some_and(|run| !run.gates.orders.is_empty())
    }

    /// The buffers with [`Arrivals::Input`].
    pub fn docks(&self) -> &[Dock] {
        self.run.as_ref().map_or(&[], |run| &run.gates.docks)
    }

    /// Lets in the parts for so many units, at each station with [`Arrivals::Orders`].
    pub fn release(&mut self, cx: &Context, units: u64) {
        self.run.iter_mut().for_each(|run| run.release(cx.now().elapsed().as_micros(), units));
    }

    /// Lets in a part at a dock. Its time in the system counts from when it `entered`.
    ///
    /// # Panics
    ///
    /// If there is no such dock.
    pub fn receive(&mut self, cx: &Context, dock: usize, entered: Time) {
        let (lane, now) = (self.docks()[dock].lane, cx.now());
        self.run.iter_mut().for_each(|run| {
            run.receive(now.elapsed().as_micros(), lane, entered.min(now).elapsed().as_micros())
        });
    }

    /// Whether a part is done and waits for [`Self::let_out`], once there is no more news.
    pub fn is_blocked(&self) -> bool {
        self.run.as_ref().is_some_and(|run| !run.engine.leaving.is_empty())
    }

    /// Lets the part that has waited longest leave.
    pub fn let_out(&mut self, cx: &Context) {
        self.run.iter_mut().for_each(|run| run.let_out(cx.now().elapsed().as_micros()));
    }

    /// Turns [`Exit::Held`] into [`Exit::Reported`] for good, which lets stations run further ahead.
    pub fn stop_holding(&mut self, cx: &Context) {
        self.run.iter_mut().for_each(|run| run.stop_holding(cx.now().elapsed().as_micros()));
    }

    /// Brings the line up to now, and gives the next piece of news. When there is none, it sets the
    /// timer for when it is to be called again. A deadlock ends the run.
    pub fn advance(&mut self, cx: &mut Context, timer: &mut Timer) -> Option<News> {
        let series = self.first_measure.filter(|_| self.is_observed(cx));
        let (run, now) = (self.run.as_mut()?, cx.now().elapsed().as_micros());
        while let Some(report) = run.advance(now) {
            let (station, entered) = match report {
                Report::Done { station, part } => (station, part.entered),
                Report::Taken { dock } => {
                    return Some(News::Taken { dock, count: run.gates.docks[dock].take });
                }
            };
            if let Some(first) = series {
                let (label, value) = (&run.engine.nodes[station].name, (now - entered) as f64);
                cx.__observe(first + measures::TIME_IN_SYSTEM, label, value);
            }
            if self.reports {
                return Some(News::Done {
                    entered: (Time::START + Duration::from_micros(entered)),
                });
            }
        }
        let next = run.next_time(now).unwrap_or_else(|fault| cx.fail(fault));
        let next = next.map(|time| Time::START + Duration::from_micros(time));
        if self.wake.map(|(time, _)| time) != next {
            self.wake.take().map(|(_, id)| timer.cancel(id));
            self.wake = next.map(|time| (time, timer.set_at(cx, time, ())));
        }
        None
    }
}

/// Names in a sentence: "`a`, `b` and `c`". A long list is cut short.
fn listed(names: impl IntoIterator<Item = impl Display>) -> String {
    const MAX_NAMES: usize = 8;

    let mut names = names.into_iter();
    let mut words = Vec::from_iter(names.by_ref().take(MAX_NAMES).map(|name| format!("`{name}`")));
    words.extend(Some(names.count()).filter(|more| *more > 0).map(|more| format!("{more} more")));
    match words.pop() {
        Some(last) if !words.is_empty() => format!("{} and {last}", words.join(", ")),
        last => last.unwrap_or("nothing".into()),
    }
}
