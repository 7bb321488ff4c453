"""Random generators that a model makes as it is imported.

That happens once, when the model is built, so each federate and replication would find them in the
same state.
"""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


@dataclass
class Early:
    generator: random.Random
    has_fixed_seed: bool
    state: object

    def seed_afresh(self, *arguments: Any, **keywords: Any) -> None:
        self.has_fixed_seed = False
        type(self.generator).seed(self.generator, *arguments, **keywords)


class EarlyGenerators:
    def __init__(self) -> None:
        self._all: dict[int, Early] = {}
        """By the generator's id, in the order in which they were made."""
        self._has_drawn = False
        """Whether the model drew numbers as it was built, from a generator with no seed."""

    @contextmanager
    def watching(self) -> Iterator[None]:
        plain_seed, plain_setstate = random.Random.seed, random.Random.setstate

        def seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            plain_seed(generator, a, version)
            self._all[id(generator)] = Early(generator, a is not None, generator.getstate())

        def setstate(generator: random.Random, state: Any) -> None:
            plain_setstate(generator, state)
            self._all[id(generator)] = Early(generator, True, state)

        shared: object = random.getstate()

        def seed_module(a: Any = None, version: int = 2) -> None:
            nonlocal shared
            plain_module_seed(a, version)
            shared = random.getstate() if a is None else None

        plain_module_seed, module = random.seed, vars(random)
        generator_class: Any = random.Random
        generator_class.seed, generator_class.setstate, module["seed"] = seed, setstate, seed_module
        try:
            yield
        finally:
            generator_class.seed, generator_class.setstate = plain_seed, plain_setstate
            module["seed"] = plain_module_seed
        self._has_drawn = shared is not None and shared != random.getstate()
        for early in self._all.values():
            state = early.generator.getstate()
            self._has_drawn |= not early.has_fixed_seed and state != early.state
            early.state = state

    def seed(self, key: int) -> None:
        """Gives each generator that has no seed of the model's choice one of its own."""
        for number, early in enumerate(self._all.values()):
            if not early.has_fixed_seed:
                early.generator.seed(key | (2 << 64 | number) << 128)
            else:
                # The model may yet seed it afresh, from its own stream.
                vars(early.generator)["seed"] = early.seed_afresh

    def warnings(self) -> Iterator[str]:
        same = "are the same for every seed, federate and replication"
        if self._has_drawn:
            yield f"it drew random numbers as it was built, which {same}; draw them in `start`"
        fixed = [early for early in self._all.values() if early.has_fixed_seed]
        if any(early.generator.getstate() != early.state for early in fixed):
            yield (
                f"it draws from a generator that got a fixed seed before `start`, so its draws {same}; "
                "leave the seed out, or use `self.stream`"
            )
