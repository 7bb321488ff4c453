//! The `hermis` command.

mod command;
mod terminal;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;

/// This allocator keeps the federates' host-side state in huge pages, and frees across threads
/// cheaply.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const FAULT: u8 = 1;
const BAD_INPUT: u8 = 2;

/// The text and the exit status for an error.
fn explain(error: &anyhow::Error) -> (String, u8) {
    let experiment = error.downcast_ref::<hermis_experiment::Error>();
    let study = match experiment {
        Some(hermis_experiment::Error::Study(error)) => Some(error),
        _ => error.downcast_ref(),
    };
    if error.is::<hermis_composite::Error>() || matches!(study, Some(hermis_study::Error::Input(_)))
    {
        (error.to_string(), BAD_INPUT)
    } else if study.is_some() || matches!(experiment, Some(hermis_experiment::Error::Failed(_))) {
        (error.to_string(), FAULT)
    } else {
        let help =
            "if a disk is full, make room; with `--out` or `--checkpoint`, `--resume` then goes on";
        let cause = format!("{error:#}");
        (format!("error: {}\nhelp: {help}", hermis_composite::printable(&cause)), FAULT)
    }
}

fn main() -> ExitCode {
    let mut out = std::io::BufWriter::new(std::io::stdout());
    let outcome = command::Cli::parse().execute(&mut out).and_then(|()| Ok(out.flush()?));
    hermis_exchange::login_warnings().iter().for_each(terminal::warn);
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    if error.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let (report, status) = explain(&error);
    let _ = out.flush();
    terminal::say(&format!("{report}\n"));
    ExitCode::from(status)
}
