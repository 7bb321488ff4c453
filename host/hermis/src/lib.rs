//! Supply-chain simulation across firms, from sandboxed WebAssembly models.
//!
//! This is the library behind the `hermis` command.
//!
//! ```
//! use hermis::{Mode, Options, Study};
//!
//! let study = Study::open("../../examples/beer-game.toml".as_ref(), &[])?;
//! let options = Options::new(Mode::Optimistic, 2.try_into().unwrap());
//! let results = study.run(&options, &mut ())?;
//! assert_eq!(results.measures["retailer"]["cost"], 46.0);
//! # Ok::<(), hermis::Error>(())
//! ```
//!
//! The same composite and seed give the same [`Results::digest`] and measures, bit for bit, in
//! every mode and on any number of threads. `docs/time.md` gives the order of events.

mod access;
mod checkpoint;
mod conformance;
mod error;
mod federation;
mod library;
mod results;
mod standard;
mod study;
mod verify;

pub use access::Access;
pub use checkpoint::Keeper;
pub use conformance::Conformance;
pub use error::Error;
pub use federation::{Cluster, Node, Offer};
pub use hermis_composite::{Inputs, Override, Use};
pub use hermis_kernel::{Event, Interest, Level, Mode, Observer, Options, Record};
pub use library::{Library, Listing, describe};
pub use results::{Ending, Results};
pub use standard::standard_models;
pub use study::Study;
pub use verify::Trial;
