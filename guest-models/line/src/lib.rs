//! The model `std:line`, which is a production line whose layout is a parameter.

mod input_buffers;
mod supply_chain;

use hermis_sdk::entities::{Order, Part, Shipment};
use hermis_sdk::irm::{Offer, Outlet, Places};
use hermis_sdk::line::{self, Exit, Layout, News};
use hermis_sdk::prelude::*;
use input_buffers::{ArrivedPart, InputBuffers};
use site::{Origin, Recheck, ScheduledReceipt, phase};
use supply_chain::{ProductionControl, SupplyChain, SupplyChainParams};

/// A production line of stations and buffers, in which each part is simulated.
///
/// A line with no links runs by itself. A linked line can sell what it makes, or pass single parts
/// on to another federate.
#[model(pool)]
struct Line {
    /// Customers' orders come in, and goods go out.
    #[port(peers = 0..)]
    customer: Port<Order, Shipment>,
    /// Purchase orders go out, and materials come in.
    #[port(peers = 0..)]
    supplier: Port<Shipment, Order>,
    /// Parts come in at the stations with `arrivals = "input"`, when there is a place for them.
    #[port(peers = 0.., partner = "station")]
    input: Port<Offer<Part>, Places>,
    /// Finished parts go out. Each part blocks its server until the receiver has a place for it.
    #[port(peers = 0..=1, partner = "station")]
    output: Port<Places, Offer<Part>>,
    #[param(flatten)]
    layout: Layout,
    #[param(flatten)]
    terms: SupplyChainParams,
    #[stream]
    stations: Stream,
    /// This timer fires when the line must be advanced.
    #[timer]
    wake: Timer,
    /// This timer fires when goods may expire, or orders may be filled, refused or tried again.
    #[timer]
    recheck: Timer<Recheck>,
    /// This timer fires at each periodic review or forecast update.
    #[timer]
    review: Timer,
    /// This timer delivers the materials that were in transit at the start.
    #[timer]
    pipeline: Timer<Shipment>,
    #[measure]
    line: line::Line,
    #[measure]
    trade: SupplyChain,
    input_buffers: InputBuffers,
    outlet: Outlet<Part>,
}

impl Line {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        let exit = match (self.customer.is_linked(), self.output.is_linked()) {
            (true, true) => {
                let reason = "its parts can go to a `customer` or through `output`, not to both";
                return Err(Refusal::new("", reason));
            }
            (true, false) => Exit::Reported,
            (false, true) => Exit::Held,
            (false, false) => Exit::Counted,
        };
        self.line.open(cx, std::mem::take(&mut self.layout), &self.stations, exit)?;
        self.line.notes().iter().for_each(|note| cx.info(note));
        self.input_buffers = InputBuffers::new(cx, &self.input, self.line.docks())?;
        self.outlet = Outlet::new(&self.output);

        let control = if self.line.takes_orders() {
            ProductionControl::Pull
        } else {
            ProductionControl::Push
        };
        let receipts =
            self.trade.init(cx, &self.customer, &self.supplier, &mut self.terms, control)?;
        for ScheduledReceipt { at, goods } in receipts {
            self.pipeline.set_at(cx, at, goods);
        }
        if self.customer.is_linked() {
            self.recheck.set_in_phase(cx, Time::START, phase::REVIEW, Recheck::AllProducts);
            self.trade.planning.schedule_first_review(cx, &mut self.review);
        }
        self.wake.set(cx, Duration::ZERO, ());
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.trade.accept_order(cx, &order, from);
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, from: Peer) {
        if let Some(retry) = self.trade.receive_materials(cx, &goods, Origin::Supplier(from)) {
            self.recheck.set_at(cx, retry, Recheck::AllProducts);
        }
    }

    fn on_pipeline(&mut self, cx: &mut Context, goods: Shipment) {
        self.trade.receive_materials(cx, &goods, Origin::OpeningPipeline);
        self.advance(cx);
    }

    fn on_input(&mut self, cx: &mut Context, offer: Offer<Part>, from: Peer) {
        if let Some(ArrivedPart { dock, part }) = self.input_buffers.receive(cx, offer, from) {
            self.line.receive(cx, dock, part.entered);
        }
    }

    fn on_output(&mut self, cx: &mut Context, places: Places, from: Peer) {
        self.outlet.receive(places, from);
        if self.outlet.is_unlimited(from) {
            self.line.stop_holding(cx);
        }
    }

    fn after_messages(&mut self, cx: &mut Context) {
        self.advance(cx);
    }

    fn on_wake(&mut self, cx: &mut Context) {
        self.advance(cx);
    }

    fn on_recheck(&mut self, cx: &mut Context, recheck: Recheck) {
        self.trade.sales.recheck(recheck);
        self.advance(cx);
    }

    fn on_review(&mut self, cx: &mut Context) {
        self.advance(cx);
        self.trade.periodic_review(cx, &mut self.review);
        self.advance(cx);
    }

    /// Does all that can be done at this time. The line runs first, so that the parts that finish
    /// at this time can fill the orders that arrive at this time.
    fn advance(&mut self, cx: &mut Context) {
        loop {
            while let Some(news) = self.line.advance(cx, &mut self.wake) {
                self.handle_news(cx, news);
            }
            if self.line.is_blocked() && self.outlet.has_place(cx, Peer::FIRST) {
                self.line.let_out(cx);
                continue;
            }
            self.trade.serve_and_reorder(cx, &mut self.recheck);
            let units = self.trade.release_units(cx);
            if units == 0 {
                return;
            }
            self.line.release(cx, units);
        }
    }

    fn handle_news(&mut self, cx: &mut Context, news: News) {
        match news {
            News::Done { entered, .. } if self.output.is_linked() => {
                self.outlet.send_after(cx, Peer::FIRST, Duration::ZERO, Part { entered });
            }
            News::Done { .. } => self.trade.add_finished_unit(cx),
            News::Taken { dock, count, .. } => self.input_buffers.free_places(cx, dock, count),
            _ => {}
        }
    }

    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        let sales_warning =
            if self.customer.is_linked() { self.trade.sales.closing_warning(cx) } else { None };
        Vec::from_iter(sales_warning.or_else(|| self.line.closing_warning(cx)))
    }
}
