//! Takes a replication's committed records to the terminal, the results folder and the report.

use std::sync::{Mutex, MutexGuard, PoisonError};

use hermis_composite::{Experiment, printable};
use hermis_kernel::{Duration, Event, Interest, Level, Record};
use hermis_study::{Keeper, Observer, Options, Results, Study};

use crate::folder::{Checkpoint, SeriesFiles};
use crate::sample::End;
use crate::sketch::Sketcher;
use crate::warnings::Tally;
use crate::{Monitor, Replication};

/// So many lines are kept of a replication whose log is not shown as it comes.
const MAX_KEPT: usize = 21;

/// What the models say.
pub struct Log<'a> {
    study: &'a Study,
    level: Option<Level>,
    monitor: &'a dyn Monitor,
    has_bar: bool,
    /// If the lines are kept for later, what each is to begin with.
    prefix: Option<String>,
    kept: Vec<String>,
    warnings: Tally,
}

impl<'a> Log<'a> {
    /// A log whose lines of `level` and above go to a monitor as they come.
    pub fn shown(study: &'a Study, level: Option<Level>, monitor: &'a dyn Monitor) -> Self {
        let warnings = Tally::default();
        Self { study, level, monitor, has_bar: false, prefix: None, kept: Vec::new(), warnings }
    }

    /// Also tells the monitor how far simulated time has come, if `has_bar`.
    pub(crate) fn with_progress(self, has_bar: bool) -> Self {
        Self { has_bar, ..self }
    }

    pub(crate) fn kept(study: &'a Study, level: Option<Level>, prefix: String) -> Self {
        Self { prefix: Some(prefix), ..Self::shown(study, level, &()) }
    }
}

impl Observer for Log<'_> {
    fn interest(&self) -> Interest {
        Interest { log: self.level, ..Interest::default() }
    }

    fn progress(&mut self, committed: Duration) {
        let Experiment { until, time_unit: (name, unit), .. } = &self.study.plan().experiment;
        let [done, all] = [committed, *until].map(|time| time.0 as f64 / unit.0 as f64);
        if self.has_bar {
            self.monitor.progress(done / all, &|| {
                let decimals = (2.0 - all.log10().floor()).max(0.0) as usize;
                format!("{done:.decimals$} of {all:.decimals$} {name}")
            });
        }
    }

    fn record(&mut self, Record { at, federate, event }: Record) {
        let Event::Logged { level, text } = event else { return };
        let (name, prefix) = (self.study.plan().topology.name(federate), self.prefix.as_deref());
        let is_warning = level == Level::Warning;
        let (level, start) = (if is_warning { "warning: " } else { "" }, prefix.unwrap_or(""));
        let line = format!("[{start}{} {name}] {level}{text}", Duration(at.time()));
        let line = format!("{}\n", printable(&line));
        if is_warning
            && self.warnings.repeats(name, &text, Some(&line))
            && self.level != Some(Level::Debug)
        {
            return;
        }
        match prefix {
            None => self.monitor.message(&line),
            Some(_) => self.kept.extend((self.kept.len() < MAX_KEPT).then_some(line)),
        }
    }
}

/// One replication to run.
pub(crate) struct Task<'a> {
    pub(crate) study: &'a Study,
    pub(crate) point: &'a str,
    pub(crate) replication: u64,
    pub(crate) options: Options,
    pub(crate) tapes: Option<&'a mut SeriesFiles>,
    pub(crate) checkpoint: Option<&'a mut Checkpoint>,
}

impl<'a> Task<'a> {
    /// Gives the lines of the log that were kept, and the replication with its sketch.
    pub(crate) fn run(self, log: Log<'a>) -> (Vec<String>, crate::Result<Replication>) {
        let Self { study, point, replication, options, tapes, checkpoint } = self;
        let until = study.plan().experiment.until;
        let series = tapes.map(|tapes| ((tapes, point, replication), Sketcher::new(study.plan())));
        let mut recorder = Recorder { log, series };
        let results = match checkpoint {
            Some(checkpoint) => recorder.run_kept(replication, &options, checkpoint),
            None => study.replicate(replication, &options, &mut recorder).map_err(Into::into),
        };
        let outcome = results.map(|results| {
            let mut replication = Replication::new(results, until, recorder.log.warnings);
            let end =
                if let End::Condition(time) = replication.end { Duration(time) } else { until };
            replication.sketch = recorder.series.map(|(_, sketcher)| sketcher.finish(end));
            replication
        });
        (recorder.log.kept, outcome)
    }
}

/// Where a replication's time series go, with its point's name and its number.
type Reel<'a> = (&'a mut SeriesFiles, &'a str, u64);

struct Recorder<'a> {
    log: Log<'a>,
    series: Option<(Reel<'a>, Sketcher<'a>)>,
}

/// A recorder that a keeper can look at between legs.
struct Shared<'a, 'r>(&'a Mutex<&'a mut Recorder<'r>>);

impl<'a, 'r> Shared<'a, 'r> {
    fn get(&self) -> MutexGuard<'a, &'a mut Recorder<'r>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Shared<'_, '_> {
    fn interest(&self) -> Interest {
        self.get().interest()
    }

    fn progress(&mut self, committed: Duration) {
        self.get().progress(committed);
    }

    fn record(&mut self, record: Record) {
        self.get().record(record);
    }
}

impl Recorder<'_> {
    fn run_kept(
        &mut self,
        replication: u64,
        options: &Options,
        checkpoint: &mut Checkpoint,
    ) -> crate::Result<Results> {
        const FOREIGN: &str = "is from other models, parameters or keys";
        let (study, every) = (self.log.study, checkpoint.every);
        let saved = checkpoint.load(self.series.as_mut().map(|((tapes, ..), _)| &mut **tapes))?;
        let (from, sketch) = saved.map(|saved| (saved.state, saved.sketch)).unzip();
        if let Some(progress) = sketch.flatten()
            && let Some((reel, sketcher)) = self.series.take()
        {
            self.series =
                Some((reel, sketcher.resume(progress).ok_or_else(|| checkpoint.refusal(FOREIGN))?));
        }
        let recorder = &Mutex::new(self);
        let keep = &mut |state| {
            let mut recorder = Shared(recorder).get();
            let series = recorder.series.as_mut();
            checkpoint
                .save(state, series.map(|((tapes, ..), it)| (&mut **tapes, it.progress.clone())))
        };
        let results = study.replicate_kept(
            (replication, from),
            options,
            &mut Shared(recorder),
            Keeper { every, keep },
        )?;
        Ok(results.ok_or_else(|| checkpoint.refusal(FOREIGN))?)
    }
}

impl Observer for Recorder<'_> {
    fn interest(&self) -> Interest {
        let has_series = self.series.is_some();
        Interest { messages: has_series, observations: has_series, ..self.log.interest() }
    }

    fn progress(&mut self, committed: Duration) {
        self.log.progress(committed);
    }

    fn record(&mut self, record: Record) {
        if let Some(((tapes, name, replication), sketcher)) = &mut self.series {
            sketcher.record(&record);
            tapes.record(self.log.study, (name, *replication), &record);
        }
        self.log.record(record);
    }
}
