"""Ports, through which a model exchanges entities with its partners."""

from collections.abc import Callable, Sequence
from typing import Any

import simpy
from simpy.resources.store import StoreGet

from ._clock import Clock, Instant
from ._codec import put
from ._shapes import EntityClass

Filter = Callable[[Any], bool] | None


class PortGet(StoreGet):
    """A request for an entity that has arrived at a port."""

    with_sender = False

    def __init__(self, port: "Port", filter: Filter) -> None:
        self.filter = filter
        super().__init__(port)


class PortReceive(PortGet):
    """A request for an entity, together with the peer that sent it."""

    with_sender = True


class Port(simpy.Store):
    """A store whose other side is in other federates.

    `get` takes an entity that has arrived, and `put` sends one.

    - `needs` and `gives` are the entity classes that the port receives and sends. Each is a
      dataclass or a list of dataclasses.
    - `peers` is how many partners the port must have. Give a number, or a minimum and a maximum. A
      maximum of `None` means that there is no limit.
    - `partner` names the kind of model that the port faces. The default is the port's own name.
    - If `batched` is true, entities that arrive wait for `poll`.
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
        self._doc = doc
        self._partner = partner
        self._batched = batched
        self._needs = [needs] if isinstance(needs, type) else list(needs)
        self._gives = [gives] if isinstance(gives, type) else list(gives)
        self._min_peers, self._max_peers = (peers, peers) if isinstance(peers, int) else peers
        self.peers: list[str] = []
        """The partners' names in the composite. A peer is an index into this list."""

    def _open(
        self, clock: Clock, index: int, peers: list[str], gives: dict[type, EntityClass]
    ) -> None:
        super().__init__(clock)
        self._clock = clock
        self._index = index
        self.peers = peers
        self._gives_by_type = gives
        self._senders: dict[int, int] = {}
        """The peer that sent each entity in `items`, by the entity's `id`."""
        self._arrivals = 0
        """How many entities have arrived."""
        self._first_arrival = 0
        """When the first entity arrived, in microseconds."""
        self._polls: dict[Instant, simpy.Event] = {}

    def get(self, filter: Filter = None) -> StoreGet:
        """Returns an event that takes the oldest entity, or the oldest that `filter` accepts."""
        return PortGet(self, filter)

    def receive(self, filter: Filter = None) -> StoreGet:
        """Works like `get`, but the event's value is the entity and the peer that sent it."""
        return PortReceive(self, filter)

    def put(self, item: Any, to: int | None = None, delay: float = 0) -> simpy.Event:  # type: ignore[override]
        """Sends an entity at once. It arrives after `delay` plus the link's delay.

        `to` may be left out if the port has one peer. The returned event never blocks, and need not
        be yielded.
        """
        if to is None and len(self.peers) != 1:
            raise ValueError(f"the port has {len(self.peers)} peers, so `put` needs `to`")
        if not 0 <= (to or 0) < len(self.peers):
            raise ValueError(f"the port has no peer {to}")
        if not delay >= 0:
            raise ValueError(f"a delay cannot be {delay}")
        for kind in type(item).__mro__:
            if kind in self._gives_by_type:
                break
        else:
            raise TypeError(f"{type(item).__name__} is not among the classes that the port gives")
        clock = self._clock
        entity_class = self._gives_by_type[kind]
        payload = bytearray()
        put(payload, entity_class.shape, item, clock._unit)
        micros = round(delay * clock._unit)
        horizon = clock._host.send(self._index, to or 0, entity_class.index, micros, bytes(payload))
        clock._horizon = min(clock._horizon, horizon)
        return clock.timeout(0)

    def poll(self, delay: float = 0) -> simpy.Event:
        """On a batched port, asks for a delivery after `delay`.

        The returned event happens when all the entities that have arrived by then are in the store.
        """
        clock = self._clock
        at = max((clock._time + round(delay * clock._unit), 0), (clock._time, clock._step + 1))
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
        assert isinstance(event, PortGet)
        for index, item in enumerate(self.items):
            if event.filter is None or event.filter(item):
                del self.items[index]
                sender = self._senders.pop(id(item), None)
                event.succeed((item, sender) if event.with_sender else item)
                break
        return bool(self.items)
