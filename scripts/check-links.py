#!/usr/bin/env python3
"""Checks the links of the documentation, and prints the file and line of each broken one.

Among the files that git tracks, it checks that:

- each relative link in a Markdown file leads to a tracked file or folder, and its anchor exists;
- each page of the manual that a source file names exists, and so does its anchor;
- each page of the manual can be reached from the index, by links within the manual.

Links to other sites are not checked, so the script needs no network.
"""

import posixpath
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

ROOT = Path(__file__).resolve().parent.parent
MANUAL = "docs/"
INDEX = "docs/README.md"
SOURCE_SUFFIXES = (".c", ".h", ".py", ".rs", ".toml", ".wit")
FROZEN = "tests/compat/"
"""Earlier releases wrote the source files in this folder, so they are never updated."""

FENCE = re.compile(r"\s*(`{3,}(?!.*`)|~{3,})(.*)")
CODE_SPAN = re.compile(r"(?<!`)(`+)(?!`)(?:(?!\n\n).)+?(?<!`)\1(?!`)", re.DOTALL)
HEADING = re.compile(r"^#{1,6} +(.*?)(?: +#+)? *$", re.MULTILINE)
INLINE_LINK = re.compile(r"\]\(\s*(?:<([^>\n]*)>|((?:[^\s()]|\([^\s()]*\))+))")
LINK_DEFINITION = re.compile(r"^ {0,3}\[[^\]^\n][^\]\n]*\]: *(?:<([^>\n]*)>|(\S+))", re.MULTILINE)
EXTERNAL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]*:|//")
NAMED_PAGE = re.compile(r"(?<![\w./-])(?:\.\./)*(docs/[\w./-]+\.md)\b(?:#([\w-]+))?")


@dataclass(frozen=True)
class Link:
    """A reference from a line of one file to a path, which is relative to the repository."""

    file: str
    line: int
    path: str
    anchor: str


def tracked_files() -> set[str]:
    command = ["git", "ls-files", "-z"]
    listing = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    return {name for name in listing.decode().split("\0") if name and (ROOT / name).exists()}


def read(file: str) -> str:
    return (ROOT / file).read_text(encoding="utf-8", errors="replace")


def line_of(match: re.Match[str]) -> int:
    return match.string.count("\n", 0, match.start()) + 1


def without_code_blocks(text: str) -> str:
    """Empties the lines of fenced code blocks, so that all other lines keep their numbers."""
    lines = []
    opening = ""
    for line in text.split("\n"):
        fence = FENCE.fullmatch(line)
        lines.append("" if opening or fence else line)
        if fence and not opening:
            opening = fence[1]
        elif fence and fence[1].startswith(opening) and not fence[2].strip():
            opening = ""
    return "\n".join(lines)


def anchors_of(prose: str) -> set[str]:
    """Returns the anchors that GitHub gives to the headings of a page."""
    anchors = set()
    seen: Counter[str] = Counter()
    for heading in HEADING.findall(prose):
        words = re.sub(r"\]\([^)]*\)", "", heading).lower()
        anchor = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        anchors.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return anchors


def links_in_page(file: str, prose: str) -> Iterator[Link]:
    text = CODE_SPAN.sub(lambda span: "code" + "\n" * span[0].count("\n"), prose)
    for match in [*INLINE_LINK.finditer(text), *LINK_DEFINITION.finditer(text)]:
        target = match[1] or match[2] or ""
        if EXTERNAL.match(target):
            continue
        written, _, anchor = target.partition("#")
        joined = posixpath.join(posixpath.dirname(file), unquote(written)) if written else file
        yield Link(file, line_of(match), posixpath.normpath(joined.lstrip("/")), unquote(anchor))


def links_in_source(file: str) -> Iterator[Link]:
    for match in NAMED_PAGE.finditer(read(file)):
        yield Link(file, line_of(match), match[1], match[2] or "")


def reachable_pages(links: list[Link]) -> set[str]:
    """Returns the files in the manual to which some chain of links leads from the index."""
    reached: set[str] = set()
    newest = {INDEX}
    while newest:
        reached |= newest
        targets = {link.path for link in links if link.file in newest}
        newest = {path for path in targets if path.startswith(MANUAL)} - reached
    return reached


def problems() -> Iterator[str]:
    files = tracked_files()
    folders = {folder.as_posix() for file in files for folder in Path(file).parents}
    pages = {file: without_code_blocks(read(file)) for file in files if file.endswith(".md")}
    anchors = {file: anchors_of(prose) for file, prose in pages.items()}

    links = [link for file, prose in pages.items() for link in links_in_page(file, prose)]
    for file in files:
        if file.endswith(SOURCE_SUFFIXES) and not file.startswith(FROZEN):
            links.extend(links_in_source(file))

    for link in sorted(links, key=lambda link: (link.file, link.line)):
        place = f"{link.file}:{link.line}"
        if link.path not in files and link.path not in folders:
            yield f"{place}: {link.path} does not exist, or git does not track it"
        elif link.anchor and link.path in anchors and link.anchor not in anchors[link.path]:
            yield f"{place}: {link.path} has no heading with the anchor #{link.anchor}"

    for page in sorted(pages.keys() - reachable_pages(links)):
        if page.startswith(MANUAL):
            yield f"{page}:1: this page cannot be reached from {INDEX}"


if __name__ == "__main__":
    found = list(problems())
    for problem in found:
        print(problem, file=sys.stderr)
    sys.exit(1 if found else 0)
