"""Runs one model under plain CPython."""

import copy
from dataclasses import MISSING, dataclass
from typing import Any, Generic, TypeVar

from ._clock import Instant, ReusedInstant
from ._codec import Reader, put
from ._model import Interface, Model
from ._runner import Message, Runner, Setup

M = TypeVar("M", bound=Model)


@dataclass(kw_only=True)
class Sent:
    """An entity that the model has sent."""

    arrival: float
    """When the entity would arrive over a link with no delay, in the model's `time_unit`."""
    peer: int
    """The index of the peer that the entity was sent to."""
    entity: Any


@dataclass
class SentMessage:
    """An encoded entity that the model has sent. `arrival` is in microseconds."""

    arrival: int
    port: int
    peer: int
    class_index: int
    payload: bytes


@dataclass(frozen=True)
class Poll:
    """A delivery that the model has requested from a batched port."""

    at: Instant
    port: int


class TestHost:
    """A host that records what the model sends and polls."""

    def __init__(self) -> None:
        self.time = self.end = 0
        self.sent: list[SentMessage] = []
        self.polls: set[Poll] = set()

    def now(self, at: ReusedInstant) -> bool:
        self.time = at.time
        return True

    def send(self, port: int, peer: int, class_index: int, delay: int, payload: bytes) -> int:
        self.sent.append(SentMessage(self.time + delay, port, peer, class_index, payload))
        return self.end

    def poll(self, port: int, at: Instant) -> int:
        self.polls.add(Poll(at, port))
        return at[0]

    def observe(self, measure: int, value: float) -> None:
        pass


class Bench(Generic[M]):
    """Runs one model with your test or debugger in place of its partners.

    Ports, parameters and measures are named as the model's attributes are. By default each port has
    one peer, or its minimum number of peers if that is more. `peers` sets other numbers, by port.
    To get a federate's random numbers, pass the `key` that `hermis run --log debug` shows for it.
    Exceptions from the model reach the caller.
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
            default = field.options.default
            if default is not MISSING or field.shape.kind == "optional":
                values[field.attribute] = None if default is MISSING else copy.deepcopy(default)
        values |= parameters or {}
        if wrong := set(values) ^ {field.attribute for field in interface.parameters}:
            raise TypeError(f"these parameters are missing or unknown: {', '.join(sorted(wrong))}")
        counts = [max(port._min_peers, 1) for port in interface.ports.values()]
        for name, count in (peers or {}).items():
            counts[self._port(name)] = count
        ports = zip(interface.ports, counts, strict=True)
        names = [[f"{name}[{n}]" for n in range(count)] for name, count in ports]
        self._host = TestHost()
        self._inbox: list[Message] = []
        setup = Setup(
            name="model", key=key, warm_up=0, keeps_series=False, parameters=values, peers=names
        )
        self._runner = Runner(interface, self._host, setup)
        assert isinstance(self._runner.model, model)
        self.model: M = self._runner.model

    def _port(self, name: str) -> int:
        if name not in self._interface.ports:
            raise ValueError(f"the model has no port `{name}`")
        return list(self._interface.ports).index(name)

    def send(self, port: str, entity: object, peer: int = 0) -> None:
        """Makes an entity arrive now at a port, from a peer. The next `run` delivers it."""
        index = self._port(port)
        needed = [kind for kind in type(entity).__mro__ if kind in self._runner.ports[index]._needs]
        if not needed:
            raise TypeError(f"the port `{port}` has no need for {type(entity).__name__}")
        entity_class = self._interface.classes[needed[0]]
        payload = bytearray()
        put(payload, entity_class.shape, entity, self._interface.unit)
        self._inbox.append((index, peer, entity_class.index, bytes(payload)))

    def run(self, span: float) -> None:
        """Runs the model from now up to, but not including, the end of `span`."""
        host = self._host
        runner = self._runner
        at = (host.end, 0)
        host.end += round(span * self._interface.unit)
        while at[0] < host.end:
            polled = {poll.port for poll in host.polls if poll.at == at}
            host.polls -= {Poll(at, port) for port in polled}
            due = {n for n, port in enumerate(runner.ports) if n in polled or not port._batched}
            inbox = [message for message in self._inbox if message[0] in due]
            self._inbox = [message for message in self._inbox if message[0] not in due]
            host.time = at[0]
            runner.advance(at, min([host.end] + [poll.at[0] for poll in host.polls]), inbox)
            next_time = runner.clock._next_time()
            next_event = (host.end if next_time is None else next_time, 0)
            at = min([next_event] + [poll.at for poll in host.polls])

    def sent(self, port: str) -> list[Sent]:
        """Removes and returns the entities that a port has sent, in the order of sending."""
        index = self._port(port)
        unit = self._interface.unit
        messages = self._host.sent
        self._host.sent = [message for message in messages if message.port != index]
        return [
            Sent(
                arrival=message.arrival / unit,
                peer=message.peer,
                entity=Reader(message.payload, unit).take(self._runner.shapes[message.class_index]),
            )
            for message in messages
            if message.port == index
        ]

    def measures(self) -> dict[str, float]:
        """Returns the measures so far, by names such as `shipped` and `shipped[bolts]`.

        Durations and rates are in the model's `time_unit`.
        """
        names = list(self._interface.measures)
        return {
            names[reading.measure] + (f"[{reading.label}]" if reading.label else ""): reading.value
            for reading in self._runner.read(self._host.end)
        }
