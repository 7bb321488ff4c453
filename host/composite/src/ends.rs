//! The ends of a link: which federates and port each is, and who is paired with whom.

use hermis_topology::Endpoint;

use crate::Error;
use crate::document::Node;
use crate::entities::{Conveyor, Side};
use crate::federates::{Group, members};

#[derive(Clone)]
pub(crate) struct End<'a> {
    /// As users write it.
    pub(crate) name: String,
    pub(crate) group: &'a Group,
    pub(crate) point: Endpoint,
}

impl<'a> End<'a> {
    /// Reads `shop.supplier`, `lp.out` or `lp[3].out`.
    pub(crate) fn read(node: &Node, groups: &'a [Group]) -> Result<Self, Error> {
        let text = node.text()?;
        let Some((federate, name)) = text.split_once('.') else {
            return Err(node.expected("a federate and its port", "\"shop.supplier\""));
        };
        let (group, federates) = members(federate, groups).map_err(|e| e.at(&node.place))?;
        let known = group.descriptor.ports.iter().map(|port| &*port.name);
        let Some(port) = known.clone().position(|port| port == name) else {
            let message = format!("`{}` has no port `{name}`", group.name);
            return Err(Error::unknown(message, name, "its ports", known).at(&node.place));
        };
        Ok(Self { name: text.into(), group, point: Endpoint { federates, port: port as u32 } })
    }

    /// The port of the federate named by `via` that can be linked to this end.
    pub(crate) fn facing(&self, via: &Node, groups: &'a [Group]) -> Result<Self, Error> {
        let (text, near) = (via.text()?, self.side());
        let (group, federates) = members(text, groups).map_err(|e| e.at(&via.place))?;
        let ends = (0..).zip(&group.descriptor.ports).map(|(port, declared)| Self {
            name: format!("{text}.{}", declared.name),
            group,
            point: Endpoint { federates: federates.clone(), port },
        });
        let carries = |a: Side<'_>, b: Side<'_>| {
            Conveyor::new(a, b, Vec::new()).ok().map(|way| way.carries())
        };
        let mut fitting = ends.filter(|far| {
            let ways = [(near, far.side()), (far.side(), near)];
            let ways = ways.map(|(sender, receiver)| carries(sender, receiver));
            matches!(ways, [Some(out), Some(back)] if out || back)
        });
        let count = match (fitting.next(), fitting.next()) {
            (Some(only), None) => return Ok(only),
            (None, _) => "no port",
            _ => "more than one port",
        };
        let help = format!("write two links in place of this one, each to a port of `{text}`");
        Err(via.place.error(format!("{count} of `{text}` fits `{}`", self.name), help))
    }

    pub(crate) fn side(&self) -> Side<'_> {
        let model = &self.group.descriptor;
        Side { name: &self.name, model, port: &model.ports[self.point.port as usize] }
    }
}

/// Which members of two groups a link joins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pairing {
    All,
    /// Each member of the smaller group takes the next block of the larger.
    InOrder,
}

impl Pairing {
    pub(crate) fn read(node: &Node) -> Result<Self, Error> {
        match node.text()? {
            "all" => Ok(Self::All),
            "in-order" => Ok(Self::InOrder),
            _ => Err(node.expected("a way to pair groups", "\"all\" or \"in-order\"")),
        }
    }

    /// The parts of the two ends that are joined all to all.
    pub(crate) fn blocks(self, ends: [&Endpoint; 2]) -> impl Iterator<Item = [Endpoint; 2]> {
        let sizes = ends.map(|end| end.federates.len() as u64);
        let blocks = if self == Self::All { 1 } else { sizes[0].min(sizes[1]) };
        (0..blocks).map(move |block| {
            ends.map(|Endpoint { federates, port }| {
                let edge = |block: u64| (block * federates.len() as u64).div_ceil(blocks) as u32;
                let [start, end] = [block, block + 1].map(|block| federates.start + edge(block));
                Endpoint { federates: start..end, port: *port }
            })
        })
    }
}
