//! The event list says which LP is due first. It is a tournament tree with one leaf for each LP.
//!
//! Unlike a heap, the tree removes any LP along one fixed path, with no unpredictable branch.

use cmov::Cmov;

use crate::Instant;

/// An instant of one LP. Entries are ordered by their instants, and then by their LPs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Entry {
    pub(crate) at: Instant,
    /// The LP's index among the LPs of its thread.
    pub(crate) index: usize,
}

impl Entry {
    /// A single number that sorts as the entries do.
    #[inline]
    fn sort_key(self) -> u128 {
        self.at.sort_key() | self.index as u128
    }

    #[inline]
    fn from_sort_key(key: u128) -> Self {
        Self { at: Instant::from_sort_key(key), index: key as u32 as usize }
    }
}

pub(crate) struct EventList {
    /// The root is at position 1, and the children of `i` are at `2i` and `2i + 1`. Each value is
    /// the sort key of an entry.
    tree: Vec<u128>,
    leaves: usize,
}

impl EventList {
    /// Builds the list from the instant at which each LP is due.
    pub(crate) fn new(due: impl ExactSizeIterator<Item = Instant>) -> Self {
        let leaves = due.len().next_power_of_two();
        let mut event_list = Self { tree: vec![u128::MAX; 2 * leaves], leaves };
        event_list.tree[0] = 0;
        due.enumerate().for_each(|(index, at)| event_list.set(index, at));
        event_list
    }

    /// Makes an LP due at `at`.
    #[inline]
    pub(crate) fn set(&mut self, index: usize, at: Instant) {
        let mut position = self.leaves + index;
        let mut winner = Entry { at, index }.sort_key();
        while position > 1 {
            self.tree[position] = winner;
            winner = branchless_min(winner, self.tree[position ^ 1]);
            position /= 2;
        }
        self.tree[1] = winner;
    }

    /// Makes an LP due at `at`, unless it is already due earlier.
    #[inline]
    pub(crate) fn bring_forward(&mut self, index: usize, at: Instant) {
        let mut position = self.leaves + index;
        let key = Entry { at, index }.sort_key();
        // The root's parent holds zero, so the loop ends there at the latest.
        while key < self.tree[position] {
            self.tree[position] = key;
            position /= 2;
        }
    }

    /// The earliest entry, if it comes before `stop`.
    #[inline]
    pub(crate) fn first_before(&self, stop: Entry) -> Option<Entry> {
        (self.tree[1] < stop.sort_key()).then(|| self.first())
    }

    /// The earliest entry. Its index has no meaning if its instant is [`Instant::NEVER`].
    #[inline]
    pub(crate) fn first(&self) -> Entry {
        Entry::from_sort_key(self.tree[1])
    }

    /// Removes an LP from the list, and returns the first instant at which any other LP is due.
    #[inline]
    pub(crate) fn remove(&mut self, index: usize) -> Instant {
        self.set(index, Instant::NEVER);
        self.first().at
    }
}

/// Compilers turn `min` into a branch here, and that branch is mispredicted every other time.
#[inline]
fn branchless_min(a: u128, mut b: u128) -> u128 {
    let a_is_less = u8::from(a < b);
    b.cmovnz(&a, a_is_less);
    b
}
