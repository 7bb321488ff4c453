//! Which federate is due first: a tournament tree with one leaf per federate.
//!
//! Unlike a heap, it takes out any federate along one fixed path with no unpredictable branch.

use cmov::Cmov;

use crate::Instant;

pub(crate) struct EventList {
    /// The root is at 1, and the children of `i` at `2i` and `2i + 1`. An entry is an instant's
    /// rank with the federate's index in its low bits.
    tree: Vec<u128>,
    leaves: usize,
}

impl EventList {
    pub(crate) fn new(due: impl ExactSizeIterator<Item = Instant>) -> Self {
        let leaves = due.len().next_power_of_two();
        let mut event_list = Self { tree: vec![u128::MAX; 2 * leaves], leaves };
        due.enumerate().for_each(|(index, at)| event_list.set(index, at));
        event_list
    }

    #[inline]
    pub(crate) fn set(&mut self, index: usize, at: Instant) {
        let (mut place, mut winner) = (self.leaves + index, at.rank() | index as u128);
        while place > 1 {
            self.tree[place] = winner;
            winner = least(winner, self.tree[place ^ 1]);
            place /= 2;
        }
        self.tree[1] = winner;
    }

    /// Makes a federate due at `at`, unless it is due earlier.
    #[inline]
    pub(crate) fn bring_forward(&mut self, index: usize, at: Instant) {
        let (mut place, entry) = (self.leaves + index, at.rank() | index as u128);
        while place > 0 && entry < self.tree[place] {
            self.tree[place] = entry;
            place /= 2;
        }
    }

    /// The first instant and who is due then. The index means nothing at [`Instant::NEVER`].
    #[inline]
    pub(crate) fn first(&self) -> (Instant, usize) {
        (Instant::from_rank(self.tree[1]), self.tree[1] as u32 as usize)
    }

    /// Takes a federate off the event_list, and gives the first instant of the others.
    #[inline]
    pub(crate) fn take(&mut self, index: usize) -> Instant {
        self.set(index, Instant::NEVER);
        self.first().0
    }
}

/// Compilers turn `min` into a branch here, which is mispredicted every other time.
#[inline]
fn least(a: u128, mut b: u128) -> u128 {
    let below = u8::from(a < b);
    b.cmovnz(&a, below);
    b
}
