"""The exports of the component, which runs the one `Model` that the module `model` defines.

componentize-py imports this module during the build, and stores the resulting memory.
"""

import gc
import importlib
import struct
from collections.abc import Iterator
from typing import Any, NoReturn

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import host, types

from . import _late_imports, _model
from ._clock import Instant
from ._codec import Reader
from ._describe import describe
from ._environments import OwnEnvironments, complaint
from ._generators import EarlyGenerators
from ._runner import Message, Runner, Setup
from ._shapes import kebab
from ._tracebacks import report

HEADER = struct.Struct("<IIIIQ")
BUILD_MARK = "hermis Python SDK, second edition"
"""The host looks for this text in a component. Components from the first release lack it."""


def find_model() -> type[_model.Model]:
    """Returns the one most derived subclass of `hermis.Model` in the module `model`."""
    found = [
        value
        for value in vars(importlib.import_module("model")).values()
        if isinstance(value, type) and issubclass(value, _model.Model)
    ]
    leaves = {kind for kind in found if not any(kind in other.__mro__[1:] for other in found)}
    leaves.discard(_model.Model)
    if len(leaves) != 1:
        raise TypeError(f"model.py must have one subclass of hermis.Model, and has {len(leaves)}")
    return leaves.pop()


def time_limit(horizon: types.Instant) -> int:
    """Returns the first time whose step 0 is not before the horizon."""
    return horizon.time + (horizon.step > 0)


class Imports:
    """The host, as a component reaches it through its imports."""

    now: Any = staticmethod(host.now)

    def send(self, port: int, peer: int, class_index: int, delay: int, payload: bytes) -> int:
        return time_limit(host.send(port, peer, class_index, delay, payload))

    def poll(self, port: int, at: Instant) -> int:
        return time_limit(host.poll(port, types.Instant(*at)))

    def observe(self, measure: int, value: float) -> None:
        host.observe(measure, "", value)


def fail(error: BaseException) -> NoReturn:
    host.fail(report(error))
    raise error


def parse_inbox(inbox: bytes) -> Iterator[Message]:
    offset = 0
    while offset < len(inbox):
        port, peer, class_index, length, _ = HEADER.unpack_from(inbox, offset)
        offset += HEADER.size + length
        yield port, peer, class_index, inbox[offset - length : offset]


_late_imports.install()
ENVIRONMENTS = OwnEnvironments()
GENERATORS = EarlyGenerators()
with GENERATORS.watching():
    INTERFACE = _model.Interface(find_model())
DESCRIPTOR = describe(INTERFACE)


def read_setup(setup: types.Setup) -> Setup:
    peers: list[list[str]] = [[] for _ in INTERFACE.ports]
    for run in setup.peers:
        members = range(run.first or 0, (run.first or 0) + run.count)
        peers[run.port] += [run.name if run.first is None else f"{run.name}[{n}]" for n in members]
    reader = Reader(setup.parameters, INTERFACE.unit)
    values = {field.attribute: reader.take(field.shape) for field in INTERFACE.parameters}
    key = setup.key[0] << 64 | setup.key[1]
    host.log(types.Level.DEBUG, f"its random key is {key:#x}")
    return Setup(
        name=setup.name,
        key=key,
        warm_up=setup.warm_up,
        keeps_series=setup.series,
        parameters=values,
        peers=peers,
    )


def next_event() -> types.Instant | None:
    time = runner.clock._next_time()
    return None if time is None else types.Instant(time, 0)


def check_before_end(at: int) -> None:
    """Ends the run if the model's processes are in an environment that nothing runs.

    Less serious problems are logged as warnings.
    """
    for stray in ENVIRONMENTS.neglected()[:1]:
        if stray.is_from_start or not runner.clock._has_had_events():
            host.fail(complaint(stray))
        host.log(types.Level.WARNING, complaint(stray))
    for warning in [*GENERATORS.warnings(), *runner.closing_warnings(at)]:
        host.log(types.Level.WARNING, warning)


runner: Runner


class Model(exports.Model):
    def describe(self) -> types.Descriptor:
        return DESCRIPTOR

    def start(self, setup: types.Setup) -> types.Instant | None:
        global runner
        try:
            parsed = read_setup(setup)
            GENERATORS.seed(parsed.key)
            ENVIRONMENTS.is_starting = True
            runner = Runner(INTERFACE, Imports(), parsed)
            ENVIRONMENTS.is_starting = False
            return next_event()
        except _model.Refusal as refusal:
            raise Err(types.Refusal(kebab(refusal.parameter), refusal.reason)) from None
        except BaseException as error:  # noqa: BLE001
            fail(error)

    def advance(
        self, at: types.Instant, until: types.Instant, inbox: bytes
    ) -> types.Instant | None:
        try:
            runner.advance(
                (at.time, at.step), time_limit(until), parse_inbox(inbox) if inbox else ()
            )
            return next_event()
        except BaseException as error:  # noqa: BLE001
            fail(error)

    def measures(self, at: int) -> list[types.Reading]:
        try:
            check_before_end(at)
            return [
                types.Reading(
                    each.measure, each.label, each.value * runner.measures[each.measure]._scale
                )
                for each in runner.read(at)
            ]
        except BaseException as error:  # noqa: BLE001
            fail(error)


# `Clock` collects garbage instead of the automatic collector. Freezing keeps collections away from
# the objects that exist now, so their pages of memory stay unchanged.
gc.collect()
gc.disable()
gc.freeze()
