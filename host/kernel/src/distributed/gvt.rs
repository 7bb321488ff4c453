//! Computes GVT from the latest report of each partition.

use std::collections::{BTreeMap, VecDeque};

use super::{BatchCount, GvtReport, PartitionStatus, SentBatch};
use crate::Instant;
use crate::gvt::GvtOutcome;

/// The direction from one partition to another. Channels are ordered by receiver first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Channel {
    to: u32,
    from: u32,
}

/// What has been reported about the batches on one channel.
#[derive(Default)]
struct ChannelState {
    sent: u64,
    /// This count may be ahead of `sent`, because the reports of two partitions come in any order.
    received: u64,
    /// The earliest instant of each batch that has been sent and not yet received.
    in_transit: VecDeque<Instant>,
}

/// An instant that holds GVT back, and the partition that has it pending or is about to receive it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PendingWork {
    at: Instant,
    partition: u32,
}

pub(super) struct GvtTracker {
    /// The latest report of each partition in this leg.
    reports: Vec<Option<GvtReport>>,
    channels: BTreeMap<Channel, ChannelState>,
}

impl GvtTracker {
    pub(super) fn new(partitions: u32) -> Self {
        Self { reports: vec![None; partitions as usize], channels: BTreeMap::new() }
    }

    pub(super) fn begin_leg(&mut self) {
        self.reports.fill(None);
    }

    /// Takes in a partition's report. Returns false if the report names a partition that does not
    /// exist.
    pub(super) fn add_report(&mut self, partition: u32, report: GvtReport) -> bool {
        let receivers = report.sent.iter().map(|sent| sent.to);
        let senders = report.received.iter().map(|received| received.from);
        if receivers.chain(senders).any(|other| other as usize >= self.reports.len()) {
            return false;
        }
        for &SentBatch { to, earliest } in &report.sent {
            let channel = self.channels.entry(Channel { to, from: partition }).or_default();
            channel.sent += 1;
            if channel.sent > channel.received {
                channel.in_transit.push_back(earliest);
            }
        }
        for &BatchCount { from, count } in &report.received {
            let channel = self.channels.entry(Channel { to: partition, from }).or_default();
            channel.received = channel.received.max(count);
            let arrived =
                channel.in_transit.len() - channel.sent.saturating_sub(channel.received) as usize;
            channel.in_transit.drain(..arrived);
        }
        self.reports[partition as usize] = Some(report);
        true
    }

    /// The earliest instant that may yet be run. This is `None` until every partition has reported.
    fn earliest_pending(&self) -> Option<PendingWork> {
        let in_transit = self.channels.iter().flat_map(|(channel, state)| {
            state
                .in_transit
                .iter()
                .map(move |at| Some(PendingWork { at: *at, partition: channel.to }))
        });
        let pending = self.reports.iter().zip(0..).map(|(report, partition)| {
            Some(PendingWork { at: report.as_ref()?.pending, partition })
        });
        // A partition that has not reported gives `None`, which sorts first.
        pending.chain(in_transit).min()?
    }

    pub(super) fn outcome(&self) -> Option<GvtOutcome> {
        let fault = self.reports.iter().flatten().map(|report| report.fault).min()?;
        Some(GvtOutcome::new(self.earliest_pending()?.at, fault))
    }

    pub(super) fn partition_with_earliest_fault(&self) -> u32 {
        let faults = self
            .reports
            .iter()
            .zip(0..)
            .flat_map(|(report, partition)| Some((report.as_ref()?.fault, partition)));
        faults.min().map_or(0, |(_, partition)| partition)
    }

    /// The number of batches that each other partition is known to have sent to `to`.
    pub(super) fn batches_sent_to(&self, to: u32) -> Vec<BatchCount> {
        let channels =
            self.channels.range(Channel { to, from: 0 }..=Channel { to, from: u32::MAX });
        channels
            .map(|(channel, state)| BatchCount { from: channel.from, count: state.sent })
            .collect()
    }

    pub(super) fn statuses(&self) -> Vec<PartitionStatus> {
        let furthest_behind = self.earliest_pending().map(|work| work.partition);
        let status = |(report, partition): (&Option<GvtReport>, u32)| PartitionStatus {
            next: report
                .as_ref()
                .map(|report| report.pending)
                .filter(|next| *next < Instant::NEVER),
            waits_for: furthest_behind.filter(|other| {
                *other != partition && report.as_ref().is_some_and(|report| report.is_blocked)
            }),
        };
        self.reports.iter().zip(0..).map(status).collect()
    }
}
