//! A model that wraps a simulator which has its own clock. The example shows all four kinds of
//! adapter, where a real model would use just one.

mod simulator;

use hermis_sdk::adapter::Adapter;
use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use simulator::Kiln;

#[value]
enum AdapterKind {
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
    /// The minutes that each firing takes. The list starts again when it ends.
    #[param(default = [7, 13, 4, 16], min = 1)]
    firings: Vec<u64>,
    #[param(default = "external-control")]
    adapter: AdapterKind,
    #[simulator]
    kiln: Adapter<Kiln>,
    /// The number of firings done, including those in the warm-up.
    #[measure(computed)]
    fired: Computed,
}

impl Pottery {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        let kiln = Kiln::new(&self.firings).ok_or(Refusal::new("firings", "it is empty"))?;
        self.kiln = match self.adapter {
            AdapterKind::ExternalControl => Adapter::external_control(cx, kiln),
            AdapterKind::PermissionRequest => Adapter::permission_request(cx, kiln),
            AdapterKind::Externalised => Adapter::externalised(cx, kiln),
            AdapterKind::Incremental => Adapter::incremental(cx, kiln, Duration::MINUTE),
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
