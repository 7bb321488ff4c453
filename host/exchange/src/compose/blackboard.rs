//! The blackboard: the federates and links so far, and the file that they make.

use std::collections::BTreeMap;

use hermis_composite::{Error, printable};
use hermis_descriptor::Descriptor;

use super::catalogue::{Candidate, CandidatePort, Fit, link_obstacle};

/// An example value for a parameter that a standard model cannot run without.
struct Example {
    model: &'static str,
    parameter: &'static str,
    value: &'static str,
}

const EXAMPLES: [Example; 4] = [
    Example { model: "std:demand", parameter: "quantity", value: "poisson(5)" },
    Example { model: "std:disruption", parameter: "uptime", value: "exponential(90d)" },
    Example { model: "std:factory", parameter: "unit-time", value: "10min" },
    Example { model: "std:stock", parameter: "policy", value: "min-max(20, 60)" },
];

/// A port of a federate on a [`Blackboard`], which can be one end of a link.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct End {
    /// The federate's index on the blackboard.
    federate: usize,
    /// The port's index in the federate's model.
    port: usize,
}

/// Dotted keys, and their values in TOML.
type Settings = BTreeMap<String, String>;

/// A federate on a [`Blackboard`].
#[derive(Clone)]
pub struct PlacedFederate<'a> {
    name: String,
    pub(super) candidate: &'a Candidate,
    settings: Settings,
}

#[derive(Clone)]
struct PlacedLink {
    /// The ends `from` and `to`.
    ends: [End; 2],
    settings: Settings,
}

/// A composite that is being built: the federates, links and settings that have been chosen so far.
#[derive(Clone, Default)]
pub struct Blackboard<'a> {
    /// The federates, in the order in which they were added.
    pub federates: Vec<PlacedFederate<'a>>,
    links: Vec<PlacedLink>,
    experiment: Settings,
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn toml_key(name: &str) -> String {
    let is_bare =
        !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if is_bare { name.into() } else { quoted(name) }
}

/// Whether any of these entity classes is `order` or a descendant of it.
fn has_order(model: &Descriptor, classes: &[u32]) -> bool {
    classes.iter().flat_map(|class| model.lineage(*class)).any(|(_, class)| class.name == "order")
}

impl<'a> Blackboard<'a> {
    /// Adds a federate that is named after its model's type, and returns the federate's index.
    pub fn add(&mut self, candidate: &'a Candidate) -> usize {
        let model_type = &candidate.model.model_type;
        let mut names =
            [model_type.clone()].into_iter().chain((2..).map(|n| format!("{model_type}-{n}")));
        let name = names.find(|name| self.federates.iter().all(|other| other.name != *name));
        self.federates.push(PlacedFederate {
            name: name.expect("the numbered names never run out"),
            candidate,
            settings: Settings::new(),
        });
        self.federates.len() - 1
    }

    /// The federate's name, its model and the port's index, as
    /// [`Catalogue::propose`](super::Catalogue::propose) takes them.
    pub fn plug(&self, End { federate, port }: End) -> CandidatePort<'_> {
        (&self.federates[federate].name, self.federates[federate].candidate, port)
    }

    /// A port's name as a composite writes it, such as `shop.supplier`.
    pub fn name(&self, end: End) -> String {
        let (name, candidate, port) = self.plug(end);
        format!("{name}.{}", candidate.model.ports[port].name)
    }

    /// Each port that can take another peer, and whether it requires one.
    pub fn free_ports(&self) -> impl Iterator<Item = (End, bool)> {
        let ends = self.federates.iter().enumerate().flat_map(|(federate, placed)| {
            let ports = placed.candidate.model.ports.iter().enumerate();
            ports.map(move |(port, declared)| (End { federate, port }, declared))
        });
        ends.filter_map(|(end, port)| {
            let peers = self.links.iter().filter(|link| link.ends.contains(&end)).count() as u32;
            port.max_peers.is_none_or(|max| peers < max).then_some((end, peers < port.min_peers))
        })
    }

    /// The first port that requires another peer.
    pub fn open_port(&self) -> Option<End> {
        self.free_ports().find_map(|(end, is_required)| is_required.then_some(end))
    }

    pub(super) fn is_linked(&self, end: End) -> bool {
        self.links.iter().any(|link| link.ends.contains(&end))
    }

    pub(super) fn places_orders(&self, end: End) -> bool {
        let (_, Candidate { model, .. }, port) = self.plug(end);
        has_order(model, &model.ports[port].gives)
    }

    pub(super) fn takes_orders(&self, end: End) -> bool {
        let (_, Candidate { model, .. }, port) = self.plug(end);
        has_order(model, &model.ports[port].needs)
    }

    /// Whether any link carries orders.
    pub(super) fn has_orders(&self) -> bool {
        self.links.iter().any(|link| self.places_orders(link.ends[0]))
    }

    /// For each federate that takes orders and has no customer, the first port at which it could
    /// have one.
    pub fn ports_without_demand(&self) -> impl Iterator<Item = End> {
        self.federates.iter().enumerate().filter_map(|(index, federate)| {
            let ports = federate.candidate.model.ports.iter().enumerate();
            let ends = ports
                .filter(|(_, port)| port.max_peers != Some(0))
                .map(|(port, _)| End { federate: index, port });
            let mut selling = ends.filter(|end| self.takes_orders(*end));
            selling.clone().all(|end| !self.is_linked(end)).then(|| selling.next())?
        })
    }

    /// Finds a port that can take another peer, by a name such as `shop.supplier`.
    ///
    /// # Errors
    ///
    /// Fails if there is no such port, or if the port has all the peers that it may have.
    pub fn free_port(&self, name: &str) -> Result<End, Error> {
        let names = Vec::from_iter(self.free_ports().map(|(end, _)| (self.name(end), end)));
        let unknown = || {
            Error::unknown(
                format!("`{name}` is not a port that can take another peer"),
                name,
                "those",
                names.iter().map(|(known, _)| &**known),
            )
        };
        names.iter().find(|(known, _)| known == name).map(|(_, end)| *end).ok_or_else(unknown)
    }

    /// Adds a link. It runs from the end that places orders, as in the standard models' examples.
    fn join(&mut self, mut ends: [End; 2]) {
        if self.places_orders(ends[1]) {
            ends.reverse();
        }
        self.links.push(PlacedLink { ends, settings: Settings::new() });
    }

    /// Adds a federate of the model that was proposed for a port, and links the two.
    pub fn attach(&mut self, end: End, fit: Fit<'a>) {
        let federate = self.add(fit.candidate);
        self.join([end, End { federate, port: fit.port }]);
    }

    /// Links two ports that are already on the blackboard.
    ///
    /// # Errors
    ///
    /// Fails if the ports' entity classes do not match, if a model's terms forbid the link, or if
    /// the ports are linked already.
    pub fn link(&mut self, [a, b]: [End; 2]) -> Result<(), Error> {
        let is_linked_already = self.links.iter().any(|link| [[a, b], [b, a]].contains(&link.ends));
        let reason = link_obstacle(self.plug(a), self.plug(b))
            .or(is_linked_already.then(|| "they are linked already".into()));
        if let Some(reason) = reason {
            return Err(Error::new(reason, "link other ports"));
        }
        self.join([a, b]);
        Ok(())
    }

    /// Sets a key, from `NAME.PARAMETER=VALUE`, `link.N.KEY=VALUE` or `experiment.KEY=VALUE`.
    ///
    /// # Errors
    ///
    /// Fails if the assignment has none of those forms, or names a federate, parameter or link that
    /// does not exist. The value is not checked.
    pub fn set(&mut self, assignment: &str) -> Result<(), Error> {
        let malformed = || {
            Error::new(
                format!("`{assignment}` sets nothing"),
                "write it like demand.quantity=5, link.0.delay=2d or experiment.until=90d",
            )
        };
        let (path, value) = assignment.split_once('=').ok_or_else(malformed)?;
        let path = Vec::from_iter(path.trim().trim_start_matches("federate.").split('.'));
        let (settings, path) = match &path[..] {
            ["experiment", rest @ ..] if !rest.is_empty() => (&mut self.experiment, rest.to_vec()),
            ["link", index, rest @ ..] if !rest.is_empty() => {
                let link = index.parse().ok().and_then(|index: usize| self.links.get_mut(index));
                (&mut link.ok_or_else(malformed)?.settings, rest.to_vec())
            }
            [name, rest @ ..] if !rest.is_empty() => {
                let names =
                    Vec::from_iter(self.federates.iter().map(|federate| federate.name.clone()));
                let unknown = || {
                    Error::unknown(
                        format!("there is no federate `{name}`"),
                        name,
                        "the federates",
                        names.iter().map(String::as_str),
                    )
                };
                let PlacedFederate { candidate, settings, .. } = self
                    .federates
                    .iter_mut()
                    .find(|federate| federate.name == *name)
                    .ok_or_else(unknown)?;
                let rest =
                    rest.strip_prefix(&["params"]).filter(|rest| !rest.is_empty()).unwrap_or(rest);
                let known = candidate.model.parameters.iter().map(|field| &*field.name);
                if known.clone().all(|known| known != rest[0]) {
                    return Err(Error::unknown(
                        format!("`{name}` has no parameter `{}`", rest[0]),
                        rest[0],
                        "its parameters",
                        known,
                    ));
                }
                (settings, [&["params"], rest].concat())
            }
            _ => return Err(malformed()),
        };
        let value = value
            .trim()
            .parse::<toml::Value>()
            .map_or_else(|_| quoted(value.trim()), |value| value.to_string());
        settings.insert(Vec::from_iter(path.into_iter().map(toml_key)).join("."), value);
        Ok(())
    }

    /// Each federate with its model, and then each link with its ends, for a person to read.
    pub fn contents(&self) -> impl Iterator<Item = [String; 2]> {
        let federates = self
            .federates
            .iter()
            .map(|federate| [federate.name.clone(), federate.candidate.reference.clone()]);
        let links = self.links.iter().enumerate().map(|(n, PlacedLink { ends: [a, b], .. })| {
            [format!("link.{n}"), format!("{} -> {}", self.name(*a), self.name(*b))]
        });
        federates.chain(links)
    }

    /// The text of the composite's file. `bases` are the model bases that the file is to name.
    pub fn toml(&self, bases: &[String]) -> String {
        let lines = |settings: &Settings| {
            String::from_iter(settings.iter().map(|(key, value)| format!("{key} = {value}\n")))
        };
        let mut text = String::new();
        if !bases.is_empty() {
            text += &format!("bases = {}\n\n", toml::Value::from(bases.to_vec()));
        }
        let mut experiment = self.experiment.clone();
        experiment.entry("until".into()).or_insert(quoted("365d"));
        text += &format!("[experiment]\n{}", lines(&experiment));
        for PlacedFederate { name, candidate: Candidate { reference, model, .. }, settings } in
            &self.federates
        {
            let summary = model.doc.lines().next().map(|line| format!("# {}\n", printable(line)));
            text += &format!(
                "\n{}[federate.{}]\nmodel = {}\n{}",
                summary.unwrap_or_default(),
                toml_key(name),
                quoted(reference),
                lines(settings)
            );
            let is_unset =
                |name: &str| !settings.keys().any(|key| key.split('.').nth(1) == Some(name));
            let examples = EXAMPLES
                .iter()
                .filter(|example| example.model == reference && is_unset(example.parameter));
            for Example { parameter: name, value, .. } in examples {
                text += &format!(
                    "params.{name} = {} # An example: put your own here.\n",
                    quoted(value)
                );
            }
            let is_required = |field: &&hermis_descriptor::Field| {
                field.default.is_none()
                    && !matches!(field.shape, hermis_descriptor::Shape::Optional(_))
            };
            for field in
                model.parameters.iter().filter(is_required).filter(|field| is_unset(&field.name))
            {
                text +=
                    &format!("# It needs: params.{} = {}\n", toml_key(&field.name), field.shape);
            }
        }
        for PlacedLink { ends: [from, to], settings } in &self.links {
            text += &format!(
                "\n[[link]]\nfrom = {}\nto = {}\n{}",
                quoted(&self.name(*from)),
                quoted(&self.name(*to)),
                lines(settings)
            );
        }
        text
    }
}
