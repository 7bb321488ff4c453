//! Where a model meets its partners.

use std::marker::PhantomData;

use hermis_descriptor::{Class, PeerRun, ReferenceModel};

#[cfg(target_arch = "wasm32")]
use crate::context::Host as _;
use crate::payload::Payload;
use crate::{Context, Duration, Entities, Refusal, Time};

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
/// A helper can keep a clone of one. The default has no peers.
pub struct Port<Needs, Gives> {
    index: u32,
    peers: u32,
    names: Vec<PeerRun>,
    needs: Vec<u32>,
    gives: Vec<u32>,
    entities: PhantomData<fn(Gives) -> Needs>,
}

impl<Needs, Gives> Default for Port<Needs, Gives> {
    fn default() -> Self {
        let (index, peers, names, needs, gives, entities) = Default::default();
        Self { index, peers, names, needs, gives, entities }
    }
}

impl<Needs, Gives> Clone for Port<Needs, Gives> {
    fn clone(&self) -> Self {
        let (needs, gives) = (self.needs.clone(), self.gives.clone());
        Self { names: self.names.clone(), needs, gives, ..*self }
    }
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

    /// Whether any federate is linked to it.
    pub fn is_linked(&self) -> bool {
        self.peers > 0
    }

    /// Each run of peers, with the first of them.
    fn runs(&self) -> impl Iterator<Item = (u32, &PeerRun)> {
        self.names
            .iter()
            .scan(0, |next, run| Some((std::mem::replace(next, *next + run.count), run)))
    }

    /// A peer's name in the composite, such as `shop` or `shop[3]`.
    ///
    /// # Panics
    ///
    /// If it is not a peer of this port.
    pub fn peer_name(&self, Peer(peer): Peer) -> String {
        let run = self.runs().find(|(start, run)| peer < start + run.count);
        let (start, run) = run.expect("the port has no such peer");
        match run.first {
            Some(first) => format!("{}[{}]", run.name, first + peer - start),
            None => run.name.clone(),
        }
    }

    /// The peers that users mean by a name: a federate, a member of a group, or a whole group.
    ///
    /// # Errors
    ///
    /// If there are none. It blames `parameter`, and lists the names that would do.
    pub fn peers_named(&self, parameter: &str, name: &str) -> Result<Vec<Peer>, Refusal> {
        let member = name.strip_suffix(']').and_then(|name| name.split_once('['));
        let member = member.and_then(|(group, index)| Some((group, index.parse::<u32>().ok()?)));
        let mut peers = Vec::new();
        for (start, run) in self.runs() {
            if run.name == name {
                peers.extend((start..start + run.count).map(Peer));
            } else if let Some((_, index)) = member.filter(|member| member.0 == run.name) {
                let offset = run.first.and_then(|first| index.checked_sub(first));
                peers.extend(offset.filter(|o| *o < run.count).map(|offset| Peer(start + offset)));
            }
        }
        if peers.is_empty() {
            let mut known = Vec::from_iter(self.names.iter().map(|run| format!("`{}`", run.name)));
            known.dedup();
            let known = if known.is_empty() { "none".into() } else { known.join(", ") };
            let reason =
                format!("`{name}` is not among the partners that it can name here: {known}");
            return Err(Refusal::new(parameter, reason));
        }
        Ok(peers)
    }

    /// Tells `hermis check` of a reference model, if the port is in use.
    pub(crate) fn follow(&self, cx: &mut Context, model: ReferenceModel) {
        if self.is_linked() {
            cx.host.follow(self.index, model);
        }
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
        let (place, payload) = Payload::encode(&entity.into(), &mut cx.clock.buffer);
        let horizon = cx.host.send(self.index, to.0, self.gives[place], delay.0, payload);
        cx.close_in(horizon);
    }

    /// On a `#[port(batched)]`, asks for all that has arrived by a time.
    ///
    /// The entities come to the port's handler then, before any timer of that instant. If the time
    /// is now, they come at the next step.
    ///
    /// # Panics
    ///
    /// If the time is in the past.
    #[track_caller]
    pub fn poll_at(&self, cx: &mut Context, time: Time) {
        self.poll_in_phase(cx, time, 0);
    }

    /// The same, in a phase of that time, once the zero-delay traffic of earlier ones has settled.
    #[track_caller]
    pub fn poll_in_phase(&self, cx: &mut Context, time: Time, phase: u8) {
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
    pub fn __new(index: u32, peers: &[PeerRun], classes: &mut Vec<Class>) -> Self {
        let (needs, gives) = Self::__classes(classes);
        let names = Vec::from_iter(peers.iter().filter(|run| run.port == index).cloned());
        let peers = names.iter().map(|run| run.count).sum();
        Self { index, peers, names, needs, gives, entities: PhantomData }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn __receive(&self, message: &crate::runner::Message<'_>) -> (Needs, Peer) {
        let place = self.needs.iter().position(|class| *class == message.class);
        let place = place.expect("the host delivers only classes that the port needs");
        (Needs::decode(place, message.payload), Peer(message.peer))
    }
}
