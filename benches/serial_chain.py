"""The chain of `serial-chain.toml` in SimPy, as a baseline for `cargo bench -p hermis-benches --bench runs -- simpy`.

It takes a number of days, and prints each stage's cost and the seconds that the run took as JSON.
"""

from __future__ import annotations

import json
import random
import sys
import time
from collections import deque
from collections.abc import Generator

import simpy

Process = Generator[simpy.Event, None, None]


class Stage:
    """A base-stock stage. It ships what it can, oldest order first, and backorders the rest."""

    def __init__(
        self,
        env: simpy.Environment,
        supplier: Stage | None,
        *,
        level: float,
        lead_time: float,
        holding_cost: float,
        backorder_cost: float = 0.0,
    ) -> None:
        self.env = env
        self.supplier = supplier
        self.lead_time = lead_time
        self.holding_cost = holding_cost
        self.backorder_cost = backorder_cost
        self.on_hand = level
        self.backorders = 0.0
        self.waiting: deque[tuple[Stage | None, float]] = deque()
        self.cost = 0.0
        self.costed_to = 0.0
        self.orders = simpy.Store(env)
        env.process(self.take_orders())

    def take_orders(self) -> Generator[simpy.Event, tuple[Stage | None, float], None]:
        while True:
            customer, quantity = yield self.orders.get()
            self.charge()
            self.waiting.append((customer, quantity))
            self.backorders += quantity
            self.ship()
            if self.supplier:
                self.supplier.orders.put((self, quantity))
            else:
                self.env.process(self.receive(quantity))

    def receive(self, quantity: float) -> Process:
        yield self.env.timeout(self.lead_time)
        self.charge()
        self.on_hand += quantity
        self.ship()

    def ship(self) -> None:
        while self.waiting and self.on_hand > 0:
            customer, wanted = self.waiting.popleft()
            quantity = min(wanted, self.on_hand)
            self.on_hand -= quantity
            self.backorders -= quantity
            if quantity < wanted:
                self.waiting.appendleft((customer, wanted - quantity))
            if customer:
                self.env.process(customer.receive(quantity))

    def charge(self) -> None:
        rate = self.holding_cost * self.on_hand + self.backorder_cost * self.backorders
        self.cost += rate * (self.env.now - self.costed_to)
        self.costed_to = self.env.now


def market(env: simpy.Environment, shop: Stage) -> Process:
    while True:
        quantity = random.gauss(5, 1)
        if quantity > 0:
            shop.orders.put((None, quantity))
        yield env.timeout(1)


def main() -> None:
    random.seed(1)
    env = simpy.Environment()
    plant = Stage(env, None, level=10.69, lead_time=2, holding_cost=2)
    depot = Stage(env, plant, level=5.53, lead_time=1, holding_cost=4)
    shop = Stage(env, depot, level=6.49, lead_time=1, holding_cost=7, backorder_cost=37.12)
    env.process(market(env, shop))

    began = time.perf_counter()
    env.run(until=float(sys.argv[1]))
    seconds = time.perf_counter() - began

    stages = {"shop": shop, "depot": depot, "plant": plant}
    for stage in stages.values():
        stage.charge()
    costs = {name: stage.cost for name, stage in stages.items()}
    print(json.dumps({"seconds": seconds, "costs": costs}))


if __name__ == "__main__":
    main()
