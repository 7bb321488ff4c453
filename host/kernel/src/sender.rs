//! The state that an LP needs in order to send messages, and to take them back.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::digest::HashChain;
use crate::{Duration, FederateId, Topology};

/// Says which LP sent a message, and how often that LP had rolled back by then.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct RollbackTag(u64);

impl RollbackTag {
    /// The low bits are the count of rollbacks, and the high bits are the id of the LP's leader.
    const COUNT_BITS: u32 = 44;
    /// The tag of a message that no cancel can annihilate.
    pub(crate) const COMMITTED: Self = Self(u64::MAX);

    fn first(leader: FederateId) -> Self {
        Self(u64::from(leader.0) << Self::COUNT_BITS)
    }

    /// The first member of the LP that sent the message.
    pub(crate) fn leader(self) -> FederateId {
        FederateId((self.0 >> Self::COUNT_BITS) as u32)
    }

    pub(crate) fn count_rollback(&mut self) {
        self.0 += 1;
    }

    /// Whether both tags are of one LP, and that LP rolled back between this tag and `later`.
    #[inline]
    pub(crate) fn precedes(self, later: Self) -> bool {
        self.leader() == later.leader() && self.0 < later.0
    }
}

/// One federate of an LP.
#[derive(Clone, Copy)]
pub(crate) struct Member {
    pub(crate) id: FederateId,
    /// The hash of all the messages that the federate has sent.
    pub(crate) chain: HashChain,
}

/// An LP lends this state to the context for the length of each call.
#[derive(Default)]
pub(crate) struct SenderState {
    /// The LP's federates, in the order of their ids.
    pub(crate) members: SmallVec<[Member; 1]>,
    /// The minimum delay of a message from another LP that would wake this one.
    pub(crate) lookahead: Duration,
    /// The minimum time from the sending of a message until anything that it causes can wake this
    /// LP, not counting the delay that the sender adds.
    pub(crate) reply_delay: Duration,
    /// The number of messages that all the members have sent.
    pub(crate) serial: u64,
    pub(crate) rollback_tag: RollbackTag,
}

impl SenderState {
    /// The state of an LP that has sent nothing.
    pub(crate) fn new(members: &[FederateId], topology: &Topology) -> Self {
        const ENDLESS: Duration = Duration(u64::MAX);
        let lookahead = members.iter().map(|id| topology.lookahead(*id)).fold(ENDLESS, Ord::min);
        let routes = members.iter().flat_map(|id| topology.routes_from(*id));
        let waking = routes.filter(|route| route.direction.carries && !route.direction.batched);
        let reply_delays = waking.map(|route| {
            let far = &route.far.federates;
            let next_member = members.get(members.partition_point(|id| id.0 < far.start));
            let reaches_own_pool = next_member.is_some_and(|id| id.0 < far.end);
            let way_back = if reaches_own_pool { 0 } else { lookahead.0 };
            Duration(route.direction.delay.0.saturating_add(way_back))
        });
        Self {
            members: members.iter().map(|&id| Member { id, chain: HashChain::default() }).collect(),
            lookahead,
            reply_delay: reply_delays.fold(ENDLESS, Ord::min),
            serial: 0,
            rollback_tag: RollbackTag::first(members[0]),
        }
    }

    /// The LP's first member, which stands for the LP in cancels and in measurements.
    #[inline]
    pub(crate) fn leader(&self) -> FederateId {
        self.rollback_tag.leader()
    }

    pub(crate) fn has_member(&self, id: FederateId) -> bool {
        self.members.binary_search_by_key(&id, |member| member.id).is_ok()
    }

    /// Takes back the last message that the LP has sent. `member` is its sender.
    pub(crate) fn undo_send(&mut self, member: u32, chain_before: HashChain) {
        self.members[member as usize].chain = chain_before;
        self.serial -= 1;
    }
}
