//! Says which member of a pool has the first event: a tournament tree with a leaf for each member.

use std::hint::select_unpredictable;

use super::Turn;
use crate::time::Instant;

/// A member's next event. Entries are ordered by instant, and then by member.
#[derive(Clone, Copy, PartialEq)]
struct Entry {
    time: u64,
    /// The step is in the high half.
    step_and_member: u64,
}

impl Entry {
    const NONE: Self = Self { time: u64::MAX, step_and_member: u64::MAX };

    #[inline(always)]
    fn new(member: u32, at: Instant) -> Self {
        Self { time: at.time, step_and_member: at.step << 32 | u64::from(member) }
    }

    /// Chooses with no branch, since a branch would be mispredicted every other time.
    #[inline(always)]
    fn earlier(self, other: Self) -> Self {
        // wasmtime compiles this form to one comparison of 128 bits.
        let key = |entry: Self| u128::from(entry.time) << 64 | u128::from(entry.step_and_member);
        let is_other = key(other) < key(self);
        Self {
            time: select_unpredictable(is_other, other.time, self.time),
            step_and_member: select_unpredictable(
                is_other,
                other.step_and_member,
                self.step_and_member,
            ),
        }
    }
}

pub(super) struct EventList {
    /// The root is at 1, the children of `i` are at `2i` and `2i + 1`, and the leaves are the
    /// second half.
    tree: Vec<Entry>,
    members: u32,
}

impl EventList {
    pub(super) const fn new() -> Self {
        Self { tree: Vec::new(), members: 0 }
    }

    /// Adds the next member.
    pub(super) fn push(&mut self, at: Instant) {
        let leaves = self.tree.len() / 2;
        if self.members as usize == leaves {
            let more_leaves = (2 * leaves).max(1);
            let mut tree = vec![Entry::NONE; 2 * more_leaves];
            tree[more_leaves..more_leaves + leaves].copy_from_slice(&self.tree[leaves..]);
            for parent in (1..more_leaves).rev() {
                tree[parent] = tree[2 * parent].earlier(tree[2 * parent + 1]);
            }
            self.tree = tree;
        }
        self.members += 1;
        self.set(self.members - 1, at);
    }

    /// Sets the instant of a member's next event.
    #[inline(always)]
    pub(super) fn set(&mut self, member: u32, at: Instant) {
        let tree = &mut self.tree[..];
        let mut place = tree.len() / 2 + member as usize;
        let mut winner = Entry::new(member, at);
        if tree[place] == winner {
            return;
        }
        let pairs = tree.as_chunks_mut::<2>().0;
        // Each turn of a loop costs a check for a time-out, so a turn climbs three levels.
        'climb: loop {
            for _ in 0..3 {
                if place == 1 {
                    break 'climb;
                }
                let pair = &mut pairs[place / 2];
                pair[place % 2] = winner;
                winner = winner.earlier(pair[1 - place % 2]);
                place /= 2;
            }
        }
        tree[1] = winner;
    }

    /// The turn of the first event. With no event, the time is the last there is.
    #[inline(always)]
    pub(super) fn first(&self) -> Turn {
        let Entry { time, step_and_member } = self.tree[1];
        Turn { at: Instant { time, step: step_and_member >> 32 }, member: step_and_member as u32 }
    }
}
