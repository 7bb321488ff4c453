//! A model to start from. `cargo doc --open` has the SDK's reference.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// Makes orders one after another, and ships each when it is done.
#[model]
struct Workshop {
    /// Orders come in and goods go out.
    #[port]
    customer: Port<Order, Shipment>,
    /// The mean time to make one unit.
    #[param(default = "1h")]
    pace: Duration,
    /// The most by which an order's time differs from its mean, as a share.
    #[param(default = 0.5, min = 0, max = 1)]
    spread: f64,
    #[stream]
    work: Stream,
    #[timer]
    done: Timer<(Time, Peer, Order)>,
    /// Units shipped.
    #[measure]
    shipped: Total,
    /// From an order's arrival until it is done.
    #[measure]
    lead_time: Tally<Duration>,
    free_at: Time,
}

impl Workshop {
    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        let luck = 1.0 + self.spread * (2.0 * self.work.uniform() - 1.0);
        self.free_at = self.free_at.max(cx.now()) + self.pace * (order.quantity * luck);
        self.done.set_at(cx, self.free_at, (cx.now(), from, order));
    }

    fn on_done(&mut self, cx: &mut Context, (arrived, to, order): (Time, Peer, Order)) {
        self.lead_time.record(cx, cx.now() - arrived);
        self.shipped.add(cx, order.quantity);
        self.customer.send(cx, to, order.fill(cx));
    }
}

#[cfg(test)]
mod tests {
    use hermis_testing::Bench;

    use super::*;

    #[test]
    fn the_second_order_waits_for_the_first() {
        let mut bench = Bench::<Workshop>::new("spread = 0");
        bench.send("customer", Order::new(3.0));
        bench.send("customer", Order::new(2.0));
        bench.run(Duration::DAY);
        let sent = bench.sent::<Shipment>("customer");
        let hours = sent.iter().map(|sent| sent.arrival.elapsed().in_units(Duration::HOUR));
        assert_eq!(Vec::from_iter(hours), [3.0, 5.0]);
        assert_eq!(bench.measure("shipped"), Some(5.0));
    }
}
