//! The charts, drawn by plotters as SVG.

use std::ops::Range;

use hermis_composite::Experiment;
use hermis_experiment::Estimate;
use hermis_kernel::Duration;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::markup::shortened;
use crate::numbers::{format_estimate, format_number};

/// People with the common kinds of colour blindness can tell these colours apart.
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
pub(super) const DARK_GREY: RGBColor = RGBColor(93, 107, 121);
pub(super) const LIGHT_GREY: RGBColor = RGBColor(183, 195, 206);
const TEXT_COLOUR: RGBColor = RGBColor(28, 39, 51);
const GRID_COLOUR: RGBColor = RGBColor(228, 233, 238);

/// The width of a chart that has a row to itself.
pub(super) const FULL_WIDTH: u32 = 760;
/// The width of a chart that shares its row with another.
pub(super) const HALF_WIDTH: u32 = 524;

/// A line with more points than this is drawn without markers and intervals.
const MAX_MARKERS_ON_LINE: usize = 60;

type DrawResult<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

pub(super) fn hex(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn font(colour: &RGBColor) -> TextStyle<'_> {
    ("sans-serif", 15).into_font().color(colour)
}

fn render_svg(width: u32, height: u32, draw: impl FnOnce(&Area<'_>) -> DrawResult<()>) -> String {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (width, height)).into_drawing_area();
    draw(&area).and_then(|()| area.present()).expect("drawing to a string cannot fail");
    drop(area);
    svg
}

/// The range of an axis that holds some values with a little padding. It is never empty or
/// infinite.
fn axis_range(values: impl IntoIterator<Item = f64>) -> Range<f64> {
    let values = values.into_iter().filter(|value| value.abs() < 1e290);
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)));
    let Range { start: low, end: high } = if low <= high { low..high } else { 0.0..0.0 };
    let is_flat = high - low <= (1e-9 * high.abs()).max(1e-100);
    let padding = if is_flat { (0.05 * high.abs()).max(0.5) } else { 0.05 * (high - low) };
    (if low == 0.0 { 0.0 } else { low - padding })..high + padding
}

fn tick_label(value: &f64) -> String {
    match value.abs() {
        1e6..1e12 => format!("{}M", format_number(value / 1e6)),
        1e5..1e6 => format!("{}k", format_number(value / 1e3)),
        // Adding zero turns -0 into 0.
        _ => format_number(*value + 0.0),
    }
}

struct XAxis<'a> {
    range: Range<f64>,
    max_labels: usize,
    label: &'a dyn Fn(&f64) -> String,
}

/// Draws the axes of a chart, with horizontal grid lines.
fn draw_axes<'a, 'b>(area: &'a Area<'b>, x: XAxis<'_>, y: Range<f64>) -> DrawResult<Chart<'a, 'b>> {
    let mut builder = ChartBuilder::on(area);
    builder.margin_top(8).margin_right(24).x_label_area_size(24).y_label_area_size(52);
    let mut chart = builder.build_cartesian_2d(x.range, y)?;
    let mut mesh = chart.configure_mesh();
    mesh.disable_x_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID_COLOUR)
        .axis_style(GRID_COLOUR)
        .label_style(font(&DARK_GREY));
    mesh.x_labels(x.max_labels)
        .y_labels(5)
        .x_label_formatter(x.label)
        .y_label_formatter(&tick_label)
        .draw()?;
    Ok(chart)
}

/// How the replications differ in one period: their mean, and the edges of the band around it.
pub(super) struct Spread {
    pub(super) low: f64,
    pub(super) mean: f64,
    pub(super) high: f64,
}

impl Spread {
    pub(super) fn values(&self) -> [f64; 3] {
        [self.low, self.mean, self.high]
    }
}

pub(super) struct TimeAxis<'a> {
    pub(super) experiment: &'a Experiment,
    /// The length of a period in microseconds.
    pub(super) period: u64,
}

/// A line of means in a shaded band, on a scale that reaches a little above `top`.
pub(super) fn time_chart(
    band: &[Spread],
    top: f64,
    TimeAxis { experiment, period }: &TimeAxis<'_>,
    colour: RGBColor,
) -> String {
    // Long runs are shown in days, whatever the unit of their measures.
    let day = Duration::UNITS[0].1;
    let (own_name, Duration(own_unit)) = &experiment.time_unit;
    let is_in_days = experiment.until.0 >= 20 * day && *own_unit < day
        || !own_name.starts_with(char::is_alphabetic);
    let unit_name = if is_in_days { "d" } else { own_name.as_str() };
    let unit = if is_in_days { day as f64 } else { *own_unit as f64 };
    let label = |time: &f64| match experiment.date(Duration((time * unit) as u64)) {
        Some(date) if experiment.until.0 >= 5 * day => date.chars().take(10).collect(),
        _ => format!("{} {unit_name}", tick_label(time)),
    };
    let end = experiment.until.0 as f64 / unit;
    let step = *period as f64 / unit;
    let line = |value: fn(&Spread) -> f64| {
        let time = |index: u32| ((f64::from(index) + 0.5) * step).min(end);
        Vec::from_iter((0..).zip(band).map(|(index, spread)| (time(index), value(spread))))
    };
    render_svg(346, 150, |area| {
        let below_zero = band.iter().flat_map(Spread::values).map(|value| value.min(0.0));
        let y = axis_range(below_zero.chain([0.0, 1.1 * top]));
        let max_labels = if experiment.start().is_some() { 4 } else { 6 };
        let x = XAxis { range: 0.0..end, max_labels, label: &label };
        let mut chart = draw_axes(area, x, y.clone())?;
        if experiment.warm_up.0 > 0 {
            let corners = [(0.0, y.start), (experiment.warm_up.0 as f64 / unit, y.end)];
            chart.draw_series([Rectangle::new(corners, DARK_GREY.mix(0.13).filled())])?;
        }
        if band.iter().any(|spread| spread.low < spread.high) {
            let mut outline = line(|spread| spread.low);
            outline.extend(line(|spread| spread.high).into_iter().rev());
            chart.draw_series([Polygon::new(outline, colour.mix(0.22).filled())])?;
        }
        let thickness = if band.len() > 120 { 1 } else { 2 };
        let means = line(|spread| spread.mean);
        chart.draw_series([PathElement::new(means, colour.stroke_width(thickness))])?;
        Ok(())
    })
}

/// The ends of an estimate's interval. Without an interval, both ends are the mean.
fn interval_ends(estimate: &Estimate) -> [f64; 2] {
    estimate.bounds().unwrap_or([estimate.mean; 2])
}

pub(super) struct Bar {
    pub(super) name: String,
    pub(super) estimate: Estimate,
}

/// A bar from zero for each estimate, with its interval and its figure. A vertical line marks the
/// `reference` value, if there is one.
pub(super) fn bar_chart(bars: &[Bar], reference: Option<f64>, width: u32) -> String {
    let names = Vec::from_iter(bars.iter().map(|bar| shortened(&bar.name, 34)));
    let figures = Vec::from_iter(bars.iter().map(|bar| format_estimate(Some(bar.estimate))));
    let room_for = |labels: &[String]| {
        14 + 7 * labels.iter().map(|label| label.chars().count()).max().unwrap_or(0) as u32
    };
    render_svg(width, 28 * bars.len() as u32 + 8, |area| {
        let ends = bars.iter().flat_map(|bar| interval_ends(&bar.estimate));
        let x = axis_range(ends.chain([0.0]).chain(reference));
        let bottom = -(bars.len() as f64);
        let mut builder = ChartBuilder::on(area);
        builder
            .margin(4)
            .margin_left(room_for(&names))
            .margin_right(room_for(&figures).min(width / 3));
        let mut chart = builder.build_cartesian_2d(x.clone(), bottom..0.0)?;
        for (row, Bar { estimate, .. }) in bars.iter().enumerate() {
            let y = -0.5 - row as f64;
            let corners = [(0.0, y - 0.32), (estimate.mean, y + 0.32)];
            chart.draw_series([Rectangle::new(corners, COLOURS[0].mix(0.7).filled())])?;
            let [low, high] = interval_ends(estimate);
            if low < high {
                let interval = PathElement::new([(low, y), (high, y)], TEXT_COLOUR.stroke_width(2));
                chart.draw_series([interval])?;
            }
            for (text, at, gap, side) in
                [(&names[row], x.start, -8, HPos::Right), (&figures[row], x.end, 4, HPos::Left)]
            {
                let (left, top) = chart.backend_coord(&(at, y));
                let style = font(&TEXT_COLOUR).pos(Pos::new(side, VPos::Center));
                area.draw_text(text, &style, (left + gap, top))?;
            }
        }
        let vertical =
            |at: f64, colour: RGBColor| PathElement::new([(at, bottom), (at, 0.0)], colour);
        chart.draw_series([vertical(0.0, LIGHT_GREY)])?;
        chart.draw_series(reference.map(|at| vertical(at, DARK_GREY)))?;
        Ok(())
    })
}

/// An estimate at one value of a key.
pub(super) struct PlotPoint {
    pub(super) x: f64,
    pub(super) estimate: Estimate,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum PlotStyle {
    /// The means are joined by a line, and each has its interval.
    Line,
    /// Only the means are drawn.
    Scatter,
}

pub(super) struct PlotSeries {
    pub(super) points: Vec<PlotPoint>,
    pub(super) colour: RGBColor,
    pub(super) style: PlotStyle,
}

/// A chart of estimates against the values of a key, which are in `unit`.
pub(super) fn plot(all_series: &[PlotSeries], unit: &str) -> String {
    let xs = || all_series.iter().flat_map(|series| &series.points).map(|point| point.x);
    let y = axis_range(all_series.iter().flat_map(|series| {
        series.points.iter().flat_map(move |PlotPoint { estimate, .. }| match series.style {
            PlotStyle::Line => interval_ends(estimate),
            PlotStyle::Scatter => [estimate.mean; 2],
        })
    }));
    let are_whole = xs().all(|x| x.fract() == 0.0);
    let label = |x: &f64| {
        if are_whole && x.fract() != 0.0 {
            String::new()
        } else {
            format!("{}{}", tick_label(x), shortened(unit, 8))
        }
    };
    render_svg(HALF_WIDTH, 240, |area| {
        let x = XAxis { range: axis_range(xs()), max_labels: 8, label: &label };
        let mut chart = draw_axes(area, x, y)?;
        for PlotSeries { points, colour, style } in all_series {
            let means = points.iter().map(|point| (point.x, point.estimate.mean));
            if *style == PlotStyle::Line {
                let line = PathElement::new(Vec::from_iter(means.clone()), colour.stroke_width(2));
                chart.draw_series([line])?;
                if points.len() > MAX_MARKERS_ON_LINE {
                    continue;
                }
                chart.draw_series(points.iter().map(|point| {
                    PathElement::new(interval_ends(&point.estimate).map(|y| (point.x, y)), colour)
                }))?;
            }
            let radius = if points.len() == 1 { 5 } else { 3 };
            chart.draw_series(means.map(|at| Circle::new(at, radius, colour.filled())))?;
        }
        Ok(())
    })
}
