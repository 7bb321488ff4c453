//! A part's dealings with the others: it counts batches, and lets in only what the rules allow.

use std::collections::BTreeMap;

use super::{Batch, Item, Partitioning, Validator};
use crate::worker::Packet;
use crate::{Duration, FederateId, Instant, Topology};

pub(super) struct Neighbours {
    own: u32,
    /// Each federate's part.
    parts: Vec<u32>,
    /// `delays[to][from]` is the least delay of any link between two parts.
    pub(super) delays: Vec<Vec<Option<Duration>>>,
    /// Per part, its last null message.
    pub(super) quiet: Vec<u64>,
    announced: u64,
    outboxes: BTreeMap<u32, (Vec<Item>, Instant)>,
    /// Since the last report.
    pub(super) sent: Vec<(u32, Instant)>,
    pub(super) received: BTreeMap<u32, u64>,
}

impl Neighbours {
    pub(super) fn new(own: u32, partitioning: &Partitioning, topology: &Topology) -> Self {
        Self {
            own,
            parts: partitioning.parts.clone(),
            delays: topology.lookaheads_between(&partitioning.parts, partitioning.count as usize),
            quiet: vec![0; partitioning.count as usize],
            announced: 0,
            outboxes: BTreeMap::new(),
            sent: Vec::new(),
            received: BTreeMap::new(),
        }
    }

    pub(super) fn post(&mut self, packet: Packet) {
        let instant = packet.instant();
        let (receiver, item) = match packet {
            Packet::Message(message) => (message.receiver, Item::Message(message)),
            Packet::Cancel(cancel) => (cancel.receiver, Item::Cancel(cancel)),
            Packet::Bundle(all) => {
                return all.into_iter().for_each(|message| self.post(Packet::Message(message)));
            }
        };
        let outbox = self.outboxes.entry(self.parts[receiver.index()]);
        let (items, earliest) = outbox.or_insert((Vec::new(), Instant::NEVER));
        items.push(item);
        *earliest = instant.min(*earliest);
    }

    /// What has been posted, and a null message for each part that this one can send to if that is
    /// news.
    pub(super) fn batches(&mut self, quiet: u64) -> Vec<(u32, Batch)> {
        if quiet > self.announced {
            self.announced = quiet;
            for (to, delays) in (0..).zip(&self.delays) {
                if to != self.own && delays[self.own as usize].is_some() {
                    self.outboxes.entry(to).or_insert((Vec::new(), Instant::NEVER));
                }
            }
        }
        let batches = std::mem::take(&mut self.outboxes).into_iter();
        let batches = batches.map(|(to, (items, earliest))| {
            self.sent.extend((!items.is_empty()).then_some((to, earliest)));
            (to, Batch { items, quiet: self.announced })
        });
        batches.collect()
    }

    /// The packets of a batch, unless its sender could not have sent one of them after `gvt`.
    pub(super) fn unpack(
        &mut self,
        (from, Batch { items, quiet }): (u32, Batch),
        gvt: Instant,
        topology: &Topology,
        validator: &dyn Validator,
    ) -> Result<Vec<Packet>, &'static str> {
        const UNLINKED: &str = "a message that no link of its own could carry";
        let least = self.delays[self.own as usize].get(from as usize).copied().flatten();
        let least = least.filter(|_| from != self.own).ok_or(UNLINKED)?;
        let floor = gvt.max(Instant::new(self.quiet[from as usize], 0));
        let part = |id: FederateId| self.parts.get(id.index()).copied();
        let unpack = |item| {
            let (ends, delay, packet) = match item {
                Item::Message(mut message) => {
                    let delay =
                        message.validate(topology, &|it| validator.admits(it)).ok_or(UNLINKED)?;
                    ([message.sender, message.receiver], delay, Packet::Message(message))
                }
                Item::Cancel(cancel) => {
                    ([cancel.sender, cancel.receiver], least, Packet::Cancel(cancel))
                }
            };
            if ends.map(part) != [Some(from), Some(self.own)] {
                Err(UNLINKED)
            } else if packet.instant() < floor.after(delay) {
                Err("a message for a time that it had promised to leave alone")
            } else {
                Ok(packet)
            }
        };
        let packets = items.into_iter().map(unpack).collect::<Result<Vec<_>, _>>()?;
        if !packets.is_empty() {
            *self.received.entry(from).or_default() += 1;
        }
        self.quiet[from as usize] = quiet.max(self.quiet[from as usize]);
        Ok(packets)
    }

    pub(super) fn has_all(&self, owed: &[(u32, u64)]) -> bool {
        owed.iter().all(|(from, count)| self.received.get(from).unwrap_or(&0) >= count)
    }
}
