//! Keeps a line in step with its federate: what goes in, what comes out, and when to wake.

use super::Exit;
use super::calendar::{Micros, NEVER};
use super::deadlock::Deadlock;
use super::engine::{Engine, Report};
use super::lane::Receiver;
use super::ledger::Window;
use super::plan::Plan;
use super::wiring::Gates;
use hermis_sdk::{Context, Duration, Stream};

#[derive(Clone)]
pub(crate) struct Run {
    pub(crate) engine: Engine,
    pub(crate) gates: Gates,
    /// Nothing that the model does can change it, so its events too may run ahead.
    is_closed: bool,
    /// The count of events at which to look for a deadlock, if it could have one.
    next_search: Option<u64>,
    deadlock: Option<Deadlock>,
}

fn fault(Deadlock { since, story }: &Deadlock, now: Micros) -> String {
    let since =
        if *since < now { format!(" since {}", Duration::from_micros(*since)) } else { "".into() };
    format!("the line is deadlocked{since}: {story}")
}

impl Run {
    /// `measured` runs from the end of the warm-up to the end of the run.
    pub(crate) fn new(plan: &Plan, stream: &Stream, exit: Exit, measured: Window) -> Self {
        let (engine, gates) = Engine::new(plan, stream, exit, measured);
        let is_closed = exit != Exit::Held && gates.orders.is_empty() && gates.docks.is_empty();
        let can_jam = plan.nodes.iter().any(|node| {
            (node.in_loop || node.inlets.len() > 1)
                && node.inlets.iter().any(|i| i.places.is_some())
        });
        Self { engine, gates, is_closed, next_search: can_jam.then_some(0), deadlock: None }
    }

    pub(crate) fn release(&mut self, now: Micros, units: u64) {
        if !self.gates.orders.is_empty() {
            self.engine.interrupt(now);
        }
        for (lane, each) in &self.gates.orders {
            self.engine.put(*lane, now, units.saturating_mul((*each).into()));
        }
    }

    pub(crate) fn receive(&mut self, now: Micros, lane: usize, entered: Micros) {
        self.engine.interrupt(now);
        self.engine.put(lane, entered, 1);
    }

    pub(crate) fn let_out(&mut self, now: Micros) {
        if self.engine.exit == Exit::Held {
            self.engine.interrupt(now);
            self.engine.leaving.pop_front().inspect(|lane| self.engine.let_out(*lane));
        }
    }

    pub(crate) fn stop_holding(&mut self, now: Micros) {
        if self.engine.exit != Exit::Held {
            return;
        }
        self.engine.interrupt(now);
        self.engine.exit = Exit::Reported;
        std::mem::take(&mut self.engine.leaving).into_iter().for_each(|l| self.engine.let_out(l));
        for lane in &mut self.engine.lanes {
            lane.never_blocks |= matches!(lane.to, Receiver::End);
        }
    }

    /// The next report of this time, once the line has been worked out that far.
    #[inline]
    pub(crate) fn advance(&mut self, now: Micros) -> Option<Report> {
        self.engine.run(now, self.is_closed);
        self.engine.reports.pop_front_if(|(time, _)| *time <= now).map(|(_, report)| report)
    }

    /// When it next needs the federate.
    ///
    /// # Errors
    ///
    /// If it has come to a deadlock, or to a time that never ends.
    pub(crate) fn next_time(&mut self, now: Micros) -> Result<Option<Micros>, String> {
        let event = self.engine.calendar.next_time();
        let (engine, clock) = (&self.engine, self.engine.calendar.clock.time);
        if let Some(station) = engine.stalled.filter(|_| clock <= now) {
            let name = &engine.nodes[station].name;
            return Err(format!(
                "time stands still: `{name}` has served a million parts in no time"
            ));
        }
        // A search costs about as much as a part's way through the line.
        if self.next_search.is_some_and(|due| engine.events >= due || event == NEVER) {
            self.deadlock = engine.deadlock();
            self.next_search = Some(engine.events + 256 * engine.nodes.len() as u64);
        }
        if let Some(deadlock) = self.deadlock.as_ref().filter(|deadlock| deadlock.since <= now) {
            return Err(fault(deadlock, now));
        }
        let times = [
            Some(if clock > now { clock } else { event }),
            engine.reports.front().map(|(time, _)| *time),
            self.deadlock.as_ref().map(|deadlock| deadlock.since),
            // The run is not out of events until the last part has left.
            (event == NEVER).then_some(engine.last_exit),
        ];
        Ok(times.into_iter().flatten().filter(|time| (now + 1..NEVER).contains(time)).min())
    }

    /// Ends the run if there has been a deadlock since the last search.
    pub(crate) fn check_before_end(&self, cx: &Context) {
        let (found, now) =
            (self.next_search.and_then(|_| self.engine.deadlock()), cx.now().elapsed().as_micros());
        if let Some(deadlock) = found.filter(|deadlock| deadlock.since < now) {
            cx.fail(fault(&deadlock, now));
        }
    }
}
