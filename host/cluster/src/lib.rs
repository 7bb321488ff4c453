//! Carries hermis between machines, over NATS. It deals in bytes, and knows nothing of simulation.
//!
//! A [`Session`] joins a coordinator and its nodes for one run. A [`Farm`] puts jobs in a JetStream
//! work queue, from which each [`JobConsumer`] takes them. `docs/cluster.md` lists the subjects.
//!
//! All calls block. One thread serves the connection, so heartbeats go on while models run.

mod broker;
mod farm;
mod session;
mod status;

pub use broker::{Broker, Settings};
pub use farm::{Farm, Job, JobConsumer, Store};
pub use session::{Lane, Session, Station};
pub use status::{Activity, Member, Role, Status};

/// The version of all that is sent. Two processes work together only if theirs is the same.
pub const PROTOCOL: u16 = 2;

/// Why work with other machines has stopped. Its text may hold a peer's words.
#[derive(Clone, Debug)]
pub struct Error {
    /// The cause.
    pub message: String,
    /// The remedy.
    pub help: String,
    /// Whether a peer has only ended a session, with no complaint.
    pub is_farewell: bool,
}

impl Error {
    /// One with a cause and a remedy.
    pub fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { message: message.into(), help: help.into(), is_farewell: false }
    }

    fn other_protocol(name: &str, theirs: u16) -> Self {
        Self::new(
            format!("`{name}` speaks protocol {theirs}, and this hermis speaks {PROTOCOL}"),
            "install the same release of hermis on both",
        )
    }
}

/// A number that no one can guess.
pub fn nonce() -> u128 {
    let mut bytes = [0; 16];
    getrandom::getrandom(&mut bytes).expect("the system has random numbers");
    u128::from_le_bytes(bytes)
}

/// Whether text can name a node, and so be one token of a subject.
pub fn is_name(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    (1..=64).contains(&text.len()) && text.chars().all(is_plain)
}

fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
