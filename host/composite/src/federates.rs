//! The tables `[federate.NAME]`.

use std::ops::Range;
use std::sync::Arc;

use hermis_descriptor::{Descriptor, is_name};
use hermis_topology::Speculation;

use crate::document::Node;
use crate::error::Place;
use crate::inputs::Folder;
use crate::parameters::Encoder;
use crate::source::{Find, Found};
use crate::{Error, ModelSource};

pub(crate) const MAX_FEDERATES: u32 = 1_000_000;
pub(crate) const KEYS: [&str; 6] =
    ["model", "count", "params", "node", "rollback", "speculative-messages"];

/// One table: a federate, or a group of them that differ only in name.
pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) place: Place,
    pub(crate) ids: Range<u32>,
    pub(crate) counted: bool,
    pub(crate) speculation: Speculation,
    /// Its members are dealt out to these in even runs.
    pub(crate) nodes: Vec<String>,
    pub(crate) model: ModelSource,
    pub(crate) descriptor: Arc<Descriptor>,
    pub(crate) params: Node,
    pub(crate) parameters: Arc<[u8]>,
    /// Whether any of its parameters is a distribution.
    pub(crate) is_random: bool,
}

impl Group {
    pub(crate) fn node(&self, id: u32) -> Option<&str> {
        let (index, nodes) = ((id - self.ids.start) as usize, self.nodes.len().min(self.ids.len()));
        self.nodes.get(index * nodes / self.ids.len()).map(String::as_str)
    }

    pub(crate) fn member(&self, id: u32) -> String {
        if self.counted {
            format!("{}[{}]", self.name, id - self.ids.start)
        } else {
            self.name.clone()
        }
    }
}

pub(crate) fn unknown<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Error {
    Error::unknown(format!("there is no federate `{name}`"), name, "the federates", known)
}

/// Reads `shop`, `lp` or `lp[3]`.
pub(crate) fn members<'a>(
    text: &str,
    groups: &'a [Group],
) -> Result<(&'a Group, Range<u32>), Error> {
    let (name, index) = text.split_once('[').map_or((text, None), |(a, b)| (a, Some(b)));
    let Ok(group) = groups.binary_search_by_key(&name, |group| &group.name).map(|i| &groups[i])
    else {
        return Err(unknown(name, groups.iter().map(|group| &*group.name)));
    };
    let Some(index) = index else { return Ok((group, group.ids.clone())) };
    let index = index.strip_suffix(']').and_then(|index| index.parse().ok());
    let id = index.filter(|_| group.counted).and_then(|index| group.ids.clone().nth(index));
    let help = match group.counted {
        true => format!("the group runs from `{name}[0]` to `{}`", group.member(group.ids.end - 1)),
        false => format!("`{name}` is not a group"),
    };
    let id = id.ok_or_else(|| Error::new(format!("there is no federate `{text}`"), help))?;
    Ok((group, id..id + 1))
}

/// A number, or the name of a group whose own count is one.
fn count(table: &Node, tables: &Node) -> Result<u32, Error> {
    let Some(mut node) = table.get("count") else { return Ok(1) };
    if let Some(name) =
        node.text().ok().filter(|name| name.split('/').all(is_name) && name.parse::<f64>().is_err())
    {
        let known = tables.entries()?.keys().map(String::as_str);
        let other = tables.get(name).ok_or_else(|| unknown(name, known).at(&node.place))?;
        let message = format!("`{name}` has no number as its `count`");
        let help = "name a group whose `count` is a number";
        let missing = node.place.error(message, help);
        node = other.get("count").filter(|count| count.number().is_ok()).ok_or(missing)?;
    }
    node.integer(1, MAX_FEDERATES)
}

/// A private model is on its own node, wherever the rest of a nested composite is placed.
fn nodes(table: &Node, model: &ModelSource) -> Result<Vec<String>, Error> {
    let name = |node: &Node| match node.as_written() {
        name if is_name(&name) && name.is_ascii() && name.len() <= 64 => Ok(name),
        _ => Err(node.expected("a node's name", "\"acme\", in letters, digits, `-` and `_`")),
    };
    let given = table.get("node").map_or(&[][..], Node::items).iter().map(name);
    let given = given.collect::<Result<_, _>>()?;
    Ok(model.owner().map_or(given, |owner| vec![owner.into()]))
}

/// The group that a federate is in.
pub(crate) fn group_of(groups: &[Group], id: u32) -> &Group {
    &groups[groups.partition_point(|group| group.ids.end <= id)]
}

/// The groups in the order of their names, which is the order of ids.
pub(crate) fn read(
    tables: &Node,
    folder: Folder<'_>,
    most: u32,
    find: &mut Find<'_>,
) -> Result<Vec<Group>, Error> {
    let mut groups: Vec<Group> = Vec::new();
    for (name, entry) in tables.entries()? {
        let (table, owner) = (&entry.node, format!("`{name}`"));
        if !name.split('/').all(is_name) {
            let help = "make it of letters, digits, `-` and `_`";
            return Err(entry.key.error(format!("{owner} cannot be a federate's name"), help));
        }
        table
            .only(&owner, "key", &KEYS)
            .map_err(|error| error.advise("a model's parameters go under `params`"))?;
        let first = groups.last().map_or(0, |group| group.ids.end);
        let end = first + count(table, tables)?;
        if end > most {
            let help =
                format!("the limit is {most}; `limits.federates` raises it up to {MAX_FEDERATES}");
            return Err(entry.key.error("there are too many federates", help));
        }
        let node = table.require(&owner, "model", "\"std:stock\"")?;
        let model = node.model(folder.path)?;
        let Found::Model(descriptor) = find(&model).map_err(|error| error.at(&node.place))? else {
            unreachable!("composites have been flattened")
        };
        let params = table.get("params").cloned().unwrap_or_else(|| Node::empty_table(&entry.key));
        let mut encoder = Encoder::new(Some(folder));
        encoder.fields(&owner, "parameter", &descriptor.parameters, &params)?;
        groups.push(Group {
            name: name.clone(),
            place: entry.key.clone(),
            ids: first..end,
            counted: table.get("count").is_some(),
            speculation: Speculation {
                rollback: table.or("rollback", true, Node::boolean)?,
                speculative_messages: table.or(
                    "speculative-messages",
                    model.owner().is_none(),
                    Node::boolean,
                )?,
            },
            nodes: nodes(table, &model)?,
            model,
            descriptor,
            params,
            is_random: encoder.is_random,
            parameters: encoder.out.into(),
        });
    }
    Ok(groups)
}
