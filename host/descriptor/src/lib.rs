//! What a model says about itself: its ports, entity classes, parameters and measures.
//!
//! These are the types of `wit/federate.wit`, which documents them in full. Here shapes are trees,
//! where the WIT has indices. The SDK builds these types and the host reads them. Packages and
//! model bases store them as JSON, so their names are part of those formats.

mod disclosure;
mod payload;
mod payload_check;
mod setup;
mod validate;

pub use disclosure::{Disclosure, ParameterAccess};
pub use payload::PayloadError;
pub use payload_check::PayloadCheck;
use serde::{Deserialize, Serialize};
pub use setup::{PeerRun, ReferenceModel};
pub use validate::{Invalid, is_name};

/// All that the host learns about a model.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Descriptor {
    /// What kind of model this is.
    pub model_type: String,
    /// What the model does.
    pub doc: String,
    /// The entity classes that the model's ports carry, with their ancestors.
    pub classes: Vec<Class>,
    /// The ports, to which links attach.
    pub ports: Vec<Port>,
    /// The parameters that users may set.
    pub parameters: Vec<Field>,
    /// The results that the model discloses.
    pub measures: Vec<Measure>,
}

/// The type of a field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Shape {
    /// True or false.
    Boolean,
    /// A `u64`.
    Unsigned,
    /// An `i64`.
    Signed,
    /// A finite `f64`.
    Number,
    /// UTF-8.
    Text,
    /// Microseconds.
    Duration,
    /// An amount per span of time.
    Rate,
    /// A value or none.
    Optional(Box<Shape>),
    /// Values in order.
    Sequence(Box<Shape>),
    /// Values by name.
    Table(Box<Shape>),
    /// Named fields.
    Group(Vec<Field>),
    /// One of several cases.
    Choice(Vec<Case>),
}

/// One alternative of a [`Shape::Choice`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Case {
    /// The name by which users choose the case.
    pub name: String,
    /// What the case means.
    pub doc: String,
    /// The case's arguments.
    pub fields: Vec<Field>,
    /// Whether users write the case's only field alone, without the case's name.
    pub bare: bool,
}

/// One end of a range.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Bound {
    /// Where the range ends.
    pub value: f64,
    /// Whether `value` itself is in range.
    pub inclusive: bool,
}

/// A parameter, or a part of an entity, group or case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Field {
    /// The name by which users know the field.
    pub name: String,
    /// What the field means.
    pub doc: String,
    /// The field's type.
    pub shape: Shape,
    /// The value to use if the user gives none, in TOML.
    pub default: Option<String>,
    /// The low end of the field's range.
    pub minimum: Option<Bound>,
    /// The high end of the field's range.
    pub maximum: Option<Bound>,
}

impl Field {
    /// A field with no description, default or range.
    pub fn new(name: &str, shape: Shape) -> Self {
        Self {
            name: name.into(),
            doc: String::new(),
            shape,
            default: None,
            minimum: None,
            maximum: None,
        }
    }

    /// Whether a value lies in the field's range.
    pub fn admits(&self, value: f64) -> bool {
        self.minimum.is_none_or(|b| value > b.value || b.inclusive && value == b.value)
            && self.maximum.is_none_or(|b| value < b.value || b.inclusive && value == b.value)
    }

    /// The field's range in words, such as "above 0 and at most 1", if it has a range.
    pub fn range(&self, show: impl Fn(f64) -> String) -> Option<String> {
        let ends = [(self.minimum, ["above", "at least"]), (self.maximum, ["below", "at most"])];
        let ends = ends.into_iter().filter_map(|(bound, words)| {
            bound.map(|b| format!("{} {}", words[usize::from(b.inclusive)], show(b.value)))
        });
        ends.reduce(|low, high| format!("{low} and {high}"))
    }
}

/// An entity class.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Class {
    /// The name by which models recognise the class.
    pub name: String,
    /// What an entity of the class stands for.
    pub doc: String,
    /// The parent class, as an earlier index into [`Descriptor::classes`].
    pub parent: Option<u32>,
    /// The fields that the class adds to its parent's.
    pub fields: Vec<Field>,
}

/// Where links to one kind of partner attach.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Port {
    /// The name by which users know the port.
    pub name: String,
    /// What the port is for.
    pub doc: String,
    /// The type of model that the port is meant to be linked to. The text may be empty.
    pub partner: String,
    /// The classes that the port receives.
    pub needs: Vec<u32>,
    /// The classes that the port sends.
    pub gives: Vec<u32>,
    /// The fewest peers that the port must have.
    pub min_peers: u32,
    /// The most peers that the port may have.
    pub max_peers: Option<u32>,
    /// Whether messages to the port wait until the model polls it.
    pub batched: bool,
}

/// The unit of a measure's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Unit {
    /// A plain number.
    Number,
    /// Microseconds.
    Duration,
    /// Per microsecond.
    Rate,
    /// Square microseconds.
    SquaredDuration,
}

/// A result that a model discloses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Measure {
    /// The name by which users know the measure.
    pub name: String,
    /// What is measured.
    pub doc: String,
    /// The unit of the measure's values.
    pub unit: Unit,
}

impl Measure {
    /// The name of the measure's value for one label, such as `on-hand[bolts]`. The empty label
    /// gives the measure's own name.
    pub fn labelled(&self, label: &str) -> String {
        if label.is_empty() { self.name.clone() } else { format!("{}[{label}]", self.name) }
    }
}

impl Descriptor {
    /// Formats an entity of one of the model's classes, as users would write it.
    pub fn show(&self, class: u32, payload: &[u8]) -> String {
        Shape::Group(self.fields(class).into_iter().cloned().collect()).show(payload)
    }

    /// A class and then its ancestors, nearest first, each with its index.
    pub fn lineage(&self, class: u32) -> impl Iterator<Item = (u32, &Class)> {
        let entry = |index: u32| (index, &self.classes[index as usize]);
        std::iter::successors(Some(entry(class)), move |(_, class)| class.parent.map(entry))
    }

    /// Every field of a class in the order of its payload, the inherited ones first.
    pub fn fields(&self, class: u32) -> Vec<&Field> {
        let lineage: Vec<_> = self.lineage(class).collect();
        let oldest_first = lineage.into_iter().rev();
        oldest_first.flat_map(|(_, class)| &class.fields).collect()
    }
}

impl Shape {
    /// Whether values of the two shapes mean the same. Docs, defaults and ranges may differ.
    pub fn agrees_with(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Optional(a), Self::Optional(b))
            | (Self::Sequence(a), Self::Sequence(b))
            | (Self::Table(a), Self::Table(b)) => a.agrees_with(b),
            (Self::Group(a), Self::Group(b)) => fields_agree(a, b),
            (Self::Choice(a), Self::Choice(b)) => {
                let same =
                    |(a, b): (&Case, &Case)| a.name == b.name && fields_agree(&a.fields, &b.fields);
                a.len() == b.len() && a.iter().zip(b).all(same)
            }
            _ => self == other,
        }
    }
}

/// Whether two lists of fields have the same names, in order, and shapes that agree.
pub fn fields_agree(a: &[Field], b: &[Field]) -> bool {
    let same = |(a, b): (&Field, &Field)| a.name == b.name && a.shape.agrees_with(&b.shape);
    a.len() == b.len() && a.iter().zip(b).all(same)
}

impl std::fmt::Display for Shape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Boolean => f.write_str("true or false"),
            Self::Unsigned => f.write_str("count"),
            Self::Signed => f.write_str("whole number"),
            Self::Number => f.write_str("number"),
            Self::Text => f.write_str("text"),
            Self::Duration => f.write_str("duration"),
            Self::Rate => f.write_str("rate"),
            Self::Optional(inner) => write!(f, "optional {inner}"),
            Self::Sequence(item) => write!(f, "[{item}, ...]"),
            Self::Table(value) => write!(f, "{{ NAME = {value}, ... }}"),
            Self::Group(fields) if fields.is_empty() => f.write_str("{}"),
            Self::Group(fields) => {
                let fields: Vec<_> = fields.iter().map(Field::to_string).collect();
                write!(f, "{{ {} }}", fields.join(", "))
            }
            Self::Choice(cases) => {
                let cases: Vec<_> = cases.iter().map(Case::to_string).collect();
                f.write_str(&cases.join(" | "))
            }
        }
    }
}

impl std::fmt::Display for Field {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.name, self.shape)
    }
}

impl std::fmt::Display for Case {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.fields[..] {
            [] => f.write_str(&self.name),
            [only] if self.bare => only.shape.fmt(f),
            fields => {
                let names: Vec<_> = fields.iter().map(|field| &*field.name).collect();
                write!(f, "{}({})", self.name, names.join(", "))
            }
        }
    }
}
