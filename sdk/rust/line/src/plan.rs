//! Checks a layout, once, into a plan that cannot be wrong.

use std::collections::BTreeMap;

use super::graph::Graph;
use super::method_choice::{MethodChoice, assign_methods};
use super::{Arrivals, Input, Layout, Routing, Station, join_names};
use hermis_sdk::{Refusal, Value};

const DONE: &str = "done";

/// A buffer, and the sources of its parts.
pub(crate) struct PlannedBuffer {
    /// The name of the component, if the station assembles.
    pub(crate) name: Option<String>,
    /// The stations that send to the buffer, in the order of their names, which breaks ties.
    pub(crate) senders: Vec<usize>,
    pub(crate) arrivals: Option<Arrivals>,
    pub(crate) capacity: Option<u64>,
    pub(crate) kit_quantity: u32,
}

/// Where a share of a station's parts goes.
pub(crate) struct Destination {
    /// The receiving station, or `None` for the end of the line.
    pub(crate) station: Option<usize>,
    pub(crate) share: f64,
}

/// A station, with the names of other stations resolved to their indices in the layout.
pub(crate) struct PlannedStation {
    pub(crate) buffers: Vec<PlannedBuffer>,
    pub(crate) destinations: Vec<Destination>,
    pub(crate) priority: Vec<usize>,
    pub(crate) crew: Option<usize>,
    pub(crate) in_loop: bool,
    pub(crate) is_fast: bool,
}

impl PlannedStation {
    /// Returns the stations that get a share above zero of this station's parts.
    pub(crate) fn receivers(&self) -> impl Iterator<Item = usize> {
        self.destinations.iter().filter_map(|to| to.station.filter(|_| to.share > 0.0))
    }
}

/// A layout that has been checked.
pub(crate) struct Plan {
    pub(crate) layout: Layout,
    /// The checked stations, in the order of the layout's stations.
    pub(crate) stations: Vec<PlannedStation>,
    /// The order in which stations are activated at one timestamp: those nearest the end of the
    /// line first, and then by name.
    pub(crate) order: Vec<usize>,
    /// Why `auto` has made some stations event-driven.
    pub(crate) notes: Vec<String>,
}

/// Checks one station. Its refusals point to that station's keys.
struct StationChecker<'a> {
    index: usize,
    station: &'a Station,
    names: &'a BTreeMap<&'a str, usize>,
}

/// Creates a refusal that points to a key of the station with the index `station`.
pub(crate) fn station_refusal(station: usize, key: &str, reason: String) -> Refusal {
    Refusal::new(key, reason).within(&format!("station.{station}"))
}

impl StationChecker<'_> {
    /// Refuses with a sentence that is the station's name followed by `predicate`.
    fn refuse<T>(&self, key: &str, predicate: impl AsRef<str>) -> Result<T, Refusal> {
        let reason = format!("`{}` {}", self.station.name, predicate.as_ref());
        Err(station_refusal(self.index, key, reason))
    }

    fn find(&self, key: &str, verb: &str, name: &str) -> Result<usize, Refusal> {
        if let Some(index) = self.names.get(name) {
            return Ok(*index);
        }
        let known = join_names(self.names.keys());
        self.refuse(key, format!("{verb} `{name}`, which is no station; the stations are {known}"))
    }

    fn destinations(&self) -> Result<Vec<Destination>, Refusal> {
        let shares = match &self.station.to {
            None => vec![(DONE, 1.0)],
            Some(Routing::Next(name)) => vec![(&**name, 1.0)],
            Some(Routing::Shares(shares)) => {
                shares.iter().map(|(to, share)| (&**to, *share)).collect()
            }
        };
        let sum = shares.iter().fold(0.0, |sum, (_, share)| sum + share);
        if let Some((to, _)) = shares.iter().find(|(_, share)| *share < 0.0) {
            return self.refuse("to", format!("sends a negative share to `{to}`"));
        } else if !(1.0 - 1e-6..=1.0 + 1e-6).contains(&sum) {
            let to = join_names(shares.iter().map(|(to, _)| to));
            let sum = (sum * 1e9).round() / 1e9;
            return self.refuse("to", format!("has shares for {to} that add to {sum}, not to 1"));
        }
        let destination = |(to, share)| {
            let station = (to != DONE).then(|| self.find("to", "sends to", to)).transpose()?;
            Ok(Destination { station, share })
        };
        shares.into_iter().map(destination).collect()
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

    fn buffer(
        &self,
        name: Option<&str>,
        Input { arrivals, buffer, take, .. }: Input,
        senders: Vec<usize>,
    ) -> Result<PlannedBuffer, Refusal> {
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
        let capacity = buffer.map(i64::unsigned_abs);
        Ok(PlannedBuffer {
            name: name.map(String::from),
            senders,
            arrivals,
            capacity,
            kit_quantity: take,
        })
    }

    /// Checks the station's buffers. `senders` are all the stations that name this one, in the
    /// order of their names.
    fn buffers(&self, senders: &[usize], all: &[Station]) -> Result<Vec<PlannedBuffer>, Refusal> {
        let Station { inputs, arrivals, buffer, .. } = self.station;
        if inputs.is_empty() {
            let input = Input { arrivals: arrivals.clone(), buffer: *buffer, ..Input::default() };
            return Ok(vec![self.buffer(None, input, senders.into())?]);
        } else if buffer.is_some() || arrivals.is_some() {
            let key = if buffer.is_some() { "buffer" } else { "arrivals" };
            return self.refuse(key, format!("assembles, so `{key}` goes in each of its `inputs`"));
        }
        let mut unclaimed = senders.to_vec();
        let mut buffers = Vec::new();
        for (name, input) in inputs {
            let key = format!("inputs.{name}");
            let default_sender = input.arrivals.is_none().then_some(name);
            let mut claimed = Vec::new();
            for from in input.from.as_ref().map_or(Vec::from_iter(default_sender), Vec::from_iter) {
                let sender = self.find(&key, "can never start: it waits for parts from", from)?;
                if !senders.contains(&sender) {
                    return self
                        .refuse(&key, format!("can never start: `{from}` sends it nothing"));
                }
                let Some(position) = unclaimed.iter().position(|other| *other == sender) else {
                    return self.refuse(&key, format!("has `{from}` twice among its `inputs`"));
                };
                claimed.push(unclaimed.remove(position));
            }
            claimed.sort_by_key(|sender| &all[*sender].name);
            buffers.push(self.buffer(Some(name), input.clone(), claimed)?);
        }
        if !unclaimed.is_empty() {
            let names = join_names(unclaimed.iter().map(|sender| &all[*sender].name));
            return self.refuse("inputs", format!("has no input for the parts from {names}"));
        }
        Ok(buffers)
    }

    fn crew(&self, crews: &BTreeMap<String, u32>) -> Result<Option<usize>, Refusal> {
        let Some(name) = &self.station.operator else { return Ok(None) };
        match crews.iter().position(|(crew, size)| crew == name && *size > 0) {
            None => self.refuse("operator", format!("needs `operators.{name}`, the crew's size")),
            crew => Ok(crew),
        }
    }

    /// Resolves the station's `priority` list, and refuses a name that could match no part.
    fn priority(
        &self,
        planned_stations: &[PlannedStation],
        upstream: &Graph,
    ) -> Result<Vec<usize>, Refusal> {
        let mut ranked = Vec::new();
        for name in &self.station.priority {
            let first = self.find("priority", "gives priority to", name)?;
            let PlannedStation { destinations, buffers, .. } = &planned_stations[first];
            let sends = destinations.iter().any(|to| to.station == Some(self.index));
            let is_entry = buffers.iter().any(|buffer| buffer.arrivals.is_some());
            if !(sends || is_entry && upstream.reach(self.index)[first]) {
                let why = "neither comes straight from it nor entered the line there";
                return self.refuse("priority", format!("ranks `{name}`, but what it gets {why}"));
            }
            let mut arrivals =
                planned_stations[self.index].buffers.iter().map(|buffer| &buffer.arrivals);
            if ranked.contains(&first) {
                return self.refuse("priority", format!("ranks `{name}` twice"));
            } else if first == self.index
                && !sends
                && arrivals.all(|arrivals| matches!(arrivals, Some(Arrivals::Unlimited)))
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

/// Maps the stations' names to their indices, and checks each name and number of servers.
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
        return Err(station_refusal(index, key, problem));
    }
    Ok(names)
}

/// Returns, for each buffer of each station, whether a part can ever reach it. Only the
/// destinations whose shares `counts` accepts are followed.
fn supplied(planned_stations: &[PlannedStation], counts: impl Fn(f64) -> bool) -> Vec<Vec<bool>> {
    let from_outside = |planned: &PlannedStation| {
        Vec::from_iter(planned.buffers.iter().map(|buffer| buffer.arrivals.is_some()))
    };
    let mut supplied = Vec::from_iter(planned_stations.iter().map(from_outside));
    let mut working =
        Vec::from_iter((0..planned_stations.len()).filter(|n| !supplied[*n].contains(&false)));
    while let Some(sender) = working.pop() {
        let destinations = planned_stations[sender].destinations.iter();
        for to in destinations.filter_map(|to| to.station.filter(|_| counts(to.share))) {
            let mut buffers = planned_stations[to].buffers.iter();
            let buffer = buffers.position(|buffer| buffer.senders.contains(&sender));
            let is_new = buffer.is_some_and(|i| !std::mem::replace(&mut supplied[to][i], true));
            working.extend((is_new && !supplied[to].contains(&false)).then_some(to));
        }
    }
    supplied
}

/// Refuses a station that can never get the parts to start. A share of zero may switch off a whole
/// branch of the line, but not one component of an assembly.
fn check_supply(
    planned_stations: &[PlannedStation],
    checkers: &[StationChecker<'_>],
) -> Result<(), Refusal> {
    let named = supplied(planned_stations, |_| true);
    let used = supplied(planned_stations, |share| share > 0.0);
    let mut causes = Vec::new();
    for (index, planned) in planned_stations.iter().enumerate() {
        let is_partial = used[index].contains(&true);
        let supplied = if is_partial { &used[index] } else { &named[index] };
        for (buffer, _) in planned.buffers.iter().zip(supplied).filter(|(_, supplied)| !**supplied)
        {
            // The root cause is reported first. Other stations only lack what the stations with no
            // supply fail to make.
            let distance = (!buffer.senders.is_empty(), !is_partial);
            causes.push((distance, index, buffer));
        }
    }
    let Some((_, index, buffer)) = causes.into_iter().min_by_key(|cause| cause.0) else {
        return Ok(());
    };
    let senders = join_names(buffer.senders.iter().map(|sender| &checkers[*sender].station.name));
    let lack = match buffer.senders.is_empty() {
        true => "it has no `arrivals`, and no station sends to it".into(),
        false => format!("no part can come from {senders}"),
    };
    let Some(name) = &buffer.name else {
        return checkers[index].refuse("", format!("can never start: {lack}"));
    };
    let predicate = format!("can never start for lack of `{name}`: {lack}");
    checkers[index].refuse(&format!("inputs.{name}"), predicate)
}

impl Plan {
    pub(crate) fn new(layout: Layout) -> Result<Self, Refusal> {
        layout.check()?;
        let stations = &layout.station;
        if stations.is_empty() {
            return Err(Refusal::new("station", "a line needs a station"));
        }
        let names = &index_names(stations)?;
        let checker = |(index, station)| StationChecker { index, station, names };
        let checkers = Vec::from_iter(stations.iter().enumerate().map(checker));
        let destinations =
            checkers.iter().map(StationChecker::destinations).collect::<Result<Vec<_>, _>>()?;
        let mut upstream = Graph { successors: vec![Vec::new(); stations.len()] };
        for sender in names.values() {
            destinations[*sender]
                .iter()
                .flat_map(|to| to.station)
                .for_each(|to| upstream.successors[to].push(*sender));
        }
        let mut planned_stations = Vec::new();
        for (checker, destinations) in checkers.iter().zip(destinations) {
            checker.failures()?;
            let buffers = checker.buffers(&upstream.successors[checker.index], stations)?;
            let crew = checker.crew(&layout.operators)?;
            planned_stations.push(PlannedStation {
                buffers,
                destinations,
                priority: Vec::new(),
                crew,
                in_loop: false,
                is_fast: false,
            });
        }
        check_supply(&planned_stations, &checkers)?;
        for checker in &checkers {
            planned_stations[checker.index].priority =
                checker.priority(&planned_stations, &upstream)?;
        }
        let MethodChoice { order, notes } = assign_methods(&layout, &mut planned_stations)?;
        Ok(Self { layout, stations: planned_stations, order, notes })
    }
}
