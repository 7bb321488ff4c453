"""The line of `long-line.toml` in SimPy, as a baseline for `cargo bench -p hermis-benches --bench runs -- line`.

It takes the simulated seconds, and prints the parts that left, their mean time in the system and
the seconds that the run took as JSON.
"""

from __future__ import annotations

import json
import random
import sys
import time
from collections.abc import Generator

import simpy

STATIONS = 100
PLACES = 5


class Line:
    """Stations in a row, which block after service. A part is the time at which it entered."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.completed = 0
        self.time_in_system = 0.0
        buffers = [simpy.Store(env, capacity=PLACES) for _ in range(STATIONS - 1)]
        for before, after in zip([None, *buffers], [*buffers, None], strict=True):
            env.process(self.station(before, after))

    def station(
        self, before: simpy.Store | None, after: simpy.Store | None
    ) -> Generator[simpy.Event, float, None]:
        while True:
            entered = (yield before.get()) if before else self.env.now
            yield self.env.timeout(random.expovariate(1.0))
            if after:
                yield after.put(entered)
            else:
                self.completed += 1
                self.time_in_system += self.env.now - entered


def main() -> None:
    random.seed(1)
    env = simpy.Environment()
    line = Line(env)

    began = time.perf_counter()
    env.run(until=float(sys.argv[1]))
    seconds = time.perf_counter() - began

    mean = line.time_in_system / line.completed
    print(json.dumps({"seconds": seconds, "completed": line.completed, "time-in-system": mean}))


if __name__ == "__main__":
    main()
