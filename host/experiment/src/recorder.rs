//! Runs one replication, and passes its committed records to the log, the time series and the
//! chart data.

use std::sync::{Mutex, MutexGuard, PoisonError};

use hermis_kernel::{Duration, Interest, Record};
use hermis_study::{Checkpointing, Observer, Options, Results, Study};

use crate::chart_data::ChartDataBuilder;
use crate::folder::{Checkpoint, SeriesBuffers, SeriesSoFar};
use crate::replication::Replication;
use crate::{End, ModelLog};

/// One replication to run.
pub(crate) struct Task<'a> {
    pub(crate) study: &'a Study,
    pub(crate) variant_name: &'a str,
    pub(crate) replication: u64,
    pub(crate) options: Options,
    /// Where the rows of the time series go. Without this, no chart data are recorded either.
    pub(crate) series: Option<&'a mut SeriesBuffers>,
    pub(crate) checkpoint: Option<&'a mut Checkpoint>,
}

pub(crate) struct TaskOutput {
    /// The lines of the models' log that were buffered.
    pub(crate) log_lines: Vec<String>,
    pub(crate) outcome: crate::Result<Replication>,
}

impl TaskOutput {
    pub(crate) fn without_log(outcome: crate::Result<Replication>) -> Self {
        Self { log_lines: Vec::new(), outcome }
    }
}

impl<'a> Task<'a> {
    pub(crate) fn run(self, log: ModelLog<'a>) -> TaskOutput {
        let Self { study, variant_name, replication, options, series, checkpoint } = self;
        let until = study.plan().experiment.until;
        let history =
            series.map(|series| History { series, charts: ChartDataBuilder::new(study.plan()) });
        let mut recorder = Recorder { study, variant_name, replication, log, history };
        let results = match checkpoint {
            Some(checkpoint) => recorder.run_with_checkpoints(&options, checkpoint),
            None => study.replicate(replication, &options, &mut recorder).map_err(Into::into),
        };
        let outcome = results.map(|results| {
            let mut replication = Replication::new(results, until, recorder.log.warnings);
            let end =
                if let End::Condition(time) = replication.end { Duration(time) } else { until };
            replication.chart_data = recorder.history.map(|history| history.charts.finish(end));
            replication
        });
        TaskOutput { log_lines: recorder.log.buffered_lines, outcome }
    }
}

/// The two forms in which a replication's messages and observations are kept.
struct History<'a> {
    series: &'a mut SeriesBuffers,
    charts: ChartDataBuilder<'a>,
}

struct Recorder<'a> {
    study: &'a Study,
    variant_name: &'a str,
    replication: u64,
    log: ModelLog<'a>,
    history: Option<History<'a>>,
}

/// A recorder behind a lock, so that a checkpoint can read it while the run is paused.
struct SharedRecorder<'a, 'r>(&'a Mutex<&'a mut Recorder<'r>>);

impl<'a, 'r> SharedRecorder<'a, 'r> {
    fn lock(&self) -> MutexGuard<'a, &'a mut Recorder<'r>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for SharedRecorder<'_, '_> {
    fn interest(&self) -> Interest {
        self.lock().interest()
    }

    fn progress(&mut self, committed: Duration) {
        self.lock().progress(committed);
    }

    fn record(&mut self, record: Record) {
        self.lock().record(record);
    }
}

impl Recorder<'_> {
    /// Runs the replication from its last checkpoint, if it has one, and saves new ones.
    fn run_with_checkpoints(
        &mut self,
        options: &Options,
        checkpoint: &mut Checkpoint,
    ) -> crate::Result<Results> {
        const MISMATCH: &str = "is from other models, parameters or keys";
        let study = self.study;
        let replication = self.replication;
        let every = checkpoint.every;
        let saved = checkpoint.load(self.history.as_mut().map(|history| &mut *history.series))?;
        let (saved_state, saved_charts) = saved.map(|saved| (saved.state, saved.charts)).unzip();
        if let Some(partial) = saved_charts.flatten()
            && let Some(History { series, charts }) = self.history.take()
        {
            let charts = charts.resume(partial).ok_or_else(|| checkpoint.error(MISMATCH))?;
            self.history = Some(History { series, charts });
        }
        let recorder = &Mutex::new(self);
        let save = &mut |state| {
            let mut recorder = SharedRecorder(recorder).lock();
            let so_far = recorder.history.as_mut().map(|history| SeriesSoFar {
                buffers: &mut *history.series,
                charts: history.charts.partial.clone(),
            });
            checkpoint.save(state, so_far)
        };
        let results = study.replicate_with_checkpoints(
            replication,
            saved_state,
            options,
            &mut SharedRecorder(recorder),
            Checkpointing { every, save },
        )?;
        Ok(results.ok_or_else(|| checkpoint.error(MISMATCH))?)
    }
}

impl Observer for Recorder<'_> {
    fn interest(&self) -> Interest {
        let has_history = self.history.is_some();
        Interest { messages: has_history, observations: has_history, ..self.log.interest() }
    }

    fn progress(&mut self, committed: Duration) {
        self.log.progress(committed);
    }

    fn record(&mut self, record: Record) {
        if let Some(History { series, charts }) = &mut self.history {
            charts.record(&record);
            series.record(self.study, self.variant_name, self.replication, &record);
        }
        self.log.record(record);
    }
}
