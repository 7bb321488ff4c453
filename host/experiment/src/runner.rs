//! Runs the replications of some variants on all cores. Results are accepted in the order of
//! variants and replications, so nothing that follows from them depends on the threads.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Instant;

use hermis_composite::printable;
use hermis_study::{Cluster, Level, Mode, Options, Study};

use crate::folder::{Checkpoint, Folders, SeriesBuffers};
use crate::job_threads::{self, Schedule};
use crate::model_log::LogOptions;
use crate::recorder::{Task, TaskOutput};
use crate::remote::{RemoteRunner, UploadedFiles};
use crate::replication::{Replication, ReplicationId};
use crate::stopping::{ReplicationCount, StoppingRule};
use crate::{Effort, Error, ModelLog, Monitor, Variant, Warnings};

/// The log of the replications after the first is shown only up to this many lines in all.
const MAX_LATER_LINES: usize = 20;

/// The most replications that are with remote workers, or in their queue, at once.
const MAX_REMOTE_JOBS: u64 = 256;

/// How to run an experiment. None of these settings changes its results.
pub struct EngineSettings {
    /// The mode, the number of threads for all replications together, and whether to profile.
    pub options: Options,
    /// The memory budget for all threads together, if the user has given one.
    pub memory: Option<usize>,
    /// The least level of the models' log to show. `None` shows nothing.
    pub log: Option<Level>,
    /// The broker through which other machines take part, if there is one.
    pub cluster: Option<Cluster>,
    /// Where messages and progress go.
    pub monitor: Arc<dyn Monitor>,
}

/// Runs all replications of one experiment, a batch of variants at a time.
pub(crate) struct Runner {
    settings: EngineSettings,
    pub(crate) folders: Folders,
    pub(crate) effort: Effort,
    /// How many variants earlier batches had. The folders number variants across all batches.
    earlier_variants: usize,
    /// The lines of the models' log that have been shown, so that the final warnings do not repeat
    /// them.
    pub(crate) shown_lines: BTreeSet<String>,
    uploaded: Arc<UploadedFiles>,
}

/// What the variants of a batch are run for.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    /// Each variant is reported in full. Its time series are kept, and a failure ends the batch.
    Report,
    /// The variants are tried out. No time series are kept, and the others go on if one fails.
    Explore,
}

/// One replication for a thread to run.
struct Job {
    /// The variant's index within the batch.
    variant_index: usize,
    variant_name: String,
    study: Arc<Study>,
    replication: u64,
    /// Whether this is the experiment's first replication, which shows its log and is profiled.
    is_first: bool,
    series: Option<SeriesBuffers>,
    checkpoint: Option<Checkpoint>,
    /// The replication itself, if the journal has it from before the experiment was resumed.
    from_journal: Option<Replication>,
}

struct FinishedJob {
    job: Job,
    output: TaskOutput,
}

/// What all jobs of a batch share.
struct JobContext<'a> {
    /// The options for one replication, which has only its share of the threads and the memory.
    options: Options,
    log: Option<Level>,
    /// Whether the batch has just one job, whose simulated time then drives the progress bar.
    is_single_job: bool,
    remote: Option<&'a RemoteRunner<'a>>,
    monitor: &'a dyn Monitor,
}

/// Some variants whose replications run side by side.
struct Batch<'a> {
    runner: &'a mut Runner,
    remote: Option<&'a RemoteRunner<'a>>,
    variants: &'a mut [Variant],
    /// The stopping rule of each variant.
    rules: Vec<StoppingRule>,
    purpose: Purpose,
    /// The variant whose replications are being handed out.
    current: usize,
    /// How many replications of that variant have been handed out.
    handed_out: u64,
    failure: Option<Error>,
    finished_jobs: u64,
    /// The sum of the variants' minimum counts of replications.
    min_jobs: u64,
}

impl Schedule for Batch<'_> {
    type Job = Job;
    type Output = FinishedJob;

    fn next_job(&mut self) -> Option<Job> {
        while let Some(rule) = self.rules.get(self.current)
            && (rule.is_done || self.handed_out >= rule.max_replications)
        {
            self.current += 1;
            self.handed_out = 0;
        }
        let variant = self.variants.get(self.current).filter(|_| self.failure.is_none())?;
        let study = variant.results()?.study.clone();
        let index = self.handed_out;
        self.handed_out += 1;
        let id = ReplicationId {
            variant: self.runner.earlier_variants + self.current,
            number: study.plan().experiment.first_replication + index,
        };
        let folders = &mut self.runner.folders;
        Some(Job {
            variant_index: self.current,
            variant_name: variant.name.clone(),
            study,
            replication: id.number,
            is_first: id.variant == 0 && index == 0,
            series: folders.series_buffers(index).filter(|_| self.purpose == Purpose::Report),
            from_journal: folders.take_finished(id),
            checkpoint: folders.checkpoint(id),
        })
    }

    fn accept(&mut self, finished: FinishedJob) {
        // The job may have started before its variant was known to be done.
        if self.failure.is_none() && !self.rules[finished.job.variant_index].is_done {
            self.failure = self.record(finished).err();
        }
        // The last rule is tested first, which saves a scan of all rules after each job.
        if self.failure.is_some()
            || self.rules.last().is_some_and(|last| last.is_done)
                && self.rules.iter().all(|rule| rule.is_done)
        {
            self.remote.inspect(|remote| remote.abandon());
        }
    }
}

impl Batch<'_> {
    /// Adds a job's replication to its variant and to the journal.
    fn record(&mut self, FinishedJob { job, output }: FinishedJob) -> crate::Result<()> {
        let TaskOutput { log_lines, outcome } = output;
        let runner = &mut *self.runner;
        let variant = &mut self.variants[job.variant_index];
        let rule = &mut self.rules[job.variant_index];
        // The warnings of other replications are counted, and shown when all have ended.
        let is_shown =
            job.is_first || outcome.is_err() || runner.settings.log == Some(Level::Debug);
        for line in log_lines.into_iter().filter(|_| is_shown) {
            if runner.shown_lines.len() < MAX_LATER_LINES || job.is_first {
                runner.settings.monitor.message(&line);
                runner.shown_lines.insert(line);
            }
        }
        let replication = match outcome {
            Ok(replication) => replication,
            Err(Error::Study(error))
                if self.purpose == Purpose::Explore
                    && !matches!(error, hermis_study::Error::Cluster(_)) =>
            {
                variant.outcome = Err(error);
                rule.is_done = true;
                return Ok(());
            }
            Err(Error::Study(error @ hermis_study::Error::Fault { .. }))
                if self.min_jobs > 1 || !job.is_first =>
            {
                let name = printable(&variant.name);
                let number = job.replication;
                let how =
                    format!("`--first-replication {number} --replications 1` runs that alone");
                return Err(Error::Failed(format!(
                    "{error}\nnote: this was replication {number} of `{name}`; {how}"
                )));
            }
            Err(error) => return Err(error),
        };
        if replication.is_from_journal() {
            runner.effort.resumed += 1;
        } else {
            if job.is_first && self.remote.is_none() {
                let lines = replication.warnings.iter().filter_map(|warning| warning.log_line());
                runner.shown_lines.extend(lines.map(String::from));
            }
            let id = ReplicationId {
                variant: runner.earlier_variants + job.variant_index,
                number: job.replication,
            };
            runner.folders.add_finished(id, job.study.inputs(), &replication, job.series)?;
        }
        job.checkpoint.map(Checkpoint::remove).transpose()?;
        let Ok(results) = &mut variant.outcome else { return Ok(()) };
        results.add(replication);
        results.precision_warning = rule.update(results);
        self.finished_jobs += 1;
        let done = self.finished_jobs;
        if self.min_jobs > 1 || done > 1 {
            let share = done as f64 / self.min_jobs.max(done + 1) as f64;
            runner.settings.monitor.progress(share, &|| format!("{done} replications"));
        }
        Ok(())
    }
}

impl Job {
    fn run(&mut self, context: &JobContext<'_>) -> TaskOutput {
        let study = &*self.study;
        if let Some(replication) = self.from_journal.take() {
            if !replication.is_consistent_with(study, None) {
                let report = "error: the journal in the results folder belongs to another experiment\n\
                              help: start again with `--force`";
                return TaskOutput::without_log(Err(Error::Failed(report.into())));
            }
            return TaskOutput::without_log(Ok(replication));
        }
        let log_options = if self.is_first {
            LogOptions { level: context.log, prefix: String::new() }
        } else {
            LogOptions {
                level: context.log.map(|_| Level::Warning),
                prefix: format!("{} {}: ", self.variant_name, self.replication),
            }
        };
        // The report shows a profile of the first replication, even without `--profile`.
        let profile = self.is_first && (context.options.profile || self.series.is_some());
        let task = Task {
            study,
            variant_name: &self.variant_name,
            replication: self.replication,
            options: Options { profile, ..context.options },
            series: self.series.as_mut(),
            checkpoint: self.checkpoint.as_mut(),
        };
        match context.remote {
            Some(remote) => remote.run(task, log_options),
            None if self.is_first => {
                let log = ModelLog::live(study, context.log, context.monitor);
                task.run(if context.is_single_job { log.with_progress() } else { log })
            }
            None => task.run(ModelLog::buffered(study, log_options)),
        }
    }
}

impl EngineSettings {
    /// How many of `jobs` replications run at once on this machine. Whole replications side by side
    /// need no synchronisation, so they get the threads unless the mode is a parallel one.
    fn concurrent_replications(&self, jobs: u64) -> usize {
        match self.options.mode {
            Mode::Conservative | Mode::Optimistic => 1,
            _ => (self.options.threads.get() as u64).min(jobs).max(1) as usize,
        }
    }

    /// The options for one of `concurrent` replications, which share the threads and the memory.
    fn options_for_one_of(&self, concurrent: usize) -> Options {
        let threads = NonZeroUsize::new(self.options.threads.get() / concurrent);
        let defaults = Options::new(self.options.mode, threads.unwrap_or(NonZeroUsize::MIN));
        let memory = self.memory.map_or(defaults.memory, |total| total / concurrent);
        Options { memory, profile: self.options.profile, pooling: self.options.pooling, ..defaults }
    }
}

impl Runner {
    pub(crate) fn new(settings: EngineSettings, folders: Folders) -> Self {
        Self {
            settings,
            folders,
            effort: Effort { workers: 1, ..Effort::default() },
            earlier_variants: 0,
            shown_lines: BTreeSet::new(),
            uploaded: Arc::default(),
        }
    }

    /// Runs each variant and keeps its time series. The first failure ends the batch.
    pub(crate) fn run(
        &mut self,
        variants: &mut [Variant],
        count: ReplicationCount,
    ) -> crate::Result<()> {
        self.run_batch(variants, count, Purpose::Report)
    }

    /// Runs each variant without time series. A variant that fails gets the error as its outcome.
    pub(crate) fn explore(
        &mut self,
        variants: &mut [Variant],
        count: ReplicationCount,
    ) -> crate::Result<()> {
        self.run_batch(variants, count, Purpose::Explore)
    }

    /// Shows the warnings that have not been shown yet. The models' warnings are left out if their
    /// log is off.
    pub(crate) fn show_warnings(&self, warnings: &Warnings) {
        let show =
            |text: &dyn std::fmt::Display| self.settings.monitor.message(&format!("{text}\n"));
        warnings.about_experiment.iter().for_each(|warning| show(warning));
        if self.settings.log.is_some() {
            warnings.log_lines.iter().for_each(|line| show(&printable(line.trim_end())));
            warnings.from_models.iter().for_each(|warning| show(warning));
        }
    }

    /// Shows a line if the log's level includes `info`.
    pub(crate) fn show_info(&self, text: &str) {
        if self.settings.log.is_some_and(|level| level <= Level::Info) {
            self.settings.monitor.message(&format!("{text}\n"));
        }
    }

    fn run_batch(
        &mut self,
        variants: &mut [Variant],
        count: ReplicationCount,
        purpose: Purpose,
    ) -> crate::Result<()> {
        if let Some(first) = variants.iter().find_map(Variant::results) {
            self.folders.record_inputs(first.study.inputs())?;
        }
        let rules =
            Vec::from_iter(variants.iter().map(|variant| StoppingRule::new(variant, count)));
        let min_jobs: u64 = rules.iter().map(|rule| rule.min_replications).sum();
        let local_workers = self.settings.concurrent_replications(min_jobs);

        // A composite that places federates on nodes is coordinated from here, not sent to workers.
        let cluster = self.settings.cluster.as_ref().filter(|_| {
            let mut all = variants.iter().filter_map(Variant::results);
            all.all(|results| results.study.plan().nodes().is_empty())
        });
        let uploaded = self.uploaded.clone();
        let broker = cluster.map(Cluster::broker).transpose().map_err(hermis_study::Error::from)?;
        let _activity =
            broker.as_ref().map(|broker| broker.list_activity("an experiment on workers".into()));
        let monitor = self.settings.monitor.clone();
        let remote = broker.map(|broker| RemoteRunner::open(&broker, &uploaded, monitor.clone()));
        let remote = remote.transpose().map_err(hermis_study::Error::from)?;
        let threads = match remote {
            Some(_) => min_jobs.clamp(1, MAX_REMOTE_JOBS) as usize,
            None => local_workers,
        };

        let context = JobContext {
            options: self.settings.options_for_one_of(local_workers),
            log: self.settings.log,
            is_single_job: min_jobs == 1,
            remote: remote.as_ref(),
            monitor: &*monitor,
        };
        let mut batch = Batch {
            runner: self,
            remote: remote.as_ref(),
            variants,
            rules,
            purpose,
            current: 0,
            handed_out: 0,
            failure: None,
            finished_jobs: 0,
            min_jobs,
        };
        let started = Instant::now();
        job_threads::run(threads, &mut batch, |mut job: Job| {
            let output = job.run(&context);
            FinishedJob { job, output }
        });
        monitor.end_progress();
        let failure = batch.failure.take();
        drop(batch);
        let workers = remote.as_ref().map_or(local_workers, RemoteRunner::threads_used);
        self.effort.workers = self.effort.workers.max(workers);
        self.earlier_variants += variants.len();
        self.effort.wall_time += started.elapsed();
        failure.map_or(Ok(()), Err)
    }
}
