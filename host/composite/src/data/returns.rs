//! Negative quantities, which are goods that customers have brought back.

use super::lists::ListRows;
use super::records::Record;
use crate::inputs::ReadContext;

/// What the key `returns` says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Returns {
    Net,
    Skip,
}

/// Subtracts each return from the latest sales before it, or failing those from the next sales. The
/// result is the number of returned units for which no sale was left.
fn net(records: &mut [Record]) -> f64 {
    let mut sales = Vec::new();
    let mut returned = 0.0;
    for index in 0..records.len() {
        match records[index].quantity {
            quantity if quantity < 0.0 => {
                returned -= quantity;
                records[index].quantity = 0.0;
            }
            _ => sales.push(index),
        }
        while returned > 0.0
            && let Some(&latest) = sales.last()
        {
            let sale = &mut records[latest].quantity;
            let taken = sale.min(returned);
            // Decimals such as 0.1 leave a difference in the last bit.
            let tolerance = 1e-12 * taken;
            *sale = if *sale - taken > tolerance { *sale - taken } else { 0.0 };
            returned = if returned - taken > tolerance { returned - taken } else { 0.0 };
            sales.pop_if(|_| *sale == 0.0);
        }
    }
    returned
}

pub(super) fn apply(
    rows: &ListRows,
    returns: Returns,
    records: &mut Vec<Record>,
    context: ReadContext<'_>,
) {
    let Some(first) = records.iter().find(|record| record.quantity < 0.0).map(|record| record.row)
    else {
        return;
    };
    match returns {
        // Dropping a row from a plain list would shift all the rows after it.
        Returns::Skip if rows.time_field.is_none() => {
            records.iter_mut().for_each(|record| record.quantity = record.quantity.max(0.0));
        }
        Returns::Skip => records.retain(|record| record.quantity >= 0.0),
        Returns::Net => {
            if rows.time_field.is_some() {
                // Sorting puts a return after the sales of its date, whatever the order of the
                // file.
                records.sort_by(|a, b| a.time.cmp(&b.time).then(b.quantity.total_cmp(&a.quantity)));
            }
            let unmatched = net(records);
            if unmatched > 0.0 {
                let message =
                    format!("returns are {unmatched} more than all sales, so nothing is ordered");
                context.warn(
                    rows.table
                        .row_location(first)
                        .error(message, "check the signs of the quantities"),
                );
            }
        }
    }
}
