//! The models that can be chosen, and how well each suits a port.

use hermis_composite::{Error, check_link};
use hermis_descriptor::Descriptor;
use hermis_exchange::Label;
use hermis_study::Access;

pub(super) struct Candidate {
    /// As a composite names it.
    pub(super) reference: String,
    pub(super) model: Descriptor,
    pub(super) detail: Option<u8>,
    pub(super) label: Option<Label>,
    /// Why this user cannot run it, if so.
    pub(super) barred: Option<String>,
}

impl Candidate {
    /// Whether users could mean it by a type or a name.
    pub(super) fn answers_to(&self, name: &str) -> bool {
        [
            &*self.model.model_type,
            &self.reference,
            self.reference.split('@').next().unwrap_or_default(),
        ]
        .contains(&name)
    }

    pub(super) fn offers(&self, measure: &str) -> bool {
        self.model.measures.iter().any(|own| own.name == measure)
    }

    /// Why its terms do not let it be linked to another, if so.
    pub(super) fn shuns(&self, other: &Descriptor) -> Option<String> {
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
pub(super) type Plug<'a> = (&'a str, &'a Candidate, usize);

/// Why two ports cannot be linked, if so.
pub(super) fn mismatch(a: Plug<'_>, b: Plug<'_>) -> Option<String> {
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
pub(super) struct Fit<'a> {
    pub(super) candidate: &'a Candidate,
    pub(super) port: usize,
    /// Whether it is the kind of model that the port faces, and whether it faces the port's kind.
    pub(super) is_faced: [bool; 2],
    /// How many more of its ports must be linked.
    pub(super) opens: usize,
}

impl Fit<'_> {
    /// How far it is from what the port asks for.
    pub(super) fn distance(&self) -> usize {
        6 * usize::from(!self.is_faced[0]) + usize::from(!self.is_faced[1])
    }
}

/// Those that fit, best first, and the others with their reasons.
pub(super) type Proposal<'a> = (Vec<Fit<'a>>, Vec<(&'a Candidate, String)>);

pub(super) struct Catalogue(pub(super) Vec<Candidate>);

impl Catalogue {
    /// The newest version of each model in the bases that may be viewed, and the standard models.
    pub(super) fn read(access: &Access) -> anyhow::Result<Self> {
        let published = crate::cards::cards(access, false)?.into_iter().filter_map(|card| {
            // With no key given, it is not known whom the composite is for.
            let for_anyone = |label: &Label| Label { recipients: Vec::new(), ..label.clone() };
            let label = card.label.as_ref().map(|label| {
                if access.keys.identities.is_empty() { for_anyone(label) } else { label.clone() }
            });
            let barred = label
                .as_ref()
                .and_then(|label| Some(label.admits(&access.keys).err()?.message().into()));
            Some(Candidate {
                reference: card.reference(),
                model: card.descriptor?,
                detail: card.detail,
                label,
                barred,
            })
        });
        let mut all = Vec::from_iter(published);
        for name in hermis_study::standard_models() {
            all.push(Candidate {
                reference: name.into(),
                model: hermis_study::describe(name)?,
                detail: None,
                label: None,
                barred: None,
            });
        }
        Ok(Self(all))
    }

    /// Those that users could mean by a type or a name and can run. One of that name comes
    /// first, and then the least detailed.
    pub(super) fn named(&self, name: &str) -> Result<Vec<&Candidate>, Error> {
        let (mut usable, barred): (Vec<_>, Vec<_>) =
            self.0.iter().filter(|it| it.answers_to(name)).partition(|it| it.barred.is_none());
        usable.sort_by_key(|it| (it.reference.split('@').next() != Some(name), it.detail));
        match (&usable[..], barred.first()) {
            ([], Some(Candidate { reference, barred: Some(reason), .. })) => {
                Err(Error::new(format!("cannot use {reference}: {reason}"), "ask its owner"))
            }
            ([], _) => {
                let types = std::collections::BTreeSet::from_iter(
                    self.0.iter().map(|it| &*it.model.model_type),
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
    pub(super) fn propose<'a>(&'a self, plug @ (_, own, port): Plug<'_>) -> Proposal<'a> {
        let (mut fits, mut others, wanted) = (Vec::new(), Vec::new(), &own.model.ports[port]);
        for candidate in &self.0 {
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
