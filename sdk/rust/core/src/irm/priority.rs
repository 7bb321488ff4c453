//! Reference model A.3, input priority: entities that arrive at the same time are taken in the
//! order of their senders' priority.

use hermis_descriptor::ReferenceModel;

use crate::{Context, Entities, Peer, Port, Refusal};

/// A rank for each peer of a port. The lowest rank goes first. Ranks may be changed at any time.
#[derive(Clone, Debug, Default)]
pub struct Priority(Vec<u32>);

impl Priority {
    const LAST: u32 = u32::MAX;

    /// Ranks the peers by their positions in `names`, which are written as users write them.
    ///
    /// # Errors
    ///
    /// Returns a refusal that points to `parameter` if a name does not belong to any peer.
    pub fn new<N: Entities, G: Entities>(
        cx: &mut Context,
        port: &Port<N, G>,
        parameter: &str,
        names: &[String],
    ) -> Result<Self, Refusal> {
        let mut priority = Self::default();
        for (rank, name) in (0..).zip(names) {
            for peer in port.peers_named(&format!("{parameter}.{rank}"), name)? {
                priority.set(peer, rank.min(priority.rank(peer)));
            }
        }
        port.follow(cx, ReferenceModel::InputPriority);
        Ok(priority)
    }

    /// The rank of a peer, or `u32::MAX` if the peer has not been given one.
    #[inline]
    pub fn rank(&self, peer: Peer) -> u32 {
        self.0.get(peer.index()).copied().unwrap_or(Self::LAST)
    }

    /// Gives a peer a rank.
    pub fn set(&mut self, peer: Peer, rank: u32) {
        self.0.resize(self.0.len().max(peer.index() + 1), Self::LAST);
        self.0[peer.index()] = rank;
    }
}

/// Holds the entities that arrive at one time, until all of them have arrived.
///
/// Chains of zero-delay messages of different lengths bring their entities at different steps. So
/// hold each entity, set a timer [in a later phase](crate::Timer::set_in_phase), and release the
/// entities when that timer fires.
#[derive(Clone, Debug)]
pub struct Ties<T>(Vec<(T, Peer)>);

impl<T> Default for Ties<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Ties<T> {
    /// Holds an entity that has arrived.
    pub fn hold(&mut self, entity: T, from: Peer) {
        self.0.push((entity, from));
    }

    /// Removes and returns all the held entities, ordered by their senders' ranks, then by their
    /// senders' names, then by arrival.
    pub fn release(&mut self, priority: &Priority) -> impl Iterator<Item = (T, Peer)> + use<T> {
        self.0.sort_by_key(|(_, from)| (priority.rank(*from), *from));
        std::mem::take(&mut self.0).into_iter()
    }
}
