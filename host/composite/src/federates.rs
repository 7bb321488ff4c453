//! The tables `[federate.NAME]`.

use std::ops::Range;
use std::sync::Arc;

use hermis_descriptor::{Descriptor, is_name};
use hermis_topology::Speculation;

use crate::document::DocumentNode;
use crate::error::Location;
use crate::inputs::ReadContext;
use crate::model_source::{FindModel, Found};
use crate::parameters::Encoder;
use crate::{Error, ModelSource};

pub(crate) const MAX_FEDERATES: u32 = 1_000_000;
pub(crate) const KEYS: [&str; 7] =
    ["model", "count", "params", "node", "rollback", "speculative-messages", "pool"];

/// One table `[federate.NAME]`: a single federate, or a group of federates that differ only in
/// name.
pub(crate) struct FederateGroup {
    pub(crate) name: String,
    pub(crate) location: Location,
    pub(crate) ids: Range<u32>,
    /// Whether the table has a `count`, so that its members have names such as `shop[0]`.
    pub(crate) has_count: bool,
    pub(crate) speculation: Speculation,
    /// Whether the members may share an instance with other federates of the same model.
    pub(crate) may_pool: bool,
    /// The cluster nodes among which the members are divided, in consecutive blocks of even size.
    pub(crate) nodes: Vec<String>,
    pub(crate) model: ModelSource,
    pub(crate) descriptor: Arc<Descriptor>,
    /// The table `params`, as it is written.
    pub(crate) parameter_table: DocumentNode,
    /// The parameters, encoded for the model.
    pub(crate) parameters: Arc<[u8]>,
    /// Whether any parameter is a distribution.
    pub(crate) has_distribution: bool,
}

impl FederateGroup {
    /// The cluster node on which a member is placed, if any.
    pub(crate) fn node_of(&self, id: u32) -> Option<&str> {
        let index = (id - self.ids.start) as usize;
        let nodes = self.nodes.len().min(self.ids.len());
        self.nodes.get(index * nodes / self.ids.len()).map(String::as_str)
    }

    pub(crate) fn member_name(&self, id: u32) -> String {
        if self.has_count {
            format!("{}[{}]", self.name, id - self.ids.start)
        } else {
            self.name.clone()
        }
    }
}

pub(crate) fn unknown<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Error {
    Error::unknown(format!("there is no federate `{name}`"), name, "the federates", known)
}

/// Finds the group and the ids that a name such as `shop`, `lp` or `lp[3]` stands for.
pub(crate) fn find_members<'a>(
    text: &str,
    groups: &'a [FederateGroup],
) -> Result<(&'a FederateGroup, Range<u32>), Error> {
    let (name, index) = text.split_once('[').map_or((text, None), |(a, b)| (a, Some(b)));
    let Ok(group) = groups.binary_search_by_key(&name, |group| &group.name).map(|i| &groups[i])
    else {
        return Err(unknown(name, groups.iter().map(|group| &*group.name)));
    };
    let Some(index) = index else { return Ok((group, group.ids.clone())) };
    let index = index.strip_suffix(']').and_then(|index| index.parse().ok());
    let id = index.filter(|_| group.has_count).and_then(|index| group.ids.clone().nth(index));
    let help = match group.has_count {
        true => {
            format!("the group runs from `{name}[0]` to `{}`", group.member_name(group.ids.end - 1))
        }
        false => format!("`{name}` is not a group"),
    };
    let id = id.ok_or_else(|| Error::new(format!("there is no federate `{text}`"), help))?;
    Ok((group, id..id + 1))
}

/// Reads `count`, which is a number, or the name of a group whose own `count` is a number.
fn read_count(table: &DocumentNode, tables: &DocumentNode) -> Result<u32, Error> {
    let Some(mut node) = table.get("count") else { return Ok(1) };
    if let Some(name) =
        node.text().ok().filter(|name| name.split('/').all(is_name) && name.parse::<f64>().is_err())
    {
        let known = tables.entries()?.keys().map(String::as_str);
        let other = tables.get(name).ok_or_else(|| unknown(name, known).at(&node.location))?;
        let message = format!("`{name}` has no number as its `count`");
        let help = "name a group whose `count` is a number";
        let missing = node.location.error(message, help);
        node = other.get("count").filter(|count| count.number().is_ok()).ok_or(missing)?;
    }
    node.integer(1, MAX_FEDERATES)
}

/// Reads the names of a group's cluster nodes. A private model is on its owner's node, wherever the
/// rest of a nested composite is placed.
fn read_nodes(table: &DocumentNode, model: &ModelSource) -> Result<Vec<String>, Error> {
    let name = |node: &DocumentNode| match node.as_written() {
        name if is_name(&name) && name.is_ascii() && name.len() <= 64 => Ok(name),
        _ => Err(node.expected("a node's name", "\"acme\", in letters, digits, `-` and `_`")),
    };
    let given = table.get("node").map_or(&[][..], DocumentNode::items).iter().map(name);
    let given = given.collect::<Result<_, _>>()?;
    Ok(model.owner().map_or(given, |owner| vec![owner.into()]))
}

/// The group that a federate is in.
pub(crate) fn group_of(groups: &[FederateGroup], id: u32) -> &FederateGroup {
    &groups[groups.partition_point(|group| group.ids.end <= id)]
}

/// Reads the groups in the order of their names, which is also the order of their ids.
pub(crate) fn read(
    tables: &DocumentNode,
    context: ReadContext<'_>,
    max_federates: u32,
    find: &mut FindModel<'_>,
) -> Result<Vec<FederateGroup>, Error> {
    let mut groups: Vec<FederateGroup> = Vec::new();
    for (name, entry) in tables.entries()? {
        let table = &entry.node;
        let owner = format!("`{name}`");
        if !name.split('/').all(is_name) {
            let help = "make it of letters, digits, `-` and `_`";
            return Err(entry
                .key_location
                .error(format!("{owner} cannot be a federate's name"), help));
        }
        table
            .allow_only(&owner, "key", &KEYS)
            .map_err(|error| error.add_help("a model's parameters go under `params`"))?;
        let first = groups.last().map_or(0, |group| group.ids.end);
        let end = first + read_count(table, tables)?;
        if end > max_federates {
            let help = format!(
                "the limit is {max_federates}; `limits.federates` raises it up to {MAX_FEDERATES}"
            );
            return Err(entry.key_location.error("there are too many federates", help));
        }
        let node = table.require(&owner, "model", "\"std:stock\"")?;
        let model = node.model(context.folder)?;
        let Found::Model(descriptor) = find(&model).map_err(|error| error.at(&node.location))?
        else {
            unreachable!("composites have been flattened")
        };
        let parameter_table = table
            .get("params")
            .cloned()
            .unwrap_or_else(|| DocumentNode::empty_table(&entry.key_location));
        let mut encoder = Encoder::new(Some(context));
        encoder.encode_fields(&owner, "parameter", &descriptor.parameters, &parameter_table)?;
        groups.push(FederateGroup {
            name: name.clone(),
            location: entry.key_location.clone(),
            ids: first..end,
            has_count: table.get("count").is_some(),
            speculation: Speculation {
                rollback: table.read_or("rollback", true, DocumentNode::boolean)?,
                speculative_messages: table.read_or(
                    "speculative-messages",
                    model.owner().is_none(),
                    DocumentNode::boolean,
                )?,
            },
            may_pool: table.read_or(
                "pool",
                matches!(model, ModelSource::Standard(_)),
                DocumentNode::boolean,
            )?,
            nodes: read_nodes(table, &model)?,
            model,
            descriptor,
            parameter_table,
            has_distribution: encoder.has_distribution,
            parameters: encoder.bytes.into(),
        });
    }
    Ok(groups)
}
