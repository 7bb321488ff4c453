//! Which reference models of SISO-STD-006-2010 a composite uses, and where.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use hermis_descriptor::ReferenceModel;
use hermis_topology::{Duration, FederateId};

use crate::links::{Link, is_delayed};
use crate::{Error, Plan, federates};

/// A reference model, and where a composite uses it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Use {
    /// Its number in the standard, such as `A.2`.
    pub number: &'static str,
    /// Its name. For A.1 that says whether the link lets an entity arrive as it leaves.
    pub name: &'static str,
    /// The ports, or for A.1 the directions of links.
    pub places: Vec<String>,
}

/// A federate's port.
type Socket = (u32, u32);

impl Link {
    fn sockets(&self, end: usize) -> impl Iterator<Item = Socket> {
        let end = &self.ends[end].1;
        end.federates.clone().map(|id| (id, end.port))
    }

    /// Its directions that carry anything, by whether an entity can arrive as it leaves.
    fn transfers(&self) -> Vec<(&'static str, String)> {
        let [(from, _), (to, _)] = &self.ends;
        let [out, back] = self.directions.each_ref().map(|way| {
            way.carries.then_some(match way.delay > Duration::ZERO {
                true => "entity transfer, T1 < T2",
                false => "entity transfer, T1 <= T2",
            })
        });
        let ways = match out == back {
            true => vec![(out, format!("{from} <-> {to}"))],
            false => vec![(out, format!("{from} -> {to}")), (back, format!("{to} -> {from}"))],
        };
        ways.into_iter().filter_map(|(name, place)| Some((name?, place))).collect()
    }

    fn check_sharing(&self, model: ReferenceModel) -> Result<(), Error> {
        if !self.directions.iter().any(is_delayed) {
            return Ok(());
        }
        let ([(from, _), (to, _)], (_, name)) = (&self.ends, model.title());
        let message = format!("the {name} between `{from}` and `{to}` cannot have a delay");
        Err(self.place.error(message, "remove it, so that all copies agree at each time"))
    }
}

impl Plan {
    /// The reference models in use, given those that the federates' ports follow.
    ///
    /// # Errors
    ///
    /// If a link that shares something has a delay.
    pub fn reference_models(
        &self,
        follows: impl IntoIterator<Item = (FederateId, u32, ReferenceModel)>,
    ) -> Result<Vec<Use>, Error> {
        let follows = follows.into_iter().map(|(id, port, model)| ((id.0, port), model));
        let mut follows = BTreeSet::from_iter(follows);
        let shared: HashMap<_, _> = follows.iter().copied().filter(|f| f.1.is_shared()).collect();
        let mut priorities = HashMap::new();
        let mut places = BTreeMap::<_, Vec<String>>::new();
        for link in &self.links {
            let sharing = link.sockets(0).chain(link.sockets(1)).find_map(|at| shared.get(&at));
            if let Some(model) = sharing {
                link.check_sharing(*model)?;
                continue;
            }
            for (name, place) in link.transfers() {
                places.entry(("A.1", name)).or_default().push(place);
            }
            for (end, way) in link.directions.iter().enumerate().filter(|(_, way)| way.carries) {
                for socket in link.sockets(1 - end) {
                    if *priorities.entry(socket).or_insert(way.priority) != way.priority {
                        follows.insert((socket, ReferenceModel::InputPriority));
                    }
                }
            }
        }
        let ports = follows.into_iter().map(|((id, port), model)| {
            let group = federates::group_of(&self.groups, id);
            (model, format!("{}.{}", group.name, group.descriptor.ports[port as usize].name))
        });
        for (model, port) in BTreeSet::from_iter(ports) {
            places.entry(model.title()).or_default().push(port);
        }
        let uses = places.into_iter().map(|((number, name), places)| Use { number, name, places });
        Ok(uses.collect())
    }
}
