//! The models that can be chosen, and how well each suits a port.

use hermis_composite::{Error, NamedPort, check_link};
use hermis_descriptor::{Descriptor, Port};

use crate::{Card, Keys, Label};

/// A model that can be chosen for a composite.
pub struct Candidate {
    /// The model's name as a composite writes it, such as `std:stock` or `acme/cpu@1.0.0`.
    pub reference: String,
    /// The model's interface.
    pub model: Descriptor,
    /// The level of detail as the publisher judges it, from 1 for a rough model to 5.
    pub detail: Option<u8>,
    label: Option<Label>,
    /// Why this user cannot run the model, or `None` if the user can.
    pub(super) unusable_reason: Option<String>,
}

impl Candidate {
    /// Whether `name` is the model's type, or its reference with or without the version.
    pub fn answers_to(&self, name: &str) -> bool {
        [
            &*self.model.model_type,
            &self.reference,
            self.reference.split('@').next().unwrap_or_default(),
        ]
        .contains(&name)
    }

    pub(super) fn offers_measure(&self, measure: &str) -> bool {
        self.model.measures.iter().any(|offered| offered.name == measure)
    }

    /// The reason, if this model's terms do not let it be linked to another model.
    pub(super) fn coupling_refusal(&self, other: &Descriptor) -> Option<String> {
        let is_refused =
            self.label.as_ref().is_some_and(|label| !label.couples_with(&other.model_type));
        is_refused.then(|| {
            format!(
                "the terms of {} do not let it be linked to a `{}`",
                self.reference, other.model_type
            )
        })
    }
}

/// A federate's name for the user, its candidate, and the index of one of its ports.
pub(super) type CandidatePort<'a> = (&'a str, &'a Candidate, usize);

/// The reason why two ports cannot be linked, or `None` if they can.
pub(super) fn link_obstacle(
    (a_name, a, a_port): CandidatePort<'_>,
    (b_name, b, b_port): CandidatePort<'_>,
) -> Option<String> {
    let a_port = &a.model.ports[a_port];
    let b_port = &b.model.ports[b_port];
    let checked = check_link(
        NamedPort { name: &format!("{a_name}.{}", a_port.name), model: &a.model, port: a_port },
        NamedPort { name: &format!("{b_name}.{}", b_port.name), model: &b.model, port: b_port },
    );
    let mismatch = checked.err().map(|error| match error.message().contains(" differ on ") {
        true => format!("{}; an adapter could bridge them", error.message()),
        false => error.message().into(),
    });
    mismatch.or_else(|| a.coupling_refusal(&b.model)).or_else(|| b.coupling_refusal(&a.model))
}

/// A candidate that can be linked to a port that seeks a partner.
#[derive(Clone, Copy)]
pub struct Fit<'a> {
    /// The candidate.
    pub candidate: &'a Candidate,
    /// The index of the candidate's port that would be linked.
    pub port: usize,
    /// Whether the seeking port names the candidate's type as its partner, and whether the
    /// candidate's port names the seeking model's type.
    pub is_faced: [bool; 2],
    /// How many of the candidate's ports would still require a peer.
    pub opens: usize,
}

impl Fit<'_> {
    /// How far the candidate is from the partner that the port asks for. Zero is best.
    pub(super) fn distance(&self) -> usize {
        6 * usize::from(!self.is_faced[0]) + usize::from(!self.is_faced[1])
    }
}

/// The result of trying one port of a candidate as the partner of a seeking port.
struct Attempt<'a> {
    /// The reason why the two ports cannot be linked, or `None` if they can.
    obstacle: Option<String>,
    /// How many of the classes that the seeking port needs are given, judging by name alone.
    needs_met: usize,
    fit: Fit<'a>,
}

/// Tries each port of a candidate as a partner, and returns the one that fits best. If none fits,
/// it returns the port that comes nearest, whose obstacle is the most useful to report.
fn best_attempt<'a>(seeking: CandidatePort<'_>, candidate: &'a Candidate) -> Option<Attempt<'a>> {
    let (_, seeker, seeking_port) = seeking;
    let wanted = &seeker.model.ports[seeking_port];
    let model = &candidate.model;
    let attempt = |(port, offered): (usize, &Port)| {
        let ports = model.ports.iter().enumerate();
        let opens =
            ports.filter(|(index, other)| other.min_peers > u32::from(*index == port)).count();
        let is_faced =
            [wanted.partner == model.model_type, offered.partner == seeker.model.model_type];
        let is_given = |need: &&u32| {
            let mut given = offered.gives.iter().flat_map(|class| model.lineage(*class));
            given.any(|(_, class)| class.name == seeker.model.classes[**need as usize].name)
        };
        Attempt {
            obstacle: link_obstacle(seeking, (&model.model_type, candidate, port)),
            needs_met: wanted.needs.iter().filter(is_given).count(),
            fit: Fit { candidate, port, is_faced, opens },
        }
    };
    let linkable = model.ports.iter().enumerate().filter(|(_, port)| port.max_peers != Some(0));
    linkable.map(attempt).min_by_key(|Attempt { obstacle, needs_met, fit }| {
        (obstacle.is_some(), std::cmp::Reverse(*needs_met), fit.distance(), fit.opens)
    })
}

/// The models from which a composite can be built.
pub struct Catalogue {
    /// The published models, and then the standard models.
    pub candidates: Vec<Candidate>,
}

impl Catalogue {
    /// A catalogue of the published models that may be viewed, and then of the standard models,
    /// which come with their names. `keys` decide which packages the user can run.
    pub fn new(cards: Vec<Card>, keys: &Keys, standard: Vec<(&str, Descriptor)>) -> Self {
        let published = cards.into_iter().filter_map(|card| {
            // With no private key, the composite's user is unknown, so recipients are ignored.
            let for_anyone = |label: &Label| Label { recipients: Vec::new(), ..label.clone() };
            let label = card.label.as_ref().map(|label| {
                if keys.identities.is_empty() { for_anyone(label) } else { label.clone() }
            });
            let unusable_reason = label
                .as_ref()
                .and_then(|label| Some(label.check_runnable(keys).err()?.message().into()));
            Some(Candidate {
                reference: card.reference(),
                model: card.descriptor?,
                detail: card.detail,
                label,
                unusable_reason,
            })
        });
        let mut all = Vec::from_iter(published);
        for (name, model) in standard {
            all.push(Candidate {
                reference: name.into(),
                model,
                detail: None,
                label: None,
                unusable_reason: None,
            });
        }
        Self { candidates: all }
    }

    /// The models that have `name` as their type or their name, and that the user can run. A model
    /// of that name comes first, and then the least detailed.
    ///
    /// # Errors
    ///
    /// Fails if there is no such model, or if the user can run none of them.
    pub fn named(&self, name: &str) -> Result<Vec<&Candidate>, Error> {
        let (mut usable, unusable): (Vec<_>, Vec<_>) = self
            .candidates
            .iter()
            .filter(|candidate| candidate.answers_to(name))
            .partition(|candidate| candidate.unusable_reason.is_none());
        usable.sort_by_key(|candidate| {
            (candidate.reference.split('@').next() != Some(name), candidate.detail)
        });
        match (&usable[..], unusable.first()) {
            ([], Some(Candidate { reference, unusable_reason: Some(reason), .. })) => {
                Err(Error::new(format!("cannot use {reference}: {reason}"), "ask its owner"))
            }
            ([], _) => {
                let types = std::collections::BTreeSet::from_iter(
                    self.candidates.iter().map(|candidate| &*candidate.model.model_type),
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

    /// Proposes partners for a port, which [`Blackboard::plug`](super::Blackboard::plug) describes.
    /// Returns the candidates that fit, and the other candidates, each with the reason why it does
    /// not.
    ///
    /// The best fit comes first. That is a model of the type that the port names as its partner,
    /// then one whose own port names the seeking model's type, then the one that needs the fewest
    /// further partners, and then the simplest.
    pub fn propose<'a>(
        &'a self,
        seeking: CandidatePort<'_>,
    ) -> (Vec<Fit<'a>>, Vec<(&'a Candidate, String)>) {
        let (_, seeker, port) = seeking;
        let wanted = &seeker.model.ports[port];
        let mut fits = Vec::new();
        let mut others = Vec::new();
        for candidate in &self.candidates {
            let Some(Attempt { obstacle, fit, .. }) = best_attempt(seeking, candidate) else {
                others.push((candidate, "it has no ports".into()));
                continue;
            };
            match obstacle.or_else(|| candidate.unusable_reason.clone()) {
                Some(reason) => others.push((candidate, reason)),
                None => fits.push(fit),
            }
        }
        fits.sort_by_key(|fit| {
            (fit.distance(), fit.opens, fit.candidate.detail, fit.candidate.model.ports.len())
        });
        others.sort_by_key(|(candidate, _)| candidate.model.model_type != wanted.partner);
        (fits, others)
    }
}
