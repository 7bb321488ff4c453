//! Communication between hermis processes over NATS. This crate carries bytes, and knows nothing
//! of simulation.
//!
//! A [`Session`] connects a coordinator and its nodes for one run. A [`JobProducer`] puts jobs in a
//! JetStream work queue, from which each [`JobConsumer`] takes them. `docs/guides/cluster.md`
//! lists the NATS subjects.
//!
//! All calls block. A separate thread serves the connection, so heartbeats continue while models
//! run.

mod broker;
mod session;
mod status;
mod work_queue;

pub use broker::{Broker, Settings};
pub use session::{Endpoint, Lane, Session};
pub use status::{Activity, NodeStatus, Role, Status};
pub use work_queue::{FileStore, Job, JobConsumer, JobProducer};

/// The version of the wire protocol. Two processes work together only if their versions match.
pub const PROTOCOL: u16 = 2;

/// The reason why work with other machines has stopped. The text may come from a peer.
#[derive(Clone, Debug)]
pub struct Error {
    /// What went wrong.
    pub message: String,
    /// What the user can do about it.
    pub help: String,
    /// Whether a peer has only closed the session, without reporting an error.
    pub is_clean_close: bool,
}

impl Error {
    /// Creates an error from what went wrong and what the user can do about it.
    pub fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { message: message.into(), help: help.into(), is_clean_close: false }
    }

    fn protocol_mismatch(peer: &str, peer_protocol: u16) -> Self {
        Self::new(
            format!("`{peer}` speaks protocol {peer_protocol}, and this hermis speaks {PROTOCOL}"),
            "install the same release of hermis on both",
        )
    }
}

/// Returns a random number that no one can guess.
pub fn nonce() -> u128 {
    let mut bytes = [0; 16];
    getrandom::getrandom(&mut bytes).expect("the system has random numbers");
    u128::from_le_bytes(bytes)
}

/// Returns whether `text` is a valid name for a process. A name is one token of a NATS subject.
pub fn is_name(text: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    (1..=64).contains(&text.len()) && text.chars().all(is_allowed)
}

fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
