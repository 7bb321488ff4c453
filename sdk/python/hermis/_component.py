"""The exports of the component, which runs the one `Model` that the module `model` defines.

componentize-py imports this as it builds, and stores the memory that results.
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
"""The host looks for these words in a component, to tell those that the first release built."""


def find_model() -> type[_model.Model]:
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


def barred(horizon: types.Instant) -> int:
    return horizon.time + (horizon.step > 0)


class Imports:
    now: Any = staticmethod(host.now)

    def send(self, port: int, peer: int, kind: int, delay: int, payload: bytes) -> int:
        return barred(host.send(port, peer, kind, delay, payload))

    def poll(self, port: int, at: Instant) -> int:
        return barred(host.poll(port, types.Instant(*at)))

    def observe(self, measure: int, value: float) -> None:
        host.observe(measure, "", value)


def fail(error: BaseException) -> NoReturn:
    host.fail(report(error))
    raise error


def messages(inbox: bytes) -> Iterator[Message]:
    at = 0
    while at < len(inbox):
        port, peer, kind, length, _ = HEADER.unpack_from(inbox, at)
        at += HEADER.size + length
        yield port, peer, kind, inbox[at - length : at]


_late_imports.install()
ENVIRONMENTS, GENERATORS = OwnEnvironments(), EarlyGenerators()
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
    return Setup(setup.name, key, setup.warm_up, setup.series, values, peers)


def next_event() -> types.Instant | None:
    time = runner.clock._next_time()
    return None if time is None else types.Instant(time, 0)


def check_before_end(at: int) -> None:
    """Ends the run if the model's processes are on an environment that nothing runs, and warns of
    lesser doubts."""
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
            own = read_setup(setup)
            GENERATORS.seed(own.key)
            ENVIRONMENTS.is_starting = True
            runner = Runner(INTERFACE, Imports(), own)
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
            runner.advance((at.time, at.step), barred(until), messages(inbox) if inbox else ())
            return next_event()
        except BaseException as error:  # noqa: BLE001
            fail(error)

    def measures(self, at: int) -> list[types.Reading]:
        try:
            check_before_end(at)
            return [
                types.Reading(index, label, value * runner.measures[index]._scale)
                for index, label, value in runner.read(at)
            ]
        except BaseException as error:  # noqa: BLE001
            fail(error)


# The clock collects instead. It need never visit what is here now, so those pages stay clean.
gc.collect()
gc.disable()
gc.freeze()
