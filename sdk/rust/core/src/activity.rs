//! The three-phase approach (Tocher 1963).

/// A conditional activity, the C phase of the three-phase approach. Timers and messages are the
/// B phase.
///
/// A field `#[activity] serve: Activity` needs `fn can_serve(&self, cx: &Context) -> bool` and
/// `fn on_serve(&mut self, cx: &mut Context)`. After the B phase of an instant, the activities are
/// tested in the order of their fields, and the first one that can start does so. The scan is
/// repeated until no activity can start. If a condition depends only on the time, set a timer for
/// that time, so that the model runs then.
///
/// `examples/views/phases.rs` in the SDK is a complete three-phase model.
#[derive(Clone, Debug, Default)]
pub struct Activity(u64);

impl Activity {
    /// Returns how many times the activity has started, including during the warm-up.
    pub fn starts(&self) -> u64 {
        self.0
    }

    #[doc(hidden)]
    pub fn __start(&mut self) {
        self.0 += 1;
    }
}
