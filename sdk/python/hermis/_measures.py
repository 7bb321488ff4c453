"""The results that a model discloses. Each kind leaves out the warm-up by itself."""

import typing
from collections.abc import Callable
from typing import Any

from ._clock import Clock
from ._shapes import Duration, Rate

Values = dict[str, float | None]
"""A measure's values by label. The empty label stands for the whole."""


class Measure:
    """A result that a model discloses.

    If the values are durations or rates, pass `Duration` or `Rate` as `unit`. Users then see them
    in their own unit of time.
    """

    def __init__(self, doc: str = "", unit: object = float) -> None:
        self._doc = doc
        self._unit = "duration" if unit == Duration else "rate" if unit == Rate else "number"

    def _open(self, clock: Clock, index: int) -> None:
        self._clock = clock
        self._index = index
        self._scale = {"number": 1, "duration": clock._unit, "rate": 1 / clock._unit}[self._unit]

    def _observe(self, value: float) -> None:
        self._clock._host.observe(self._index, float(value * self._scale))

    def _read(self, model: object, time: int) -> Values:
        raise NotImplementedError


class Total(Measure):
    """A sum, such as units shipped."""

    value = 0.0

    def add(self, amount: float = 1) -> None:
        """Adds an amount to the sum, unless the run is still in its warm-up."""
        if self._clock._time >= self._clock._warm_up:
            self.value += amount

    def _read(self, model: object, time: int) -> Values:
        return {"": self.value}


class Tally(Measure):
    """The mean of recorded values, such as waiting times. Each is a point of a time series."""

    count = 0
    _sum = 0.0

    def record(self, value: float) -> None:
        """Records a value."""
        if self._clock._time >= self._clock._warm_up:
            self.count += 1
            self._sum += value
        if self._clock._keeps_series:
            self._observe(value)

    def _read(self, model: object, time: int) -> Values:
        return {"": self._sum / self.count if self.count else None}


class Level(Measure):
    """A value that holds until it changes, such as stock on hand.

    A level starts at 0, and reports its mean over time.
    """

    value = 0.0
    _since = 0
    _area = 0.0

    def _area_at(self, time: int) -> float:
        return self._area + self.value * max(0, time - max(self._since, self._clock._warm_up))

    def set(self, value: float) -> None:
        """Sets the level's value."""
        if value != self.value:
            time = self._clock._time
            self._area = self._area_at(time)
            self._since = time
            self.value = value
            if self._clock._keeps_series:
                self._observe(value)

    def add(self, amount: float) -> None:
        """Adds an amount, which may be negative, to the level's value."""
        self.set(self.value + amount)

    def _read(self, model: object, time: int) -> Values:
        measured = time - self._clock._warm_up
        return {"": self._area_at(time) / measured if measured > 0 else None}


class Computed(Measure):
    """A measure whose values come from a method of the model."""

    def __init__(self, method: Callable[[Any], float | Values | None]) -> None:
        def units(hint: object) -> list[object]:
            return [hint, *(unit for inner in typing.get_args(hint) for unit in units(inner))]

        hints = units(typing.get_type_hints(method, include_extras=True).get("return"))
        super().__init__(method.__doc__ or "", next((h for h in hints if h in (Duration, Rate)), 0))
        self._method = method

    def _read(self, model: object, time: int) -> Values:
        values = self._method(model)
        return values if isinstance(values, dict) else {"": values}


def measure(method: Callable[[Any], Any]) -> Measure:
    """A decorator that discloses the result of a method as a measure.

    The method must change nothing, and must itself leave out the time before `warm_up`. It returns
    a number, `None`, or a dict of those by part, in which `""` is the whole. If the result is a
    duration or a rate, annotate the return type with `Duration` or `Rate`.
    """
    return Computed(method)
