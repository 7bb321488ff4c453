//! A composite as it has been checked: all that a run or a report needs to know.

use std::ops::Range;
use std::sync::Arc;

use hermis_descriptor::{Descriptor, PeerRun};
use hermis_topology::{Endpoint, FederateId, RunSetup, Topology};

use crate::document::Node;
use crate::error::Place;
use crate::expression::Parser;
use crate::federates::{self, Group};
use crate::links::Link;
use crate::{Error, Experiment, Expression, Frame, Limits, ModelSource, overrides};

/// A composite that has passed every check that needs no running.
pub struct Plan {
    /// How long to run, and with what randomness.
    pub experiment: Experiment,
    /// What it asks of its measures.
    pub frame: Frame,
    /// Where a federate is stopped as a runaway.
    pub limits: Limits,
    /// The federates' names and links.
    pub topology: Arc<Topology>,
    /// The names of its scenarios, of which the first is `base`.
    pub scenarios: Vec<String>,
    /// What is doubtful in it or its data, once for each cause.
    pub warnings: Vec<Error>,
    /// The keys of its scenario that a later change has met.
    pub overruled: Vec<String>,
    pub(crate) groups: Vec<Group>,
    pub(crate) links: Vec<Link>,
    /// The table `[measure]`.
    pub(crate) named: Option<Node>,
    pub(crate) file: Place,
    /// The tables that nodes are told.
    pub(crate) shared: Node,
}

/// A link, to report on.
pub struct Joint<'a> {
    /// `from` and `to`.
    pub ends: [&'a Endpoint; 2],
    /// Whether anything leaves each end.
    pub carries: [bool; 2],
    /// The time that it then takes, if any, as users write it.
    pub delays: [Option<&'a str>; 2],
    place: &'a Place,
}

impl Joint<'_> {
    /// An error at its place in the file.
    pub fn error(&self, message: String, help: String) -> Error {
        self.place.error(message, help)
    }
}

/// What one federate is made from.
pub struct Federate<'a> {
    /// Its model.
    pub model: &'a ModelSource,
    /// What that model says about itself.
    pub descriptor: &'a Descriptor,
    /// Its parameters, encoded.
    pub parameters: &'a Arc<[u8]>,
    /// The node that it is placed on, if any.
    pub node: Option<&'a str>,
}

impl Plan {
    fn group(&self, FederateId(id): FederateId) -> &Group {
        federates::group_of(&self.groups, id)
    }

    /// The id of each federate.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = FederateId> + use<> {
        (0..self.topology.names().len() as u32).map(FederateId)
    }

    /// Each federate or group with its ids, in the order of the files. That is for showing results
    /// and bears on none.
    pub fn groups(&self) -> impl Iterator<Item = (&str, Range<u32>)> {
        let mut groups: Vec<_> = self.groups.iter().collect();
        groups.sort_by_key(|Group { place, .. }| {
            (place.source.name != self.file.source.name, &place.source.name, place.span.start)
        });
        groups.into_iter().map(|group| (&*group.name, group.ids.clone()))
    }

    /// The ids in that order.
    pub fn ids_as_written(&self) -> impl Iterator<Item = FederateId> {
        self.groups().flat_map(|(_, ids)| ids.map(FederateId))
    }

    /// Its links. One with `via` is two.
    pub fn links(&self) -> impl Iterator<Item = Joint<'_>> {
        self.links.iter().map(|link| Joint {
            ends: link.ends.each_ref().map(|(_, end)| end),
            carries: link.directions.each_ref().map(|way| way.carries),
            place: &link.place,
            delays: link.delays.each_ref().map(Option::as_deref),
        })
    }

    /// Whether any parameter or delay is a distribution.
    pub fn has_random_inputs(&self) -> bool {
        let mut directions = self.links.iter().flat_map(|link| &link.directions);
        self.groups.iter().any(|group| group.is_random) || directions.any(|it| it.jitter.is_some())
    }

    /// Whether all its models are standard ones.
    pub fn is_standard(&self) -> bool {
        self.groups.iter().all(|group| matches!(group.model, ModelSource::Standard(_)))
    }

    /// Checks an expression that comes with a flag.
    ///
    /// # Errors
    ///
    /// If it is malformed, or names what the composite lacks.
    pub fn expression(&self, flag: &str, text: &str) -> Result<Expression, Error> {
        let place = overrides::argument(flag, text);
        Parser::read(text, &self.groups, self.named.as_ref()).map_err(|error| error.at(&place))
    }

    /// What a federate is made from.
    pub fn federate(&self, id: FederateId) -> Federate<'_> {
        let group @ Group { model, descriptor, parameters, .. } = self.group(id);
        Federate { model, descriptor, parameters, node: group.node(id.0) }
    }

    /// Who is linked to the ports of a federate. Those in its own nested composite go by their
    /// names there.
    pub fn peers(&self, id: FederateId) -> Vec<PeerRun> {
        let own = &self.group(id).name;
        let scope = &own[..own.rfind('/').map_or(0, |slash| slash + 1)];
        let run = |(port, Endpoint { federates, .. }): (u32, &Endpoint)| {
            let group = self.group(FederateId(federates.start));
            let first = group.counted.then(|| federates.start - group.ids.start);
            let name = group.name.strip_prefix(scope).unwrap_or(&group.name).into();
            PeerRun { port, name, first, count: federates.len() as u32 }
        };
        self.topology.far_ends(id).map(run).collect()
    }

    /// The nodes that its federates are placed on, in the order of their names.
    pub fn nodes(&self) -> Vec<String> {
        let all = self.groups.iter().flat_map(|group| group.nodes.iter().take(group.ids.len()));
        std::collections::BTreeSet::from_iter(all).into_iter().cloned().collect()
    }

    /// What the kernel needs for a replication.
    pub fn run_setup(&self, replication: u64) -> RunSetup {
        RunSetup {
            topology: self.topology.clone(),
            limits: self.limits.kernel,
            link_key: self.experiment.link_key(replication),
        }
    }

    /// A model's refusal to start, as an error at the line that sets the parameter.
    pub fn refusal(&self, id: FederateId, parameter: &str, reason: &str) -> Error {
        let (group, name) = (self.group(id), self.topology.name(id));
        let mut node = &group.params;
        for part in parameter.split('.') {
            let Some(inner) = node.get(part) else { break };
            node = inner;
        }
        let what =
            if parameter.is_empty() { "its set-up".into() } else { format!("its `{parameter}`") };
        let help = format!("change it; `hermis inspect {}` describes the parameters", group.model);
        node.place.error(format!("`{name}` refuses {what}: {reason}"), help)
    }
}
