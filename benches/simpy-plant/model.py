"""The plant as a federate."""

from datetime import timedelta

import hermis
from plant import planner


class Plant(hermis.Model):
    """Makes each order, and orders as much again from its supplier, if it has one."""

    time_unit = timedelta(hours=1)
    customer = hermis.Port(needs=hermis.Order, gives=hermis.Shipment, peers=1)
    supplier = hermis.Port(needs=hermis.Shipment, gives=hermis.Order, peers=(0, 1))
    stations: int = hermis.param(10, min=1)
    shipped = hermis.Total()

    def start(self) -> None:
        self.env.process(planner(self.env, self.customer, self.stations, self.ship))

    def ship(self, order: hermis.Order) -> None:
        self.shipped.add()
        self.customer.put(order.fill(self.env.now))
        self.supplier.items.clear()
        if self.supplier.peers:
            self.supplier.put(hermis.Order(order.quantity))
