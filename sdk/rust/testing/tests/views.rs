//! The rules of each world view, on small models whose histories are worked out by hand.

use hermis_sdk::devs::{Atomic, Devs};
use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use hermis_sdk::process::{Process, Processes, Resource, Store};
use hermis_testing::Bench;

const HOUR: Duration = Duration::HOUR;

type Trace = Vec<String>;

fn record(trace: &mut Trace, cx: &Context, what: impl std::fmt::Display) {
    trace.push(format!("{} {what}", cx.now().elapsed().in_units(HOUR)));
}

#[model]
struct ProcessModel {
    #[param]
    scenario: String,
    #[processes]
    processes: Processes<Self>,
    trace: Trace,
}

fn log(process: &Process<ProcessModel>, what: impl std::fmt::Display) {
    process.with(|model, cx| record(&mut model.trace, cx, what));
}

impl ProcessModel {
    fn on_start(&mut self, _: &mut Context) -> Result<(), Refusal> {
        match &*self.scenario {
            "bank" => self.bank(),
            "belt" => self.belt(),
            "nested" => self.processes.spawn(|p| async move { p.with(|_, _| p.with(|_, _| ())) }),
            _ => return Err(Refusal::new("scenario", "it is unknown")),
        }
        Ok(())
    }

    /// Each customer arrives, waits no longer than its patience, and is served for 3 hours.
    fn bank(&mut self) {
        let desk = Resource::default();
        for (name, arrival, priority, patience) in
            [("a", 0, 0, 9), ("b", 1, 0, 1), ("c", 1, 0, 9), ("d", 2, -1, 9), ("e", 2, 0, 20)]
        {
            let desk = desk.clone();
            self.processes.spawn(|p| async move {
                p.wait(HOUR * arrival).await;
                let Some(_desk) =
                    p.timeout(HOUR * patience, desk.acquire_with_priority(priority)).await
                else {
                    return log(&p, format!("{name} leaves"));
                };
                log(&p, format!("{name}, {} behind", desk.waiting()));
                p.wait(HOUR * 3).await;
            });
        }
    }

    fn belt(&mut self) {
        let belt = Store::new(1);
        let near_end = belt.clone();
        self.processes.spawn(|p| async move {
            for item in 1..=3 {
                near_end.put(item).await;
                log(&p, format!("put {item}"));
            }
        });
        self.processes.spawn(|p| async move {
            while let Some(item) = p.timeout(HOUR, belt.get()).await {
                log(&p, format!("got {item}"));
                p.wait(HOUR * 2).await;
            }
            p.with(|model, _| model.processes.spawn(|p| async move { log(&p, "idle") }));
        });
    }
}

fn run_scenario(name: &str) -> Trace {
    let mut bench = Bench::<ProcessModel>::new(&format!("scenario = '{name}'"));
    bench.run(Duration::WEEK);
    bench.model().trace.clone()
}

#[test]
fn a_resource_serves_by_priority_and_arrival_and_skips_those_who_left() {
    let trace = ["0 a, 0 behind", "2 b leaves", "3 d, 2 behind", "6 c, 1 behind", "9 e, 0 behind"];
    assert_eq!(run_scenario("bank"), trace);
}

#[test]
fn a_full_store_blocks_and_an_empty_one_starves() {
    let trace = ["0 put 1", "0 got 1", "0 put 2", "2 got 2", "2 put 3", "4 got 3", "7 idle"];
    assert_eq!(run_scenario("belt"), trace);
}

#[test]
#[should_panic = "cannot be nested"]
fn a_model_is_never_borrowed_twice() {
    run_scenario("nested");
}

#[test]
fn wrong_and_refused_parameters_give_the_users_report() {
    let report =
        |parameters| Bench::<ProcessModel>::with_peers(parameters, &[]).err().unwrap().to_string();
    assert!(report("scenraio = 'bank'").contains("did you mean `scenario`"));
    assert!(report("scenario = 'x'").contains("refuses its `scenario`: it is unknown"));
}

/// One clerk, who takes urgent orders first.
#[model]
struct Clerk {
    #[port]
    customer: Port<Order, Shipment>,
    #[timer]
    free: Timer,
    #[activity]
    rush: Activity,
    #[activity]
    routine: Activity,
    waiting: [u32; 2],
    trace: Trace,
}

impl Clerk {
    fn on_customer(&mut self, _: &mut Context, order: Order, _: Peer) {
        self.waiting[usize::from(order.urgent)] += 1;
    }

    fn on_free(&mut self, _: &mut Context) {}

    fn can_rush(&self, _: &Context) -> bool {
        self.waiting[1] > 0 && !self.free.is_set()
    }

    fn can_routine(&self, _: &Context) -> bool {
        self.waiting[0] > 0 && !self.free.is_set()
    }

    fn on_rush(&mut self, cx: &mut Context) {
        self.begin(cx, 1, "rush");
    }

    fn on_routine(&mut self, cx: &mut Context) {
        self.begin(cx, 0, "routine");
    }

    fn begin(&mut self, cx: &mut Context, kind: usize, name: &str) {
        self.waiting[kind] -= 1;
        self.free.set(cx, HOUR, ());
        record(&mut self.trace, cx, name);
    }
}

#[test]
fn activities_start_in_their_order_once_all_events_of_an_instant_have_run() {
    let mut bench = Bench::<Clerk>::new("");
    let urgent = Order { urgent: true, ..Order::new(1.0) };
    bench.send("customer", Order::new(1.0));
    bench.send("customer", urgent.clone());
    bench.run(HOUR);
    bench.send("customer", urgent);
    bench.run(Duration::DAY);
    assert_eq!(bench.model().trace, ["0 rush", "1 rush", "2 routine"]);
    assert_eq!(bench.model().rush.starts(), 2);
}

/// Times out 2 hours after its last transition, twice.
#[model]
struct Lamp {
    #[port]
    customer: Port<Order, Shipment>,
    #[devs]
    devs: Devs<f64>,
    timeouts: u32,
    trace: Trace,
}

impl Lamp {
    fn on_customer(&mut self, _: &mut Context, order: Order, _: Peer) {
        self.devs.input(order.quantity);
    }
}

impl Atomic for Lamp {
    type Input = f64;

    fn time_advance(&self) -> Option<Duration> {
        (self.timeouts < 2).then_some(HOUR * 2)
    }

    fn output(&self, cx: &mut Context) {
        self.customer.send(cx, Peer::FIRST, Shipment::new(cx, self.timeouts.into()));
    }

    fn internal(&mut self, cx: &mut Context) {
        self.timeouts += 1;
        record(&mut self.trace, cx, "internal");
    }

    fn external(&mut self, cx: &mut Context, elapsed: Duration, bag: Vec<f64>) {
        record(&mut self.trace, cx, format!("{bag:?} after {elapsed}"));
    }
}

#[test]
fn an_atomic_model_gets_bags_and_elapsed_times_and_outputs_before_it_moves() {
    let mut bench = Bench::<Lamp>::new("");
    bench.run(HOUR);
    bench.send("customer", Order::new(1.0));
    bench.send("customer", Order::new(2.0));
    bench.run(HOUR * 2);
    bench.send("customer", Order::new(3.0));
    bench.run(Duration::DAY);
    let trace = ["1 [1.0, 2.0] after 1h", "3 internal", "3 [3.0] after 0s", "5 internal"];
    assert_eq!(bench.model().trace, trace);
    let sent = bench.sent::<Shipment>("customer").into_iter();
    let sent = Vec::from_iter(sent.map(|sent| (sent.arrival.elapsed(), sent.entity.quantity)));
    assert_eq!(sent, [(HOUR * 3, 0.0), (HOUR * 5, 1.0)]);
}

/// Empties its letter box at noon.
#[model]
struct Office {
    #[port(batched)]
    customer: Port<Order, Shipment>,
    #[measure]
    age: Tally<Duration>,
}

impl Office {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.customer.poll_at(cx, Time::START + HOUR * 12);
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.age.record(cx, cx.now() - cx.arrived());
        self.customer.send(cx, from, order.fill(cx));
    }
}

#[test]
fn the_bench_holds_a_batched_port_until_its_poll() {
    let mut bench = Bench::<Office>::with_peers("", &[("customer", 3)]).unwrap();
    bench.run(HOUR * 2);
    bench.send_from("customer", 2, Order::new(1.0));
    bench.run(HOUR * 10);
    assert_eq!(bench.measure("age"), None);
    bench.run(HOUR);
    assert_eq!(bench.measure("age"), Some(10.0 * 3600e6));
    assert_eq!(bench.sent::<Shipment>("customer")[0].peer, 2);
}
