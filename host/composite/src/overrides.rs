//! Changes to a composite: from the command line, a scenario, or a row of a table.

mod table;

pub use table::OverrideRow;

use serde::{Deserialize, Serialize};

use crate::data::Heading;
use crate::document::{DocumentNode, Entry, Value};
use crate::error::Location;
use crate::portable::{self, PortableHeading, PortableValue};
use crate::{Error, federates, format, network_tables};

/// The name of a composite with no scenario.
pub const BASE: &str = "base";

/// A change to a composite. An override can be sent to a worker as JSON, but loses its location.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "PortableOverride", into = "PortableOverride")]
pub struct Override(OverrideKind);

/// An [`Override`] as it is sent. The names and the order of the fields are part of the protocol.
#[derive(Serialize, Deserialize)]
enum PortableOverride {
    /// The key and the text of the value.
    #[serde(rename = "Typed")]
    Argument(Option<String>, String),
    #[serde(rename = "Cell")]
    TableCell(PortableHeading, PortableValue),
    Scenario(String),
}

impl From<Override> for PortableOverride {
    fn from(Override(kind): Override) -> Self {
        let text = |location: Location| location.source.text[location.span].into();
        match kind {
            OverrideKind::Argument { key, value } => Self::Argument(key, text(value)),
            OverrideKind::TableCell { heading, node } => {
                Self::TableCell((&heading).into(), (&node).into())
            }
            OverrideKind::Scenario(name) => Self::Scenario(text(name)),
        }
    }
}

impl From<PortableOverride> for Override {
    fn from(sent: PortableOverride) -> Self {
        Self(match sent {
            PortableOverride::Argument(key, value) => {
                OverrideKind::Argument { key, value: portable::remote_location(&value) }
            }
            PortableOverride::TableCell(heading, value) => {
                OverrideKind::TableCell { heading: heading.into(), node: value.into() }
            }
            PortableOverride::Scenario(name) => {
                OverrideKind::Scenario(portable::remote_location(&name))
            }
        })
    }
}

#[derive(Clone, Debug)]
enum OverrideKind {
    /// A command-line argument. `value` is a span of the argument, and there is no `key` if the
    /// argument has no `=`.
    Argument { key: Option<String>, value: Location },
    /// A cell of a table whose headings are keys.
    TableCell { heading: Heading, node: DocumentNode },
    /// The name of a scenario.
    Scenario(Location),
}

/// A new value for one dotted key.
pub(crate) struct Change {
    path: Vec<String>,
    key_location: Location,
    node: DocumentNode,
    /// Whether the key comes from a column's heading. A heading has lost its case, so it matches a
    /// federate's name in any case.
    is_heading: bool,
}

/// The location of a flag's value, in a source text that holds the flag and the value.
pub(crate) fn argument_location(flag: &str, value: &str) -> Location {
    let whole = Location::new("command line", format!("{flag} {value}"));
    whole.with_span(flag.len() + 1..whole.span.end)
}

/// Parses an argument as a TOML value, or else as unquoted text, so that `until=2d` needs no
/// quotes.
fn parse_argument(value: &Location) -> Result<DocumentNode, Error> {
    let text = value.source.text[value.span.clone()].trim();
    DocumentNode::parse_value(value).or_else(|error| {
        let cell = DocumentNode { value: Value::Unquoted(text.into()), location: value.clone() };
        if text.starts_with(['[', '{', '"', '\'']) { Err(error) } else { Ok(cell) }
    })
}

impl Override {
    /// The change that `--set KEY=VALUE` makes.
    pub fn set(assignment: &str) -> Self {
        Self::assign("--set", assignment)
    }

    /// The change that another flag of the form `KEY=VALUE` makes.
    pub fn assign(flag: &str, assignment: &str) -> Self {
        let whole = argument_location(flag, assignment);
        let (key, value) = assignment.split_once('=').unzip();
        let start = whole.span.end - value.unwrap_or(assignment).trim_start().len();
        let key = key.map(|key| key.trim().into());
        Self(OverrideKind::Argument { key, value: whole.with_span(start..whole.span.end) })
    }

    /// The change made by a flag that stands for a key, such as `--until`.
    pub fn flag(flag: &str, key: &str, value: &str) -> Self {
        Self(OverrideKind::Argument {
            key: Some(key.into()),
            value: argument_location(flag, value),
        })
    }

    /// The changes of one of the composite's scenarios.
    pub fn scenario(name: &str) -> Self {
        Self(OverrideKind::Scenario(argument_location("--scenario", name)))
    }

    /// Orders changes that are made together, so that a whole value comes before its parts.
    ///
    /// # Errors
    ///
    /// Fails if two changes have the same key.
    pub fn sort_simultaneous(changes: impl IntoIterator<Item = Self>) -> Result<Vec<Self>, Error> {
        let keyed = changes.into_iter().map(|change| {
            let (key, location) = match &change.0 {
                OverrideKind::Argument { key, value } => {
                    (key.as_deref().unwrap_or_default(), value)
                }
                OverrideKind::TableCell { heading, .. } => (&*heading.key, &heading.location),
                OverrideKind::Scenario(location) => ("", location),
            };
            (full_path(key), location.clone(), change)
        });
        let mut keyed = Vec::from_iter(keyed);
        keyed.sort_by(|a, b| a.0.cmp(&b.0));
        if let Some([_, (path, location, _)]) = keyed.windows(2).find(|pair| pair[0].0 == pair[1].0)
        {
            return Err(
                location.error(format!("`{}` is varied twice", path.join(".")), "leave one out")
            );
        }
        Ok(keyed.into_iter().map(|(_, _, change)| change).collect())
    }

    pub(crate) fn changes(&self, root: &DocumentNode) -> Result<Vec<Change>, Error> {
        match &self.0 {
            OverrideKind::Argument { key: None, value } => {
                Err(value.error("expected KEY=VALUE", "write it like --set shop.initial=10"))
            }
            OverrideKind::Argument { key: Some(key), value } => Ok(vec![Change::new(
                key,
                value.with_span(0..value.span.start),
                parse_argument(value)?,
            )]),
            OverrideKind::TableCell { heading, node } => {
                let change = Change::new(&heading.key, heading.location.clone(), node.clone());
                Ok(vec![Change { is_heading: true, ..change }])
            }
            OverrideKind::Scenario(location) => {
                let name = &location.source.text[location.span.clone()];
                let mut changes = Vec::new();
                match root.get("scenario").and_then(|all| all.get(name)) {
                    Some(scenario) => collect_changes("", scenario, &mut changes)?,
                    None if name == BASE => {}
                    None => {
                        let known = scenarios(root)?;
                        let message = format!("there is no scenario `{name}`");
                        let known = known.iter().map(|s| &**s);
                        return Err(
                            Error::unknown(message, name, "the scenarios", known).at(location)
                        );
                    }
                }
                Ok(changes)
            }
        }
    }
}

/// The names of a composite's scenarios: [`BASE`], and then the others in the order of the file.
pub(crate) fn scenarios(root: &DocumentNode) -> Result<Vec<String>, Error> {
    let mut all = Vec::from_iter(
        root.get("scenario").map(DocumentNode::entries).transpose()?.into_iter().flatten(),
    );
    all.sort_by_key(|(_, entry)| entry.key_location.span.start);
    let name = |(name, entry): (&String, &Entry)| match &**name {
        BASE => Err(entry.key_location.error(
            format!("`{BASE}` stands for the composite with no scenario"),
            "rename this one",
        )),
        _ => entry.node.entries().map(|_| name.clone()),
    };
    [Ok(BASE.into())].into_iter().chain(all.into_iter().map(name)).collect()
}

/// Collects the changes of a scenario. A table in braces replaces the old value, unless it is
/// `params`. Any other table adds its keys.
fn collect_changes(
    prefix: &str,
    table: &DocumentNode,
    changes: &mut Vec<Change>,
) -> Result<(), Error> {
    let mut entries = Vec::from_iter(table.entries()?);
    entries.sort_by_key(|(_, entry)| entry.key_location.span.start);
    for (key, Entry { key_location: location, node }) in entries {
        let is_braced = node.as_written().starts_with('{') && !key.ends_with("params");
        let is_new = prefix == "federate." && node.get("model").is_some();
        match &node.value {
            Value::Table(_) if !is_braced && !is_new => {
                collect_changes(&format!("{prefix}{key}."), node, changes)?
            }
            _ => {
                changes.push(Change::new(&format!("{prefix}{key}"), location.clone(), node.clone()))
            }
        }
    }
    Ok(())
}

/// Splits a dotted key and expands its short form: `shop.initial` is short for
/// `federate.shop.params.initial`.
pub(crate) fn full_path(key: &str) -> Vec<String> {
    let key = key.replace('[', ".").replace([']', '"'], "");
    let mut path = Vec::from_iter(key.split('.').map(String::from));
    if path.len() > 1 && !format::KEYS.contains(&&*path[0]) {
        if !federates::KEYS.contains(&&*path[1]) {
            path.insert(1, "params".into());
        }
        path.insert(0, "federate".into());
    }
    path
}

/// The keys of a scenario that a later override also changes. `changes` has the changes of each
/// override. Only the first override counts as the scenario.
pub(crate) fn overruled(overrides: &[Override], changes: &[Vec<Change>]) -> Vec<String> {
    let ([Override(OverrideKind::Scenario(_)), ..], [scenario, later @ ..]) = (overrides, changes)
    else {
        return Vec::new();
    };
    let is_overruled = |change: &&Change| {
        later.iter().flatten().any(|other| change.path.iter().zip(&other.path).all(|(a, b)| a == b))
    };
    scenario.iter().filter(is_overruled).map(|change| change.path.join(".")).collect()
}

impl Change {
    pub(crate) fn new(key: &str, location: Location, node: DocumentNode) -> Self {
        Self { path: full_path(key), key_location: location, node, is_heading: false }
    }

    /// Whether the change must be applied before the tables of sites and links are read.
    pub(crate) fn is_early(&self) -> bool {
        self.path[0] == "limits" || network_tables::KEYS.contains(&&*self.path[0])
    }

    pub(crate) fn apply(mut self, root: &mut DocumentNode) -> Result<(), Error> {
        if let [first, name, _, ..] = &mut self.path[..]
            && first == "federate"
            && let Some(all) = root.get("federate").map(DocumentNode::entries).transpose()?
            && !all.contains_key(name)
        {
            let is_like = |federate: &&String| {
                self.is_heading && federate.to_lowercase().replace('_', "-") == *name
            };
            match Vec::from_iter(all.keys().filter(is_like))[..] {
                [federate] => name.clone_from(federate),
                _ => {
                    return Err(federates::unknown(name, all.keys().map(String::as_str))
                        .at(&self.key_location));
                }
            }
        }
        let path = Vec::from_iter(self.path.iter().map(String::as_str));
        *root.get_or_insert_path(&path, &self.key_location)? = self.node;
        Ok(())
    }
}
