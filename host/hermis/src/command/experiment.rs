//! Carries out an experiment, from its flags to its output.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueEnum};
use hermis_composite::{printable, printable_path, read_file};
use hermis_experiment::{
    CheckpointFolder, Destinations, EngineSettings, Error, Experiment, Findings, IfExists,
    Manifest, Outcome, REPORT_FILE, RESULTS_FILE, Request, ResultsFolder, SeriesOptions,
};
use hermis_report::json::Profile;
use hermis_report::text::Detail;
use hermis_report::{html, json, text};
use hermis_study::{Access, Level, Mode, Options, Pooling};

use super::cluster::BrokerFlags;
use super::request::{open_study, pin_models};
use crate::terminal::Terminal;

#[derive(Clone, Copy, ValueEnum)]
enum ModeFlag {
    /// Replications side by side, and within one whichever of the others is fastest
    Auto,
    /// Each replication on one thread, with no snapshots
    Sequential,
    /// Threads that run only what is safe
    Conservative,
    /// Time Warp
    Optimistic,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFlag {
    Off,
    Warning,
    Info,
    Debug,
}

#[derive(Args)]
#[command(next_help_heading = "Engine")]
pub(super) struct EngineFlags {
    /// How to keep federates in step. Results are the same in every mode
    #[arg(long, default_value = "auto")]
    mode: ModeFlag,
    /// The most threads to use [default: one per core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The memory that work ahead of committed time may take, such as 1GiB. At this budget
    /// threads wait, and nothing fails [default: 16MiB per thread]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<usize>,
    /// Give each federate a sandbox of its own, in place of pools. Results are the same
    #[arg(long)]
    isolate: bool,
    /// The least level of the models' log to show
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: LogFlag,
    #[command(flatten)]
    broker: BrokerFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Output", group(clap::ArgGroup::new("folder").multiple(true)))]
pub(super) struct OutputFlags {
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Also show measures by product, station or other part. JSON always has them
    #[arg(long)]
    parts: bool,
    /// Also show where the real time of the first replication went, per federate
    #[arg(long)]
    profile: bool,
    /// Also write tables, a report and all that it takes to reproduce them to this folder
    #[arg(long, value_name = "DIR", group = "folder")]
    out: Option<PathBuf>,
    /// Save the state of each replication to this folder as it runs
    #[arg(long, value_name = "DIR", group = "folder")]
    checkpoint: Option<PathBuf>,
    /// The real time between two checkpoints
    #[arg(long, value_name = "T", requires = "checkpoint", default_value = "1min", value_parser = parse_real_time)]
    checkpoint_every: std::time::Duration,
    /// Replace what is in those folders
    #[arg(long, requires = "folder")]
    force: bool,
    /// Go on from the finished replications and the checkpoints there
    #[arg(long, requires = "folder", conflicts_with = "force")]
    resume: bool,
    /// Keep the time series of this many replications of each scenario in series.csv
    #[arg(long, value_name = "N", requires = "out", default_value_t = 3)]
    series: u64,
    /// Keep each message of those replications too, in trace.csv
    #[arg(long, requires = "out")]
    trace: bool,
    #[command(flatten)]
    engine: EngineFlags,
}

fn parse_size(text: &str) -> Result<usize, &'static str> {
    hermis_composite::size(text).map_err(|_| "write it like 512MiB or 2GB")
}

pub(super) fn parse_real_time(text: &str) -> Result<std::time::Duration, &'static str> {
    let time = hermis_composite::duration(text).map_err(|_| "write it like 30s or 5min")?;
    Ok(std::time::Duration::from_micros(time.0))
}

/// The number of threads that `--threads` gives, or else one for each core.
pub(super) fn thread_count(flag: Option<u16>) -> NonZeroUsize {
    let cores = || std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    flag.and_then(|n| NonZeroUsize::new(n.into())).unwrap_or_else(cores)
}

impl EngineFlags {
    fn settings(&self, access: &Access) -> EngineSettings {
        let mode = match self.mode {
            ModeFlag::Sequential => Mode::Sequential,
            ModeFlag::Auto => Mode::Auto,
            ModeFlag::Conservative => Mode::Conservative,
            ModeFlag::Optimistic => Mode::Optimistic,
        };
        let log = match self.log {
            LogFlag::Off => None,
            LogFlag::Warning => Some(Level::Warning),
            LogFlag::Info => Some(Level::Info),
            LogFlag::Debug => Some(Level::Debug),
        };
        let pooling = if self.isolate { Pooling::Isolated } else { Pooling::Usual };
        EngineSettings {
            options: Options { pooling, ..Options::new(mode, thread_count(self.threads)) },
            memory: self.memory,
            cluster: access.cluster.clone(),
            log,
            monitor: Arc::new(Terminal::new()),
        }
    }
}

impl OutputFlags {
    fn results_folder(&self) -> &Path {
        self.out.as_deref().expect("results can be found only in the folder of `--out`")
    }

    /// Prints the results that the folder holds already.
    fn print_earlier_results(&self, out: &mut impl Write) -> anyhow::Result<()> {
        let folder = self.results_folder();
        if self.json {
            return Ok(out.write_all(&read_file(&folder.join(RESULTS_FILE))?)?);
        }
        Ok(writeln!(out, "The experiment in {} is finished.", printable_path(folder))?)
    }

    /// The error to end with, if the experiment in the folder had failed.
    fn earlier_failure(&self) -> Error {
        let folder = printable_path(self.results_folder());
        let file = printable_path(&self.results_folder().join(RESULTS_FILE));
        Error::Failed(format!("error: the experiment in {folder} failed\nhelp: see {file}"))
    }

    fn print(&self, findings: &Findings, out: &mut impl Write) -> std::io::Result<()> {
        text::write(findings, if self.parts { Detail::Parts } else { Detail::Federates }, out)?;
        if let Some(folder) = &self.out {
            writeln!(out, "The report is {}.", printable_path(&folder.join(REPORT_FILE)))?;
        }
        if self.profile { text::write_profile(findings, out) } else { Ok(()) }
    }

    fn destinations(&self) -> Destinations<'_> {
        let series = SeriesOptions { replications: self.series, trace: self.trace };
        let every = self.checkpoint_every;
        Destinations {
            results: self.out.as_deref().map(|path| ResultsFolder { path, series }),
            checkpoints: self.checkpoint.as_deref().map(|path| CheckpointFolder { path, every }),
            if_exists: match (self.force, self.resume) {
                (true, _) => IfExists::Replace,
                (_, true) => IfExists::Resume,
                _ => IfExists::Refuse,
            },
        }
    }
}

/// `hermis run`, `compare`, `sweep` and `optimize`.
pub(super) fn run(
    request: &Request,
    output: &OutputFlags,
    access: &Access,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let access = &output.engine.broker.add_to(access.clone());
    let destinations = output.destinations();
    let mut settings = output.engine.settings(access);
    settings.options.profile = output.profile;
    let base = open_study(&request.input, destinations.saved_inputs(), access)?;
    let experiment = Experiment::prepare(request, base, &*settings.monitor)?;
    // The variants may have loaded further models.
    pin_models(experiment.base());
    let mut finished = match experiment.run(settings, destinations)? {
        Outcome::Finished(finished) => finished,
        Outcome::AlreadyFinished { failed } => {
            output.print_earlier_results(out)?;
            return if failed { Err(output.earlier_failure().into()) } else { Ok(()) };
        }
    };
    let json = json::Writer::new(if output.profile { Profile::Include } else { Profile::Omit });
    // The folder and the terminal each get the results, even if the other fails.
    let saved = match output.out {
        Some(_) => {
            let report = html::render(request, &finished.findings);
            finished.save(&|findings, file| json.write(findings, file), &report)
        }
        None => Ok(()),
    };
    let printed = if output.json {
        json.write(&finished.findings, out)
    } else {
        output.print(&finished.findings, out)
    };
    let printed = printed.and_then(|()| out.flush());
    if saved.is_ok() && (output.out.is_some() || printed.is_ok()) {
        finished.remove_checkpoints()?;
    }
    saved?;
    printed?;
    finished.findings.failure().map_or(Ok(()), |failure| Err(failure.into()))
}

/// `hermis reproduce`.
pub(super) fn reproduce(
    path: &Path,
    engine: &EngineFlags,
    access: &Access,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let manifest = Manifest::read(path)?;
    let access = &engine.broker.add_to(access.clone());
    let settings = engine.settings(access);
    let base = open_study(&manifest.request.input, manifest.read_inputs(path)?, access)?;
    let experiment = Experiment::prepare(&manifest.request, base, &*settings.monitor)?;
    let digest = match experiment.run(settings, Destinations::default())? {
        Outcome::Finished(finished) => finished.findings.digest(),
        Outcome::AlreadyFinished { .. } => unreachable!("there is no folder to find results in"),
    };
    let expected = manifest.digest.as_deref().unwrap_or("none");
    let version = printable(&manifest.hermis);
    if digest != expected {
        return Err(Error::Failed(format!(
            "error: the digest is {digest}, and the manifest has {}\n\
             help: the manifest has been edited, or a result has been corrected since hermis {version}",
            printable(expected)
        ))
        .into());
    }
    Ok(writeln!(out, "Reproduced: digest {digest}.")?)
}
