//! Random networks, whose times are a few microseconds so that ties are everywhere.
//!
//! `LINE_CASES` and `LINE_SEED` widen the search.

use std::collections::BTreeMap;

use super::{Act, Trial, reference};
use crate::ledger::Window;
use crate::plan::Plan;
use crate::{Arrivals, Exit, Input, Layout, Method, Routing, Station};
use hermis_sdk::{Distribution, Duration, Stream, Time};

struct Dice {
    stream: Stream,
    /// The chance of each thing that is no part of a plain tandem line.
    variety: f64,
    has_dock: bool,
}

impl Dice {
    fn up_to(&mut self, most: u64) -> u64 {
        self.stream.below(most as usize + 1) as u64
    }

    fn odd(&mut self) -> bool {
        self.stream.chance(self.variety)
    }

    fn times(&mut self, mean: u64) -> Distribution<Duration> {
        let mean = 1 + self.up_to(mean);
        match self.up_to(4) {
            0 => Distribution::constant(Duration::from_micros(mean)),
            1 => Distribution::exponential(Duration::from_micros(mean)),
            2 if self.odd() => {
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
        let mut weights = BTreeMap::from([(name(index + 1 + usize::from(self.odd())), 3.0)]);
        while self.odd() {
            let first = if has_loops { 0 } else { index + 1 };
            let to = first + self.up_to((names.len() - first) as u64) as usize;
            weights.entry(name(to)).or_insert(self.up_to(3) as f64);
        }
        let sum: f64 = weights.values().sum();
        Routing::Shares(weights.into_iter().map(|(to, weight)| (to, weight / sum)).collect())
    }

    /// Gives a station its buffers.
    fn feed(&mut self, station: &mut Station, senders: Vec<String>) {
        if senders.len() > 1 && self.stream.chance(0.5) || self.odd() && self.odd() {
            let mut groups = vec![Vec::new(); 1 + self.up_to(2) as usize];
            for sender in senders {
                let group = self.up_to(groups.len() as u64 - 1);
                groups[group as usize].push(sender);
            }
            for (number, from) in groups.into_iter().enumerate() {
                let take = 1 + u32::from(self.odd()) + u32::from(self.odd());
                let (arrivals, buffer) =
                    (from.is_empty().then(|| self.arrivals()), self.buffer(take));
                let input = Input { from: Some(from), arrivals, buffer, take };
                station.inputs.insert(format!("c{number}"), input);
            }
        } else {
            station.arrivals = (senders.is_empty() || self.odd()).then(|| self.arrivals());
            station.buffer = self.buffer(1);
        }
    }

    fn layout(&mut self, beyond_recursion: bool) -> Layout {
        let names = (0..=self.up_to(8)).map(|index| format!("{}{index}", self.up_to(9)));
        let (names, mut layout) = (Vec::from_iter(names), Layout::default());
        self.has_dock = false;
        layout.operators = [("a".into(), 1), ("b".into(), 2)].into();
        for (index, name) in names.iter().enumerate() {
            let servers = if self.odd() { 2 + self.up_to(2) } else { 1 };
            let mut station = Station::new(name, self.times(4 * servers));
            station.servers = servers as u32;
            station.to = Some(self.routing(index, &names, beyond_recursion));
            if self.odd() {
                (station.failure, station.repair) = (Some(self.times(25)), Some(self.times(6)));
            }
            if beyond_recursion && self.odd() {
                station.operator = Some(["a", "b"][self.up_to(1) as usize].into());
            }
            layout.station.push(station);
        }
        for (index, name) in names.iter().enumerate() {
            let sends = |station: &&Station| matches!(&station.to, Some(Routing::Shares(shares)) if shares.contains_key(name));
            let senders =
                Vec::from_iter(layout.station.iter().filter(sends).map(|s| s.name.clone()));
            if beyond_recursion && index > 0 && self.odd() {
                let ranked = senders.iter().rev().chain(&names[..1]);
                layout.station[index].priority = ranked.filter(|_| self.odd()).cloned().collect();
            }
            self.feed(&mut layout.station[index], senders);
        }
        layout
    }
}

/// `method` is one that it must be valid for.
fn trial(seed: u64, method: Method) -> Trial {
    let mut stream = Stream::__new((seed, 1), "network");
    let variety = [0.08, 0.25, 0.45][stream.below(3)];
    let mut dice = Dice { stream, variety, has_dock: false };
    let layouts =
        std::iter::repeat_with(|| Layout { method, ..dice.layout(method != Method::Fast) });
    let layout = layouts.take(1000).find(|layout| Plan::new(layout.clone()).is_ok()).unwrap();
    let until = 200 + dice.up_to(1300);
    let mut acts = Vec::from_iter((0..until / 3).map(|_| {
        let act = match dice.up_to(300) {
            0 => Act::StopHolding,
            1..40 => Act::Release(dice.up_to(2) * dice.up_to(4)),
            40..130 if dice.has_dock => Act::Receive,
            _ => Act::LetOut,
        };
        (dice.up_to(until), act)
    }));
    acts.sort_by_key(|act| act.0);
    let exit = [Exit::Counted, Exit::Reported, Exit::Reported, Exit::Held][dice.up_to(3) as usize];
    Trial {
        layout,
        exit,
        acts,
        window: Window { from: dice.up_to(1) * dice.up_to(until), until },
        seed,
    }
}

#[track_caller]
fn same<T: PartialEq + std::fmt::Debug>(ours: &[T], theirs: &[T], what: &dyn Fn() -> String) {
    let first = (0..ours.len().max(theirs.len())).find(|n| ours.get(*n) != theirs.get(*n));
    if let Some(n) = first {
        panic!("item {n} is {:?}, not {:?}, in {}", ours.get(n), theirs.get(n), what());
    }
}

/// Runs trials with as many fast stations as can be, with none, and with a mix. It gives the count
/// of visits, and of deadlocks.
fn agree(method: Method) -> (usize, usize) {
    let setting = |name, usual| std::env::var(name).map_or(usual, |text| text.parse().unwrap());
    let (first, mut counts) = (setting("LINE_SEED", 0), (0, 0));
    for seed in first..first + setting("LINE_CASES", 1000) {
        let most = trial(seed, method);
        let (mut none, mut mixed, mut coin) = (most.clone(), most.clone(), most.stream());
        none.layout.method = Method::Event;
        for station in &mut mixed.layout.station {
            station.method = coin.chance(0.4).then_some(Method::Event);
        }
        let (expected, is_jammed) = reference::run(&most);
        let verdicts = [most, none, mixed].map(|trial| {
            let (history, deadlock) = trial.run();
            let what = |what: &str| format!("{what} of seed {seed}: {:?}", trial.layout);
            for (name, (visits, sums)) in &expected.stations {
                same(&history.stations[name].0, visits, &|| what(&format!("{name}'s visits")));
                assert_eq!(history.stations[name].1, *sums, "{}", what(name));
                let blocked = format!("`{name}` waits for a place");
                if let Some(found) = deadlock.as_ref().filter(|d| d.story.contains(&blocked)) {
                    assert!(visits.iter().all(|visit| visit.left <= found.since), "{}", what(name));
                }
            }
            same(&history.news, &expected.news, &|| what("the news"));
            assert!(deadlock.is_some() || !is_jammed, "{}", what("a missed deadlock"));
            deadlock
        });
        assert!(verdicts.iter().all(|verdict| *verdict == verdicts[0]), "{seed}: {verdicts:?}");
        counts.0 += expected.stations.values().map(|(visits, _)| visits.len()).sum::<usize>();
        counts.1 += usize::from(verdicts[0].is_some());
    }
    counts
}

#[test]
fn every_method_gives_every_part_the_same_times_in_the_topologies_of_the_thesis() {
    let (visits, deadlocks) = agree(Method::Fast);
    assert!(visits > 100_000 && deadlocks > 0, "{visits} visits, {deadlocks} deadlocks");
}

#[test]
fn and_with_loops_priorities_and_operators() {
    let (visits, deadlocks) = agree(Method::Auto);
    assert!(visits > 100_000 && deadlocks > 0, "{visits} visits, {deadlocks} deadlocks");
}
