//! `hermis graph`.

use std::io::Write;

use hermis_composite::{Plan, printable};
use hermis_kernel::{Endpoint, FederateId};

/// Joins lines of text into one quoted string, in which Graphviz takes nothing for an escape
/// sequence or an HTML entity.
fn quoted(lines: &[String]) -> String {
    let line = |line: &String| {
        printable(line).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
    };
    format!("\"{}\"", Vec::from_iter(lines.iter().map(line)).join("\\n"))
}

/// One end of an edge.
struct EdgeEnd {
    /// The quoted name of the group's node.
    node: String,
    /// The port's name. If the link is to one member of a group, that member's name comes first.
    port: String,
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
    let edge_end = |Endpoint { federates, port }: &Endpoint| {
        let (_, (group, ids)) =
            groups.range(..=federates.start).next_back().expect("each federate has a group");
        let id = FederateId(federates.start);
        let member =
            if federates == ids { String::new() } else { format!("{}.", plan.topology.name(id)) };
        let port = member + &plan.federate(id).descriptor.ports[*port as usize].name;
        EdgeEnd { node: quoted(&[(*group).into()]), port }
    };
    for link in plan.links() {
        let [from, to] = link.ends.map(edge_end);
        let delays = link
            .delays
            .iter()
            .zip(["out", "back"])
            .filter_map(|(delay, way)| Some(format!("{} {way}", (*delay)?)));
        let label =
            Vec::from_iter([format!("{} – {}", from.port, to.port)].into_iter().chain(delays));
        let arrows = match link.carries {
            [true, true] => "both",
            [true, false] => "forward",
            _ => "back",
        };
        writeln!(out, "  {} -> {} [dir={arrows}, label={}]", from.node, to.node, quoted(&label))?;
    }
    writeln!(out, "}}")
}
