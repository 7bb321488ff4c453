//! The mode `auto`, which finds the fastest mode by trying each during the run.
//!
//! A short trial can mislead, above all on a busy machine. Two rules bound what that can cost:
//!
//! - The mode in the lead is never trusted for long. Each of its legs is at most twice as long as
//!   its last, and it loses the lead as soon as it falls behind the known speed of another mode.
//! - Each mode has a *regret*, which is the time that its legs have lost against the fastest mode.
//!   A mode is tried again only while its regret is a small share of the run.

use std::convert::Infallible;
use std::time::Duration as RealTime;

use crate::Mode;
use crate::meter::MeterMode;

/// A mode may lose this share of the expected time of the whole run, and the same share again of
/// the time that has passed.
const REGRET_SHARE: f64 = 0.015;
/// A mode is tried again only when the run has become this many times as long.
const RETRY_GROWTH: f64 = 2.0;
/// That wait is never longer than this many trials.
const MAX_TRIALS_BETWEEN_RETRIES: f64 = 2048.0;
/// The longest leg, in trials.
const MAX_TRIALS_PER_LEG: f64 = 256.0;
/// Time Warp is not tried if another mode exceeds this fraction of a perfect speed-up, because
/// speculation can only win back the time that threads would spend waiting.
const NEAR_PERFECT_SPEED_UP: f64 = 0.9;

/// What the first snapshots of Time Warp cost for each byte of state. They also double that memory,
/// so they count as regret in advance.
const SNAPSHOT_SECONDS_PER_BYTE: f64 = 2e-9;

/// The work and the real time of one leg, or a weighted sum of several.
#[derive(Clone, Copy, Default)]
pub(crate) struct LegTiming {
    /// The simulated time, in microseconds.
    pub(crate) span: f64,
    pub(crate) instants: f64,
    pub(crate) seconds: f64,
}

impl LegTiming {
    /// The instants in each second of real time, which is zero if nothing has run.
    fn speed(&self) -> f64 {
        self.instants / self.seconds.max(1e-9)
    }

    /// The span of simulated time that would take `seconds` at this pace.
    fn span_for(&self, seconds: f64) -> f64 {
        self.span * seconds / self.seconds.max(1e-9)
    }

    /// Adds a later leg, and halves the weight of the earlier ones.
    fn blend(&mut self, later: Self) {
        self.span = self.span / 2.0 + later.span;
        self.instants = self.instants / 2.0 + later.instants;
        self.seconds = self.seconds / 2.0 + later.seconds;
    }
}

/// The run that the selector directs.
pub(crate) trait LegRunner {
    /// Why there is no next leg.
    type End;

    /// The microseconds of simulated time that are left.
    fn span_left(&self) -> u64;

    /// Runs one leg of at most `span` microseconds.
    fn run_leg(
        &mut self,
        mode: Mode,
        span: u64,
        meter_mode: MeterMode,
    ) -> Result<LegTiming, Self::End>;

    /// Places the LPs by what has been measured since they were last placed.
    fn update_placement(&mut self);
}

/// What is known of one mode.
struct Contender {
    mode: Mode,
    /// A trial of this mode pays only if the rest of the run is as long as this many trials.
    min_trials_left: f64,
    /// The recent legs in this mode.
    recent: LegTiming,
    /// The seconds that this mode has lost against the fastest.
    regret: f64,
    /// The seconds that the run had taken when this mode last ran.
    last_ran: f64,
}

struct Selector<'a, R> {
    runner: &'a mut R,
    threads: usize,
    trial_seconds: f64,
    /// The sequential mode is first.
    contenders: [Contender; 3],
    /// The seconds of all legs so far.
    elapsed: f64,
}

impl<R: LegRunner> Selector<'_, R> {
    fn fastest(&self) -> usize {
        let speed = |index: &usize| self.contenders[*index].recent.speed();
        (0..self.contenders.len()).rev().max_by(|a, b| speed(a).total_cmp(&speed(b))).unwrap_or(0)
    }

    /// Runs a leg in a contender's mode, and adds to the contender's regret.
    fn run_leg(
        &mut self,
        index: usize,
        span: f64,
        meter_mode: MeterMode,
    ) -> Result<LegTiming, R::End> {
        let leg = self.runner.run_leg(self.contenders[index].mode, span as u64, meter_mode)?;
        let others = self.contenders.iter().enumerate().filter(|(other, _)| *other != index);
        let rival_speed = others.map(|(_, other)| other.recent.speed()).fold(1e-9, f64::max);
        self.elapsed += leg.seconds;
        let contender = &mut self.contenders[index];
        contender.regret = (contender.regret + leg.seconds - leg.instants / rival_speed).max(0.0);
        contender.last_ran = self.elapsed;
        Ok(leg)
    }

    /// Runs longer and longer legs in a contender's mode, until one lasts long enough to judge by.
    ///
    /// The first leg pays for cold caches and first snapshots, so it does not count. The trial ends
    /// early if the mode is far behind the leader.
    fn try_mode(&mut self, index: usize, first_span: f64) -> Result<(), R::End> {
        let leader = self.fastest();
        let speed_to_beat =
            if leader == index { 0.0 } else { self.contenders[leader].recent.speed() };
        let mut last = self.run_leg(index, first_span, MeterMode::Sample)?;
        loop {
            // The load may change with time, so the pace of a short leg is not extrapolated far.
            let span = last.span_for(self.trial_seconds).min(4.0 * last.span);
            last = self.run_leg(index, span, MeterMode::Sample)?;
            let is_hopeless =
                last.seconds > self.trial_seconds / 8.0 && last.speed() < speed_to_beat / 2.0;
            if last.seconds > self.trial_seconds / 2.0 || is_hopeless {
                self.contenders[index].recent = last;
                return Ok(());
            }
        }
    }

    fn is_trial_due(&self, index: usize) -> bool {
        let contender = &self.contenders[index];
        let leader = &self.contenders[self.fastest()];
        let seconds_left = self.runner.span_left() as f64 / leader.recent.span_for(1.0);
        let wait = ((RETRY_GROWTH - 1.0) * contender.last_ran)
            .max(if contender.last_ran > 0.0 { 8.0 * self.trial_seconds } else { 0.0 })
            .min(MAX_TRIALS_BETWEEN_RETRIES * self.trial_seconds);
        let perfect_speed = self.contenders[0].recent.speed() * self.threads as f64;
        let is_pointless = contender.mode == Mode::Optimistic
            && leader.recent.speed() > NEAR_PERFECT_SPEED_UP * perfect_speed;
        leader.mode != contender.mode
            && !is_pointless
            && seconds_left >= contender.min_trials_left * self.trial_seconds
            && self.elapsed >= contender.last_ran + wait
            && contender.regret <= REGRET_SHARE * (2.0 * self.elapsed + seconds_left)
    }

    fn run(&mut self) -> Result<Infallible, R::End> {
        self.try_mode(0, (self.runner.span_left() >> 24) as f64)?;
        let mut last_leader = 0;
        let mut leg_seconds = self.trial_seconds;
        loop {
            if (0..self.contenders.len()).any(|index| self.is_trial_due(index)) {
                self.runner.update_placement();
            }
            for index in 0..self.contenders.len() {
                if self.is_trial_due(index) {
                    let pace = self.contenders[self.fastest()].recent;
                    self.try_mode(index, pace.span_for(self.trial_seconds / 8.0))?;
                }
            }
            let leader = self.fastest();
            leg_seconds =
                2.0 * if leader == last_leader { leg_seconds } else { self.trial_seconds };
            leg_seconds = leg_seconds.min(MAX_TRIALS_PER_LEG * self.trial_seconds);
            last_leader = leader;
            let span = self.contenders[leader].recent.span_for(leg_seconds);
            let leg = self.run_leg(leader, span, MeterMode::Sample)?;
            self.contenders[leader].recent.blend(leg);
        }
    }
}

/// Runs to the end, mostly in the mode that is fastest on `threads` threads. A leg of `trial_time`
/// is long enough to judge a mode by. `state_bytes` is the size of the state of all LPs.
pub(crate) fn run_fastest_mode<R: LegRunner>(
    runner: &mut R,
    threads: usize,
    trial_time: RealTime,
    state_bytes: usize,
) -> Result<Infallible, R::End> {
    let contender = |mode, min_trials_left| Contender {
        mode,
        min_trials_left,
        recent: LegTiming::default(),
        regret: 0.0,
        last_ran: 0.0,
    };
    let contenders = [
        contender(Mode::Sequential, 16.0),
        contender(Mode::Conservative, 12.0),
        Contender {
            regret: state_bytes as f64 * SNAPSHOT_SECONDS_PER_BYTE,
            ..contender(Mode::Optimistic, 48.0)
        },
    ];
    let trial_seconds = trial_time.as_secs_f64();
    Selector { runner, threads, trial_seconds, contenders, elapsed: 0.0 }.run()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds that an instant takes in a mode, given the seconds that the run has taken so
    /// far.
    type Cost = fn(Mode, f64) -> f64;

    /// A run with one instant in each microsecond, on a made-up clock.
    struct ImaginedRun {
        span_left: u64,
        seconds: f64,
        cost: Cost,
    }

    impl LegRunner for ImaginedRun {
        type End = ();

        fn span_left(&self) -> u64 {
            self.span_left
        }

        fn run_leg(&mut self, mode: Mode, span: u64, _: MeterMode) -> Result<LegTiming, ()> {
            let span = span.clamp(1, self.span_left);
            let began = self.seconds;
            (0..span).for_each(|_| self.seconds += (self.cost)(mode, self.seconds));
            self.span_left -= span;
            let leg = LegTiming {
                span: span as f64,
                instants: span as f64,
                seconds: self.seconds - began,
            };
            (self.span_left > 0).then_some(leg).ok_or(())
        }

        fn update_placement(&mut self) {}
    }

    /// The time of `auto`, divided by that of the best fixed mode.
    fn time_against_best(cost: Cost) -> f64 {
        let new_run = || ImaginedRun { span_left: 200_000, seconds: 0.0, cost };
        let fixed = [Mode::Sequential, Mode::Conservative, Mode::Optimistic].map(|mode| {
            let mut run = new_run();
            assert!(run.run_leg(mode, u64::MAX, MeterMode::Off).is_err());
            run.seconds
        });
        let mut run = new_run();
        let Err(()) = run_fastest_mode(&mut run, 2, RealTime::from_millis(5), 0);
        run.seconds / fixed.into_iter().fold(f64::MAX, f64::min)
    }

    #[test]
    fn a_misleading_trial_costs_little() {
        let cases: [(&str, Cost); 5] = [
            ("threads always win", |mode, _| if mode == Mode::Conservative { 6e-6 } else { 1e-5 }),
            ("threads always lose", |mode, _| if mode == Mode::Sequential { 1e-5 } else { 2e-4 }),
            ("the machine turns busy after the first trials", |mode, seconds| match mode {
                Mode::Sequential => 1e-5,
                _ if seconds < 0.04 => 6e-6,
                _ => 3e-5,
            }),
            ("the machine is busy only during the first trials", |mode, seconds| match mode {
                Mode::Sequential => 1e-5,
                _ if seconds < 0.04 => 3e-5,
                _ => 6e-6,
            }),
            ("a second core is free only now and then", |mode, seconds| match mode {
                Mode::Sequential => 1e-5,
                _ if seconds % 0.05 < 0.015 => 6e-6,
                _ => 1e-4,
            }),
        ];
        for (case, cost) in cases {
            let ratio = time_against_best(cost);
            assert!(ratio < 1.12, "{case}: {ratio}");
        }
    }
}
