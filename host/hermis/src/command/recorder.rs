//! Takes a run's committed records to the terminal and the results folder.

use hermis::{Observer, Study};
use hermis_composite::printable;
use hermis_kernel::{Duration, Event, Interest, Level, Record};

use super::folder::Folder;
use super::progress::Progress;

pub(super) struct Recorder<'a> {
    pub(super) study: &'a Study,
    pub(super) log: Option<Level>,
    pub(super) folder: Option<&'a mut Folder>,
    pub(super) progress: Progress<'a>,
}

impl Observer for Recorder<'_> {
    fn interest(&self) -> Interest {
        Interest { messages: false, observations: self.folder.is_some(), log: self.log }
    }

    fn progress(&mut self, committed: Duration) {
        self.progress.show(committed);
    }

    fn record(&mut self, Record { at, federate, event }: Record) {
        let plan = self.study.plan();
        let name = plan.topology.name(federate);
        match (event, &mut self.folder) {
            (Event::Logged { level, text }, _) => {
                let level = if level == Level::Warning { "warning: " } else { "" };
                let line =
                    format!("[{} {name}] {level}{}\n", Duration(at.time()), printable(&text));
                self.progress.say(&line);
            }
            (Event::Observed { measure, label, value }, Some(folder)) => {
                let time = at.time() as f64 / plan.experiment.time_unit.1.0 as f64;
                let series =
                    plan.federate(federate).descriptor.measures[measure as usize].labelled(&label);
                folder.observe(time, name, &series, self.study.in_units(federate, measure, value));
            }
            _ => {}
        }
    }
}
