//! The tables `[[link]]`.

use std::sync::Arc;

use hermis_kernel::{Direction, Duration, Endpoint, FederateId, Topology};

use crate::adapters::Adapter;
use crate::document::{Node, Value};
use crate::entities::{Conveyor, Side};
use crate::federates::{self, Group};
use crate::{Error, delays};

/// Reads `shop.supplier`, `lp.out` or `lp[3].out`.
fn end<'a>(node: &'a Node, groups: &'a [Group]) -> Result<(Endpoint, Side<'a>), Error> {
    let text = node.text()?;
    let Some((federate, port_name)) = text.split_once('.') else {
        return Err(node.expected("a federate and its port", "\"shop.supplier\""));
    };
    let (name, index) = federate.split_once('[').map_or((federate, None), |(a, b)| (a, Some(b)));
    let Ok(group) = groups.binary_search_by_key(&name, |group| &group.name).map(|i| &groups[i])
    else {
        return Err(federates::unknown(name, groups.iter().map(|group| &*group.name)));
    };
    let mut federates = group.ids.clone();
    if let Some(index) = index {
        let index = index.strip_suffix(']').and_then(|index| index.parse().ok());
        let id = index.filter(|_| group.counted).and_then(|index| federates.nth(index));
        let help = match group.counted {
            true => {
                format!("the group runs from `{name}[0]` to `{}`", group.member(group.ids.end - 1))
            }
            false => format!("`{name}` is not a group"),
        };
        let id =
            id.ok_or_else(|| Error::new(format!("there is no federate `{federate}`"), help))?;
        federates = id..id + 1;
    }
    let ports = &group.descriptor.ports;
    let Some(port) = ports.iter().position(|port| port.name == port_name) else {
        let (message, known) = (format!("`{name}` has no port `{port_name}`"), ports.iter());
        return Err(Error::unknown(message, port_name, "its ports", known.map(|port| &*port.name)));
    };
    let side = Side { name: text, model: &group.descriptor, port: &ports[port] };
    Ok((Endpoint { federates, port: port as u32 }, side))
}

fn add(link: &Node, groups: &[Group], topology: &mut Topology) -> Result<(), Error> {
    link.only(
        "a link",
        "key",
        &["from", "to", "delay", "return-delay", "priority", "adapt", "return-adapt"],
    )?;
    let read_end = |key| {
        let node = link.require("a link", key, "\"federate.port\"")?;
        end(node, groups).map_err(|error| error.at(&node.place))
    };
    let ((from, near), (to, far)) = (read_end("from")?, read_end("to")?);
    let priority = link.or("priority", 0, |node| node.integer(i32::MIN, i32::MAX))?;
    let direction = |prefix, sender, receiver: Side<'_>| {
        let (delay, jitter) =
            link.or(&format!("{prefix}delay"), (Duration::ZERO, None), delays::read)?;
        let adapters = |node: &Node| Adapter::read_all(node, sender, receiver);
        let adapters = link.or(&format!("{prefix}adapt"), Vec::new(), adapters)?;
        let (conveyor, batched) =
            (Conveyor::new(sender, receiver, adapters)?, receiver.port.batched);
        let (carries, carrier) = (conveyor.carries(), Arc::new(conveyor));
        Ok::<_, Error>(Direction { delay, jitter, priority, carries, batched, carrier })
    };
    let forward = direction("", near, far)?;
    // A port linked to itself has one direction.
    let back = if from == to { forward.clone() } else { direction("return-", far, near)? };

    let (a, b) = (near.name, far.name);
    let shared = from.federates.start < to.federates.end && to.federates.start < from.federates.end;
    let (message, help) = if !forward.carries && !back.carries {
        (
            format!("no entity could pass between `{a}` and `{b}`"),
            "link a port that gives to one that needs",
        )
    } else if !forward.carries
        && (forward.delay > Duration::ZERO || forward.jitter.is_some())
        && link.get("return-delay").is_none()
    {
        (
            format!("nothing goes from `{a}` to `{b}`, so `delay` would do nothing"),
            "swap `from` and `to`",
        )
    } else if from == to && link.get("return-delay").or(link.get("return-adapt")).is_some() {
        (format!("`{a}` is linked to itself, which has one direction"), "remove the `return-` keys")
    } else if topology.joined(&from, &to) || from != to && from.port == to.port && shared {
        (
            format!("`{a}` and `{b}` are linked twice"),
            "one link carries both directions; remove the other",
        )
    } else {
        topology.link(&from, &to, &forward, &back);
        return Ok(());
    };
    Err(Error::new(message, help))
}

fn check_peers(group: &Group, topology: &Topology) -> Result<(), Error> {
    for id in group.ids.clone() {
        for (port, peers) in group.descriptor.ports.iter().zip(topology.peers(FederateId(id))) {
            let name = || format!("{}.{}", group.member(id), port.name);
            let (message, help) = match port.max_peers {
                _ if peers == 0 && port.min_peers > 0 => (
                    format!("the port `{}` must be linked, and is not", name()),
                    format!("add a `[[link]]` with `from` or `to` = \"{}\"", name()),
                ),
                _ if peers < port.min_peers => (
                    format!("the port `{}` has too few peers: {peers}", name()),
                    format!("link it to at least {}", port.min_peers),
                ),
                Some(most) if peers > most => (
                    format!("the port `{}` has too many peers: {peers}", name()),
                    format!("link it to at most {most}"),
                ),
                _ => continue,
            };
            return Err(group.place.error(message, help));
        }
    }
    Ok(())
}

pub(crate) fn read(links: Option<&Node>, groups: &[Group]) -> Result<Topology, Error> {
    let mut topology = Topology::new(groups.iter().flat_map(|group| {
        let batched = || group.descriptor.ports.iter().map(|port| port.batched).collect();
        group.ids.clone().map(move |id| (group.member(id), batched()))
    }));
    for group in groups {
        group.ids.clone().for_each(|id| topology.set_conduct(FederateId(id), group.conduct));
    }
    match links {
        None => {}
        Some(Node { value: Value::List(links), .. }) => {
            for link in links {
                add(link, groups, &mut topology).map_err(|error| error.at(&link.place))?;
            }
        }
        Some(other) => return Err(other.expected("a list of links", "[[link]], with two brackets")),
    }
    groups.iter().try_for_each(|group| check_peers(group, &topology))?;
    Ok(topology)
}
