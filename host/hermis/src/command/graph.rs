//! `hermis graph`.

use std::io::Write;

use hermis_composite::{Plan, printable};
use hermis_kernel::{Endpoint, FederateId};

/// Lines of text as one quoted string, in which Graphviz finds no escape or entity.
fn quoted(lines: &[String]) -> String {
    let line = |line: &String| {
        printable(line).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
    };
    format!("\"{}\"", Vec::from_iter(lines.iter().map(line)).join("\\n"))
}

pub(super) fn write(plan: &Plan, out: &mut impl Write) -> std::io::Result<()> {
    writeln!(
        out,
        "digraph composite {{\n  rankdir=LR\n  node [shape=box, style=rounded]\n  edge [fontsize=10]"
    )?;
    let groups = std::collections::BTreeMap::from_iter(
        plan.groups().map(|(name, ids)| (ids.start, (name, ids))),
    );
    for (name, ids) in plan.groups() {
        let model = &plan.federate(FederateId(ids.start)).descriptor.model_type;
        let kind = if ids.len() > 1 { format!("{} × {model}", ids.len()) } else { model.clone() };
        writeln!(out, "  {} [label={}]", quoted(&[name.into()]), quoted(&[name.into(), kind]))?;
    }
    // Its group's node, and its port with the member if it is one alone.
    let end = |Endpoint { federates, port }: &Endpoint| {
        let (_, (group, ids)) =
            groups.range(..=federates.start).next_back().expect("each has a group");
        let (id, node) = (FederateId(federates.start), quoted(&[(*group).into()]));
        let member =
            if federates == ids { String::new() } else { format!("{}.", plan.topology.name(id)) };
        (node, member + &plan.federate(id).descriptor.ports[*port as usize].name)
    };
    for link in plan.links() {
        let [(from, near), (to, far)] = link.ends.map(end);
        let delays = link
            .delays
            .iter()
            .zip(["out", "back"])
            .filter_map(|(delay, way)| Some(format!("{} {way}", (*delay)?)));
        let label = Vec::from_iter([format!("{near} – {far}")].into_iter().chain(delays));
        let arrows = match link.carries {
            [true, true] => "both",
            [true, false] => "forward",
            _ => "back",
        };
        writeln!(out, "  {from} -> {to} [dir={arrows}, label={}]", quoted(&label))?;
    }
    writeln!(out, "}}")
}
