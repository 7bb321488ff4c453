"""A model's declarations as the descriptor of the WIT bindings."""

import inspect
from dataclasses import MISSING

from wit_world.imports import types

from ._codec import toml
from ._model import Interface, parent_of
from ._shapes import Field, Shape, kebab


def doc_of(source: type) -> str:
    """A dataclass with no docstring has its signature in place of one."""
    doc = inspect.cleandoc(source.__doc__ or "")
    return "" if doc.startswith(f"{source.__name__}(") else doc


class Shapes:
    """The flat list of shapes, in which each refers only to earlier ones."""

    def __init__(self, unit: int) -> None:
        self.unit = unit
        self.all: list[types.Shape] = []

    def add(self, shape: Shape) -> int:
        arguments: list[object] = [self.add(inner) for inner in shape.inner]
        if shape.kind == "group":
            arguments = [[self.field(field) for field in shape.fields]]
        elif shape.kind == "choice":
            arguments = [[types.Case(kebab(case.name), "", [], False, []) for case in shape.source]]
        self.all.append(getattr(types, f"Shape_{shape.kind.title()}")(*arguments))
        return len(self.all) - 1

    def field(self, field: Field) -> types.Field:
        terms, leaf = field.terms, field.shape
        while leaf.inner:
            leaf = leaf.inner[0]
        scale = self.unit if leaf.kind == "duration" else 1
        low, high = (
            bound and types.Bound(float(bound[0] * scale), bound[1])
            for bound in (terms.minimum, terms.maximum)
        )
        has_default = terms.default is not MISSING and terms.default is not None
        default = toml(field.shape, terms.default, self.unit) if has_default else None
        shape = self.add(field.shape)
        return types.Field(kebab(field.attribute), terms.doc, shape, default, low, high, [])


def describe(interface: Interface) -> types.Descriptor:
    shapes, known = Shapes(interface.unit), interface.classes
    classes = []
    for kind, (_, shape) in known.items():
        parent = parent_of(kind)
        own = shape.fields[len(known[parent][1].fields) if parent else 0 :]
        index, fields = known[parent][0] if parent else None, [shapes.field(f) for f in own]
        classes.append(types.EntityClass(kebab(kind.__name__), doc_of(kind), index, fields, []))
    ports = [
        types.Port(
            kebab(name),
            port._doc,
            kebab(name) if port._partner is None else port._partner,
            [known[kind][0] for kind in port._needs],
            [known[kind][0] for kind in port._gives],
            port._min_peers,
            port._max_peers,
            port._batched,
            [],
        )
        for name, port in interface.ports.items()
    ]
    measures = [
        types.Measure(kebab(name), inspect.cleandoc(each._doc), types.Unit[each._unit.upper()], [])
        for name, each in interface.measures.items()
    ]
    parameters = [shapes.field(field) for field in interface.parameters]
    name, doc = kebab(interface.model.__name__), doc_of(interface.model)
    return types.Descriptor(name, doc, shapes.all, classes, ports, parameters, measures, [])
