//! Makes sure that other federates send a part only when the line has a place for it.
//!
//! A dock is a buffer of the line that other federates fill.

use hermis_sdk::entities::Part;
use hermis_sdk::irm::{Buffer, Offer, Places};
use hermis_sdk::line::Dock;
use hermis_sdk::prelude::*;

/// A part that has arrived from another federate.
pub(crate) struct ArrivedPart {
    /// The index of the dock that the part goes to.
    pub(crate) dock: usize,
    pub(crate) part: Part,
}

#[derive(Default)]
pub(crate) struct InputBuffers {
    /// There is one buffer for each dock.
    buffers: Vec<Buffer<Part>>,
    dock_of_sender: Vec<usize>,
}

impl InputBuffers {
    pub(crate) fn new(
        cx: &mut Context,
        port: &Port<Offer<Part>, Places>,
        docks: &[Dock],
    ) -> Result<Self, Refusal> {
        let dock_of_sender = assign_senders(port, docks)?;
        let mut buffers = Vec::new();
        for (index, dock) in docks.iter().enumerate() {
            if !dock_of_sender.contains(&index) {
                let reason = if port.is_linked() {
                    "no sender is left for this buffer; name the sender of each buffer, as in \
                     \"input(plant)\""
                } else {
                    "its port `input` is not linked"
                };
                return Err(Refusal::new(&dock.parameter, reason));
            }
            let senders = port.peers().filter(|sender| dock_of_sender[sender.index()] == index);
            buffers.push(Buffer::new(cx, port, senders, dock.places));
        }
        Ok(Self { buffers, dock_of_sender })
    }

    /// Handles a request for a place, or a part. A part is returned, for the line to take in.
    pub(crate) fn receive(
        &mut self,
        cx: &mut Context,
        offer: Offer<Part>,
        from: Peer,
    ) -> Option<ArrivedPart> {
        let dock = self.dock_of_sender[from.index()];
        self.buffers[dock].receive(cx, offer, from);
        Some(ArrivedPart { dock, part: self.buffers[dock].take()?.entity })
    }

    pub(crate) fn free_places(&mut self, cx: &mut Context, dock: usize, count: u64) {
        self.buffers[dock].release(cx, count);
    }
}

/// Returns the index of each sender's dock. A sender that no dock names goes to the first dock that
/// names no sender.
fn assign_senders(port: &Port<Offer<Part>, Places>, docks: &[Dock]) -> Result<Vec<usize>, Refusal> {
    let mut named_docks = vec![None; port.peer_count()];
    for (index, Dock { from, parameter, .. }) in docks.iter().enumerate() {
        let Some(from) = from else { continue };
        for sender in port.peers_named(parameter, from)? {
            if named_docks[sender.index()].replace(index).is_some() {
                return Err(Refusal::new(parameter, "a sender can fill only one buffer"));
            }
        }
    }
    let default_dock = docks.iter().position(|dock| dock.from.is_none());
    let mut dock_of_sender = Vec::new();
    for (sender, named_dock) in port.peers().zip(named_docks) {
        let Some(dock) = named_dock.or(default_dock) else {
            let name = port.peer_name(sender);
            let reason =
                format!("no station has `arrivals = \"input\"` for the parts from `{name}`");
            return Err(Refusal::new("station", reason));
        };
        dock_of_sender.push(dock);
    }
    Ok(dock_of_sender)
}
