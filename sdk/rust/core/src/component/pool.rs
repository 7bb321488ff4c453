//! Runs many federates of one model in one instance: the interface `pool` of the WIT.

mod control;
mod event_list;

use std::cell::RefCell;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::thread::LocalKey;

use bindings::exports::hermis::federate::pool::Guest;
pub(super) use control::CONTROL;
use event_list::EventList;

use super::bindings::hermis::federate::types;
use super::{Component, Exported, Imports, next_message, read_measures, start_runner};
use crate::runner::{Model, Runner};
use crate::time::Instant;

/// The bindings that wit-bindgen generates. That crate is responsible for the soundness of their
/// `unsafe` code.
#[allow(missing_docs, unsafe_code, unreachable_pub, clippy::all, clippy::pedantic)]
#[allow(clippy::undocumented_unsafe_blocks)]
pub mod bindings {
    wit_bindgen::generate!({
        inline: "package hermis:sdk;
            world pooled {
                import hermis:federate/pool-host@1.1.0;
                export hermis:federate/pool@1.1.0;
            }",
        path: "../../../wit",
        world: "hermis:sdk/pooled",
        pub_export_macro: true,
        export_macro_name: "export_pool",
        with: {
            "hermis:federate/types@1.1.0": crate::component::bindings::hermis::federate::types,
            "hermis:federate/pool-host@1.1.0": generate,
            "hermis:federate/pool@1.1.0": generate,
        },
    });
}

/// The port of an entry in the inbox that only gives its member a turn.
const WAKE_UP_PORT: u32 = u32::MAX;
/// An entry in the inbox begins with its member, and its header ends with its time of arrival.
const ENTRY_HEADER_BYTES: usize = 28;
/// Members that take more bytes than this together are unlikely to be in the processor's cache.
const CACHE_BYTES: usize = 256 << 10;

/// A model that can be pooled. Its pool is stored in a static, which the macro declares.
pub trait Pooled: Exported {
    /// Returns the static that stores the model's pool.
    fn pool_slot() -> &'static LocalKey<PoolSlot<Self>>;
}

/// The storage for a pool, which is never dropped.
pub type PoolSlot<M> = RefCell<ManuallyDrop<Pool<M>>>;

/// The federates of one instance.
pub struct Pool<M> {
    members: Vec<Runner<M>>,
    event_list: EventList,
    inbox: Vec<u8>,
}

impl<M: Model> Pool<M> {
    /// Returns the storage for a pool with no members.
    pub const fn empty() -> PoolSlot<M> {
        let pool = Self { members: Vec::new(), event_list: EventList::new(), inbox: Vec::new() };
        RefCell::new(ManuallyDrop::new(pool))
    }

    /// Runs a pool of one member, which needs no event list.
    #[inline(always)]
    fn run_lone(runner: &mut Runner<M>, mut inbox: &[u8]) {
        let mut now = CONTROL.now();
        let mut turns = 0;
        loop {
            turns += 1;
            runner.enter(now, now);
            let next_arrival = loop {
                match Turn::of_first_entry(inbox, now).at {
                    at if at.time == now.time => deliver_first_entry(runner, &mut inbox),
                    later => break later,
                }
            };
            let next_event = runner.run_while(
                &mut Imports,
                #[inline(always)]
                |_, _, at| {
                    let goes_on = at.time < next_arrival.time && CONTROL.allows(at, turns);
                    if goes_on {
                        turns += 1;
                        CONTROL.set_now(at);
                    }
                    goes_on
                },
            );
            if next_event.time < next_arrival.time || !CONTROL.allows(next_arrival, turns) {
                return CONTROL.end_call(next_event, turns);
            }
            now = next_arrival;
            CONTROL.set_now(now);
        }
    }

    #[inline(always)]
    fn run(&mut self) {
        let inbox = &self.inbox[..CONTROL.inbox_length()];
        match &mut self.members[..] {
            [lone] => Self::run_lone(lone, inbox),
            members => Self::run_several(members, &mut self.event_list, inbox),
        }
    }

    #[inline(never)]
    fn run_several(members: &mut [Runner<M>], event_list: &mut EventList, mut inbox: &[u8]) {
        let mut now = CONTROL.now();
        let mut turns = 0;
        let is_large = size_of_val(members) > CACHE_BYTES;
        let mut next_entry = Turn::of_first_entry(inbox, now);
        loop {
            let next_event = event_list.first();
            let turn = if next_event.precedes(next_entry) { next_event } else { next_entry };
            if turn.at != now {
                if !CONTROL.allows(turn.at, turns) {
                    return CONTROL.end_call(next_event.at, turns);
                }
                now = turn.at;
                CONTROL.set_now(now);
            }
            CONTROL.set_member(turn.member);
            turns += 1;
            let runner = &mut members[turn.member as usize];
            if is_large {
                fetch_into_cache(runner);
            }
            runner.enter(now, now);
            while next_entry == turn {
                deliver_first_entry(runner, &mut inbox);
                next_entry = Turn::of_first_entry(inbox, now);
            }
            event_list.set(turn.member, runner.run_while(&mut Imports, |_, _, _| false));
        }
    }
}

/// Removes the first entry from an inbox, and gives its entity, if it has one, to its member.
#[inline(always)]
fn deliver_first_entry<M: Model>(runner: &mut Runner<M>, inbox: &mut &[u8]) {
    *inbox = &inbox[size_of::<u32>()..];
    let message = next_message(inbox).expect("the host writes whole messages");
    if message.port != WAKE_UP_PORT {
        runner.deliver(&mut Imports, &message);
    }
}

/// What one member does in one instant.
#[derive(Clone, Copy, PartialEq)]
struct Turn {
    at: Instant,
    member: u32,
}

impl Turn {
    /// The turn that the first entry of an inbox is for.
    #[inline(always)]
    fn of_first_entry(inbox: &[u8], now: Instant) -> Self {
        let Some(header) = inbox.first_chunk::<ENTRY_HEADER_BYTES>() else {
            return Self { at: Instant::NEVER, member: u32::MAX };
        };
        let member = u32::from_le_bytes(header.as_chunks().0[0]);
        let time = u64::from_le_bytes(header.as_rchunks().1[2]);
        Self { at: if time > now.time { Instant { time, step: 0 } } else { now }, member }
    }

    #[inline(always)]
    fn precedes(self, other: Self) -> bool {
        if self.at.time == other.at.time {
            return (self.at.step, self.member) < (other.at.step, other.member);
        }
        self.at.time < other.at.time
    }
}

/// Reads a byte from each cache line of a value. The processor then fetches those lines together,
/// where a handler would wait for each in turn. WebAssembly has no instruction to prefetch.
#[inline(always)]
fn fetch_into_cache<T>(value: &T) {
    let bytes = std::ptr::from_ref(value).cast::<MaybeUninit<u8>>();
    for offset in (0..size_of::<T>()).step_by(64) {
        #[expect(unsafe_code)]
        // SAFETY: the byte lies within `value`, and it need not be initialised.
        unsafe {
            bytes.add(offset).read_volatile()
        };
    }
}

impl<M: Pooled> Guest for Component<M> {
    fn open(members: u32) -> u32 {
        M::pool_slot().with_borrow_mut(|pool| pool.members.reserve_exact(members as usize));
        super::report_panics();
        CONTROL.open()
    }

    fn add_member(setup: types::Setup) -> Result<Option<types::Instant>, types::Refusal> {
        let runner = start_runner::<M>(setup)?;
        let next = runner.next_event();
        M::pool_slot().with_borrow_mut(|pool| {
            pool.members.push(runner);
            pool.event_list.push(next.unwrap_or(Instant::NEVER));
        });
        Ok(next.map(Into::into))
    }

    fn reserve_inbox(bytes: u32) {
        M::pool_slot().with_borrow_mut(|pool| {
            pool.inbox = Vec::new();
            pool.inbox = vec![0; bytes as usize + bytes as usize / 4 + 1024];
            CONTROL.set_inbox(&mut pool.inbox);
        });
    }

    fn run() {
        M::pool_slot().with_borrow_mut(
            #[inline(always)]
            |pool| pool.run(),
        );
    }

    fn measures(member: u32, at: u64) -> Vec<types::Reading> {
        M::pool_slot().with_borrow(|pool| read_measures(&pool.members[member as usize], at))
    }
}
