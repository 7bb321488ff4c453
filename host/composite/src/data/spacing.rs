//! Warnings about a plain list of quantities. A model uses them one after another, at a fixed
//! interval, whatever dates the rows have.

use hermis_topology::Duration;

use super::history::show_time;
use super::lists::ListRows;
use super::periods::Period;
use super::records::Record;
use super::time_column::{DAY, RowDate, TimeColumn};
use crate::document::DocumentNode;
use crate::experiment::micros_since_1970;
use crate::inputs::ReadContext;

/// The time between two quantities of a list, as the key `every` beside the list gives it.
#[derive(Clone, Copy)]
pub(crate) enum Interval {
    Fixed(Duration),
    /// The key `every` is a distribution or a list.
    Varying,
}

impl Interval {
    pub(crate) const DAY: Self = Self::Fixed(Duration(DAY as u64));

    pub(crate) fn read(node: &DocumentNode) -> Self {
        node.duration().map_or(Self::Varying, Self::Fixed)
    }
}

const HISTORY_HELP: &str =
    "`history = { file, date, quantity }` in place of `quantity` goes by the dates";

impl ListRows {
    /// The time of each record in microseconds, or `None` if the column does not hold times. A row
    /// with no date has no time.
    fn times_in_column(&self, column: usize, records: &[Record]) -> Option<Vec<Option<i128>>> {
        let mut times = TimeColumn::new(&self.table, column, self.options.period);
        // Under the heading `Week`, bare numbers count weeks.
        let unit = Period::of_heading(&self.table.heading(column).text);
        let length = unit.map(|period| period.days_from(jiff::civil::date(2001, 4, 1)));
        let time = |record: &Record| {
            let node = self.table.cell(record.row, column);
            match times.date(&node) {
                _ if self.table.text(record.row, column).is_empty() => Some(None),
                Ok(Some(RowDate { date, .. })) => Some(Some(micros_since_1970(date).into())),
                _ => Some(Some(node.integer(0, 9999).ok()? * i128::from(length?) * DAY)),
            }
        };
        records.iter().map(time).collect()
    }

    /// Warns if the rows' dates are not `every` apart, or if the list ends long before the run.
    pub(crate) fn check_spacing(
        &self,
        records: &[Record],
        every: Interval,
        context: ReadContext<'_>,
    ) {
        let Interval::Fixed(every) = every else { return };
        let interval = i128::from(every.0);
        if let Some(until) = context.until.map(|until| i128::from(until.0))
            && !records.is_empty()
            && records.len() as i128 * interval < until / 10 * 9
        {
            let end = records.len() as i128 * interval;
            let [start, end, until] = [0, end, until].map(|time| show_time(time, context));
            context.warn(self.location.error(
                format!("this list ends long before the run does: it lasts from {start} to {end}, and the run to {until}"),
                "nothing is ordered after it, so change `until` or `every`",
            ));
        }
        let columns =
            self.date_columns.iter().filter_map(|column| self.times_in_column(*column, records));
        let warnings = columns.map(|times| self.spacing_warning(&times, records, every));
        // One column that fits is enough, as where a column of weeks stands beside one of days.
        let warnings = Option::<Vec<_>>::from_iter(warnings).unwrap_or_default();
        warnings.into_iter().take(1).for_each(|warning| context.warn(warning));
    }

    fn spacing_warning(
        &self,
        times: &[Option<i128>],
        records: &[Record],
        every: Duration,
    ) -> Option<crate::Error> {
        let location = |index: usize| self.table.row_location(records[index].row);
        if let Some(undated) = times.iter().position(Option::is_none) {
            let help = "remove the row if it is not a sale, or give it a date";
            return Some(
                location(undated)
                    .error("this row has no date, but its quantity is still used", help),
            );
        }
        let gaps = Vec::from_iter(times.windows(2).filter_map(|pair| Some(pair[1]? - pair[0]?)));
        // Months differ in length by a tenth.
        let is_irregular = |gap: &i128| (gap - i128::from(every.0)).abs() * 9 > i128::from(every.0);
        let first = gaps.iter().position(is_irregular)?;
        let irregular = gaps.iter().filter(|gap| is_irregular(gap)).count();
        let gap = gaps[first];
        let all = gaps.len();
        let apart = Duration(gap.max(0) as u64);
        if gaps.iter().any(|gap| *gap <= 0) {
            let message = "the dates of these rows do not rise, and the rows are played in the order of the file";
            let help =
                format!("{HISTORY_HELP}; `order = \"file\"` beside `file` says that this is meant");
            return (!self.options.is_in_file_order)
                .then(|| location(first + 1).error(message, help));
        }
        Some(match irregular == all {
            true => location(first + 1).error(
                format!("these rows are {apart} apart, and are played {every} apart"),
                format!("set `every = \"{apart}\"`; {HISTORY_HELP}, and can spread them over days"),
            ),
            false => location(first + 1).error(
                format!("{irregular} of {all} gaps between dates are not {every}, like this one of {apart}, and all are played as that"),
                HISTORY_HELP,
            ),
        })
    }
}
