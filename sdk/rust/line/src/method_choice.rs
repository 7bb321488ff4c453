//! Decides which stations can be simulated by recursion (Duse, chapter VIII), and the order in
//! which stations are activated.
//!
//! Recursion fixes a part's times as soon as the times of the parts before it are known. That is
//! not valid where something that happens later can still get ahead of the part.

use super::graph::Graph;
use super::plan::{PlannedStation, station_refusal};
use super::{Arrivals, Layout, Method, join_names};
use hermis_sdk::Refusal;

/// The result of [`assign_methods`].
pub(crate) struct MethodChoice {
    /// The stations' indices in the layout, in the order of activation.
    pub(crate) order: Vec<usize>,
    /// The reason for each station that `auto` has made event-driven.
    pub(crate) notes: Vec<String>,
}

/// Where a station lies in the flow of parts.
#[derive(Clone, Copy)]
struct FlowPosition {
    /// The most stations or loops between this station and an end of the line.
    depth: usize,
    /// The index of the station's strongly connected component.
    component: usize,
}

/// Returns the reason why a station must be event-driven, if there is one.
fn event_driven_reason(
    layout: &Layout,
    planned_stations: &[PlannedStation],
    index: usize,
    component: &[usize],
) -> Option<String> {
    let planned = &planned_stations[index];
    let station = &layout.station[index];
    let name = |other: &usize| &layout.station[*other].name;
    let mut buffers = planned.buffers.iter().filter(|buffer| !buffer.senders.is_empty());
    if let Some(crew) = &station.operator {
        let others = (0..planned_stations.len())
            .filter(|n| *n != index && planned_stations[*n].crew == planned.crew);
        let others = Vec::from_iter(others.map(|other| name(&other)));
        Some(match others.is_empty() {
            true => format!("it waits for the operators `{crew}`"),
            false => format!("it shares the operators `{crew}` with {}", join_names(others)),
        })
    } else if planned.in_loop && component.len() == 1 {
        Some("it sends parts back to itself for rework".into())
    } else if planned.in_loop {
        let others = component.iter().filter(|other| **other != index);
        Some(format!("it is in a rework loop with {}", join_names(others.map(name))))
    } else if !planned.priority.is_empty() {
        Some("it has a priority queue".into())
    } else {
        let buffer = buffers.find(|buffer| matches!(buffer.arrivals, Some(Arrivals::Unlimited)))?;
        let senders = join_names(buffer.senders.iter().map(name));
        Some(format!("parts from {senders} have priority over its unlimited arrivals"))
    }
}

/// Gives each station its method, and marks the stations that are in loops.
pub(crate) fn assign_methods(
    layout: &Layout,
    planned_stations: &mut [PlannedStation],
) -> Result<MethodChoice, Refusal> {
    let flow = Graph {
        successors: planned_stations.iter().map(|planned| planned.receivers().collect()).collect(),
    };
    let mut components = flow.components();
    let mut positions = vec![None::<FlowPosition>; planned_stations.len()];
    for (number, component) in components.iter_mut().enumerate() {
        component.sort_unstable();
        let downstream = component
            .iter()
            .flat_map(|member| &flow.successors[*member])
            .flat_map(|n| positions[*n]);
        let depth = downstream.map(|position| position.depth + 1).max().unwrap_or(0);
        for member in component.iter() {
            positions[*member] = Some(FlowPosition { depth, component: number });
            planned_stations[*member].in_loop = flow.is_loop(component);
        }
    }
    let positions = Vec::from_iter(positions.into_iter().flatten());

    let mut notes = Vec::new();
    for (index, station) in layout.station.iter().enumerate() {
        let name = &station.name;
        let method = station.method.unwrap_or(layout.method);
        if method == Method::Event {
            continue;
        }
        let component = &components[positions[index].component];
        match event_driven_reason(layout, planned_stations, index, component) {
            None => planned_stations[index].is_fast = true,
            Some(why) if method == Method::Auto => {
                notes.push(format!("`{name}` is event-driven, since {why}"));
            }
            Some(why) => {
                let reason = format!("`{name}` cannot be fast, since {why}; use \"auto\"");
                return Err(match station.method {
                    Some(_) => station_refusal(index, "method", reason),
                    None => Refusal::new("method", reason),
                });
            }
        }
    }
    let mut order = Vec::from_iter(0..planned_stations.len());
    order.sort_by_key(|index| (positions[*index].depth, &layout.station[*index].name));
    Ok(MethodChoice { order, notes })
}
