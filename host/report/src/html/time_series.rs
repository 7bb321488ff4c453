//! Stock, backlog and orders over time, with a row of charts for each set of federates.

use hermis_experiment::VariantResults;
use hermis_experiment::chart_data::{SeriesKind, period_length};
use hermis_experiment::network::{FederateSet, Network};
use hermis_kernel::Duration;

use super::charts::{self, Spread, TimeAxis};
use super::markup::{Page, escape};
use crate::numbers::format_number;

/// The charts of a row, from left to right.
const COLUMNS: [SeriesKind; 3] = [SeriesKind::Orders, SeriesKind::Stock, SeriesKind::Backlog];
const MAX_ROWS: usize = 12;
/// Charts of one kind share their scale if their peaks are within this factor of each other.
const SHARED_SCALE_FACTOR: f64 = 8.0;

/// The series of one set of federates.
struct Row<'a> {
    set: &'a FederateSet,
    /// The spread in each period, for each kind of series.
    bands: [Vec<Spread>; 3],
}

impl Row<'_> {
    fn band(&self, kind: SeriesKind) -> &[Spread] {
        &self.bands[kind as usize]
    }

    fn heading(&self) -> String {
        let members = match self.set.members.len() {
            1 => String::new(),
            count => format!(", all {} together", format_number(count as f64)),
        };
        format!("<h3>{}<span>{members}</span></h3>", escape(&self.set.name))
    }
}

fn caption(kind: SeriesKind) -> &'static str {
    match kind {
        SeriesKind::Stock => "On hand",
        SeriesKind::Backlog => "Backlog",
        SeriesKind::Orders => "Orders placed",
    }
}

/// For each period, the mean over the replications with the tenth and the ninetieth percentile.
fn band(results: &VariantResults, set: usize, kind: SeriesKind) -> Vec<Spread> {
    let all = Vec::from_iter(results.chart_data.iter().map(|data| data.series(set, kind)));
    let spread_in = |period: usize| {
        // A series that a replication never had counts as zero.
        let mut values =
            Vec::from_iter(all.iter().filter_map(|series| {
                series.get(period).copied().or(series.is_empty().then_some(0.0))
            }));
        values.sort_by(f64::total_cmp);
        let quantile = |share: f64| {
            let rank = share * (values.len() - 1) as f64;
            let below = values[rank as usize];
            let above = values[rank.ceil() as usize];
            below + (above - below) * rank.fract()
        };
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        Spread { low: quantile(0.1), mean, high: quantile(0.9) }
    };
    (0..all.iter().map(|series| series.len()).max().unwrap_or(0)).map(spread_in).collect()
}

fn explanation(results: &VariantResults, axis: &TimeAxis<'_>) -> String {
    let period = super::duration_in_words(Duration(axis.period));
    let period = period.trim_start_matches("1 ");
    let mut note = format!("Stock and backlog are means over each {period}, and orders are sums.");
    if results.chart_data.len() > 1 {
        note += &format!(
            " Lines are means of {} replications, and bands hold the middle 80% of them.",
            results.chart_data.len()
        );
    }
    if axis.experiment.warm_up > Duration::ZERO {
        note += " The warm-up is grey, and may run off the scale.";
    }
    note
}

pub(super) fn write(page: &mut Page, results: &VariantResults, network: &Network) {
    let rows = network.charted.iter().enumerate().map(|(index, set)| Row {
        set,
        bands: SeriesKind::ALL.map(|kind| band(results, index, kind)),
    });
    let rows = Vec::from_iter(rows.filter(|row| row.bands.iter().any(|band| !band.is_empty())));
    if rows.is_empty() {
        return;
    }
    let experiment = &results.study.plan().experiment;
    let axis = TimeAxis { experiment, period: period_length(experiment) };
    page.heading("Stock, backlog and orders over time");
    page.note(explanation(results, &axis));

    let warm_up_periods = experiment.warm_up.0.div_ceil(axis.period) as usize;
    let peak = |band: &[Spread]| {
        let values = band.iter().skip(warm_up_periods).flat_map(Spread::values);
        values.fold(0.0, |peak, value| value.max(peak))
    };
    let shared_tops = SeriesKind::ALL.map(|kind| {
        let peaks = || rows.iter().map(|row| peak(row.band(kind))).filter(|peak| *peak > 0.0);
        let lowest = peaks().fold(f64::MAX, f64::min);
        let highest = peaks().fold(0.0, f64::max);
        (highest <= SHARED_SCALE_FACTOR * lowest).then_some(highest)
    });
    let write_chart = |page: &mut Page, row: &Row<'_>, kind: SeriesKind| {
        let band = row.band(kind);
        let top = shared_tops[kind as usize].unwrap_or(peak(band));
        let colour = charts::COLOURS[kind as usize];
        page.figure(caption(kind), &charts::time_chart(band, top, &axis, colour));
    };
    // The sets that only order, such as markets, share one row.
    let (only_ordering, with_stock): (Vec<_>, Vec<_>) =
        rows.iter().take(MAX_ROWS).partition(|row| {
            row.band(SeriesKind::Stock).is_empty() && row.band(SeriesKind::Backlog).is_empty()
        });
    page.push("<div class=\"row\">");
    for row in only_ordering {
        page.push(format!("<div>{}", row.heading()));
        write_chart(page, row, SeriesKind::Orders);
        page.push("</div>");
    }
    page.push("</div>");
    for row in with_stock {
        page.push(format!("{}<div class=\"row\">", row.heading()));
        for kind in COLUMNS {
            if row.band(kind).is_empty() {
                page.figure(&format!("{}: none", caption(kind)), "");
            } else {
                write_chart(page, row, kind);
            }
        }
        page.push("</div>");
    }
    if rows.len() > MAX_ROWS {
        page.note(format!("series.csv has the other {}.", rows.len() - MAX_ROWS));
    }
}
