#!/usr/bin/env python3
"""Holds the source to the layout in docs/contributing.md.

It fails on an import that points up the table of modules, on methods that stand outside their
type's file, and on a log call whose target would change if its file moved.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT: Path = Path(__file__).resolve().parent.parent
Module = tuple[str, ...]

# Their methods are many, and are grouped by topic in the files of one folder or feature.
SPREAD_TYPES: set[str] = {"Builder", "Directory", "Change"}

NOT_CODE: re.Pattern[str] = re.compile(
    r"""//[^\n]*|r#".*?"#|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""", re.DOTALL
)


def code_of(file: Path) -> str:
    """The file with its comments and literals blanked, and its lines where they were."""
    return NOT_CODE.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), file.read_text())


def expand(text: str, at: int, prefix: Module = ()) -> tuple[list[Module], int]:
    """The paths of the `a::{b, c::d}` that starts at `at`, and where it ends."""
    while word := re.compile(r"\s*(\w+|\*)(\s+as\s+\w+)?(::)?").match(text, at):
        prefix, at = prefix + (word[1],), word.end()
        if not word[3]:
            return [prefix], at
    if not text.startswith("{", at):
        return [prefix], at
    paths: list[Module] = []
    at += 1
    while not (end := re.compile(r"\s*\}").match(text, at)):
        found, at = expand(text, at, prefix)
        paths += found
        at += text.startswith(",", at)
    return paths, end.end()


def inline_modules(code: str) -> Iterator[tuple[str, range]]:
    """The name and the extent of each `mod name { … }`, outermost first."""
    for start in re.finditer(r"^( *)(?:pub\S* )?mod (\w+) \{(\})?", code, re.MULTILINE):
        end: int = start.end() if start[3] else code.find(f"\n{start[1]}}}", start.end())
        yield start[2], range(start.end(), end)


def read_ranks() -> dict[Module, int]:
    """The row of each module in the table, counted from the top."""
    table: str = (ROOT / "docs/contributing.md").read_text().split("## Modules")[1].split("\n## ")[0]
    rows: list[str] = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    names = ((rank, name) for rank, row in enumerate(rows) for name in re.findall("`(.*?)`", row))
    return {tuple(name.split("/")): rank for rank, name in names}


def rank_of(path: Module, ranks: dict[Module, int]) -> int | None:
    prefixes: Iterator[Module] = (path[:length] for length in range(len(path), 0, -1))
    return next((ranks[prefix] for prefix in prefixes if prefix in ranks), None)


def read_exports() -> dict[Module, Module]:
    """Where each name that lib.rs exports is defined."""
    code: str = code_of(ROOT / "src/lib.rs")
    starts = (found.end() for found in re.finditer(r"^pub use ", code, re.MULTILINE))
    return {path[-1:]: path for start in starts for path in expand(code, start)[0]}


def faults_of(file: Path, ranks: dict[Module, int], exports: dict[Module, Module]) -> Iterator[tuple[int, str]]:
    """Each fault, with its offset in the file."""
    code: str = code_of(file)
    module: Module = tuple(part for part in file.relative_to(ROOT / "src").with_suffix("").parts if part != "mod")
    own: int | None = rank_of(module, ranks)
    if own is None:
        if re.search(r"\b(use|fn)\b", code):
            yield 0, "this module is not in the table; add it"
        return
    inline: list[tuple[str, range]] = list(inline_modules(code))
    for start in re.finditer(r"(?<![\w:])(crate|self|super)::", code):
        for path in expand(code, start.start())[0]:
            base: Module = module + tuple(name for name, span in inline if start.start() in span)
            path = path[1:] if path[0] == "self" else path
            while path[0] == "super":
                base, path = base[:-1], path[1:]
            path = path[1:] if path[0] == "crate" else base + path
            path = exports.get(path[:1], path)
            rank: int | None = rank_of(path, ranks)
            if rank is None or rank < own:
                yield start.start(), f"`{'::'.join(path)}` is not below this module in the table"
    for block in re.finditer(r"^ *impl(?:<[^{]*?>)? ([\w:]+)(?:<[^{ ]*>)?\s+(?:\{|where\b)", code, re.MULTILINE):
        name: str = block[1].split("::")[-1]
        if name not in SPREAD_TYPES and not re.search(rf"\b(struct|enum) {name}\b", code):
            yield block.start(), f"these methods belong in the file of `{name}`"
    for call in re.finditer(r"tracing::\$?\w+!(?!\(\s*target: (crate::support::)?log::)", code):
        yield call.start(), "give this a target from `support::log`"
    for alias in re.finditer(r"\buse (crate as|tracing\b(?!::Instrument;))|tracing::instrument", code):
        yield alias.start(), "this would hide imports or log calls from the check; write the path out"


def main() -> int:
    ranks, exports = read_ranks(), read_exports()
    files: list[Path] = sorted(
        file for file in (ROOT / "src").rglob("*.rs") if file.name != "lib.rs" and file.parent.name != "bin"
    )
    count: int = 0
    for file in files:
        for offset, fault in faults_of(file, ranks, exports):
            line: int = file.read_text().count("\n", 0, offset) + 1
            print(f"{file.relative_to(ROOT)}:{line}: {fault}")
            count += 1
    print(f"{len(files)} files checked, {count} faults of layout")
    return 1 if count else 0


if __name__ == "__main__":
    sys.exit(main())
