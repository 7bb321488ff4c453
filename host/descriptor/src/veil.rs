//! What an owner keeps back of a model, and how the rest maps onto the whole.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{Descriptor, Field};

/// Everything outside the sandbox sees only `public`. Packages store this, so its keys are part of
/// their format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Disclosure {
    /// The descriptor without what is kept back.
    pub public: Descriptor,
    /// For each public port, its index in the model's own descriptor.
    pub ports: Vec<u32>,
    /// The same for classes.
    pub classes: Vec<u32>,
    /// The same for measures.
    pub measures: Vec<u32>,
    /// For each of the model's own parameters, its encoded value if that is sealed.
    pub sealed: Vec<Option<Vec<u8>>>,
    /// The least `level` of the log that is disclosed. With none, neither is the text of a fault.
    pub log: Option<u8>,
}

impl Disclosure {
    /// Shows these ports and measures, the classes that the ports carry, and the parameters that are
    /// `Ok`. The others have the values given.
    pub fn new(
        own: &Descriptor,
        ports: Vec<u32>,
        measures: Vec<u32>,
        parameters: Vec<Result<Field, Vec<u8>>>,
        log: Option<u8>,
    ) -> Self {
        let shown = || ports.iter().map(|port| &own.ports[*port as usize]);
        let carried = shown().flat_map(|port| port.needs.iter().chain(&port.gives));
        let lineages = carried.flat_map(|class| own.lineage(*class).map(|(index, _)| index));
        let classes = Vec::from_iter(BTreeSet::from_iter(lineages));
        let renumber = |class: &mut u32| *class = classes.partition_point(|own| own < class) as u32;
        let mut public = Descriptor {
            model_type: own.model_type.clone(),
            doc: own.doc.clone(),
            classes: classes.iter().map(|class| own.classes[*class as usize].clone()).collect(),
            ports: shown().cloned().collect(),
            parameters: parameters.iter().flatten().cloned().collect(),
            measures: measures
                .iter()
                .map(|measure| own.measures[*measure as usize].clone())
                .collect(),
        };
        public.classes.iter_mut().flat_map(|class| &mut class.parent).for_each(renumber);
        public
            .ports
            .iter_mut()
            .flat_map(|port| port.needs.iter_mut().chain(&mut port.gives))
            .for_each(renumber);
        let sealed = parameters.into_iter().map(Result::err).collect();
        Self { public, ports, classes, measures, sealed, log }
    }

    /// Whether it could have been made for a model. The other methods may panic if not.
    pub fn fits(&self, own: &Descriptor) -> bool {
        let maps = |map: &[u32], public: usize, own: usize| {
            map.len() == public
                && map.is_sorted_by(|a, b| a < b)
                && map.iter().all(|index| (*index as usize) < own)
        };
        let public = &self.public;
        public.validate().is_ok()
            && maps(&self.ports, public.ports.len(), own.ports.len())
            && maps(&self.classes, public.classes.len(), own.classes.len())
            && maps(&self.measures, public.measures.len(), own.measures.len())
            && self.sealed.len() == own.parameters.len()
            && self.sealed.iter().filter(|value| value.is_none()).count() == public.parameters.len()
    }

    /// The model's own parameters, from the checked encoding of the public ones.
    pub fn parameters(&self, mut given: &[u8]) -> Vec<u8> {
        let mut fields = self.public.parameters.iter();
        let values = self.sealed.iter().map(|sealed| {
            sealed.as_deref().unwrap_or_else(|| {
                let (shape, all) = (&fields.next().expect("it fits").shape, given);
                given = shape.rest(all).expect("they have been checked");
                &all[..all.len() - given.len()]
            })
        });
        values.flatten().copied().collect()
    }
}
