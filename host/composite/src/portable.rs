//! A composite's values in a form that can go to another machine. They lose their places in files.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::data::dates::Epoch;
use crate::data::{Heading, Style};
use crate::document::{Entry, Node, Value};
use crate::error::Place;

const SOURCE: &str = "the coordinator's composite";

pub(crate) fn place(text: &str) -> Place {
    Place::new(SOURCE, text.into())
}

/// Its text, key and unit.
#[derive(Serialize, Deserialize)]
pub(crate) struct Title(String, String, Option<String>);

impl From<&Heading> for Title {
    fn from(Heading { text, key, unit, .. }: &Heading) -> Self {
        Self(text.clone(), key.clone(), unit.clone())
    }
}

impl From<Title> for Heading {
    fn from(Title(text, key, unit): Title) -> Self {
        Self { place: place(&text), text, key, unit }
    }
}

/// A value that is not text comes with how it was written.
#[derive(Serialize, Deserialize)]
pub(crate) enum Tree {
    Boolean(bool, String),
    Integer(i128, String),
    /// By its bits, since JSON has no infinity.
    Float(u64, String),
    Text(String),
    Cell(String),
    Datum(String, Title, Option<char>, ([bool; 3], bool), Epoch),
    List(Vec<Self>),
    Table(BTreeMap<String, Self>),
}

impl From<&Node> for Tree {
    fn from(node: &Node) -> Self {
        match &node.value {
            Value::Boolean(value) => Self::Boolean(*value, node.as_written()),
            Value::Integer(value) => Self::Integer(*value, node.as_written()),
            Value::Float(value) => Self::Float(value.to_bits(), node.as_written()),
            Value::Text(text) => Self::Text(text.clone()),
            Value::Cell(text) => Self::Cell(text.clone()),
            Value::Datum(text, style) => Self::Datum(
                text.clone(),
                (&style.heading).into(),
                style.decimal,
                style.orders,
                style.epoch,
            ),
            Value::List(items) => Self::List(items.iter().map(Self::from).collect()),
            Value::Table(entries) => Self::Table(
                entries.iter().map(|(key, entry)| (key.clone(), (&entry.node).into())).collect(),
            ),
        }
    }
}

impl From<Tree> for Node {
    fn from(tree: Tree) -> Self {
        let (place, value) = match tree {
            Tree::Boolean(value, text) => (place(&text), Value::Boolean(value)),
            Tree::Integer(value, text) => (place(&text), Value::Integer(value)),
            Tree::Float(bits, text) => (place(&text), Value::Float(f64::from_bits(bits))),
            Tree::Text(text) => (place(&text), Value::Text(text)),
            Tree::Cell(text) => (place(&text), Value::Cell(text)),
            Tree::Datum(text, title, decimal, orders, epoch) => {
                let style = Style { heading: title.into(), decimal, orders, epoch };
                (place(&text), Value::Datum(text, style.into()))
            }
            Tree::List(items) => {
                (place(""), Value::List(items.into_iter().map(Self::from).collect()))
            }
            Tree::Table(entries) => {
                let entry = |(key, tree): (String, Tree)| {
                    let entry = Entry { key: place(&key), node: tree.into() };
                    (key, entry)
                };
                (place(""), Value::Table(entries.into_iter().map(entry).collect()))
            }
        };
        Self { value, place }
    }
}
