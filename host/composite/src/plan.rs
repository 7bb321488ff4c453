//! A composite as it has been checked: all that a run or a report needs to know.

use std::ops::Range;
use std::sync::Arc;

use hermis_descriptor::{Descriptor, PeerRun};
use hermis_topology::{Endpoint, FederateId, Pools, RunSetup, Topology};

use crate::document::DocumentNode;
use crate::error::Location;
use crate::expression::Parser;
use crate::federates::{self, FederateGroup};
use crate::links::Link;
use crate::{Error, Experiment, ExperimentalFrame, Expression, Limits, ModelSource, overrides};

/// A composite that has passed every check that can be made without running it.
pub struct Plan {
    /// How long to run, and with what randomness.
    pub experiment: Experiment,
    /// What the composite asks of its measures.
    pub frame: ExperimentalFrame,
    /// The limits on sizes, and on runaway federates.
    pub limits: Limits,
    /// The federates' names and links.
    pub topology: Arc<Topology>,
    /// The names of the composite's scenarios. The first is `base`.
    pub scenarios: Vec<String>,
    /// The warnings about the composite and its data, one for each cause.
    pub warnings: Vec<Error>,
    /// The keys of the chosen scenario that a later override also changes.
    pub overruled: Vec<String>,
    pub(crate) groups: Vec<FederateGroup>,
    pub(crate) links: Vec<Link>,
    pub(crate) measure_table: Option<DocumentNode>,
    pub(crate) file: Location,
    /// The tables that every cluster node is told.
    pub(crate) shared_tables: DocumentNode,
}

/// What reports need to know about a link.
pub struct LinkSummary<'a> {
    /// The ends `from` and `to`.
    pub ends: [&'a Endpoint; 2],
    /// For each end, whether any entity leaves it.
    pub carries: [bool; 2],
    /// For each end, the delay of what leaves it, as users write it. There is none for zero.
    pub delays: [Option<&'a str>; 2],
    location: &'a Location,
}

impl LinkSummary<'_> {
    /// An error at the link's location in the file.
    pub fn error(&self, message: String, help: String) -> Error {
        self.location.error(message, help)
    }
}

/// What one federate is made from.
pub struct Federate<'a> {
    /// The federate's model.
    pub model: &'a ModelSource,
    /// What that model says about itself.
    pub descriptor: &'a Descriptor,
    /// The federate's parameters, encoded for the model.
    pub parameters: &'a Arc<[u8]>,
    /// The cluster node on which the federate is placed, if any.
    pub node: Option<&'a str>,
    /// Whether the composite lets the federate share an instance with others of the same model.
    pub may_pool: bool,
}

impl Plan {
    fn group(&self, FederateId(id): FederateId) -> &FederateGroup {
        federates::group_of(&self.groups, id)
    }

    /// The id of each federate.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = FederateId> + use<> {
        (0..self.topology.names().len() as u32).map(FederateId)
    }

    /// Each federate or group with its ids, in the order of the files. This order is only for
    /// showing results, and affects none.
    pub fn groups(&self) -> impl Iterator<Item = (&str, Range<u32>)> {
        let mut groups: Vec<_> = self.groups.iter().collect();
        groups.sort_by_key(|FederateGroup { location, .. }| {
            (
                location.source.name != self.file.source.name,
                &location.source.name,
                location.span.start,
            )
        });
        groups.into_iter().map(|group| (&*group.name, group.ids.clone()))
    }

    /// The id of each federate, in the order of [`Self::groups()`].
    pub fn ids_as_written(&self) -> impl Iterator<Item = FederateId> {
        self.groups().flat_map(|(_, ids)| ids.map(FederateId))
    }

    /// The composite's links. A link with `via` counts as two.
    pub fn links(&self) -> impl Iterator<Item = LinkSummary<'_>> {
        self.links.iter().map(|link| LinkSummary {
            ends: link.ends.each_ref().map(|end| &end.endpoint),
            carries: link.directions.each_ref().map(|direction| direction.carries),
            location: &link.location,
            delays: link.delays.each_ref().map(Option::as_deref),
        })
    }

    /// Whether any parameter or delay is a distribution.
    pub fn has_random_inputs(&self) -> bool {
        let mut directions = self.links.iter().flat_map(|link| &link.directions);
        self.groups.iter().any(|group| group.has_distribution)
            || directions.any(|direction| direction.jitter.is_some())
    }

    /// Whether all the composite's models are standard models.
    pub fn is_standard(&self) -> bool {
        self.groups.iter().all(|group| matches!(group.model, ModelSource::Standard(_)))
    }

    /// Checks an expression that is the value of a flag.
    ///
    /// # Errors
    ///
    /// Fails if the expression is malformed, or names something that the composite does not have.
    pub fn expression(&self, flag: &str, text: &str) -> Result<Expression, Error> {
        let location = overrides::argument_location(flag, text);
        Parser::read(text, &self.groups, self.measure_table.as_ref())
            .map_err(|error| error.at(&location))
    }

    /// What a federate is made from.
    pub fn federate(&self, id: FederateId) -> Federate<'_> {
        let group @ FederateGroup { model, descriptor, parameters, .. } = self.group(id);
        Federate {
            model,
            descriptor,
            parameters,
            node: group.node_of(id.0),
            may_pool: group.may_pool,
        }
    }

    /// The peers that are linked to a federate's ports. Peers in the same nested composite have the
    /// names that they have within it.
    pub fn peers(&self, id: FederateId) -> Vec<PeerRun> {
        let own_name = &self.group(id).name;
        let scope = &own_name[..own_name.rfind('/').map_or(0, |slash| slash + 1)];
        let run = |(port, Endpoint { federates, .. }): (u32, &Endpoint)| {
            let group = self.group(FederateId(federates.start));
            let first = group.has_count.then(|| federates.start - group.ids.start);
            let name = group.name.strip_prefix(scope).unwrap_or(&group.name).into();
            PeerRun { port, name, first, count: federates.len() as u32 }
        };
        self.topology.far_ends(id).map(run).collect()
    }

    /// The cluster nodes on which federates are placed, in the order of their names.
    pub fn nodes(&self) -> Vec<String> {
        let all = self.groups.iter().flat_map(|group| group.nodes.iter().take(group.ids.len()));
        std::collections::BTreeSet::from_iter(all).into_iter().cloned().collect()
    }

    /// An error at the table of a federate's group.
    pub fn error_at(&self, id: FederateId, message: String, help: &str) -> Error {
        self.group(id).location.error(message, help)
    }

    /// What the kernel needs for a replication in which each federate has an instance of its own.
    pub fn run_setup(&self, replication: u64) -> RunSetup {
        self.pooled_run_setup(replication, Pools::singletons(self.ids().len()))
    }

    /// What the kernel needs for a replication with these pools.
    pub fn pooled_run_setup(&self, replication: u64, pools: Pools) -> RunSetup {
        RunSetup {
            topology: self.topology.clone(),
            pools: pools.into(),
            limits: self.limits.kernel,
            link_key: self.experiment.link_key(replication),
        }
    }

    /// A model's refusal to start, as an error at the line that sets the parameter.
    pub fn refusal(&self, id: FederateId, parameter: &str, reason: &str) -> Error {
        let group = self.group(id);
        let name = self.topology.name(id);
        let mut node = &group.parameter_table;
        for part in parameter.split('.') {
            let Some(inner) = node.get(part) else { break };
            node = inner;
        }
        let what =
            if parameter.is_empty() { "its set-up".into() } else { format!("its `{parameter}`") };
        let help = format!("change it; `hermis inspect {}` describes the parameters", group.model);
        node.location.error(format!("`{name}` refuses {what}: {reason}"), help)
    }
}
