//! The blackboard: the federates and links so far, and the file that they make.

use std::collections::BTreeMap;

use hermis_composite::{Error, printable};
use hermis_descriptor::Descriptor;

use super::catalogue::{Candidate, Fit, Plug, mismatch};

/// What some standard models cannot run without.
const EXAMPLES: [(&str, &str, &str); 4] = [
    ("std:demand", "quantity", "poisson(5)"),
    ("std:disruption", "uptime", "exponential(90d)"),
    ("std:factory", "unit-time", "10min"),
    ("std:stock", "policy", "min-max(20, 60)"),
];

/// A federate's place on the board, and its port's.
pub type End = (usize, usize);

/// Dotted keys, and their values in TOML.
type Keys = BTreeMap<String, String>;

#[derive(Clone)]
pub struct Federate<'a> {
    pub name: String,
    pub candidate: &'a Candidate,
    keys: Keys,
}

#[derive(Clone, Default)]
pub struct Blackboard<'a> {
    pub federates: Vec<Federate<'a>>,
    links: Vec<([End; 2], Keys)>,
    experiment: Keys,
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn key(name: &str) -> String {
    let is_bare =
        !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if is_bare { name.into() } else { quoted(name) }
}

/// Whether any of some of a model's entity classes is an order.
fn has_order(model: &Descriptor, classes: &[u32]) -> bool {
    classes.iter().flat_map(|class| model.lineage(*class)).any(|(_, class)| class.name == "order")
}

impl<'a> Blackboard<'a> {
    /// Adds a federate, named for its model's type.
    pub fn add(&mut self, candidate: &'a Candidate) -> usize {
        let kind = &candidate.model.model_type;
        let mut names = [kind.clone()].into_iter().chain((2..).map(|n| format!("{kind}-{n}")));
        let name = names.find(|name| self.federates.iter().all(|other| other.name != *name));
        self.federates.push(Federate {
            name: name.expect("there is no last"),
            candidate,
            keys: Keys::new(),
        });
        self.federates.len() - 1
    }

    pub fn plug(&self, (federate, port): End) -> Plug<'_> {
        (&self.federates[federate].name, self.federates[federate].candidate, port)
    }

    pub fn name(&self, end: End) -> String {
        let (name, candidate, port) = self.plug(end);
        format!("{name}.{}", candidate.model.ports[port].name)
    }

    /// Each port that can take another peer, and whether it must.
    pub fn free_ports(&self) -> impl Iterator<Item = (End, bool)> {
        let ends = self.federates.iter().enumerate().flat_map(|(index, it)| {
            it.candidate.model.ports.iter().enumerate().map(move |(port, own)| ((index, port), own))
        });
        ends.filter_map(|(end, port)| {
            let peers = self.links.iter().filter(|(ends, _)| ends.contains(&end)).count() as u32;
            port.max_peers.is_none_or(|most| peers < most).then_some((end, peers < port.min_peers))
        })
    }

    pub fn open_port(&self) -> Option<End> {
        self.free_ports().find_map(|(end, must)| must.then_some(end))
    }

    pub fn is_linked(&self, end: End) -> bool {
        self.links.iter().any(|(ends, _)| ends.contains(&end))
    }

    pub fn places_orders(&self, end: End) -> bool {
        let (_, Candidate { model, .. }, port) = self.plug(end);
        has_order(model, &model.ports[port].gives)
    }

    pub fn takes_orders(&self, end: End) -> bool {
        let (_, Candidate { model, .. }, port) = self.plug(end);
        has_order(model, &model.ports[port].needs)
    }

    /// Whether any link carries orders.
    pub fn has_orders(&self) -> bool {
        self.links.iter().any(|([from, _], _)| self.places_orders(*from))
    }

    /// For each federate that takes orders and has no customer, the first port at which it could.
    pub fn ports_without_demand(&self) -> impl Iterator<Item = End> {
        self.federates.iter().enumerate().filter_map(|(index, federate)| {
            let ports = federate.candidate.model.ports.iter().enumerate();
            let ends =
                ports.filter(|(_, port)| port.max_peers != Some(0)).map(|(port, _)| (index, port));
            let mut selling = ends.filter(|end| self.takes_orders(*end));
            selling.clone().all(|end| !self.is_linked(end)).then(|| selling.next())?
        })
    }

    pub fn free_port(&self, name: &str) -> Result<End, Error> {
        let names = Vec::from_iter(self.free_ports().map(|(end, _)| (self.name(end), end)));
        let unknown = || {
            Error::unknown(
                format!("`{name}` is no port with room for a peer"),
                name,
                "those",
                names.iter().map(|it| &*it.0),
            )
        };
        names.iter().find(|it| it.0 == name).map(|it| it.1).ok_or_else(unknown)
    }

    /// A link runs from the end that orders, as in the standard models' examples.
    fn join(&mut self, mut ends: [End; 2]) {
        if self.places_orders(ends[1]) {
            ends.reverse();
        }
        self.links.push((ends, Keys::new()));
    }

    pub fn attach(&mut self, end: End, fit: Fit<'a>) {
        let federate = self.add(fit.candidate);
        self.join([end, (federate, fit.port)]);
    }

    pub fn link(&mut self, [a, b]: [End; 2]) -> Result<(), Error> {
        let is_twice = self.links.iter().any(|(ends, _)| [[a, b], [b, a]].contains(ends));
        let reason = mismatch(self.plug(a), self.plug(b))
            .or(is_twice.then(|| "they are linked already".into()));
        reason.map_or_else(
            || {
                self.join([a, b]);
                Ok(())
            },
            |reason| Err(Error::new(reason, "link other ports")),
        )
    }

    /// Takes `NAME.PARAMETER=VALUE`, `link.N.KEY=VALUE` or `experiment.KEY=VALUE`.
    pub fn set(&mut self, assignment: &str) -> Result<(), Error> {
        let wrong = || {
            Error::new(
                format!("`{assignment}` sets nothing"),
                "write it like demand.quantity=5, link.0.delay=2d or experiment.until=90d",
            )
        };
        let (path, value) = assignment.split_once('=').ok_or_else(wrong)?;
        let path = Vec::from_iter(path.trim().trim_start_matches("federate.").split('.'));
        let (keys, path) = match &path[..] {
            ["experiment", rest @ ..] if !rest.is_empty() => (&mut self.experiment, rest.to_vec()),
            ["link", index, rest @ ..] if !rest.is_empty() => (
                &mut index
                    .parse()
                    .ok()
                    .and_then(|index: usize| self.links.get_mut(index))
                    .ok_or_else(wrong)?
                    .1,
                rest.to_vec(),
            ),
            [name, rest @ ..] if !rest.is_empty() => {
                let names = Vec::from_iter(self.federates.iter().map(|it| it.name.clone()));
                let unknown = || {
                    Error::unknown(
                        format!("there is no federate `{name}`"),
                        name,
                        "the federates",
                        names.iter().map(String::as_str),
                    )
                };
                let Federate { candidate, keys, .. } =
                    self.federates.iter_mut().find(|it| it.name == *name).ok_or_else(unknown)?;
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
                (keys, [&["params"], rest].concat())
            }
            _ => return Err(wrong()),
        };
        let value = value
            .trim()
            .parse::<toml::Value>()
            .map_or_else(|_| quoted(value.trim()), |value| value.to_string());
        keys.insert(Vec::from_iter(path.into_iter().map(key)).join("."), value);
        Ok(())
    }

    /// Each federate with its model, and then each link with its ends, for a person to read.
    pub fn contents(&self) -> impl Iterator<Item = [String; 2]> {
        let federates =
            self.federates.iter().map(|it| [it.name.clone(), it.candidate.reference.clone()]);
        let links = self.links.iter().enumerate().map(|(n, ([a, b], _))| {
            [format!("link.{n}"), format!("{} -> {}", self.name(*a), self.name(*b))]
        });
        federates.chain(links)
    }

    pub fn toml(&self, bases: &[String]) -> String {
        let lines = |keys: &Keys| {
            String::from_iter(keys.iter().map(|(key, value)| format!("{key} = {value}\n")))
        };
        let mut text = String::new();
        if !bases.is_empty() {
            text += &format!("bases = {}\n\n", toml::Value::from(bases.to_vec()));
        }
        let mut experiment = self.experiment.clone();
        experiment.entry("until".into()).or_insert(quoted("365d"));
        text += &format!("[experiment]\n{}", lines(&experiment));
        for Federate { name, candidate: Candidate { reference, model, .. }, keys } in
            &self.federates
        {
            let gist = model.doc.lines().next().map(|line| format!("# {}\n", printable(line)));
            text += &format!(
                "\n{}[federate.{}]\nmodel = {}\n{}",
                gist.unwrap_or_default(),
                key(name),
                quoted(reference),
                lines(keys)
            );
            let is_unset = |name: &str| !keys.keys().any(|key| key.split('.').nth(1) == Some(name));
            for (_, name, value) in EXAMPLES.iter().filter(|it| it.0 == reference && is_unset(it.1))
            {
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
                text += &format!("# It needs: params.{} = {}\n", key(&field.name), field.shape);
            }
        }
        for ([from, to], keys) in &self.links {
            text += &format!(
                "\n[[link]]\nfrom = {}\nto = {}\n{}",
                quoted(&self.name(*from)),
                quoted(&self.name(*to)),
                lines(keys)
            );
        }
        text
    }
}
