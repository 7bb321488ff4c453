//! What the tests share: ways to run the command, real servers, and a model to misbehave with.

pub(crate) mod harness;
pub(crate) mod nats;
pub(crate) mod probe;
pub(crate) mod relay;
pub(crate) mod server;
