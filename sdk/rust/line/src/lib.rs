//! Production lines, simulated by recursion where that is exact, and by events elsewhere.
//!
//! Models reach this crate as `hermis_sdk::line`, and `docs/reference/lines.md` gives the rules.
//! The recursion is that of M. N. Duse's thesis on fast and hybrid simulation of manufacturing
//! (1994).
//!
//! # How the crate is organised
//!
//! `plan` checks a [`Layout`], `method_choice` decides how each station is simulated, and `builder`
//! turns the result into the `engine`. The engine moves parts along a `route` from each station to
//! the next buffer. It runs each station by one of the modules `event_driven`, `fast` or `tandem`,
//! and records the times in a `station_log`, from which `measures` reads. `driver` keeps the engine
//! in step with the federate.

// The SDK's macros refer to the core crate by this name.
extern crate hermis_sdk_core as hermis_sdk;

mod buffer_history;
mod builder;
mod deadlock;
mod driver;
mod engine;
mod event_driven;
mod event_list;
mod fast;
mod graph;
mod layout;
mod measures;
mod method_choice;
mod moments;
mod plan;
mod route;
mod servers;
mod sorted_queue;
mod station_log;
mod tandem;
#[cfg(test)]
mod tests;

use std::fmt::Display;

use driver::Driver;
use engine::Report;
pub use layout::{Arrivals, Input, Layout, Method, Routing, Station};
use plan::Plan;

use hermis_sdk::{Context, Duration, Refusal, Stream, Time, Timer, TimerId};

/// What happens to the parts that reach the end of the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exit {
    /// The parts count in the measures, and the model is not told of them. This is the fastest
    /// choice.
    Counted,
    /// The model is told of each part by [`News::Done`].
    Reported,
    /// Each part blocks its server until the model calls [`Line::let_out`]. The model is then told
    /// of it by [`News::Done`].
    Held,
}

/// An event that a line reports to its model, at the time when the event happens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum News {
    /// A part has left the line.
    #[non_exhaustive]
    Done {
        /// When the part, or its oldest component, entered the line.
        entered: Time,
    },
    /// Parts have gone from the limited buffer of a dock onto a server.
    #[non_exhaustive]
    Taken {
        /// The dock's index in [`Line::docks`].
        dock: usize,
        /// How many places are free again.
        count: u64,
    },
}

/// A buffer for parts from other federates. The model must ensure that the senders do not send more
/// parts than the dock has places for.
#[derive(Clone, Debug)]
pub struct Dock {
    /// The federate or group whose parts the dock receives, if the layout names one.
    pub from: Option<String>,
    /// How many places the dock has, if they are limited.
    pub places: Option<u64>,
    /// The path of the dock's `arrivals` in the layout, for use in a [`Refusal`].
    pub parameter: String,
    /// The route by which parts enter the dock's buffer.
    route: usize,
    /// How many parts one service takes from the buffer.
    kit_quantity: u64,
}

/// A production line. It has no stations until it is [opened](Self::open).
///
/// After any call that changes the line, and whenever the line's timer fires, call
/// [`Self::advance`] until it returns `None`.
#[derive(Clone, Default)]
pub struct Line {
    driver: Option<Box<Driver>>,
    /// The index of the line's first measure, if the measures are disclosed.
    first_measure: Option<u32>,
    /// Whether the model wants to be told of parts that are done. The engine may report them in any
    /// case, for the time series.
    reports_done_parts: bool,
    wake_up: Option<WakeUp>,
    notes: Vec<String>,
}

/// The event that a line has scheduled on the model's timer.
#[derive(Clone, Copy)]
struct WakeUp {
    time: Time,
    id: TimerId,
}

impl Line {
    /// Sets up the line's stations. Each source of randomness gets its own stream, derived from
    /// `stream`.
    ///
    /// # Errors
    ///
    /// Returns a refusal if the layout could not work, or if it asks for a method that is not
    /// valid. The refusal's path starts at the layout's own fields, which suits a layout that is
    /// flattened into the model's parameters.
    pub fn open(
        &mut self,
        cx: &Context,
        layout: Layout,
        stream: &Stream,
        exit: Exit,
    ) -> Result<(), Refusal> {
        let plan = Plan::new(layout)?;
        let is_observed = self.is_observed(cx);
        self.reports_done_parts = exit != Exit::Counted;
        let exit = if is_observed && !self.reports_done_parts { Exit::Reported } else { exit };
        let until = cx.__latest_end().unwrap_or(event_list::NEVER);
        let measured = station_log::Window { from: cx.warm_up().elapsed().as_micros(), until };
        self.driver = Some(Driver::new(&plan, stream, exit, measured).into());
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
        self.driver.as_ref().is_some_and(|driver| !driver.entry_points.orders.is_empty())
    }

    /// The buffers with [`Arrivals::Input`].
    pub fn docks(&self) -> &[Dock] {
        self.driver.as_ref().map_or(&[], |driver| &driver.entry_points.docks)
    }

    /// Releases the parts for `units` finished units into each station that has
    /// [`Arrivals::Orders`].
    pub fn release(&mut self, cx: &Context, units: u64) {
        self.driver
            .iter_mut()
            .for_each(|driver| driver.release(cx.now().elapsed().as_micros(), units));
    }

    /// Puts a part into a dock. The part's time in the system counts from the time `entered`.
    ///
    /// # Panics
    ///
    /// Panics if there is no such dock.
    pub fn receive(&mut self, cx: &Context, dock: usize, entered: Time) {
        let route = self.docks()[dock].route;
        let now = cx.now();
        self.driver.iter_mut().for_each(|driver| {
            driver.receive(now.elapsed().as_micros(), route, entered.min(now).elapsed().as_micros())
        });
    }

    /// Whether a part is done and waits for [`Self::let_out`]. Ask this only after
    /// [`Self::advance`] has returned `None`.
    pub fn is_blocked(&self) -> bool {
        self.driver.as_ref().is_some_and(|driver| !driver.engine.blocked_exits.is_empty())
    }

    /// Lets the finished part that has waited longest leave the line.
    pub fn let_out(&mut self, cx: &Context) {
        self.driver.iter_mut().for_each(|driver| driver.let_out(cx.now().elapsed().as_micros()));
    }

    /// Permanently changes [`Exit::Held`] to [`Exit::Reported`], which lets stations run further
    /// ahead.
    pub fn stop_holding(&mut self, cx: &Context) {
        self.driver
            .iter_mut()
            .for_each(|driver| driver.stop_holding(cx.now().elapsed().as_micros()));
    }

    /// Simulates the line up to now, and returns the next event to report. When there is none, this
    /// sets `timer` for the time of the next call. A deadlock ends the run.
    pub fn advance(&mut self, cx: &mut Context, timer: &mut Timer) -> Option<News> {
        let series = self.first_measure.filter(|_| self.is_observed(cx));
        let driver = self.driver.as_mut()?;
        let now = cx.now().elapsed().as_micros();
        while let Some(report) = driver.advance(now) {
            let (station, entered) = match report {
                Report::Done { station, part } => (station, part.entered),
                Report::Taken { dock } => {
                    let count = driver.entry_points.docks[dock].kit_quantity;
                    return Some(News::Taken { dock, count });
                }
            };
            if let Some(first) = series {
                let label = &driver.engine.stations[station].name;
                let value = (now - entered) as f64;
                cx.__observe(first + measures::TIME_IN_SYSTEM, label, value);
            }
            if self.reports_done_parts {
                return Some(News::Done { entered: Time::START + Duration::from_micros(entered) });
            }
        }
        let next = driver.next_time(now).unwrap_or_else(|fault| cx.fail(fault));
        let next = next.map(|time| Time::START + Duration::from_micros(time));
        if self.wake_up.map(|wake_up| wake_up.time) != next {
            self.wake_up.take().map(|wake_up| timer.cancel(wake_up.id));
            self.wake_up = next.map(|time| WakeUp { time, id: timer.set_at(cx, time, ()) });
        }
        None
    }
}

/// Joins names for use in a sentence, as in "`a`, `b` and `c`". A long list is cut short.
fn join_names(names: impl IntoIterator<Item = impl Display>) -> String {
    const MAX_NAMES: usize = 8;

    let mut names = names.into_iter();
    let mut words = Vec::from_iter(names.by_ref().take(MAX_NAMES).map(|name| format!("`{name}`")));
    words.extend(Some(names.count()).filter(|more| *more > 0).map(|more| format!("{more} more")));
    match words.pop() {
        Some(last) if !words.is_empty() => format!("{} and {last}", words.join(", ")),
        last => last.unwrap_or("nothing".into()),
    }
}
