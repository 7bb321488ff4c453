"""The base class of models, and the declarations that make up a model's interface."""

import random
import typing
from dataclasses import MISSING
from datetime import timedelta
from typing import Any, ClassVar, TypeVar

import simpy

from ._measures import Measure
from ._ports import Port
from ._shapes import Bound, EntityClass, Field, FieldOptions, Shape, fields_of, shape_of

T = TypeVar("T")


class Refusal(Exception):
    """Raise this in `start` to refuse a parameter's value.

    Users see the reason at the line that sets the parameter.
    """

    def __init__(self, parameter: str, reason: str) -> None:
        super().__init__(parameter, reason)
        self.parameter = parameter
        self.reason = reason


def param(
    default: Any = MISSING,
    doc: str = "",
    *,
    min: float | None = None,
    max: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> Any:
    """Makes an annotated attribute a parameter.

    `min` and `max` are inclusive bounds, and `above` and `below` are exclusive ones. Durations are
    in the model's `time_unit`.
    """

    def bound(inclusive: float | None, exclusive: float | None) -> Bound | None:
        if inclusive is not None:
            return Bound(inclusive, inclusive=True)
        return None if exclusive is None else Bound(exclusive, inclusive=False)

    return FieldOptions(default, doc, bound(min, above), bound(max, below))


class Model:
    """The base class of a SimPy model that runs as a federate.

    The subclass's name is the model type, and users see its docstring. Its attributes that are a
    `param`, a `Port` or a measure make up its interface. The module `random` is seeded for each
    federate and replication before `start` is called.
    """

    time_unit: ClassVar[timedelta] = timedelta(days=1)
    """The length of one unit of time in `env`, and in each `Duration` and `Rate`."""

    one_environment: ClassVar[bool] = False
    """Whether each `simpy.Environment()` that is made during `start` is `env` itself."""

    env: simpy.Environment
    """The environment that the host runs."""
    name: str
    """This federate's name in the composite."""
    warm_up: float
    """The time at which measuring begins."""
    _key: int

    def start(self) -> None:
        """Override this to start the model's processes on `self.env`. The host runs them."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `start`")

    def closing_warnings(self) -> list[str]:
        """Override this to return warnings about the run so far. It must change nothing."""
        return []

    def stream(self, name: str) -> random.Random:
        """Returns a new generator for one source of randomness. Other draws do not affect it."""
        return random.Random(self._key | int.from_bytes(b"\1" + name.encode()) << 128)


class Interface:
    """A model's declarations, in the order of the descriptor."""

    def __init__(self, model: type[Model]) -> None:
        attributes = {k: v for base in reversed(model.__mro__) for k, v in vars(base).items()}

        def declared(kind: type[T]) -> dict[str, T]:
            return {name: each for name, each in attributes.items() if isinstance(each, kind)}

        self.model = model
        self.unit = model.time_unit // timedelta(microseconds=1)
        self.ports = declared(Port)
        self.measures = declared(Measure)
        hints = typing.get_type_hints(model, include_extras=True)
        self.parameters: list[Field] = []
        for name, options in declared(FieldOptions).items():
            owner = f"{model.__name__}.{name}"
            if name not in hints:
                raise TypeError(f"{owner} needs a type, as in `{name}: float = param(...)`")
            self.parameters.append(Field(name, shape_of(hints[name], owner), options))
        for name in [*self.ports, *self.measures, *declared(FieldOptions)]:
            if name in vars(Model) or name in Model.__annotations__:
                raise TypeError(f"`{name}` is taken by hermis.Model: call it `{name}_`")
        self.classes: dict[type, EntityClass] = {}
        """The entity classes that the ports carry. A parent comes before its children."""
        for port in self.ports.values():
            for kind in port._needs + port._gives:
                self.add_class(kind)

    def add_class(self, kind: type) -> None:
        shape = Shape("group", fields=fields_of(kind), source=kind)
        if parent := parent_of(kind):
            self.add_class(parent)
        self.classes.setdefault(kind, EntityClass(len(self.classes), shape))


def parent_of(kind: type) -> type | None:
    parents = [base for base in kind.__bases__ if hasattr(base, "__dataclass_fields__")]
    if len(parents) > 1:
        raise TypeError(f"the entity class {kind.__name__} has more than one parent")
    return parents[0] if parents else None
