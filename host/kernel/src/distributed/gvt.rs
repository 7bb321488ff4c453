//! GVT from the latest report of each part.

use std::collections::{BTreeMap, VecDeque};

use super::{PartitionStatus, Position};
use crate::Instant;
use crate::gvt::GvtOutcome;

/// The batches from one part to another.
#[derive(Default)]
struct BatchCounts {
    sent: u64,
    /// This may be ahead of `sent`, since reports come in any order.
    received: u64,
    /// The earliest instant of each that is sent and not received.
    flying: VecDeque<Instant>,
}

pub(super) struct GvtTracker {
    /// Per part, its latest in this leg.
    positions: Vec<Option<Position>>,
    /// By receiver and sender.
    lanes: BTreeMap<(u32, u32), BatchCounts>,
}

impl GvtTracker {
    pub(super) fn new(parts: u32) -> Self {
        Self { positions: vec![None; parts as usize], lanes: BTreeMap::new() }
    }

    pub(super) fn begin_leg(&mut self) {
        self.positions.fill(None);
    }

    /// False if it names a part that does not exist.
    pub(super) fn enter(&mut self, part: u32, position: Position) -> bool {
        let others = position.sent.iter().map(|sent| sent.0);
        let mut others = others.chain(position.received.iter().map(|received| received.0));
        if others.any(|other| other as usize >= self.positions.len()) {
            return false;
        }
        for &(to, instant) in &position.sent {
            let lane = self.lanes.entry((to, part)).or_default();
            lane.sent += 1;
            lane.flying.extend((lane.sent > lane.received).then_some(instant));
        }
        for &(from, count) in &position.received {
            let lane = self.lanes.entry((part, from)).or_default();
            lane.received = lane.received.max(count);
            let landed = lane.flying.len() - lane.sent.saturating_sub(lane.received) as usize;
            lane.flying.drain(..landed);
        }
        self.positions[part as usize] = Some(position);
        true
    }

    /// The earliest instant that may yet be run, and the part that has it or is to get it.
    fn laggard(&self) -> Option<(Instant, u32)> {
        let flying = self.lanes.iter().flat_map(|((to, _), lane)| {
            lane.flying.iter().map(move |instant| Some((*instant, *to)))
        });
        let pending =
            self.positions.iter().zip(0..).map(|(at, part)| Some((at.as_ref()?.pending, part)));
        // A part that has not reported comes first, as `None`.
        pending.chain(flying).min()?
    }

    pub(super) fn outcome(&self) -> Option<GvtOutcome> {
        let fault = self.positions.iter().flatten().map(|position| position.fault).min()?;
        Some(GvtOutcome::new(self.laggard()?.0, fault))
    }

    /// The part that holds the earliest fault.
    pub(super) fn failing(&self) -> u32 {
        let faults =
            self.positions.iter().zip(0..).flat_map(|(at, part)| Some((at.as_ref()?.fault, part)));
        faults.min().map_or(0, |(_, part)| part)
    }

    /// How many batches each part is known to have sent to one.
    pub(super) fn owed(&self, part: u32) -> Vec<(u32, u64)> {
        let lanes = self.lanes.range((part, 0)..=(part, u32::MAX));
        lanes.map(|((_, from), lane)| (*from, lane.sent)).collect()
    }

    pub(super) fn standings(&self) -> Vec<PartitionStatus> {
        let laggard = self.laggard().map(|(_, part)| part);
        let standing = |(position, part): (&Option<Position>, u32)| PartitionStatus {
            next: position.as_ref().map(|at| at.pending).filter(|next| *next < Instant::NEVER),
            waits_for: laggard.filter(|other| {
                *other != part && position.as_ref().is_some_and(|at| at.is_blocked)
            }),
        };
        self.positions.iter().zip(0..).map(standing).collect()
    }
}
