//! The buffer of a fast station: its parts, and its history of queue-removal times.

use super::calendar::Micros;
use super::lane::Part;
use super::ledger::Visit;

/// A part in a queue, and when it joined.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub(crate) time: Micros,
    pub(crate) part: Part,
}

/// A part, with those of its times that are known.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cell {
    pub(crate) visit: Visit,
    pub(crate) part: Part,
}

impl AsRef<Visit> for Cell {
    #[inline(always)]
    fn as_ref(&self) -> &Visit {
        &self.visit
    }
}

/// In a buffer of b places, part k has the place of part k - b. It cannot join before that one was
/// removed, which is all that there is to blocking.
#[derive(Clone, Default)]
pub(crate) struct Places {
    /// Part k is at k modulo the length, which is a power of two.
    pub(crate) ring: Vec<Cell>,
    /// The first part that is kept. The earlier ones freed their places too long ago to matter.
    pub(crate) oldest: u64,
    /// The parts whose starts are known, those whose places are known to be free, and those whose
    /// joining is.
    pub(crate) started: u64,
    pub(crate) freed: u64,
    pub(crate) joined: u64,
    pub(crate) limit: u64,
    /// Its station says what need not be kept.
    pub(crate) is_ledger: bool,
    /// It stands for no buffer at all: its one place is the server, and is freed as a part leaves.
    pub(crate) is_server: bool,
}

impl Places {
    /// More places than any run can fill.
    const UNLIMITED: u64 = 1 << 62;

    pub(crate) fn new(limit: Option<u64>) -> Self {
        Self { limit: limit.unwrap_or(u64::MAX).min(Self::UNLIMITED), ..Self::default() }
    }

    #[inline(always)]
    pub(crate) fn cell(&mut self, part: u64) -> &mut Cell {
        let mask = self.ring.len() - 1;
        &mut self.ring[part as usize & mask]
    }

    /// The parts from one up to another, in two stretches.
    #[inline(always)]
    pub(crate) fn cells(&self, from: u64, until: u64) -> [&[Cell]; 2] {
        let (first, count) =
            (from as usize & self.ring.len().wrapping_sub(1), (until - from) as usize);
        let (wrapped, straight) = self.ring.split_at(first);
        let length = count.min(straight.len());
        [&straight[..length], &wrapped[..count - length]]
    }

    #[inline(always)]
    pub(crate) fn waiting(&self) -> usize {
        (self.joined - self.started) as usize
    }

    /// For how many more parts it is known when they can join.
    #[inline(always)]
    pub(crate) fn room(&self) -> u64 {
        self.freed + self.limit - self.joined
    }

    /// Makes the ring long enough for so many more parts, none of them ready before a time.
    #[inline(always)]
    pub(crate) fn reserve(&mut self, count: u64, ready: Micros) {
        if self.joined + count - self.oldest > self.ring.len() as u64 {
            self.make_space(count, ready);
        }
    }

    #[inline(never)]
    fn make_space(&mut self, count: u64, ready: Micros) {
        let mut spare = 0;
        if !self.is_ledger {
            let [first, second] = self.cells(self.oldest, self.freed);
            let is_spent = |cell: &Cell| self.limit == Self::UNLIMITED || cell.visit.start <= ready;
            let spent = first.partition_point(is_spent) + second.partition_point(is_spent);
            self.oldest = (self.oldest + spent as u64).max(self.joined.saturating_sub(self.limit));
            spare = 32;
        }
        let length = (self.joined + count + spare - self.oldest) as usize;
        if length > self.ring.len() {
            let mut ring = vec![Cell::default(); length.next_power_of_two()];
            let mask = ring.len() - 1;
            (self.oldest..self.joined)
                .for_each(|part| ring[part as usize & mask] = *self.cell(part));
            self.ring = ring;
        }
    }

    /// Queues the next part, given room in the buffer and the ring, and says when it joins.
    #[inline(always)]
    pub(crate) fn enter(&mut self, ready: Micros, part: Part) -> Micros {
        let mut time = ready;
        if self.joined >= self.oldest + self.limit {
            let before = self.cell(self.joined - self.limit).visit;
            time = time.max(if self.is_server { before.left } else { before.start });
        }
        let cell = self.cell(self.joined);
        (cell.visit.joined, cell.part) = (time, part);
        self.joined += 1;
        time
    }

    /// When the last of the next so many parts joined, if they are there.
    #[inline(always)]
    pub(crate) fn ready(&mut self, count: usize) -> Option<Micros> {
        (self.waiting() >= count).then(|| self.cell(self.started + count as u64 - 1).visit.joined)
    }

    /// Takes the first part out at a time.
    #[inline(always)]
    pub(crate) fn remove(&mut self, time: Micros) -> Place {
        let cell = self.cell(self.started);
        cell.visit.start = time;
        let place = Place { time: cell.visit.joined, part: cell.part };
        self.started += 1;
        self.freed += u64::from(!self.is_server);
        place
    }
}
