//! Tells its secrets in every way that a model can. Each has `MARKER` or `marker` in it.

use hermis_sdk::entities::{Order, Outage, Shipment};
use hermis_sdk::prelude::*;

#[entity]
struct MarkerMemo {
    marker_field: f64,
}

/// Ships what is ordered, after a time.
#[model]
struct Mill {
    /// The MARKER of a port.
    #[port(peers = 0..)]
    marker_port: Port<MarkerMemo, MarkerMemo>,
    #[port(peers = 0..)]
    disruption: Port<Outage, ()>,
    #[port]
    customer: Port<Order, Shipment>,
    /// The MARKER of a parameter.
    #[param(default = "MARKER-default")]
    marker_text: String,
    #[param(default = "1d")]
    lead_time: Distribution<Duration>,
    #[param(default = [1])]
    marker_costs: Vec<f64>,
    #[param(default = "")]
    act: String,
    #[param(default = 1, min = 0)]
    share: f64,
    #[stream]
    draws: Stream,
    #[measure]
    marker_cost: Tally,
    #[measure]
    shipped: Total,
    #[measure]
    size: Tally,
    #[measure]
    outages: Total,
}

impl Mill {
    fn secrets(&self) -> String {
        format!("MARKER-in-code {} {:?}", self.marker_text, self.marker_costs)
    }

    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        cx.info(self.secrets());
        match &*self.act {
            "refuse" => Err(Refusal::new("act", self.secrets())),
            "blame" => Err(Refusal::new("marker-text", self.secrets())),
            _ => Ok(()),
        }
    }

    fn on_marker_port(&mut self, _: &mut Context, _: MarkerMemo, _: Peer) {}

    fn on_disruption(&mut self, cx: &mut Context, _: Outage, _: Peer) {
        self.outages.add(cx, 1.0);
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        assert!(self.act != "panic", "{}", self.secrets());
        cx.warn(if self.act == "warn" { "running low".into() } else { self.secrets() });
        let cost = if self.act == "overflow" { f64::NAN } else { self.marker_costs[0] };
        self.marker_cost.record(cx, cost);
        let quantity = order.quantity * self.share * self.marker_costs.len() as f64;
        self.shipped.add(cx, quantity);
        self.size.record(cx, quantity);
        let goods = Shipment { quantity, ..order.fill(cx) };
        self.customer.send_after(cx, from, self.lead_time.sample(&mut self.draws), goods);
    }
}
