"""Imports and time zones for a run, in which there are no files to find them in."""

import importlib
import io
import marshal
import os
import sys
import zlib
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

FOLDER = os.path.dirname(__file__)


class StoredModules:
    """Finds and loads the modules whose code the first step of the build has stored."""

    def __init__(self, modules: dict[str, tuple[bool, bytes]]) -> None:
        self._modules = modules

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=self._modules[name][0])

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        code = marshal.loads(zlib.decompress(self._modules[module.__name__][1]))
        module.__file__ = code.co_filename
        exec(code, vars(module))  # noqa: S102


def provide_time_zones() -> None:
    """Gives `zoneinfo` the database that came with hermis, which is the same on every machine."""
    zones = {}
    with open(f"{FOLDER}/time-zones.bin", "rb") as file:
        while heading := file.readline().split():
            zones[heading[0].decode()] = file.read(int(heading[1]))
    zoneinfo: Any = importlib.import_module("zoneinfo")

    def load(key: str) -> io.BytesIO:
        if key not in zones:
            raise zoneinfo.ZoneInfoNotFoundError(f"No time zone found with key {key}")
        return io.BytesIO(zones[key])

    zoneinfo.reset_tzpath([])
    zoneinfo._common.load_tzdata = load
    zoneinfo.available_timezones = lambda: set(zones)


def install() -> None:
    """In the first step of the build nothing has been stored yet, and this does nothing."""
    try:
        with open(f"{FOLDER}/late-imports.bin", "rb") as file:
            has_time_zones, modules = marshal.load(file)
    except FileNotFoundError:
        return
    sys.meta_path.append(StoredModules(modules))
    if has_time_zones:
        provide_time_zones()
