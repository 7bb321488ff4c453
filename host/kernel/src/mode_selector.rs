//! A run as a series of legs, between which the mode and the placement may change.
//!
//! At the end of a leg all federates stand at one committed time with nothing in speculation, so
//! the next leg may be in any mode. The mode `auto` uses this to try each for a few milliseconds.

use std::collections::BTreeMap;
use std::time::Duration as RealTime;

use crate::journal::Journal;
use crate::logical_process::LogicalProcess;
use crate::meter::Metering;
use crate::placement::LoadGraph;
use crate::worker::team::{self, Placement};
use crate::{Context, Duration, Fault, Federate, Instant, Mode, Options, Statistics, sequential};

/// How long a trial lasts, and how much longer for each federate that it must set up.
const TRIAL: RealTime = RealTime::from_millis(6);
const TRIAL_PER_FEDERATE: RealTime = RealTime::from_micros(10);
/// The fewest trials' worth of run that must be left for a round of trials to pay.
const WORTH_TRYING: u64 = 16;

/// How many trials' worth the winner runs for, at first and at most.
const FIRST_STINT: u32 = 24;
const LONGEST_STINT: u32 = 4096;
/// Above this share of a perfect speed-up, Time Warp is not tried.
const BUSY: f64 = 0.92;

/// How a leg went.
#[derive(Clone, Copy)]
struct LegTiming {
    mode: Mode,
    /// In microseconds of simulated time.
    span: u64,
    instants: u64,
    wall: RealTime,
}

impl LegTiming {
    fn speed(&self) -> f64 {
        self.instants as f64 / self.wall.as_secs_f64().max(1e-9)
    }

    /// The span that would take `wall` at this timing's interval.
    fn span_for(&self, wall: RealTime) -> u64 {
        (self.span as f64 * wall.as_secs_f64() / self.wall.as_secs_f64().max(1e-9)).max(1.0) as u64
    }
}

/// Why there is no next leg.
enum NoNextLeg {
    /// The run has reached its end, or a fault that is left in its process.
    Ended,
    Broken(Fault),
}

pub(crate) struct ModeSelector<'a, 'j, F> {
    processes: &'a mut [LogicalProcess<F>],
    context: &'a mut Context,
    journal: &'a mut Journal<'j>,
    options: &'a Options,
    placement: Placement,
    now: u64,
    until: u64,
    /// The instants run in each mode.
    shares: BTreeMap<Mode, u64>,
    statistics: Statistics,
}

impl<'a, 'j, F: Federate> ModeSelector<'a, 'j, F> {
    pub(crate) fn new(
        processes: &'a mut [LogicalProcess<F>],
        context: &'a mut Context,
        journal: &'a mut Journal<'j>,
        options: &'a Options,
        span: std::ops::Range<Duration>,
    ) -> Self {
        let placement = Placement::new(processes.len(), options.threads.get());
        let (now, until) = (span.start.0, span.end.0.max(span.start.0));
        let (shares, statistics) = Default::default();
        Self { processes, context, journal, options, placement, now, until, shares, statistics }
    }

    /// Runs to the end, or to a fault that is left in its process.
    pub(crate) fn run(mut self) -> Result<Statistics, Fault> {
        let Err(over) = match (self.options.mode, self.options.stress) {
            (Mode::Auto, _) if self.placement.threads() > 1 => self.race(),
            (Mode::Auto | Mode::Sequential, _) => self.finish(Mode::Sequential),
            (mode, Some(stress)) => {
                fastrand::Rng::with_seed(stress.seed).shuffle(&mut self.placement.workers);
                self.finish(mode)
            }
            (mode, None) => self.settle(mode),
        };
        if let NoNextLeg::Broken(fault) = over {
            return Err(fault);
        }
        let most = self.shares.into_iter().rev().max_by_key(|(_, instants)| *instants);
        let mode = most.map_or(Mode::Sequential, |(mode, _)| mode);
        let threads = if mode == Mode::Sequential { 1 } else { self.placement.threads() };
        Ok(Statistics { mode, threads, ..self.statistics })
    }

    fn instants(&self) -> u64 {
        self.processes.iter().map(|process| process.instants).sum()
    }

    /// Runs a leg, and samples its loads and traffic if asked to `survey`.
    fn leg(&mut self, mode: Mode, span: u64, survey: bool) -> Result<LegTiming, NoNextLeg> {
        self.context.meter.metering = match (self.options.profile, survey) {
            (true, _) => Metering::Profile,
            (false, true) => Metering::Survey,
            (false, false) => Metering::Off,
        };
        let span = span.max(1).min(self.until - self.now);
        self.now += span;
        let (end, before) = (Instant::new(self.now, 0), self.instants());
        let (options, began) = (Options { mode, ..*self.options }, std::time::Instant::now());
        if mode == Mode::Sequential {
            sequential::run(self.processes, end, self.context, self.journal, &options)
                .map_err(NoNextLeg::Broken)?;
        } else {
            let ran = team::run(
                self.processes,
                end,
                self.context,
                self.journal,
                &options,
                &mut self.placement,
            );
            self.statistics += ran.map_err(NoNextLeg::Broken)?;
        }
        let timing =
            LegTiming { mode, span, wall: began.elapsed(), instants: self.instants() - before };
        *self.shares.entry(mode).or_default() += timing.instants;
        if self.now == self.until || self.processes.iter().any(|process| process.fault.is_some()) {
            return Err(NoNextLeg::Ended);
        }
        Ok(timing)
    }

    fn finish(&mut self, mode: Mode) -> Result<std::convert::Infallible, NoNextLeg> {
        self.leg(mode, u64::MAX, false).and(Err(NoNextLeg::Ended))
    }

    /// By the work that each federate has done `since` it had run so many instants.
    fn place(&mut self, since: &[u64]) {
        let since = since.iter().chain(std::iter::repeat(&0));
        let instants = Vec::from_iter(
            self.processes.iter().zip(since).map(|(process, since)| process.instants - since),
        );
        let workers = self.placement.threads();
        LoadGraph::measured(&instants, &self.context.meter)
            .place(&mut self.placement.workers, workers);
    }

    /// Keeps to one parallel mode, and places the federates anew after each of a few growing legs.
    /// Each is judged alone, since work reaches the far end of a chain only late.
    fn settle(&mut self, mode: Mode) -> Result<std::convert::Infallible, NoNextLeg> {
        if (2..self.processes.len()).contains(&self.placement.threads()) {
            for share in [512, 32, 8, 8] {
                let before = Vec::from_iter(self.processes.iter().map(|process| process.instants));
                self.leg(mode, (self.until - self.now) / share, true)?;
                self.place(&before);
                self.context.meter.traffic.clear();
            }
        }
        self.finish(mode)
    }

    /// Runs ever longer legs until one lasts long enough to judge by, and gives the fastest. It
    /// gives up on a mode that is far below the speed to `beat`, though not after one leg, which
    /// pays for cold caches and first snapshots.
    fn try_mode(
        &mut self,
        mode: Mode,
        mut span: u64,
        wall: RealTime,
        beat: f64,
    ) -> Result<LegTiming, NoNextLeg> {
        let mut best = self.leg(mode, span, mode == Mode::Sequential)?;
        let mut last = best;
        loop {
            // The load may change with time, so do not trust the pace of a short leg far.
            span = last.span_for(wall).min(span.saturating_mul(4));
            last = self.leg(mode, span, mode == Mode::Sequential)?;
            if best.wall < wall / 8 || last.speed() > best.speed() {
                best = last;
            }
            if last.wall > wall / 2 || last.wall > wall / 8 && best.speed() < beat / 2.0 {
                return Ok(best);
            }
        }
    }

    /// Tries each mode and runs the fastest for a while, each time for longer than the last.
    fn race(&mut self) -> Result<std::convert::Infallible, NoNextLeg> {
        let trial = TRIAL + TRIAL_PER_FEDERATE * self.processes.len() as u32;
        let first_span = ((self.until - self.now) >> 24).max(1);
        let mut best = self.try_mode(Mode::Sequential, first_span, trial, 0.0)?;
        let (mut stint, mut alone) = (FIRST_STINT * trial, best.speed());
        loop {
            let span = best.span_for(trial);
            if (self.until - self.now) / span >= WORTH_TRYING {
                self.place(&[]);
                let holder = best.mode;
                for mode in [Mode::Sequential, Mode::Conservative, Mode::Optimistic] {
                    // Speculation can only win back the time that threads would spend waiting.
                    let busy = best.speed() > BUSY * alone * self.placement.threads() as f64;
                    if mode == holder || mode == Mode::Optimistic && busy {
                        continue;
                    }
                    let timing = self.try_mode(mode, span / 8 + 1, trial, best.speed())?;
                    alone = if mode == Mode::Sequential { timing.speed() } else { alone };
                    best = if timing.speed() > best.speed() { timing } else { best };
                }
            }
            best = self.leg(best.mode, best.span_for(stint), false)?;
            alone = if best.mode == Mode::Sequential { best.speed() } else { alone };
            stint = (4 * best.wall).clamp(FIRST_STINT * trial, LONGEST_STINT * trial);
        }
    }
}
