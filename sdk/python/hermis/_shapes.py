"""From type annotations to the shapes of the federate interface."""

import dataclasses
import enum
import re
import types
import typing
from dataclasses import MISSING, dataclass
from typing import Annotated, Any, TypeAlias

Count: TypeAlias = Annotated[int, "unsigned"]
"""A whole number that cannot be negative."""
Duration: TypeAlias = Annotated[float, "duration"]
"""A span or a point of time, in the model's `time_unit`. Users write `"2d"`."""
Rate: TypeAlias = Annotated[float, "rate"]
"""An amount per `time_unit`. Users write `"0.5/d"`."""

PLAIN = {bool: "boolean", int: "signed", float: "number", str: "text"}


@dataclass(frozen=True)
class Shape:
    """`kind` is the name of a case of `shape` in the WIT."""

    kind: str
    inner: tuple["Shape", ...] = ()
    fields: tuple["Field", ...] = ()
    source: Any = None
    """The dataclass of a group, or the enum of a choice."""


@dataclass(frozen=True)
class Terms:
    """What a field has besides a name and a shape. Each bound says whether it is in range."""

    default: Any = dataclasses.field(default_factory=lambda: MISSING)
    doc: str = ""
    minimum: tuple[float, bool] | None = None
    maximum: tuple[float, bool] | None = None


@dataclass(frozen=True)
class Field:
    attribute: str
    shape: Shape
    terms: Terms


def kebab(name: str) -> str:
    """A name as users see it: `RushOrder` and `rush_order` are `rush-order`."""
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name)
    return words.strip("_").replace("_", "-").lower()


def shape_of(annotation: Any, owner: str) -> Shape:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        if annotation in (Count, Duration, Rate):
            return Shape(arguments[1])
        return shape_of(arguments[0], owner)
    if annotation in PLAIN:
        return Shape(PLAIN[annotation])
    if origin in (typing.Union, types.UnionType) and len(arguments) == 2:
        others = [each for each in arguments if each is not type(None)]
        if len(others) == 1:
            return Shape("optional", (shape_of(others[0], owner),))
    if origin is list:
        return Shape("sequence", (shape_of(arguments[0], owner),))
    if origin is dict and arguments[0] is str:
        return Shape("table", (shape_of(arguments[1], owner),))
    if isinstance(annotation, enum.EnumMeta):
        return Shape("choice", source=annotation)
    if dataclasses.is_dataclass(annotation):
        return Shape("group", fields=fields_of(annotation), source=annotation)
    raise TypeError(
        f"{owner} has the type {annotation!r}, which cannot leave the model. Use bool, int, "
        "float, str, Count, Duration, Rate, an enum, a dataclass, or an optional, list or "
        "dict[str, ...] of those"
    )


def fields_of(source: Any) -> tuple[Field, ...]:
    """All fields of a dataclass, the inherited ones first."""
    if not dataclasses.is_dataclass(source):
        raise TypeError(f"{source!r} must be a dataclass to be an entity")
    hints = typing.get_type_hints(source, include_extras=True)
    return tuple(
        Field(
            field.name,
            shape_of(hints[field.name], f"{getattr(source, '__name__', '')}.{field.name}"),
            Terms(field.default if field.default_factory is MISSING else field.default_factory()),
        )
        for field in dataclasses.fields(source)
    )
