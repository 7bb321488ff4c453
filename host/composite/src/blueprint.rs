//! What a node is told of a composite: its structure and frame, and only its own federates' figures.

use std::sync::Arc;

use hermis_descriptor::{Descriptor, is_name};
use hermis_topology::Speculation;
use serde::{Deserialize, Serialize};

use crate::document::Node;
use crate::federates::{Group, MAX_FEDERATES};
use crate::portable::{Tree, place};
use crate::{Error, Experiment, Frame, Limits, ModelSource, Plan, links};

/// The keys of `[experiment]` that bear on a federate.
const FRAME: [&str; 4] = ["until", "warm-up", "seed", "start"];

#[derive(Serialize, Deserialize)]
struct Outline {
    name: String,
    count: Option<u32>,
    speculation: Speculation,
    /// Its place among the descriptors.
    descriptor: usize,
    /// If any of it is on this node, what its model is called there, and its parameters.
    own: Option<(String, Vec<u8>)>,
}

/// A composite as one node needs it. Send it as JSON, whose reader limits nesting.
#[derive(Serialize, Deserialize)]
pub struct Blueprint {
    /// The tables `experiment`, `limits` and `link`.
    tables: Tree,
    descriptors: Vec<Descriptor>,
    groups: Vec<Outline>,
}

/// Cuts a composite down to what all its nodes may know.
pub(crate) fn shared(mut root: Node) -> Result<Node, Error> {
    let tables = root.entries_mut()?;
    tables.retain(|key, _| ["experiment", "limits", "link"].contains(&key.as_str()));
    if let Some(experiment) = tables.get_mut("experiment") {
        experiment.node.entries_mut()?.retain(|key, _| FRAME.contains(&key.as_str()));
    }
    Ok(root)
}

impl Plan {
    /// What one node is told. `name` gives what a model is called there.
    pub fn blueprint(&self, node: &str, mut name: impl FnMut(&ModelSource) -> String) -> Blueprint {
        let mut descriptors = Vec::<&Arc<Descriptor>>::new();
        let groups = self.groups.iter().map(|group| {
            let known = descriptors.iter().position(|known| Arc::ptr_eq(known, &group.descriptor));
            descriptors.extend(known.is_none().then_some(&group.descriptor));
            let is_own = group.ids.clone().any(|id| group.node(id) == Some(node));
            Outline {
                name: group.name.clone(),
                count: group.counted.then_some(group.ids.len() as u32),
                speculation: group.speculation,
                descriptor: known.unwrap_or(descriptors.len() - 1),
                own: is_own.then(|| (name(&group.model), group.parameters.to_vec())),
            }
        });
        let (groups, tables) = (groups.collect(), (&self.shared).into());
        Blueprint {
            tables,
            descriptors: descriptors.into_iter().map(|it| (**it).clone()).collect(),
            groups,
        }
    }
}

impl Blueprint {
    /// Checks it as a composite is checked. `node:NAME/MODEL` stays as it is, any other model of
    /// this node is a file, and the rest have the empty path. Private models send no speculative
    /// messages unless they `speculate`.
    ///
    /// # Errors
    ///
    /// The first mistake, such as a parameter that is out of range.
    pub fn plan(self, speculate: bool) -> Result<Plan, Error> {
        let unsound = |what: String| Error::new(what, "the coordinator's hermis is at fault");
        let root = Node::from(self.tables);
        let none = Node::empty_table(&root.place);
        let descriptors = self.descriptors.into_iter().map(|descriptor| {
            descriptor
                .validate()
                .map_err(|error| unsound(format!("a descriptor is not sound: {error}")))?;
            Ok(Arc::new(descriptor))
        });
        let (descriptors, mut groups) =
            (descriptors.collect::<Result<Vec<_>, Error>>()?, Vec::<Group>::new());
        for Outline { name, count, mut speculation, descriptor, own } in self.groups {
            let first = groups.last().map_or(0, |group| group.ids.end);
            let ids = first..first.saturating_add(count.unwrap_or(1));
            let is_sound = name.split('/').all(is_name)
                && groups.last().is_none_or(|last| last.name < name)
                && (first + 1..=MAX_FEDERATES).contains(&ids.end);
            let descriptor = descriptors.get(descriptor).filter(|_| is_sound);
            let descriptor =
                descriptor.ok_or_else(|| unsound("the federates are not sound".into()))?;
            if own.as_ref().is_some_and(|(_, given)| !descriptor.admits(given)) {
                let message = format!("a parameter of `{name}` is malformed or out of range");
                return Err(Error::new(message, "keep to the ranges that `hermis inspect` shows"));
            }
            let (model, parameters) = own.unwrap_or_default();
            let model = match model.strip_prefix("node:") {
                Some(private) => ModelSource::Private(private.into()),
                None => ModelSource::File(model.into()),
            };
            speculation.speculative_messages &=
                speculate || !matches!(model, ModelSource::Private(_));
            groups.push(Group {
                is_random: false,
                place: place(&name),
                name,
                ids,
                counted: count.is_some(),
                speculation,
                nodes: Vec::new(),
                model,
                descriptor: descriptor.clone(),
                params: none.clone(),
                parameters: parameters.into(),
            });
        }
        let (topology, links) = links::read(root.get("link"), &groups, &[])?;
        Ok(Plan {
            experiment: Experiment::read(root.get("experiment").unwrap_or(&none))?,
            frame: Frame { measures: Vec::new(), stop: None, precision: Vec::new() },
            limits: Limits::read(root.get("limits").unwrap_or(&none))?,
            topology: Arc::new(topology),
            scenarios: Vec::new(),
            warnings: Vec::new(),
            overruled: Vec::new(),
            groups,
            links,
            named: None,
            file: root.place.clone(),
            shared: root,
        })
    }
}
