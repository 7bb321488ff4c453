//! The engine's parts, one at a time: `cargo bench -p hermis-benches --bench parts`.

use std::num::NonZeroUsize;
use std::path::Path;

use criterion::{Criterion, Throughput};
use hermis_kernel::{
    Cause, Context, Duration, Federate, Instant, Message, Readings, Run, Simulation,
};
use hermis_sandbox::{Guest, Sandbox};
use hermis_study::{Mode, Options, Override, Study};

const SOUND: &str = "the benchmark is sound";
const SECOND: u64 = 1_000_000;

fn phold(sets: &[&str]) -> Study {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/cases/phold.toml");
    Study::open(&path, &Vec::from_iter(sets.iter().map(|set| Override::set(set)))).expect(SOUND)
}

fn guests(study: &Study) -> Vec<Guest> {
    let sandbox = Sandbox::new(Default::default(), None).expect(SOUND);
    let model = sandbox.load(include_bytes!("../host/study/models/phold.wasm")).expect(SOUND);
    let plan = study.plan();
    let guest = |id| Guest::new(&model, study.setup(1, id)).expect(SOUND);
    plan.ids().map(guest).collect()
}

fn start<F: Federate>(study: &Study, federates: Vec<F>) -> Simulation<F> {
    hermis_kernel::Simulation::start(study.plan().run_setup(1), federates, &mut ()).expect(SOUND)
}

/// Times a thousand simulated seconds at a go, in which there are `events`.
fn bench<F: Federate>(
    criterion: &mut Criterion,
    name: &str,
    events: u64,
    mut simulation: Simulation<F>,
) {
    let options = Options::new(Mode::Sequential, NonZeroUsize::MIN);
    let mut until = Duration::ZERO;
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(events)).bench_function("events", |bencher| {
        bencher.iter(|| {
            until.0 += 1000 * SECOND;
            simulation.run(until, &options, &mut ()).expect(SOUND)
        });
    });
}

/// A native federate with one event a second, which leaves only the kernel's own costs.
struct Ticker {
    random: fastrand::Rng,
    /// To how many peers it passes its events on. With none it keeps them.
    peers: u32,
}

impl Federate for Ticker {
    type Snapshot = fastrand::Rng;

    fn start(&mut self, _: &mut Context) -> Result<Instant, Cause> {
        Ok(Instant::new(self.random.u64(..SECOND), 0))
    }

    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        let mut gap = || self.random.u64(1..2 * SECOND);
        if self.peers == 0 {
            return Ok(Instant::new(context.now().time() + gap(), 0));
        }
        for _ in 0..inbox.len().max(1) {
            let gap = gap();
            context.send(0, gap as u32 % self.peers, 0, Duration(gap), &[])?;
        }
        Ok(Instant::NEVER)
    }

    fn measures(&mut self, _: u32, _: Duration) -> Result<Readings, Cause> {
        Ok(Default::default())
    }

    fn save(&mut self, _: Option<&Self::Snapshot>) -> (Self::Snapshot, usize) {
        (self.random.clone(), 0)
    }

    fn restore(&mut self, snapshot: &Self::Snapshot) -> Result<(), Cause> {
        self.random.clone_from(snapshot);
        Ok(())
    }
}

fn kernel(criterion: &mut Criterion) {
    for (name, count, sends) in
        [("queue", 64, false), ("queue", 1024, false), ("routing", 64, true)]
    {
        let study = phold(&[&format!("federate.lp.count={count}"), "link.0.delay=0"]);
        let peers = if sends { count } else { 0 };
        let ticker = |seed| Ticker { random: fastrand::Rng::with_seed(seed), peers };
        let simulation = start(&study, (0..count.into()).map(ticker).collect());
        bench(criterion, &format!("{name}-{count}"), u64::from(count) * 1000, simulation);
    }
}

fn sandbox(criterion: &mut Criterion) {
    // With no lookahead among eight federates, nearly every event takes a call of its own.
    let study = phold(&["federate.lp.count=8", "federate.lp.params.remote=0", "link.0.delay=0"]);
    bench(criterion, "call", 8000, start(&study, guests(&study)));

    let mut simulation = start(&study, guests(&study));
    let (earlier, _) = simulation.federate(study.plan().ids().next().expect(SOUND)).save(None);
    let options = Options::new(Mode::Sequential, NonZeroUsize::MIN);
    simulation.run(Duration(100 * SECOND), &options, &mut ()).expect(SOUND);
    let guest = simulation.federate(study.plan().ids().next().expect(SOUND));
    criterion.bench_function("snapshot", |bencher| bencher.iter(|| guest.save(Some(&earlier))));
    let mut states = [guest.save(None).0, earlier];
    criterion.bench_function("restore", |bencher| {
        bencher.iter(|| {
            states.reverse();
            guest.restore(&states[0]).expect(SOUND);
        });
    });
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    sandbox(&mut criterion);
    kernel(&mut criterion);
    criterion.final_summary();
}
