//! One replication's rows of `series.csv` and `trace.csv`, buffered until it has finished.

use std::io::{Seek, Write};
use std::path::Path;

use hermis_kernel::{Duration, Event, Record};
use hermis_study::Study;
use tempfile::SpooledTempFile;

use super::tables::safe_cell;

pub(super) const HEADERS: [&str; 2] = [
    "scenario,replication,time,date,federate,measure,part,value",
    "scenario,replication,time,date,arrival,sender,receiver,port,class,entity",
];

/// Beyond this many bytes, a buffer moves to an unnamed temporary file.
const MAX_BYTES_IN_MEMORY: usize = 1 << 20;

pub(crate) struct SeriesBuffers {
    /// One writer for each file, or the first error. The error is reported when the rows are used.
    writers: csv::Result<Vec<csv::Writer<SpooledTempFile>>>,
}

impl SeriesBuffers {
    /// `file_count` is 0 for no rows, 1 for those of `series.csv`, and 2 for `trace.csv` as well.
    pub(crate) fn new(folder: &Path, file_count: usize) -> Self {
        let writer = |_| {
            csv::Writer::from_writer(tempfile::spooled_tempfile_in(MAX_BYTES_IN_MEMORY, folder))
        };
        Self { writers: Ok((0..file_count).map(writer).collect()) }
    }

    pub(crate) fn record(
        &mut self,
        study: &Study,
        variant_name: &str,
        replication: u64,
        Record { at, federate, event }: &Record,
    ) {
        let plan = study.plan();
        let in_units = |micros| plan.experiment.in_units(Duration(micros));
        let first_cells = || {
            let date = plan.experiment.date(Duration(at.time()));
            (safe_cell(variant_name), replication, in_units(at.time()), date)
        };
        let name = |id| safe_cell(plan.topology.name(id));
        let written = match (event, self.writers.as_deref_mut()) {
            (Event::Observed { measure, label, value }, Ok([series, ..])) => {
                let declared = &plan.federate(*federate).descriptor.measures[*measure as usize];
                let value = study.in_units(*federate, *measure, *value);
                let measure = safe_cell(&declared.name);
                series.serialize((first_cells(), name(*federate), measure, safe_cell(label), value))
            }
            (Event::Sent(message), Ok([_, trace])) => {
                let model = plan.federate(message.receiver).descriptor;
                let entity = model.show(message.class, &message.payload);
                let port = safe_cell(&model.ports[message.port as usize].name);
                let class = safe_cell(&model.classes[message.class as usize].name);
                let route = (name(*federate), name(message.receiver), port, class);
                trace.serialize((first_cells(), in_units(message.arrival.time()), route, entity))
            }
            _ => Ok(()),
        };
        if let Err(error) = written {
            self.writers = Err(error);
        }
    }

    pub(crate) fn file_count(&self) -> usize {
        self.writers.as_ref().map_or(0, Vec::len)
    }

    /// The bytes of the rows for each file.
    pub(crate) fn into_rows(self) -> crate::Result<Vec<Vec<u8>>> {
        let mut rows = vec![Vec::new(); self.file_count()];
        self.copy_to(&mut rows).map(|()| rows)
    }

    /// Lends the buffer for one file to `action`, which must leave its position at the end. A
    /// failure is both returned and remembered.
    pub(crate) fn with_rows<T>(
        &mut self,
        index: usize,
        action: impl FnOnce(&mut SpooledTempFile) -> std::io::Result<T>,
    ) -> std::io::Result<T> {
        let writers =
            self.writers.as_mut().map_err(|error| std::io::Error::other(error.to_string()))?;
        let buffer = writers.remove(index).into_inner().map_err(csv::IntoInnerError::into_error);
        let outcome = buffer.and_then(|mut buffer| {
            let value = action(&mut buffer)?;
            writers.insert(index, csv::Writer::from_writer(buffer));
            Ok(value)
        });
        outcome.inspect_err(|error| self.writers = Err(std::io::Error::from(error.kind()).into()))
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
