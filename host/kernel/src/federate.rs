//! The interface through which the kernel runs a model.

use crate::{Cause, Context, Duration, Instant, Message, Reading};

/// A running model. `wit/federate.wit` gives the rules that it must follow.
///
/// An error from any method is a fault at the context's current instant.
#[expect(clippy::missing_errors_doc, reason = "the errors are described once, on the trait")]
pub trait Federate: Send {
    /// A copy of the federate's whole state.
    type Snapshot: Send;

    /// Sets the federate up at [`Instant::ZERO`]. Returns the instant of its first event, or
    /// [`Instant::NEVER`].
    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause>;

    /// Runs the federate from the context's instant up to the context's horizon. `inbox` holds the
    /// messages of the first instant. Returns the instant of the federate's next event, or
    /// [`Instant::NEVER`].
    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause>;

    /// Reads the federate's measures up to a time, without changing its state.
    fn measures(&mut self, at: Duration) -> Result<Vec<Reading>, Cause>;

    /// Returns the warnings that the federate logged when its measures were last read.
    fn take_warnings(&mut self) -> Vec<String> {
        Vec::new()
    }

    /// Takes a snapshot, which may share memory with the earlier snapshot `previous`. Returns the
    /// snapshot, and the number of bytes that it does not share.
    fn save(&mut self, previous: Option<&Self::Snapshot>) -> (Self::Snapshot, usize);

    /// Restores one of the federate's own snapshots. This must work even after a fault.
    fn restore(&mut self, snapshot: &Self::Snapshot) -> Result<(), Cause>;
}
