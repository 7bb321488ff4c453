"""A plant in plain SimPy, which knows nothing of hermis.

Each unit of an order visits every station in turn. Run this file to time it under native CPython.
"""

import json
import random
import sys
import time
from collections.abc import Callable, Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


def unit(env: simpy.Environment, stations: list[simpy.Resource], mean: float) -> Process:
    for station in stations:
        with station.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1 / mean))


def planner(
    env: simpy.Environment, orders: simpy.Store, stations: int, ship: Callable[[Any], object]
) -> Process:
    """A unit takes 10 minutes at each station. Time is in hours."""
    floor = [simpy.Resource(env) for _ in range(stations)]

    def job(order: Any) -> Process:
        yield env.all_of([env.process(unit(env, floor, 1 / 6)) for _ in range(int(order.quantity))])
        ship(order)

    while True:
        env.process(job((yield orders.get())))


class Order:
    quantity = 100


def market(env: simpy.Environment, orders: simpy.Store) -> Process:
    while True:
        yield orders.put(Order())
        yield env.timeout(24)


def main() -> None:
    env = simpy.Environment()
    orders, shipped = simpy.Store(env), list[Order]()
    env.process(market(env, orders))
    env.process(planner(env, orders, 10, shipped.append))
    began = time.perf_counter()
    env.run(24 * float(sys.argv[1]))
    print(json.dumps({"seconds": time.perf_counter() - began, "shipped": len(shipped)}))


if __name__ == "__main__":
    main()
