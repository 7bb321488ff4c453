//! Turns a descriptor's trees of shapes into the flat list that WIT can carry.

use hermis_descriptor::{Bound, Descriptor, Field, Shape, Unit};

use super::bindings::hermis::federate::types;

/// The flat list of shapes, in which each shape refers only to earlier ones.
#[derive(Default)]
struct Shapes(Vec<types::Shape>);

impl Shapes {
    fn add(&mut self, shape: Shape) -> u32 {
        let shape = match shape {
            Shape::Boolean => types::Shape::Boolean,
            Shape::Unsigned => types::Shape::Unsigned,
            Shape::Signed => types::Shape::Signed,
            Shape::Number => types::Shape::Number,
            Shape::Text => types::Shape::Text,
            Shape::Duration => types::Shape::Duration,
            Shape::Rate => types::Shape::Rate,
            Shape::Optional(inner) => types::Shape::Optional(self.add(*inner)),
            Shape::Sequence(item) => types::Shape::Sequence(self.add(*item)),
            Shape::Table(value) => types::Shape::Table(self.add(*value)),
            Shape::Group(fields) => types::Shape::Group(self.fields(fields)),
            Shape::Choice(cases) => {
                let cases = cases.into_iter().map(|case| types::Case {
                    name: case.name,
                    doc: case.doc,
                    fields: self.fields(case.fields),
                    bare: case.bare,
                    attributes: Vec::new(),
                });
                types::Shape::Choice(cases.collect())
            }
        };
        self.0.push(shape);
        self.0.len() as u32 - 1
    }

    fn fields(&mut self, fields: Vec<Field>) -> Vec<types::Field> {
        let bound = |Bound { value, inclusive }| types::Bound { value, inclusive };
        let fields = fields.into_iter().map(|field| types::Field {
            name: field.name,
            doc: field.doc,
            shape: self.add(field.shape),
            default: field.default,
            minimum: field.minimum.map(bound),
            maximum: field.maximum.map(bound),
            attributes: Vec::new(),
        });
        fields.collect()
    }
}

/// Converts a descriptor to the type of the WIT bindings.
pub(super) fn lower(descriptor: Descriptor) -> types::Descriptor {
    let mut shapes = Shapes::default();
    let classes = descriptor.classes.into_iter().map(|class| types::EntityClass {
        name: class.name,
        doc: class.doc,
        parent: class.parent,
        fields: shapes.fields(class.fields),
        attributes: Vec::new(),
    });
    let ports = descriptor.ports.into_iter().map(|port| types::Port {
        name: port.name,
        doc: port.doc,
        partner: port.partner,
        needs: port.needs,
        gives: port.gives,
        min_peers: port.min_peers,
        max_peers: port.max_peers,
        batched: port.batched,
        attributes: Vec::new(),
    });
    let measures = descriptor.measures.into_iter().map(|measure| types::Measure {
        name: measure.name,
        doc: measure.doc,
        unit: match measure.unit {
            Unit::Number => types::Unit::Number,
            Unit::Duration => types::Unit::Duration,
            Unit::Rate => types::Unit::Rate,
            Unit::SquaredDuration => types::Unit::SquaredDuration,
        },
        attributes: Vec::new(),
    });
    types::Descriptor {
        model_type: descriptor.model_type,
        doc: descriptor.doc,
        classes: classes.collect(),
        ports: ports.collect(),
        parameters: shapes.fields(descriptor.parameters),
        measures: measures.collect(),
        shapes: shapes.0,
        attributes: Vec::new(),
    }
}
