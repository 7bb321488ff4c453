//! Supply-chain simulation across firms, from sandboxed WebAssembly models.
//!
//! This library runs a composite from your own program, as the `hermis` command would.
//!
//! ```
//! use hermis::{Mode, Options, Study};
//!
//! let study = Study::open("../../examples/beer-game.toml")?;
//! let results = study.run(&Options::default().mode(Mode::Optimistic).threads(2))?;
//! assert_eq!(results.measures["retailer"]["cost"], 46.0);
//!
//! let short = study.with(["experiment.until=10w"])?.run(&Options::default())?;
//! assert!(short.messages < results.messages);
//! # Ok::<(), hermis::Error>(())
//! ```
//!
//! # Guarantees
//!
//! - The same composite and seed give the same [`Results::digest`] and measures, bit for bit, in
//!   every [`Mode`] and on any number of threads.
//! - A [`Record`] is handed over only once no rollback can undo it. Records come in the order of
//!   their instants, then of their federates' names, then of their creation.
//! - A run ends at its earliest fault. A fault that a rollback undoes is never seen.
//! - A run that keeps within its `[limits]` is never stopped by them. Past `timeout` or
//!   `queue-size`, whether and when it is stopped may depend on the machine and the mode.
//!
//! `docs/reference/time.md` gives the order of events. Experiments, reports, checkpoints and runs
//! across machines are available only through the command. Programs can read its `--json` output.

mod api;

pub use api::error::{Error, ErrorKind};
pub use api::options::{Mode, Options};
pub use api::record::{Event, Level, Record};
pub use api::results::{Ending, Results};
pub use api::study::{Builder, Study};
