"""What a vendor declares."""

import random
import typing
from dataclasses import MISSING
from datetime import timedelta
from typing import Any, ClassVar, TypeVar

import simpy

from ._measures import Measure
from ._ports import Port
from ._shapes import Field, Shape, Terms, fields_of, shape_of

T = TypeVar("T")


class Refusal(Exception):
    """Raise it in `start`. Users see the reason at the line that sets the parameter."""

    def __init__(self, parameter: str, reason: str) -> None:
        super().__init__(parameter, reason)
        self.parameter, self.reason = parameter, reason


def param(
    default: Any = MISSING,
    doc: str = "",
    *,
    min: float | None = None,
    max: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> Any:
    """Makes an annotated attribute a parameter. Durations are in the model's `time_unit`."""

    def bound(closed: float | None, opened: float | None) -> tuple[float, bool] | None:
        return (closed, True) if closed is not None else None if opened is None else (opened, False)

    return Terms(default, doc, bound(min, above), bound(max, below))


class Model:
    """A SimPy model as a federate. Its name is the model type, and its docstring reaches users.

    Attributes that are a `param`, a `Port` or a measure make up its interface. `random` is seeded
    for each federate and replication before `start`.
    """

    time_unit: ClassVar[timedelta] = timedelta(days=1)
    """What 1 stands for in `env`, and in each `Duration` and `Rate`."""

    one_environment: ClassVar[bool] = False
    """Whether each `simpy.Environment()` that is made during `start` is `env` itself."""

    env: simpy.Environment
    name: str
    """This federate's name in the composite."""
    warm_up: float
    """The time at which measuring begins."""
    _key: int

    def start(self) -> None:
        """Starts its processes on `self.env`. The host runs them."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `start`")

    def closing_warnings(self) -> list[str]:
        """What users should doubt about the run so far. It must change nothing."""
        return []

    def stream(self, name: str) -> random.Random:
        """A new generator for one source of randomness. Other draws have no bearing on it."""
        return random.Random(self._key | int.from_bytes(b"\1" + name.encode()) << 128)


class Interface:
    """A model's declarations, in the order of the descriptor."""

    def __init__(self, model: type[Model]) -> None:
        attributes = {k: v for base in reversed(model.__mro__) for k, v in vars(base).items()}

        def declared(kind: type[T]) -> dict[str, T]:
            return {name: each for name, each in attributes.items() if isinstance(each, kind)}

        self.model, self.unit = model, model.time_unit // timedelta(microseconds=1)
        self.ports, self.measures = declared(Port), declared(Measure)
        hints = typing.get_type_hints(model, include_extras=True)
        self.parameters: list[Field] = []
        for name, terms in declared(Terms).items():
            owner = f"{model.__name__}.{name}"
            if name not in hints:
                raise TypeError(f"{owner} needs a type, as in `{name}: float = param(...)`")
            self.parameters.append(Field(name, shape_of(hints[name], owner), terms))
        for name in [*self.ports, *self.measures, *declared(Terms)]:
            if name in vars(Model) or name in Model.__annotations__:
                raise TypeError(f"`{name}` is taken by hermis.Model: call it `{name}_`")
        self.classes: dict[type, tuple[int, Shape]] = {}
        """Each with its index, and all its fields. A parent comes before its children."""
        for port in self.ports.values():
            for kind in port._needs + port._gives:
                self.add_class(kind)

    def add_class(self, kind: type) -> None:
        shape = Shape("group", fields=fields_of(kind), source=kind)
        if parent := parent_of(kind):
            self.add_class(parent)
        self.classes.setdefault(kind, (len(self.classes), shape))


def parent_of(kind: type) -> type | None:
    parents = [base for base in kind.__bases__ if hasattr(base, "__dataclass_fields__")]
    if len(parents) > 1:
        raise TypeError(f"the entity class {kind.__name__} has more than one parent")
    return parents[0] if parents else None
