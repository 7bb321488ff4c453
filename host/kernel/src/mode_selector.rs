//! Divides a run into legs, and chooses the mode and the placement of each leg.
//!
//! At the end of a leg, every LP is at one committed time and nothing is speculative, so the next
//! leg may be in any mode. The mode `auto` uses this to try each mode for a few milliseconds.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration as RealTime;

use crate::journal::Journal;
use crate::logical_process::LogicalProcess;
use crate::meter::MeterMode;
use crate::placement::{LoadGraph, Placement};
use crate::{
    Context, Duration, Fault, Federate, Instant, Mode, Options, Statistics, sequential, worker,
};

/// The real time of a trial of one mode, before the extra time for each LP.
const TRIAL_TIME: RealTime = RealTime::from_millis(6);
/// The extra time of a trial for each LP, which the trial must set up.
const TRIAL_TIME_PER_LP: RealTime = RealTime::from_micros(10);
/// A round of trials pays only if the rest of the run is at least as long as this many trials.
const MIN_TRIALS_LEFT: u64 = 16;

/// Between rounds of trials, the fastest mode runs for at least the time of this many trials.
const MIN_TRIALS_BETWEEN_ROUNDS: u32 = 24;
/// Between rounds of trials, the fastest mode runs for at most the time of this many trials.
const MAX_TRIALS_BETWEEN_ROUNDS: u32 = 4096;
/// Time Warp is not tried if another mode exceeds this fraction of a perfect speed-up.
const NEAR_PERFECT_SPEED_UP: f64 = 0.92;

/// The measured speed of one leg.
#[derive(Clone, Copy)]
struct LegTiming {
    mode: Mode,
    /// The leg's length, in microseconds of simulated time.
    span: u64,
    instants: u64,
    real_time: RealTime,
}

impl LegTiming {
    /// The instants that the leg ran in each second of real time.
    fn speed(&self) -> f64 {
        self.instants as f64 / self.real_time.as_secs_f64().max(1e-9)
    }

    /// The span of simulated time that would take `real_time` at this leg's pace.
    fn span_for(&self, real_time: RealTime) -> u64 {
        (self.span as f64 * real_time.as_secs_f64() / self.real_time.as_secs_f64().max(1e-9))
            .max(1.0) as u64
    }
}

/// Why there is no next leg.
enum RunEnd {
    /// The run has reached its end, or an LP has a committed fault, which stays in that LP.
    Finished,
    /// An LP could not be restored, or the queues have overflowed.
    Aborted(Fault),
}

pub(crate) struct ModeSelector<'a, 'j, F> {
    lps: &'a mut [LogicalProcess<F>],
    context: &'a mut Context,
    journal: &'a mut Journal<'j>,
    options: &'a Options,
    placement: Placement,
    now: u64,
    until: u64,
    instants_by_mode: BTreeMap<Mode, u64>,
    statistics: Statistics,
}

impl<'a, 'j, F: Federate> ModeSelector<'a, 'j, F> {
    pub(crate) fn new(
        lps: &'a mut [LogicalProcess<F>],
        context: &'a mut Context,
        journal: &'a mut Journal<'j>,
        options: &'a Options,
        span: std::ops::Range<Duration>,
    ) -> Self {
        Self {
            placement: Placement::new(lps.len(), options.threads.get()),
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
            (Mode::Auto, _) if self.placement.threads() > 1 => self.run_fastest_mode(),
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

    /// Runs one leg of at most `span` microseconds. A profiled run times every call, whatever
    /// `meter_mode` is.
    fn run_leg(
        &mut self,
        mode: Mode,
        span: u64,
        meter_mode: MeterMode,
    ) -> Result<LegTiming, RunEnd> {
        self.context.meter.mode =
            if self.options.profile { MeterMode::Profile } else { meter_mode };
        let span = span.max(1).min(self.until - self.now);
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
        let real_time = began.elapsed();
        let instants = self.total_instants() - instants_before;
        *self.instants_by_mode.entry(mode).or_default() += instants;
        if self.now == self.until || self.lps.iter().any(|lp| lp.fault.is_some()) {
            return Err(RunEnd::Finished);
        }
        Ok(LegTiming { mode, span, instants, real_time })
    }

    /// Runs all the rest of the run as one leg.
    fn run_last_leg(&mut self, mode: Mode) -> Result<Infallible, RunEnd> {
        self.run_leg(mode, u64::MAX, MeterMode::Off).and(Err(RunEnd::Finished))
    }

    /// Places the LPs by the work that each has done since it had run the number of instants in
    /// `baseline`. An LP that has no entry there is judged by all its work.
    fn update_placement(&mut self, baseline: &[u64]) {
        let baseline = baseline.iter().chain(std::iter::repeat(&0));
        let instants =
            Vec::from_iter(self.lps.iter().zip(baseline).map(|(lp, before)| lp.instants - before));
        let workers = self.placement.threads();
        LoadGraph::from_measurements(&instants, &self.context.meter)
            .rebalance(&mut self.placement.worker_of, workers);
    }

    /// Runs in one parallel mode, and places the LPs again after each of a few growing legs. Each
    /// placement is based on the last leg alone, because work reaches the far end of a chain only
    /// late.
    fn run_fixed_mode(&mut self, mode: Mode) -> Result<Infallible, RunEnd> {
        if (2..self.lps.len()).contains(&self.placement.threads()) {
            for divisor in [512, 32, 8, 8] {
                let baseline = Vec::from_iter(self.lps.iter().map(|lp| lp.instants));
                self.run_leg(mode, (self.until - self.now) / divisor, MeterMode::Sample)?;
                self.update_placement(&baseline);
                self.context.meter.traffic.clear();
            }
        }
        self.run_last_leg(mode)
    }

    /// Runs longer and longer legs in a mode until one lasts long enough to judge by, and returns
    /// the timing of the fastest.
    ///
    /// The trial ends early if the mode is far below `speed_to_beat`. It never ends after the first
    /// leg, because that leg pays for cold caches and first snapshots.
    fn try_mode(
        &mut self,
        mode: Mode,
        mut span: u64,
        trial_time: RealTime,
        speed_to_beat: f64,
    ) -> Result<LegTiming, RunEnd> {
        let meter_mode = if mode == Mode::Sequential { MeterMode::Sample } else { MeterMode::Off };
        let mut best = self.run_leg(mode, span, meter_mode)?;
        let mut last = best;
        loop {
            // The load may change with time, so the pace of a short leg is not extrapolated far.
            span = last.span_for(trial_time).min(span.saturating_mul(4));
            last = self.run_leg(mode, span, meter_mode)?;
            if best.real_time < trial_time / 8 || last.speed() > best.speed() {
                best = last;
            }
            let is_hopeless = last.real_time > trial_time / 8 && best.speed() < speed_to_beat / 2.0;
            if last.real_time > trial_time / 2 || is_hopeless {
                return Ok(best);
            }
        }
    }

    /// Repeatedly tries each mode and then runs the fastest, each time for longer than before.
    fn run_fastest_mode(&mut self) -> Result<Infallible, RunEnd> {
        let trial_time = TRIAL_TIME + TRIAL_TIME_PER_LP * self.lps.len() as u32;
        let first_span = ((self.until - self.now) >> 24).max(1);
        let mut best = self.try_mode(Mode::Sequential, first_span, trial_time, 0.0)?;
        let mut time_between_rounds = MIN_TRIALS_BETWEEN_ROUNDS * trial_time;
        let mut sequential_speed = best.speed();
        loop {
            let span = best.span_for(trial_time);
            if (self.until - self.now) / span >= MIN_TRIALS_LEFT {
                self.update_placement(&[]);
                let current_mode = best.mode;
                for mode in [Mode::Sequential, Mode::Conservative, Mode::Optimistic] {
                    // Speculation can only win back the time that threads would spend waiting.
                    let is_near_perfect = best.speed()
                        > NEAR_PERFECT_SPEED_UP
                            * sequential_speed
                            * self.placement.threads() as f64;
                    if mode == current_mode || mode == Mode::Optimistic && is_near_perfect {
                        continue;
                    }
                    let timing = self.try_mode(mode, span / 8 + 1, trial_time, best.speed())?;
                    if mode == Mode::Sequential {
                        sequential_speed = timing.speed();
                    }
                    if timing.speed() > best.speed() {
                        best = timing;
                    }
                }
            }
            best = self.run_leg(best.mode, best.span_for(time_between_rounds), MeterMode::Off)?;
            if best.mode == Mode::Sequential {
                sequential_speed = best.speed();
            }
            time_between_rounds = (4 * best.real_time).clamp(
                MIN_TRIALS_BETWEEN_ROUNDS * trial_time,
                MAX_TRIALS_BETWEEN_ROUNDS * trial_time,
            );
        }
    }
}
