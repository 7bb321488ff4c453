//! The network, with goods flowing from left to right.

use std::collections::BTreeMap;

use super::charts::{self, hex};
use super::markup::{Html, shortened, text};
use crate::table::number;
use hermis_experiment::Sample;
use hermis_experiment::network::{Cluster, Network};

const BOX: (f64, f64) = (118.0, 46.0);
/// From one row to the next, and the least and the most from one stage to the next.
const ROW: f64 = 66.0;
const COLUMN: (f64, f64) = (190.0, 290.0);
const WIDTH: f64 = 1070.0;
const MARGIN: f64 = 8.0;
/// With more flows than this, only their hints give their amounts.
const MAX_LABELS: usize = 24;
const GOODS: [&str; 2] = ["shipment", "part"];

/// The mean amounts by pair of boxes and class. Orders and the like are left out where goods
/// answer them.
fn flows(sample: &Sample) -> BTreeMap<([usize; 2], &str), f64> {
    let mut flows = BTreeMap::new();
    for flow in sample.sketches.iter().flat_map(|sketch| &sketch.flows) {
        *flows.entry((flow.ends, &*flow.class)).or_default() +=
            flow.amount / sample.sketches.len() as f64;
    }
    let goods = Vec::from_iter(
        flows.keys().filter(|(_, class)| GOODS.contains(class)).map(|(ends, _)| *ends),
    );
    let mut drawn = Vec::new();
    flows.retain(|&([a, b], class), _| {
        let is_first = !drawn.contains(&[a.min(b), a.max(b)])
            && !goods.contains(&[a, b])
            && !goods.contains(&[b, a]);
        drawn.push([a.min(b), a.max(b)]);
        GOODS.contains(&class) || is_first
    });
    flows
}

/// Each box's top left corner. In a stage, boxes follow the order of their customers.
fn layout(boxes: &[Cluster], links: &[[usize; 2]]) -> (Vec<(f64, f64)>, (f64, f64)) {
    let stages = boxes.iter().map(|each| each.stage + 1).max().unwrap_or(1);
    let of_stage = |stage| (0..boxes.len()).filter(move |index| boxes[*index].stage == stage);
    let tallest = (0..stages).map(|stage| of_stage(stage).count()).max().unwrap_or(1);
    let step = ((WIDTH - BOX.0) / (stages - 1).max(1) as f64).clamp(COLUMN.0, COLUMN.1).floor();
    let mut corners = vec![(0.0, 0.0); boxes.len()];
    for stage in 0..stages {
        let pull = |index: usize| {
            let others = links.iter().filter(|ends| ends.contains(&index)).flatten();
            let heights = Vec::from_iter(
                others.filter(|other| boxes[**other].stage < stage).map(|other| corners[*other].1),
            );
            heights.iter().sum::<f64>() / heights.len().max(1) as f64
        };
        let mut column = Vec::from_iter(of_stage(stage).map(|index| (pull(index), index)));
        column.sort_by(|a, b| a.0.total_cmp(&b.0));
        let top = MARGIN + (tallest - column.len()) as f64 * ROW / 2.0;
        for (row, (_, index)) in column.into_iter().enumerate() {
            corners[index] = (MARGIN + (stages - 1 - stage) as f64 * step, top + row as f64 * ROW);
        }
    }
    let extent =
        |count: usize, step: f64, size: f64| (count - 1) as f64 * step + size + 2.0 * MARGIN;
    (corners, (extent(stages, step, BOX.0), extent(tallest, ROW, BOX.1)))
}

/// The four points of a curve between two boxes. One that does not go to the next column bows out.
fn curve(from: (f64, f64), to: (f64, f64)) -> [(f64, f64); 4] {
    let (middle, gap) = (BOX.1 / 2.0, to.0 - from.0);
    if gap > 0.0 && gap < 1.9 * COLUMN.0 {
        let (start, end) = ((from.0 + BOX.0, from.1 + middle), (to.0 - 7.0, to.1 + middle));
        let bend = 0.45 * (end.0 - start.0);
        return [start, (start.0 + bend, start.1), (end.0 - bend, end.1), end];
    }
    let (start, end) =
        ((from.0 + 0.7 * BOX.0, from.1 + BOX.1), (to.0 + 0.3 * BOX.0, to.1 + BOX.1 + 7.0));
    [start, (start.0 + 10.0, start.1 + 36.0), (end.0, end.1 + 30.0), end]
}

pub(super) fn write(page: &mut Html, sample: &Sample, Network { boxes, .. }: &Network) {
    let flows = flows(sample);
    let (corners, (width, mut height)) =
        layout(boxes, &Vec::from_iter(flows.keys().map(|(ends, _)| *ends)));
    let is_goods = |class: &str| GOODS.contains(&class);
    let most = flows
        .iter()
        .filter(|((_, class), _)| is_goods(class))
        .fold(f64::MIN_POSITIVE, |most, (_, x)| most.max(*x));
    let (mut lines, mut labels) = (String::new(), String::new());
    for (&([from, to], class), &amount) in &flows {
        let [a, b, c, d] = curve(corners[from], corners[to]);
        // A label goes toward the end at which fewer flows meet.
        let meeting =
            |side: usize| flows.keys().filter(|(ends, _)| ends[side] == [from, to][side]).count();
        let t: f64 = [0.24, 0.5, 0.76][(meeting(0).cmp(&meeting(1)) as i8 + 1) as usize];
        let weights =
            [(1.0 - t).powi(3), 3.0 * (1.0 - t).powi(2) * t, 3.0 * (1.0 - t) * t * t, t.powi(3)];
        let terms = weights.into_iter().zip([a, b, c, d]);
        let middle = terms
            .fold((0.0, 0.0), |sum, (weight, at)| (sum.0 + weight * at.0, sum.1 + weight * at.1));
        let (colour, thickness) = match is_goods(class) {
            true => (hex(charts::COLOURS[0]), 1.5 + 6.5 * (amount / most).clamp(0.0, 1.0)),
            false => (hex(charts::SOFT), 1.5),
        };
        let shown = number(if amount.abs() >= 100.0 {
            amount.round()
        } else {
            (amount * 10.0).round() / 10.0
        });
        let hint = text(&format!("{} to {}: {shown} ({class})", boxes[from].name, boxes[to].name));
        lines += &format!(
            "<path d=\"M{:.0} {:.0}C{:.0} {:.0} {:.0} {:.0} {:.0} {:.0}\" stroke=\"{colour}\" \
             stroke-width=\"{thickness:.1}\" marker-end=\"url(#head)\"><title>{hint}</title></path>",
            a.0, a.1, b.0, b.1, c.0, c.1, d.0, d.1
        );
        let label =
            if is_goods(class) { shown } else { format!("{shown} {}", shortened(class, 12)) };
        if flows.len() <= MAX_LABELS {
            labels += &format!(
                "<text class=\"flow\" x=\"{:.0}\" y=\"{:.0}\">{}</text>",
                middle.0,
                middle.1 - 4.0 - thickness / 2.0,
                text(&label)
            );
        }
        height = height.max(b.1.max(c.1));
    }
    for (Cluster { name, model, members, .. }, (x, y)) in boxes.iter().zip(corners) {
        let kind = if members.len() > 1 {
            format!("{} × {model}", number(members.len() as f64))
        } else {
            model.clone()
        };
        let centre = x + BOX.0 / 2.0;
        lines += &format!(
            "<g><title>{}</title><rect x=\"{x}\" y=\"{y}\" width=\"{}\" height=\"{}\" rx=\"7\"/>\
             <text class=\"name\" x=\"{centre}\" y=\"{}\">{}</text><text class=\"kind\" x=\"{centre}\" y=\"{}\">{}</text></g>",
            text(name),
            BOX.0,
            BOX.1,
            y + 20.0,
            text(&shortened(name, 15)),
            y + 36.0,
            text(&shortened(&kind, 19))
        );
    }
    page.heading("Network");
    page.note("Goods flow from left to right. Each figure is the units sent in the measured time of a replication.");
    page.push(format!(
        "<svg class=\"diagram\" role=\"img\" aria-label=\"The network\" width=\"{width}\" height=\"{height:.0}\" viewBox=\"0 0 {width} {height:.0}\">\
         <marker id=\"head\" markerUnits=\"userSpaceOnUse\" markerWidth=\"8\" markerHeight=\"14\" refX=\"1\" refY=\"7\" orient=\"auto\">\
         <polygon points=\"1,0 8,7 1,14\" fill=\"#7fa7cf\"/></marker>{lines}{labels}</svg>"
    ));
}
