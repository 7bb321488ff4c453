//! After an hour, sets one shared number and adds to another, and reads both at that same time.

use hermis_sdk::irm::{Change, DataChange, DataValue, SharedData, SharedEvent, SharedEvents};
use hermis_sdk::prelude::*;

#[model]
struct Scribe {
    #[port(peers = 1)]
    data: Port<DataValue, DataChange>,
    #[port(peers = 1)]
    events: Port<SharedEvent, SharedEvent>,
    #[param]
    value: f64,
    /// It then schedules a shared event for so much later.
    #[param]
    alarm: Option<Duration>,
    #[timer]
    write: Timer,
    #[timer]
    look: Timer,
    #[measure]
    last: Total,
    #[measure]
    sum: Total,
    /// The time of the event.
    #[measure]
    heard: Tally<Duration>,
    table: SharedData,
    channel: SharedEvents,
}

impl Scribe {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.table = SharedData::new(cx, &self.data);
        self.channel = SharedEvents::new(cx, &self.events);
        self.write.set(cx, Duration::HOUR, ());
        Ok(())
    }

    fn on_write(&mut self, cx: &mut Context) {
        self.table.change(cx, "last", Change::Set(self.value));
        self.table.change(cx, "sum", Change::Add(self.value));
        self.alarm.inspect(|after| self.channel.raise(cx, *after, "alarm"));
        self.look.set_in_phase(cx, cx.now(), 1, ());
    }

    fn on_look(&mut self, cx: &mut Context) {
        self.last.add(cx, self.table.get("last").unwrap());
        self.sum.add(cx, self.table.get("sum").unwrap());
    }

    fn on_data(&mut self, _: &mut Context, value: DataValue, _: Peer) {
        self.table.receive(value);
    }

    fn on_events(&mut self, cx: &mut Context, _: SharedEvent, _: Peer) {
        self.heard.record(cx, cx.now().elapsed());
    }
}
