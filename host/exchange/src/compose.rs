//! Builds a composite from the model bases, on the blackboard of HerMIS (Arunachalam 2000, section
//! 5.3.4).
//!
//! A [`Catalogue`] proposes partners for a port, and a [`Blackboard`] holds the choices so far.
//! A user can make each choice, or [`solve()`] can make them all.

mod blackboard;
mod catalogue;
mod replace;
mod solve;

pub use blackboard::{Blackboard, End, PlacedFederate};
pub use catalogue::{Candidate, Catalogue, Fit};
pub use replace::{Replacement, Replacements, replacements};
pub use solve::solve;
