//! Divides a run into legs, and places the LPs for each leg.
//!
//! At the end of a leg, every LP is at one committed time and nothing is speculative. So the next
//! leg may be in any mode, and may have any placement.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration as RealTime;

use crate::journal::Journal;
use crate::logical_process::LogicalProcess;
use crate::meter::MeterMode;
use crate::mode_selector::{self, LegRunner, LegTiming};
use crate::placement::{LoadGraph, Placement};
use crate::{
    Context, Duration, Fault, Federate, Instant, Mode, Options, Statistics, sequential, worker,
};

/// The real time of a trial of one mode, before the extra time for each LP and federate.
const TRIAL_TIME: RealTime = RealTime::from_millis(5);
/// The extra time of a trial for each LP, which the trial must set up.
const TRIAL_TIME_PER_LP: RealTime = RealTime::from_micros(10);
/// The extra time of a trial for each federate, so that all of them take part in it.
const TRIAL_TIME_PER_FEDERATE: RealTime = RealTime::from_micros(2);

/// Why there is no next leg.
pub(crate) enum RunEnd {
    /// The run has reached its end, or an LP has a committed fault, which stays in that LP.
    Finished,
    /// An LP could not be restored, or the queues have overflowed.
    Aborted(Fault),
}

pub(crate) struct Legs<'a, 'j, F> {
    lps: &'a mut [LogicalProcess<F>],
    context: &'a mut Context,
    journal: &'a mut Journal<'j>,
    options: &'a Options,
    placement: Placement,
    /// The instants that each LP had run when the placement was last updated.
    instants_when_placed: Vec<u64>,
    now: u64,
    until: u64,
    instants_by_mode: BTreeMap<Mode, u64>,
    statistics: Statistics,
}

impl<'a, 'j, F: Federate> Legs<'a, 'j, F> {
    pub(crate) fn new(
        lps: &'a mut [LogicalProcess<F>],
        context: &'a mut Context,
        journal: &'a mut Journal<'j>,
        options: &'a Options,
        span: std::ops::Range<Duration>,
    ) -> Self {
        Self {
            placement: Placement::new(&context.pools, options.threads.get()),
            instants_when_placed: lps.iter().map(|lp| lp.instants).collect(),
            lps,
            context,
            journal,
            options,
            now: span.start.0,
            until: span.end.0.max(span.start.0),
            instants_by_mode: BTreeMap::new(),
            statistics: Statistics::default(),
        }
    }

    /// Runs to the end, or to a committed fault, which stays in its LP.
    pub(crate) fn run(mut self) -> Result<Statistics, Fault> {
        let Err(end) = match (self.options.mode, self.options.stress) {
            (Mode::Auto, _) if self.placement.threads() > 1 => {
                let trial_time = TRIAL_TIME
                    + TRIAL_TIME_PER_LP * self.lps.len() as u32
                    + TRIAL_TIME_PER_FEDERATE * self.context.topology.names().len() as u32;
                let threads = self.placement.threads();
                let state_bytes = self.lps.iter().map(|lp| lp.federate.state_bytes()).sum();
                mode_selector::run_fastest_mode(&mut self, threads, trial_time, state_bytes)
            }
            (Mode::Auto | Mode::Sequential, _) => self.run_last_leg(Mode::Sequential),
            (mode, Some(stress)) => {
                fastrand::Rng::with_seed(stress.seed).shuffle(&mut self.placement.worker_of);
                self.run_last_leg(mode)
            }
            (mode, None) => self.run_fixed_mode(mode),
        };
        if let RunEnd::Aborted(fault) = end {
            return Err(fault);
        }
        let most_used =
            self.instants_by_mode.into_iter().rev().max_by_key(|(_, instants)| *instants);
        let mode = most_used.map_or(Mode::Sequential, |(mode, _)| mode);
        let threads = if mode == Mode::Sequential { 1 } else { self.placement.threads() };
        Ok(Statistics { mode, threads, ..self.statistics })
    }

    fn total_instants(&self) -> u64 {
        self.lps.iter().map(|lp| lp.instants).sum()
    }

    /// Runs all the rest of the run as one leg.
    fn run_last_leg(&mut self, mode: Mode) -> Result<Infallible, RunEnd> {
        self.run_leg(mode, u64::MAX, MeterMode::Off).and(Err(RunEnd::Finished))
    }

    /// Runs in one parallel mode, and places the LPs again after each of a few growing legs.
    fn run_fixed_mode(&mut self, mode: Mode) -> Result<Infallible, RunEnd> {
        if (2..self.lps.len()).contains(&self.placement.threads()) {
            for divisor in [512, 32, 8, 8] {
                self.run_leg(mode, self.span_left() / divisor, MeterMode::Sample)?;
                self.update_placement();
            }
        }
        self.run_last_leg(mode)
    }
}

impl<F: Federate> LegRunner for Legs<'_, '_, F> {
    type End = RunEnd;

    fn span_left(&self) -> u64 {
        self.until - self.now
    }

    /// A profiled run times every call, whatever `meter_mode` is.
    fn run_leg(
        &mut self,
        mode: Mode,
        span: u64,
        meter_mode: MeterMode,
    ) -> Result<LegTiming, RunEnd> {
        self.context.meter.mode =
            if self.options.profile { MeterMode::Profile } else { meter_mode };
        let span = span.max(1).min(self.span_left());
        self.now += span;
        let end = Instant::new(self.now, 0);
        let instants_before = self.total_instants();
        let options = Options { mode, ..*self.options };
        let began = std::time::Instant::now();
        if mode == Mode::Sequential {
            sequential::run_leg(self.lps, end, self.context, self.journal, &options)
                .map_err(RunEnd::Aborted)?;
        } else {
            let placement = &mut self.placement;
            let outcome =
                worker::run_leg(self.lps, end, self.context, self.journal, &options, placement);
            self.statistics += outcome.map_err(RunEnd::Aborted)?;
        }
        let seconds = began.elapsed().as_secs_f64().max(1e-9);
        let instants = self.total_instants() - instants_before;
        *self.instants_by_mode.entry(mode).or_default() += instants;
        if self.now == self.until || self.lps.iter().any(|lp| lp.fault.is_some()) {
            return Err(RunEnd::Finished);
        }
        Ok(LegTiming { span: span as f64, instants: instants as f64, seconds })
    }

    /// Only the work since the last placement counts, because work reaches the far end of a chain
    /// late.
    fn update_placement(&mut self) {
        let counts = self.lps.iter().zip(&mut self.instants_when_placed);
        let instants = Vec::from_iter(
            counts.map(|(lp, before)| lp.instants - std::mem::replace(before, lp.instants)),
        );
        let workers = self.placement.threads();
        LoadGraph::from_measurements(&instants, &self.context.meter, &self.context.pools)
            .rebalance(&mut self.placement.worker_of, workers);
        self.context.meter.traffic.clear();
    }
}
