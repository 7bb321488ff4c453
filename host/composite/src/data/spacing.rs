//! Doubts about a plain list of quantities, which a model plays one after another whatever its dates.

use hermis_topology::Duration;

use super::history::show;
use super::lists::Rows;
use super::periods::Period;
use super::records::Record;
use super::time_column::{DAY, TimeColumn};
use crate::document::Node;
use crate::experiment::since_1970;
use crate::inputs::Folder;

/// The time between two quantities of a list, as the key `every` beside the list has it.
#[derive(Clone, Copy)]
pub(crate) enum Every {
    Fixed(Duration),
    /// It is a distribution or a list.
    Varying,
}

impl Every {
    pub(crate) const DAY: Self = Self::Fixed(Duration(DAY as u64));

    pub(crate) fn read(node: &Node) -> Self {
        node.duration().map_or(Self::Varying, Self::Fixed)
    }
}

const AS_HISTORY: &str =
    "`history = { file, date, quantity }` in place of `quantity` goes by the dates";

impl Rows {
    /// The time of each record by a column, in microseconds, if that column has times. A row with no
    /// date has none.
    fn times_by(&self, column: usize, records: &[Record]) -> Option<Vec<Option<i128>>> {
        let mut times = TimeColumn::new(&self.table, column, self.keys.period);
        // Under the heading `Week`, bare numbers count weeks.
        let counted = Period::of_heading(&self.table.heading(column).text);
        let length = counted.map(|period| period.days_from(jiff::civil::date(2001, 4, 1)));
        let time = |record: &Record| {
            let node = self.table.cell(record.row, column);
            match times.date(&node) {
                _ if self.table.text(record.row, column).is_empty() => Some(None),
                Ok(Some((_, date))) => Some(Some(since_1970(date).into())),
                _ => Some(Some(node.integer(0, 9999).ok()? * i128::from(length?) * DAY)),
            }
        };
        records.iter().map(time).collect()
    }

    /// Warns if the rows' dates are not as far apart as they are played, or the list ends early.
    pub(crate) fn check_spacing(&self, records: &[Record], every: Every, folder: Folder<'_>) {
        let Every::Fixed(every) = every else { return };
        let played = i128::from(every.0);
        if let Some(until) = folder.until.map(|until| i128::from(until.0))
            && !records.is_empty()
            && records.len() as i128 * played < until / 10 * 9
        {
            let end = records.len() as i128 * played;
            let [start, end, until] = [0, end, until].map(|time| show(time, folder));
            folder.warn(self.place.error(
                format!("this list ends long before the run does: it lasts from {start} to {end}, and the run to {until}"),
                "nothing is ordered after it, so change `until` or `every`",
            ));
        }
        let columns = self.dated.iter().filter_map(|column| self.times_by(*column, records));
        let doubts = columns.map(|times| self.doubt_of(&times, records, every));
        // One column that fits is enough, as where a column of weeks stands beside one of days.
        let doubts = Option::<Vec<_>>::from_iter(doubts).unwrap_or_default();
        doubts.into_iter().take(1).for_each(|doubt| folder.warn(doubt));
    }

    fn doubt_of(
        &self,
        times: &[Option<i128>],
        records: &[Record],
        every: Duration,
    ) -> Option<crate::Error> {
        let place = |index: usize| self.table.row(records[index].row);
        if let Some(undated) = times.iter().position(Option::is_none) {
            let help = "remove it if it is no sale, or give it its date";
            return Some(
                place(undated).error("this row has no date, and counts all the same", help),
            );
        }
        let gaps = Vec::from_iter(times.windows(2).filter_map(|pair| Some(pair[1]? - pair[0]?)));
        // Months differ in length by a tenth.
        let is_odd = |gap: &i128| (gap - i128::from(every.0)).abs() * 9 > i128::from(every.0);
        let first = gaps.iter().position(is_odd)?;
        let (odd, gap) = (gaps.iter().filter(|gap| is_odd(gap)).count(), gaps[first]);
        let (all, apart) = (gaps.len(), Duration(gap.max(0) as u64));
        if gaps.iter().any(|gap| *gap <= 0) {
            let message = "the dates of these rows do not rise, and the rows are played in the order of the file";
            let help =
                format!("{AS_HISTORY}; `order = \"file\"` beside `file` says that this is meant");
            return (!self.keys.is_in_file_order).then(|| place(first + 1).error(message, help));
        }
        Some(match odd == all {
            true => place(first + 1).error(
                format!("these rows are {apart} apart, and are played {every} apart"),
                format!("set `every = \"{apart}\"`; {AS_HISTORY}, and can spread them over days"),
            ),
            false => place(first + 1).error(
                format!("{odd} of {all} gaps between dates are not {every}, like this one of {apart}, and all are played as that"),
                AS_HISTORY,
            ),
        })
    }
}
