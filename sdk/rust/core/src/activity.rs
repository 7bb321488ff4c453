//! The three-phase approach (Tocher 1963).

/// A conditional activity, the C phase of the three-phase approach. Timers and messages are the
/// B phase.
///
/// A field `#[activity] serve: Activity` needs `fn can_serve(&self, cx: &Context) -> bool` and
/// `fn on_serve(&mut self, cx: &mut Context)`. After the B phase of an instant, the first activity
/// that can start does so, in the order of the fields. That is repeated until none can. A condition
/// on the time alone needs a timer, to make an instant of it.
///
/// `examples/views/phases.rs` in the SDK is a whole model.
#[derive(Clone, Debug, Default)]
pub struct Activity(u64);

impl Activity {
    /// How often it has started, in the warm-up too.
    pub fn starts(&self) -> u64 {
        self.0
    }

    #[doc(hidden)]
    pub fn __start(&mut self) {
        self.0 += 1;
    }
}
