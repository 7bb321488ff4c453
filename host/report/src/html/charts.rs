//! The charts, drawn by plotters as SVG.

use std::ops::Range;

use hermis_composite::Experiment;
use hermis_kernel::Duration;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::markup::shortened;
use crate::table::{interval, number};
use hermis_experiment::Estimate;

/// They can be told apart with the common kinds of colour blindness.
pub(super) const COLOURS: [RGBColor; 8] = [
    RGBColor(33, 102, 172),
    RGBColor(213, 94, 0),
    RGBColor(0, 135, 100),
    RGBColor(170, 68, 153),
    RGBColor(200, 150, 0),
    RGBColor(86, 180, 233),
    RGBColor(102, 76, 51),
    RGBColor(40, 40, 40),
];
pub(super) const SOFT: RGBColor = RGBColor(93, 107, 121);
pub(super) const FAINT: RGBColor = RGBColor(183, 195, 206);
const INK: RGBColor = RGBColor(28, 39, 51);
const RULE: RGBColor = RGBColor(228, 233, 238);

/// The widths of a chart that has a row to itself, and of one of two.
pub(super) const WIDE: u32 = 760;
pub(super) const HALF: u32 = 524;

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

pub(super) fn hex(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn font(colour: &RGBColor) -> TextStyle<'_> {
    ("sans-serif", 15).into_font().color(colour)
}

fn svg(size: (u32, u32), draw: impl FnOnce(&Area<'_>) -> Drawn) -> String {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    draw(&area).and_then(|()| area.present()).expect("a string takes any drawing");
    drop(area);
    svg
}

/// An axis that holds some values with a little to spare, and is never empty or endless.
fn span(values: impl IntoIterator<Item = f64>) -> Range<f64> {
    let values = values.into_iter().filter(|value| value.abs() < 1e290);
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)));
    let (low, high) = if low <= high { (low, high) } else { (0.0, 0.0) };
    let is_flat = high - low <= (1e-9 * high.abs()).max(1e-100);
    let spare = if is_flat { (0.05 * high.abs()).max(0.5) } else { 0.05 * (high - low) };
    (if low == 0.0 { 0.0 } else { low - spare })..high + spare
}

fn tick(value: &f64) -> String {
    match value.abs() {
        1e6..1e12 => format!("{}M", number(value / 1e6)),
        1e5..1e6 => format!("{}k", number(value / 1e3)),
        _ => number(*value + 0.0),
    }
}

/// The axes of a chart, with lines across it.
fn axes<'a, 'b>(
    area: &'a Area<'b>,
    (x, y): (Range<f64>, Range<f64>),
    (labels, label): (usize, &dyn Fn(&f64) -> String),
) -> Result<Chart<'a, 'b>, DrawingAreaErrorKind<std::io::Error>> {
    let mut builder = ChartBuilder::on(area);
    builder.margin_top(8).margin_right(24).x_label_area_size(24).y_label_area_size(52);
    let mut chart = builder.build_cartesian_2d(x, y)?;
    let mut mesh = chart.configure_mesh();
    mesh.disable_x_mesh()
        .max_light_lines(0)
        .bold_line_style(RULE)
        .axis_style(RULE)
        .label_style(font(&SOFT));
    mesh.x_labels(labels).y_labels(5).x_label_formatter(label).y_label_formatter(&tick).draw()?;
    Ok(chart)
}

/// The low edge, the middle and the high edge, in each period.
pub(super) type Band = Vec<[f64; 3]>;

pub(super) struct TimeAxis<'a> {
    pub(super) experiment: &'a Experiment,
    pub(super) period: u64,
}

pub(super) fn over_time(
    band: &Band,
    top: f64,
    TimeAxis { experiment, period }: &TimeAxis<'_>,
    colour: RGBColor,
) -> String {
    // Long runs are shown in days, whatever the unit of their measures.
    let (day, (own, Duration(own_unit))) = (Duration::UNITS[0].1, &experiment.time_unit);
    let is_in_days =
        experiment.until.0 >= 20 * day && *own_unit < day || !own.starts_with(char::is_alphabetic);
    let (name, unit) = if is_in_days { ("d", day as f64) } else { (&**own, *own_unit as f64) };
    let label = |time: &f64| match experiment.date(Duration((time * unit) as u64)) {
        Some(date) if experiment.until.0 >= 5 * day => date.chars().take(10).collect(),
        _ => format!("{} {name}", tick(time)),
    };
    let (end, step) = (experiment.until.0 as f64 / unit, *period as f64 / unit);
    let edge = |side: usize| {
        (0..)
            .zip(band)
            .map(move |(n, values)| (((f64::from(n) + 0.5) * step).min(end), values[side]))
    };
    svg((346, 150), |area| {
        let y = span(band.iter().flatten().map(|value| value.min(0.0)).chain([0.0, 1.1 * top]));
        let labels = if experiment.start().is_some() { 4 } else { 6 };
        let mut chart = axes(area, (0.0..end, y.clone()), (labels, &label))?;
        let warm_up = [(0.0, y.start), (experiment.warm_up.0 as f64 / unit, y.end)];
        chart.draw_series(
            (experiment.warm_up.0 > 0).then(|| Rectangle::new(warm_up, SOFT.mix(0.13).filled())),
        )?;
        let outline = edge(0).chain(Vec::from_iter(edge(2)).into_iter().rev());
        let has_width = band.iter().any(|[low, _, high]| low < high);
        chart.draw_series(
            has_width.then(|| Polygon::new(Vec::from_iter(outline), colour.mix(0.22).filled())),
        )?;
        let thickness = if band.len() > 120 { 1 } else { 2 };
        chart
            .draw_series([PathElement::new(
                Vec::from_iter(edge(1)),
                colour.stroke_width(thickness),
            )])
            .map(drop)
    })
}

fn ends(estimate: &Estimate) -> [f64; 2] {
    estimate.bounds().unwrap_or([estimate.mean; 2])
}

/// A bar from zero for each estimate, with its interval and its figure, and perhaps a line across.
pub(super) fn bars(bars: &[(String, Estimate)], mark: Option<f64>, width: u32) -> String {
    let labels = Vec::from_iter(
        bars.iter().map(|(name, estimate)| (shortened(name, 34), interval(Some(*estimate)))),
    );
    let room = |of: fn(&(String, String)) -> &String| {
        14 + 7 * labels.iter().map(|l| of(l).chars().count()).max().unwrap_or(0) as u32
    };
    svg((width, 28 * bars.len() as u32 + 8), |area| {
        let x = span(bars.iter().flat_map(|(_, estimate)| ends(estimate)).chain([0.0]).chain(mark));
        let mut builder = ChartBuilder::on(area);
        builder.margin(4).margin_left(room(|l| &l.0)).margin_right(room(|l| &l.1).min(width / 3));
        let mut chart = builder.build_cartesian_2d(x.clone(), -(bars.len() as f64)..0.0)?;
        let rule = |at: f64, colour: RGBColor| {
            PathElement::new([(at, -(bars.len() as f64)), (at, 0.0)], colour)
        };
        for (row, ((_, estimate), (name, figure))) in bars.iter().zip(&labels).enumerate() {
            let (y, [low, high]) = (-0.5 - row as f64, ends(estimate));
            chart.draw_series([Rectangle::new(
                [(0.0, y - 0.32), (estimate.mean, y + 0.32)],
                COLOURS[0].mix(0.7).filled(),
            )])?;
            chart.draw_series(
                (low < high).then(|| PathElement::new([(low, y), (high, y)], INK.stroke_width(2))),
            )?;
            for (text, at, gap, side) in
                [(name, x.start, -8, HPos::Right), (figure, x.end, 4, HPos::Left)]
            {
                let (left, top) = chart.backend_coord(&(at, y));
                area.draw_text(
                    text,
                    &font(&INK).pos(Pos::new(side, VPos::Center)),
                    (left + gap, top),
                )?;
            }
        }
        chart
            .draw_series([rule(0.0, FAINT)].into_iter().chain(mark.map(|at| rule(at, SOFT))))
            .map(drop)
    })
}

/// Estimates at some values of a key.
pub(super) struct Trace {
    pub(super) points: Vec<(f64, Estimate)>,
    pub(super) colour: RGBColor,
    /// Whether they are joined, and have their intervals.
    pub(super) is_line: bool,
}

pub(super) fn plot(traces: &[Trace], unit: &str) -> String {
    let points =
        || traces.iter().flat_map(|trace| trace.points.iter().map(|point| (point, trace.is_line)));
    let y = span(points().flat_map(
        |((_, estimate), is_line)| if is_line { ends(estimate) } else { [estimate.mean; 2] },
    ));
    let is_whole = points().all(|((x, _), _)| x.fract() == 0.0);
    let label = |x: &f64| {
        if is_whole && x.fract() != 0.0 {
            String::new()
        } else {
            format!("{}{}", tick(x), shortened(unit, 8))
        }
    };
    svg((HALF, 240), |area| {
        let mut chart = axes(area, (span(points().map(|((x, _), _)| *x)), y), (8, &label))?;
        for Trace { points, colour, is_line } in traces {
            let means = points.iter().map(|(x, estimate)| (*x, estimate.mean));
            chart.draw_series(is_line.then(|| {
                PathElement::new(Vec::from_iter(means.clone()), colour.stroke_width(2))
            }))?;
            if !is_line || points.len() <= 60 {
                let whisker = |(x, estimate): &(f64, _)| {
                    PathElement::new(ends(estimate).map(|y| (*x, y)), colour)
                };
                chart.draw_series(points.iter().filter(|_| *is_line).map(whisker))?;
                let size = if points.len() == 1 { 5 } else { 3 };
                chart.draw_series(means.map(|at| Circle::new(at, size, colour.filled())))?;
            }
        }
        Ok(())
    })
}
