//! What the kernel asks of a model.

use crate::{Cause, Context, Duration, Instant, Message, Reading};

/// A running model. `wit/federate.wit` gives the rules that it must follow.
///
/// An error from any method is a fault at the context's current instant.
#[expect(clippy::missing_errors_doc, reason = "said once, above")]
pub trait Federate: Send {
    /// A copy of all its state.
    type Snapshot: Send;

    /// Sets it up at [`Instant::ZERO`], and gives its first event or [`Instant::NEVER`].
    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause>;

    /// Runs from the context's instant, which `inbox` belongs to, up to the context's horizon.
    /// Gives its next event or [`Instant::NEVER`].
    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause>;

    /// Reads its measures up to a time, and changes nothing.
    fn measures(&mut self, at: Duration) -> Result<Vec<Reading>, Cause>;

    /// Gives the warnings that it logged when its measures were last read.
    fn take_warnings(&mut self) -> Vec<String> {
        Vec::new()
    }

    /// Copies its state, and says how many bytes the copy adds to `previous`, an earlier
    /// snapshot that it may share parts with.
    fn save(&mut self, previous: Option<&Self::Snapshot>) -> (Self::Snapshot, usize);

    /// Goes back to a snapshot of its own, even after a fault.
    fn restore(&mut self, snapshot: &Self::Snapshot) -> Result<(), Cause>;
}
