//! A progress bar on standard error, if that is a terminal and the run is not over at once.

use std::io::{IsTerminal, Write};
use std::time::Instant;

use hermis_composite::Experiment;
use hermis_kernel::Duration;
use indicatif::{ProgressBar, ProgressStyle};

const QUIET_START: std::time::Duration = std::time::Duration::from_millis(300);
const TEMPLATE: &str = "{wide_bar} {msg}, {eta} left";
/// The bar counts in these parts of the run.
const PARTS: u64 = 1_000_000;

pub(super) struct Progress<'a> {
    experiment: &'a Experiment,
    /// When to draw next. Absent if there is no terminal.
    due: Option<Instant>,
    began: Instant,
    bar: Option<ProgressBar>,
}

impl<'a> Progress<'a> {
    pub(super) fn new(experiment: &'a Experiment) -> Self {
        let began = Instant::now();
        let due = std::io::stderr().is_terminal().then(|| began + QUIET_START);
        Self { experiment, due, began, bar: None }
    }

    pub(super) fn show(&mut self, committed: Duration) {
        if self.due.is_none_or(|due| Instant::now() < due) {
            return;
        }
        self.due = Some(Instant::now() + QUIET_START / 3);
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template(TEMPLATE).expect("the template is valid");
            ProgressBar::new(PARTS).with_style(style).with_elapsed(self.began.elapsed())
        });
        let Experiment { until, time_unit: (name, unit), .. } = self.experiment;
        let [done, all] = [committed, *until].map(|time| time.0 as f64 / unit.0 as f64);
        let decimals = (2.0 - all.log10().floor()).max(0.0) as usize;
        bar.set_position((done / all * PARTS as f64) as u64);
        bar.set_message(format!("{done:.decimals$} of {all:.decimals$} {name}"));
    }

    /// Writes a line to standard error, above the bar.
    pub(super) fn say(&self, line: &str) {
        // The run matters more than its log.
        let write = || drop(std::io::stderr().write_all(line.as_bytes()));
        match &self.bar {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
