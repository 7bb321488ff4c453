//! A partition's traffic with the other partitions. It is packed into batches and counted, and what
//! comes in is checked against the rules.

use std::collections::BTreeMap;

use super::{Batch, BatchCount, BatchItem, Partitioning, SentBatch, Validator};
use crate::worker::Packet;
use crate::{Duration, FederateId, Instant, Topology};

/// The items that will go to one partition in the next batch.
struct Outbox {
    items: Vec<BatchItem>,
    /// The earliest instant that those items can affect.
    earliest: Instant,
}

impl Default for Outbox {
    fn default() -> Self {
        Self { items: Vec::new(), earliest: Instant::NEVER }
    }
}

pub(super) struct Neighbours {
    own_partition: u32,
    /// The partition of each federate.
    partition_of: Vec<u32>,
    /// `lookaheads[to][from]` is the minimum delay of any link between two partitions.
    pub(super) lookaheads: Vec<Vec<Option<Duration>>>,
    /// The time of the latest null message from each partition.
    pub(super) null_messages: Vec<u64>,
    /// The time of the latest null message from this partition.
    own_null_message: u64,
    outboxes: BTreeMap<u32, Outbox>,
    /// The batches that have been sent since the last report.
    pub(super) unreported_batches: Vec<SentBatch>,
    /// The number of batches that have been received from each partition.
    received: BTreeMap<u32, u64>,
}

impl Neighbours {
    pub(super) fn new(
        own_partition: u32,
        partitioning: &Partitioning,
        topology: &Topology,
    ) -> Self {
        let count = partitioning.count as usize;
        Self {
            own_partition,
            partition_of: partitioning.partition_of.clone(),
            lookaheads: topology.lookaheads_between(&partitioning.partition_of, count),
            null_messages: vec![0; count],
            own_null_message: 0,
            outboxes: BTreeMap::new(),
            unreported_batches: Vec::new(),
            received: BTreeMap::new(),
        }
    }

    /// The number of partitions in the run, including this one.
    pub(super) fn partition_count(&self) -> usize {
        self.null_messages.len()
    }

    /// Puts the contents of a packet in the outboxes of their receivers' partitions.
    pub(super) fn enqueue(&mut self, packet: Packet) {
        let instant = packet.earliest_instant();
        let (receiver, item) = match packet {
            Packet::Message(message) => (message.receiver, BatchItem::Message(message)),
            Packet::Cancel(cancel) => (cancel.receiver, BatchItem::Cancel(cancel)),
            Packet::Bundle(messages) => {
                return messages
                    .into_iter()
                    .for_each(|message| self.enqueue(Packet::Message(message)));
            }
        };
        let outbox = self.outboxes.entry(self.partition_of[receiver.index()]).or_default();
        outbox.items.push(item);
        outbox.earliest = instant.min(outbox.earliest);
    }

    /// Calls `send` with a batch for each outbox that has items. If `null_message` is later than
    /// the last one, every partition that this one is linked to gets a batch, even an empty one.
    pub(super) fn send_batches(&mut self, null_message: u64, mut send: impl FnMut(u32, Batch)) {
        if null_message > self.own_null_message {
            self.own_null_message = null_message;
            for (to, lookaheads) in (0..).zip(&self.lookaheads) {
                if to != self.own_partition && lookaheads[self.own_partition as usize].is_some() {
                    self.outboxes.entry(to).or_default();
                }
            }
        }
        for (to, Outbox { items, earliest }) in std::mem::take(&mut self.outboxes) {
            if !items.is_empty() {
                self.unreported_batches.push(SentBatch { to, earliest });
            }
            send(to, Batch { items, null_message: self.own_null_message });
        }
    }

    /// Returns the packets of a batch. Fails if the partition `from` could not have sent one of
    /// them after `gvt`.
    pub(super) fn unpack(
        &mut self,
        from: u32,
        Batch { items, null_message }: Batch,
        gvt: Instant,
        topology: &Topology,
        validator: &dyn Validator,
    ) -> Result<Vec<Packet>, &'static str> {
        const NO_LINK: &str = "a message that no link of its own could carry";
        let lookahead =
            self.lookaheads[self.own_partition as usize].get(from as usize).copied().flatten();
        let lookahead = lookahead.filter(|_| from != self.own_partition).ok_or(NO_LINK)?;
        let earliest_send = gvt.max(Instant::new(self.null_messages[from as usize], 0));
        let partition_of = |id: FederateId| self.partition_of.get(id.index()).copied();
        let unpack_item = |item| {
            let (ends, delay, packet) = match item {
                BatchItem::Message(mut message) => {
                    let delay = message
                        .validate(topology, &|message| validator.accepts_entity(message))
                        .ok_or(NO_LINK)?;
                    if partition_of(message.rollback_tag.leader()) != Some(from) {
                        return Err(NO_LINK);
                    }
                    ([message.sender, message.receiver], delay, Packet::Message(message))
                }
                BatchItem::Cancel(cancel) => (
                    [cancel.rollback_tag.leader(), cancel.receiver],
                    lookahead,
                    Packet::Cancel(cancel),
                ),
            };
            if ends.map(partition_of) != [Some(from), Some(self.own_partition)] {
                Err(NO_LINK)
            } else if packet.earliest_instant() < earliest_send.after(delay) {
                Err("a message for an earlier time than it had promised")
            } else {
                Ok(packet)
            }
        };
        let packets = items.into_iter().map(unpack_item).collect::<Result<Vec<_>, _>>()?;
        if !packets.is_empty() {
            *self.received.entry(from).or_default() += 1;
        }
        self.null_messages[from as usize] = null_message.max(self.null_messages[from as usize]);
        Ok(packets)
    }

    pub(super) fn received_batches(&self) -> Vec<BatchCount> {
        self.received.iter().map(|(&from, &count)| BatchCount { from, count }).collect()
    }

    pub(super) fn has_received(&self, required: &[BatchCount]) -> bool {
        required
            .iter()
            .all(|BatchCount { from, count }| self.received.get(from).unwrap_or(&0) >= count)
    }
}
