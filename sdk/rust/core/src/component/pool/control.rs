//! A pool's control block and outbox, which the host reads and writes. The WIT gives their layout.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::bindings::hermis::federate::pool_host;
use crate::payload::{SHORT_BUFFER_BYTES, ShortBuffer};
use crate::time::Instant;

const OUTBOX_WORDS: usize = 512;
const HEADER_WORDS: usize = 5;
/// Most payloads are copied as so many words, whatever their length, which needs no loop.
const USUAL_WORDS: usize = 4;
const MAX_ENTRY_WORDS: usize = HEADER_WORDS + SHORT_BUFFER_BYTES / 8;

/// A sandbox has one thread. Atomics only keep the compiler from leaving a word in a register,
/// where the host could not read it after a trap.
struct Word(AtomicU64);

impl Word {
    const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline(always)]
    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }
}

#[repr(C)]
struct SharedInstant {
    time: Word,
    step: Word,
}

impl SharedInstant {
    const fn new() -> Self {
        Self { time: Word::new(), step: Word::new() }
    }

    #[inline(always)]
    fn get(&self) -> Instant {
        Instant { time: self.time.get(), step: self.step.get() }
    }

    #[inline(always)]
    fn set(&self, instant: Instant) {
        self.time.set(instant.time);
        self.step.set(instant.step);
    }
}

#[repr(C)]
pub(crate) struct ControlBlock {
    now: SharedInstant,
    member: Word,
    horizon: SharedInstant,
    reply_delay: Word,
    turns: Word,
    most_turns: Word,
    next_event: SharedInstant,
    inbox: Word,
    inbox_length: Word,
    outbox_length: Word,
    outbox: [Word; OUTBOX_WORDS],
}

pub(crate) static CONTROL: ControlBlock = ControlBlock {
    now: SharedInstant::new(),
    member: Word::new(),
    horizon: SharedInstant::new(),
    reply_delay: Word::new(),
    turns: Word::new(),
    most_turns: Word::new(),
    next_event: SharedInstant::new(),
    inbox: Word::new(),
    inbox_length: Word::new(),
    outbox_length: Word::new(),
    outbox: [const { Word::new() }; OUTBOX_WORDS],
};

static IS_OPEN: AtomicBool = AtomicBool::new(false);

#[inline(always)]
fn pair(low: u32, high: u32) -> u64 {
    u64::from(low) | u64::from(high) << 32
}

impl ControlBlock {
    /// Makes this instance a pool, and returns the block's address.
    pub(super) fn open(&self) -> u32 {
        IS_OPEN.store(true, Relaxed);
        std::ptr::from_ref(self).expose_provenance() as u32
    }

    /// Whether this instance is a pool.
    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        IS_OPEN.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn now(&self) -> Instant {
        self.now.get()
    }

    #[inline(always)]
    pub(super) fn set_now(&self, now: Instant) {
        self.now.set(now);
    }

    #[inline(always)]
    pub(super) fn set_member(&self, member: u32) {
        self.member.set(member.into());
    }

    /// Whether a call that has taken `turns` turns may begin the instant `at`.
    #[inline(always)]
    pub(super) fn allows(&self, at: Instant, turns: u64) -> bool {
        at.precedes(self.horizon.get()) && turns < self.most_turns.get()
    }

    #[inline(always)]
    pub(super) fn inbox_length(&self) -> usize {
        self.inbox_length.get() as usize
    }

    pub(super) fn set_inbox(&self, inbox: &mut [u8]) {
        self.inbox.set(pair(inbox.as_mut_ptr().expose_provenance() as u32, inbox.len() as u32));
    }

    #[inline(always)]
    pub(super) fn end_call(&self, next_event: Instant, turns: u64) {
        self.next_event.set(next_event);
        self.turns.set(turns);
    }

    /// Appends an entity to the outbox, whose payload is the first `length` bytes of `buffer`.
    #[inline(always)]
    pub(crate) fn send(
        &self,
        port: u32,
        peer: u32,
        class: u32,
        delay: u64,
        buffer: &ShortBuffer,
        length: usize,
    ) {
        let payload = buffer.as_chunks().0;
        let payload_words = length.div_ceil(8).min(payload.len());
        let mut used = self.outbox_length.get() as usize / 8;
        if used > OUTBOX_WORDS - MAX_ENTRY_WORDS {
            pool_host::flush();
            used = 0;
        }
        let entry = &self.outbox[used..used + MAX_ENTRY_WORDS];
        let now = self.now.get();
        entry[0].set(now.time);
        entry[1].set(now.step | self.member.get() << 32);
        entry[2].set(pair(port, peer));
        entry[3].set(pair(class, length as u32));
        entry[4].set(delay);
        let copy = |word: usize| entry[HEADER_WORDS + word].set(u64::from_le_bytes(payload[word]));
        (0..USUAL_WORDS).for_each(copy);
        (USUAL_WORDS..payload_words).for_each(copy);
        self.outbox_length.set(8 * (used + HEADER_WORDS + payload_words) as u64);

        let round_trip = delay.saturating_add(self.reply_delay.get());
        // The horizon is never before now, and most replies would come after it.
        if round_trip > self.horizon.time.get().wrapping_sub(now.time) {
            return;
        }
        let reply = match round_trip {
            0 => Instant { time: now.time, step: now.step + 1 },
            delay => Instant { time: now.time + delay, step: 0 },
        };
        if reply.precedes(self.horizon.get()) {
            self.horizon.set(reply);
        }
    }
}
