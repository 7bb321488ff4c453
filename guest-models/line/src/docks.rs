//! Keeps other federates to the places in the buffers that they fill.

use hermis_sdk::entities::Part;
use hermis_sdk::irm::{Buffer, Offer, Places};
use hermis_sdk::line::Dock;
use hermis_sdk::prelude::*;

#[derive(Default)]
pub(crate) struct Docks {
    buffers: Vec<Buffer<Part>>,
    /// By sender.
    dock_of: Vec<usize>,
}

impl Docks {
    /// A dock that names no sender has those that no other names.
    pub(crate) fn new(
        cx: &mut Context,
        port: &Port<Offer<Part>, Places>,
        docks: &[Dock],
    ) -> Result<Self, Refusal> {
        let mut dock_of = vec![None; port.peer_count()];
        for (index, Dock { from, parameter, .. }) in docks.iter().enumerate() {
            let Some(from) = from else { continue };
            for sender in port.peers_named(parameter, from)? {
                if dock_of[sender.index()].replace(index).is_some() {
                    return Err(Refusal::new(parameter, "a sender can fill only one buffer"));
                }
            }
        }
        let usual = docks.iter().position(|dock| dock.from.is_none());
        let dock_of = port.peers().zip(dock_of).map(|(sender, dock)| {
            let name = port.peer_name(sender);
            let reason = || format!("none has `arrivals = \"input\"` for the parts from `{name}`");
            dock.or(usual).ok_or_else(|| Refusal::new("station", reason()))
        });
        let dock_of = dock_of.collect::<Result<Vec<_>, _>>()?;
        let mut buffers = Vec::new();
        for (index, dock) in docks.iter().enumerate() {
            if !dock_of.contains(&index) {
                let reason = match port.is_linked() {
                    true => "no sender is left for it; name each buffer's, as in \"input(plant)\"",
                    false => "its port `input` is not linked",
                };
                return Err(Refusal::new(&dock.parameter, reason));
            }
            let senders = port.peers().filter(|sender| dock_of[sender.index()] == index);
            buffers.push(Buffer::new(cx, port, senders, dock.places));
        }
        Ok(Self { buffers, dock_of })
    }

    /// Takes what a sender has sent. If that is a part, it gives it, with its dock.
    pub(crate) fn receive(
        &mut self,
        cx: &mut Context,
        offer: Offer<Part>,
        from: Peer,
    ) -> Option<(usize, Part)> {
        let dock = self.dock_of[from.index()];
        self.buffers[dock].receive(cx, offer, from);
        Some((dock, self.buffers[dock].take()?.entity))
    }

    pub(crate) fn release(&mut self, cx: &mut Context, dock: usize, count: u64) {
        self.buffers[dock].release(cx, count);
    }
}
