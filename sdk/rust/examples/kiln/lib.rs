//! A model around a simulator that has its own clock. A real one would offer just one way.

mod simulator;

use hermis_sdk::adapter::Adapter;
use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use simulator::Kiln;

#[value]
enum Way {
    ExternalControl,
    PermissionRequest,
    Externalised,
    Incremental,
}

/// Fires what has been ordered in batches, one after another.
#[model]
struct Pottery {
    #[port(peers = 1)]
    customer: Port<Order, Shipment>,
    /// The minutes that each firing takes, over and over.
    #[param(default = [7, 13, 4, 16], min = 1)]
    firings: Vec<u64>,
    #[param(default = "external-control")]
    adapter: Way,
    #[simulator]
    kiln: Adapter<Kiln>,
    /// Firings done, in the warm-up too.
    #[measure(computed)]
    fired: Computed,
}

impl Pottery {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        let kiln = Kiln::new(&self.firings).ok_or(Refusal::new("firings", "it is empty"))?;
        self.kiln = match self.adapter {
            Way::ExternalControl => Adapter::external_control(cx, kiln),
            Way::PermissionRequest => Adapter::permission_request(cx, kiln),
            Way::Externalised => Adapter::externalised(cx, kiln),
            Way::Incremental => Adapter::incremental(cx, kiln, Duration::MINUTE),
        };
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, _: Peer) {
        self.kiln.input(cx, order.quantity);
    }

    fn on_kiln(&mut self, cx: &mut Context, quantity: f64) {
        self.customer.send(cx, Peer::FIRST, Shipment::new(cx, quantity));
    }

    fn fired(&self, _: &Context) -> f64 {
        self.kiln.simulator().fired as f64
    }
}
