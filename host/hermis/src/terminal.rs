//! Standard error: messages beside the results, and a progress bar.

use std::io::{IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use hermis_experiment::Monitor;
use indicatif::{ProgressBar, ProgressStyle};

/// Work that finishes within this time gets no bar.
const QUIET_START: Duration = Duration::from_millis(300);
const REDRAW_EVERY: Duration = Duration::from_millis(100);
const TEMPLATE: &str = "{wide_bar} {msg}, {eta} left";
/// The bar's position when all the work is done.
const BAR_LENGTH: u64 = 1_000_000;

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
    progress: Mutex<Option<Progress>>,
}

/// The work whose progress is being reported.
struct Progress {
    started: Instant,
    next_draw: Instant,
    bar: Option<ProgressBar>,
}

impl Terminal {
    pub(crate) fn new() -> Self {
        Self { is_interactive: std::io::stderr().is_terminal(), progress: Mutex::default() }
    }

    fn lock_progress(&self) -> MutexGuard<'_, Option<Progress>> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Monitor for Terminal {
    fn message(&self, lines: &str) {
        match self.lock_progress().as_ref().and_then(|progress| progress.bar.as_ref()) {
            Some(bar) => bar.suspend(|| say(lines)),
            None => say(lines),
        }
    }

    fn progress(&self, share: f64, label: &dyn Fn() -> String) {
        if !self.is_interactive {
            return;
        }
        let now = Instant::now();
        let mut progress = self.lock_progress();
        let progress = progress.get_or_insert(Progress {
            started: now,
            next_draw: now + QUIET_START,
            bar: None,
        });
        if now < progress.next_draw {
            return;
        }
        progress.next_draw = now + REDRAW_EVERY;
        let bar = progress.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template(TEMPLATE).expect("the template is valid");
            ProgressBar::new(BAR_LENGTH).with_style(style).with_elapsed(now - progress.started)
        });
        bar.set_position((share * BAR_LENGTH as f64) as u64);
        bar.set_message(label());
    }

    fn end_progress(&self) {
        if let Some(Progress { bar: Some(bar), .. }) = self.lock_progress().take() {
            bar.finish_and_clear();
        }
    }
}
