//! `std:line`.

mod docks;
mod trade;

use docks::Docks;
use hermis_sdk::entities::{Order, Part, Shipment};
use hermis_sdk::irm::{Offer, Outlet, Places};
use hermis_sdk::line::{self, Exit, Layout, News};
use hermis_sdk::prelude::*;
use site::phase;
use trade::{Terms, Trade};

/// A production line of stations and buffers, in which each part is simulated.
///
/// With no links it runs by itself. It can sell what it makes, or pass single parts on.
#[model]
struct Line {
    /// Orders come in and goods go out.
    #[port(peers = 0..)]
    customer: Port<Order, Shipment>,
    /// Orders go out and materials come in.
    #[port(peers = 0..)]
    supplier: Port<Shipment, Order>,
    /// Parts come in at the stations with `arrivals = "input"`, when there is a place for them.
    #[port(peers = 0.., partner = "station")]
    input: Port<Offer<Part>, Places>,
    /// Parts that are done go out, and block their servers until there is a place for them.
    #[port(peers = 0..=1, partner = "station")]
    output: Port<Places, Offer<Part>>,
    #[param(flatten)]
    layout: Layout,
    #[param(flatten)]
    terms: Terms,
    #[stream]
    stations: Stream,
    #[timer]
    wake: Timer,
    /// Something may be due to expire, or to be served or tried again.
    #[timer]
    recheck: Timer<Option<usize>>,
    #[timer]
    review: Timer,
    #[timer]
    pipeline: Timer<Shipment>,
    #[measure]
    line: line::Line,
    #[measure]
    trade: Trade,
    docks: Docks,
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
        self.docks = Docks::new(cx, &self.input, self.line.docks())?;
        self.outlet = Outlet::new(&self.output);
        let (ports, takes_orders) = ((&self.customer, &self.supplier), self.line.takes_orders());
        for (at, goods) in self.trade.open(cx, ports, &mut self.terms, takes_orders)? {
            self.pipeline.set_at(cx, at, goods);
        }
        if self.customer.is_linked() {
            self.recheck.set_in_phase(cx, Time::START, phase::REVIEW, None);
            self.trade.planning.begin(cx, &mut self.review);
        }
        self.wake.set(cx, Duration::ZERO, ());
        Ok(())
    }

    fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
        self.trade.take_order(cx, &order, from);
    }

    fn on_supplier(&mut self, cx: &mut Context, goods: Shipment, from: Peer) {
        let again = self.trade.receive(cx, &goods, Some(from));
        again.map(|again| self.recheck.set_at(cx, again, None));
    }

    fn on_pipeline(&mut self, cx: &mut Context, goods: Shipment) {
        self.trade.receive(cx, &goods, None);
        self.on_wake(cx);
    }

    fn on_input(&mut self, cx: &mut Context, offer: Offer<Part>, from: Peer) {
        if let Some((dock, part)) = self.docks.receive(cx, offer, from) {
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
        self.on_wake(cx);
    }

    fn on_recheck(&mut self, cx: &mut Context, product: Option<usize>) {
        self.trade.sales.recheck(product);
        self.on_wake(cx);
    }

    fn on_review(&mut self, cx: &mut Context) {
        self.on_wake(cx);
        self.trade.review(cx, &mut self.review);
        self.on_wake(cx);
    }

    /// Parts that are done count before the orders of their time.
    fn on_wake(&mut self, cx: &mut Context) {
        loop {
            while let Some(news) = self.line.advance(cx, &mut self.wake) {
                self.hear(cx, news);
            }
            if self.line.is_blocked() && self.outlet.has_place(cx, Peer::FIRST) {
                self.line.let_out(cx);
                continue;
            }
            match self.trade.settle(cx, &mut self.recheck) {
                0 => return,
                units => self.line.release(cx, units),
            }
        }
    }

    fn closing_warnings(&self, cx: &Context) -> Vec<String> {
        let sales = self.customer.is_linked().then(|| self.trade.sales.closing_warning(cx));
        Vec::from_iter(sales.flatten().or_else(|| self.line.closing_warning(cx)))
    }

    fn hear(&mut self, cx: &mut Context, news: News) {
        match news {
            News::Done { entered, .. } if self.output.is_linked() => {
                self.outlet.send_after(cx, Peer::FIRST, Duration::ZERO, Part { entered });
            }
            News::Done { .. } => self.trade.finish(cx),
            News::Taken { dock, count, .. } => self.docks.release(cx, dock, count),
            _ => {}
        }
    }
}
