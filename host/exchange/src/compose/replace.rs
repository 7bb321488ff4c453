//! Finds the models that could take a federate's place. Each model is put in that place, and the
//! whole composite is checked.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use hermis_composite::{
    Composite, Error, Found, Inputs, ModelSource, NamedPort, Override, Plan, check_link,
};
use hermis_descriptor::Descriptor;
use hermis_topology::FederateId;

use super::catalogue::{Candidate, Catalogue};
use crate::Label;

/// Loads a model that a composite names, with the label of its package if it has one.
type FindModel<'a> = &'a mut dyn FnMut(&ModelSource) -> Result<(Found, Option<Label>), Error>;

/// A model that can take a federate's place.
pub struct Replacement<'a> {
    /// The model that would replace the federate's.
    pub candidate: &'a Candidate,
    /// What the user must change in the composite to use the model.
    pub changes: Vec<String>,
}

/// What could take one federate's place.
pub struct Replacements<'a> {
    /// The models that can take the place. Models of the federate's own type come first.
    pub possible: Vec<Replacement<'a>>,
    /// The models of the federate's own type that cannot, each with the reason.
    pub refused: Vec<(&'a Candidate, String)>,
}

/// The name of the model that is being tried, within the composite.
const STAND_IN_NAME: &str = "(candidate)";

/// A model to try in the federate's place.
#[derive(Clone, Copy)]
struct StandIn<'a> {
    model: &'a Arc<Descriptor>,
    /// Whether the federate keeps the parameters that the composite gives it.
    keeps_parameters: bool,
}

/// A model that the composite names, once it has been loaded.
#[derive(Clone)]
struct LoadedModel {
    found: Found,
    label: Option<Label>,
}

/// Checks a composite again and again, with different models for one federate.
struct Trial<'a> {
    path: &'a Path,
    federate: &'a str,
    inputs: &'a Inputs,
    find: FindModel<'a>,
    known: HashMap<ModelSource, LoadedModel>,
}

impl Trial<'_> {
    /// Checks the composite with a stand-in for the federate's model, or as it is written.
    fn plan(&mut self, stand_in: Option<StandIn<'_>>) -> Result<Plan, Error> {
        let set = |key: &str, value: &str| {
            Override::flag("--replace", &format!("federate.{}.{key}", self.federate), value)
        };
        let mut overrides = Vec::from_iter(stand_in.map(|_| set("model", STAND_IN_NAME)));
        overrides.extend(
            stand_in.filter(|stand_in| !stand_in.keeps_parameters).map(|_| set("params", "{}")),
        );
        Composite::read(self.path, &overrides, self.inputs)?.plan(|source| match stand_in {
            Some(StandIn { model, .. }) if source.to_string() == STAND_IN_NAME => {
                Ok(Found::Model(model.clone()))
            }
            _ => {
                if !self.known.contains_key(source) {
                    let (found, label) = (self.find)(source)?;
                    self.known.insert(source.clone(), LoadedModel { found, label });
                }
                Ok(self.known[source].found.clone())
            }
        })
    }
}

/// The far end of one of the federate's links.
struct Neighbour<'a> {
    /// The name of the port at the federate's own end.
    own_port: &'a str,
    model: &'a Descriptor,
    /// The index of the port in the neighbour's model.
    port: usize,
    label: Option<&'a Label>,
}

/// The candidate's descriptor, with ports renamed so that the federate's links can attach. Each
/// renaming is added to `changes`.
fn with_renamed_ports(
    candidate: &Candidate,
    neighbours: &[Neighbour<'_>],
    changes: &mut Vec<String>,
) -> Descriptor {
    let mut model = candidate.model.clone();
    for neighbour in neighbours {
        let name = &neighbour.own_port;
        let far = NamedPort {
            name: "",
            model: neighbour.model,
            port: &neighbour.model.ports[neighbour.port],
        };
        let is_free = |port: &hermis_descriptor::Port| {
            neighbours.iter().all(|other| other.own_port != port.name)
        };
        let fits = |port| {
            is_free(port)
                && check_link(NamedPort { name: "", model: &candidate.model, port }, far).is_ok()
        };
        let other = model
            .ports
            .iter()
            .position(fits)
            .filter(|_| model.ports.iter().all(|port| port.name != *name));
        if let Some(port) = other.map(|index| &mut model.ports[index]) {
            changes.push(format!(
                "link its port `{}` in place of `{name}`",
                std::mem::replace(&mut port.name, (*name).into())
            ));
        }
    }
    model
}

/// Tries each model of a catalogue in the place of a federate of the composite at `path`.
///
/// # Errors
///
/// Fails if the composite has a mistake as it is written, or has no such federate.
pub fn replacements<'a>(
    path: &Path,
    federate: &str,
    catalogue: &'a Catalogue,
    inputs: &Inputs,
    find: FindModel<'_>,
) -> Result<Replacements<'a>, Error> {
    let mut trial = Trial { path, federate, inputs, find, known: HashMap::new() };
    let plan = trial.plan(None)?;
    let is_replaced =
        |id: u32| plan.topology.name(FederateId(id)).split(['[', '/']).next() == Some(federate);
    let Some(first) = plan.ids().find(|id| is_replaced(id.0)).map(|id| plan.federate(id)) else {
        let known = plan.groups().map(|(name, _)| name.split('/').next().unwrap_or(name));
        return Err(Error::unknown(
            format!("there is no federate `{federate}`"),
            federate,
            "the federates",
            known,
        ));
    };
    let known = trial.known.clone();
    let sides = plan.links().flat_map(|link| [link.ends, [link.ends[1], link.ends[0]]]);
    let neighbours = sides
        .filter(|[own, far]| is_replaced(own.federates.start) && !is_replaced(far.federates.start))
        .map(|ends| {
            let [own, far] = ends.map(|end| plan.federate(FederateId(end.federates.start)));
            Neighbour {
                own_port: &own.descriptor.ports[ends[0].port as usize].name,
                model: far.descriptor,
                port: ends[1].port as usize,
                label: known[far.model].label.as_ref(),
            }
        });
    let neighbours = Vec::from_iter(neighbours);

    let mut possible = Vec::new();
    let mut refused = Vec::new();
    for candidate in &catalogue.candidates {
        let mut changes = Vec::new();
        let model_type = &candidate.model.model_type;
        let model = Arc::new(with_renamed_ports(candidate, &neighbours, &mut changes));
        let refusal = neighbours.iter().find_map(|Neighbour { model: far, label, .. }| {
            let is_refused = label.is_some_and(|label| !label.couples_with(model_type));
            candidate.coupling_refusal(far).or(is_refused.then(|| {
                format!(
                    "the terms of the `{}` do not let it be linked to a `{model_type}`",
                    far.model_type
                )
            }))
        });
        let mut reason = None;
        if let Err(error) = trial.plan(Some(StandIn { model: &model, keeps_parameters: true })) {
            // The candidate may only need other parameters, which does not rule it out.
            let without_parameters =
                Arc::new(Descriptor { parameters: Vec::new(), ..Descriptor::clone(&model) });
            let stand_in = StandIn { model: &without_parameters, keeps_parameters: false };
            reason = trial.plan(Some(stand_in)).err().map(|error| error.message().to_owned());
            changes.push(format!("change the parameters: {}", error.message()));
        }
        match reason.or(refusal).or(candidate.unusable_reason.clone()) {
            None => possible.push(Replacement { candidate, changes }),
            Some(reason) if *model_type == first.descriptor.model_type => {
                refused.push((candidate, reason))
            }
            Some(_) => {}
        }
    }
    possible.sort_by_key(|replacement| {
        (
            replacement.candidate.model.model_type != first.descriptor.model_type,
            replacement.changes.len(),
        )
    });
    Ok(Replacements { possible, refused })
}
