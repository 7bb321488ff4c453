//! The `hermis` command.

mod allocator;
mod command;
mod terminal;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;

const STATUS_FAULT: u8 = 1;
const STATUS_BAD_INPUT: u8 = 2;

/// How the command ends after an error.
struct Failure {
    /// The text for standard error, from `error:` to `help:`.
    report: String,
    status: u8,
}

impl Failure {
    fn new(error: &anyhow::Error) -> Self {
        let experiment = error.downcast_ref::<hermis_experiment::Error>();
        let study = match experiment {
            Some(hermis_experiment::Error::Study(error)) => Some(error),
            _ => error.downcast_ref(),
        };
        if error.is::<hermis_composite::Error>()
            || matches!(study, Some(hermis_study::Error::Input(_)))
        {
            return Self { report: error.to_string(), status: STATUS_BAD_INPUT };
        }
        if study.is_some() || matches!(experiment, Some(hermis_experiment::Error::Failed(_))) {
            return Self { report: error.to_string(), status: STATUS_FAULT };
        }
        // The remaining errors come from input and output, and are not whole reports.
        let help =
            "if a disk is full, make room; with `--out` or `--checkpoint`, `--resume` then goes on";
        let cause = format!("{error:#}");
        let report = format!("error: {}\nhelp: {help}", hermis_composite::printable(&cause));
        Self { report, status: STATUS_FAULT }
    }
}

fn main() -> ExitCode {
    allocator::configure();
    let mut out = std::io::BufWriter::new(std::io::stdout());
    let outcome = command::Cli::parse().execute(&mut out).and_then(|()| Ok(out.flush()?));
    hermis_exchange::login_warnings().iter().for_each(terminal::warn);
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    if error.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let Failure { report, status } = Failure::new(&error);
    let _ = out.flush();
    terminal::say(&format!("{report}\n"));
    ExitCode::from(status)
}
