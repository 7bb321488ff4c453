//! Lifts the result of `describe`. The offsets and sizes are the canonical ABI's for the WIT.

use hermis_descriptor::{Bound, Case, Class, Descriptor, Field, Measure, Port, Shape, Unit};
use hermis_kernel::Cause;

use crate::abi::{Allowance, Value, View, bad};

const MAX_DEPTH: usize = 32;

struct Lifter<'a> {
    shapes: Vec<Value<'a>>,
    allowance: Allowance,
    /// The shapes being lifted, outermost first.
    open: Vec<u32>,
}

pub(crate) fn lift(view: View<'_>, at: u32, bytes: usize) -> Result<Descriptor, Cause> {
    let value = view.value(at, 64)?;
    let allowance = Allowance { what: "a descriptor that is", bytes };
    let mut lifter = Lifter { shapes: Vec::new(), allowance, open: Vec::new() };
    lifter.shapes = lifter.list(value, 16, 12, |_, shape| Ok(shape))?;
    let descriptor = Descriptor {
        model_type: lifter.text(value, 0)?,
        doc: lifter.text(value, 8)?,
        classes: lifter.list(value, 24, 40, Lifter::class)?,
        ports: lifter.list(value, 32, 64, Lifter::port)?,
        parameters: lifter.fields(value, 40)?,
        measures: lifter.list(value, 48, 28, Lifter::measure)?,
    };
    descriptor.validate().map_err(|invalid| Cause::Failed(invalid.0))?;
    Ok(descriptor)
}

fn optional_index(value: Value<'_>, offset: usize) -> Result<Option<u32>, Cause> {
    Ok(value.tag(offset)?.then(|| value.u32(offset + 4)))
}

fn bound(value: Value<'_>, offset: usize) -> Result<Option<Bound>, Cause> {
    let bound = || Bound { value: value.f64(offset + 8), inclusive: value.u8(offset + 16) != 0 };
    Ok(value.tag(offset)?.then(bound))
}

impl<'a> Lifter<'a> {
    fn text(&mut self, value: Value<'a>, offset: usize) -> Result<String, Cause> {
        self.allowance.text(value, offset)
    }

    fn list<T>(
        &mut self,
        value: Value<'a>,
        offset: usize,
        size: u32,
        lift: fn(&mut Self, Value<'a>) -> Result<T, Cause>,
    ) -> Result<Vec<T>, Cause> {
        let items = value.list(offset, size)?;
        self.allowance.spend(items.len() * size_of::<T>())?;
        items.map(|item| lift(self, item)).collect()
    }

    fn shape(&mut self, id: u32) -> Result<Shape, Cause> {
        let earlier = self.open.last().is_none_or(|&outer| id < outer);
        let Some(&value) = self.shapes.get(id as usize).filter(|_| earlier) else {
            return Err(bad("a shape that is missing, or does not come before its user"));
        };
        if self.open.len() == MAX_DEPTH {
            return Err(bad(&format!("shapes nested more than {MAX_DEPTH} deep")));
        }
        self.allowance.spend(size_of::<Shape>())?;
        self.open.push(id);
        let shape = match value.u8(0) {
            0 => Shape::Boolean,
            1 => Shape::Unsigned,
            2 => Shape::Signed,
            3 => Shape::Number,
            4 => Shape::Text,
            5 => Shape::Duration,
            6 => Shape::Rate,
            7 => Shape::Optional(self.shape(value.u32(4))?.into()),
            8 => Shape::Sequence(self.shape(value.u32(4))?.into()),
            9 => Shape::Table(self.shape(value.u32(4))?.into()),
            10 => Shape::Group(self.fields(value, 4)?),
            11 => Shape::Choice(self.list(value, 4, 36, Self::case)?),
            _ => return Err(bad("a shape of an unknown kind")),
        };
        self.open.pop();
        Ok(shape)
    }

    fn case(&mut self, value: Value<'a>) -> Result<Case, Cause> {
        let (name, doc) = (self.text(value, 0)?, self.text(value, 8)?);
        Ok(Case { name, doc, fields: self.fields(value, 16)?, bare: value.u8(24) != 0 })
    }

    fn fields(&mut self, value: Value<'a>, offset: usize) -> Result<Vec<Field>, Cause> {
        self.list(value, offset, 88, |lifter, value| {
            Ok(Field {
                name: lifter.text(value, 0)?,
                doc: lifter.text(value, 8)?,
                shape: lifter.shape(value.u32(16))?,
                default: value.tag(20)?.then(|| lifter.text(value, 24)).transpose()?,
                minimum: bound(value, 32)?,
                maximum: bound(value, 56)?,
            })
        })
    }

    fn class(&mut self, value: Value<'a>) -> Result<Class, Cause> {
        Ok(Class {
            name: self.text(value, 0)?,
            doc: self.text(value, 8)?,
            parent: optional_index(value, 16)?,
            fields: self.fields(value, 24)?,
        })
    }

    fn port(&mut self, value: Value<'a>) -> Result<Port, Cause> {
        Ok(Port {
            name: self.text(value, 0)?,
            doc: self.text(value, 8)?,
            partner: self.text(value, 16)?,
            needs: self.list(value, 24, 4, |_, class| Ok(class.u32(0)))?,
            gives: self.list(value, 32, 4, |_, class| Ok(class.u32(0)))?,
            min_peers: value.u32(40),
            max_peers: optional_index(value, 44)?,
            batched: value.u8(52) != 0,
        })
    }

    fn measure(&mut self, value: Value<'a>) -> Result<Measure, Cause> {
        let units = [Unit::Number, Unit::Duration, Unit::Rate, Unit::SquaredDuration];
        let unit = units.get(usize::from(value.u8(16)));
        let unit = *unit.ok_or_else(|| bad("a measure of an unknown unit"))?;
        Ok(Measure { name: self.text(value, 0)?, doc: self.text(value, 8)?, unit })
    }
}
