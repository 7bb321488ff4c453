//! `hermis run`.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use hermis::{Mode, Options};
use hermis_kernel::Level;

use super::folder::Folder;
use super::progress::Progress;
use super::recorder::Recorder;
use super::{Input, json, profile, summary};

#[derive(Clone, Copy, ValueEnum)]
enum ModeFlag {
    /// Try the others as the run goes, and keep to the fastest
    Auto,
    /// One thread and no snapshots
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
pub(super) struct Run {
    #[command(flatten)]
    input: Input,
    /// How to keep federates in step. Results are the same in every mode
    #[arg(long, default_value = "auto")]
    mode: ModeFlag,
    /// The most threads to use [default: one per core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The memory that work ahead of committed time may take, such as 1GiB. At this budget
    /// threads wait, and nothing fails [default: 16MiB per thread]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    memory: Option<usize>,
    /// Also show where the real time went, per federate
    #[arg(long)]
    profile: bool,
    /// Also show measures by product, station or other part. JSON always has them
    #[arg(long)]
    parts: bool,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Also write results.json and the time series, series.csv, to this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The least level of the models' log to show
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: LogFlag,
}

fn size(text: &str) -> Result<usize, &'static str> {
    hermis_composite::size(text).map_err(|_| "write it like 512MiB or 2GB")
}

impl Run {
    fn options(&self) -> Options {
        let cores = || std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
        let threads = self.threads.and_then(|n| NonZeroUsize::new(n.into())).unwrap_or_else(cores);
        let mode = match self.mode {
            ModeFlag::Sequential => Mode::Sequential,
            ModeFlag::Auto => Mode::Auto,
            ModeFlag::Conservative => Mode::Conservative,
            ModeFlag::Optimistic => Mode::Optimistic,
        };
        let usual = Options::new(mode, threads);
        Options { memory: self.memory.unwrap_or(usual.memory), profile: self.profile, ..usual }
    }

    pub(super) fn execute(self, out: &mut impl Write) -> anyhow::Result<()> {
        let study = self.input.open()?;
        let mut folder = self.out.as_deref().map(Folder::create).transpose()?;
        let log = match self.log {
            LogFlag::Off => None,
            LogFlag::Warning => Some(Level::Warning),
            LogFlag::Info => Some(Level::Info),
            LogFlag::Debug => Some(Level::Debug),
        };
        let progress = Progress::new(&study.plan().experiment);
        let mut recorder = Recorder { study: &study, log, folder: folder.as_mut(), progress };
        let results = study.run(&self.options(), &mut recorder)?;
        drop(recorder);
        // Each of the two gets the results, even if the other fails.
        let saved = folder.map_or(Ok(()), |folder| folder.finish(&study, &results));
        let printed = match self.json {
            true => json::write(&study, &results, out),
            false if self.profile => summary::write(&study, &results, self.parts, out)
                .and_then(|()| profile::write(&study, &results, out)),
            false => summary::write(&study, &results, self.parts, out),
        };
        saved.and(printed.map_err(Into::into))
    }
}
