//! The things that federates send each other.

use hermis_descriptor::Class;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::payload::{Fields, Payload};

/// A struct marked [`#[entity]`](macro@crate::entity). Only that macro may implement it.
pub trait Entity: Serialize + DeserializeOwned {
    /// Adds its class and ancestors to a model's, and gives its index.
    #[doc(hidden)]
    fn declare_class(classes: &mut Vec<Class>) -> u32;

    #[doc(hidden)]
    fn write(&self, out: &mut Payload);

    #[doc(hidden)]
    fn read(fields: &mut Fields<'_>) -> Self;
}

/// What goes one way through a port: an entity, an enum of entities, or `()` for nothing. Only the
/// macro may implement it.
pub trait Entities: Sized {
    /// Adds the classes to a model's, and gives their indices.
    #[doc(hidden)]
    fn declare(classes: &mut Vec<Class>) -> Vec<u32>;

    /// Writes the payload, and gives the place of its class among those declared.
    #[doc(hidden)]
    fn encode(&self, out: &mut Payload) -> usize;

    #[doc(hidden)]
    fn decode(place: usize, payload: &[u8]) -> Self;
}

impl Entities for () {
    fn declare(_: &mut Vec<Class>) -> Vec<u32> {
        Vec::new()
    }

    fn encode(&self, _: &mut Payload) -> usize {
        panic!("the port gives no entities")
    }

    fn decode(_: usize, _: &[u8]) {}
}

impl<E: Entity> Entities for E {
    fn declare(classes: &mut Vec<Class>) -> Vec<u32> {
        vec![E::declare_class(classes)]
    }

    #[inline(always)]
    fn encode(&self, out: &mut Payload) -> usize {
        self.write(out);
        0
    }

    #[inline(always)]
    fn decode(_: usize, payload: &[u8]) -> Self {
        decode(payload)
    }
}

/// The index of a class, which is added if it is new.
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
    E::read(&mut Fields(payload))
}
