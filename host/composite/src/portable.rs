//! A composite's values in a form that can be sent to another machine as JSON. The values lose
//! their locations in files. The names and the order of the fields are part of the protocol.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::data::dates::{DateOrders, Epoch, OrderSource};
use crate::data::{ColumnStyle, Heading};
use crate::document::{DocumentNode, Entry, Value};
use crate::error::Location;

const SOURCE: &str = "the coordinator's composite";

/// The location of a text that has come from the coordinator.
pub(crate) fn remote_location(text: &str) -> Location {
    Location::new(SOURCE, text.into())
}

/// A heading's text, key and unit.
#[derive(Serialize, Deserialize)]
pub(crate) struct PortableHeading(String, String, Option<String>);

impl From<&Heading> for PortableHeading {
    fn from(Heading { text, key, unit, .. }: &Heading) -> Self {
        Self(text.clone(), key.clone(), unit.clone())
    }
}

impl From<PortableHeading> for Heading {
    fn from(PortableHeading(text, key, unit): PortableHeading) -> Self {
        Self { location: remote_location(&text), text, key, unit }
    }
}

/// The possible orders of a column's dates, and whether the user has stated the order.
#[derive(Serialize, Deserialize)]
pub(crate) struct PortableDateOrders([bool; 3], bool);

impl From<DateOrders> for PortableDateOrders {
    fn from(orders: DateOrders) -> Self {
        Self(orders.possible, orders.source == OrderSource::Stated)
    }
}

impl From<PortableDateOrders> for DateOrders {
    fn from(PortableDateOrders(possible, is_stated): PortableDateOrders) -> Self {
        let source = if is_stated { OrderSource::Stated } else { OrderSource::Inferred };
        Self { possible, source }
    }
}

/// A [`Value`] as it is sent. A boolean or a number comes with the text that it was written as.
#[derive(Serialize, Deserialize)]
pub(crate) enum PortableValue {
    Boolean(bool, String),
    Integer(i128, String),
    /// A float is sent as its bits, because JSON has no infinity.
    Float(u64, String),
    Text(String),
    #[serde(rename = "Cell")]
    Unquoted(String),
    /// The cell's text, followed by the fields of its [`ColumnStyle`].
    #[serde(rename = "Datum")]
    DataCell(String, PortableHeading, Option<char>, PortableDateOrders, Epoch),
    List(Vec<Self>),
    Table(BTreeMap<String, Self>),
}

impl From<&DocumentNode> for PortableValue {
    fn from(node: &DocumentNode) -> Self {
        match &node.value {
            Value::Boolean(value) => Self::Boolean(*value, node.as_written()),
            Value::Integer(value) => Self::Integer(*value, node.as_written()),
            Value::Float(value) => Self::Float(value.to_bits(), node.as_written()),
            Value::Text(text) => Self::Text(text.clone()),
            Value::Unquoted(text) => Self::Unquoted(text.clone()),
            Value::DataCell(text, style) => Self::DataCell(
                text.clone(),
                (&style.heading).into(),
                style.decimal,
                style.date_orders.into(),
                style.epoch,
            ),
            Value::List(items) => Self::List(items.iter().map(Self::from).collect()),
            Value::Table(entries) => Self::Table(
                entries.iter().map(|(key, entry)| (key.clone(), (&entry.node).into())).collect(),
            ),
        }
    }
}

impl From<PortableValue> for DocumentNode {
    fn from(portable: PortableValue) -> Self {
        let (location, value) = match portable {
            PortableValue::Boolean(value, text) => (remote_location(&text), Value::Boolean(value)),
            PortableValue::Integer(value, text) => (remote_location(&text), Value::Integer(value)),
            PortableValue::Float(bits, text) => {
                (remote_location(&text), Value::Float(f64::from_bits(bits)))
            }
            PortableValue::Text(text) => (remote_location(&text), Value::Text(text)),
            PortableValue::Unquoted(text) => (remote_location(&text), Value::Unquoted(text)),
            PortableValue::DataCell(text, heading, decimal, orders, epoch) => {
                let style = ColumnStyle {
                    heading: heading.into(),
                    decimal,
                    date_orders: orders.into(),
                    epoch,
                };
                (remote_location(&text), Value::DataCell(text, style.into()))
            }
            PortableValue::List(items) => {
                (remote_location(""), Value::List(items.into_iter().map(Self::from).collect()))
            }
            PortableValue::Table(entries) => {
                let entry = |(key, portable): (String, PortableValue)| {
                    let entry =
                        Entry { key_location: remote_location(&key), node: portable.into() };
                    (key, entry)
                };
                (remote_location(""), Value::Table(entries.into_iter().map(entry).collect()))
            }
        };
        Self { value, location }
    }
}
