//! Encodes a list that comes from a data file.

use hermis_descriptor::{Field, Shape};
use hermis_topology::Duration;

use super::{Encoder, NamedField};
use crate::Error;
use crate::data::lists::{FieldValue, ListRows};
use crate::data::records::Record;
use crate::document::DocumentNode;
use crate::inputs::ReadContext;

impl Encoder<'_> {
    /// Encodes a list from a file. The rows go straight into the encoding, because there may be
    /// millions.
    pub(super) fn list_from_file(
        &mut self,
        item: &Shape,
        target: NamedField<'_>,
        spec: &DocumentNode,
        context: ReadContext<'_>,
    ) -> Result<(), Error> {
        let (rows, fields) = match item {
            Shape::Group(fields) => (
                ListRows::of_tables(spec, fields, context)?,
                Vec::from_iter(fields.iter().map(Some)),
            ),
            _ => (ListRows::of_values(spec, item, context)?, vec![None]),
        };
        let records = rows.records(context)?;
        if let (Some(every), "quantity", [None]) = (self.every, target.name, &fields[..]) {
            rows.check_spacing(&records, every, context);
        }
        let defaults = fields.iter().map(|field| field.map_or(Ok(None), Self::encode_default));
        let defaults = defaults.collect::<Result<Vec<_>, _>>()?;
        let before = std::mem::take(&mut self.bytes);
        let mut count = 0usize;
        'records: for record in &records {
            let start = self.bytes.len();
            for (index, field) in fields.iter().enumerate() {
                let (shape, target) = field.map_or((item, target), |field| {
                    (&field.shape, NamedField { field, name: &field.name })
                });
                let cell = RecordField { rows: &rows, record, index, field: *field };
                let default = defaults[index].as_deref();
                if self.encode_cell(&cell, shape, target, default, context)? == RowOutcome::Skip {
                    self.bytes.truncate(start);
                    continue 'records;
                }
            }
            count += 1;
        }
        let items = std::mem::replace(&mut self.bytes, before);
        self.put(count);
        self.bytes.extend(items);
        Ok(())
    }

    /// Encodes one field of a row. `default` is the encoding of the field's default, if it has one.
    fn encode_cell(
        &mut self,
        &RecordField { rows, record, index, field }: &RecordField<'_>,
        shape: &Shape,
        target: NamedField<'_>,
        default: Option<&[u8]>,
        context: ReadContext<'_>,
    ) -> Result<RowOutcome, Error> {
        let node = || rows.raw_cell(record.row, index);
        if rows.time_field == Some(index) {
            let time = Duration(record.time as u64);
            match target.field.admits(time.0 as f64) {
                true => self.put(time.0),
                false => self.encode_duration(target, &node(), time)?,
            }
        } else if rows.quantity_field == Some(index) {
            if !target.field.admits(record.quantity) {
                let refused =
                    target.check_range(&node(), record.quantity, |value| value.to_string());
                return refused.map(|()| RowOutcome::Skip).map_err(|error| {
                    match record.quantity < 0.0 {
                    true => error.add_help(
                        "if it is a return, add `returns = \"net\"` beside `file` to take it off \
                         the sales before it, or `returns = \"skip\"` to leave it out",
                    ),
                    false => error,
                }
                });
            }
            self.put(record.quantity);
        } else {
            match rows.field_value(record.row, index, field)? {
                FieldValue::SkipRow => return Ok(RowOutcome::Skip),
                FieldValue::Default => match default {
                    Some(bytes) => self.bytes.extend(bytes),
                    None => return Ok(RowOutcome::Skip),
                },
                FieldValue::Given(node)
                    if *shape == Shape::Duration && node.time(context.start)?.is_none() =>
                {
                    let help = "give `[experiment]` an earlier `start` to use it";
                    context.warn(
                        node.location
                            .error("this row is dated before `start`, and is left out", help),
                    );
                    return Ok(RowOutcome::Skip);
                }
                FieldValue::Given(node) => self.encode(shape, target, &node)?,
            }
        }
        Ok(RowOutcome::Keep)
    }
}

/// Whether a row stays in the list.
#[derive(PartialEq, Eq)]
enum RowOutcome {
    Keep,
    Skip,
}

/// One field of one record.
struct RecordField<'a> {
    rows: &'a ListRows,
    record: &'a Record,
    index: usize,
    field: Option<&'a Field>,
}
