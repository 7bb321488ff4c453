//! Which reference models of SISO-STD-006-2010 a composite uses, and where.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use hermis_descriptor::ReferenceModel;
use hermis_topology::{Duration, FederateId};

use crate::links::{Link, is_delayed};
use crate::{Error, Plan, federates};

/// A reference model, and where a composite uses it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReferenceModelUse {
    /// The reference model's number in the standard, such as `A.2`.
    pub number: &'static str,
    /// The reference model's name. For A.1, the name says whether an entity can arrive at the time
    /// that it leaves.
    pub name: &'static str,
    /// Where the model is used: the ports, or for A.1 the directions of links.
    pub places: Vec<String>,
}

/// A federate's port.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct FederatePort {
    federate: u32,
    port: u32,
}

/// A use of the reference model A.1, the transfer of entities.
struct Transfer {
    /// The model's name, which says whether an entity can arrive at the time that it leaves.
    name: &'static str,
    /// The link's ends with an arrow between them, as in `a.out -> b.in`.
    route: String,
}

impl Link {
    /// The ports at one end of the link, which is 0 for `from` and 1 for `to`.
    fn ports_at(&self, end: usize) -> impl Iterator<Item = FederatePort> {
        let end = &self.ends[end].endpoint;
        end.federates.clone().map(|federate| FederatePort { federate, port: end.port })
    }

    /// The link's directions that carry entities. Two directions of the same kind are given as one.
    fn transfers(&self) -> Vec<Transfer> {
        let [from, to] = self.ends.each_ref().map(|end| &end.name);
        let [out, back] = self.directions.each_ref().map(|direction| {
            direction.carries.then_some(match direction.delay > Duration::ZERO {
                true => "entity transfer, T1 < T2",
                false => "entity transfer, T1 <= T2",
            })
        });
        let directions = match out == back {
            true => vec![(out, format!("{from} <-> {to}"))],
            false => vec![(out, format!("{from} -> {to}")), (back, format!("{to} -> {from}"))],
        };
        directions
            .into_iter()
            .filter_map(|(name, route)| Some(Transfer { name: name?, route }))
            .collect()
    }

    fn check_sharing(&self, model: ReferenceModel) -> Result<(), Error> {
        if !self.directions.iter().any(is_delayed) {
            return Ok(());
        }
        let [from, to] = self.ends.each_ref().map(|end| &end.name);
        let (_, name) = model.title();
        let message = format!("the {name} between `{from}` and `{to}` cannot have a delay");
        Err(self.location.error(message, "remove it, so that all copies agree at each time"))
    }
}

impl Plan {
    /// The reference models in use. `follows` has each port that declares one, as its federate, its
    /// index and the reference model.
    ///
    /// # Errors
    ///
    /// Fails if a link that shares a resource, an event or data has a delay.
    pub fn reference_models(
        &self,
        follows: impl IntoIterator<Item = (FederateId, u32, ReferenceModel)>,
    ) -> Result<Vec<ReferenceModelUse>, Error> {
        let follows = follows
            .into_iter()
            .map(|(id, port, model)| (FederatePort { federate: id.0, port }, model));
        let mut follows = BTreeSet::from_iter(follows);
        let shared: HashMap<_, _> =
            follows.iter().copied().filter(|(_, model)| model.is_shared()).collect();
        let mut priorities = HashMap::new();
        let mut places = BTreeMap::<_, Vec<String>>::new();
        for link in &self.links {
            let sharing =
                link.ports_at(0).chain(link.ports_at(1)).find_map(|port| shared.get(&port));
            if let Some(model) = sharing {
                link.check_sharing(*model)?;
                continue;
            }
            for Transfer { name, route } in link.transfers() {
                places.entry(("A.1", name)).or_default().push(route);
            }
            for (end, direction) in
                link.directions.iter().enumerate().filter(|(_, direction)| direction.carries)
            {
                for port in link.ports_at(1 - end) {
                    if *priorities.entry(port).or_insert(direction.priority) != direction.priority {
                        follows.insert((port, ReferenceModel::InputPriority));
                    }
                }
            }
        }
        let ports = follows.into_iter().map(|(FederatePort { federate, port }, model)| {
            let group = federates::group_of(&self.groups, federate);
            (model, format!("{}.{}", group.name, group.descriptor.ports[port as usize].name))
        });
        for (model, port) in BTreeSet::from_iter(ports) {
            places.entry(model.title()).or_default().push(port);
        }
        let uses = places.into_iter().map(|((number, name), places)| ReferenceModelUse {
            number,
            name,
            places,
        });
        Ok(uses.collect())
    }
}
