"""SimPy's event loop, kept in step with the host's time."""

import gc
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Any, Protocol

import simpy
from simpy.events import NORMAL, Timeout

Instant = tuple[int, int]
"""Microseconds, and the step."""

NEVER = 2.0**64
EVENTS_PER_COLLECTION = 2048


@dataclass(slots=True)
class Cursor:
    """An instant as the bindings read it. One is used over and over."""

    time: int = 0
    step: int = 0


class Host(Protocol):
    """The `host` interface of the WIT. Each horizon is the first time whose step 0 is barred."""

    def now(self, at: Cursor) -> bool: ...
    def send(self, port: int, peer: int, kind: int, delay: int, payload: bytes) -> int: ...
    def poll(self, port: int, at: Instant) -> int: ...
    def observe(self, measure: int, value: float) -> None: ...


class Clock(simpy.Environment):
    """An event happens at the microsecond nearest its time, in SimPy's own order.

    Calls cost twice as much in the sandbox as natively, so the loop and `timeout` do in place what
    SimPy 4.1 does through several. Models hold this as `env` and may set attributes on it, so all
    that it adds begins with an underscore.
    """

    def __init__(self, host: Host, unit: int, warm_up: int, series: bool) -> None:
        super().__init__()
        self._host, self._unit, self._warm_up, self._series = host, unit, warm_up, series
        self._time = self._hop = self._horizon = 0
        """The current instant, and the first time that it may not go on to."""
        self._events_left = EVENTS_PER_COLLECTION
        self._collections_left = 0
        self._cursor = Cursor()

    def timeout(self, delay: float = 0, value: Any = None) -> Timeout:
        if not delay >= 0:
            raise ValueError(f"Negative delay {delay}")
        event = object.__new__(Timeout)
        event.env = self
        event.callbacks = []
        event._value = value
        event._delay = delay
        event._ok = True
        heappush(self._queue, (self._now + delay, NORMAL, next(self._eid), event))
        return event

    def run(self, until: Any = None) -> None:
        raise RuntimeError("the host runs the environment: start the processes, and return")

    def _enter(self, at: Instant, horizon: int) -> None:
        (self._time, self._hop), self._horizon = at, horizon

    def _in_units(self, micros: int) -> float:
        """A time of the host's. It is an `int` if it is whole, as it would be in a SimPy model."""
        whole, rest = divmod(micros, self._unit)
        return micros / self._unit if rest else whole

    def _catch_up(self) -> None:
        """Moves SimPy's time to the current instant, for entities that have come at it.

        Only events and deliveries may set that time. Where a call begins depends on the mode.
        """
        # An event of this microsecond may lie just before it, and SimPy's time must not go back.
        self._now = max(self._now, min(self.peek(), self._in_units(self._time)))

    def _has_had_events(self) -> bool:
        return self._events_left < EVENTS_PER_COLLECTION or self._collections_left != 0

    def _pretend(self, now: float) -> float:
        """Sets SimPy's time, and gives what it was."""
        now, self._now = self._now, now
        return now

    def _next_time(self) -> int | None:
        micros = self.peek() * self._unit
        return round(micros) if micros < NEVER else None

    def _run_to_horizon(self) -> None:
        queue, unit, now, cursor = self._queue, float(self._unit), self._host.now, self._cursor
        last = self._now
        event: Any
        while True:
            for left in range(self._events_left, 0, -1):
                if not queue:
                    self._events_left = left
                    return
                when = queue[0][0]
                if when != last:
                    micros = when * unit
                    time = round(micros) if micros < NEVER else 1 << 64
                    if time > self._time:
                        if time >= self._horizon:
                            self._events_left = left
                            return
                        self._time = cursor.time = time
                        self._hop = 0
                        if not now(cursor):
                            self._horizon = 0
                    last = when
                # An equal time may be of another type, as 1.0 is beside 1.
                self._now = when
                event = heappop(queue)[3]
                callbacks, event.callbacks = event.callbacks, None
                for callback in callbacks:
                    callback(event)
                if not event._ok and not event.defused:
                    raise event._value
                # What they hold must be freed now, and not when the call happens to end.
                event = callback = callbacks = None
            self._events_left = EVENTS_PER_COLLECTION
            self._collect()

    def _collect(self) -> None:
        """Frees cycles, where the collector is off.

        Left to itself it counts allocations, which vary with the host's calls. The `finally` of an
        abandoned process would then run at a time that depends on the mode.
        """
        if gc.isenabled():
            return
        self._collections_left -= 1
        gc.collect(0 if self._collections_left >= 0 else 2)
        if self._collections_left < 0:
            self._collections_left = 16 + len(gc.get_objects()) // EVENTS_PER_COLLECTION
