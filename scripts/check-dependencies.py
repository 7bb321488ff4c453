"""Checks the licences of all Rust dependencies, and that no new crate is built in two versions.

cargo-deny does this too, but takes longer to build than hermis does.
"""

import json
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WORKSPACES = [".", "guest-models"]

PERMITTED = {
    "0BSD",
    "Apache-2.0",
    "Apache-2.0 WITH LLVM-exception",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "BSL-1.0",
    "CC0-1.0",
    "CDLA-Permissive-2.0",
    "ISC",
    "MIT",
    "MIT-0",
    "NCSA",
    "Unicode-3.0",
    "Unlicense",
    "Zlib",
}

EXCEPTIONS = {"option-ext": "MPL-2.0"}
"""These licences bind only changes to the crate's own files, and hermis makes none."""

DUPLICATES = {
    "age, with its translations, is a generation behind the other crates": {
        *("base64", "block-buffer", "chacha20", "const-oid", "cpufeatures", "crypto-common"),
        *("digest", "getrandom", "rand", "rand_core", "rustc-hash", "self_cell", "sha2"),
        *("thiserror", "thiserror-impl", "toml"),
    },
    "wasmtime's own dependencies differ": {"hashbrown"},
    "not all macros have moved to its third version": {"syn"},
}
"""The crates that the command is known to build in several versions, by the reason."""


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--locked", "--quiet"]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def is_permitted(expression: str) -> bool:
    """Whether an SPDX expression can be met with permitted licences alone."""

    def meets(flat: str) -> bool:
        choices = [choice.split(" AND ") for choice in re.split(r" OR |/", flat)]
        return any(all(name.strip() in PERMITTED for name in choice) for choice in choices)

    while inner := re.search(r"\(([^()]*)\)", expression):
        expression = expression.replace(inner[0], "MIT" if meets(inner[1]) else "refused")
    return meets(expression)


def licence_problems() -> Iterator[str]:
    for workspace in WORKSPACES:
        manifest = f"--manifest-path={workspace}/Cargo.toml"
        for package in json.loads(cargo("metadata", "--format-version=1", manifest))["packages"]:
            name, licence = package["name"], package["license"] or "no stated licence"
            if not is_permitted(licence) and EXCEPTIONS.get(name) != licence:
                yield f"{name} {package['version']} has {licence}, which is not permitted"


def duplicate_problems() -> Iterator[str]:
    tree = cargo("tree", "--package=hermis", "--edges=normal,build", "--prefix=none")
    versions = defaultdict(set)
    for line in tree.splitlines():
        name, version = line.split()[:2]
        versions[name].add(version)
    found = {name for name, own in versions.items() if len(own) > 1}
    known = {name for names in DUPLICATES.values() for name in names}
    for name in sorted(found - known):
        yield f"{name} is built as {' and '.join(sorted(versions[name]))}; use one, or list it"
    for name in sorted(known - found):
        yield f"{name} is no longer built twice; take it off the list"


if __name__ == "__main__":
    problems = [*licence_problems(), *duplicate_problems()]
    for problem in problems:
        print(f"error: {problem}", file=sys.stderr)
    sys.exit(1 if problems else 0)
