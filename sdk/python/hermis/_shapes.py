"""Converts type annotations to the shapes of the federate interface."""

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

SCALAR_KINDS = {bool: "boolean", int: "signed", float: "number", str: "text"}


@dataclass(frozen=True)
class Shape:
    """The type of a parameter, or of a field of an entity."""

    kind: str
    """The name of a case of `shape` in the WIT."""
    inner: tuple["Shape", ...] = ()
    fields: tuple["Field", ...] = ()
    source: Any = None
    """The dataclass of a group, or the enum of a choice."""


@dataclass(frozen=True)
class Bound:
    """One end of a parameter's range."""

    value: float
    inclusive: bool


@dataclass(frozen=True)
class FieldOptions:
    """A field's default, description and range."""

    default: Any = dataclasses.field(default_factory=lambda: MISSING)
    doc: str = ""
    minimum: Bound | None = None
    maximum: Bound | None = None


@dataclass(frozen=True)
class Field:
    attribute: str
    shape: Shape
    options: FieldOptions


@dataclass(frozen=True, slots=True)
class EntityClass:
    """An entity class of a model."""

    index: int
    """The class's index in the descriptor."""
    shape: Shape
    """A group of all the class's fields, including the inherited ones."""


def kebab(name: str) -> str:
    """Returns a name as users see it: `RushOrder` and `rush_order` are `rush-order`."""
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name)
    return words.strip("_").replace("_", "-").lower()


def shape_of(annotation: Any, owner: str) -> Shape:
    """Returns the shape of an annotation. `owner` names the annotated attribute in an error."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        if annotation in (Count, Duration, Rate):
            return Shape(arguments[1])
        return shape_of(arguments[0], owner)
    if annotation in SCALAR_KINDS:
        return Shape(SCALAR_KINDS[annotation])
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
    """Returns all the fields of a dataclass, the inherited ones first."""
    if not dataclasses.is_dataclass(source):
        raise TypeError(f"{source!r} must be a dataclass to be an entity")
    hints = typing.get_type_hints(source, include_extras=True)
    return tuple(
        Field(
            field.name,
            shape_of(hints[field.name], f"{getattr(source, '__name__', '')}.{field.name}"),
            FieldOptions(
                field.default if field.default_factory is MISSING else field.default_factory()
            ),
        )
        for field in dataclasses.fields(source)
    )
