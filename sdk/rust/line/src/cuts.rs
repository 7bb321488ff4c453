//! Which stations can be simulated by recursion (Duse, chapter VIII), and the order of their moves.
//!
//! Recursion fixes a part's times as soon as those of the parts before it are known. That fails
//! where something that happens later can still get in ahead.

use super::graph::Graph;
use super::plan::{Node, blame};
use super::{Arrivals, Layout, Method, listed};
use hermis_sdk::Refusal;

/// Why a station must be event-driven, if it must.
fn obstacle(layout: &Layout, nodes: &[Node], index: usize, component: &[usize]) -> Option<String> {
    let (node, station) = (&nodes[index], &layout.station[index]);
    let name = |other: &usize| &layout.station[*other].name;
    let mut inlets = node.inlets.iter().filter(|inlet| !inlet.senders.is_empty());
    if let Some(crew) = &station.operator {
        let others = (0..nodes.len()).filter(|n| *n != index && nodes[*n].crew == node.crew);
        let others = Vec::from_iter(others.map(|other| name(&other)));
        Some(match others.is_empty() {
            true => format!("it waits for the operators `{crew}`"),
            false => format!("it shares the operators `{crew}` with {}", listed(others)),
        })
    } else if node.in_loop && component.len() == 1 {
        Some("it sends parts back to itself for rework".into())
    } else if node.in_loop {
        let others = component.iter().filter(|other| **other != index);
        Some(format!("it is in a rework loop with {}", listed(others.map(name))))
    } else if !node.priority.is_empty() {
        Some("it has a priority queue".into())
    } else {
        let inlet = inlets.find(|inlet| matches!(inlet.arrivals, Some(Arrivals::Unlimited)))?;
        let senders = listed(inlet.senders.iter().map(name));
        Some(format!("parts from {senders} have priority over its unlimited arrivals"))
    }
}

/// Gives each station its method. The results are the order of moves, and the reasons of `auto`.
pub(crate) fn settle(
    layout: &Layout,
    nodes: &mut [Node],
) -> Result<(Vec<usize>, Vec<String>), Refusal> {
    let flow = Graph(nodes.iter().map(|node| node.receivers().collect()).collect());
    let mut components = flow.components();
    // The most stations or loops between each station and an end, and its own component.
    let mut places = vec![None::<(usize, usize)>; nodes.len()];
    for (number, component) in components.iter_mut().enumerate() {
        component.sort_unstable();
        let below = component.iter().flat_map(|member| &flow.0[*member]).flat_map(|n| places[*n]);
        let depth = below.map(|(depth, _)| depth + 1).max().unwrap_or(0);
        for member in component.iter() {
            (places[*member], nodes[*member].in_loop) =
                (Some((depth, number)), flow.is_loop(component));
        }
    }
    let places = Vec::from_iter(places.into_iter().flatten());

    let mut notes = Vec::new();
    for (index, station) in layout.station.iter().enumerate() {
        let (name, method) = (&station.name, station.method.unwrap_or(layout.method));
        if method == Method::Event {
            continue;
        }
        match obstacle(layout, nodes, index, &components[places[index].1]) {
            None => nodes[index].is_fast = true,
            Some(why) if method == Method::Auto => {
                notes.push(format!("`{name}` is event-driven, since {why}"));
            }
            Some(why) => {
                let reason = format!("`{name}` cannot be fast, since {why}; use \"auto\"");
                return Err(match station.method {
                    Some(_) => blame(index, "method", reason),
                    None => Refusal::new("method", reason),
                });
            }
        }
    }
    let mut order = Vec::from_iter(0..nodes.len());
    order.sort_by_key(|index| (places[*index].0, &layout.station[*index].name));
    Ok((order, notes))
}
