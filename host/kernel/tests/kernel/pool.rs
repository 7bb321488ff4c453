//! A pool of scramblers. Like a pool in the sandbox, it tells the host of its messages only later,
//! and meanwhile keeps its horizon by the reply delay.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use hermis_kernel::{Cause, Context, Duration, Federate, Instant, Message, Readings};

use crate::network::BATCHED;
use crate::scrambler::{Action, Scrambler};

/// One scrambler by itself, or some that take turns.
#[derive(Clone)]
pub(crate) struct Instance {
    pub(crate) members: Vec<Scrambler>,
    pub(crate) is_pool: bool,
    /// How often the instance has been restored.
    pub(crate) restores: Arc<AtomicU64>,
}

struct OutboxEntry {
    at: Instant,
    member: u32,
    port: u32,
    peer: u32,
    delay: u64,
    word: u64,
}

fn flush(outbox: &mut Vec<OutboxEntry>, context: &mut Context) -> Result<(), Cause> {
    outbox.drain(..).try_for_each(|OutboxEntry { at, member, port, peer, delay, word }| {
        context.enter_turn(at, member)?;
        context.send(port, peer, 0, Duration(delay), &word.to_le_bytes()).map(drop)
    })
}

impl Instance {
    fn next(&self) -> Instant {
        self.members.iter().map(Scrambler::next).min().unwrap()
    }

    fn take_turns(
        &mut self,
        context: &mut Context,
        mut inbox: &[Message],
    ) -> Result<Instant, Cause> {
        let mut at = context.now();
        let mut horizon = context.horizon();
        let mut outbox = Vec::new();
        let mut turns = 0;
        let mut last_member = 0;
        loop {
            for (member, model) in (0..).zip(&mut self.members) {
                let is_own =
                    |it: &&Message| it.arrival <= at && context.member_of(it.receiver) == member;
                let own = inbox.iter().take_while(is_own).count();
                let messages = inbox.split_off(..own).unwrap();
                if messages.is_empty() && model.next() != at {
                    continue;
                }
                turns += 1;
                last_member = member;
                let entities = messages.iter().filter(|it| it.port != Message::WAKE_UP_PORT);
                for action in model.receive_and_run(at, entities) {
                    if let Action::Send { port, peer, delay, word } = action {
                        outbox.push(OutboxEntry { at, member, port, peer, delay, word });
                        horizon = horizon
                            .min(at.after(Duration(delay.saturating_add(context.reply_delay().0))));
                        continue;
                    }
                    flush(&mut outbox, context)?;
                    context.enter_turn(at, member)?;
                    match action {
                        Action::Poll(when) => horizon = horizon.min(context.poll(BATCHED, when)?),
                        Action::Observe(value) => context.observe(0, "", value)?,
                        _ => return Err(Cause::Failed("by chance".into())),
                    }
                }
            }
            let next_message = inbox.first().map_or(Instant::NEVER, |first| first.arrival);
            assert!(next_message > at, "the inbox is not in the order of members");
            assert!(inbox.is_empty() || next_message.step() == 0);
            let next = self.next().min(next_message);
            // A pool may stop early, even while it repeats a call after a rollback.
            if next >= horizon || turns >= context.max_turns() || next.time().is_multiple_of(7) {
                flush(&mut outbox, context)?;
                context.enter_turn(at, last_member)?;
                context.count_turns(turns);
                return Ok(self.next());
            }
            at = next;
        }
    }
}

impl Federate for Instance {
    type Snapshot = Self;

    fn is_pool(&self) -> bool {
        self.is_pool
    }

    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        Ok(self.members[context.member() as usize].next())
    }

    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        if self.is_pool {
            self.take_turns(context, inbox)
        } else {
            self.members[0].advance(context, inbox)
        }
    }

    fn measures(&mut self, member: u32, _: Duration) -> Result<Readings, Cause> {
        Ok(self.members[member as usize].readings())
    }

    fn save(&mut self, _: Option<&Self>) -> (Self, usize) {
        assert!(self.members.iter().all(|it| it.may_roll_back), "it has opted out of rollback");
        (self.clone(), 1 << 10)
    }

    fn restore(&mut self, snapshot: &Self) -> Result<(), Cause> {
        self.restores.fetch_add(1, Ordering::Relaxed);
        self.clone_from(snapshot);
        Ok(())
    }
}
