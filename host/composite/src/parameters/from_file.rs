//! Encodes a list that comes from a data file.

use hermis_descriptor::{Field, Shape};
use hermis_topology::Duration;

use super::{Encoder, Slot};
use crate::Error;
use crate::data::lists::Rows;
use crate::data::records::Record;
use crate::document::Node;
use crate::inputs::Folder;

impl Encoder<'_> {
    /// Rows go straight into the encoding, since there may be millions.
    pub(super) fn list_from_file(
        &mut self,
        item: &Shape,
        slot: Slot<'_>,
        spec: &Node,
        folder: Folder<'_>,
    ) -> Result<(), Error> {
        let (rows, fields) = match item {
            Shape::Group(fields) => {
                (Rows::of_tables(spec, fields, folder)?, Vec::from_iter(fields.iter().map(Some)))
            }
            _ => (Rows::of_values(spec, item, folder)?, vec![None]),
        };
        let records = rows.records(folder)?;
        if let (Some(every), "quantity", [None]) = (self.every, slot.name, &fields[..]) {
            rows.check_spacing(&records, every, folder);
        }
        let unset = fields.iter().map(|field| field.map_or(Ok(None), Self::unset));
        let unset = unset.collect::<Result<Vec<_>, _>>()?;
        let (before, mut count) = (std::mem::take(&mut self.out), 0usize);
        'records: for record in &records {
            let start = self.out.len();
            for (index, field) in fields.iter().enumerate() {
                let (shape, slot) = field.map_or((item, slot), |field| {
                    (&field.shape, Slot { field, name: &field.name })
                });
                let cell = Cell { rows: &rows, record, index, field: *field };
                if !self.cell(&cell, shape, slot, unset[index].as_deref(), folder)? {
                    self.out.truncate(start);
                    continue 'records;
                }
            }
            count += 1;
        }
        let items = std::mem::replace(&mut self.out, before);
        self.put(count);
        self.out.extend(items);
        Ok(())
    }

    /// Encodes one value of a row. False says to leave the row out.
    fn cell(
        &mut self,
        &Cell { rows, record, index, field }: &Cell<'_>,
        shape: &Shape,
        slot: Slot<'_>,
        unset: Option<&[u8]>,
        folder: Folder<'_>,
    ) -> Result<bool, Error> {
        let node = || rows.raw_cell(record.row, index);
        if rows.time == Some(index) {
            let time = Duration(record.time as u64);
            match slot.field.admits(time.0 as f64) {
                true => self.put(time.0),
                false => self.duration(slot, &node(), time)?,
            }
        } else if rows.quantity == Some(index) {
            if !slot.field.admits(record.quantity) {
                let refused = slot.check(&node(), record.quantity, |value| value.to_string());
                return refused.map(|()| false).map_err(|error| match record.quantity < 0.0 {
                    true => error.advise(
                        "if it is a return, add `returns = \"net\"` beside `file` to take it off \
                         the sales before it, or `returns = \"skip\"` to leave it out",
                    ),
                    false => error,
                });
            }
            self.put(record.quantity);
        } else {
            match rows.cell(record.row, index, field)? {
                None => return Ok(false),
                Some(None) => return Ok(unset.inspect(|bytes| self.out.extend(*bytes)).is_some()),
                Some(Some(node))
                    if *shape == Shape::Duration && node.time(folder.start)?.is_none() =>
                {
                    let help = "give `[experiment]` an earlier `start` to use it";
                    folder.warn(
                        node.place.error("this row is dated before `start`, and is left out", help),
                    );
                    return Ok(false);
                }
                Some(Some(node)) => self.value(shape, slot, &node)?,
            }
        }
        Ok(true)
    }
}

/// One field of one record.
struct Cell<'a> {
    rows: &'a Rows,
    record: &'a Record,
    index: usize,
    field: Option<&'a Field>,
}
