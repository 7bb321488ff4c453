//! A.2: no entity leaves its sender without a place at the receiver.
//!
//! A place stays taken while its entity travels, so a buffer cannot fill up in the meantime.
//! A buffer's only sender is given each place as it comes free. Several senders must ask.

use std::collections::VecDeque;

use hermis_descriptor::{Class, ReferenceModel};

use crate::entity::decode;
use crate::payload::Payload;
use crate::{Context, Duration, Entities, Entity, Peer, Port, Time, entity};

/// A sender has an entity and no place for it.
#[entity]
#[derive(Clone, Debug)]
struct PlaceRequest {}

/// Places that a receiver now keeps for this sender.
#[entity]
#[derive(Clone, Debug)]
pub struct Places {
    /// How many more. Without a count, there is no limit.
    pub count: Option<u64>,
}

/// What goes from an [`Outlet`] to a [`Buffer`].
#[derive(Clone, Debug)]
pub enum Offer<E> {
    /// It asks for a place.
    Request,
    /// It takes up a place.
    Entity(E),
}

impl<E: Entity> Entities for Offer<E> {
    fn declare(classes: &mut Vec<Class>) -> Vec<u32> {
        vec![PlaceRequest::declare_class(classes), E::declare_class(classes)]
    }

    fn encode(&self, out: &mut Payload) -> usize {
        let Self::Entity(entity) = self else { return 0 };
        entity.write(out);
        1
    }

    fn decode(place: usize, payload: &[u8]) -> Self {
        if place == 0 { Self::Request } else { Self::Entity(decode(payload)) }
    }
}

/// Stands for places without limit.
const UNLIMITED: u64 = u64::MAX;

/// Uses up one of some places, if there is one.
fn take_one(places: &mut u64) -> bool {
    let any = *places > 0;
    *places -= u64::from(any && *places != UNLIMITED);
    any
}

/// The sending side of a port whose peers may be full.
#[derive(Clone)]
pub struct Outlet<E> {
    port: Port<Places, Offer<E>>,
    /// Per peer, the places that it keeps, and whether it has yet to answer a request.
    peers: Vec<(u64, bool)>,
}

impl<E> Default for Outlet<E> {
    fn default() -> Self {
        Self { port: Port::default(), peers: Vec::new() }
    }
}

impl<E: Entity> Outlet<E> {
    /// For all peers of a port.
    pub fn new(port: &Port<Places, Offer<E>>) -> Self {
        Self { port: port.clone(), peers: vec![(0, false); port.peer_count()] }
    }

    /// Whether an entity can leave for a peer now. If not, it asks for a place: hold on to the
    /// entity, and try again after [`Self::receive`].
    pub fn has_place(&mut self, cx: &mut Context, at: Peer) -> bool {
        let (places, asked) = &mut self.peers[at.index()];
        if *places == 0 && !std::mem::replace(asked, true) {
            self.port.send(cx, at, Offer::Request);
        }
        *places > 0
    }

    /// Whether a peer has said that it is never full.
    pub fn is_unlimited(&self, peer: Peer) -> bool {
        self.peers[peer.index()].0 == UNLIMITED
    }

    /// Sends an entity, which takes `travel` plus the link's delay.
    ///
    /// # Panics
    ///
    /// Unless [`Self::has_place`] is true.
    #[track_caller]
    pub fn send_after(&mut self, cx: &mut Context, to: Peer, travel: Duration, entity: E) {
        assert!(take_one(&mut self.peers[to.index()].0), "the receiver keeps no place for this");
        self.port.send_after(cx, to, travel, Offer::Entity(entity));
    }

    /// Takes what has arrived at its port.
    pub fn receive(&mut self, Places { count }: Places, from: Peer) {
        let (places, asked) = &mut self.peers[from.index()];
        (*places, *asked) = (places.saturating_add(count.unwrap_or(UNLIMITED)), false);
    }
}

/// An entity in a [`Buffer`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Queued<E> {
    /// The entity itself.
    pub entity: E,
    /// Its sender.
    pub from: Peer,
    /// When it joined the queue.
    pub arrived: Time,
}

/// A queue with so many places, which some peers of a port fill.
#[derive(Clone)]
pub struct Buffer<E> {
    port: Port<Offer<E>, Places>,
    /// In order, each with the places that are kept for it.
    senders: Vec<(Peer, u64)>,
    /// Places that hold no entity and are kept for no one.
    free: u64,
    requests: VecDeque<Peer>,
    queue: VecDeque<Queued<E>>,
    /// Whether senders must ask for each place.
    contested: bool,
}

impl<E: Entity> Buffer<E> {
    /// Without a number of `places`, it has no limit. A peer may send to only one buffer.
    pub fn new(
        cx: &mut Context,
        port: &Port<Offer<E>, Places>,
        senders: impl IntoIterator<Item = Peer>,
        places: Option<u64>,
    ) -> Self {
        let mut senders = Vec::from_iter(senders.into_iter().map(|sender| (sender, 0)));
        senders.sort_unstable();
        let contested = places.is_some() && senders.len() > 1;
        let (free, requests, queue) = (places.unwrap_or(UNLIMITED), [].into(), [].into());
        let mut buffer = Self { port: port.clone(), senders, free, requests, queue, contested };
        if places.is_some() {
            port.follow(cx, ReferenceModel::BoundedReceiver);
        }
        buffer.grant(cx);
        buffer
    }

    fn kept_for(&mut self, sender: Peer) -> &mut u64 {
        let place = self.senders.binary_search_by_key(&sender, |(peer, _)| *peer);
        &mut self.senders[place.expect("this peer does not send to this buffer")].1
    }

    /// Takes what one of its senders has sent. Requests are served in the order of these calls.
    /// The run ends if a sender had no place for its entity.
    pub fn receive(&mut self, cx: &mut Context, offer: Offer<E>, from: Peer) {
        match offer {
            Offer::Request if self.contested => self.requests.push_back(from),
            Offer::Request => {}
            Offer::Entity(entity) if take_one(self.kept_for(from)) => {
                self.queue.push_back(Queued { entity, from, arrived: cx.now() });
            }
            Offer::Entity(_) => {
                cx.fail(format!("`{}` sent an entity with no place", self.port.peer_name(from)))
            }
        }
        self.grant(cx);
    }

    fn grant(&mut self, cx: &mut Context) {
        while let Some(sender) = self.requests.pop_front_if(|_| self.free > 0) {
            self.free -= 1;
            *self.kept_for(sender) += 1;
            self.port.send(cx, sender, Places { count: Some(1) });
        }
        if !self.contested && self.free > 0 {
            let free = std::mem::take(&mut self.free);
            for (sender, kept) in &mut self.senders {
                *kept = kept.saturating_add(free);
                self.port.send(cx, *sender, Places { count: (free != UNLIMITED).then_some(free) });
            }
        }
    }

    /// How many entities wait in it.
    pub fn waiting(&self) -> usize {
        self.queue.len()
    }

    /// Takes out the first entity. Its place stays taken until [`Self::release`].
    pub fn take(&mut self) -> Option<Queued<E>> {
        self.queue.pop_front()
    }

    /// Frees the places of some entities that were taken out.
    pub fn release(&mut self, cx: &mut Context, count: u64) {
        if self.senders.first().is_some_and(|(_, kept)| *kept != UNLIMITED) {
            self.free += count;
            self.grant(cx);
        }
    }
}
