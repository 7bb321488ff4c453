//! The interface through which the kernel runs a model.

use crate::{Cause, Context, Duration, Instant, Message, Readings};

/// A running instance of a model. `wit/federate.wit` gives the rules that it must follow.
///
/// An instance is either one federate, or a pool of federates, which are its *members*. Members are
/// numbered from 0, and a lone federate is member 0.
///
/// An error from any method is a fault of the context's current member, at its current instant.
#[expect(clippy::missing_errors_doc, reason = "the errors are described once, on the trait")]
pub trait Federate: Send {
    /// A copy of the instance's whole state.
    type Snapshot: Send;

    /// Whether the instance takes turns as a pool does, which a pool of one may also do.
    ///
    /// A pool calls [`Context::enter_turn`] and [`Context::count_turns`], where any other instance
    /// calls [`Context::enter`]. Its inboxes may have [wake-ups](Message::WAKE_UP_PORT).
    fn is_pool(&self) -> bool {
        false
    }

    /// Sets up the context's current member at [`Instant::ZERO`]. Returns the instant of that
    /// member's first event, or [`Instant::NEVER`]. Members are started in order.
    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause>;

    /// Runs from the context's instant up to the context's horizon. `inbox` holds the messages of
    /// the first instant, in the order of their receivers. Returns the instant of the next event of
    /// any member, or [`Instant::NEVER`].
    ///
    /// A pool's inbox may go on with messages for the first steps of later times, in the order of
    /// those times. If the pool returns before such a time, the kernel takes those messages back.
    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause>;

    /// Reads a member's measures up to a time, without changing its state.
    fn measures(&mut self, member: u32, at: Duration) -> Result<Readings, Cause>;

    /// Returns the warnings that a member logged when its measures were last read.
    fn take_warnings(&mut self, _member: u32) -> Vec<String> {
        Vec::new()
    }

    /// The approximate size of the instance's state, all of which a snapshot must read.
    fn state_bytes(&self) -> usize {
        0
    }

    /// Takes a snapshot, which may share memory with the earlier snapshot `previous`. Returns the
    /// snapshot, and the number of bytes that it does not share.
    fn save(&mut self, previous: Option<&Self::Snapshot>) -> (Self::Snapshot, usize);

    /// Restores one of the instance's own snapshots. This must work even after a fault.
    fn restore(&mut self, snapshot: &Self::Snapshot) -> Result<(), Cause>;
}
