//! Runs WebAssembly components of the `federate` world as kernel federates.
//!
//! wasmtime's component API hides a guest's memories and globals, and refuses all calls after a
//! trap, so it cannot roll a guest back. This crate takes standard components, checks them
//! against the world, and links their core modules itself through wasmtime's core API. It lifts
//! and lowers the few functions of the interface by hand.
//!
//! A guest may import `wit/federate.wit` and WASI 0.2. It has no file, socket or real clock.

mod abi;
mod backtrace;
mod cache;
mod control_block;
mod describe;
mod disclosure;
mod engine;
mod error;
mod guest;
mod image;
mod imports;
mod instance;
mod layout;
mod limits;
mod model;
mod nan;
mod rewrite;
mod setup;
mod snapshot;
mod spare_instances;
mod store;
mod wasi;
mod watchdog;
mod wiring;
mod world;

pub use cache::Cipher;
pub use error::LoadError;
pub use guest::{FollowedModel, Guest};
pub use image::GuestImage;
pub use limits::Limits;
pub use model::{Model, Sandbox};
pub use setup::Setup;
pub use snapshot::Snapshot;
pub use world::INTERFACE;
