//! What an owner discloses of a model, and how the disclosed part maps onto the whole model.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{Descriptor, Field};

/// The part of a model that its owner discloses. Everything outside the sandbox sees only `public`.
/// Packages store this type, so its keys are part of their format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Disclosure {
    /// The model's descriptor without the hidden parts.
    pub public: Descriptor,
    /// For each public port, its index in the model's own descriptor.
    pub ports: Vec<u32>,
    /// For each public class, its index in the model's own descriptor.
    pub classes: Vec<u32>,
    /// For each public measure, its index in the model's own descriptor.
    pub measures: Vec<u32>,
    /// For each of the model's own parameters, its encoded value if the parameter is sealed.
    pub sealed: Vec<Option<Vec<u8>>>,
    /// The lowest level of the log that is disclosed. With `None` the whole log is hidden, and so
    /// is the text of a fault.
    pub log: Option<u8>,
}

/// Whether users may set one of a model's parameters.
#[derive(Clone, Debug, PartialEq)]
pub enum ParameterAccess {
    /// Users may set the parameter, and see it as this field.
    Settable(Field),
    /// The parameter is hidden, and has this encoded value.
    Sealed(Vec<u8>),
}

impl Disclosure {
    /// Discloses these ports and measures, the classes that the ports carry, and the settable
    /// parameters. `parameters` has an entry for each parameter of `own`.
    pub fn new(
        own: &Descriptor,
        ports: Vec<u32>,
        measures: Vec<u32>,
        parameters: Vec<ParameterAccess>,
        log: Option<u8>,
    ) -> Self {
        let mut settable = Vec::new();
        let mut sealed = Vec::new();
        for parameter in parameters {
            match parameter {
                ParameterAccess::Settable(field) => {
                    settable.push(field);
                    sealed.push(None);
                }
                ParameterAccess::Sealed(value) => sealed.push(Some(value)),
            }
        }
        let public_ports = || ports.iter().map(|port| &own.ports[*port as usize]);
        let carried = public_ports().flat_map(|port| port.needs.iter().chain(&port.gives));
        let lineages = carried.flat_map(|class| own.lineage(*class).map(|(index, _)| index));
        let classes = Vec::from_iter(BTreeSet::from_iter(lineages));
        let renumber = |class: &mut u32| *class = classes.partition_point(|own| own < class) as u32;
        let mut public = Descriptor {
            model_type: own.model_type.clone(),
            doc: own.doc.clone(),
            classes: classes.iter().map(|class| own.classes[*class as usize].clone()).collect(),
            ports: public_ports().cloned().collect(),
            parameters: settable,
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
        Self { public, ports, classes, measures, sealed, log }
    }

    /// Whether this disclosure could have been made for a model. The other methods may panic if it
    /// could not.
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

    /// Encodes the model's own parameters, by merging the sealed values into the checked encoding
    /// of the public parameters.
    pub fn parameters(&self, mut given: &[u8]) -> Vec<u8> {
        let mut fields = self.public.parameters.iter();
        let values = self.sealed.iter().map(|sealed| {
            sealed.as_deref().unwrap_or_else(|| {
                let shape = &fields.next().expect("the disclosure fits the model").shape;
                let all = given;
                given = shape.rest(all).expect("the parameters have been checked");
                &all[..all.len() - given.len()]
            })
        });
        values.flatten().copied().collect()
    }
}
