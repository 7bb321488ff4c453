//! Ports, through which a model exchanges entities with its partners.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use hermis_descriptor::{Class, PeerRun, ReferenceModel};

#[cfg(target_arch = "wasm32")]
use crate::context::Host as _;
use crate::payload::{Encoded, PayloadWriter, ShortBuffer};
use crate::time::Instant;
use crate::{Context, Duration, Entities, Refusal, Time};

/// One of the federates that are linked to a port. Peers are numbered from 0 in the order of their
/// names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Peer(pub(crate) u32);

impl Peer {
    /// The first peer, which is the only one of a port with `peers = 1`.
    pub const FIRST: Self = Self(0);

    /// The peer's index among the port's peers.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A port that receives `Needs` and sends `Gives`. Each of the two is an entity, an enum of
/// entities, or `()`.
///
/// A field `#[port] customer: Port<Order, Shipment>` calls `fn on_customer(&mut self, cx: &mut
/// Context, order: Order, from: Peer)`. A helper struct can keep a clone of a port. The default
/// port has no peers.
pub struct Port<Needs, Gives> {
    index: u32,
    peers: u32,
    /// The index of the first class that the port gives, which is most often the only one.
    first_class: u32,
    /// This is absent if the port has no peers.
    details: Option<Arc<PortDetails>>,
    entities: PhantomData<fn(Gives) -> Needs>,
}

/// What few messages need to know of a port.
struct PortDetails {
    names: Box<[PeerRun]>,
    classes: &'static PortClasses,
}

/// The indices of the classes that a port receives and sends.
#[doc(hidden)]
pub struct PortClasses {
    pub needs: Vec<u32>,
    pub gives: Vec<u32>,
}

impl<Needs, Gives> Default for Port<Needs, Gives> {
    fn default() -> Self {
        Self { index: 0, peers: 0, first_class: 0, details: None, entities: PhantomData }
    }
}

impl<Needs, Gives> Clone for Port<Needs, Gives> {
    fn clone(&self) -> Self {
        Self { details: self.details.clone(), ..*self }
    }
}

impl<Needs: Entities, Gives: Entities> Port<Needs, Gives> {
    /// The number of federates that are linked to the port.
    pub fn peer_count(&self) -> usize {
        self.peers as usize
    }

    /// Returns the port's peer with this index.
    ///
    /// # Panics
    ///
    /// Panics if the port has no such peer.
    #[track_caller]
    pub fn peer(&self, index: usize) -> Peer {
        assert!(index < self.peer_count(), "the port has no such peer");
        Peer(index as u32)
    }

    /// Returns all the port's peers.
    pub fn peers(&self) -> impl ExactSizeIterator<Item = Peer> + use<Needs, Gives> {
        (0..self.peers).map(Peer)
    }

    /// Whether any federate is linked to the port.
    pub fn is_linked(&self) -> bool {
        self.peers > 0
    }

    fn names(&self) -> &[PeerRun] {
        self.details.as_ref().map_or(&[], |details| &details.names)
    }

    /// Returns each run of consecutive peers, preceded by the index of its first peer.
    fn runs(&self) -> impl Iterator<Item = (u32, &PeerRun)> {
        self.names()
            .iter()
            .scan(0, |next, run| Some((std::mem::replace(next, *next + run.count), run)))
    }

    /// A peer's name in the composite, such as `shop` or `shop[3]`.
    ///
    /// # Panics
    ///
    /// Panics if the peer does not belong to this port.
    pub fn peer_name(&self, Peer(peer): Peer) -> String {
        let run = self.runs().find(|(start, run)| peer < start + run.count);
        let (start, run) = run.expect("the port has no such peer");
        match run.first {
            Some(first) => format!("{}[{}]", run.name, first + peer - start),
            None => run.name.clone(),
        }
    }

    /// Returns the peers that a user's `name` refers to: a federate, a member of a group, or a
    /// whole group.
    ///
    /// # Errors
    ///
    /// Returns a refusal if no peer has that name. The refusal points to `parameter`, and lists the
    /// valid names.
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
            let mut known =
                Vec::from_iter(self.names().iter().map(|run| format!("`{}`", run.name)));
            known.dedup();
            let known = if known.is_empty() { "none".into() } else { known.join(", ") };
            let reason =
                format!("`{name}` is not among the partners that it can name here: {known}");
            return Err(Refusal::new(parameter, reason));
        }
        Ok(peers)
    }

    /// Tells the host that the port follows a reference model, if the port is linked.
    /// `hermis check` reports this.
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
        self.encode_and_send(cx, to, delay, &entity.into());
    }

    /// Works like [`Self::send`], but leaves you the entity. You can then send it again, or use its
    /// memory for the next.
    #[inline(always)]
    pub fn send_copy(&self, cx: &mut Context, to: Peer, entity: &Gives) {
        self.encode_and_send(cx, to, Duration::ZERO, entity);
    }

    #[inline(always)]
    fn encode_and_send(&self, cx: &mut Context, to: Peer, delay: Duration, entity: &Gives) {
        thread_local! {
            /// All members of a pool encode here, so the buffer stays in the processor's cache.
            static BUFFER: RefCell<ShortBuffer> = const { RefCell::new([0; _]) };
        }
        // Unlike `with`, this is sure to be inlined.
        let horizon = BUFFER.try_with(
            #[inline(always)]
            |buffer| {
                let buffer = &mut *buffer.borrow_mut();
                let Encoded { variant, length, has_fitted } = PayloadWriter::encode(entity, buffer);
                let class = match &self.details {
                    Some(details) if variant > 0 => details.classes.gives[variant],
                    _ => self.first_class,
                };
                if !has_fitted {
                    let payload = PayloadWriter::encode_long(entity, length);
                    return cx.host.send(self.index, to.0, class, delay.0, &payload);
                }
                #[cfg(not(target_arch = "wasm32"))]
                return cx.host.send(self.index, to.0, class, delay.0, &buffer[..length]);
                #[cfg(target_arch = "wasm32")]
                cx.host.send_from(self.index, to.0, class, delay.0, buffer, length)
            },
        );
        match horizon.expect("the buffer is never dropped") {
            Instant::NEVER => {}
            horizon => cx.narrow_horizon(horizon),
        }
    }

    /// On a `#[port(batched)]`, asks for all the entities that have arrived by `time`.
    ///
    /// The entities come to the port's handler at that time, before any timer of that instant. If
    /// `time` is now, they come at the next step.
    ///
    /// # Panics
    ///
    /// Panics if `time` is in the past.
    #[track_caller]
    pub fn poll_at(&self, cx: &mut Context, time: Time) {
        self.poll_in_phase(cx, time, 0);
    }

    /// Works like [`Self::poll_at`], but delivers in a given phase of that time, after the
    /// zero-delay messages of all earlier phases.
    ///
    /// # Panics
    ///
    /// Panics if `time` is in the past.
    #[track_caller]
    pub fn poll_in_phase(&self, cx: &mut Context, time: Time, phase: u8) {
        let mut at = cx.instant(time, phase);
        at.step += u64::from(at == cx.state.now);
        let horizon = cx.host.poll(self.index, at);
        cx.narrow_horizon(horizon);
    }

    #[doc(hidden)]
    pub fn __classes(classes: &mut Vec<Class>) -> PortClasses {
        PortClasses { needs: Needs::declare(classes), gives: Gives::declare(classes) }
    }

    #[doc(hidden)]
    pub fn __new(index: u32, peers: &[PeerRun], classes: &'static PortClasses) -> Self {
        let names = Box::from_iter(peers.iter().filter(|run| run.port == index).cloned());
        let peers = names.iter().map(|run| run.count).sum();
        let first_class = classes.gives.first().copied().unwrap_or_default();
        let details = (peers > 0).then(|| Arc::new(PortDetails { names, classes }));
        Self { index, peers, first_class, details, entities: PhantomData }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn __receive(&self, message: &crate::runner::Message<'_>) -> (Needs, Peer) {
        let find = |details: &Arc<PortDetails>| {
            details.classes.needs.iter().position(|class| *class == message.class)
        };
        let variant =
            if Needs::IS_ONE_CLASS { Some(0) } else { self.details.as_ref().and_then(find) };
        let variant = variant.expect("the host delivers only classes that the port needs");
        (Needs::decode(variant, message.payload), Peer(message.peer))
    }
}
