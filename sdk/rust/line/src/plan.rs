//! Checks a layout, once, into a plan that cannot be wrong.

use std::collections::BTreeMap;

use super::graph::Graph;
use super::{Arrivals, Input, Layout, Routing, Station, cuts, listed};
use hermis_sdk::{Refusal, Value};

const DONE: &str = "done";

/// A buffer and what fills it.
pub(crate) struct Inlet {
    /// Of the component, if the station assembles.
    pub(crate) name: Option<String>,
    /// In the order of their names, which settles ties.
    pub(crate) senders: Vec<usize>,
    pub(crate) arrivals: Option<Arrivals>,
    pub(crate) places: Option<u64>,
    pub(crate) take: u32,
}

/// A station, with the names in it resolved to places in the layout.
pub(crate) struct Node {
    pub(crate) inlets: Vec<Inlet>,
    /// Each station that it names, or none for the end of the line, with its share.
    pub(crate) routes: Vec<(Option<usize>, f64)>,
    pub(crate) priority: Vec<usize>,
    pub(crate) crew: Option<usize>,
    pub(crate) in_loop: bool,
    pub(crate) is_fast: bool,
}

impl Node {
    /// The stations that it sends any part to.
    pub(crate) fn receivers(&self) -> impl Iterator<Item = usize> {
        self.routes.iter().filter_map(|(to, share)| to.filter(|_| *share > 0.0))
    }
}

pub(crate) struct Plan {
    pub(crate) layout: Layout,
    /// Beside the layout's stations.
    pub(crate) nodes: Vec<Node>,
    /// The order in which stations move at one time: nearest the end first, and then by name.
    pub(crate) order: Vec<usize>,
    /// Why `auto` has made some stations event-driven.
    pub(crate) notes: Vec<String>,
}

/// Looks at one station, and blames its keys.
struct Check<'a> {
    index: usize,
    station: &'a Station,
    names: &'a BTreeMap<&'a str, usize>,
}

pub(crate) fn blame(station: usize, key: &str, reason: String) -> Refusal {
    Refusal::new(key, reason).within(&format!("station.{station}"))
}

impl Check<'_> {
    fn refuse<T>(&self, key: &str, predicate: impl AsRef<str>) -> Result<T, Refusal> {
        Err(blame(self.index, key, format!("`{}` {}", self.station.name, predicate.as_ref())))
    }

    fn find(&self, key: &str, verb: &str, name: &str) -> Result<usize, Refusal> {
        if let Some(index) = self.names.get(name) {
            return Ok(*index);
        }
        let known = listed(self.names.keys());
        self.refuse(key, format!("{verb} `{name}`, which is no station; the stations are {known}"))
    }

    fn routes(&self) -> Result<Vec<(Option<usize>, f64)>, Refusal> {
        let shares = match &self.station.to {
            None => vec![(DONE, 1.0)],
            Some(Routing::Next(name)) => vec![(&**name, 1.0)],
            Some(Routing::Shares(shares)) => shares.iter().map(|(to, x)| (&**to, *x)).collect(),
        };
        let sum = shares.iter().fold(0.0, |sum, (_, share)| sum + share);
        if let Some((to, _)) = shares.iter().find(|(_, share)| *share < 0.0) {
            return self.refuse("to", format!("sends a negative share to `{to}`"));
        } else if !(1.0 - 1e-6..=1.0 + 1e-6).contains(&sum) {
            let (to, sum) = (listed(shares.iter().map(|(to, _)| to)), (sum * 1e9).round() / 1e9);
            return self.refuse("to", format!("has shares for {to} that add to {sum}, not to 1"));
        }
        let route = |(to, share)| {
            Ok(((to != DONE).then(|| self.find("to", "sends to", to)).transpose()?, share))
        };
        shares.into_iter().map(route).collect()
    }

    fn failures(&self) -> Result<(), Refusal> {
        match (&self.station.failure, &self.station.repair) {
            (Some(_), None) => self.refuse("failure", "has a `failure` and no `repair`"),
            (None, Some(_)) => self.refuse("repair", "has a `repair` and no `failure`"),
            (Some(failure), _) if failure.is_always_zero() => {
                self.refuse("failure", "would never work, since it always fails at once")
            }
            _ => Ok(()),
        }
    }

    fn inlet(
        &self,
        name: Option<&str>,
        Input { arrivals, buffer, take, .. }: Input,
        senders: Vec<usize>,
    ) -> Result<Inlet, Refusal> {
        let key = |key| name.map_or(String::from(key), |name| format!("inputs.{name}.{key}"));
        let of = name.map(|name| format!(" for `{name}`")).unwrap_or_default();
        let is_dock = matches!(arrivals, Some(Arrivals::Input { .. }));
        let never_waits = senders.is_empty() && matches!(arrivals, Some(Arrivals::Unlimited));
        let problem = match (buffer, &arrivals) {
            (Some(places @ ..0), _) => {
                Some(("buffer", format!("has a negative buffer{of}, {places}; the least is 0")))
            }
            (Some(places), _) if take > 1 && places < take.into() && !never_waits => {
                let needs = format!("it takes {take} at once, and its buffer{of} holds {places}");
                Some(("buffer", format!("can never start: {needs}")))
            }
            (Some(0), _) if is_dock => {
                Some(("buffer", "needs a place for a part from another federate".into()))
            }
            (Some(_), _) if is_dock && !senders.is_empty() => {
                let remedy = "let their parts in at a station of their own";
                Some(("buffer", format!("cannot share a buffer with other federates; {remedy}")))
            }
            (_, Some(Arrivals::Times(times))) if !times.is_sorted() => {
                Some(("arrivals", format!("has arrivals{of} that are not in rising order")))
            }
            (_, Some(Arrivals::Gaps(gaps))) if gaps.is_always_zero() && !gaps.is_list() => {
                Some(("arrivals", format!("has no gap between arrivals{of}; write \"unlimited\"")))
            }
            _ => None,
        };
        if let Some((field, predicate)) = problem {
            return self.refuse(&key(field), predicate);
        }
        let places = buffer.map(i64::unsigned_abs);
        Ok(Inlet { name: name.map(String::from), senders, arrivals, places, take })
    }

    /// `senders` are all stations that name this one, in the order of their names.
    fn inlets(&self, senders: &[usize], all: &[Station]) -> Result<Vec<Inlet>, Refusal> {
        let Station { inputs, arrivals, buffer, .. } = self.station;
        if inputs.is_empty() {
            let input = Input { arrivals: arrivals.clone(), buffer: *buffer, ..Input::default() };
            return Ok(vec![self.inlet(None, input, senders.into())?]);
        } else if buffer.is_some() || arrivals.is_some() {
            let key = if buffer.is_some() { "buffer" } else { "arrivals" };
            return self.refuse(key, format!("assembles, so `{key}` goes in each of its `inputs`"));
        }
        let (mut unclaimed, mut inlets) = (senders.to_vec(), Vec::new());
        for (name, input) in inputs {
            let (key, own) = (format!("inputs.{name}"), input.arrivals.is_none().then_some(name));
            let mut claimed = Vec::new();
            for from in input.from.as_ref().map_or(Vec::from_iter(own), Vec::from_iter) {
                let sender = self.find(&key, "can never start: it waits for parts from", from)?;
                if !senders.contains(&sender) {
                    return self
                        .refuse(&key, format!("can never start: `{from}` sends it nothing"));
                }
                let Some(place) = unclaimed.iter().position(|other| *other == sender) else {
                    return self.refuse(&key, format!("has `{from}` twice among its `inputs`"));
                };
                claimed.push(unclaimed.remove(place));
            }
            claimed.sort_by_key(|sender| &all[*sender].name);
            inlets.push(self.inlet(Some(name), input.clone(), claimed)?);
        }
        if !unclaimed.is_empty() {
            let names = listed(unclaimed.iter().map(|sender| &all[*sender].name));
            return self.refuse("inputs", format!("has no input for the parts from {names}"));
        }
        Ok(inlets)
    }

    fn crew(&self, crews: &BTreeMap<String, u32>) -> Result<Option<usize>, Refusal> {
        let Some(name) = &self.station.operator else { return Ok(None) };
        match crews.iter().position(|(crew, size)| crew == name && *size > 0) {
            None => self.refuse("operator", format!("needs `operators.{name}`, the crew's size")),
            crew => Ok(crew),
        }
    }

    /// Refuses a name that could match no part.
    fn priority(&self, nodes: &[Node], upstream: &Graph) -> Result<Vec<usize>, Refusal> {
        let mut ranked = Vec::new();
        for name in &self.station.priority {
            let first = self.find("priority", "gives priority to", name)?;
            let sends = nodes[first].routes.iter().any(|(to, _)| *to == Some(self.index));
            let is_entry = nodes[first].inlets.iter().any(|inlet| inlet.arrivals.is_some());
            if !(sends || is_entry && upstream.reach(self.index)[first]) {
                let why = "neither comes straight from it nor entered the line there";
                return self.refuse("priority", format!("ranks `{name}`, but what it gets {why}"));
            }
            let mut own = nodes[self.index].inlets.iter().map(|inlet| &inlet.arrivals);
            if ranked.contains(&first) {
                return self.refuse("priority", format!("ranks `{name}` twice"));
            } else if first == self.index
                && !sends
                && own.all(|a| matches!(a, Some(Arrivals::Unlimited)))
            {
                return self.refuse(
                    "priority",
                    "cannot rank its unlimited arrivals, which always go last",
                );
            }
            ranked.push(first);
        }
        Ok(ranked)
    }
}

fn index_names(stations: &[Station]) -> Result<BTreeMap<&str, usize>, Refusal> {
    let mut names = BTreeMap::new();
    for (index, Station { name, servers, .. }) in stations.iter().enumerate() {
        let (key, problem) = match &**name {
            "" => ("name", "a station needs a name".into()),
            DONE => ("name", format!("`{DONE}` stands for the end of the line")),
            _ if *servers == 0 => ("servers", format!("`{name}` needs a server")),
            name if names.insert(name, index).is_none() => continue,
            _ => ("name", format!("two stations are called `{name}`")),
        };
        return Err(blame(index, key, problem));
    }
    Ok(names)
}

/// For each inlet of each station, whether a part can ever get there by the routes that count.
fn supplied(nodes: &[Node], counts: impl Fn(f64) -> bool) -> Vec<Vec<bool>> {
    let own = |node: &Node| Vec::from_iter(node.inlets.iter().map(|i| i.arrivals.is_some()));
    let mut supplied = Vec::from_iter(nodes.iter().map(own));
    let mut working = Vec::from_iter((0..nodes.len()).filter(|n| !supplied[*n].contains(&false)));
    while let Some(sender) = working.pop() {
        for to in nodes[sender].routes.iter().filter_map(|(to, x)| to.filter(|_| counts(*x))) {
            let inlet = nodes[to].inlets.iter().position(|inlet| inlet.senders.contains(&sender));
            let is_new = inlet.is_some_and(|i| !std::mem::replace(&mut supplied[to][i], true));
            working.extend((is_new && !supplied[to].contains(&false)).then_some(to));
        }
    }
    supplied
}

/// A share of zero may switch a whole branch off, but not one component of an assembly.
fn check_supply(nodes: &[Node], checks: &[Check<'_>]) -> Result<(), Refusal> {
    let (named, used) = (supplied(nodes, |_| true), supplied(nodes, |share| share > 0.0));
    let mut causes = Vec::new();
    for (index, node) in nodes.iter().enumerate() {
        let is_partial = used[index].contains(&true);
        let supplied = if is_partial { &used[index] } else { &named[index] };
        for (inlet, _) in node.inlets.iter().zip(supplied).filter(|(_, supplied)| !**supplied) {
            // Other stations only lack what these fail to make.
            let distance = (!inlet.senders.is_empty(), !is_partial);
            causes.push((distance, index, inlet));
        }
    }
    let Some((_, index, inlet)) = causes.into_iter().min_by_key(|cause| cause.0) else {
        return Ok(());
    };
    let senders = listed(inlet.senders.iter().map(|sender| &checks[*sender].station.name));
    let lack = match inlet.senders.is_empty() {
        true => "it has no `arrivals`, and no station sends to it".into(),
        false => format!("no part can come from {senders}"),
    };
    let Some(name) = &inlet.name else {
        return checks[index].refuse("", format!("can never start: {lack}"));
    };
    let predicate = format!("can never start for lack of `{name}`: {lack}");
    checks[index].refuse(&format!("inputs.{name}"), predicate)
}

impl Plan {
    pub(crate) fn new(layout: Layout) -> Result<Self, Refusal> {
        layout.check()?;
        let stations = &layout.station;
        if stations.is_empty() {
            return Err(Refusal::new("station", "a line needs a station"));
        }
        let names = &index_names(stations)?;
        let check = |(index, station)| Check { index, station, names };
        let checks = Vec::from_iter(stations.iter().enumerate().map(check));
        let routes = checks.iter().map(Check::routes).collect::<Result<Vec<_>, _>>()?;
        let mut upstream = Graph(vec![Vec::new(); stations.len()]);
        for sender in names.values() {
            routes[*sender].iter().flat_map(|r| r.0).for_each(|to| upstream.0[to].push(*sender));
        }
        let mut nodes = Vec::new();
        for (check, routes) in checks.iter().zip(routes) {
            check.failures()?;
            let inlets = check.inlets(&upstream.0[check.index], stations)?;
            let (crew, priority) = (check.crew(&layout.operators)?, Vec::new());
            nodes.push(Node { inlets, routes, priority, crew, in_loop: false, is_fast: false });
        }
        check_supply(&nodes, &checks)?;
        for check in &checks {
            nodes[check.index].priority = check.priority(&nodes, &upstream)?;
        }
        let (order, notes) = cuts::settle(&layout, &mut nodes)?;
        Ok(Self { layout, nodes, order, notes })
    }
}
