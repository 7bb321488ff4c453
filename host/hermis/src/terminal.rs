//! Standard error: messages beside the results, and a progress bar.

use std::io::{IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use hermis_experiment::Monitor;
use indicatif::{ProgressBar, ProgressStyle};

/// Work that is over in this time gets no bar.
const QUIET_START: Duration = Duration::from_millis(300);
const REDRAW_EVERY: Duration = Duration::from_millis(100);
const TEMPLATE: &str = "{wide_bar} {msg}, {eta} left";
/// The bar counts in so many parts of the work.
const PARTS: u64 = 1_000_000;

/// Writes to standard error. The run matters more than its log, so a failure to write is ignored.
pub(crate) fn say(text: &str) {
    drop(std::io::stderr().write_all(text.as_bytes()));
}

/// Writes a warning to standard error.
pub(crate) fn warn(warning: &hermis_composite::Error) {
    say(&format!("{warning}\n"));
}

/// Shows an experiment's messages, and a progress bar if standard error is a terminal.
pub(crate) struct Terminal {
    is_interactive: bool,
    stage: Mutex<Option<Stage>>,
}

/// The work whose progress is being reported.
struct Stage {
    began: Instant,
    next_draw: Instant,
    bar: Option<ProgressBar>,
}

impl Terminal {
    pub(crate) fn new() -> Self {
        Self { is_interactive: std::io::stderr().is_terminal(), stage: Mutex::default() }
    }

    fn stage(&self) -> MutexGuard<'_, Option<Stage>> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Monitor for Terminal {
    fn message(&self, lines: &str) {
        match self.stage().as_ref().and_then(|stage| stage.bar.as_ref()) {
            Some(bar) => bar.suspend(|| say(lines)),
            None => say(lines),
        }
    }

    fn progress(&self, share: f64, label: &dyn Fn() -> String) {
        if !self.is_interactive {
            return;
        }
        let now = Instant::now();
        let mut stage = self.stage();
        let stage =
            stage.get_or_insert(Stage { began: now, next_draw: now + QUIET_START, bar: None });
        if now < stage.next_draw {
            return;
        }
        stage.next_draw = now + REDRAW_EVERY;
        let bar = stage.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template(TEMPLATE).expect("the template is valid");
            ProgressBar::new(PARTS).with_style(style).with_elapsed(now - stage.began)
        });
        bar.set_position((share * PARTS as f64) as u64);
        bar.set_message(label());
    }

    fn end_progress(&self) {
        if let Some(Stage { bar: Some(bar), .. }) = self.stage().take() {
            bar.finish_and_clear();
        }
    }
}
