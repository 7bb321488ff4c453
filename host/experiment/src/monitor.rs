//! How an experiment tells its user what is going on.

/// Shows messages and progress while an experiment runs. Any thread may call it.
pub trait Monitor: Send + Sync {
    /// Shows one or more whole lines, such as a warning or a line of a model's log. They are safe
    /// to write to a terminal.
    fn message(&self, lines: &str);

    /// Shows that a share of the current work is done. This method is called often, so `label`
    /// formats its text only when asked.
    fn progress(&self, _share: f64, _label: &dyn Fn() -> String) {}

    /// Removes the display of progress, because the current work is over.
    fn end_progress(&self) {}
}

/// This monitor shows nothing.
impl Monitor for () {
    fn message(&self, _: &str) {}
}
