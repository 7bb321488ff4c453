"""Where a model meets its partners."""

from collections.abc import Callable, Sequence
from typing import Any

import simpy
from simpy.resources.store import StoreGet

from ._clock import Clock, Instant
from ._codec import put
from ._shapes import Shape

Filter = Callable[[Any], bool] | None


class Take(StoreGet):
    def __init__(self, port: "Port", filter: Filter, with_sender: bool) -> None:
        self.filter, self.with_sender = filter, with_sender
        super().__init__(port)


class Port(simpy.Store):
    """A store whose other side is in other federates.

    `get` takes what has arrived, and `put` sends. `needs` and `gives` are each a dataclass or a
    list of them. `peers` is how many partners it must have: a number, or the least and the most,
    where `None` is any. `partner` names the kind of model that it faces, if not its own name.
    What comes to a `batched` port waits for `poll`.
    """

    def __init__(
        self,
        doc: str = "",
        *,
        needs: type | Sequence[type] = (),
        gives: type | Sequence[type] = (),
        peers: int | tuple[int, int | None] = (1, None),
        partner: str | None = None,
        batched: bool = False,
    ) -> None:
        self._doc, self._partner, self._batched = doc, partner, batched
        self._needs = [needs] if isinstance(needs, type) else list(needs)
        self._gives = [gives] if isinstance(gives, type) else list(gives)
        self._min_peers, self._max_peers = (peers, peers) if isinstance(peers, int) else peers
        self.peers: list[str] = []
        """The partners' names in the composite. A peer is an index of this list."""

    def _open(
        self, clock: Clock, index: int, peers: list[str], given: dict[type, tuple[int, Shape]]
    ) -> None:
        super().__init__(clock)
        self._clock, self._index, self.peers, self._given = clock, index, peers, given
        self._senders: dict[int, int] = {}
        self._arrivals = self._first_arrival = 0
        """How many entities have come, and when the first did."""
        self._polls: dict[Instant, simpy.Event] = {}

    def get(self, filter: Filter = None) -> StoreGet:
        """Waits for the first entity to have arrived, or the first that a filter accepts."""
        return Take(self, filter, False)

    def receive(self, filter: Filter = None) -> StoreGet:
        """As `get`, but gives the entity and the peer that sent it."""
        return Take(self, filter, True)

    def put(self, item: Any, to: int | None = None, delay: float = 0) -> simpy.Event:  # type: ignore[override]
        """Sends an entity at once. It arrives after `delay` plus the link's delay.

        `to` may be left out if the port has one peer. The event never blocks, and need not be
        yielded.
        """
        if to is None and len(self.peers) != 1:
            raise ValueError(f"the port has {len(self.peers)} peers, so `put` needs `to`")
        if not 0 <= (to or 0) < len(self.peers):
            raise ValueError(f"the port has no peer {to}")
        if not delay >= 0:
            raise ValueError(f"a delay cannot be {delay}")
        for kind in type(item).__mro__:
            if kind in self._given:
                break
        else:
            raise TypeError(f"{type(item).__name__} is not among the classes that the port gives")
        clock, (index, shape), payload = self._clock, self._given[kind], bytearray()
        put(payload, shape, item, clock._unit)
        micros = round(delay * clock._unit)
        horizon = clock._host.send(self._index, to or 0, index, micros, bytes(payload))
        clock._horizon = min(clock._horizon, horizon)
        return clock.timeout(0)

    def poll(self, delay: float = 0) -> simpy.Event:
        """On a batched port, waits a while, and then has all that has arrived put in the store."""
        clock = self._clock
        at = max((clock._time + round(delay * clock._unit), 0), (clock._time, clock._hop + 1))
        if at not in self._polls:
            clock._horizon = min(clock._horizon, clock._host.poll(self._index, at))
            self._polls[at] = clock.event()
        return self._polls[at]

    def _arrive(self, item: object, sender: int) -> None:
        if not self._arrivals:
            self._first_arrival = self._clock._time
        self._arrivals += 1
        # A model may empty `items` itself, so senders are not kept in a list beside it.
        if not self.items:
            self._senders.clear()
        self.items.append(item)
        self._senders[id(item)] = sender
        self._trigger_get(None)

    def _do_get(self, event: StoreGet) -> bool:
        assert isinstance(event, Take)
        for index, item in enumerate(self.items):
            if event.filter is None or event.filter(item):
                del self.items[index]
                sender = self._senders.pop(id(item), None)
                event.succeed((item, sender) if event.with_sender else item)
                break
        return bool(self.items)
