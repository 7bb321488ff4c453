//! Runs the replications of some points on all cores. Results are taken in the order of points and
//! replications, so nothing that follows from them depends on the threads.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Instant;

use hermis_composite::printable;
use hermis_study::{Cluster, Level, Mode, Options, Study};

use crate::course::{Count, Course};
use crate::farm::{Dispatch, Stored};
use crate::folder::{Checkpoint, Folders, SeriesFiles};
use crate::pool::{self, Schedule};
use crate::recorder::{Log, Task};
use crate::{Effort, Error, Monitor, Point, Replication, Warnings};

/// Of the replications that fail, so many lines of the log are shown.
const MAX_LINES: usize = 20;

/// The most replications that are with workers or in their queue at once.
const MAX_FARMED: u64 = 256;

/// How to run. None of it bears on results.
pub struct Settings {
    pub options: Options,
    /// The budget for all threads together, if the user has given one.
    pub memory: Option<usize>,
    pub log: Option<Level>,
    pub cluster: Option<Cluster>,
    /// Where messages and progress go.
    pub monitor: Arc<dyn Monitor>,
}

pub struct Runner {
    settings: Settings,
    pub folders: Folders,
    pub effort: Effort,
    /// How many points it has been given, which numbers them in the folder.
    points: usize,
    /// The lines of the models' log that have been shown, of those that warnings may be told by.
    pub(crate) shown: BTreeSet<String>,
    stored: Arc<Stored>,
}

struct Job {
    point: usize,
    study: Arc<Study>,
    name: String,
    replication: u64,
    /// It is the experiment's first, which shows its log and has the profile.
    is_first: bool,
    tapes: Option<SeriesFiles>,
    checkpoint: Option<Checkpoint>,
    finished: Option<Replication>,
}

struct Done {
    job: Job,
    outcome: crate::Result<Replication>,
    warnings: Vec<String>,
}

struct Batch<'a> {
    lab: &'a mut Runner,
    dispatch: Option<&'a Dispatch<'a>>,
    points: &'a mut [Point],
    courses: Vec<Course>,
    /// The next job's point, and how many replications come before it there.
    next: (usize, u64),
    has_series: bool,
    /// A point that fails is set aside, and the others go on.
    goes_on: bool,
    failure: Option<Error>,
    counts: (u64, u64),
}

impl Schedule for Batch<'_> {
    type Job = Job;
    type Done = Done;

    fn next(&mut self) -> Option<Job> {
        let is_spent = |(point, before): (usize, u64)| {
            self.courses.get(point).is_some_and(|course| course.is_done || before >= course.most)
        };
        while is_spent(self.next) {
            self.next = (self.next.0 + 1, 0);
        }
        let (index, before) = self.next;
        let point = self.points.get(index).filter(|_| self.failure.is_none())?;
        let study = point.sample()?.study.clone();
        self.next.1 += 1;
        let (replication, number) =
            (study.plan().experiment.first_replication + before, self.lab.points + index);
        let folders = &mut self.lab.folders;
        let tapes = folders.tapes(before).filter(|_| self.has_series);
        let (finished, checkpoint) =
            (folders.finished(number, replication), folders.checkpoint(number, replication));
        let (name, is_first) = (point.name.clone(), (number, before) == (0, 0));
        Some(Job { point: index, study, name, replication, is_first, tapes, checkpoint, finished })
    }

    fn take(&mut self, done: Done) {
        // It may have been begun before its point was known to be done.
        if self.failure.is_none() && !self.courses[done.job.point].is_done {
            self.failure = self.accept(done).err();
        }
        if self.failure.is_some()
            || self.courses.last().is_some_and(|last| last.is_done)
                && self.courses.iter().all(|it| it.is_done)
        {
            self.dispatch.inspect(|dispatch| dispatch.farm.abandon());
        }
    }
}

impl Batch<'_> {
    fn accept(&mut self, Done { job, outcome, warnings }: Done) -> crate::Result<()> {
        let (point, course) = (&mut self.points[job.point], &mut self.courses[job.point]);
        // The warnings of other replications are counted, and told when all have ended.
        for line in warnings.into_iter().filter(|_| job.is_first || outcome.is_err()) {
            if self.lab.shown.len() < MAX_LINES || job.is_first {
                self.lab.settings.monitor.message(&line);
                self.lab.shown.insert(line);
            }
        }
        let replication = match outcome {
            Ok(replication) => replication,
            Err(Error::Study(error))
                if self.goes_on && !matches!(error, hermis_study::Error::Cluster(_)) =>
            {
                (point.outcome, course.is_done) = (Err(error), true);
                return Ok(());
            }
            Err(Error::Study(error @ hermis_study::Error::Fault { .. }))
                if self.counts.1 > 1 || !job.is_first =>
            {
                let (name, number) = (printable(&point.name), job.replication);
                let how =
                    format!("`--first-replication {number} --replications 1` runs that alone");
                return Err(Error::Failed(format!(
                    "{error}\nnote: this was replication {number} of `{name}`; {how}"
                )));
            }
            Err(error) => return Err(error),
        };
        let is_new = replication.is_new();
        self.lab.effort.resumed += u64::from(!is_new);
        if job.is_first && is_new && self.dispatch.is_none() {
            let lines = replication.warnings.iter().filter_map(|warning| warning.line());
            self.lab.shown.extend(lines.map(String::from));
        }
        if is_new {
            let place = (self.lab.points + job.point, job.replication);
            self.lab.folders.keep(place, job.study.inputs(), &replication, job.tapes)?;
        }
        job.checkpoint.map(Checkpoint::remove).transpose()?;
        let Ok(sample) = &mut point.outcome else { return Ok(()) };
        sample.add(replication);
        sample.shortfall = course.note(sample);
        self.counts.0 += 1;
        let (done, all) = self.counts;
        if all > 1 || done > 1 {
            let share = done as f64 / all.max(done + 1) as f64;
            self.lab.settings.monitor.progress(share, &|| format!("{done} replications"));
        }
        Ok(())
    }
}

fn work(
    mut job: Job,
    options: Options,
    log: Option<Level>,
    is_alone: bool,
    dispatch: Option<&Dispatch<'_>>,
    monitor: &dyn Monitor,
) -> Done {
    if let Some(finished) = job.finished.take() {
        if !finished.fits(&job.study, None) {
            let report = "error: the journal in the results folder is not of this experiment\nhelp: start anew with `--force`";
            return Done { job, outcome: Err(Error::Failed(report.into())), warnings: Vec::new() };
        }
        return Done { job, outcome: Ok(finished), warnings: Vec::new() };
    }
    let (study, replication) = (&*job.study, job.replication);
    let kept = match job.is_first {
        true => (log, String::new()),
        false => (log.map(|_| Level::Warning), format!("{} {replication}: ", job.name)),
    };
    // The report has a profile of the first replication.
    let options =
        Options { profile: job.is_first && (options.profile || job.tapes.is_some()), ..options };
    let task = Task {
        study,
        point: &job.name,
        replication,
        options,
        tapes: job.tapes.as_mut(),
        checkpoint: job.checkpoint.as_mut(),
    };
    let (warnings, outcome) = match dispatch {
        Some(dispatch) => dispatch.run(task, kept),
        None if job.is_first => task.run(Log::shown(study, log, monitor).with_progress(is_alone)),
        None => task.run(Log::kept(study, kept.0, kept.1)),
    };
    Done { job, outcome, warnings }
}

impl Runner {
    pub fn new(settings: Settings, folders: Folders) -> Self {
        Self {
            settings,
            folders,
            effort: Effort { workers: 1, ..Effort::default() },
            points: 0,
            shown: BTreeSet::new(),
            stored: Arc::default(),
        }
    }

    /// Runs each point, and stops at the first that fails.
    pub(crate) fn run(
        &mut self,
        points: &mut [Point],
        count: Count,
        has_series: bool,
    ) -> crate::Result<()> {
        self.batch(points, count, has_series, false)
    }

    /// Runs each point, with no time series. One that fails has that as its outcome.
    pub(crate) fn try_all(&mut self, points: &mut [Point], count: Count) -> crate::Result<()> {
        self.batch(points, count, false, true)
    }

    /// Tells the warnings that have not been told yet. Those of models go with their log.
    pub(crate) fn show(&self, warnings: &Warnings) {
        let say = |lines: &str| self.settings.monitor.message(lines);
        warnings.late.iter().for_each(|warning| say(&format!("{warning}\n")));
        if self.settings.log.is_some() {
            warnings.log.iter().for_each(|line| say(&format!("{}\n", printable(line.trim_end()))));
            warnings.closing.iter().for_each(|warning| say(&format!("{warning}\n")));
        }
    }

    pub(crate) fn note(&self, text: &str) {
        if self.settings.log.is_some_and(|level| level <= Level::Info) {
            self.settings.monitor.message(&format!("{text}\n"));
        }
    }

    fn batch(
        &mut self,
        points: &mut [Point],
        count: Count,
        has_series: bool,
        goes_on: bool,
    ) -> crate::Result<()> {
        points
            .iter()
            .filter_map(Point::sample)
            .take(1)
            .try_for_each(|it| self.folders.note(it.study.inputs()))?;
        let courses = Vec::from_iter(points.iter().map(|point| Course::new(point, count)));
        let jobs: u64 = courses.iter().map(|course| course.least).sum();
        // Whole replications side by side need no synchronisation, so they come first.
        let (Settings { options, memory, log, cluster, .. }, threads) =
            (&self.settings, self.settings.options.threads.get());
        let is_parallel = matches!(options.mode, Mode::Conservative | Mode::Optimistic);
        let workers = if is_parallel { 1 } else { (threads as u64).min(jobs).max(1) as usize };
        let each = Options::new(
            options.mode,
            NonZeroUsize::new(threads / workers).unwrap_or(NonZeroUsize::MIN),
        );
        let memory = memory.map_or(each.memory, |all| all / workers);
        let (options, log) = (Options { memory, profile: options.profile, ..each }, *log);
        let mut plans = points.iter().filter_map(Point::sample).map(|sample| sample.study.plan());
        let is_farmed = cluster.is_some() && plans.all(|plan| plan.nodes().is_empty());
        let (stored, farm) = (self.stored.clone(), cluster.as_ref().filter(|_| is_farmed));
        let broker = farm.map(Cluster::broker).transpose().map_err(hermis_study::Error::from)?;
        let _shown = broker.as_ref().map(|broker| broker.show("an experiment on workers".into()));
        let monitor = self.settings.monitor.clone();
        let dispatch = broker.map(|broker| Dispatch::open(&broker, &stored, monitor.clone()));
        let dispatch = dispatch.transpose().map_err(hermis_study::Error::from)?;
        let at_once = if is_farmed { jobs.clamp(1, MAX_FARMED) as usize } else { workers };

        let mut batch = Batch {
            lab: self,
            dispatch: dispatch.as_ref(),
            points,
            courses,
            next: (0, 0),
            has_series,
            goes_on,
            failure: None,
            counts: (0, jobs),
        };
        let began = Instant::now();
        pool::run(at_once, &mut batch, |job| {
            work(job, options, log, jobs == 1, dispatch.as_ref(), &*monitor)
        });
        monitor.end_progress();
        let failure = batch.failure.take();
        drop(batch);
        self.effort.workers =
            self.effort.workers.max(dispatch.as_ref().map_or(workers, Dispatch::threads));
        self.points += points.len();
        self.effort.wall += began.elapsed();
        failure.map_or(Ok(()), Err)
    }
}
