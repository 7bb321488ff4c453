"""Does whatever its parameter `act` names."""

import enum
import os
import random
import socket
import sys
import time
from dataclasses import dataclass, field
from datetime import timedelta

import hermis
from hermis import Count, Duration, Order, Rate, Shipment


class Grade(enum.Enum):
    PLAIN = 1
    EXTRA_FINE = 2


@dataclass
class Box:
    label: str = "é\n"
    sizes: list[float] = field(default_factory=lambda: [1.5])


@dataclass
class Crate(Order):
    """The C model has the same class."""

    change: int = 0
    age: Duration | None = None
    flow: Rate = 0
    boxes: list[Box] = field(default_factory=list)


class Actor(hermis.Model):
    time_unit = timedelta(hours=1)

    customer = hermis.Port(needs=Order, gives=Shipment, peers=(0, None))
    mail = hermis.Port(needs=Order, gives=Shipment, peers=(0, 1), batched=True)
    twin = hermis.Port(needs=Crate, gives=Crate, peers=(0, 1))
    act: str = hermis.param("serve")
    count: Count = hermis.param(300, below=1000)
    span: Duration = hermis.param(1 / 7200, above=0)
    flow: Rate = hermis.param(2.5)
    grade: Grade = hermis.param(Grade.EXTRA_FINE)
    boxes: dict[str, Box] = hermis.param({"a b": Box()})
    limit: float | None = hermis.param()
    served = hermis.Total()
    wait = hermis.Tally(unit=Duration)
    busy = hermis.Level()

    @hermis.measure
    def clock(self) -> dict[str, Duration]:
        return {"": self.env.now, "warm": self.warm_up}

    def start(self):
        if self.count == 13:
            raise hermis.Refusal("count", "it is unlucky")
        self.env.process(getattr(self, self.act)())

    def serve(self):
        own = self.stream("own")
        while True:
            order, peer = yield self.customer.receive()
            began = self.env.now
            self.busy.set(1)
            yield self.env.timeout(random.expovariate(1 / 6) + own.random())
            self.busy.set(0)
            self.served.add()
            self.wait.record(self.env.now - began)
            self.customer.put(order.fill(self.env.now), to=peer)

    def show(self):
        yield self.env.timeout(1)
        print(
            self.name, self.count, self.span * 3600, self.flow, self.grade, self.boxes, self.limit
        )
        print("oh", "dear", file=sys.stderr)
        print(self.customer.peers, time.time(), time.monotonic() - time.monotonic(), end="")

    def reach(self):
        yield self.env.timeout(0)
        for attempt in (lambda: os.open("chain.toml", 0), lambda: os.listdir("/"), socket.socket):
            try:
                attempt()
            except OSError as error:
                print(type(error).__name__)

    def crash(self):
        def divide(by):
            return 1 / by

        def child():
            yield self.env.timeout(36)
            divide(0)

        yield self.env.process(child())

    def sort_mail(self):
        while True:
            yield self.mail.poll(7 * 24)
            while self.mail.items:
                self.mail.put((yield self.mail.get()).fill(self.env.now))

    def trade(self):
        boxes = [Box("ä" * 7, []), Box("", [-1.0, 1e300])]
        self.twin.put(Crate(2, "nuts", 2**64 - 1, True, False, -(2**63), 0.5, 3, boxes), delay=1)
        print((yield self.twin.get(lambda crate: crate.urgent)))

    def abandon(self):
        """Leaves processes in cycles, whose ends show when the collector ran."""

        def orphan():
            try:
                yield self.env.event()
            finally:
                self.wait.record(self.env.now)

        while True:
            self.env.process(orphan())
            yield self.env.timeout(0.1)

    def wander(self):
        """Depends on addresses."""
        kept = []
        while True:
            yield self.env.timeout(1)
            kept.append([self.env.now])
            self.wait.record(id(kept[-1]))
