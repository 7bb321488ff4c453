"""Encodes values as postcard or TOML, and decodes postcard.

Throughout, `unit` is the number of microseconds in the model's unit of time.
"""

import json
import struct
from typing import Any

from ._shapes import Shape, kebab

NUMBER = struct.Struct("<d")


def put_varint(out: bytearray, value: int) -> None:
    if not 0 <= value < 1 << 64:
        raise ValueError("it is negative or too large")
    while value > 0x7F:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)


def put_text(out: bytearray, text: str) -> None:
    encoded = text.encode()
    put_varint(out, len(encoded))
    out += encoded


def put(out: bytearray, shape: Shape, value: Any, unit: int) -> None:
    """Appends a value of a shape to `out`."""
    match shape.kind:
        case "number":
            out += NUMBER.pack(value)
        case "optional":
            out.append(value is not None)
            if value is not None:
                put(out, shape.inner[0], value, unit)
        case "text":
            put_text(out, value)
        case "unsigned":
            put_varint(out, value)
        case "duration":
            put_varint(out, round(value * unit))
        case "boolean":
            out.append(bool(value))
        case "group":
            for field in shape.fields:
                part = getattr(value, field.attribute)
                try:
                    put(out, field.shape, part, unit)
                except (ValueError, TypeError, AttributeError, OverflowError, struct.error):
                    name = f"{shape.source.__name__}.{field.attribute}"
                    raise ValueError(f"{name} cannot be {part!r}") from None
        case "signed":
            put_varint(out, 2 * value if value >= 0 else -2 * value - 1)
        case "rate":
            out += NUMBER.pack(value)
            put_varint(out, unit)
        case "sequence":
            put_varint(out, len(value))
            for item in value:
                put(out, shape.inner[0], item, unit)
        case "table":
            put_varint(out, len(value))
            for key in sorted(value):
                put_text(out, key)
                put(out, shape.inner[0], value[key], unit)
        case _:
            put_varint(out, list(shape.source).index(value))


class Reader:
    """Reads values that the host has checked."""

    def __init__(self, data: bytes, unit: int) -> None:
        self.data = data
        self.offset = 0
        self.unit = unit

    def varint(self) -> int:
        value = shift = 0
        while True:
            byte = self.data[self.offset]
            self.offset += 1
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
            shift += 7

    def number(self) -> float:
        self.offset += 8
        value: float = NUMBER.unpack_from(self.data, self.offset - 8)[0]
        return value

    def text(self) -> str:
        length = self.varint()
        self.offset += length
        return self.data[self.offset - length : self.offset].decode()

    def take(self, shape: Shape) -> Any:
        match shape.kind:
            case "number":
                return self.number()
            case "optional":
                return self.take(shape.inner[0]) if self.varint() else None
            case "text":
                return self.text()
            case "unsigned":
                return self.varint()
            case "duration":
                return self.varint() / self.unit
            case "boolean":
                return self.varint() == 1
            case "group":
                return shape.source(**{f.attribute: self.take(f.shape) for f in shape.fields})
            case "signed":
                zigzag = self.varint()
                return zigzag >> 1 ^ -(zigzag & 1)
            case "rate":
                return self.number() * (self.unit / self.varint())
            case "sequence":
                return [self.take(shape.inner[0]) for _ in range(self.varint())]
            case "table":
                return {self.text(): self.take(shape.inner[0]) for _ in range(self.varint())}
            case _:
                return list(shape.source)[self.varint()]


def format_duration(micros: int) -> str:
    """Writes a duration in the largest unit that divides it."""
    for name, seconds in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if micros % (seconds * 10**6) == 0:
            return f"{micros // (seconds * 10**6)}{name}"
    return f"{micros // 10**6}.{micros % 10**6:06}s"


def toml(shape: Shape, value: Any, unit: int) -> str:
    """Writes a value other than `None` as users would write it."""

    def table(entries: list[tuple[str, Shape, Any]]) -> str:
        pairs = (f"{quote(k)} = {toml(s, v, unit)}" for k, s, v in entries if v is not None)
        return "{ " + ", ".join(pairs) + " }"

    def quote(text: object) -> str:
        return json.dumps(text, ensure_ascii=False)

    match shape.kind:
        case "optional":
            return toml(shape.inner[0], value, unit)
        case "duration":
            return quote(format_duration(round(value * unit)))
        case "rate":
            return quote(f"{value!r}/{format_duration(unit)}")
        case "sequence":
            return "[" + ", ".join(toml(shape.inner[0], item, unit) for item in value) + "]"
        case "table":
            return table([(key, shape.inner[0], item) for key, item in value.items()])
        case "group":
            fields = shape.fields
            return table(
                [(kebab(f.attribute), f.shape, getattr(value, f.attribute)) for f in fields]
            )
        case "choice":
            return quote(kebab(value.name))
        case _:
            return quote(value)
