//! Entities, which are what federates send each other.

use hermis_descriptor::Class;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::payload::{PayloadReader, PayloadWriter};

/// A struct marked [`#[entity]`](macro@crate::entity). Only that macro may implement it.
pub trait Entity: Serialize + DeserializeOwned {
    /// Adds the entity's class and its ancestors to a model's classes, and returns the class's
    /// index.
    #[doc(hidden)]
    fn declare_class(classes: &mut Vec<Class>) -> u32;

    #[doc(hidden)]
    fn write(&self, out: &mut PayloadWriter);

    #[doc(hidden)]
    fn read(fields: &mut PayloadReader<'_>) -> Self;
}

/// The entities that pass through a port in one direction: an entity, an enum of entities, or `()`
/// for none. Only the [`#[entity]`](macro@crate::entity) macro may implement this trait.
pub trait Entities: Sized {
    /// Whether `declare` returns one class.
    #[doc(hidden)]
    const IS_ONE_CLASS: bool = false;

    /// Adds the entities' classes to a model's classes, and returns their indices.
    #[doc(hidden)]
    fn declare(classes: &mut Vec<Class>) -> Vec<u32>;

    /// Writes the payload, and returns the position of its class in the result of `declare`.
    #[doc(hidden)]
    fn encode(&self, out: &mut PayloadWriter) -> usize;

    #[doc(hidden)]
    fn decode(variant: usize, payload: &[u8]) -> Self;
}

impl Entities for () {
    fn declare(_: &mut Vec<Class>) -> Vec<u32> {
        Vec::new()
    }

    fn encode(&self, _: &mut PayloadWriter) -> usize {
        panic!("the port gives no entities")
    }

    fn decode(_: usize, _: &[u8]) {}
}

impl<E: Entity> Entities for E {
    const IS_ONE_CLASS: bool = true;

    fn declare(classes: &mut Vec<Class>) -> Vec<u32> {
        vec![E::declare_class(classes)]
    }

    #[inline(always)]
    fn encode(&self, out: &mut PayloadWriter) -> usize {
        self.write(out);
        0
    }

    #[inline(always)]
    fn decode(_: usize, payload: &[u8]) -> Self {
        decode(payload)
    }
}

/// Returns the index of a class in `classes`, and first adds the class if it is new.
pub fn declare_class(classes: &mut Vec<Class>, class: Class) -> u32 {
    let index = classes.iter().position(|known| *known == class).unwrap_or_else(|| {
        classes.push(class);
        classes.len() - 1
    });
    index as u32
}

/// Reads a payload that the host has checked.
#[inline(always)]
pub fn decode<E: Entity>(payload: &[u8]) -> E {
    E::read(&mut PayloadReader(payload))
}
