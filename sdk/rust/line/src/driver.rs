//! Keeps a line in step with its federate: passes in the model's inputs, passes out the reports,
//! and says when the federate must wake.

use super::Exit;
use super::builder::{BuiltEngine, EntryPoints, OrderEntry, build};
use super::deadlock::Deadlock;
use super::engine::{Engine, Report, RunLimit};
use super::event_list::{Micros, NEVER};
use super::plan::Plan;
use super::route::Receiver;
use super::station_log::Window;
use hermis_sdk::{Context, Duration, Stream};

/// An engine, and the state that connects it to the model.
#[derive(Clone)]
pub(crate) struct Driver {
    pub(crate) engine: Engine,
    pub(crate) entry_points: EntryPoints,
    /// How far the clock may run. If nothing that the model does can change the line, its events
    /// too may run ahead of the federate.
    run_limit: RunLimit,
    /// The event count at which to search for a deadlock next, if the line can have one.
    next_search: Option<u64>,
    deadlock: Option<Deadlock>,
}

fn deadlock_message(Deadlock { since, description }: &Deadlock, now: Micros) -> String {
    let since =
        if *since < now { format!(" since {}", Duration::from_micros(*since)) } else { "".into() };
    format!("the line is deadlocked{since}: {description}")
}

impl Driver {
    /// Builds the engine for a plan. `measured` runs from the end of the warm-up to the end of the
    /// run.
    pub(crate) fn new(plan: &Plan, stream: &Stream, exit: Exit, measured: Window) -> Self {
        let BuiltEngine { engine, entry_points } = build(plan, stream, exit, measured);
        let is_closed =
            exit != Exit::Held && entry_points.orders.is_empty() && entry_points.docks.is_empty();
        let run_limit = if is_closed { RunLimit::AheadOfFederate } else { RunLimit::FederateTime };
        let can_deadlock = plan.stations.iter().any(|station| {
            (station.in_loop || station.buffers.len() > 1)
                && station.buffers.iter().any(|buffer| buffer.capacity.is_some())
        });
        Self {
            engine,
            entry_points,
            run_limit,
            next_search: can_deadlock.then_some(0),
            deadlock: None,
        }
    }

    pub(crate) fn release(&mut self, now: Micros, units: u64) {
        if !self.entry_points.orders.is_empty() {
            self.engine.begin_input_round(now);
        }
        for OrderEntry { route, parts_per_unit } in &self.entry_points.orders {
            self.engine.add_lot(*route, now, units.saturating_mul((*parts_per_unit).into()));
        }
    }

    pub(crate) fn receive(&mut self, now: Micros, route: usize, entered: Micros) {
        self.engine.begin_input_round(now);
        self.engine.add_lot(route, entered, 1);
    }

    pub(crate) fn let_out(&mut self, now: Micros) {
        if self.engine.exit == Exit::Held {
            self.engine.begin_input_round(now);
            self.engine.blocked_exits.pop_front().inspect(|route| self.engine.let_out(*route));
        }
    }

    pub(crate) fn stop_holding(&mut self, now: Micros) {
        if self.engine.exit != Exit::Held {
            return;
        }
        self.engine.begin_input_round(now);
        self.engine.exit = Exit::Reported;
        std::mem::take(&mut self.engine.blocked_exits)
            .into_iter()
            .for_each(|route| self.engine.let_out(route));
        for route in &mut self.engine.routes {
            route.never_blocks |= matches!(route.to, Receiver::End);
        }
    }

    /// Simulates the line up to `now`, and returns the next report that is due.
    #[inline]
    pub(crate) fn advance(&mut self, now: Micros) -> Option<Report> {
        self.engine.run(now, self.run_limit);
        self.engine.reports.pop_front_if(|first| first.time <= now).map(|first| first.report)
    }

    /// Returns the time at which the federate must next advance the line.
    ///
    /// # Errors
    ///
    /// Returns a message for the user if the line is deadlocked, or if its time no longer advances.
    pub(crate) fn next_time(&mut self, now: Micros) -> Result<Option<Micros>, String> {
        let event = self.engine.event_list.next_time();
        let engine = &self.engine;
        let clock = self.engine.event_list.clock.time;
        if let Some(station) = engine.stalled_station.filter(|_| clock <= now) {
            let name = &engine.stations[station].name;
            return Err(format!(
                "time stands still: `{name}` has served a million parts in no time"
            ));
        }
        // A search costs about as much as moving one part through the line.
        if self.next_search.is_some_and(|due| engine.event_count >= due || event == NEVER) {
            self.deadlock = engine.deadlock();
            self.next_search = Some(engine.event_count + 256 * engine.stations.len() as u64);
        }
        if let Some(deadlock) = self.deadlock.as_ref().filter(|deadlock| deadlock.since <= now) {
            return Err(deadlock_message(deadlock, now));
        }
        let times = [
            Some(if clock > now { clock } else { event }),
            engine.reports.front().map(|first| first.time),
            self.deadlock.as_ref().map(|deadlock| deadlock.since),
            // The run is not out of events until the last part has left.
            (event == NEVER).then_some(engine.last_exit),
        ];
        Ok(times.into_iter().flatten().filter(|time| (now + 1..NEVER).contains(time)).min())
    }

    /// Ends the run if there has been a deadlock since the last search.
    pub(crate) fn check_before_end(&self, cx: &Context) {
        let found = self.next_search.and_then(|_| self.engine.deadlock());
        let now = cx.now().elapsed().as_micros();
        if let Some(deadlock) = found.filter(|deadlock| deadlock.since < now) {
            cx.fail(deadlock_message(&deadlock, now));
        }
    }
}
