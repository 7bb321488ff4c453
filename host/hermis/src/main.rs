//! The `hermis` command.

mod cards;
mod command;
mod compose;
mod experiment;
mod folder;
mod kit;
mod report;
mod stderr;
mod summary;
mod table;
mod vendor;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;

/// It keeps the federates' host-side state in huge pages, and frees across threads cheaply.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const FAULT: u8 = 1;
const BAD_INPUT: u8 = 2;

/// A whole report, from `error:` to `help:`, of something that went wrong in a run.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Failure(String);

fn main() -> ExitCode {
    let mut out = std::io::BufWriter::new(std::io::stdout());
    let outcome = command::Cli::parse().execute(&mut out).and_then(|()| Ok(out.flush()?));
    for warning in hermis_exchange::login_warnings() {
        stderr::say(&format!("{warning}\n"));
    }
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let is_input = error.is::<hermis_composite::Error>()
        || matches!(error.downcast_ref(), Some(hermis_study::Error::Input(_)));
    let report = match error.downcast_ref::<std::io::Error>() {
        Some(io) if io.kind() == ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        _ if is_input || error.is::<hermis_study::Error>() || error.is::<Failure>() => {
            error.to_string()
        }
        _ => format!(
            "error: {}\nhelp: if a disk is full, make room; with `--out` or `--checkpoint`, `--resume` then goes on",
            hermis_composite::printable(&format!("{error:#}"))
        ),
    };
    // With standard error closed, the status is all that is left to tell.
    let _ = out.flush();
    let _ = writeln!(std::io::stderr(), "{report}");
    ExitCode::from(if is_input { BAD_INPUT } else { FAULT })
}
