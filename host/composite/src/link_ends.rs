//! The two ends of a link: the federates and the port of each, and how the members of two groups
//! are paired.

use hermis_topology::Endpoint;

use crate::Error;
use crate::conversion::{ClassConverter, NamedPort};
use crate::document::DocumentNode;
use crate::federates::{FederateGroup, find_members};

#[derive(Clone)]
pub(crate) struct LinkEnd<'a> {
    /// The federate and port as users write them.
    pub(crate) name: String,
    pub(crate) group: &'a FederateGroup,
    pub(crate) endpoint: Endpoint,
}

impl<'a> LinkEnd<'a> {
    /// Reads `shop.supplier`, `lp.out` or `lp[3].out`.
    pub(crate) fn read(node: &DocumentNode, groups: &'a [FederateGroup]) -> Result<Self, Error> {
        let text = node.text()?;
        let Some((federate, name)) = text.split_once('.') else {
            return Err(node.expected("a federate and its port", "\"shop.supplier\""));
        };
        let (group, federates) =
            find_members(federate, groups).map_err(|e| e.at(&node.location))?;
        let known = group.descriptor.ports.iter().map(|port| &*port.name);
        let Some(port) = known.clone().position(|port| port == name) else {
            let message = format!("`{}` has no port `{name}`", group.name);
            return Err(Error::unknown(message, name, "its ports", known).at(&node.location));
        };
        Ok(Self { name: text.into(), group, endpoint: Endpoint { federates, port: port as u32 } })
    }

    /// Finds the one port of the federate named by `via` that can be linked to this end.
    pub(crate) fn facing(
        &self,
        via: &DocumentNode,
        groups: &'a [FederateGroup],
    ) -> Result<Self, Error> {
        let text = via.text()?;
        let near = self.named_port();
        let (group, federates) = find_members(text, groups).map_err(|e| e.at(&via.location))?;
        let ends = (0..).zip(&group.descriptor.ports).map(|(port, declared)| Self {
            name: format!("{text}.{}", declared.name),
            group,
            endpoint: Endpoint { federates: federates.clone(), port },
        });
        let carries = |a: NamedPort<'_>, b: NamedPort<'_>| {
            ClassConverter::new(a, b, Vec::new()).ok().map(|direction| direction.carries())
        };
        let mut fitting = ends.filter(|far| {
            let directions = [(near, far.named_port()), (far.named_port(), near)];
            let directions = directions.map(|(sender, receiver)| carries(sender, receiver));
            matches!(directions, [Some(out), Some(back)] if out || back)
        });
        let count = match (fitting.next(), fitting.next()) {
            (Some(only), None) => return Ok(only),
            (None, _) => "no port",
            _ => "more than one port",
        };
        let help = format!("write two links in place of this one, each to a port of `{text}`");
        Err(via.location.error(format!("{count} of `{text}` fits `{}`", self.name), help))
    }

    pub(crate) fn named_port(&self) -> NamedPort<'_> {
        let model = &self.group.descriptor;
        NamedPort { name: &self.name, model, port: &model.ports[self.endpoint.port as usize] }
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
    pub(crate) fn read(node: &DocumentNode) -> Result<Self, Error> {
        match node.text()? {
            "all" => Ok(Self::All),
            "in-order" => Ok(Self::InOrder),
            _ => Err(node.expected("a way to pair groups", "\"all\" or \"in-order\"")),
        }
    }

    /// Splits the two ends into pairs of blocks. Within a pair, every member is linked to every
    /// member.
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
