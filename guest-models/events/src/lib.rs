//! `std:events`.

use hermis_sdk::irm::SharedEvent;
use hermis_sdk::prelude::*;

/// Makes each event that a member raises happen to all members, at one time and in one order.
#[model]
struct Events {
    /// Events come in, and go out to all.
    #[port]
    member: Port<SharedEvent, SharedEvent>,
    /// Events raised.
    #[measure]
    events: Total,
}

impl Events {
    fn on_member(&mut self, cx: &mut Context, event: SharedEvent, _: Peer) {
        self.events.add(cx, 1.0);
        self.member.peers().for_each(|member| self.member.send(cx, member, event.clone()));
    }
}
