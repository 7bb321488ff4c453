//! Reads a composite file and checks it, once, into a [`Plan`] that cannot be wrong.
//!
//! Reading has two steps, because the file's limits apply to loading its models:
//! [`Composite::read`] gives the experiment and limits, and [`Composite::plan`] checks the
//! federates and links against their models' descriptors. `docs/reference/composites.md` has the
//! format.

mod adapters;
mod blueprint;
mod composite;
mod conversion;
mod data;
mod delays;
mod document;
mod error;
mod experiment;
mod export;
mod expression;
mod federates;
mod format;
mod frame;
mod inputs;
mod interoperability;
mod limits;
mod link_ends;
mod links;
mod model_source;
mod nesting;
mod network_tables;
mod overrides;
mod parameters;
mod plan;
mod portable;
mod terms;
mod text;
mod units;
mod values;
mod warnings;

pub use blueprint::Blueprint;
pub use composite::{Composite, bases};
pub use conversion::{NamedPort, check_link};
pub use error::Error;
pub use experiment::{Experiment, date};
pub use export::interface;
pub use expression::{Expression, MeasureLookup};
pub use frame::{ExperimentalFrame, Precision, Stop};
pub use inputs::Inputs;
pub use interoperability::ReferenceModelUse;
pub use limits::Limits;
pub use model_source::{BUNDLED_COMPOSITE, Bundle, BundledFile, Found, ModelSource};
pub use overrides::{BASE, Override, OverrideRow};
pub use plan::{Federate, LinkSummary, Plan};
pub use terms::{OwnerTerms, Right};
pub use text::{count, group_digits, printable, printable_path, read_file, read_text};
pub use units::{duration, size};
pub use warnings::warning_cause;
