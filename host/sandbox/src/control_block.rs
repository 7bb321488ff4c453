//! The host's side of a pool's control block and outbox, whose layout the WIT gives. The guest can
//! write anything there, so nothing that is read is trusted.

use hermis_descriptor::Disclosure;
use hermis_kernel::{Cause, Context, Duration, Instant, PayloadSource};
use wasmtime::Memory;

use crate::abi::abi_violation;
use crate::disclosure;

// The index of each word. An instant takes two words.
const NOW: usize = 0;
const MEMBER: usize = 2;
const HORIZON: usize = 3;
const REPLY_DELAY: usize = 5;
const TURNS: usize = 6;
const MOST_TURNS: usize = 7;
const NEXT_EVENT: usize = 8;
const INBOX: usize = 10;
const INBOX_LENGTH: usize = 11;
const OUTBOX_LENGTH: usize = 12;
const WORDS: usize = 13;

const OUTBOX_WORDS: usize = 512;
const OUTBOX_HEADER_WORDS: usize = 5;

type Word = [u8; 8];

/// What the host keeps in the store of an instance that is a pool.
#[derive(Clone, Copy)]
pub(crate) struct PoolState {
    /// The memory that holds the control block, and the block's address there.
    pub(crate) memory: Memory,
    pub(crate) address: u32,
    pub(crate) members: u32,
    /// Whether the current call has failed while the host read the outbox. The context then has the
    /// turn that failed, and the control block may be at a later one.
    pub(crate) has_failed_in_outbox: bool,
}

/// Where the host may write a pool's inbox.
pub(crate) struct InboxSpace {
    pub(crate) address: u32,
    pub(crate) capacity: usize,
}

/// The turn that a pool says it is in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Turn {
    pub(crate) at: Instant,
    pub(crate) member: u32,
}

/// A control block in a guest's memory.
pub(crate) struct ControlBlock<'a>(&'a mut [Word; WORDS + OUTBOX_WORDS]);

/// The low and the high half of a word.
#[inline]
fn halves(word: u64) -> (u32, u32) {
    (word as u32, (word >> 32) as u32)
}

impl<'a> ControlBlock<'a> {
    #[inline]
    pub(crate) fn at(memory: &'a mut [u8], address: u32) -> Result<Self, Cause> {
        let words = memory.get_mut(address as usize..).map(|rest| rest.as_chunks_mut().0);
        let block = words.and_then(<[Word]>::first_chunk_mut);
        block.map(Self).ok_or_else(|| abi_violation("a control block outside its memory"))
    }

    #[inline]
    fn get(&self, word: usize) -> u64 {
        u64::from_le_bytes(self.0[word])
    }

    #[inline]
    fn set(&mut self, word: usize, value: u64) {
        self.0[word] = value.to_le_bytes();
    }

    #[inline]
    fn instant(&self, word: usize) -> Instant {
        Instant::new(self.get(word), self.get(word + 1) as u32)
    }

    #[inline]
    fn set_instant(&mut self, word: usize, at: Instant) {
        self.set(word, at.time());
        self.set(word + 1, at.step().into());
    }

    #[inline]
    pub(crate) fn turn(&self) -> Turn {
        Turn { at: self.instant(NOW), member: self.get(MEMBER) as u32 }
    }

    #[inline]
    pub(crate) fn inbox_space(&self) -> InboxSpace {
        let (address, capacity) = halves(self.get(INBOX));
        InboxSpace { address, capacity: capacity as usize }
    }

    /// Sets all the words that the host sets before a call.
    #[inline]
    pub(crate) fn begin_call(&mut self, context: &Context, inbox_length: usize) {
        self.set_instant(NOW, context.now());
        self.set(MEMBER, context.member().into());
        self.set_instant(HORIZON, context.horizon());
        self.set(REPLY_DELAY, context.reply_delay().0);
        self.set(TURNS, 0);
        self.set(MOST_TURNS, context.max_turns().into());
        self.set(INBOX_LENGTH, inbox_length as u64);
        self.set(OUTBOX_LENGTH, 0);
    }

    /// Sends each entry of the outbox in the turn that it was written in, and empties the outbox.
    #[inline(never)]
    pub(crate) fn read_outbox(
        &mut self,
        context: &mut Context,
        disclosure: Option<&Disclosure>,
    ) -> Result<(), Cause> {
        let malformed = || abi_violation("an outbox that is not whole entries");
        let length = self.get(OUTBOX_LENGTH);
        self.set(OUTBOX_LENGTH, 0);
        // What lies after the last entry is there only to be read together with its payload.
        let unused_bytes = (8 * OUTBOX_WORDS as u64).checked_sub(length).ok_or_else(malformed)?;
        let unused_words = unused_bytes as usize / 8;
        let mut outbox = &self.0[WORDS..];
        while outbox.len() > unused_words {
            let entry = outbox.split_first_chunk::<OUTBOX_HEADER_WORDS>();
            let (header, rest) =
                entry.filter(|(_, rest)| rest.len() >= unused_words).ok_or_else(malformed)?;
            let word = |index: usize| u64::from_le_bytes(header[index]);
            let (step, member) = halves(word(1));
            let (port, peer) = halves(word(2));
            let (class, length) = halves(word(3));
            context.enter_turn(Instant::new(word(0), step), member)?;
            let payload = PayloadSource::new(rest.as_flattened(), length as usize);
            let payload = payload.ok_or_else(malformed)?;
            outbox = &rest[(length as usize).div_ceil(8)..];
            if outbox.len() < unused_words {
                return Err(malformed());
            }
            let (port, class) = disclosure::public_port_and_class(disclosure, port, class)?;
            context.send(port, peer, class, Duration(word(4)), payload)?;
        }
        Ok(())
    }

    /// Brings the context up to the turn that the pool is in, with all that the pool has sent so
    /// far.
    #[inline(always)]
    pub(crate) fn catch_up(
        &mut self,
        context: &mut Context,
        disclosure: Option<&Disclosure>,
    ) -> Result<(), Cause> {
        if self.get(OUTBOX_LENGTH) != 0 {
            self.read_outbox(context, disclosure)?;
        }
        let Turn { at, member } = self.turn();
        context.enter_turn(at, member)
    }

    /// Tells a pool that is running how far it may go on.
    pub(crate) fn narrow_horizon(&mut self, context: &mut Context) -> Result<(), Cause> {
        context.limit_output()?;
        self.set_instant(HORIZON, context.horizon().min(self.instant(HORIZON)));
        Ok(())
    }

    /// Reads what `run` has left in the block, and returns the pool's next event.
    #[inline]
    pub(crate) fn end_run(&self, context: &mut Context) -> Instant {
        context.count_turns(self.get(TURNS) as u32);
        self.instant(NEXT_EVENT)
    }
}
