//! The `hermis` command.

mod command;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;

/// It keeps the federates' host-side state in huge pages, and frees across threads cheaply.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const FAULT: u8 = 1;
const BAD_INPUT: u8 = 2;

fn main() -> ExitCode {
    let mut out = std::io::BufWriter::new(std::io::stdout());
    let outcome = command::Cli::parse().execute(&mut out).and_then(|()| Ok(out.flush()?));
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let (report, status) = match error.downcast_ref::<hermis::Error>() {
        Some(input @ hermis::Error::Input(_)) => (input.to_string(), BAD_INPUT),
        Some(fault) => (fault.to_string(), FAULT),
        None => match error.downcast_ref::<std::io::Error>() {
            Some(io) if io.kind() == ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
            _ => (format!("error: {error:#}"), FAULT),
        },
    };
    // With standard error closed, the status is all that is left to tell.
    let _ = out.flush().and(writeln!(std::io::stderr(), "{report}"));
    ExitCode::from(status)
}
