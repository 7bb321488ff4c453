//! The worked examples of Duse's thesis, in tenths of its unit of time, by each method.
//!
//! The tables give only the finish times of the stations that feed the station of interest. Each
//! feeder here is never starved, and each of its service times is a finish time minus the previous
//! departure time.

use super::Trial;
use crate::station_log::Window;
use crate::{Arrivals, Exit, Input, Layout, Method, Routing, Station};
use hermis_sdk::{Distribution, Duration, Time};

const LONG: f64 = 1000.0;

fn span(time: f64) -> Duration {
    Duration::from_micros((time * 10.0).round() as u64)
}

fn list(times: &[f64]) -> Distribution<Duration> {
    Distribution::list(times.iter().copied().map(span).collect())
}

fn arrivals(times: &[f64]) -> Option<Arrivals> {
    Some(Arrivals::Times(times.iter().map(|time| Time::START + span(*time)).collect()))
}

fn feeder(name: &str, service: &[f64], to: &str) -> Station {
    let arrivals = Some(Arrivals::Unlimited);
    let to = Some(Routing::Next(to.into()));
    Station { arrivals, to, ..Station::new(name, list(&[service, &[LONG]].concat())) }
}

/// Checks the first few start, finish or departure times of some stations, in the order of the
/// parts' starts. Each expectation is a station's name, a column of the table and its times.
#[track_caller]
fn assert_times(stations: &[Station], expected: &[(&str, &str, &[f64])]) {
    // Each subset of the stations is event-driven once.
    for mix in 0..1 << stations.len() {
        let mut layout = Layout { station: stations.into(), ..Layout::default() };
        for (index, station) in layout.station.iter_mut().enumerate() {
            station.method = Some([Method::Fast, Method::Event][mix >> index & 1]);
        }
        let window = Window { from: 0, until: span(100.0).as_micros() };
        let trial = Trial { layout, exit: Exit::Counted, inputs: Vec::new(), window, seed: 0 };
        let stations = trial.run().stations;
        for (name, column, times) in expected {
            let mut visits = stations[*name].visits.clone();
            visits.sort_by_key(|visit| visit.start);
            let found = visits.iter().take(times.len()).map(|visit| match *column {
                "start" => visit.start as f64 / 10.0,
                "finish" => visit.finish as f64 / 10.0,
                _ => visit.left as f64 / 10.0,
            });
            assert_eq!(Vec::from_iter(found), *times, "{name}: {column}, in mix {mix:b}");
        }
    }
}

#[test]
fn table_iv_parallel_servers() {
    let cell = Station::new("cell", list(&[2.0, 3.0, 5.0, 8.0, 4.0, 2.0, 0.5]));
    let arrivals = arrivals(&[1.0, 2.0, 4.0, 5.0, 6.0, 7.0, 8.0]);
    assert_times(
        &[Station { servers: 3, arrivals, ..cell }],
        &[
            ("cell", "start", &[1.0, 2.0, 4.0, 5.0, 6.0, 9.0, 10.0]),
            ("cell", "left", &[3.0, 5.0, 9.0, 13.0, 10.0, 11.0, 10.5]),
        ],
    );
}

#[test]
fn table_viii_a_merge_into_a_finite_buffer() {
    let merge = Station::new("merge", list(&[5.0, 2.0, 7.0, 3.0, 1.0, 4.0, 2.0, 3.0]));
    let stations = [
        feeder("p1", &[4.0, 5.0, 16.0], "merge"),
        feeder("p2", &[3.0, 0.5, 5.0, 1.0, 10.0], "merge"),
        feeder("p3", &[6.0, 21.0], "merge"),
        Station { buffer: Some(2), ..merge },
    ];
    assert_times(
        &stations,
        &[
            ("p1", "finish", &[4.0, 9.0, 33.0]),
            ("p1", "left", &[4.0, 17.0]),
            ("p2", "finish", &[3.0, 3.5, 8.5, 11.0, 30.0]),
            ("p2", "left", &[3.0, 3.5, 10.0, 20.0]),
            ("p3", "finish", &[6.0, 29.0]),
            ("p3", "left", &[8.0, 29.0]),
            ("merge", "start", &[3.0, 8.0, 10.0, 17.0, 20.0, 21.0, 25.0, 29.0]),
            ("merge", "left", &[8.0, 10.0, 17.0, 20.0, 21.0, 25.0, 27.0, 32.0]),
        ],
    );
}

#[test]
fn table_ix_assembly() {
    let input = |from: &str, buffer, take| {
        (from.into(), Input { buffer: Some(buffer), take, ..Input::default() })
    };
    let inputs = [input("p1", 3, 2), input("p2", 2, 1)].into();
    let stations = [
        feeder("p1", &[5.0, 2.0, 1.0, 1.0, 1.0, 2.0], "join"),
        feeder("p2", &[10.0, 2.0, 9.0], "join"),
        Station { inputs, ..Station::new("join", list(&[5.0, 3.0, 4.0])) },
    ];
    assert_times(
        &stations,
        &[
            ("p1", "finish", &[5.0, 7.0, 8.0, 9.0, 11.0, 13.0]),
            ("p1", "left", &[5.0, 7.0, 8.0, 10.0, 11.0, 15.0]),
            ("p2", "left", &[10.0, 12.0, 21.0]),
            ("join", "start", &[10.0, 15.0, 21.0]),
            ("join", "left", &[15.0, 18.0, 25.0]),
        ],
    );
}

/// The table stops before parts 5 and 6 leave. By its own rule they do so at max(14, 16) and
/// max(13, 15).
#[test]
fn table_x_parallel_servers_between_finite_buffers() {
    let cell = Station::new("cell", list(&[3.0, 4.0, 0.5, 1.0, 3.0, 1.5]));
    let stations = [
        feeder("up", &[5.0, 1.0, 1.0, 1.5, 2.5, 0.5], "cell"),
        Station { servers: 3, buffer: Some(4), to: Some(Routing::Next("down".into())), ..cell },
        Station { buffer: Some(2), ..Station::new("down", list(&[5.5, 2.0, 1.0, 0.5])) },
    ];
    assert_times(
        &stations,
        &[
            ("up", "left", &[5.0, 6.0, 7.0, 8.5, 11.0, 11.5]),
            ("cell", "start", &[5.0, 6.0, 7.0, 8.5, 11.0, 11.5]),
            ("cell", "finish", &[8.0, 10.0, 7.5, 9.5, 14.0, 13.0]),
            ("cell", "left", &[8.0, 13.0, 7.5, 9.5, 16.0, 15.0]),
            ("down", "start", &[7.5, 13.0, 15.0, 16.0]),
            ("down", "left", &[13.0, 15.0, 16.0, 16.5]),
        ],
    );
}

#[test]
fn figure_23_failures_while_idle_and_at_work() {
    let failure = Some(list(&[12.0, 9.0, 10.0, 14.0]));
    let repair = Some(list(&[4.0, 8.0, 7.0]));
    let arrivals = arrivals(&[0.0, 30.0]);
    let machine = Station::new("m", list(&[5.0, 20.0]));
    let expected: [(_, _, &[f64]); 2] = [("m", "start", &[0.0, 33.0]), ("m", "left", &[5.0, 60.0])];
    assert_times(&[Station { arrivals, failure, repair, ..machine }], &expected);
}

/// A recursion on departure times, instead of queue-removal times, would let the third part go at
/// 17.5.
#[test]
fn figure_25_a_part_stays_in_the_buffer_of_a_failed_server() {
    let failure = Some(list(&[15.5, LONG]));
    let repair = Some(list(&[2.5]));
    let second = Station { buffer: Some(1), failure, repair, ..Station::new("m2", list(&[5.0])) };
    assert_times(
        &[feeder("m1", &[10.0, 6.0, 1.5], "m2"), second],
        &[("m1", "left", &[10.0, 16.0, 18.0]), ("m2", "left", &[15.0, 23.0])],
    );
}
