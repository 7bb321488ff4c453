//! The models' log of one replication, which is either shown at once or buffered for later.

use hermis_composite::{Experiment, printable};
use hermis_kernel::{Duration, Event, Interest, Level, Record};
use hermis_study::{Observer, Study};
use serde::{Deserialize, Serialize};

use crate::Monitor;
use crate::warnings::{Occurrence, WarningTally};

/// A buffered log keeps only this many lines.
const MAX_BUFFERED_LINES: usize = 21;

/// What a buffered log keeps. In the JSON of a worker's job this is an array of the two fields.
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "(Option<Level>, String)")]
pub(crate) struct LogOptions {
    /// The least level to keep. `None` keeps nothing.
    pub(crate) level: Option<Level>,
    /// The text that each line begins with, which names the replication.
    pub(crate) prefix: String,
}

impl From<LogOptions> for (Option<Level>, String) {
    fn from(options: LogOptions) -> Self {
        (options.level, options.prefix)
    }
}

/// An observer that formats what the models log. In the first replication, a warning that repeats
/// an earlier one is only counted, unless the level is `Debug`.
pub struct ModelLog<'a> {
    study: &'a Study,
    level: Option<Level>,
    monitor: &'a dyn Monitor,
    reports_progress: bool,
    /// The start of each line, if lines are buffered. A live log has none.
    prefix: Option<String>,
    pub(crate) buffered_lines: Vec<String>,
    pub(crate) warnings: WarningTally,
}

impl<'a> ModelLog<'a> {
    /// A log whose lines of `level` and above go to a monitor as they come.
    pub fn live(study: &'a Study, level: Option<Level>, monitor: &'a dyn Monitor) -> Self {
        Self {
            study,
            level,
            monitor,
            reports_progress: false,
            prefix: None,
            buffered_lines: Vec::new(),
            warnings: WarningTally::default(),
        }
    }

    /// Makes the log also tell the monitor how far simulated time has come.
    pub(crate) fn with_progress(self) -> Self {
        Self { reports_progress: true, ..self }
    }

    /// A log that keeps its first lines, and shows nothing.
    pub(crate) fn buffered(study: &'a Study, options: LogOptions) -> Self {
        Self { prefix: Some(options.prefix), ..Self::live(study, options.level, &()) }
    }
}

impl Observer for ModelLog<'_> {
    fn interest(&self) -> Interest {
        Interest { log: self.level, ..Interest::default() }
    }

    fn progress(&mut self, committed: Duration) {
        let Experiment { until, time_unit: (unit_name, unit), .. } = &self.study.plan().experiment;
        let [done, total] = [committed, *until].map(|time| time.0 as f64 / unit.0 as f64);
        if self.reports_progress {
            self.monitor.progress(done / total, &|| {
                let decimals = (2.0 - total.log10().floor()).max(0.0) as usize;
                format!("{done:.decimals$} of {total:.decimals$} {unit_name}")
            });
        }
    }

    fn record(&mut self, Record { at, federate, event }: Record) {
        let Event::Logged { level, text } = event else { return };
        let name = self.study.plan().topology.name(federate);
        let prefix = self.prefix.as_deref().unwrap_or("");
        let is_warning = level == Level::Warning;
        let label = if is_warning { "warning: " } else { "" };
        let line = format!("[{prefix}{} {name}] {label}{text}", Duration(at.time()));
        let line = format!("{}\n", printable(&line));
        let is_repeat =
            is_warning && self.warnings.add(name, &text, Some(&line)) == Occurrence::Repeat;
        if is_repeat && self.level != Some(Level::Debug) && prefix.is_empty() {
            return;
        }
        if self.prefix.is_none() {
            self.monitor.message(&line);
        } else if self.buffered_lines.len() < MAX_BUFFERED_LINES {
            self.buffered_lines.push(line);
        }
    }
}
