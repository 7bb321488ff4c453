"""Make a SimPy model a hermis federate.

Declare the model's ports, parameters and measures on a subclass of `Model`. Give the ports to the
model's processes, in place of the stores at its boundary. `Bench` runs the same model under plain
CPython, for tests and debugging.
"""

from ._bench import Bench, Sent
from ._entities import Order, Outage, Part, Shipment
from ._measures import Level, Tally, Total, measure
from ._model import Model, Refusal, param
from ._ports import Port
from ._shapes import Count, Duration, Rate

__all__ = [
    "Bench",
    "Count",
    "Duration",
    "Level",
    "Model",
    "Order",
    "Outage",
    "Part",
    "Port",
    "Rate",
    "Refusal",
    "Sent",
    "Shipment",
    "Tally",
    "Total",
    "measure",
    "param",
]
