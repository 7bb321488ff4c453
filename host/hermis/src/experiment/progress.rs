//! A progress bar on standard error, if that is a terminal and the work is not over at once.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::stderr::say;

const QUIET_START: Duration = Duration::from_millis(300);
const TEMPLATE: &str = "{wide_bar} {msg}, {eta} left";
/// The bar counts in these parts of the work.
const PARTS: u64 = 1_000_000;

pub(super) struct Progress {
    /// When to draw next. Absent if there is no terminal.
    due: Option<Instant>,
    began: Instant,
    bar: Option<ProgressBar>,
}

impl Progress {
    pub(super) fn new() -> Self {
        let began = Instant::now();
        Self { due: std::io::stderr().is_terminal().then(|| began + QUIET_START), began, bar: None }
    }

    pub(super) fn show(&mut self, share: f64, message: impl FnOnce() -> String) {
        if self.due.is_none_or(|due| Instant::now() < due) {
            return;
        }
        self.due = Some(Instant::now() + QUIET_START / 3);
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template(TEMPLATE).expect("the template is valid");
            ProgressBar::new(PARTS).with_style(style).with_elapsed(self.began.elapsed())
        });
        bar.set_position((share * PARTS as f64) as u64);
        bar.set_message(message());
    }

    /// Writes a line above the bar.
    pub(super) fn say(&self, line: &str) {
        match &self.bar {
            Some(bar) => bar.suspend(|| say(line)),
            None => say(line),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
