"""The first of the two steps of a build. It copies what the model needs, with no source in it.

A component holds the interpreter's memory as it is after the imports, freed parts included. An
interpreter that has read a source file or listed a folder would give those away. So one interpreter
runs this, imports the model and writes bytecode to the folder `/1`. A second one, which becomes the
component, imports the model from there.

`hermis build` runs this as a module outside the package, so that it sees every import.
"""

import ast
import dis
import gc
import importlib
import importlib.machinery
import importlib.util
import inspect
import marshal
import os
import sys
import zlib
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

OWN, STAGE, STANDARD = "/0/", "/1/", "/python/"
STAGED_MODEL, STAGED_PACKAGES = STAGE + "model/", STAGE + "venv/lib/site-packages/"

IMPORTED_FROM_C = ["_strptime", "_pylong", "copyreg", "warnings"]
"""The interpreter imports these when it first needs them, as it does each codec."""

FOR_PROGRAMMERS = {
    *("argparse", "asyncio", "ctypes", "doctest", "email", "getopt", "http", "multiprocessing"),
    *("optparse", "pdb", "platform", "pydoc", "socket", "ssl", "subprocess", "tarfile", "test"),
    *("tkinter", "unittest", "urllib", "webbrowser", "zipfile", "_pyrepl", "_pydecimal"),
    *("_pydatetime", "_pyio", "compression", "concurrent", "_osx_support", "_aix_support"),
}
"""The standard library's own functions import these only for work that a sandbox cannot do."""

IMPORT_NAME = dis.opmap["IMPORT_NAME"]

sources: set[str] = set()
"""The files that have been imported."""
data: set[str] = set()
"""The other files and folders that the model has opened or looked for."""
listed: set[str] = set()
"""The folders that the model has listed."""


def is_for_import() -> bool:
    """Whether the caller of a hook is the import system, or something that shows source."""
    name = sys._getframe(2).f_globals.get("__name__", "")
    return name.startswith(("importlib", "_frozen_importlib")) or name in (
        "inspect",
        "linecache",
        "tokenize",
    )


def watch_files() -> None:
    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("open", "os.listdir", "os.scandir") and isinstance(arguments[0], str):
            path = os.path.abspath(arguments[0])
            if event != "open":
                listed.update([] if is_for_import() else [path])
            elif "/__pycache__/" not in path and not (path.endswith(".py") and is_for_import()):
                data.add(path)

    def stat(path: Any, **keywords: Any) -> os.stat_result:
        found = plain_stat(path, **keywords)
        if isinstance(path, str | os.PathLike) and not str(path).endswith(".py"):
            data.add(os.path.abspath(path))
        return found

    def get_code(loader: Any, name: str) -> CodeType | None:
        sources.add(os.path.abspath(loader.path))
        return plain_get_code(loader, name)

    plain_stat, plain_get_code = os.stat, importlib.machinery.SourceFileLoader.get_code
    os.stat = stat
    importlib.machinery.SourceFileLoader.get_code = get_code  # type: ignore[assignment]
    sys.addaudithook(audit)


def staged(path: str) -> str | None:
    """Where a file of the model's folder or of an installed package goes."""
    _, mount, rest = (path + "/").split("/", 2)
    if not mount.isdigit() or path.startswith(STAGE):
        return None
    return (STAGED_MODEL if mount == "0" else STAGED_PACKAGES) + rest.rstrip("/")


def is_vendors(path: str) -> bool:
    return path.startswith(OWN) and not path.startswith(OWN + "hermis/")


def read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def write(path: str, content: bytes) -> None:
    if os.path.dirname(path) + "/" != STAGE:
        os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "wb") as file:
        file.write(content)


def compiled(path: str, shown: set[str] | None) -> CodeType:
    """A file's code. Of the vendor's docstrings only those in `shown` stay, if that is given."""
    if shown is None or not is_vendors(path):
        return compile(read(path), path, "exec", dont_inherit=True)
    tree = ast.parse(read(path), path)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            doc = ast.get_docstring(node)
            if doc is not None and doc not in shown:
                is_alone = len(node.body) == 1
                node.body[:1] = [ast.copy_location(ast.Pass(), node.body[0])] if is_alone else []
    return compile(tree, path, "exec", dont_inherit=True)


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def imports(code: CodeType, package: str) -> Iterator[str]:
    """The modules that some code may import by name, without the code that is nested in it."""
    if "import_module" in code.co_names or "__import__" in code.co_names:
        yield from (it for it in code.co_consts if isinstance(it, str) and it[:1].isalpha())
    if IMPORT_NAME not in code.co_code[::2]:
        return
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opcode == IMPORT_NAME and (package or not level.argval):
            name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            yield name
            yield from (f"{name}.{inner}" for inner in names.argval or ())


def has_native_code(folder: str) -> bool:
    return any(name.endswith((".so", ".pyd")) for _, _, all in os.walk(folder) for name in all)


class LateImports:
    """The code of the modules that are not imported yet, and that a run may import."""

    def __init__(self, shown: set[str] | None) -> None:
        self.shown = shown
        self.modules: dict[str, tuple[bool, bytes]] = {}
        """Whether each is a package, and its compressed code."""
        self.folders: dict[str, list[str] | None] = {}
        """For each name that has been looked up, the folders of its submodules."""

    def add(self, name: str, by_standard_library: bool = False) -> list[str] | None:
        parent = name.rpartition(".")[0]
        if name in sys.modules:
            return list(getattr(sys.modules[name], "__path__", [])) or None
        if by_standard_library and name.split(".")[0] in FOR_PROGRAMMERS:
            return None
        if name in self.folders:
            return self.folders[name]
        self.folders[name] = None
        within = self.add(parent, by_standard_library) if parent else sys.path
        if not within or name in sys.builtin_module_names:
            return None
        # Under its last name alone, the search needs no parent to have been imported.
        spec = importlib.machinery.PathFinder.find_spec(name.rpartition(".")[2], within)
        if spec is None or spec.origin is not None and not spec.origin.endswith(".py"):
            return None
        folders = list(spec.submodule_search_locations or []) or None
        origin = spec.origin or ""
        is_standard = origin.startswith(STANDARD)
        if not parent and not is_standard and any(map(has_native_code, folders or [])):
            return None
        try:
            code = compiled(origin, self.shown) if origin else compile("", name, "exec")
        except SyntaxError:
            return None
        self.folders[name] = folders
        self.modules[name] = (folders is not None, zlib.compress(marshal.dumps(code)))
        for part in [code] if is_standard else nested(code):
            for wanted in imports(part, name if folders else parent):
                self.add(wanted, is_standard)
        return folders

    def add_those_of_functions(self) -> None:
        # The SDK has frozen all objects, and the collector lists no frozen object.
        gc.unfreeze()
        for function in [it for it in gc.get_objects() if isinstance(it, FunctionType)]:
            code, package = function.__code__, function.__globals__.get("__package__") or ""
            if not code.co_filename.startswith(STAGE):
                is_standard = staged(code.co_filename) is None if "/" in code.co_filename else True
                for part in nested(code):
                    for wanted in imports(part, package):
                        self.add(wanted, is_standard)


def stage_files(paths: set[str]) -> None:
    for path in paths:
        target = staged(path)
        if target is not None and os.path.isdir(path):
            os.makedirs(target, exist_ok=True)
        elif target is not None and os.path.isfile(path):
            write(target, read(path))


def stage_bytecode(code: CodeType, target: str) -> None:
    """An empty source file stands beside bytecode that is never checked against it (PEP 552)."""
    if not os.path.exists(target):
        write(target, b"")
    header = importlib.util.MAGIC_NUMBER + (1).to_bytes(4, "little") + bytes(8)
    write(importlib.util.cache_from_source(target), header + marshal.dumps(code))


def stage_listing(folder: str) -> None:
    """Gives a folder that the model has listed all its entries, with source files empty."""
    for name in os.listdir(folder) if os.path.isdir(folder) else []:
        if not name.endswith(".py"):
            stage_files({f"{folder}/{name}"})
        elif not os.path.exists(target := f"{staged(folder)}/{name}"):
            write(target, b"")


def survey() -> None:
    sys.dont_write_bytecode = True
    watch_files()
    late_imports: Any = importlib.import_module("hermis._late_imports")
    before = set(sys.modules)
    late_imports.provide_time_zones()
    for_time_zones = set(sys.modules) - before
    descriptor = importlib.import_module("hermis._component").DESCRIPTOR
    modules, opened, folders = set(sources), set(data), set(listed)

    described = [descriptor, *descriptor.classes, *descriptor.measures]
    texts = [read(path) for path in modules if is_vendors(path)]
    reads_docstrings = any(b"__doc__" in text or b"getdoc" in text for text in texts)
    shown = None if reads_docstrings else {inspect.cleandoc(each.doc) for each in described}

    natives = {getattr(module, "__file__", None) or "" for module in list(sys.modules.values())}
    stage_files(opened | {path for path in natives if path.endswith(".so")})
    late, names = LateImports(shown), set[str]()
    for path in modules:
        if (target := staged(path)) is not None:
            code = compiled(path, shown)
            stage_bytecode(code, target)
            if not path.startswith(OWN + "hermis/"):
                names.update(name for part in nested(code) for name in part.co_names)
    for folder in filter(staged, folders):
        stage_listing(folder)

    # The second interpreter imports these only if the model uses time zones.
    for name in for_time_zones if "zoneinfo" not in names else ():
        del sys.modules[name]
    codecs = os.listdir(sys.modules["encodings"].__path__[0])
    codecs = [f"encodings.{name[:-3]}" for name in codecs if name.endswith(".py")]
    for name in IMPORTED_FROM_C + [name for name in codecs if "__" not in name]:
        late.add(name, by_standard_library=True)
    late.add_those_of_functions()
    has_time_zones = "zoneinfo" in names or "zoneinfo" in late.modules
    write(STAGED_MODEL + "hermis/late-imports.bin", marshal.dumps((has_time_zones, late.modules)))

    read_as_text = sorted(path[len(OWN) :] for path in opened if is_vendors(path))
    write(STAGE + "surveyed", "\n".join(it for it in read_as_text if it.endswith(".py")).encode())


survey()
sys.exit("the survey is done")
