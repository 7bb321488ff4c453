//! Where a model meets its partners.

use std::marker::PhantomData;

use hermis_descriptor::Class;

use crate::{Context, Duration, Entities, Time};

/// One of the federates linked to a port. They count from 0 in the order of their names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Peer(pub(crate) u32);

impl Peer {
    /// The first peer, which is the only one of a port with `peers = 1`.
    pub const FIRST: Self = Self(0);

    /// Its place among the port's peers.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Receives `Needs` and sends `Gives`. Each is an entity, an enum of entities, or `()`.
///
/// A field `#[port] customer: Port<Order, Shipment>` calls
/// `fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer)`.
#[derive(Clone)]
pub struct Port<Needs, Gives> {
    index: u32,
    peers: u32,
    needs: Vec<u32>,
    gives: Vec<u32>,
    entities: PhantomData<fn(Gives) -> Needs>,
}

impl<Needs: Entities, Gives: Entities> Port<Needs, Gives> {
    /// How many federates are linked to it.
    pub fn peer_count(&self) -> usize {
        self.peers as usize
    }

    /// Its peer of this index.
    ///
    /// # Panics
    ///
    /// If there is none.
    #[track_caller]
    pub fn peer(&self, index: usize) -> Peer {
        assert!(index < self.peer_count(), "the port has no such peer");
        Peer(index as u32)
    }

    /// All its peers.
    pub fn peers(&self) -> impl ExactSizeIterator<Item = Peer> + use<Needs, Gives> {
        (0..self.peers).map(Peer)
    }

    /// Sends an entity, which arrives after the link's delay.
    #[inline]
    pub fn send(&self, cx: &mut Context, to: Peer, entity: impl Into<Gives>) {
        self.send_after(cx, to, Duration::ZERO, entity);
    }

    /// Sends an entity, which arrives after `delay` plus the link's delay.
    #[inline]
    pub fn send_after(
        &self,
        cx: &mut Context,
        to: Peer,
        delay: Duration,
        entity: impl Into<Gives>,
    ) {
        let buffer = &mut cx.clock.buffer;
        buffer.clear();
        let class = self.gives[entity.into().encode(buffer)];
        let horizon = cx.host.send(self.index, to.0, class, delay.0, buffer);
        cx.close_in(horizon);
    }

    /// On a `#[port(batched)]`, asks for all that has arrived by a time and phase.
    ///
    /// The entities come to the port's handler then, before any timer of that instant. If the
    /// phase has already begun, they come at the next step.
    ///
    /// # Panics
    ///
    /// If the time is in the past.
    #[track_caller]
    pub fn poll_at(&self, cx: &mut Context, time: Time, phase: u8) {
        let mut at = cx.instant(time, phase);
        at.step += u64::from(at == cx.clock.now);
        let horizon = cx.host.poll(self.index, at);
        cx.close_in(horizon);
    }

    #[doc(hidden)]
    pub fn __classes(classes: &mut Vec<Class>) -> (Vec<u32>, Vec<u32>) {
        (Needs::declare(classes), Gives::declare(classes))
    }

    #[doc(hidden)]
    pub fn __new(index: u32, peers: &[u32], classes: &mut Vec<Class>) -> Self {
        let (needs, gives) = Self::__classes(classes);
        Self { index, peers: peers[index as usize], needs, gives, entities: PhantomData }
    }

    #[doc(hidden)]
    #[inline]
    pub fn __receive(&self, message: &crate::runner::Message<'_>) -> (Needs, Peer) {
        let place = self.needs.iter().position(|class| *class == message.class);
        let place = place.expect("the host delivers only classes that the port needs");
        (Needs::decode(place, message.payload), Peer(message.peer))
    }
}
