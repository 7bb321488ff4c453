//! The job shop's own source, compiled natively and run by the same kernel with no sandbox.

use hermis_kernel::{Cause, Context, Digest, Duration, Federate, Instant, Message, Reading, Run};
use hermis_sandbox::Setup;
use hermis_sdk::__private::{self as sdk, Model, Runner};
use hermis_study::{Options, Study};

#[expect(unreachable_pub, reason = "it is the root of a crate of its own elsewhere")]
#[path = "../../guest-models/job-shop/src/lib.rs"]
mod job_shop;
use job_shop::JobShop;

const SOUND: &str = "the model keeps to the interface";

fn lift(at: sdk::Instant) -> Instant {
    Instant::new(at.time, at.step as u32)
}

fn lower(at: Instant) -> sdk::Instant {
    sdk::Instant { time: at.time(), step: at.step().into() }
}

struct Host<'a>(Option<&'a mut Context>);

impl Host<'_> {
    fn context(&mut self) -> &mut Context {
        self.0.as_mut().expect(SOUND)
    }
}

impl sdk::Host for Host<'_> {
    fn now(&mut self, at: sdk::Instant) -> bool {
        self.context().enter(lift(at)).expect(SOUND)
    }

    fn send(&mut self, port: u32, peer: u32, class: u32, delay: u64, bytes: &[u8]) -> sdk::Instant {
        lower(self.context().send(port, peer, class, Duration(delay), bytes).expect(SOUND))
    }

    fn poll(&mut self, port: u32, at: sdk::Instant) -> sdk::Instant {
        lower(self.context().poll(port, lift(at)).expect(SOUND))
    }

    fn observe(&mut self, measure: u32, label: &str, value: f64) {
        self.context().observe(measure, label, value).expect(SOUND);
    }

    fn log(&mut self, _: sdk::LogLevel, _: &str) {}

    fn follow(&mut self, _: u32, _: sdk::descriptor::ReferenceModel) {}
}

struct Native<'a> {
    setup: Option<sdk::Setup<'a>>,
    runner: Option<Runner<JobShop>>,
}

impl Federate for Native<'_> {
    type Snapshot = Option<Runner<JobShop>>;

    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        let runner = Runner::start(&mut Host(Some(context)), self.setup.take().expect(SOUND));
        Ok(self.runner.insert(runner.expect(SOUND)).next_event().map_or(Instant::NEVER, lift))
    }

    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        let runner = self.runner.as_mut().expect(SOUND);
        runner.enter(lower(context.now()), lower(context.horizon()));
        let host = &mut Host(Some(context));
        for &Message { port, peer, class, arrival, ref payload, .. } in inbox {
            runner.deliver(
                host,
                &sdk::Message { port, peer, class, arrived: arrival.time(), payload },
            );
        }
        Ok(runner.run(host).map_or(Instant::NEVER, lift))
    }

    fn measures(&mut self, _: u32, at: Duration) -> Result<hermis_kernel::Readings, Cause> {
        let runner = self.runner.as_ref().expect(SOUND);
        let host = &mut Host(None);
        let declared = JobShop::describe().measures;
        let reading = |(measure, label, value): (u32, String, f64)| Reading {
            name: declared[measure as usize].labelled(&label),
            measure,
            value,
        };
        Ok(Vec::from_iter(runner.measures(host, at.0).into_iter().map(reading)).into())
    }

    fn save(&mut self, _: Option<&Self::Snapshot>) -> (Self::Snapshot, usize) {
        (self.runner.clone(), 0)
    }

    fn restore(&mut self, snapshot: &Self::Snapshot) -> Result<(), Cause> {
        self.runner.clone_from(snapshot);
        Ok(())
    }
}

/// Runs a composite of job shops, and gives the seconds that it took and its digest.
pub(crate) fn run(study: &Study, options: &Options) -> (f64, Digest) {
    let plan = study.plan();
    let setups: Vec<_> = plan.ids().map(|id| study.setup(1, id)).collect();
    let federates = setups.iter().map(|setup| {
        let Setup { name, key, warm_up, until, start, parameters, peers } = setup;
        let setup = sdk::Setup {
            name,
            key: *key,
            warm_up: warm_up.0,
            until: Some(until.0),
            start: *start,
            parameters,
            peers,
            series: false,
        };
        Native { setup: Some(setup), runner: None }
    });
    let mut simulation =
        hermis_kernel::Simulation::start(plan.run_setup(1), federates.collect(), &mut ())
            .expect(SOUND);
    let began = std::time::Instant::now();
    simulation.run(plan.experiment.until, options, &mut ()).expect(SOUND);
    (began.elapsed().as_secs_f64(), simulation.results().expect(SOUND).1)
}
