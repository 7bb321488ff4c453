"""Drives a model through the federate interface."""

import copy
import random
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from ._clock import Clock, Host, Instant
from ._codec import Reader
from ._environments import sharing
from ._model import Interface
from ._shapes import kebab

Message = tuple[int, int, int, bytes]
"""The port, the peer, the class and the payload."""


@dataclass
class Setup:
    name: str
    key: int
    warm_up: int
    series: bool
    parameters: dict[str, Any]
    peers: list[list[str]]


class Runner:
    def __init__(self, interface: Interface, host: Host, setup: Setup) -> None:
        random.seed(setup.key)
        self.clock = clock = Clock(host, interface.unit, setup.warm_up, setup.series)
        self.shapes = [shape for _, shape in interface.classes.values()]
        self.ports = [copy.copy(port) for port in interface.ports.values()]
        for index, port in enumerate(self.ports):
            given = {kind: interface.classes[kind] for kind in port._gives}
            port._open(clock, index, setup.peers[index], given)
        self.batched = [port for port in self.ports if port._batched]
        self.measures = [copy.copy(measure) for measure in interface.measures.values()]
        for index, measure in enumerate(self.measures):
            measure._open(clock, index)

        self.port_names = list(interface.ports)
        with sharing(clock) if interface.model.one_environment else nullcontext():
            self._start(interface, setup)

    def _start(self, interface: Interface, setup: Setup) -> None:
        self.model = model = interface.model()
        model.env, model.name, model._key = self.clock, setup.name, setup.key
        model.warm_up = setup.warm_up / interface.unit
        vars(model).update(setup.parameters)
        vars(model).update(zip(interface.ports, self.ports, strict=True))
        vars(model).update(zip(interface.measures, self.measures, strict=True))
        model.start()

    def advance(self, at: Instant, horizon: int, inbox: Iterable[Message]) -> None:
        clock = self.clock
        clock._enter(at, horizon)
        for port, peer, kind, payload in inbox:
            clock._catch_up()
            self.ports[port]._arrive(Reader(payload, clock._unit).take(self.shapes[kind]), peer)
        for batched in self.batched:
            if at in batched._polls:
                clock._catch_up()
                batched._polls.pop(at).succeed()
        clock._run_to_horizon()

    def closing_warnings(self, time: int) -> Iterator[str]:
        for name, port in zip(self.port_names, self.ports, strict=True):
            if port._arrivals == len(port.items) > 0 and port._first_arrival < time / 2:
                yield (
                    f"it never took any of the {port._arrivals} entities that came to its port "
                    f"`{kebab(name)}`; a process must `get` them"
                )
        now = self.clock._pretend(self.clock._in_units(time))
        try:
            own = list(self.model.closing_warnings())
        finally:
            self.clock._pretend(now)
        yield from own

    def read(self, time: int) -> list[tuple[int, str, float]]:
        """Each value with its measure's index and its label, in the model's own units."""
        now = self.clock._pretend(self.clock._in_units(time))
        try:
            return [
                (index, label, float(value))
                for index, measure in enumerate(self.measures)
                for label, value in measure._read(self.model, time).items()
                if value is not None
            ]
        finally:
            self.clock._pretend(now)
