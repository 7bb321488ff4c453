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
"""The indices of the port, the peer and the class, and then the payload.

This is a plain tuple because one is made for each entity that arrives.
"""


@dataclass
class Setup:
    """What makes one federate of a model differ from another, as in `setup` of the WIT."""

    name: str
    key: int
    warm_up: int
    keeps_series: bool
    parameters: dict[str, Any]
    peers: list[list[str]]


@dataclass
class Reading:
    """One value of a measure, in the model's own units."""

    measure: int
    label: str
    value: float


class Runner:
    """One instance of a model, with its own clock, ports and measures."""

    def __init__(self, interface: Interface, host: Host, setup: Setup) -> None:
        random.seed(setup.key)
        self.clock = clock = Clock(host, interface.unit, setup.warm_up, setup.keeps_series)
        self.shapes = [entity_class.shape for entity_class in interface.classes.values()]
        self.ports = [copy.copy(port) for port in interface.ports.values()]
        for index, port in enumerate(self.ports):
            gives = {kind: interface.classes[kind] for kind in port._gives}
            port._open(clock, index, setup.peers[index], gives)
        self.batched = [port for port in self.ports if port._batched]
        self.measures = [copy.copy(measure) for measure in interface.measures.values()]
        for index, measure in enumerate(self.measures):
            measure._open(clock, index)

        self.port_names = list(interface.ports)
        with sharing(clock) if interface.model.one_environment else nullcontext():
            self._start(interface, setup)

    def _start(self, interface: Interface, setup: Setup) -> None:
        self.model = model = interface.model()
        model.env = self.clock
        model.name = setup.name
        model._key = setup.key
        model.warm_up = setup.warm_up / interface.unit
        vars(model).update(setup.parameters)
        vars(model).update(zip(interface.ports, self.ports, strict=True))
        vars(model).update(zip(interface.measures, self.measures, strict=True))
        model.start()

    def advance(self, at: Instant, horizon: int, inbox: Iterable[Message]) -> None:
        clock = self.clock
        clock._enter(at, horizon)
        for port, peer, class_index, payload in inbox:
            clock._sync_now()
            shape = self.shapes[class_index]
            self.ports[port]._arrive(Reader(payload, clock._unit).take(shape), peer)
        for batched in self.batched:
            if at in batched._polls:
                clock._sync_now()
                batched._polls.pop(at).succeed()
        clock._run_to_horizon()

    def closing_warnings(self, time: int) -> Iterator[str]:
        for name, port in zip(self.port_names, self.ports, strict=True):
            if port._arrivals == len(port.items) > 0 and port._first_arrival < time / 2:
                yield (
                    f"it never took any of the {port._arrivals} entities that came to its port "
                    f"`{kebab(name)}`; a process must `get` them"
                )
        now = self.clock._swap_now(self.clock._in_units(time))
        try:
            warnings = list(self.model.closing_warnings())
        finally:
            self.clock._swap_now(now)
        yield from warnings

    def read(self, time: int) -> list[Reading]:
        """Returns the values of the measures at a time in microseconds."""
        now = self.clock._swap_now(self.clock._in_units(time))
        try:
            return [
                Reading(index, label, float(value))
                for index, measure in enumerate(self.measures)
                for label, value in measure._read(self.model, time).items()
                if value is not None
            ]
        finally:
            self.clock._swap_now(now)
