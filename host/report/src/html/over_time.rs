//! Stock, backlog and orders over time, with a row of charts for each family of federates.

use hermis_kernel::Duration;

use super::charts::{self, Band, TimeAxis};
use super::markup::{Html, text};
use crate::table::number;
use hermis_experiment::Sample;
use hermis_experiment::network::{Cluster, Network};
use hermis_experiment::sketch::{self, BACKLOG, ORDERS, STOCK};

const CHARTS: [(usize, &str); 3] =
    [(ORDERS, "Orders placed"), (STOCK, "On hand"), (BACKLOG, "Backlog")];
const MAX_ROWS: usize = 12;
/// Charts of a kind share their scale if their peaks are within this factor.
const SHARED_SCALE: f64 = 8.0;

/// For each period: the tenth percentile over the replications, the mean, and the ninetieth.
fn band(sample: &Sample, family: usize, kind: usize) -> Band {
    let runs = Vec::from_iter(sample.sketches.iter().map(|sketch| &sketch.series[family][kind]));
    let period = |index| {
        // A series that a replication never had was zero there.
        let mut values = Vec::from_iter(
            runs.iter().filter_map(|run| run.get(index).copied().or(run.is_empty().then_some(0.0))),
        );
        values.sort_by(f64::total_cmp);
        let at = |share: f64| {
            let place = share * (values.len() - 1) as f64;
            let (low, high) = (values[place as usize], values[place.ceil() as usize]);
            low + (high - low) * place.fract()
        };
        [at(0.1), values.iter().sum::<f64>() / values.len() as f64, at(0.9)]
    };
    (0..runs.iter().map(|run| run.len()).max().unwrap_or(0)).map(period).collect()
}

pub(super) fn write(page: &mut Html, sample: &Sample, network: &Network) {
    let rows = network.families.iter().enumerate();
    let rows = rows.map(|(index, family)| {
        (family, [STOCK, BACKLOG, ORDERS].map(|kind| band(sample, index, kind)))
    });
    let rows = Vec::from_iter(rows.filter(|(_, bands)| bands.iter().any(|band| !band.is_empty())));
    if rows.is_empty() {
        return;
    }
    let experiment = &sample.study.plan().experiment;
    let axis = TimeAxis { experiment, period: sketch::period(experiment) };
    let each = super::in_words(Duration(axis.period));
    let each = each.trim_start_matches("1 ");
    let mut note = format!("Stock and backlog are means over each {each}, and orders are sums.");
    if sample.sketches.len() > 1 {
        note += &format!(
            " Lines are means of {} replications, and bands hold the middle 80% of them.",
            sample.sketches.len()
        );
    }
    if experiment.warm_up > Duration::ZERO {
        note += " The warm-up is grey, and may run off the scale.";
    }
    page.heading("Stock, backlog and orders over time");
    page.note(note);

    let measured = || experiment.warm_up.0.div_ceil(axis.period) as usize;
    let peak =
        |band: &Band| band.iter().skip(measured()).flatten().fold(0.0, |peak, x| x.max(peak));
    let tops = [STOCK, BACKLOG, ORDERS].map(|kind| {
        let peaks = rows.iter().map(|(_, bands)| peak(&bands[kind])).filter(|peak| *peak > 0.0);
        let (least, most) =
            peaks.fold((f64::MAX, 0.0), |(a, b): (f64, f64), peak| (a.min(peak), b.max(peak)));
        (most <= SHARED_SCALE * least).then_some(most)
    });
    let chart = |page: &mut Html, band: &Band, kind: usize, caption: &str| {
        let top = tops[kind].unwrap_or(peak(band));
        page.figure(caption, &charts::over_time(band, top, &axis, charts::COLOURS[kind]));
    };
    let together = |family: &Cluster| match family.members.len() {
        1 => String::new(),
        count => format!(", all {} together", number(count as f64)),
    };
    // Those that only order, such as markets, share a row.
    let shown = rows.iter().take(MAX_ROWS);
    let (buyers, sites): (Vec<_>, Vec<_>) =
        shown.partition(|(_, bands)| bands[STOCK].is_empty() && bands[BACKLOG].is_empty());
    page.push("<div class=\"row\">");
    for (family, bands) in buyers {
        page.push(format!("<div><h3>{}<span>{}</span></h3>", text(&family.name), together(family)));
        chart(page, &bands[ORDERS], ORDERS, CHARTS[0].1);
        page.push("</div>");
    }
    page.push("</div>");
    for (family, bands) in sites {
        page.push(format!(
            "<h3>{}<span>{}</span></h3><div class=\"row\">",
            text(&family.name),
            together(family)
        ));
        for (kind, caption) in CHARTS {
            match &bands[kind] {
                band if band.is_empty() => page.figure(&format!("{caption}: none"), ""),
                band => chart(page, band, kind, caption),
            }
        }
        page.push("</div>");
    }
    if rows.len() > MAX_ROWS {
        page.note(format!("series.csv has the other {}.", rows.len() - MAX_ROWS));
    }
}
