//! Changes to a composite from the command line.

use crate::Error;
use crate::document::{Entry, Node, Value};
use crate::error::Place;

/// A new value for one dotted key of a composite.
#[derive(Clone, Debug)]
pub struct Override {
    /// The key, or `None` if the argument has no `=`.
    key: Option<String>,
    /// The value, within the argument as it was typed.
    value: Place,
}

impl Override {
    /// From `--set KEY=VALUE`.
    pub fn set(assignment: &str) -> Self {
        let argument = Place::new("command line", format!("--set {assignment}"));
        let (key, value) = assignment.split_once('=').unzip();
        let end = argument.span.end;
        let value = argument.at(end - value.unwrap_or(assignment).trim_start().len()..end);
        Self { key: key.map(|key| key.trim().into()), value }
    }

    /// From a flag, such as `--until`, that stands for a key.
    pub fn flag(flag: &str, key: &str, value: &str) -> Self {
        let argument = Place::new("command line", format!("{flag} {value}"));
        Self { key: Some(key.into()), value: argument.at(flag.len() + 1..argument.span.end) }
    }

    /// A TOML value, or else the bare text, so that `until=2d` needs no quotes.
    fn node(&self) -> Result<Node, Error> {
        let text = self.value.source.text[self.value.span.clone()].trim();
        Node::value(&self.value).or_else(|error| {
            let cell = Node { value: Value::Cell(text.into()), place: self.value.clone() };
            if text.starts_with(['[', '{', '"', '\'']) { Err(error) } else { Ok(cell) }
        })
    }

    pub(crate) fn apply(&self, root: &mut Node) -> Result<(), Error> {
        let Some(key) = &self.key else {
            let help = "write it like --set federate.shop.params.initial=10";
            return Err(self.value.error("expected KEY=VALUE", help));
        };
        let place = self.value.at(0..self.value.span.start);
        let path = key.replace('[', ".").replace([']', '"'], "");
        let mut node = root;
        for (depth, part) in path.split('.').enumerate() {
            node = match &mut node.value {
                Value::Table(entries) => {
                    if depth == 1 && path.starts_with("federate.") && !entries.contains_key(part) {
                        let known = entries.keys().map(String::as_str);
                        return Err(crate::federates::unknown(part, known).at(&place));
                    }
                    let new = || Entry { key: place.clone(), node: Node::empty_table(&place) };
                    &mut entries.entry(part.into()).or_insert_with(new).node
                }
                Value::List(items) => {
                    let help = format!("it has {} items, which count from 0", items.len());
                    let is_named = |item: &Node| {
                        item.get("name").is_some_and(|name| name.text().is_ok_and(|n| n == part))
                    };
                    let index = part.parse().ok().or_else(|| items.iter().position(is_named));
                    let item = index.and_then(|index| items.get_mut(index));
                    item.ok_or_else(|| place.error(format!("the list has no item `{part}`"), help))?
                }
                _ => {
                    let outer = path.split('.').take(depth).collect::<Vec<_>>().join(".");
                    let message = format!("`{outer}` is not a table, so it has no `{part}`");
                    return Err(place.error(message, format!("set the whole of `{outer}`")));
                }
            };
        }
        *node = self.node()?;
        Ok(())
    }
}
