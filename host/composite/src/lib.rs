//! Reads a composite file and checks it, once, into a [`Plan`] that cannot be wrong.
//!
//! Reading has two steps, because the file's limits apply to loading its models:
//! [`Composite::read`] gives the experiment and limits, and [`Composite::plan`] checks the
//! federates and links against their models' descriptors. `docs/composites.md` has the format.

mod adapters;
mod blueprint;
mod composite;
mod data;
mod delays;
mod document;
mod ends;
mod entities;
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
mod links;
mod nesting;
mod network;
mod overrides;
mod parameters;
mod plan;
mod portable;
mod source;
mod terms;
mod text;
mod units;
mod values;
mod warnings;

pub use blueprint::Blueprint;
pub use composite::{Composite, bases};
pub use entities::check_link;
pub use error::Error;
pub use experiment::{Experiment, date};
pub use export::interface;
pub use expression::{Expression, Values};
pub use frame::{Frame, Precision, Stop};
pub use inputs::Inputs;
pub use interoperability::Use;
pub use limits::Limits;
pub use overrides::{BASE, Override, Variant};
pub use plan::{Federate, Joint, Plan};
pub use source::{BUNDLED_COMPOSITE, Bundle, Found, Member, ModelSource};
pub use terms::{Right, Terms};
pub use text::{count, group_digits, printable, printable_path, read_file, read_text};
pub use units::{duration, size};
pub use warnings::cause_of;
