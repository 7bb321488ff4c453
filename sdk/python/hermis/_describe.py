"""Converts a model's declarations to the descriptor of the WIT bindings."""

import inspect
from dataclasses import MISSING

from wit_world.imports import types

from ._codec import toml
from ._model import Interface, parent_of
from ._shapes import Field, Shape, kebab


def doc_of(source: type) -> str:
    """Returns a class's docstring, but not the signature that a dataclass has in place of one."""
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
        options = field.options
        leaf = field.shape
        while leaf.inner:
            leaf = leaf.inner[0]
        scale = self.unit if leaf.kind == "duration" else 1
        low, high = (
            None if bound is None else types.Bound(float(bound.value * scale), bound.inclusive)
            for bound in (options.minimum, options.maximum)
        )
        has_default = options.default is not MISSING and options.default is not None
        default = toml(field.shape, options.default, self.unit) if has_default else None
        shape = self.add(field.shape)
        return types.Field(kebab(field.attribute), options.doc, shape, default, low, high, [])


def describe(interface: Interface) -> types.Descriptor:
    shapes = Shapes(interface.unit)
    known = interface.classes
    classes = []
    for kind, entity_class in known.items():
        parent = parent_of(kind)
        parent_index = known[parent].index if parent else None
        inherited = len(known[parent].shape.fields) if parent else 0
        fields = [shapes.field(field) for field in entity_class.shape.fields[inherited:]]
        name = kebab(kind.__name__)
        classes.append(types.EntityClass(name, doc_of(kind), parent_index, fields, []))
    ports = [
        types.Port(
            kebab(name),
            port._doc,
            kebab(name) if port._partner is None else port._partner,
            [known[kind].index for kind in port._needs],
            [known[kind].index for kind in port._gives],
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
    name = kebab(interface.model.__name__)
    doc = doc_of(interface.model)
    return types.Descriptor(name, doc, shapes.all, classes, ports, parameters, measures, [])
