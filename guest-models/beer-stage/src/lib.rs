//! `std:beer-stage`.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// A stage of the beer game, ordering by anchoring and adjustment (Sterman 1989).
///
/// Each round it receives, ships, pays and orders max(0, round(F + alpha (target - net stock -
/// beta on order))). The forecast F moves by theta toward each round's demand.
#[model]
struct BeerStage {
    /// Orders come in and goods go out.
    #[port(peers = 1)]
    customer: Port<Order, Shipment>,
    /// Orders go out and goods come in.
    #[port(peers = 1)]
    supplier: Port<Shipment, Order>,
    /// The weight of the latest demand in the forecast.
    #[param(default = 0, min = 0, max = 1)]
    theta: f64,
    /// The share of the gap in stock that an order closes.
    #[param(default = 1, min = 0)]
    alpha: f64,
    /// The share of what is on order that it remembers.
    #[param(default = 1, min = 0)]
    beta: f64,
    /// The net stock plus beta times on order that it aims for.
    #[param(default = 28)]
    target: f64,
    /// The length of a round.
    #[param(default = "1w", above = 0)]
    round: Duration,
    /// Units on hand at the start.
    #[param(default = 12, min = 0)]
    initial: f64,
    /// The flow before the start: the first forecast, and what each slot of a pipeline holds.
    #[param(default = 4, min = 0)]
    steady: f64,
    /// For how many rounds it orders `steady`, whatever happens.
    #[param(default = 4)]
    steady_rounds: u64,
    /// The slots in the pipeline of orders from its customer.
    #[param(default = 2)]
    demand_slots: u64,
    /// The slots in the pipeline of its own orders.
    #[param(default = 2)]
    order_slots: u64,
    /// The slots in the pipeline of goods from its supplier.
    #[param(default = 2)]
    shipping_slots: u64,
    /// The cost of a unit on hand at the end of a round.
    #[param(default = 0.5, min = 0)]
    holding_cost: f64,
    /// The cost of a unit of backlog at the end of a round.
    #[param(default = 1, min = 0)]
    backlog_cost: f64,
    /// Carries how many rounds have been played.
    #[timer]
    turn: Timer<u64>,
    /// Holding and backlog costs in total.
    #[measure]
    cost: Total,
    /// Mean units asked for in a round.
    #[measure]
    demand: Tally,
    /// Mean units received in a round.
    #[measure]
    received: Tally,
    /// Mean units shipped in a round.
    #[measure]
    shipped: Tally,
    /// Mean units on hand at the end of a round.
    #[measure]
    on_hand: Tally,
    /// Mean backlog at the end of a round.
    #[measure]
    backlog: Tally,
    /// Mean units ordered in a round.
    #[measure]
    order: Tally,
    /// The variance of its orders over that of its demand.
    #[measure(computed)]
    bullwhip: Computed,
    /// The mean squares of its demand and of its orders.
    squares: [Tally; 2],
    asked: f64,
    arrived: f64,
    stock: f64,
    owed: f64,
    on_order: f64,
    forecast: f64,
}

impl BeerStage {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        (self.stock, self.forecast) = (self.initial, self.steady);
        self.on_order = self.steady * (self.order_slots as f64 + self.shipping_slots as f64);
        self.turn.set_in_phase(cx, Time::START, 1, 0);
        Ok(())
    }

    fn on_customer(&mut self, _: &mut Context, order: Order, _: Peer) {
        self.asked += order.quantity;
    }

    fn on_supplier(&mut self, _: &mut Context, goods: Shipment, _: Peer) {
        self.arrived += goods.quantity;
    }

    fn on_turn(&mut self, cx: &mut Context, played: u64) {
        let opening = |slots| if played < slots { self.steady } else { 0.0 };
        let received = std::mem::take(&mut self.arrived) + opening(self.shipping_slots);
        let demand = std::mem::take(&mut self.asked) + opening(self.demand_slots);

        let shipped = (self.stock + received).min(self.owed + demand);
        self.stock = self.stock + received - shipped;
        self.owed = self.owed + demand - shipped;
        self.on_order -= received;
        self.cost.add(cx, self.holding_cost * self.stock + self.backlog_cost * self.owed);

        self.forecast += self.theta * (demand - self.forecast);
        let order = if played < self.steady_rounds { self.steady } else { self.decide() };
        self.on_order += order;

        self.customer.send(cx, Peer::FIRST, Shipment::new(cx, shipped));
        self.supplier.send(cx, Peer::FIRST, Order::new(order));
        self.demand.record(cx, demand);
        self.received.record(cx, received);
        self.shipped.record(cx, shipped);
        self.on_hand.record(cx, self.stock);
        self.backlog.record(cx, self.owed);
        self.order.record(cx, order);
        self.squares[0].record(cx, demand * demand);
        self.squares[1].record(cx, order * order);
        self.turn.set_in_phase(cx, cx.now() + self.round, 1, played + 1);
    }

    fn bullwhip(&self, _: &Context) -> Option<f64> {
        let variance =
            |values: &Tally, squares: &Tally| Some(squares.mean()? - values.mean()?.powi(2));
        let demand = variance(&self.demand, &self.squares[0])?;
        let orders = variance(&self.order, &self.squares[1])?.max(0.0);
        (demand > 1e-12 * self.squares[0].mean()?).then(|| orders / demand)
    }

    fn decide(&self) -> f64 {
        let gap = self.target - (self.stock - self.owed) - self.beta * self.on_order;
        (self.forecast + self.alpha * gap + 0.5).floor().max(0.0)
    }
}
