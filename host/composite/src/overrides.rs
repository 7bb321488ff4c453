//! Changes to a composite: from the command line, a scenario, or a row of a table.

mod table;

pub use table::Variant;

use serde::{Deserialize, Serialize};

use crate::data::Heading;
use crate::document::{Entry, Node, Value};
use crate::error::Place;
use crate::portable::{self, Title, Tree};
use crate::{Error, federates, format, network};

/// The name of a composite with no scenario.
pub const BASE: &str = "base";

/// A change to a composite. In JSON it can go to a worker, without its place.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Sent", into = "Sent")]
pub struct Override(Kind);

#[derive(Serialize, Deserialize)]
enum Sent {
    Typed(Option<String>, String),
    Cell(Title, Tree),
    Scenario(String),
}

impl From<Override> for Sent {
    fn from(Override(kind): Override) -> Self {
        let text = |place: Place| place.source.text[place.span].into();
        match kind {
            Kind::Typed(key, value) => Self::Typed(key, text(value)),
            Kind::Cell(heading, node) => Self::Cell((&heading).into(), (&node).into()),
            Kind::Scenario(name) => Self::Scenario(text(name)),
        }
    }
}

impl From<Sent> for Override {
    fn from(sent: Sent) -> Self {
        Self(match sent {
            Sent::Typed(key, value) => Kind::Typed(key, portable::place(&value)),
            Sent::Cell(title, tree) => Kind::Cell(title.into(), tree.into()),
            Sent::Scenario(name) => Kind::Scenario(portable::place(&name)),
        })
    }
}

#[derive(Clone, Debug)]
enum Kind {
    /// A value within the argument as it was typed. It has no key if that has no `=`.
    Typed(Option<String>, Place),
    Cell(Heading, Node),
    Scenario(Place),
}

/// A new value for one dotted key.
pub(crate) struct Change {
    path: Vec<String>,
    key: Place,
    node: Node,
    /// A heading has lost its case, so it may name a federate in any.
    is_heading: bool,
}

pub(crate) fn argument(flag: &str, value: &str) -> Place {
    let argument = Place::new("command line", format!("{flag} {value}"));
    argument.at(flag.len() + 1..argument.span.end)
}

/// A TOML value, or else the bare text, so that `until=2d` needs no quotes.
fn typed(value: &Place) -> Result<Node, Error> {
    let text = value.source.text[value.span.clone()].trim();
    Node::value(value).or_else(|error| {
        let cell = Node { value: Value::Cell(text.into()), place: value.clone() };
        if text.starts_with(['[', '{', '"', '\'']) { Err(error) } else { Ok(cell) }
    })
}

impl Override {
    /// From `--set KEY=VALUE`.
    pub fn set(assignment: &str) -> Self {
        Self::assign("--set", assignment)
    }

    /// From another flag that takes `KEY=VALUE`.
    pub fn assign(flag: &str, assignment: &str) -> Self {
        let (whole, (key, value)) =
            (argument(flag, assignment), assignment.split_once('=').unzip());
        let start = whole.span.end - value.unwrap_or(assignment).trim_start().len();
        Self(Kind::Typed(key.map(|key| key.trim().into()), whole.at(start..whole.span.end)))
    }

    /// From a flag, such as `--until`, that stands for a key.
    pub fn flag(flag: &str, key: &str, value: &str) -> Self {
        Self(Kind::Typed(Some(key.into()), argument(flag, value)))
    }

    /// The changes of one of the composite's scenarios.
    pub fn scenario(name: &str) -> Self {
        Self(Kind::Scenario(argument("--scenario", name)))
    }

    /// Orders changes that are made together, so that a whole comes before its parts.
    ///
    /// # Errors
    ///
    /// If two are of one key.
    pub fn together(changes: impl IntoIterator<Item = Self>) -> Result<Vec<Self>, Error> {
        let keyed = changes.into_iter().map(|change| {
            let (key, place) = match &change.0 {
                Kind::Typed(key, place) => (key.as_deref().unwrap_or_default(), place),
                Kind::Cell(heading, _) => (&*heading.key, &heading.place),
                Kind::Scenario(place) => ("", place),
            };
            (path(key), place.clone(), change)
        });
        let mut keyed = Vec::from_iter(keyed);
        keyed.sort_by(|a, b| a.0.cmp(&b.0));
        if let Some([_, (path, place, _)]) = keyed.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(
                place.error(format!("`{}` is varied twice", path.join(".")), "leave one out")
            );
        }
        Ok(keyed.into_iter().map(|(_, _, change)| change).collect())
    }

    pub(crate) fn changes(&self, root: &Node) -> Result<Vec<Change>, Error> {
        match &self.0 {
            Kind::Typed(None, value) => {
                Err(value.error("expected KEY=VALUE", "write it like --set shop.initial=10"))
            }
            Kind::Typed(Some(key), value) => {
                Ok(vec![Change::new(key, value.at(0..value.span.start), typed(value)?)])
            }
            Kind::Cell(heading, node) => {
                let change = Change::new(&heading.key, heading.place.clone(), node.clone());
                Ok(vec![Change { is_heading: true, ..change }])
            }
            Kind::Scenario(place) => {
                let (name, mut changes) = (&place.source.text[place.span.clone()], Vec::new());
                match root.get("scenario").and_then(|all| all.get(name)) {
                    Some(scenario) => flatten("", scenario, &mut changes)?,
                    None if name == BASE => {}
                    None => {
                        let known = scenarios(root)?;
                        let (message, known) =
                            (format!("there is no scenario `{name}`"), known.iter().map(|s| &**s));
                        return Err(Error::unknown(message, name, "the scenarios", known).at(place));
                    }
                }
                Ok(changes)
            }
        }
    }
}

/// The names of a composite's scenarios as they are written, after [`BASE`].
pub(crate) fn scenarios(root: &Node) -> Result<Vec<String>, Error> {
    let mut all =
        Vec::from_iter(root.get("scenario").map(Node::entries).transpose()?.into_iter().flatten());
    all.sort_by_key(|(_, entry)| entry.key.span.start);
    let name = |(name, entry): (&String, &Entry)| match &**name {
        BASE => Err(entry.key.error(
            format!("`{BASE}` stands for the composite with no scenario"),
            "rename this one",
        )),
        _ => entry.node.entries().map(|_| name.clone()),
    };
    [Ok(BASE.into())].into_iter().chain(all.into_iter().map(name)).collect()
}

/// A table in braces replaces what was there, unless it is `params`. Any other adds its keys.
fn flatten(prefix: &str, table: &Node, changes: &mut Vec<Change>) -> Result<(), Error> {
    let mut entries = Vec::from_iter(table.entries()?);
    entries.sort_by_key(|(_, entry)| entry.key.span.start);
    for (key, Entry { key: place, node }) in entries {
        let is_braced = node.as_written().starts_with('{') && !key.ends_with("params");
        let is_new = prefix == "federate." && node.get("model").is_some();
        match &node.value {
            Value::Table(_) if !is_braced && !is_new => {
                flatten(&format!("{prefix}{key}."), node, changes)?
            }
            _ => changes.push(Change::new(&format!("{prefix}{key}"), place.clone(), node.clone())),
        }
    }
    Ok(())
}

/// `shop.initial` is short for `federate.shop.params.initial`.
pub(crate) fn path(key: &str) -> Vec<String> {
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

/// The keys of a scenario that a later change meets, given each override with its changes.
pub(crate) fn overruled(overrides: &[Override], changes: &[Vec<Change>]) -> Vec<String> {
    let Some((Override(Kind::Scenario(_)), [own, later @ ..])) =
        overrides.first().map(|it| (it, changes))
    else {
        return Vec::new();
    };
    let is_met = |own: &&Change| {
        later.iter().flatten().any(|other| own.path.iter().zip(&other.path).all(|(a, b)| a == b))
    };
    own.iter().filter(is_met).map(|own| own.path.join(".")).collect()
}

impl Change {
    pub(crate) fn new(key: &str, place: Place, node: Node) -> Self {
        Self { path: path(key), key: place, node, is_heading: false }
    }

    /// Whether it must come before the tables of sites and links are read.
    pub(crate) fn is_early(&self) -> bool {
        self.path[0] == "limits" || network::KEYS.contains(&&*self.path[0])
    }

    pub(crate) fn apply(mut self, root: &mut Node) -> Result<(), Error> {
        if let [first, name, _, ..] = &mut self.path[..]
            && first == "federate"
            && let Some(all) = root.get("federate").map(Node::entries).transpose()?
            && !all.contains_key(name)
        {
            let is_like =
                |own: &&String| self.is_heading && own.to_lowercase().replace('_', "-") == *name;
            match Vec::from_iter(all.keys().filter(is_like))[..] {
                [own] => name.clone_from(own),
                _ => {
                    return Err(
                        federates::unknown(name, all.keys().map(String::as_str)).at(&self.key)
                    );
                }
            }
        }
        let path = Vec::from_iter(self.path.iter().map(String::as_str));
        *root.slot(&path, &self.key)? = self.node;
        Ok(())
    }
}
