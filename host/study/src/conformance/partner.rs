//! A federate that sends generated entities, and ignores what comes back.

use fastrand::Rng;
use hermis_descriptor::Descriptor;
use hermis_kernel::{Cause, Context, Duration, Federate, Instant, Message, Readings};
use hermis_sandbox::{Guest, Snapshot};

use super::values;

/// A partner sends in about this many instants of a run.
const INSTANTS: u64 = 100;

#[derive(Clone)]
pub(super) struct Partner<'a> {
    descriptor: &'a Descriptor,
    random: Rng,
    mean_gap: u64,
    next: Instant,
    sent: u64,
}

impl<'a> Partner<'a> {
    pub(super) fn new(descriptor: &'a Descriptor, seed: u64, until: Duration) -> Self {
        let is_idle = descriptor.ports[0].gives.is_empty();
        let next = if is_idle { Instant::NEVER } else { Instant::ZERO };
        Self {
            descriptor,
            random: Rng::with_seed(seed),
            mean_gap: until.0 / INSTANTS + 1,
            next,
            sent: 0,
        }
    }

    /// Returns the same partner, except that it never sends anything.
    pub(super) fn silenced(self) -> Self {
        Self { next: Instant::NEVER, ..self }
    }

    /// Draws a later time. Many such times fall on whole minutes, hours or days, where they tie
    /// with the events of other partners and of the model.
    fn time_after(&mut self, time: u64) -> u64 {
        let later = time.saturating_add(self.random.u64(1..=2 * self.mean_gap));
        let grids = [1, 60_000_000, 3_600_000_000, 86_400_000_000];
        let grid = self.random.choice(grids).filter(|grid| *grid < 4 * self.mean_gap);
        later.checked_next_multiple_of(grid.unwrap_or(1)).unwrap_or(later)
    }

    fn advance(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        if context.now() == self.next {
            let now = self.next.time();
            for _ in 0..self.random.choice([1, 1, 1, 3]).unwrap_or(1) {
                self.sent += 1;
                let class =
                    *self.random.choice(&self.descriptor.ports[0].gives).expect("it gives one");
                let mut source = values::Source {
                    random: &mut self.random,
                    serial: self.sent,
                    longest: now.min(self.mean_gap),
                    out: Vec::new(),
                };
                self.descriptor
                    .fields(class)
                    .into_iter()
                    .for_each(|field| source.write(field, &field.shape));
                let payload = source.out;
                // A message with a delay arrives at step 0, and a message with none arrives a step
                // later.
                let delay = if self.random.bool() { self.time_after(now) - now } else { 0 };
                context.send(0, 0, class, Duration(delay), &payload)?;
            }
            self.next = Instant::at(Duration(self.time_after(now)));
        }
        Ok(self.next)
    }
}

/// A federate of the generated composite.
pub(super) enum Party<'a> {
    Model(Box<Guest>),
    Partner(Partner<'a>),
}

/// A snapshot of a [`Party`].
pub(super) enum Saved<'a> {
    Model(Snapshot),
    Partner(Partner<'a>),
}

impl<'a> Federate for Party<'a> {
    type Snapshot = Saved<'a>;

    fn is_pool(&self) -> bool {
        matches!(self, Self::Model(guest) if guest.is_pool())
    }

    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        match self {
            Self::Model(guest) => guest.start(context),
            Self::Partner(partner) => partner.advance(context),
        }
    }

    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        match self {
            Self::Model(guest) => guest.advance(context, inbox),
            Self::Partner(partner) => partner.advance(context),
        }
    }

    fn measures(&mut self, member: u32, at: Duration) -> Result<Readings, Cause> {
        match self {
            Self::Model(guest) => guest.measures(member, at),
            Self::Partner(_) => Ok(Readings::default()),
        }
    }

    fn save(&mut self, previous: Option<&Saved<'a>>) -> (Saved<'a>, usize) {
        let (snapshot, bytes) = match (self, previous) {
            (Self::Partner(partner), _) => return (Saved::Partner(partner.clone()), 0),
            (Self::Model(guest), Some(Saved::Model(previous))) => guest.save(Some(previous)),
            (Self::Model(guest), _) => guest.save(None),
        };
        (Saved::Model(snapshot), bytes)
    }

    fn restore(&mut self, saved: &Saved<'a>) -> Result<(), Cause> {
        match (self, saved) {
            (Self::Model(guest), Saved::Model(snapshot)) => return guest.restore(snapshot),
            (Self::Partner(partner), Saved::Partner(earlier)) => partner.clone_from(earlier),
            _ => unreachable!("a federate gets only its own snapshots"),
        }
        Ok(())
    }
}
