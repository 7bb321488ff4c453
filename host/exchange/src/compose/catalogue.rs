//! The models that can be chosen, and how well each suits a port.

use hermis_composite::{Error, check_link};
use hermis_descriptor::Descriptor;

use crate::{Card, Keys, Label};

pub struct Candidate {
    /// As a composite names it.
    pub reference: String,
    pub model: Descriptor,
    pub detail: Option<u8>,
    pub label: Option<Label>,
    /// Why this user cannot run it, if so.
    pub barred: Option<String>,
}

impl Candidate {
    /// Whether users could mean it by a type or a name.
    pub fn answers_to(&self, name: &str) -> bool {
        [
            &*self.model.model_type,
            &self.reference,
            self.reference.split('@').next().unwrap_or_default(),
        ]
        .contains(&name)
    }

    pub fn offers(&self, measure: &str) -> bool {
        self.model.measures.iter().any(|own| own.name == measure)
    }

    /// Why its terms do not let it be linked to another, if so.
    pub fn shuns(&self, other: &Descriptor) -> Option<String> {
        let is_shunned =
            self.label.as_ref().is_some_and(|label| !label.couples_with(&other.model_type));
        is_shunned.then(|| {
            format!(
                "the terms of {} do not let it be linked to a `{}`",
                self.reference, other.model_type
            )
        })
    }
}

/// A port of a candidate, with the name that the user has for its federate.
pub type Plug<'a> = (&'a str, &'a Candidate, usize);

/// Why two ports cannot be linked, if so.
pub fn mismatch(a: Plug<'_>, b: Plug<'_>) -> Option<String> {
    let ports = [a, b].map(|(_, candidate, port)| &candidate.model.ports[port]);
    let names =
        [(a.0, ports[0]), (b.0, ports[1])].map(|(name, port)| format!("{name}.{}", port.name));
    let shapes = check_link([(&names[0], &a.1.model, ports[0]), (&names[1], &b.1.model, ports[1])]);
    let shapes = shapes.err().map(|error| match error.message().contains(" differ on ") {
        true => format!("{}; an adapter could bridge them", error.message()),
        false => error.message().into(),
    });
    shapes.or_else(|| a.1.shuns(&b.1.model)).or_else(|| b.1.shuns(&a.1.model))
}

/// A candidate that can be linked to a port.
#[derive(Clone, Copy)]
pub struct Fit<'a> {
    pub candidate: &'a Candidate,
    pub port: usize,
    /// Whether it is the kind of model that the port faces, and whether it faces the port's kind.
    pub is_faced: [bool; 2],
    /// How many more of its ports must be linked.
    pub opens: usize,
}

impl Fit<'_> {
    /// How far it is from what the port asks for.
    pub fn distance(&self) -> usize {
        6 * usize::from(!self.is_faced[0]) + usize::from(!self.is_faced[1])
    }
}

/// Those that fit, best first, and the others with their reasons.
pub type Proposal<'a> = (Vec<Fit<'a>>, Vec<(&'a Candidate, String)>);

pub struct Catalogue {
    pub candidates: Vec<Candidate>,
}

impl Catalogue {
    /// The published models that may be viewed, and then the standard models with their names.
    pub fn new(cards: Vec<Card>, keys: &Keys, standard: Vec<(&str, Descriptor)>) -> Self {
        let published = cards.into_iter().filter_map(|card| {
            // With no key given, it is not known whom the composite is for.
            let for_anyone = |label: &Label| Label { recipients: Vec::new(), ..label.clone() };
            let label = card.label.as_ref().map(|label| {
                if keys.identities.is_empty() { for_anyone(label) } else { label.clone() }
            });
            let barred =
                label.as_ref().and_then(|label| Some(label.admits(keys).err()?.message().into()));
            Some(Candidate {
                reference: card.reference(),
                model: card.descriptor?,
                detail: card.detail,
                label,
                barred,
            })
        });
        let mut all = Vec::from_iter(published);
        for (name, model) in standard {
            all.push(Candidate {
                reference: name.into(),
                model,
                detail: None,
                label: None,
                barred: None,
            });
        }
        Self { candidates: all }
    }

    /// Those that users could mean by a type or a name and can run. One of that name comes
    /// first, and then the least detailed.
    pub fn named(&self, name: &str) -> Result<Vec<&Candidate>, Error> {
        let (mut usable, barred): (Vec<_>, Vec<_>) = self
            .candidates
            .iter()
            .filter(|it| it.answers_to(name))
            .partition(|it| it.barred.is_none());
        usable.sort_by_key(|it| (it.reference.split('@').next() != Some(name), it.detail));
        match (&usable[..], barred.first()) {
            ([], Some(Candidate { reference, barred: Some(reason), .. })) => {
                Err(Error::new(format!("cannot use {reference}: {reason}"), "ask its owner"))
            }
            ([], _) => {
                let types = std::collections::BTreeSet::from_iter(
                    self.candidates.iter().map(|it| &*it.model.model_type),
                );
                Err(Error::unknown(
                    format!("there is no model of the type or name `{name}`"),
                    name,
                    "the types",
                    types,
                ))
            }
            _ => Ok(usable),
        }
    }

    /// First comes the kind that the port faces, then one that faces its kind, then the one that
    /// needs the fewest further partners, and then the simplest.
    pub fn propose<'a>(&'a self, plug @ (_, own, port): Plug<'_>) -> Proposal<'a> {
        let (mut fits, mut others, wanted) = (Vec::new(), Vec::new(), &own.model.ports[port]);
        for candidate in &self.candidates {
            let (model, name) = (&candidate.model, &candidate.model.model_type);
            let mut tried = Vec::from_iter(
                model.ports.iter().enumerate().filter(|(_, far)| far.max_peers != Some(0)).map(
                    |(port, far)| {
                        let opens = model
                            .ports
                            .iter()
                            .enumerate()
                            .filter(|(other, it)| it.min_peers > u32::from(*other == port))
                            .count();
                        let is_faced =
                            [wanted.partner == *name, far.partner == own.model.model_type];
                        // The port that comes nearest has the most telling reason.
                        let gives = |need: &&u32| {
                            far.gives.iter().flat_map(|gift| model.lineage(*gift)).any(
                                |(_, class)| class.name == own.model.classes[**need as usize].name,
                            )
                        };
                        (
                            mismatch(plug, (name, candidate, port)),
                            wanted.needs.iter().filter(gives).count(),
                            Fit { candidate, port, is_faced, opens },
                        )
                    },
                ),
            );
            tried.sort_by_key(|(reason, met, fit)| {
                (reason.is_some(), std::cmp::Reverse(*met), fit.distance(), fit.opens)
            });
            match (&candidate.barred, tried.into_iter().next()) {
                (_, None) => others.push((candidate, "it has no ports".into())),
                (_, Some((Some(reason), ..))) => others.push((candidate, reason)),
                (Some(reason), _) => others.push((candidate, reason.clone())),
                (None, Some((None, _, fit))) => fits.push(fit),
            }
        }
        fits.sort_by_key(|fit| {
            (fit.distance(), fit.opens, fit.candidate.detail, fit.candidate.model.ports.len())
        });
        others.sort_by_key(|(candidate, _)| candidate.model.model_type != wanted.partner);
        (fits, others)
    }
}
