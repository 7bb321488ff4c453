"""All that it takes to make the plant a federate: ports take the place of its two stores."""

from datetime import timedelta

import hermis
from floor import Floor
from hermis import Order, Shipment


class Plant(hermis.Model):
    """Makes to order from bought parts, on machines that break down now and then."""

    time_unit = timedelta(hours=1)

    customer = hermis.Port(needs=Order, gives=Shipment, peers=1)
    supplier = hermis.Port("Of parts.", needs=Shipment, gives=Order, peers=1)
    machines: int = hermis.param(1, min=1)
    unit_time: hermis.Duration = hermis.param(1, "The mean time to make one unit.", above=0)
    uptime: hermis.Duration = hermis.param(120, "The mean time between breakdowns.", above=0)
    made = hermis.Total("Units made.")

    def start(self) -> None:
        floor = Floor(self.env, self.machines, self.unit_time)
        self.env.process(floor.unload(self.supplier))
        self.env.process(floor.plan(self.customer, self.buy, self.ship))
        self.env.process(floor.break_down(self.uptime))

    def buy(self, quantity: float) -> None:
        self.supplier.put(Order(quantity))

    def ship(self, order: Order) -> None:
        self.made.add(order.quantity)
        self.customer.put(order.fill(self.env.now))
