//! The tables `[[link]]`.

use std::sync::Arc;

use hermis_topology::{Direction, Duration, Endpoint, FederateId, Topology};

use crate::adapters::Adapter;
use crate::document::{Node, Value};
use crate::ends::{End, Pairing};
use crate::entities::{Conveyor, Side};
use crate::error::Place;
use crate::federates::Group;
use crate::{Error, delays};

pub(crate) const KEYS: [&str; 9] =
    ["from", "to", "delay", "return-delay", "priority", "pairing", "via", "adapt", "return-adapt"];

/// What is kept of a link, to report on it.
pub(crate) struct Link {
    pub(crate) place: Place,
    /// `from` and `to`, each with its name.
    pub(crate) ends: [(String, Endpoint); 2],
    /// What leaves each of the ends.
    pub(crate) directions: [Direction; 2],
    /// Their delays as they are written.
    pub(crate) delays: [Option<String>; 2],
    /// What is doubtful about it in a run of any length.
    doubts: Vec<Error>,
}

impl Link {
    /// What is doubtful about it in a run that ends at a time.
    pub(crate) fn warnings(&self, until: Duration) -> impl Iterator<Item = Error> {
        let slow = self.ends.iter().zip(&self.directions);
        let slow = slow.filter(move |(_, way)| way.carries && way.delay >= until);
        let slow = slow.map(move |((sender, _), Direction { delay, .. })| {
            self.place.error(
                format!("nothing that `{sender}` sends arrives before the run ends"),
                format!("the link takes {delay} and the run {until}; check the units of both"),
            )
        });
        self.doubts.iter().cloned().chain(slow)
    }
}

struct Linker<'a> {
    groups: &'a [Group],
    topology: Topology,
    links: Vec<Link>,
}

impl Linker<'_> {
    fn add(&mut self, link: &Node) -> Result<(), Error> {
        link.only("a link", "key", &KEYS)?;
        let end = |key| End::read(link.require("a link", key, "\"federate.port\"")?, self.groups);
        let (from, to) = (end("from")?, end("to")?);
        let pairing = link.or("pairing", Pairing::All, Pairing::read)?;
        let Some(via) = link.get("via") else { return self.join(link, [&from, &to], pairing) };

        if let Some(adapter) = link.get("adapt").or(link.get("return-adapt")) {
            let help = "write two links in place of this one, and put the adapter on one of them";
            return Err(adapter.place.error("a link with `via` cannot have an adapter", help));
        }
        let (near, far) = (from.facing(via, self.groups)?, to.facing(via, self.groups)?);
        self.join(link, [&from, &near], Pairing::InOrder)?;
        let mut onward = link.clone();
        if let Value::Table(entries) = &mut onward.value {
            entries.retain(|key, _| !key.ends_with("delay"));
        }
        self.join(&onward, [&far, &to], pairing)
    }

    fn join(&mut self, link: &Node, ends: [&End<'_>; 2], pairing: Pairing) -> Result<(), Error> {
        let priority = link.or("priority", 0, |node| node.integer(i32::MIN, i32::MAX))?;
        let mut doubts = Vec::new();
        let mut direction = |prefix, sender: Side<'_>, receiver: Side<'_>| {
            let key = format!("{prefix}delay");
            let delays::Delay { least: delay, jitter, doubt } =
                link.or(&key, delays::Delay::default(), delays::read)?;
            doubts.extend(doubt);
            let adapters = |node: &Node| Adapter::read_all(node, sender, receiver);
            let adapters = link.or(&format!("{prefix}adapt"), Vec::new(), adapters)?;
            let (conveyor, batched) =
                (Conveyor::new(sender, receiver, adapters)?, receiver.port.batched);
            if let Some(class) = conveyor.dropped().next() {
                let (from, to) = (sender.name, receiver.name);
                doubts.push(link.place.error(
                    format!("no one takes the entities of class `{class}` that `{from}` gives"),
                    format!("`{to}` has no need for them, so they are dropped; an adapter can make them a class that it needs"),
                ));
            }
            let (carries, converter) = (conveyor.carries(), Arc::new(conveyor));
            Ok::<_, Error>(Direction { delay, jitter, priority, carries, batched, converter })
        };
        let ([near, far], [from, to]) = (ends.map(End::side), ends.map(|end| &end.point));
        let forward = direction("", near, far)?;
        // A port linked to itself has one direction.
        let back = if from == to { forward.clone() } else { direction("return-", far, near)? };

        let (a, b) = (near.name, far.name);
        let overlap =
            from.federates.start < to.federates.end && to.federates.start < from.federates.end;
        let (message, help) = if !forward.carries && !back.carries {
            (
                format!("no entity could pass between `{a}` and `{b}`"),
                "link a port that gives to one that needs",
            )
        } else if !forward.carries && is_delayed(&forward) && link.get("return-delay").is_none() {
            (
                format!("nothing goes from `{a}` to `{b}`, so `delay` would do nothing"),
                "swap `from` and `to`",
            )
        } else if from == to && link.get("return-delay").or(link.get("return-adapt")).is_some() {
            (
                format!("`{a}` is linked to itself, which has one direction"),
                "remove the `return-` keys",
            )
        } else if pairing.blocks([from, to]).any(|[from, to]| self.topology.joined(&from, &to))
            || from != to && from.port == to.port && overlap
        {
            (
                format!("`{a}` and `{b}` are linked twice"),
                match link.get("via") {
                    Some(_) => "the federate in `via` is on another link; give this one its own",
                    None => "one link carries both directions; remove the other",
                },
            )
        } else {
            for [from, to] in pairing.blocks([from, to]) {
                self.topology.link(&from, &to, &forward, &back);
            }
            let ends = ends.map(|end| (end.name.clone(), end.point.clone()));
            let delays = [("delay", &forward), ("return-delay", &back)].map(|(key, way)| {
                let node = link.get(key).filter(|_| is_delayed(way))?;
                Some(if way.jitter.is_some() { node.as_written() } else { way.delay.to_string() })
            });
            let (place, directions) = (link.place.clone(), [forward, back]);
            self.links.push(Link { place, ends, directions, delays, doubts });
            return Ok(());
        };
        Err(Error::new(message, help))
    }
}

/// Whether a message can take any time.
pub(crate) fn is_delayed(direction: &Direction) -> bool {
    direction.delay > Duration::ZERO || direction.jitter.is_some()
}

fn check_peers(group: &Group, topology: &Topology, open: &[End<'_>]) -> Result<(), Error> {
    for id in group.ids.clone() {
        for ((index, port), peers) in
            (0..).zip(&group.descriptor.ports).zip(topology.peers(FederateId(id)))
        {
            if open.iter().any(|end| end.point.port == index && end.point.federates.contains(&id)) {
                continue;
            }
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
                    format!(
                        "link it to at most {most}; `pairing = \"in-order\"` pairs off two groups"
                    ),
                ),
                _ => continue,
            };
            return Err(group.place.error(message, help));
        }
    }
    Ok(())
}

/// The ports in `open` may yet get more peers.
pub(crate) fn read(
    links: Option<&Node>,
    groups: &[Group],
    open: &[End<'_>],
) -> Result<(Topology, Vec<Link>), Error> {
    let mut topology = Topology::new(groups.iter().flat_map(|group| {
        let batched = || group.descriptor.ports.iter().map(|port| port.batched).collect();
        group.ids.clone().map(move |id| (group.member(id), batched()))
    }));
    for group in groups {
        group
            .ids
            .clone()
            .for_each(|id| topology.set_speculation(FederateId(id), group.speculation));
    }
    let mut linker = Linker { groups, topology, links: Vec::new() };
    match links {
        None => {}
        Some(Node { value: Value::List(links), .. }) => {
            for link in links {
                linker.add(link).map_err(|error| error.at(&link.place))?;
            }
        }
        Some(other) => return Err(other.expected("a list of links", "[[link]], with two brackets")),
    }
    groups.iter().try_for_each(|group| check_peers(group, &linker.topology, open))?;
    Ok((linker.topology, linker.links))
}
