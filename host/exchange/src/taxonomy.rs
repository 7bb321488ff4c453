//! The three taxonomies of HerMIS (Arunachalam 2000, section 5.3.1), as descriptors imply them.

use std::collections::{BTreeMap, BTreeSet};

use hermis_descriptor::{Descriptor, Shape};

/// A model's interaction class, which is the set of model types that its ports name as partners. A
/// class that has all of another class's partners is its subclass.
pub fn partners(model: &Descriptor) -> BTreeSet<&str> {
    model.ports.iter().map(|port| &*port.partner).filter(|partner| !partner.is_empty()).collect()
}

/// The entity classes that a model's ports carry, with their ancestors.
pub fn carried(model: &Descriptor) -> BTreeSet<u32> {
    let classes = model.ports.iter().flat_map(|port| port.needs.iter().chain(&port.gives));
    classes.flat_map(|class| model.lineage(*class)).map(|(index, _)| index).collect()
}

/// A class and its ancestors, the oldest first, each as its name and fields. Two models mean the
/// same class when these are equal.
pub fn ancestry(model: &Descriptor, class: u32) -> Vec<(&str, String)> {
    let lineage = model
        .lineage(class)
        .map(|(_, class)| (&*class.name, describe_shape(&Shape::Group(class.fields.clone()))));
    Vec::from_iter(lineage).into_iter().rev().collect()
}

/// Describes a shape as `Display` does, but also with the types of its cases' fields.
fn describe_shape(shape: &Shape) -> String {
    let fields = |fields: &[hermis_descriptor::Field]| {
        Vec::from_iter(
            fields.iter().map(|field| format!("{}: {}", field.name, describe_shape(&field.shape))),
        )
        .join(", ")
    };
    match shape {
        Shape::Optional(inner) => format!("optional {}", describe_shape(inner)),
        Shape::Sequence(item) => format!("[{}, ...]", describe_shape(item)),
        Shape::Table(value) => format!("{{ NAME = {}, ... }}", describe_shape(value)),
        Shape::Group(members) if !members.is_empty() => format!("{{ {} }}", fields(members)),
        Shape::Choice(cases) => Vec::from_iter(
            cases.iter().map(|case| format!("{}({})", case.name, fields(&case.fields))),
        )
        .join(" | "),
        plain => plain.to_string(),
    }
}

/// Each distinct entity class of some named models, by its ancestry, with the names of the models
/// that carry it.
pub fn entities<'a, N: Copy>(
    models: impl IntoIterator<Item = (N, &'a Descriptor)>,
) -> BTreeMap<Vec<(&'a str, String)>, Vec<N>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for (name, model) in models {
        carried(model)
            .into_iter()
            .for_each(|class| all.entry(ancestry(model, class)).or_default().push(name));
    }
    all
}
