//! The diagram of the network, with goods flowing from left to right.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use hermis_experiment::VariantResults;
use hermis_experiment::network::{FederateSet, Network};

use super::charts::{self, hex};
use super::markup::{Page, escape, shortened};
use crate::numbers::format_number;

const BOX_WIDTH: f64 = 118.0;
const BOX_HEIGHT: f64 = 46.0;
/// The distance from one row of boxes to the next.
const ROW_STEP: f64 = 66.0;
/// The limits of the distance from one stage to the next.
const MIN_COLUMN_STEP: f64 = 190.0;
const MAX_COLUMN_STEP: f64 = 290.0;
const PAGE_WIDTH: f64 = 1070.0;
const MARGIN: f64 = 8.0;
/// With more arrows than this, only their tooltips give their amounts.
const MAX_LABELS: usize = 24;
const GOODS_CLASSES: [&str; 2] = ["shipment", "part"];

#[derive(Clone, Copy, Default)]
struct Position {
    x: f64,
    y: f64,
}

impl Position {
    fn moved(self, right: f64, down: f64) -> Self {
        Self { x: self.x + right, y: self.y + down }
    }
}

/// A flow that is drawn.
struct Arrow<'a> {
    /// The indices of the sender's box and the receiver's.
    ends: [usize; 2],
    class: &'a str,
    /// The mean amount over the replications.
    amount: f64,
}

impl Arrow<'_> {
    fn is_goods(&self) -> bool {
        GOODS_CLASSES.contains(&self.class)
    }
}

/// An arrow for each flow of goods. Two boxes with no goods between them get an arrow for just one
/// of their other flows, such as orders.
fn arrows(results: &VariantResults) -> Vec<Arrow<'_>> {
    let mut means = BTreeMap::<_, f64>::new();
    for flow in results.chart_data.iter().flat_map(|data| &data.flows) {
        *means.entry((flow.ends, &*flow.class)).or_default() +=
            flow.amount / results.chart_data.len() as f64;
    }
    let all = means.into_iter().map(|((ends, class), amount)| Arrow { ends, class, amount });
    let mut arrows = Vec::from_iter(all);
    let unordered = |[a, b]: [usize; 2]| [a.min(b), a.max(b)];
    let goods = arrows.iter().filter(|arrow| arrow.is_goods());
    let mut joined = Vec::from_iter(goods.map(|arrow| unordered(arrow.ends)));
    arrows.retain(|arrow| {
        let is_first = !joined.contains(&unordered(arrow.ends));
        joined.push(unordered(arrow.ends));
        arrow.is_goods() || is_first
    });
    arrows
}

struct Layout {
    /// The top left corner of each box.
    corners: Vec<Position>,
    width: f64,
    height: f64,
}

/// Gives each stage a column. Within a column, boxes follow the order of their customers.
fn layout(boxes: &[FederateSet], arrows: &[Arrow<'_>]) -> Layout {
    let stages = boxes.iter().map(|set| set.stage + 1).max().unwrap_or(1);
    let boxes_in = |stage| (0..boxes.len()).filter(move |index| boxes[*index].stage == stage);
    let rows = (0..stages).map(|stage| boxes_in(stage).count()).max().unwrap_or(1);
    let column_step = ((PAGE_WIDTH - BOX_WIDTH) / (stages - 1).max(1) as f64)
        .clamp(MIN_COLUMN_STEP, MAX_COLUMN_STEP)
        .floor();
    let mut corners = vec![Position::default(); boxes.len()];
    for stage in 0..stages {
        let mean_y_of_customers = |index: usize| {
            let linked = arrows.iter().filter(|it| it.ends.contains(&index)).flat_map(|it| it.ends);
            let customers = linked.filter(|other| boxes[*other].stage < stage);
            let heights = Vec::from_iter(customers.map(|other| corners[other].y));
            heights.iter().sum::<f64>() / heights.len().max(1) as f64
        };
        let mut column =
            Vec::from_iter(boxes_in(stage).map(|index| (mean_y_of_customers(index), index)));
        column.sort_by(|a, b| a.0.total_cmp(&b.0));
        let top = MARGIN + (rows - column.len()) as f64 * ROW_STEP / 2.0;
        for (row, (_, index)) in column.into_iter().enumerate() {
            corners[index] = Position {
                x: MARGIN + (stages - 1 - stage) as f64 * column_step,
                y: top + row as f64 * ROW_STEP,
            };
        }
    }
    let extent =
        |count: usize, step: f64, size: f64| (count - 1) as f64 * step + size + 2.0 * MARGIN;
    Layout {
        corners,
        width: extent(stages, column_step, BOX_WIDTH),
        height: extent(rows, ROW_STEP, BOX_HEIGHT),
    }
}

/// The control points of a cubic Bézier curve between the boxes with these corners. A curve that
/// does not go to the next column bows out below the boxes.
fn bezier(from: Position, to: Position) -> [Position; 4] {
    let gap = to.x - from.x;
    if gap > 0.0 && gap < 1.9 * MIN_COLUMN_STEP {
        let start = from.moved(BOX_WIDTH, BOX_HEIGHT / 2.0);
        let end = to.moved(-7.0, BOX_HEIGHT / 2.0);
        let bend = 0.45 * (end.x - start.x);
        return [start, start.moved(bend, 0.0), end.moved(-bend, 0.0), end];
    }
    let start = from.moved(0.7 * BOX_WIDTH, BOX_HEIGHT);
    let end = to.moved(0.3 * BOX_WIDTH, BOX_HEIGHT).moved(0.0, 7.0);
    [start, start.moved(10.0, 36.0), end.moved(0.0, 30.0), end]
}

/// The position on a Bézier curve at `t`, which runs from 0 to 1.
fn position_on(curve: [Position; 4], t: f64) -> Position {
    let weights =
        [(1.0 - t).powi(3), 3.0 * (1.0 - t).powi(2) * t, 3.0 * (1.0 - t) * t * t, t.powi(3)];
    let terms = weights.into_iter().zip(curve);
    terms.fold(Position::default(), |sum, (weight, at)| sum.moved(weight * at.x, weight * at.y))
}

/// How far along an arrow its label goes, which is toward the end at which fewer arrows meet.
fn label_share(arrow: &Arrow<'_>, all: &[Arrow<'_>]) -> f64 {
    let meeting_at = |end: usize| all.iter().filter(|it| it.ends[end] == arrow.ends[end]).count();
    match meeting_at(0).cmp(&meeting_at(1)) {
        Ordering::Less => 0.24,
        Ordering::Equal => 0.5,
        Ordering::Greater => 0.76,
    }
}

fn box_svg(
    FederateSet { name, model, members, .. }: &FederateSet,
    Position { x, y }: Position,
) -> String {
    let kind = if members.len() > 1 {
        format!("{} × {model}", format_number(members.len() as f64))
    } else {
        model.clone()
    };
    let centre = x + BOX_WIDTH / 2.0;
    format!(
        "<g><title>{}</title>\
         <rect x=\"{x}\" y=\"{y}\" width=\"{BOX_WIDTH}\" height=\"{BOX_HEIGHT}\" rx=\"7\"/>\
         <text class=\"name\" x=\"{centre}\" y=\"{}\">{}</text>\
         <text class=\"kind\" x=\"{centre}\" y=\"{}\">{}</text></g>",
        escape(name),
        y + 20.0,
        escape(&shortened(name, 15)),
        y + 36.0,
        escape(&shortened(&kind, 19))
    )
}

pub(super) fn write(page: &mut Page, results: &VariantResults, Network { boxes, .. }: &Network) {
    let arrows = arrows(results);
    let Layout { corners, width, mut height } = layout(boxes, &arrows);
    let goods = arrows.iter().filter(|arrow| arrow.is_goods());
    let largest = goods.fold(f64::MIN_POSITIVE, |largest, arrow| largest.max(arrow.amount));
    let mut shapes = String::new();
    let mut labels = String::new();
    for arrow in &arrows {
        let Arrow { ends: [from, to], class, amount } = *arrow;
        let curve = bezier(corners[from], corners[to]);
        let colour = hex(if arrow.is_goods() { charts::COLOURS[0] } else { charts::DARK_GREY });
        let thickness =
            if arrow.is_goods() { 1.5 + 6.5 * (amount / largest).clamp(0.0, 1.0) } else { 1.5 };
        let rounded =
            if amount.abs() >= 100.0 { amount.round() } else { (amount * 10.0).round() / 10.0 };
        let figure = format_number(rounded);
        let tooltip =
            escape(&format!("{} to {}: {figure} ({class})", boxes[from].name, boxes[to].name));
        let [a, b, c, d] = curve.map(|Position { x, y }| format!("{x:.0} {y:.0}"));
        shapes += &format!(
            "<path d=\"M{a}C{b} {c} {d}\" stroke=\"{colour}\" stroke-width=\"{thickness:.1}\" \
             marker-end=\"url(#head)\"><title>{tooltip}</title></path>"
        );
        if arrows.len() <= MAX_LABELS {
            let label = if arrow.is_goods() {
                figure
            } else {
                format!("{figure} {}", shortened(class, 12))
            };
            let at = position_on(curve, label_share(arrow, &arrows));
            labels += &format!(
                "<text class=\"flow\" x=\"{:.0}\" y=\"{:.0}\">{}</text>",
                at.x,
                at.y - 4.0 - thickness / 2.0,
                escape(&label)
            );
        }
        height = height.max(curve[1].y.max(curve[2].y));
    }
    shapes.extend(boxes.iter().zip(corners).map(|(set, corner)| box_svg(set, corner)));
    page.heading("Network");
    page.note(
        "Goods flow from left to right. \
         Each figure is the units sent in the measured time of a replication.",
    );
    page.push(format!(
        "<svg class=\"diagram\" role=\"img\" aria-label=\"The network\" \
         width=\"{width}\" height=\"{height:.0}\" viewBox=\"0 0 {width} {height:.0}\">\
         <marker id=\"head\" markerUnits=\"userSpaceOnUse\" markerWidth=\"8\" markerHeight=\"14\" \
         refX=\"1\" refY=\"7\" orient=\"auto\">\
         <polygon points=\"1,0 8,7 1,14\" fill=\"#7fa7cf\"/></marker>{shapes}{labels}</svg>"
    ));
}
