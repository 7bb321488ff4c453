//! Workers and nodes, with a real NATS server on loopback.

#[expect(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/command/support/relay.rs"]
mod relay;
#[path = "../../tests/command/support/server.rs"]
mod server;

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use relay::Relay;
use server::{Process, free_port};

use crate::{LOOSE_CHAIN, ROUNDS, Runs, heading, row, run};

fn join(arguments: &[&str]) -> Process {
    let mut command = crate::hermis();
    let mut process =
        Process(command.args(arguments).stdout(Stdio::piped()).spawn().expect("hermis starts"));
    let said = BufReader::new(process.0.stdout.as_mut().expect("it is piped"))
        .read_line(&mut String::new());
    assert!(said.is_ok_and(|length| length > 0));
    process
}

fn agree(all: &[Runs]) {
    assert!(all.iter().flat_map(|runs| &runs.0).all(|run| run["digest"] == all[0].0[0]["digest"]));
}

fn farm(flag: &str) {
    heading("Farming, whole process, s", &["1 thread here", "1 worker", "2 workers", "speed-up"]);
    for (composite, count) in [
        ("examples/blood-supply.toml", "--replications=60"),
        (crate::BEER_GAME, "--replications=2000"),
    ] {
        let mut all: [Runs; 3] = Default::default();
        for _ in 0..ROUNDS {
            all[0].0.push(run(composite, "sequential", &[count, "--threads=1"]));
            let mut workers = Vec::new();
            for runs in &mut all[1..] {
                workers.push(join(&["worker", "--threads=1", flag]));
                runs.0.push(run(composite, "sequential", &[count, flag]));
            }
            // Otherwise the requests that they leave behind would be given the next jobs.
            drop(workers);
            std::thread::sleep(Duration::from_secs(1));
        }
        agree(&all);
        let [here, one, two] = all.map(|runs| runs.engine("process-seconds"));
        row(
            &format!("{composite} {count}"),
            [here, one, two, one / two].map(|it| format!("{it:.2}")),
        );
    }
}

fn nodes(port: u16) {
    let columns =
        ["sequential, s", "conservative, s", "speed-up", "optimistic, s", "speed-up", "rollbacks"];
    heading("`loose-chain` on two nodes, by the delay added to each message", &columns);
    for (millis, days) in [(0, 1500), (1, 1500), (10, 300), (50, 100)] {
        let relay = (millis > 0).then(|| Relay::new(port, Duration::from_millis(millis)));
        let flag = relay.as_ref().map_or(format!("--nats=nats://127.0.0.1:{port}"), Relay::flag);
        let _nodes = ["--name=east", "--name=west"].map(|name| join(&["node", name, &flag]));
        let arguments = [&format!("--until={days}d"), "--set=plant.node=['east', 'west']", &flag];
        let mut all: [Runs; 3] = Default::default();
        for _ in 0..ROUNDS {
            all[0].0.push(run(LOOSE_CHAIN, "sequential", &arguments[..1]));
            all[1].0.push(run(LOOSE_CHAIN, "conservative", &arguments));
            all[2].0.push(run(LOOSE_CHAIN, "optimistic", &arguments));
        }
        agree(&all);
        let [alone, safe, warp] = all.each_ref().map(Runs::seconds);
        let cells = [alone, safe, alone / safe, warp, alone / warp].map(|it| format!("{it:.2}"));
        row(
            &format!("{millis} ms, {days} days"),
            cells.into_iter().chain([all[2].engine("rollbacks").to_string()]),
        );
    }
}

fn with_server(measure: impl Fn(u16)) {
    let store = tempfile::tempdir().expect("there is a temporary folder");
    let port = free_port();
    let mut command = Command::new("nats-server");
    command.args(["-js", "-a", "127.0.0.1", "-p", &port.to_string(), "-sd"]).arg(store.path());
    let _server = Process::listening(command, port);
    measure(port);
}

pub(crate) fn workers() {
    with_server(|port| farm(&format!("--nats=nats://127.0.0.1:{port}")));
}

pub(crate) fn federation() {
    with_server(nodes);
}
