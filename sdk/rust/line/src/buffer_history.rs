//! The buffer of a fast station: its parts, and its history of queue-removal times.

use super::event_list::Micros;
use super::route::Part;
use super::station_log::Visit;

/// A part in a buffer.
#[derive(Clone, Copy)]
pub(crate) struct QueuedPart {
    /// When the part joined the buffer, or `NEVER` for an unlimited arrival, which does not wait.
    pub(crate) joined: Micros,
    pub(crate) part: Part,
}

/// A part, with those of its times that are known.
#[derive(Clone, Copy, Default)]
pub(crate) struct PartRecord {
    pub(crate) visit: Visit,
    pub(crate) part: Part,
}

impl AsRef<Visit> for PartRecord {
    #[inline(always)]
    fn as_ref(&self) -> &Visit {
        &self.visit
    }
}

/// The parts that have passed through a buffer, numbered in the order in which they joined.
///
/// In a buffer of b places, part k takes the place of part k - b. It cannot join before that part
/// was removed, and this rule alone models blocking.
#[derive(Clone, Default)]
pub(crate) struct BufferHistory {
    /// A ring buffer. Part k is at index k modulo the length, which is a power of two.
    pub(crate) ring: Vec<PartRecord>,
    /// The number of the first part in the ring. Earlier parts freed their places too long ago to
    /// matter.
    pub(crate) oldest: u64,
    /// How many parts have a known start time.
    pub(crate) started: u64,
    /// How many parts have a known time at which they freed their place.
    pub(crate) freed: u64,
    /// How many parts have a known time at which they joined.
    pub(crate) joined: u64,
    pub(crate) capacity: u64,
    /// Whether the ring also serves as a tandem station's log. If so, the station decides when to
    /// drop old parts.
    pub(crate) is_station_log: bool,
    /// Whether this stands for a buffer with no places. Its one place is then the server itself,
    /// which is freed when a part leaves.
    pub(crate) is_server: bool,
}

impl BufferHistory {
    /// A capacity that no run can fill.
    const UNLIMITED: u64 = 1 << 62;

    pub(crate) fn new(capacity: Option<u64>) -> Self {
        Self { capacity: capacity.unwrap_or(u64::MAX).min(Self::UNLIMITED), ..Self::default() }
    }

    #[inline(always)]
    pub(crate) fn record(&mut self, part: u64) -> &mut PartRecord {
        let mask = self.ring.len() - 1;
        &mut self.ring[part as usize & mask]
    }

    /// Returns the parts numbered `from` up to `until`, as two slices because the ring wraps.
    #[inline(always)]
    pub(crate) fn records(&self, from: u64, until: u64) -> [&[PartRecord]; 2] {
        let first = from as usize & self.ring.len().wrapping_sub(1);
        let count = (until - from) as usize;
        let (wrapped, straight) = self.ring.split_at(first);
        let length = count.min(straight.len());
        [&straight[..length], &wrapped[..count - length]]
    }

    #[inline(always)]
    pub(crate) fn waiting(&self) -> usize {
        (self.joined - self.started) as usize
    }

    /// How many more parts can be admitted, because the times at which their places come free are
    /// known.
    #[inline(always)]
    pub(crate) fn room(&self) -> u64 {
        self.freed + self.capacity - self.joined
    }

    /// Makes room in the ring for `count` more parts, none of which is ready before `ready`.
    #[inline(always)]
    pub(crate) fn reserve(&mut self, count: u64, ready: Micros) {
        if self.joined + count - self.oldest > self.ring.len() as u64 {
            self.make_space(count, ready);
        }
    }

    #[inline(never)]
    fn make_space(&mut self, count: u64, ready: Micros) {
        let mut spare = 0;
        if !self.is_station_log {
            let [first, second] = self.records(self.oldest, self.freed);
            let is_obsolete = |record: &PartRecord| {
                self.capacity == Self::UNLIMITED || record.visit.start <= ready
            };
            let obsolete = first.partition_point(is_obsolete) + second.partition_point(is_obsolete);
            self.oldest =
                (self.oldest + obsolete as u64).max(self.joined.saturating_sub(self.capacity));
            spare = 32;
        }
        let length = (self.joined + count + spare - self.oldest) as usize;
        if length > self.ring.len() {
            let mut ring = vec![PartRecord::default(); length.next_power_of_two()];
            let mask = ring.len() - 1;
            (self.oldest..self.joined)
                .for_each(|part| ring[part as usize & mask] = *self.record(part));
            self.ring = ring;
        }
    }

    /// Adds the next part, and returns when it joins. The buffer and the ring must both have room.
    #[inline(always)]
    pub(crate) fn enter(&mut self, ready: Micros, part: Part) -> Micros {
        let mut time = ready;
        if self.joined >= self.oldest + self.capacity {
            let before = self.record(self.joined - self.capacity).visit;
            time = time.max(if self.is_server { before.left } else { before.start });
        }
        let record = self.record(self.joined);
        record.visit.joined = time;
        record.part = part;
        self.joined += 1;
        time
    }

    /// Returns when the last of the next `count` parts joined, if that many are waiting.
    #[inline(always)]
    pub(crate) fn kit_ready_time(&mut self, count: usize) -> Option<Micros> {
        (self.waiting() >= count).then(|| self.record(self.started + count as u64 - 1).visit.joined)
    }

    /// Removes the first waiting part, whose service starts at `time`.
    #[inline(always)]
    pub(crate) fn remove(&mut self, time: Micros) -> QueuedPart {
        let record = self.record(self.started);
        record.visit.start = time;
        let queued = QueuedPart { joined: record.visit.joined, part: record.part };
        self.started += 1;
        self.freed += u64::from(!self.is_server);
        queued
    }
}
