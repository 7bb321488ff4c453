//! One replication's rows of `series.csv` and `trace.csv`, kept apart until it is finished.

use std::io::{Seek, Write};
use std::path::Path;

use hermis_kernel::{Duration, Event, Record};
use hermis_study::Study;
use tempfile::SpooledTempFile;

use super::tables::inert;

pub(super) const HEADERS: [&str; 2] = [
    "scenario,replication,time,date,federate,measure,part,value",
    "scenario,replication,time,date,arrival,sender,receiver,port,class,entity",
];

/// Past so many bytes, rows wait in a file with no name.
const IN_MEMORY: usize = 1 << 20;

pub struct SeriesFiles {
    /// After a failure, the failure.
    writers: csv::Result<Vec<csv::Writer<SpooledTempFile>>>,
}

impl SeriesFiles {
    /// For none of the two files, the first, or both.
    pub fn new(folder: &Path, count: usize) -> Self {
        let writer = |_| csv::Writer::from_writer(tempfile::spooled_tempfile_in(IN_MEMORY, folder));
        Self { writers: Ok((0..count).map(writer).collect()) }
    }

    pub fn record(&mut self, study: &Study, (point, replication): (&str, u64), record: &Record) {
        let (plan, Record { at, federate, event }) = (study.plan(), record);
        let in_units = |micros| plan.experiment.in_units(Duration(micros));
        let start = || {
            (
                inert(point),
                replication,
                in_units(at.time()),
                plan.experiment.date(Duration(at.time())),
            )
        };
        let name = |id| inert(plan.topology.name(id));
        let written = match (event, self.writers.as_deref_mut()) {
            (Event::Observed { measure, label, value }, Ok([series, ..])) => {
                let declared = &plan.federate(*federate).descriptor.measures[*measure as usize];
                let value = study.in_units(*federate, *measure, *value);
                series.serialize((
                    start(),
                    name(*federate),
                    inert(&declared.name),
                    inert(label),
                    value,
                ))
            }
            (Event::Sent(message), Ok([_, trace])) => {
                let model = plan.federate(message.receiver).descriptor;
                let entity = model.show(message.class, &message.payload);
                let (port, class) = (
                    &model.ports[message.port as usize].name,
                    &model.classes[message.class as usize].name,
                );
                let ends = (name(*federate), name(message.receiver), inert(port), inert(class));
                trace.serialize((start(), in_units(message.arrival.time()), ends, entity))
            }
            _ => Ok(()),
        };
        if let Err(error) = written {
            self.writers = Err(error);
        }
    }

    /// For how many files it has rows.
    pub fn count(&self) -> usize {
        self.writers.as_ref().map_or(0, Vec::len)
    }

    /// Its rows for each file.
    pub fn into_rows(self) -> crate::Result<Vec<Vec<u8>>> {
        let mut rows = vec![Vec::new(); self.count()];
        self.copy_to(&mut rows).map(|()| rows)
    }

    /// Lends the rows for one file, which must be left at their end. A failure is kept, too.
    pub fn with<T>(
        &mut self,
        index: usize,
        action: impl FnOnce(&mut SpooledTempFile) -> std::io::Result<T>,
    ) -> std::io::Result<T> {
        let writers =
            self.writers.as_mut().map_err(|error| std::io::Error::other(error.to_string()))?;
        let lent =
            writers.remove(index).into_inner().map_err(csv::IntoInnerError::into_error).and_then(
                |mut rows| {
                    let value = action(&mut rows)?;
                    writers.insert(index, csv::Writer::from_writer(rows));
                    Ok(value)
                },
            );
        lent.inspect_err(|error| self.writers = Err(std::io::Error::from(error.kind()).into()))
    }

    pub(super) fn copy_to(self, files: &mut [impl Write]) -> crate::Result<()> {
        for (writer, file) in self.writers?.into_iter().zip(files) {
            let mut rows = writer.into_inner().map_err(csv::IntoInnerError::into_error)?;
            rows.rewind()?;
            std::io::copy(&mut rows, file)?;
        }
        Ok(())
    }
}
