//! The tables `[[link]]`.

use std::sync::Arc;

use hermis_topology::{Direction, Duration, Endpoint, FederateId, Topology};

use crate::adapters::Adapter;
use crate::conversion::{ClassConverter, NamedPort};
use crate::document::{DocumentNode, Value};
use crate::error::Location;
use crate::federates::FederateGroup;
use crate::link_ends::{LinkEnd, Pairing};
use crate::{Error, delays};

pub(crate) const KEYS: [&str; 9] =
    ["from", "to", "delay", "return-delay", "priority", "pairing", "via", "adapt", "return-adapt"];

/// One end of a checked link.
pub(crate) struct NamedEndpoint {
    /// The federate and port as users write them.
    pub(crate) name: String,
    pub(crate) endpoint: Endpoint,
}

/// What is kept of a link once it has been checked, for reports.
pub(crate) struct Link {
    pub(crate) location: Location,
    /// The ends `from` and `to`.
    pub(crate) ends: [NamedEndpoint; 2],
    /// The direction that leaves each of the ends.
    pub(crate) directions: [Direction; 2],
    /// The delay of each direction, as users write it.
    pub(crate) delays: [Option<String>; 2],
    /// The warnings that do not depend on the length of the run.
    fixed_warnings: Vec<Error>,
}

impl Link {
    /// The warnings about this link in a run that ends at `until`.
    pub(crate) fn warnings(&self, until: Duration) -> impl Iterator<Item = Error> {
        let slow = self.ends.iter().zip(&self.directions);
        let slow = slow.filter(move |(_, direction)| direction.carries && direction.delay >= until);
        let slow =
            slow.map(move |(NamedEndpoint { name: sender, .. }, Direction { delay, .. })| {
                self.location.error(
                    format!("nothing that `{sender}` sends arrives before the run ends"),
                    format!("the link takes {delay} and the run {until}; check the units of both"),
                )
            });
        self.fixed_warnings.iter().cloned().chain(slow)
    }
}

struct Linker<'a> {
    groups: &'a [FederateGroup],
    topology: Topology,
    links: Vec<Link>,
}

impl Linker<'_> {
    fn add(&mut self, link: &DocumentNode) -> Result<(), Error> {
        link.allow_only("a link", "key", &KEYS)?;
        let end =
            |key| LinkEnd::read(link.require("a link", key, "\"federate.port\"")?, self.groups);
        let from = end("from")?;
        let to = end("to")?;
        let pairing = link.read_or("pairing", Pairing::All, Pairing::read)?;
        let Some(via) = link.get("via") else { return self.join(link, [&from, &to], pairing) };

        if let Some(adapter) = link.get("adapt").or(link.get("return-adapt")) {
            let help = "write two links in place of this one, and put the adapter on one of them";
            return Err(adapter.location.error("a link with `via` cannot have an adapter", help));
        }
        let near = from.facing(via, self.groups)?;
        let far = to.facing(via, self.groups)?;
        self.join(link, [&from, &near], Pairing::InOrder)?;
        let mut onward = link.clone();
        if let Value::Table(entries) = &mut onward.value {
            entries.retain(|key, _| !key.ends_with("delay"));
        }
        self.join(&onward, [&far, &to], pairing)
    }

    fn join(
        &mut self,
        link: &DocumentNode,
        ends: [&LinkEnd<'_>; 2],
        pairing: Pairing,
    ) -> Result<(), Error> {
        let priority = link.read_or("priority", 0, |node| node.integer(i32::MIN, i32::MAX))?;
        let mut warnings = Vec::new();
        let mut direction = |prefix, sender: NamedPort<'_>, receiver: NamedPort<'_>| {
            let key = format!("{prefix}delay");
            let delays::Delay { minimum: delay, jitter, warning } =
                link.read_or(&key, delays::Delay::default(), delays::read)?;
            warnings.extend(warning);
            let adapters = |node: &DocumentNode| Adapter::read_all(node, sender, receiver);
            let adapters = link.read_or(&format!("{prefix}adapt"), Vec::new(), adapters)?;
            let converter = ClassConverter::new(sender, receiver, adapters)?;
            let batched = receiver.port.batched;
            if let Some(class) = converter.dropped().next() {
                let from = sender.name;
                let to = receiver.name;
                warnings.push(link.location.error(
                    format!("no one takes the entities of class `{class}` that `{from}` gives"),
                    format!("`{to}` has no need for them, so they are dropped; an adapter can make them a class that it needs"),
                ));
            }
            let carries = converter.carries();
            let converter = Arc::new(converter);
            Ok::<_, Error>(Direction { delay, jitter, priority, carries, batched, converter })
        };
        let [near, far] = ends.map(LinkEnd::named_port);
        let [from, to] = ends.map(|end| &end.endpoint);
        let forward = direction("", near, far)?;
        // A port linked to itself has one direction.
        let back = if from == to { forward.clone() } else { direction("return-", far, near)? };

        let a = near.name;
        let b = far.name;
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
            let ends = ends.map(|end| NamedEndpoint {
                name: end.name.clone(),
                endpoint: end.endpoint.clone(),
            });
            let delays = [("delay", &forward), ("return-delay", &back)].map(|(key, direction)| {
                let node = link.get(key).filter(|_| is_delayed(direction))?;
                Some(if direction.jitter.is_some() {
                    node.as_written()
                } else {
                    direction.delay.to_string()
                })
            });
            let location = link.location.clone();
            let directions = [forward, back];
            self.links.push(Link { location, ends, directions, delays, fixed_warnings: warnings });
            return Ok(());
        };
        Err(Error::new(message, help))
    }
}

/// Whether a message can take more than zero time.
pub(crate) fn is_delayed(direction: &Direction) -> bool {
    direction.delay > Duration::ZERO || direction.jitter.is_some()
}

/// Checks that each port of a group has an allowed number of peers.
fn check_peers(
    group: &FederateGroup,
    topology: &Topology,
    exported: &[LinkEnd<'_>],
) -> Result<(), Error> {
    for id in group.ids.clone() {
        for ((index, port), peers) in
            (0..).zip(&group.descriptor.ports).zip(topology.peers(FederateId(id)))
        {
            if exported
                .iter()
                .any(|end| end.endpoint.port == index && end.endpoint.federates.contains(&id))
            {
                continue;
            }
            let name = || format!("{}.{}", group.member_name(id), port.name);
            let (message, help) = match port.max_peers {
                _ if peers == 0 && port.min_peers > 0 => (
                    format!("the port `{}` must be linked, and is not", name()),
                    format!("add a `[[link]]` with `from` or `to` = \"{}\"", name()),
                ),
                _ if peers < port.min_peers => (
                    format!("the port `{}` has too few peers: {peers}", name()),
                    format!("link it to at least {}", port.min_peers),
                ),
                Some(max) if peers > max => (
                    format!("the port `{}` has too many peers: {peers}", name()),
                    format!(
                        "link it to at most {max}; `pairing = \"in-order\"` pairs off two groups"
                    ),
                ),
                _ => continue,
            };
            return Err(group.location.error(message, help));
        }
    }
    Ok(())
}

/// Reads the links. The `exported` ports may get more peers later, so their peers are not counted.
pub(crate) fn read(
    links: Option<&DocumentNode>,
    groups: &[FederateGroup],
    exported: &[LinkEnd<'_>],
) -> Result<(Topology, Vec<Link>), Error> {
    let mut topology = Topology::new(groups.iter().flat_map(|group| {
        let batched = || group.descriptor.ports.iter().map(|port| port.batched).collect();
        group.ids.clone().map(move |id| (group.member_name(id), batched()))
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
        Some(DocumentNode { value: Value::List(links), .. }) => {
            for link in links {
                linker.add(link).map_err(|error| error.at(&link.location))?;
            }
        }
        Some(other) => return Err(other.expected("a list of links", "[[link]], with two brackets")),
    }
    groups.iter().try_for_each(|group| check_peers(group, &linker.topology, exported))?;
    Ok((linker.topology, linker.links))
}
