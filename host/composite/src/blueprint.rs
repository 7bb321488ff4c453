//! What a cluster node is told of a composite: the structure, the limits, the run's times and seed,
//! and the parameters of only that node's federates.

use std::sync::Arc;

use hermis_descriptor::{Descriptor, is_name};
use hermis_topology::Speculation;
use serde::{Deserialize, Serialize};

use crate::document::DocumentNode;
use crate::federates::{FederateGroup, MAX_FEDERATES};
use crate::portable::{PortableValue, remote_location};
use crate::{Error, Experiment, ExperimentalFrame, Limits, ModelSource, Plan, links};

/// The keys of `[experiment]` that affect a federate.
const SHARED_EXPERIMENT_KEYS: [&str; 4] = ["until", "warm-up", "seed", "start"];

/// A federate or a group of federates, as a cluster node is told of it.
#[derive(Serialize, Deserialize)]
struct GroupOutline {
    name: String,
    count: Option<u32>,
    speculation: Speculation,
    #[serde(rename = "pool")]
    may_pool: bool,
    /// An index into [`Blueprint::descriptors`].
    descriptor: usize,
    /// Present only if a member of the group runs on this node.
    #[serde(rename = "own")]
    local: Option<LocalModel>,
}

/// What a cluster node needs to run the members of a group. In JSON it is an array of two items.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "(String, Vec<u8>)", into = "(String, Vec<u8>)")]
struct LocalModel {
    /// The model's name on that node.
    name: String,
    parameters: Vec<u8>,
}

impl From<(String, Vec<u8>)> for LocalModel {
    fn from((name, parameters): (String, Vec<u8>)) -> Self {
        Self { name, parameters }
    }
}

impl From<LocalModel> for (String, Vec<u8>) {
    fn from(model: LocalModel) -> Self {
        (model.name, model.parameters)
    }
}

/// A composite as one cluster node needs it. Send a blueprint as JSON, because the JSON reader
/// limits the depth of nesting.
#[derive(Serialize, Deserialize)]
pub struct Blueprint {
    /// The tables `experiment`, `limits` and `link`.
    tables: PortableValue,
    descriptors: Vec<Descriptor>,
    groups: Vec<GroupOutline>,
}

/// Reduces a composite to the tables that every cluster node may know.
pub(crate) fn shared_tables(mut root: DocumentNode) -> Result<DocumentNode, Error> {
    let tables = root.entries_mut()?;
    tables.retain(|key, _| ["experiment", "limits", "link"].contains(&key.as_str()));
    if let Some(experiment) = tables.get_mut("experiment") {
        experiment
            .node
            .entries_mut()?
            .retain(|key, _| SHARED_EXPERIMENT_KEYS.contains(&key.as_str()));
    }
    Ok(root)
}

impl Plan {
    /// The blueprint for one cluster node. `name` returns a model's name on that node.
    pub fn blueprint(&self, node: &str, mut name: impl FnMut(&ModelSource) -> String) -> Blueprint {
        let mut descriptors = Vec::<&Arc<Descriptor>>::new();
        let groups = self.groups.iter().map(|group| {
            let known = descriptors.iter().position(|known| Arc::ptr_eq(known, &group.descriptor));
            descriptors.extend(known.is_none().then_some(&group.descriptor));
            let is_local = group.ids.clone().any(|id| group.node_of(id) == Some(node));
            GroupOutline {
                name: group.name.clone(),
                count: group.has_count.then_some(group.ids.len() as u32),
                speculation: group.speculation,
                may_pool: group.may_pool,
                descriptor: known.unwrap_or(descriptors.len() - 1),
                local: is_local.then(|| LocalModel {
                    name: name(&group.model),
                    parameters: group.parameters.to_vec(),
                }),
            }
        });
        let groups = groups.collect();
        let tables = (&self.shared_tables).into();
        Blueprint {
            tables,
            descriptors: descriptors.into_iter().map(|descriptor| (**descriptor).clone()).collect(),
            groups,
        }
    }
}

impl Blueprint {
    /// Checks the blueprint as a composite is checked, and returns the node's plan.
    ///
    /// In that plan `node:NAME/MODEL` stays as it is, any other model of this node is a file, and
    /// the models of other nodes have the empty path. Private models send speculative messages only
    /// if `speculate` is true.
    ///
    /// # Errors
    ///
    /// Returns the first mistake, such as a parameter that is out of range.
    pub fn plan(self, speculate: bool) -> Result<Plan, Error> {
        let invalid = |what: String| Error::new(what, "the coordinator's hermis is at fault");
        let root = DocumentNode::from(self.tables);
        let empty = DocumentNode::empty_table(&root.location);
        let descriptors = self.descriptors.into_iter().map(|descriptor| {
            descriptor
                .validate()
                .map_err(|error| invalid(format!("a descriptor is not sound: {error}")))?;
            Ok(Arc::new(descriptor))
        });
        let descriptors = descriptors.collect::<Result<Vec<_>, Error>>()?;
        let mut groups = Vec::<FederateGroup>::new();
        for GroupOutline { name, count, mut speculation, may_pool, descriptor, local } in
            self.groups
        {
            let first = groups.last().map_or(0, |group| group.ids.end);
            let ids = first..first.saturating_add(count.unwrap_or(1));
            let is_valid = name.split('/').all(is_name)
                && groups.last().is_none_or(|last| last.name < name)
                && (first + 1..=MAX_FEDERATES).contains(&ids.end);
            let descriptor = descriptors.get(descriptor).filter(|_| is_valid);
            let descriptor =
                descriptor.ok_or_else(|| invalid("the federates are not sound".into()))?;
            if local.as_ref().is_some_and(|model| !descriptor.admits(&model.parameters)) {
                let message = format!("a parameter of `{name}` is malformed or out of range");
                return Err(Error::new(message, "keep to the ranges that `hermis inspect` shows"));
            }
            let LocalModel { name: model, parameters } = local.unwrap_or_default();
            let model = match model.strip_prefix("node:") {
                Some(private) => ModelSource::Private(private.into()),
                None => ModelSource::File(model.into()),
            };
            speculation.speculative_messages &=
                speculate || !matches!(model, ModelSource::Private(_));
            groups.push(FederateGroup {
                has_distribution: false,
                location: remote_location(&name),
                name,
                ids,
                has_count: count.is_some(),
                speculation,
                may_pool,
                nodes: Vec::new(),
                model,
                descriptor: descriptor.clone(),
                parameter_table: empty.clone(),
                parameters: parameters.into(),
            });
        }
        let (topology, links) = links::read(root.get("link"), &groups, &[])?;
        Ok(Plan {
            experiment: Experiment::read(root.get("experiment").unwrap_or(&empty))?,
            frame: ExperimentalFrame { measures: Vec::new(), stop: None, precision: Vec::new() },
            limits: Limits::read(root.get("limits").unwrap_or(&empty))?,
            topology: Arc::new(topology),
            scenarios: Vec::new(),
            warnings: Vec::new(),
            overruled: Vec::new(),
            groups,
            links,
            measure_table: None,
            file: root.location.clone(),
            shared_tables: root,
        })
    }
}
