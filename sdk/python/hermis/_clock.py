"""SimPy's event loop, kept in step with the host's time."""

import gc
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Any, Protocol

import simpy
from simpy.events import NORMAL, Timeout

Instant = tuple[int, int]
"""A time in microseconds, and a step. This is a plain tuple because each call makes one."""

NEVER = 2.0**64
EVENTS_PER_COLLECTION = 2048


@dataclass(slots=True)
class ReusedInstant:
    """An instant in the form that the bindings read. One object is reused for every event."""

    time: int = 0
    step: int = 0


class Host(Protocol):
    """The `host` interface of the WIT.

    `send` and `poll` return the horizon as a time limit: the first time whose step 0 may not run.
    """

    def now(self, at: ReusedInstant) -> bool: ...
    def send(self, port: int, peer: int, class_index: int, delay: int, payload: bytes) -> int: ...
    def poll(self, port: int, at: Instant) -> int: ...
    def observe(self, measure: int, value: float) -> None: ...


class Clock(simpy.Environment):
    """A SimPy environment that the host runs.

    Each event happens at the microsecond nearest its time, and events keep SimPy's own order.

    Function calls cost twice as much in the sandbox as natively, so the event loop and `timeout`
    inline what SimPy 4.1 does in several calls. Models hold this object as `env` and may set
    attributes on it, so each attribute that this class adds begins with an underscore.
    """

    def __init__(self, host: Host, unit: int, warm_up: int, keeps_series: bool) -> None:
        super().__init__()
        self._host = host
        self._unit = unit
        """The microseconds in the model's unit of time."""
        self._warm_up = warm_up
        self._keeps_series = keeps_series
        self._time = 0
        """The time of the current instant, in microseconds."""
        self._step = 0
        self._horizon = 0
        """The first time that the model may not advance to in this call."""
        self._events_left = EVENTS_PER_COLLECTION
        """The events that remain before the next garbage collection."""
        self._collections_left = 0
        """The collections of the youngest generation that remain before a full collection."""
        self._reused_instant = ReusedInstant()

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
        self._time, self._step = at
        self._horizon = horizon

    def _in_units(self, micros: int) -> float:
        """Converts microseconds to the model's unit. A whole result is an `int`, as in SimPy."""
        whole, rest = divmod(micros, self._unit)
        return micros / self._unit if rest else whole

    def _sync_now(self) -> None:
        """Moves SimPy's time to the current instant, before entities are delivered.

        Only events and deliveries may set SimPy's time. The start of a call may not, because where
        calls begin depends on the mode of the run.
        """
        # An event of this microsecond may lie just before the instant. SimPy's time must not pass
        # that event, or it would have to go back.
        self._now = max(self._now, min(self.peek(), self._in_units(self._time)))

    def _has_had_events(self) -> bool:
        return self._events_left < EVENTS_PER_COLLECTION or self._collections_left != 0

    def _swap_now(self, now: float) -> float:
        """Sets SimPy's time, and returns the previous time."""
        now, self._now = self._now, now
        return now

    def _next_time(self) -> int | None:
        micros = self.peek() * self._unit
        return round(micros) if micros < NEVER else None

    def _run_to_horizon(self) -> None:
        queue = self._queue
        unit = float(self._unit)
        now = self._host.now
        reused_instant = self._reused_instant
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
                        self._time = reused_instant.time = time
                        self._step = 0
                        if not now(reused_instant):
                            self._horizon = 0
                    last = when
                # Set the time even if it is equal, because its type may differ, as with 1.0 and 1.
                self._now = when
                event = heappop(queue)[3]
                callbacks, event.callbacks = event.callbacks, None
                for callback in callbacks:
                    callback(event)
                if not event._ok and not event.defused:
                    raise event._value
                # Free what these variables hold now, and not whenever the call happens to end.
                event = callback = callbacks = None
            self._events_left = EVENTS_PER_COLLECTION
            self._collect()

    def _collect(self) -> None:
        """Collects reference cycles, if the automatic collector is off.

        The automatic collector counts allocations, which vary with the host's calls. The `finally`
        block of an abandoned process would then run at a time that depends on the mode of the run.
        """
        if gc.isenabled():
            return
        self._collections_left -= 1
        gc.collect(0 if self._collections_left >= 0 else 2)
        if self._collections_left < 0:
            self._collections_left = 16 + len(gc.get_objects()) // EVENTS_PER_COLLECTION
