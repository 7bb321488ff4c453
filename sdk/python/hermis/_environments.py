"""SimPy environments that a model makes for itself. The host runs only the one that it gives."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import simpy

from ._clock import Clock

ENVIRONMENT: Any = simpy.Environment


@contextmanager
def sharing(clock: Clock) -> Iterator[None]:
    """Makes each new `simpy.Environment()` a second name for the host's."""
    plain = ENVIRONMENT.__init__

    def initialise(environment: Any, initial_time: float = 0) -> None:
        if type(environment) is not ENVIRONMENT or initial_time != 0:
            plain(environment, initial_time)
        else:
            environment.__class__, environment.__dict__ = Clock, clock.__dict__

    ENVIRONMENT.__init__ = initialise
    try:
        yield
    finally:
        ENVIRONMENT.__init__ = plain


@dataclass
class Stray:
    """An environment that nothing has run."""

    environment: Any
    place: str
    """The file and line that made it."""
    is_from_start: bool


class OwnEnvironments:
    """Keeps those that have not been run. A model may run others for purposes of its own."""

    def __init__(self) -> None:
        self._strays: dict[int, Stray] = {}
        self.is_starting = False
        plain_initialise, plain_step = ENVIRONMENT.__init__, ENVIRONMENT.step

        def initialise(environment: Any, *arguments: Any, **keywords: Any) -> None:
            plain_initialise(environment, *arguments, **keywords)
            if not isinstance(environment, Clock):
                caller = sys._getframe(1)
                place = f"{caller.f_code.co_filename.split('/', 2)[-1]}, line {caller.f_lineno}"
                self._strays[id(environment)] = Stray(environment, place, self.is_starting)

        def step(environment: Any) -> None:
            self._strays.pop(id(environment), None)
            plain_step(environment)

        ENVIRONMENT.__init__, ENVIRONMENT.step = initialise, step

    def neglected(self) -> list[Stray]:
        """Those that have events, none of which has happened."""
        return [stray for stray in self._strays.values() if stray.environment._queue]


def complaint(stray: Stray) -> str:
    return (
        f"it made its own simpy.Environment ({stray.place}), whose processes never ran, because the "
        "host runs only `self.env`; hand `self.env` to that code, or make the environment in "
        "`start` and give the model's class `one_environment = True`"
    )
