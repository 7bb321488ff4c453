//! The model `std:beer-stage`, which is one player of the beer game.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// A stage plays its turn in this phase, after the orders and goods of that time have arrived.
const TURN_PHASE: u8 = 1;

/// A stage of the beer game, which orders by anchoring and adjustment (Sterman 1989).
///
/// In each round, the stage receives goods, ships, pays its costs, and orders
/// max(0, round(F + alpha × (target - net stock - beta × on order))). The forecast F moves by the
/// share theta toward each round's demand.
#[model(pool)]
struct BeerStage {
    /// The customer's orders come in, and goods go out.
    #[port(peers = 1)]
    customer: Port<Order, Shipment>,
    /// Replenishment orders go out, and goods come in.
    #[port(peers = 1)]
    supplier: Port<Shipment, Order>,
    /// The weight of the latest demand in the forecast, which uses exponential smoothing.
    #[param(default = 0, min = 0, max = 1)]
    theta: f64,
    /// The share of the gap between the target and the stock that one order closes.
    #[param(default = 1, min = 0)]
    alpha: f64,
    /// The share of the supply line, or units on order, that the player takes into account.
    #[param(default = 1, min = 0)]
    beta: f64,
    /// The level that the player aims at for net stock + beta × on order.
    #[param(default = 28)]
    target: f64,
    /// The length of a round.
    #[param(default = "1w", above = 0)]
    round: Duration,
    /// The number of units on hand at the start.
    #[param(default = 12, min = 0)]
    initial: f64,
    /// The steady flow per round before the start. This is the first forecast, and the number of
    /// units in each slot of the pipelines.
    #[param(default = 4, min = 0)]
    steady: f64,
    /// The number of opening rounds in which the stage orders `steady`, whatever happens.
    #[param(default = 4)]
    steady_rounds: u64,
    /// The number of slots in the pipeline of orders from the customer. A slot stands for a round.
    #[param(default = 2)]
    demand_slots: u64,
    /// The number of slots in the pipeline of orders to the supplier.
    #[param(default = 2)]
    order_slots: u64,
    /// The number of slots in the pipeline of goods from the supplier.
    #[param(default = 2)]
    shipping_slots: u64,
    /// The cost of one unit on hand at the end of a round.
    #[param(default = 0.5, min = 0)]
    holding_cost: f64,
    /// The cost of one backordered unit at the end of a round.
    #[param(default = 1, min = 0)]
    backlog_cost: f64,
    /// This timer fires in each round, and carries the number of rounds played before it.
    #[timer]
    turn: Timer<u64>,
    /// The total of the holding costs and the backlog costs.
    #[measure]
    cost: Total,
    /// The mean number of units that the customer ordered in a round.
    #[measure]
    demand: Tally,
    /// The mean number of units received in a round.
    #[measure]
    received: Tally,
    /// The mean number of units shipped in a round.
    #[measure]
    shipped: Tally,
    /// The mean number of units on hand at the end of a round.
    #[measure]
    on_hand: Tally,
    /// The mean number of backordered units at the end of a round.
    #[measure]
    backlog: Tally,
    /// The mean number of units ordered from the supplier in a round.
    #[measure]
    order: Tally,
    /// The bullwhip ratio: the variance of the stage's orders, divided by the variance of its
    /// demand.
    #[measure(computed)]
    bullwhip: Computed,
    demand_squared: Tally,
    order_squared: Tally,
    demand_this_round: f64,
    receipts_this_round: f64,
    inventory: f64,
    backorders: f64,
    on_order: f64,
    forecast: f64,
}

impl BeerStage {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.inventory = self.initial;
        self.forecast = self.steady;
        self.on_order = self.steady * (self.order_slots as f64 + self.shipping_slots as f64);
        self.turn.set_in_phase(cx, Time::START, TURN_PHASE, 0);
        Ok(())
    }

    fn on_customer(&mut self, _: &mut Context, order: Order, _: Peer) {
        self.demand_this_round += order.quantity;
    }

    fn on_supplier(&mut self, _: &mut Context, goods: Shipment, _: Peer) {
        self.receipts_this_round += goods.quantity;
    }

    fn on_turn(&mut self, cx: &mut Context, rounds_played: u64) {
        let opening_pipeline = |slots| if rounds_played < slots { self.steady } else { 0.0 };
        let received =
            std::mem::take(&mut self.receipts_this_round) + opening_pipeline(self.shipping_slots);
        let demand =
            std::mem::take(&mut self.demand_this_round) + opening_pipeline(self.demand_slots);

        let shipped = (self.inventory + received).min(self.backorders + demand);
        self.inventory = self.inventory + received - shipped;
        self.backorders = self.backorders + demand - shipped;
        self.on_order -= received;
        self.cost.add(cx, self.holding_cost * self.inventory + self.backlog_cost * self.backorders);

        self.forecast += self.theta * (demand - self.forecast);
        let order =
            if rounds_played < self.steady_rounds { self.steady } else { self.order_quantity() };
        self.on_order += order;

        self.customer.send(cx, Peer::FIRST, Shipment::new(cx, shipped));
        self.supplier.send(cx, Peer::FIRST, Order::new(order));
        self.demand.record(cx, demand);
        self.received.record(cx, received);
        self.shipped.record(cx, shipped);
        self.on_hand.record(cx, self.inventory);
        self.backlog.record(cx, self.backorders);
        self.order.record(cx, order);
        self.demand_squared.record(cx, demand * demand);
        self.order_squared.record(cx, order * order);
        self.turn.set_in_phase(cx, cx.now() + self.round, TURN_PHASE, rounds_played + 1);
    }

    /// Applies Sterman's rule. A quantity halfway between two whole numbers is rounded up.
    fn order_quantity(&self) -> f64 {
        let net_stock = self.inventory - self.backorders;
        let gap = self.target - net_stock - self.beta * self.on_order;
        (self.forecast + self.alpha * gap + 0.5).floor().max(0.0)
    }

    fn bullwhip(&self, _: &Context) -> Option<f64> {
        let variance =
            |values: &Tally, squares: &Tally| Some(squares.mean()? - values.mean()?.powi(2));
        let demand_variance = variance(&self.demand, &self.demand_squared)?;
        let order_variance = variance(&self.order, &self.order_squared)?.max(0.0);
        let demand_varies = demand_variance > 1e-12 * self.demand_squared.mean()?;
        demand_varies.then(|| order_variance / demand_variance)
    }
}
