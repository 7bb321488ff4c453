//! One system in each world view, and one simulator behind each adapter.

use crate::support::harness::{Case, holds, near};

const VIEWS: [&str; 4] = ["by-events", "by-processes", "by-phases", "by-devs"];
const ADAPTERS: [&str; 4] =
    ["external-control", "permission-request", "externalised", "incremental"];

fn queue(view: &str, until: &str, every: &str, service: &str, link: &str) -> Case {
    Case::brief(
        until,
        &format!(
            "market*2 demand | quantity = 1, every = {every}
        counter @{view} | servers = 3, service = {service}
        market.supplier counter.customer | {link}"
        ),
    )
}

/// With 3 servers and a load of 2, Erlang's C formula gives a wait of 4/9 of a service.
#[test]
fn all_four_views_give_one_history_and_the_wait_of_theory() {
    let all = VIEWS.map(|view| {
        queue(view, "4000d", "'exponential(1h)'", "'exponential(1h)'", "").results(&[])
    });
    assert!(all.iter().all(|results| results["digest"] == all[0]["digest"]));
    near(&all[0], "counter.wait", 4.0 / 9.0 / 24.0, 0.025 / 24.0);
    near(&all[0], "counter.busy", 2.0, 0.03);
}

#[test]
fn they_agree_when_arrivals_and_departures_tie_and_each_rolls_back() {
    for link in ["", "delay = '1h'"] {
        let all = VIEWS.map(|view| {
            let case =
                queue(view, "20d", "'1h'", "['1h', '2h', '1h', '3h', '1h', '1h', '1h']", link);
            case.hermis(&["verify", "chain.toml"]).success();
            case.json(&[])
        });
        assert!(all.iter().all(|results| results["digest"] == all[0]["digest"]), "{all:#?}");
    }
}

fn pottery(adapter: &str, every: &str, link: &str) -> Case {
    Case::brief(
        "10d",
        &format!(
            "market demand | quantity = 1, every = '{every}'
        pottery @kiln | adapter = '{adapter}'
        market.supplier pottery.customer | {link}"
        ),
    )
}

/// An order goes in when the first firing ends at or after its arrival, and is out after the next.
fn lead_time(every: f64, delay: f64) -> (f64, f64) {
    let ends = [7.0, 13.0, 4.0, 16.0].into_iter().cycle().scan(0.0, |end, span| {
        *end += span;
        Some(*end)
    });
    let ends = Vec::from_iter(ends.take_while(|end| *end < 14_400.0));
    let times = (0..).map(|n| f64::from(n) * every).map_while(|placed| {
        Some(ends.get(ends.partition_point(|end| *end < placed + delay) + 1)? - placed)
    });
    let (count, sum) = times.fold((0.0, 0.0), |(count, sum), time| (count + 1.0, sum + time));
    (count, sum / count / 1440.0)
}

#[test]
fn all_four_adapters_give_one_history_on_the_grid() {
    for (link, delay) in [("", 0.0), ("delay = '2min'", 2.0)] {
        let all = ADAPTERS.map(|adapter| {
            let case = pottery(adapter, "3min", link);
            case.hermis(&["verify", "chain.toml", "--until=1d"]).success();
            case.results(&[])
        });
        assert!(all.iter().all(|results| results["digest"] == all[0]["digest"]));
        let (received, mean) = lead_time(3.0, delay);
        holds(
            &all[0],
            &[("market.received", received), ("market.lead-time", mean), ("pottery.fired", 1439.0)],
        );
    }
}

/// Half a minute after a firing ends, it is too late for that one.
#[test]
fn an_arrival_off_the_grid_waits_for_the_next_step() {
    let results = pottery("incremental", "3min", "delay = '30s'").results(&[]);
    holds(&results, &[("market.lead-time", lead_time(3.0, 1.0).1)]);
    assert_ne!(lead_time(3.0, 1.0).1, lead_time(3.0, 0.0).1);
}
