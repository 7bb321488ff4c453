//! Lifts the result of a guest's `describe` into a [`Descriptor`].

use hermis_descriptor::{Bound, Case, Class, Descriptor, Field, Measure, Port, Shape, Unit};
use hermis_kernel::Cause;

use crate::abi::{CopyBudget, MemoryView, Value, abi_violation};
use crate::layout::{
    CLASS_INDEX_SIZE, bound, case, descriptor, entity_class, field, measure, option, port, shape,
    unit,
};

const MAX_SHAPE_DEPTH: usize = 32;

struct Lifter<'a> {
    /// The descriptor's table of shapes, to which fields and other shapes refer by id.
    shapes: Vec<Value<'a>>,
    budget: CopyBudget,
    /// The ids of the shapes that are being lifted, outermost first.
    enclosing_shapes: Vec<u32>,
}

/// Lifts and validates the descriptor at the address `at`, which may take up to `max_bytes` bytes.
pub(crate) fn lift(view: MemoryView<'_>, at: u32, max_bytes: usize) -> Result<Descriptor, Cause> {
    let value = view.value(at, descriptor::SIZE)?;
    let budget = CopyBudget { what: "a descriptor that is", bytes_left: max_bytes };
    let mut lifter = Lifter { shapes: Vec::new(), budget, enclosing_shapes: Vec::new() };
    lifter.shapes = lifter.list(value, descriptor::SHAPES, shape::SIZE, |_, shape| Ok(shape))?;
    let lifted = Descriptor {
        model_type: lifter.text(value, descriptor::MODEL_TYPE)?,
        doc: lifter.text(value, descriptor::DOC)?,
        classes: lifter.list(value, descriptor::CLASSES, entity_class::SIZE, Lifter::class)?,
        ports: lifter.list(value, descriptor::PORTS, port::SIZE, Lifter::port)?,
        parameters: lifter.fields(value, descriptor::PARAMETERS)?,
        measures: lifter.list(value, descriptor::MEASURES, measure::SIZE, Lifter::measure)?,
    };
    lifted.validate().map_err(|invalid| Cause::Failed(invalid.0))?;
    Ok(lifted)
}

fn optional_u32(value: Value<'_>, offset: usize) -> Result<Option<u32>, Cause> {
    Ok(value.tag(offset)?.then(|| value.u32(offset + option::U32_VALUE)))
}

fn optional_bound(value: Value<'_>, offset: usize) -> Result<Option<Bound>, Cause> {
    let start = offset + option::BOUND_VALUE;
    Ok(value.tag(offset)?.then(|| Bound {
        value: value.f64(start + bound::VALUE),
        inclusive: value.u8(start + bound::INCLUSIVE) != 0,
    }))
}

impl<'a> Lifter<'a> {
    fn text(&mut self, value: Value<'a>, offset: usize) -> Result<String, Cause> {
        self.budget.text(value, offset)
    }

    fn optional_text(&mut self, value: Value<'a>, offset: usize) -> Result<Option<String>, Cause> {
        value.tag(offset)?.then(|| self.text(value, offset + option::STRING_VALUE)).transpose()
    }

    fn list<T>(
        &mut self,
        value: Value<'a>,
        offset: usize,
        item_size: u32,
        lift_item: fn(&mut Self, Value<'a>) -> Result<T, Cause>,
    ) -> Result<Vec<T>, Cause> {
        let items = value.list(offset, item_size)?;
        self.budget.spend(items.len() * size_of::<T>())?;
        items.map(|item| lift_item(self, item)).collect()
    }

    fn shape(&mut self, id: u32) -> Result<Shape, Cause> {
        let is_earlier = self.enclosing_shapes.last().is_none_or(|&outer| id < outer);
        let Some(&value) = self.shapes.get(id as usize).filter(|_| is_earlier) else {
            return Err(abi_violation("a shape that is missing, or does not come before its user"));
        };
        if self.enclosing_shapes.len() == MAX_SHAPE_DEPTH {
            return Err(abi_violation(&format!("shapes nested more than {MAX_SHAPE_DEPTH} deep")));
        }
        self.budget.spend(size_of::<Shape>())?;
        self.enclosing_shapes.push(id);
        let lifted = match value.u8(0) {
            shape::BOOLEAN => Shape::Boolean,
            shape::UNSIGNED => Shape::Unsigned,
            shape::SIGNED => Shape::Signed,
            shape::NUMBER => Shape::Number,
            shape::TEXT => Shape::Text,
            shape::DURATION => Shape::Duration,
            shape::RATE => Shape::Rate,
            shape::OPTIONAL => Shape::Optional(self.shape(value.u32(shape::PAYLOAD))?.into()),
            shape::SEQUENCE => Shape::Sequence(self.shape(value.u32(shape::PAYLOAD))?.into()),
            shape::TABLE => Shape::Table(self.shape(value.u32(shape::PAYLOAD))?.into()),
            shape::GROUP => Shape::Group(self.fields(value, shape::PAYLOAD)?),
            shape::CHOICE => {
                Shape::Choice(self.list(value, shape::PAYLOAD, case::SIZE, Self::case)?)
            }
            _ => return Err(abi_violation("a shape of an unknown kind")),
        };
        self.enclosing_shapes.pop();
        Ok(lifted)
    }

    fn case(&mut self, value: Value<'a>) -> Result<Case, Cause> {
        Ok(Case {
            name: self.text(value, case::NAME)?,
            doc: self.text(value, case::DOC)?,
            fields: self.fields(value, case::FIELDS)?,
            bare: value.u8(case::BARE) != 0,
        })
    }

    fn fields(&mut self, value: Value<'a>, offset: usize) -> Result<Vec<Field>, Cause> {
        self.list(value, offset, field::SIZE, Self::field)
    }

    fn field(&mut self, value: Value<'a>) -> Result<Field, Cause> {
        Ok(Field {
            name: self.text(value, field::NAME)?,
            doc: self.text(value, field::DOC)?,
            shape: self.shape(value.u32(field::SHAPE))?,
            default: self.optional_text(value, field::DEFAULT)?,
            minimum: optional_bound(value, field::MINIMUM)?,
            maximum: optional_bound(value, field::MAXIMUM)?,
        })
    }

    fn class(&mut self, value: Value<'a>) -> Result<Class, Cause> {
        Ok(Class {
            name: self.text(value, entity_class::NAME)?,
            doc: self.text(value, entity_class::DOC)?,
            parent: optional_u32(value, entity_class::PARENT)?,
            fields: self.fields(value, entity_class::FIELDS)?,
        })
    }

    fn class_indices(&mut self, value: Value<'a>, offset: usize) -> Result<Vec<u32>, Cause> {
        self.list(value, offset, CLASS_INDEX_SIZE, |_, class| Ok(class.u32(0)))
    }

    fn port(&mut self, value: Value<'a>) -> Result<Port, Cause> {
        Ok(Port {
            name: self.text(value, port::NAME)?,
            doc: self.text(value, port::DOC)?,
            partner: self.text(value, port::PARTNER)?,
            needs: self.class_indices(value, port::NEEDS)?,
            gives: self.class_indices(value, port::GIVES)?,
            min_peers: value.u32(port::MIN_PEERS),
            max_peers: optional_u32(value, port::MAX_PEERS)?,
            batched: value.u8(port::BATCHED) != 0,
        })
    }

    fn measure(&mut self, value: Value<'a>) -> Result<Measure, Cause> {
        let unit = match value.u8(measure::UNIT) {
            unit::NUMBER => Unit::Number,
            unit::DURATION => Unit::Duration,
            unit::RATE => Unit::Rate,
            unit::SQUARED_DURATION => Unit::SquaredDuration,
            _ => return Err(abi_violation("a measure of an unknown unit")),
        };
        Ok(Measure {
            name: self.text(value, measure::NAME)?,
            doc: self.text(value, measure::DOC)?,
            unit,
        })
    }
}
