"""The entity classes of the standard models. Use or extend them to link with those."""

from dataclasses import dataclass

from ._shapes import Count, Duration


@dataclass
class Shipment:
    """Goods on their way."""

    quantity: float
    product: str = ""
    order: Count | None = None
    """The `id` of the order. Without it, the goods are for the oldest."""
    refused: float | None = None
    """Units of the order that will never come."""
    sent: Duration | None = None
    """When the goods left their supplier."""
    expires: Duration | None = None


@dataclass
class Order:
    """A request for goods."""

    quantity: float
    product: str = ""
    id: Count = 0
    """The customer's number for it, from 1. Zero stands for none."""
    urgent: bool = False
    immediate: bool = False
    """What cannot be shipped at once is to be refused, and not backordered."""

    def fill(self, now: float) -> Shipment:
        """All that it asks for, leaving at `now`."""
        return Shipment(self.quantity, self.product, self.id, sent=now)

    def refuse(self, now: float) -> Shipment:
        """Word that none of it will come."""
        return Shipment(0.0, self.product, self.id, refused=self.quantity, sent=now)


@dataclass
class Part:
    """One piece on its way through a factory."""

    entered: Duration


@dataclass
class Outage:
    """A disruption, which begins as it arrives."""

    duration: Duration
