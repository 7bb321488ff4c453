//! Which models could take a federate's place. Each is put in, and the whole composite is checked.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use hermis_composite::{Composite, Error, Found, Inputs, ModelSource, Override, Plan, check_link};
use hermis_descriptor::Descriptor;
use hermis_topology::FederateId;

use super::catalogue::{Candidate, Catalogue};
use crate::Label;

/// Finds a model that a composite names, and the terms of its package if it has one.
type FindModel<'a> = &'a mut dyn FnMut(&ModelSource) -> Result<(Found, Option<Label>), Error>;

/// A model that can take a federate's place.
pub struct Replacement<'a> {
    /// The model.
    pub candidate: &'a Candidate,
    /// What the user must change in the composite to use it.
    pub changes: Vec<String>,
}

/// What could take one federate's place.
pub struct Replacements<'a> {
    /// The models that can. Those of the federate's own type come first.
    pub possible: Vec<Replacement<'a>>,
    /// The models of the federate's own type that cannot, each with the reason.
    pub refused: Vec<(&'a Candidate, String)>,
}

const STAND_IN: &str = "(candidate)";

struct Trial<'a> {
    path: &'a Path,
    federate: &'a str,
    inputs: &'a Inputs,
    find: FindModel<'a>,
    known: HashMap<ModelSource, (Found, Option<Label>)>,
}

impl Trial<'_> {
    /// With a model in the federate's place, and with or without its parameters.
    fn plan(&mut self, stand_in: Option<(&Arc<Descriptor>, bool)>) -> Result<Plan, Error> {
        let set = |key: &str, value: &str| {
            Override::flag("--replace", &format!("federate.{}.{key}", self.federate), value)
        };
        let mut overrides = Vec::from_iter(stand_in.map(|_| set("model", STAND_IN)));
        overrides.extend(stand_in.filter(|(_, keeps)| !keeps).map(|_| set("params", "{}")));
        Composite::read(self.path, &overrides, self.inputs)?.plan(|source| match stand_in {
            Some((model, _)) if source.to_string() == STAND_IN => Ok(Found::Model(model.clone())),
            _ => {
                if !self.known.contains_key(source) {
                    self.known.insert(source.clone(), (self.find)(source)?);
                }
                Ok(self.known[source].0.clone())
            }
        })
    }
}

/// A link of the federate: its own port's name, and the far model with its port and terms.
struct Tie<'a> {
    port: &'a str,
    far: (&'a Descriptor, usize, Option<&'a Label>),
}

/// The candidate with the federate's names on those of its ports that must stand for them.
fn renamed(candidate: &Candidate, ties: &[Tie<'_>], notes: &mut Vec<String>) -> Descriptor {
    let mut model = candidate.model.clone();
    for Tie { port: name, far: (far, index, _) } in ties {
        let is_free = |port: &hermis_descriptor::Port| ties.iter().all(|tie| tie.port != port.name);
        let fits = |port| {
            is_free(port)
                && check_link([("", &candidate.model, port), ("", far, &far.ports[*index])]).is_ok()
        };
        let other = model
            .ports
            .iter()
            .position(fits)
            .filter(|_| model.ports.iter().all(|port| port.name != *name));
        if let Some(port) = other.map(|index| &mut model.ports[index]) {
            notes.push(format!(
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
/// If the composite is wrong as it stands, or has no such federate.
pub fn replacements<'a>(
    path: &Path,
    federate: &str,
    catalogue: &'a Catalogue,
    inputs: &Inputs,
    find: FindModel<'_>,
) -> Result<Replacements<'a>, Error> {
    let mut trial = Trial { path, federate, inputs, find, known: HashMap::new() };
    let plan = trial.plan(None)?;
    let is_own =
        |id: u32| plan.topology.name(FederateId(id)).split(['[', '/']).next() == Some(federate);
    let Some(first) = plan.ids().find(|id| is_own(id.0)).map(|id| plan.federate(id)) else {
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
    let ties = sides
        .filter(|[own, far]| is_own(own.federates.start) && !is_own(far.federates.start))
        .map(|ends| {
            let [own, far] = ends.map(|end| plan.federate(FederateId(end.federates.start)));
            Tie {
                port: &own.descriptor.ports[ends[0].port as usize].name,
                far: (far.descriptor, ends[1].port as usize, known[far.model].1.as_ref()),
            }
        });
    let ties = Vec::from_iter(ties);

    let mut possible = Vec::new();
    let mut refused = Vec::new();
    for candidate in &catalogue.candidates {
        let (mut notes, kind) = (Vec::new(), &candidate.model.model_type);
        let model = Arc::new(renamed(candidate, &ties, &mut notes));
        let shunned = ties.iter().find_map(|Tie { far: (far, _, label), .. }| {
            let is_shunned = label.is_some_and(|label| !label.couples_with(kind));
            candidate.shuns(far).or(is_shunned.then(|| {
                format!(
                    "the terms of the `{}` do not let it be linked to a `{kind}`",
                    far.model_type
                )
            }))
        });
        let mut reason = None;
        if let Err(own) = trial.plan(Some((&model, true))) {
            // It may need parameters of its own, which is no reason against it.
            let parameters =
                Arc::new(Descriptor { parameters: Vec::new(), ..Descriptor::clone(&model) });
            reason = trial
                .plan(Some((&parameters, false)))
                .err()
                .map(|error| error.message().to_owned());
            notes.push(format!("change the parameters: {}", own.message()));
        }
        match reason.or(shunned).or(candidate.barred.clone()) {
            None => possible.push(Replacement { candidate, changes: notes }),
            Some(reason) if *kind == first.descriptor.model_type => {
                refused.push((candidate, reason))
            }
            Some(_) => {}
        }
    }
    possible.sort_by_key(|it| {
        (it.candidate.model.model_type != first.descriptor.model_type, it.changes.len())
    });
    Ok(Replacements { possible, refused })
}
