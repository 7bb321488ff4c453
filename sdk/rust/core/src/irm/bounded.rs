//! Reference model A.2, the bounded receiver: no entity leaves its sender until the receiver has
//! reserved a place for it.
//!
//! A place stays reserved while its entity travels, so a buffer cannot fill up in the meantime. If
//! a buffer has one sender, it reserves each place for that sender as the place comes free. If it
//! has several senders, they must request each place.

use std::collections::VecDeque;

use hermis_descriptor::{Class, ReferenceModel};

use crate::entity::decode;
use crate::payload::PayloadWriter;
use crate::{Context, Duration, Entities, Entity, Peer, Port, Time, entity};

/// A sender has an entity and no place for it.
#[entity]
#[derive(Clone, Debug)]
struct PlaceRequest {}

/// Places that a receiver has just reserved for this sender.
#[entity]
#[derive(Clone, Debug)]
pub struct Places {
    /// The number of new places. If left out, there is no limit.
    pub count: Option<u64>,
}

/// A message from an [`Outlet`] to a [`Buffer`].
#[derive(Clone, Debug)]
pub enum Offer<E> {
    /// A request for a place.
    Request,
    /// An entity, which uses one reserved place.
    Entity(E),
}

impl<E: Entity> Entities for Offer<E> {
    fn declare(classes: &mut Vec<Class>) -> Vec<u32> {
        vec![PlaceRequest::declare_class(classes), E::declare_class(classes)]
    }

    fn encode(&self, out: &mut PayloadWriter) -> usize {
        let Self::Entity(entity) = self else { return 0 };
        entity.write(out);
        1
    }

    fn decode(variant: usize, payload: &[u8]) -> Self {
        if variant == 0 { Self::Request } else { Self::Entity(decode(payload)) }
    }
}

/// The number that stands for unlimited places.
const UNLIMITED: u64 = u64::MAX;

/// Uses one of the places, and returns false if there is none.
fn take_one(places: &mut u64) -> bool {
    let any = *places > 0;
    *places -= u64::from(any && *places != UNLIMITED);
    any
}

/// What an [`Outlet`] knows about one receiver.
#[derive(Clone, Copy, Default)]
struct ReceiverState {
    /// The places that the receiver has reserved for this sender.
    reserved: u64,
    /// Whether the receiver has yet to answer a request.
    is_request_pending: bool,
}

/// The sending side of a port whose peers may be full.
#[derive(Clone)]
pub struct Outlet<E> {
    port: Port<Places, Offer<E>>,
    /// The state of each receiver, by the index of its peer.
    receivers: Vec<ReceiverState>,
}

impl<E> Default for Outlet<E> {
    fn default() -> Self {
        Self { port: Port::default(), receivers: Vec::new() }
    }
}

impl<E: Entity> Outlet<E> {
    /// Creates an outlet to all the peers of a port.
    pub fn new(port: &Port<Places, Offer<E>>) -> Self {
        Self { port: port.clone(), receivers: vec![ReceiverState::default(); port.peer_count()] }
    }

    /// Returns whether an entity can leave for a peer now. If it cannot, the outlet requests a
    /// place. Keep the entity in that case, and try again after [`Self::receive`].
    pub fn has_place(&mut self, cx: &mut Context, at: Peer) -> bool {
        let receiver = &mut self.receivers[at.index()];
        if receiver.reserved == 0 && !std::mem::replace(&mut receiver.is_request_pending, true) {
            self.port.send(cx, at, Offer::Request);
        }
        receiver.reserved > 0
    }

    /// Whether a peer has said that it is never full.
    pub fn is_unlimited(&self, peer: Peer) -> bool {
        self.receivers[peer.index()].reserved == UNLIMITED
    }

    /// Sends an entity, which arrives after `travel` plus the link's delay.
    ///
    /// # Panics
    ///
    /// Panics unless [`Self::has_place`] is true for the peer.
    #[track_caller]
    pub fn send_after(&mut self, cx: &mut Context, to: Peer, travel: Duration, entity: E) {
        let reserved = &mut self.receivers[to.index()].reserved;
        assert!(take_one(reserved), "the receiver keeps no place for this");
        self.port.send_after(cx, to, travel, Offer::Entity(entity));
    }

    /// Records the places that a receiver has reserved. Call this from the port's handler.
    pub fn receive(&mut self, Places { count }: Places, from: Peer) {
        let receiver = &mut self.receivers[from.index()];
        receiver.reserved = receiver.reserved.saturating_add(count.unwrap_or(UNLIMITED));
        receiver.is_request_pending = false;
    }
}

/// An entity in a [`Buffer`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Queued<E> {
    /// The entity itself.
    pub entity: E,
    /// The entity's sender.
    pub from: Peer,
    /// When the entity joined the queue.
    pub arrived: Time,
}

/// What a [`Buffer`] knows about one sender.
#[derive(Clone, Copy)]
struct SenderState {
    peer: Peer,
    /// The places that are reserved for the sender.
    reserved: u64,
}

/// A queue with a given number of places, which some of a port's peers fill.
#[derive(Clone)]
pub struct Buffer<E> {
    port: Port<Offer<E>, Places>,
    /// The senders, in the order of their peers.
    senders: Vec<SenderState>,
    /// The places that hold no entity and are not reserved.
    free: u64,
    requests: VecDeque<Peer>,
    queue: VecDeque<Queued<E>>,
    /// Whether senders must ask for each place.
    needs_requests: bool,
}

impl<E: Entity> Buffer<E> {
    /// Creates a buffer for the entities from `senders`. If `places` is `None`, the buffer has no
    /// limit. A peer may send to only one buffer.
    pub fn new(
        cx: &mut Context,
        port: &Port<Offer<E>, Places>,
        senders: impl IntoIterator<Item = Peer>,
        places: Option<u64>,
    ) -> Self {
        let senders = senders.into_iter().map(|peer| SenderState { peer, reserved: 0 });
        let mut senders = Vec::from_iter(senders);
        senders.sort_unstable_by_key(|sender| sender.peer);
        let needs_requests = places.is_some() && senders.len() > 1;
        let mut buffer = Self {
            port: port.clone(),
            senders,
            free: places.unwrap_or(UNLIMITED),
            requests: VecDeque::new(),
            queue: VecDeque::new(),
            needs_requests,
        };
        if places.is_some() {
            port.follow(cx, ReferenceModel::BoundedReceiver);
        }
        buffer.grant(cx);
        buffer
    }

    fn reserved_for(&mut self, sender: Peer) -> &mut u64 {
        let index = self.senders.binary_search_by_key(&sender, |state| state.peer);
        &mut self.senders[index.expect("this peer does not send to this buffer")].reserved
    }

    /// Handles a message from one of the buffer's senders. Requests are served in the order of
    /// these calls. The run ends if a sender had no place for its entity.
    pub fn receive(&mut self, cx: &mut Context, offer: Offer<E>, from: Peer) {
        match offer {
            Offer::Request if self.needs_requests => self.requests.push_back(from),
            Offer::Request => {}
            Offer::Entity(entity) if take_one(self.reserved_for(from)) => {
                self.queue.push_back(Queued { entity, from, arrived: cx.now() });
            }
            Offer::Entity(_) => {
                cx.fail(format!("`{}` sent an entity with no place", self.port.peer_name(from)))
            }
        }
        self.grant(cx);
    }

    /// Reserves the free places for senders, and tells those senders.
    fn grant(&mut self, cx: &mut Context) {
        while let Some(sender) = self.requests.pop_front_if(|_| self.free > 0) {
            self.free -= 1;
            *self.reserved_for(sender) += 1;
            self.port.send(cx, sender, Places { count: Some(1) });
        }
        if !self.needs_requests && self.free > 0 {
            let free = std::mem::take(&mut self.free);
            for SenderState { peer, reserved } in &mut self.senders {
                *reserved = reserved.saturating_add(free);
                self.port.send(cx, *peer, Places { count: (free != UNLIMITED).then_some(free) });
            }
        }
    }

    /// The number of entities that wait in the buffer.
    pub fn waiting(&self) -> usize {
        self.queue.len()
    }

    /// Removes and returns the first entity. Its place stays occupied until [`Self::release`].
    pub fn take(&mut self) -> Option<Queued<E>> {
        self.queue.pop_front()
    }

    /// Frees the places of `count` entities that [`Self::take`] has removed.
    pub fn release(&mut self, cx: &mut Context, count: u64) {
        if self.senders.first().is_some_and(|sender| sender.reserved != UNLIMITED) {
            self.free += count;
            self.grant(cx);
        }
    }
}
