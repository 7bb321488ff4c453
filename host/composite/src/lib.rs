//! Reads a composite file and checks it, once, into a [`Plan`] that cannot be wrong.
//!
//! Reading has two steps, because the file's limits apply to loading its models:
//! [`Composite::read`] gives the experiment and limits, and [`Composite::plan`] checks the
//! federates and links against their models' descriptors. `docs/composites.md` has the format.

mod adapters;
mod column;
mod delays;
mod document;
mod ends;
mod entities;
mod error;
mod experiment;
mod federates;
mod interoperability;
mod links;
mod overrides;
mod parameters;
mod plan;
mod text;
mod units;

pub use error::Error;
pub use experiment::{Experiment, Limits};
pub use federates::ModelSource;
pub use interoperability::Use;
pub use overrides::Override;
pub use plan::{Composite, Federate, Plan};
pub use text::{printable, read_file};
pub use units::size;
