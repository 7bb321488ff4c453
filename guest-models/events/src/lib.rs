//! The model `std:events`, which broadcasts events that several federates share.

use hermis_sdk::irm::SharedEvent;
use hermis_sdk::prelude::*;

/// A channel for shared events.
///
/// Each event that a member raises happens to all members, at the same time and in the same order.
#[model(pool)]
struct Events {
    /// The members' events come in, and each event goes out to all members.
    #[port]
    member: Port<SharedEvent, SharedEvent>,
    /// The number of events that the members raised.
    #[measure]
    events: Total,
}

impl Events {
    fn on_member(&mut self, cx: &mut Context, event: SharedEvent, _: Peer) {
        self.events.add(cx, 1.0);
        for member in self.member.peers() {
            self.member.send(cx, member, event.clone());
        }
    }
}
