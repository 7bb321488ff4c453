"""A model to start from. `python -m pydoc hermis` has the SDK's reference."""

import random
from collections.abc import Generator
from datetime import timedelta
from typing import Any

import hermis
import simpy

Process = Generator[simpy.Event, Any, None]


class Workshop(hermis.Model):
    """Makes orders one after another, and ships each when it is done."""

    time_unit = timedelta(hours=1)

    customer = hermis.Port(
        "Orders come in and goods go out.", needs=hermis.Order, gives=hermis.Shipment
    )
    pace: hermis.Duration = hermis.param(1, "The mean time to make one unit.")
    spread: float = hermis.param(
        0.5, "The most by which an order's time differs from its mean, as a share.", min=0, max=1
    )
    shipped = hermis.Total("Units shipped.")
    lead_time = hermis.Tally("From an order's arrival until it is done.", hermis.Duration)

    def start(self) -> None:
        self.machine = simpy.Resource(self.env)
        self.env.process(self.take_orders())

    def take_orders(self) -> Process:
        while True:
            order, customer = yield self.customer.receive()
            self.env.process(self.make(order, customer))

    def make(self, order: hermis.Order, customer: int) -> Process:
        arrived = self.env.now
        with self.machine.request() as turn:
            yield turn
            luck = random.uniform(1 - self.spread, 1 + self.spread)
            yield self.env.timeout(self.pace * order.quantity * luck)
        self.shipped.add(order.quantity)
        self.lead_time.record(self.env.now - arrived)
        self.customer.put(order.fill(self.env.now), to=customer)
