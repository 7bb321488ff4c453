//! Random networks, whose times are a few microseconds so that ties are everywhere.
//!
//! `LINE_CASES` and `LINE_SEED` widen the search.

use std::collections::BTreeMap;

use super::{ModelInput, StationHistory, TimedInput, Trial, reference};
use crate::plan::Plan;
use crate::station_log::Window;
use crate::{Arrivals, Exit, Input, Layout, Method, Routing, Station};
use hermis_sdk::{Distribution, Duration, Stream, Time};

/// Generates random layouts.
struct LayoutGenerator {
    stream: Stream,
    /// The probability of each feature that a simple tandem line does not have.
    feature_probability: f64,
    has_dock: bool,
}

impl LayoutGenerator {
    fn up_to(&mut self, most: u64) -> u64 {
        self.stream.below(most as usize + 1) as u64
    }

    fn add_feature(&mut self) -> bool {
        self.stream.chance(self.feature_probability)
    }

    fn times(&mut self, mean: u64) -> Distribution<Duration> {
        let mean = 1 + self.up_to(mean);
        match self.up_to(4) {
            0 => Distribution::constant(Duration::from_micros(mean)),
            1 => Distribution::exponential(Duration::from_micros(mean)),
            2 if self.add_feature() => {
                Distribution::list([0, 0, mean, 2 * mean].map(Duration::from_micros).into())
            }
            _ => Distribution::uniform(Duration::from_micros(1), Duration::from_micros(2 * mean)),
        }
    }

    fn buffer(&mut self, take: u32) -> Option<i64> {
        let places = [0, 1, 1, 2, 3, 5, 70, -1, -1][self.up_to(8) as usize];
        (places >= 0).then_some(if take > 1 { places.max(take.into()) } else { places })
    }

    fn arrivals(&mut self) -> Arrivals {
        match self.up_to(7) {
            0..=2 => Arrivals::Unlimited,
            3 => {
                let mut times = Vec::from_iter(
                    (0..80).map(|_| Time::START + Duration::from_micros(self.up_to(60) * 9)),
                );
                times.sort_unstable();
                Arrivals::Times(times)
            }
            4 => Arrivals::Orders { each: 1 + self.up_to(1) as u32 },
            5 if !std::mem::replace(&mut self.has_dock, true) => Arrivals::Input { from: None },
            _ => Arrivals::Gaps(self.times(6)),
        }
    }

    fn routing(&mut self, index: usize, names: &[String], has_loops: bool) -> Routing {
        let name = |index: usize| names.get(index).map_or("done", |name| name).to_owned();
        let mut weights =
            BTreeMap::from([(name(index + 1 + usize::from(self.add_feature())), 3.0)]);
        while self.add_feature() {
            let first = if has_loops { 0 } else { index + 1 };
            let to = first + self.up_to((names.len() - first) as u64) as usize;
            weights.entry(name(to)).or_insert(self.up_to(3) as f64);
        }
        let sum: f64 = weights.values().sum();
        Routing::Shares(weights.into_iter().map(|(to, weight)| (to, weight / sum)).collect())
    }

    /// Gives a station its buffers.
    fn add_buffers(&mut self, station: &mut Station, senders: Vec<String>) {
        if senders.len() > 1 && self.stream.chance(0.5) || self.add_feature() && self.add_feature()
        {
            let mut groups = vec![Vec::new(); 1 + self.up_to(2) as usize];
            for sender in senders {
                let group = self.up_to(groups.len() as u64 - 1);
                groups[group as usize].push(sender);
            }
            for (number, from) in groups.into_iter().enumerate() {
                let take = 1 + u32::from(self.add_feature()) + u32::from(self.add_feature());
                let arrivals = from.is_empty().then(|| self.arrivals());
                let buffer = self.buffer(take);
                let input = Input { from: Some(from), arrivals, buffer, take };
                station.inputs.insert(format!("c{number}"), input);
            }
        } else {
            station.arrivals = (senders.is_empty() || self.add_feature()).then(|| self.arrivals());
            station.buffer = self.buffer(1);
        }
    }

    /// Generates a layout. It has loops, operators and priorities only if `method` allows them.
    fn layout(&mut self, method: Method) -> Layout {
        let allows_event_features = method != Method::Fast;
        let names = (0..=self.up_to(8)).map(|index| format!("{}{index}", self.up_to(9)));
        let names = Vec::from_iter(names);
        let mut layout = Layout::default();
        self.has_dock = false;
        layout.operators = [("a".into(), 1), ("b".into(), 2)].into();
        for (index, name) in names.iter().enumerate() {
            let servers = if self.add_feature() { 2 + self.up_to(2) } else { 1 };
            let mut station = Station::new(name, self.times(4 * servers));
            station.servers = servers as u32;
            station.to = Some(self.routing(index, &names, allows_event_features));
            if self.add_feature() {
                station.failure = Some(self.times(25));
                station.repair = Some(self.times(6));
            }
            if allows_event_features && self.add_feature() {
                station.operator = Some(["a", "b"][self.up_to(1) as usize].into());
            }
            layout.station.push(station);
        }
        for (index, name) in names.iter().enumerate() {
            let sends = |station: &&Station| matches!(&station.to, Some(Routing::Shares(shares)) if shares.contains_key(name));
            let senders =
                Vec::from_iter(layout.station.iter().filter(sends).map(|s| s.name.clone()));
            if allows_event_features && index > 0 && self.add_feature() {
                let ranked = senders.iter().rev().chain(&names[..1]);
                layout.station[index].priority =
                    ranked.filter(|_| self.add_feature()).cloned().collect();
            }
            self.add_buffers(&mut layout.station[index], senders);
        }
        layout
    }
}

/// Generates a trial whose layout is valid for `method`.
fn trial(seed: u64, method: Method) -> Trial {
    let mut stream = Stream::__new((seed, 1), "network");
    let feature_probability = [0.08, 0.25, 0.45][stream.below(3)];
    let mut generator = LayoutGenerator { stream, feature_probability, has_dock: false };
    let layouts = std::iter::repeat_with(|| Layout { method, ..generator.layout(method) });
    let layout = layouts.take(1000).find(|layout| Plan::new(layout.clone()).is_ok()).unwrap();
    let until = 200 + generator.up_to(1300);
    let mut inputs = Vec::from_iter((0..until / 3).map(|_| {
        let input = match generator.up_to(300) {
            0 => ModelInput::StopHolding,
            1..40 => ModelInput::Release(generator.up_to(2) * generator.up_to(4)),
            40..130 if generator.has_dock => ModelInput::Receive,
            _ => ModelInput::LetOut,
        };
        TimedInput { time: generator.up_to(until), input }
    }));
    inputs.sort_by_key(|input| input.time);
    let exit =
        [Exit::Counted, Exit::Reported, Exit::Reported, Exit::Held][generator.up_to(3) as usize];
    Trial {
        layout,
        exit,
        inputs,
        window: Window { from: generator.up_to(1) * generator.up_to(until), until },
        seed,
    }
}

#[track_caller]
fn assert_same<T: PartialEq + std::fmt::Debug>(
    found: &[T],
    expected: &[T],
    what: &dyn Fn() -> String,
) {
    let first = (0..found.len().max(expected.len())).find(|n| found.get(*n) != expected.get(*n));
    if let Some(n) = first {
        panic!("item {n} is {:?}, not {:?}, in {}", found.get(n), expected.get(n), what());
    }
}

/// How much a set of trials has exercised.
#[derive(Default)]
struct Coverage {
    visits: usize,
    deadlocks: usize,
}

/// Checks random trials against the reference. Each trial runs with as many fast stations as
/// possible, with none, and with a mix.
fn check_against_reference(method: Method) -> Coverage {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = setting("LINE_SEED", 0);
    let mut coverage = Coverage::default();
    for seed in first..first + setting("LINE_CASES", 1000) {
        let fastest = trial(seed, method);
        let mut none = fastest.clone();
        let mut mixed = fastest.clone();
        let mut method_stream = fastest.stream();
        none.layout.method = Method::Event;
        for station in &mut mixed.layout.station {
            station.method = method_stream.chance(0.4).then_some(Method::Event);
        }
        let reference::Outcome { history: expected, is_deadlocked } = reference::run(&fastest);
        let deadlocks = [fastest, none, mixed].map(|trial| {
            let history = trial.run();
            let deadlock = history.deadlock;
            let what = |what: &str| format!("{what} of seed {seed}: {:?}", trial.layout);
            for (name, StationHistory { visits, sums }) in &expected.stations {
                assert_same(&history.stations[name].visits, visits, &|| {
                    what(&format!("{name}'s visits"))
                });
                assert_eq!(history.stations[name].sums, *sums, "{}", what(name));
                let blocked = format!("`{name}` waits for a place");
                if let Some(found) =
                    deadlock.as_ref().filter(|found| found.description.contains(&blocked))
                {
                    assert!(visits.iter().all(|visit| visit.left <= found.since), "{}", what(name));
                }
            }
            assert_same(&history.reports, &expected.reports, &|| what("the reports"));
            assert!(deadlock.is_some() || !is_deadlocked, "{}", what("a missed deadlock"));
            deadlock
        });
        assert!(
            deadlocks.iter().all(|deadlock| *deadlock == deadlocks[0]),
            "{seed}: {deadlocks:?}"
        );
        coverage.visits +=
            expected.stations.values().map(|station| station.visits.len()).sum::<usize>();
        coverage.deadlocks += usize::from(deadlocks[0].is_some());
    }
    coverage
}

#[test]
fn every_method_gives_every_part_the_same_times_in_the_topologies_of_the_thesis() {
    let Coverage { visits, deadlocks } = check_against_reference(Method::Fast);
    assert!(visits > 100_000 && deadlocks > 0, "{visits} visits, {deadlocks} deadlocks");
}

#[test]
fn every_method_gives_every_part_the_same_times_with_loops_priorities_and_operators() {
    let Coverage { visits, deadlocks } = check_against_reference(Method::Auto);
    assert!(visits > 100_000 && deadlocks > 0, "{visits} visits, {deadlocks} deadlocks");
}
