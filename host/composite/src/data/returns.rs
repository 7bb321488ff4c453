//! Negative quantities, which are goods that customers have brought back.

use super::lists::Rows;
use super::records::Record;
use crate::inputs::Folder;

/// What the key `returns` says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Returns {
    Net,
    Skip,
}

/// Takes each return off the sales of its date and then the latest before it, or failing those off the
/// next. It gives the units that no sale was left for.
fn net(records: &mut [Record], has_times: bool) -> f64 {
    if has_times {
        // The order of the file then has no bearing on which sale a return meets.
        records.sort_by(|a, b| a.time.cmp(&b.time).then(b.quantity.total_cmp(&a.quantity)));
    }
    let (mut sales, mut returned) = (Vec::new(), 0.0);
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

pub(super) fn apply(rows: &Rows, returns: Returns, records: &mut Vec<Record>, folder: Folder<'_>) {
    let Some(first) = records.iter().find(|it| it.quantity < 0.0).map(|it| it.row) else { return };
    match returns {
        // In a plain list, to drop a row would move all those after it.
        Returns::Skip if rows.time.is_none() => {
            records.iter_mut().for_each(|it| it.quantity = it.quantity.max(0.0));
        }
        Returns::Skip => records.retain(|it| it.quantity >= 0.0),
        Returns::Net => {
            let left = net(records, rows.time.is_some());
            if left > 0.0 {
                let message =
                    format!("returns are {left} more than all sales, so nothing is ordered");
                folder.warn(
                    rows.table.row(first).error(message, "check the signs of the quantities"),
                );
            }
        }
    }
}
