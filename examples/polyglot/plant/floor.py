"""A plant in plain SimPy, as it might have been before it met hermis. Time is in hours."""

import random
from collections.abc import Callable, Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, Any]


class Floor:
    """Makes each order from as many parts, on machines that break down now and then."""

    def __init__(self, env: simpy.Environment, machines: int, unit_time: float) -> None:
        self.env, self.unit_time = env, unit_time
        self.machines = simpy.PreemptiveResource(env, machines)
        self.parts = simpy.Container(env)

    def unload(self, deliveries: simpy.Store) -> Process:
        while True:
            delivery = yield deliveries.get()
            if delivery.quantity > 0:
                yield self.parts.put(delivery.quantity)

    def plan(
        self, orders: simpy.Store, buy: Callable[[float], object], ship: Callable[[Any], object]
    ) -> Process:
        while True:
            order = yield orders.get()
            buy(order.quantity)
            self.env.process(self.make(order, ship))

    def make(self, order: Any, ship: Callable[[Any], object]) -> Process:
        yield self.parts.get(order.quantity)
        work = order.quantity * self.unit_time * random.triangular(0.8, 1.2)
        while work > 0:
            with self.machines.request(priority=1) as turn:
                yield turn
                began = self.env.now
                try:
                    yield self.env.timeout(work)
                    work = 0
                except simpy.Interrupt:
                    work -= self.env.now - began
        ship(order)

    def break_down(self, uptime: float) -> Process:
        while True:
            yield self.env.timeout(random.expovariate(1 / uptime))
            with self.machines.request(priority=0) as repair:
                yield repair
                yield self.env.timeout(random.uniform(2, 10))
