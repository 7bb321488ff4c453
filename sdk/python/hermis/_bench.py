"""Runs one model under plain CPython."""

import copy
from dataclasses import MISSING, dataclass
from typing import Any, Generic, TypeVar

from ._clock import Cursor, Instant
from ._codec import Reader, put
from ._model import Interface, Model
from ._runner import Message, Runner, Setup

M = TypeVar("M", bound=Model)


@dataclass(kw_only=True)
class Sent:
    """An entity that the model has sent, and when it would arrive over a link with no delay."""

    arrival: float
    peer: int
    entity: Any


class Outside:
    """The host's side of the interface."""

    def __init__(self) -> None:
        self.time = self.end = 0
        self.sent: list[tuple[int, Message]] = []
        self.polls: set[tuple[Instant, int]] = set()

    def now(self, at: Cursor) -> bool:
        self.time = at.time
        return True

    def send(self, port: int, peer: int, kind: int, delay: int, payload: bytes) -> int:
        self.sent.append((self.time + delay, (port, peer, kind, payload)))
        return self.end

    def poll(self, port: int, at: Instant) -> int:
        self.polls.add((at, port))
        return at[0]

    def observe(self, measure: int, value: float) -> None:
        pass


class Bench(Generic[M]):
    """A model with your test or debugger in place of its partners. Exceptions pass through.

    Ports, parameters and measures go by their attributes' names. Each port has one peer, or more if
    it must, or as many as `peers` says. With the `key` that `hermis run --log debug` shows for a
    federate, the random numbers are that federate's.
    """

    def __init__(
        self,
        model: type[M],
        parameters: dict[str, Any] | None = None,
        *,
        peers: dict[str, int] | None = None,
        key: int = 0,
    ) -> None:
        self._interface = interface = Interface(model)
        values = {}
        for field in interface.parameters:
            default = field.terms.default
            if default is not MISSING or field.shape.kind == "optional":
                values[field.attribute] = None if default is MISSING else copy.deepcopy(default)
        values |= parameters or {}
        if odd := set(values) ^ {field.attribute for field in interface.parameters}:
            raise TypeError(f"these parameters are missing or unknown: {', '.join(sorted(odd))}")
        counts = [max(port._min_peers, 1) for port in interface.ports.values()]
        for name, count in (peers or {}).items():
            counts[self._port(name)] = count
        ports = zip(interface.ports, counts, strict=True)
        names = [[f"{name}[{n}]" for n in range(count)] for name, count in ports]
        self._outside = Outside()
        self._inbox: list[Message] = []
        self._runner = Runner(
            interface, self._outside, Setup("model", key, 0, False, values, names)
        )
        assert isinstance(self._runner.model, model)
        self.model: M = self._runner.model

    def _port(self, name: str) -> int:
        if name not in self._interface.ports:
            raise ValueError(f"the model has no port `{name}`")
        return list(self._interface.ports).index(name)

    def send(self, port: str, entity: object, peer: int = 0) -> None:
        """Has an entity arrive now. The next `run` delivers it."""
        index, payload = self._port(port), bytearray()
        needed = [kind for kind in type(entity).__mro__ if kind in self._runner.ports[index]._needs]
        if not needed:
            raise TypeError(f"the port `{port}` has no need for {type(entity).__name__}")
        kind, shape = self._interface.classes[needed[0]]
        put(payload, shape, entity, self._interface.unit)
        self._inbox.append((index, peer, kind, bytes(payload)))

    def run(self, span: float) -> None:
        """Runs all that happens from now until just before the end of a span."""
        outside, runner = self._outside, self._runner
        at = (outside.end, 0)
        outside.end += round(span * self._interface.unit)
        while at[0] < outside.end:
            polled = {port for when, port in outside.polls if when == at}
            outside.polls -= {(at, port) for port in polled}
            due = {n for n, port in enumerate(runner.ports) if n in polled or not port._batched}
            inbox = [message for message in self._inbox if message[0] in due]
            self._inbox = [message for message in self._inbox if message[0] not in due]
            outside.time = at[0]
            runner.advance(at, min([outside.end] + [when[0] for when, _ in outside.polls]), inbox)
            own = runner.clock._next_time()
            at = min([(outside.end if own is None else own, 0)] + [w for w, _ in outside.polls])

    def sent(self, port: str) -> list[Sent]:
        """Takes the entities that have left by a port, in the order of sending."""
        index, unit, letters = self._port(port), self._interface.unit, self._outside.sent
        self._outside.sent = [letter for letter in letters if letter[1][0] != index]
        return [
            Sent(
                arrival=arrival / unit,
                peer=peer,
                entity=Reader(payload, unit).take(self._runner.shapes[kind]),
            )
            for arrival, (own, peer, kind, payload) in letters
            if own == index
        ]

    def measures(self) -> dict[str, float]:
        """The values so far, by names such as `shipped` and `shipped[bolts]`, in `time_unit`."""
        names = list(self._interface.measures)
        return {
            names[index] + (f"[{label}]" if label else ""): value
            for index, label, value in self._runner.read(self._outside.end)
        }
