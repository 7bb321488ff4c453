"""The entity classes of the standard models. Use or extend these to link with those models."""

from dataclasses import dataclass

from ._shapes import Count, Duration


@dataclass
class Shipment:
    """Goods on their way."""

    quantity: float
    product: str = ""
    order: Count | None = None
    """The `id` of the order. If it is `None`, the goods are for the oldest order."""
    refused: float | None = None
    """Units of the order that will never come."""
    sent: Duration | None = None
    """When the goods left their supplier."""
    expires: Duration | None = None
    """When the goods cease to be usable."""


@dataclass
class Order:
    """A request for goods."""

    quantity: float
    product: str = ""
    id: Count = 0
    """The customer's number for the order, from 1. Zero means that it has no number."""
    urgent: bool = False
    """Whether the order asks to go ahead of other orders."""
    immediate: bool = False
    """Whether units that cannot be shipped at once are to be refused instead of backordered."""

    def fill(self, now: float) -> Shipment:
        """Returns a shipment that fills the whole order, and leaves at `now`."""
        return Shipment(self.quantity, self.product, self.id, sent=now)

    def refuse(self, now: float) -> Shipment:
        """Returns an empty shipment, which tells the customer that the whole order is refused."""
        return Shipment(0.0, self.product, self.id, refused=self.quantity, sent=now)


@dataclass
class Part:
    """One piece on its way through a factory."""

    entered: Duration
    """When the part, or the oldest of its components, entered the factory."""


@dataclass
class Outage:
    """A disruption, which begins as it arrives."""

    duration: Duration
