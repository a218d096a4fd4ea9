"""Fails if the Rust files of one folder import each other in a circle.

A subfolder counts as one file of its parent folder. A name that is only passed on with `pub use` counts for the file
that defines it. Tests are left out.

    python3 tests/import_circles.py [FOLDER]
"""

import graphlib
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

Names = tuple[str, ...]

COMMENT_OR_TEXT = re.compile(r"""//[^\n]*|r(#+)".*?"\1|'(?:\\.|[^'\\])'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
TESTS = re.compile(r"^#\[cfg\(test\)\]\nmod \w+ \{.*", re.DOTALL | re.MULTILINE)
USE = re.compile(r"\buse ([^;]+);")
WRITTEN_OUT = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


@dataclass
class Module:
    # What each imported name stands for.
    imports: dict[str, Names]
    # The paths that its own code needs.
    needs: list[Names]


def imported(tree: str) -> Iterator[tuple[str, Names]]:
    """Each name that a `use` brings in, with its path."""
    prefixes: list[Names] = [()]
    for part, mark in re.findall(r"([^{},]*)([{},]|$)", tree):
        written, _, alias = part.strip().partition(" as ")
        path = prefixes[-1] + tuple(name for name in written.split("::") if name)
        if mark == "{":
            prefixes.append(path)
            continue
        if written:
            path = path[:-1] if path[-1] == "self" else path
            yield alias or path[-1], path
        if mark == "}":
            prefixes.pop()


def read(file: Path) -> Module:
    code = COMMENT_OR_TEXT.sub("", TESTS.sub("", file.read_text()))
    imports = dict(pair for tree in USE.findall(code) for pair in imported(tree))
    body = USE.sub("", code)
    words = set(re.findall(r"\w+", re.sub(r"\bmod \w+;", "", body)))
    needs = [path for name, path in imports.items() if name in words or name == "*"]
    needs += [tuple(path.split("::")) for path in WRITTEN_OUT.findall(body)]
    return Module(imports, needs)


def modules_of(source: Path) -> dict[Names, Module]:
    modules = {}
    for file in sorted(source.rglob("*.rs")):
        names = file.relative_to(source).with_suffix("").parts
        if "tests" not in names:
            modules[names[:-1] if names[-1] in ("mod", "lib", "main") else names] = read(file)
    return modules


def defined_in(modules: dict[Names, Module], start: Names, path: Names) -> Names | None:
    """The module that defines what `path` names, or None if that is another crate."""
    here = start
    for index, name in enumerate(path):
        import_ = modules[here].imports.get(name)
        if name == "crate":
            here = ()
        elif name == "super":
            here = here[:-1]
        elif (*here, name) in modules:
            here = (*here, name)
        elif import_ and import_[0] != name:
            return defined_in(modules, here, import_ + path[index + 1 :])
        elif name != "self":
            return here if index > 0 else None
    return here


def circles(source: Path) -> Iterator[str]:
    modules = modules_of(source)
    folders: dict[Names, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for user, module in modules.items():
        for path in module.needs:
            used = defined_in(modules, user, path)
            if used is None or used == user:
                continue
            depth = 0
            while user[depth : depth + 1] == used[depth : depth + 1]:
                depth += 1
            folders[user[:depth]][(*user, "(root)")[depth]].add((*used, "(root)")[depth])
    for folder, graph in folders.items():
        while circle := first_circle(graph):
            yield f"{source.joinpath(*folder)}: {' uses '.join(circle)}"
            graph[circle[0]].remove(circle[1])


def first_circle(graph: dict[str, set[str]]) -> list[str]:
    try:
        graphlib.TopologicalSorter({name: sorted(used) for name, used in graph.items()}).prepare()
    except graphlib.CycleError as error:
        return list(reversed(error.args[1]))
    return []


def main() -> None:
    root = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    crates = [manifest.parent for manifest in sorted(root.rglob("Cargo.toml")) if "target" not in manifest.parts]
    found = [circle for crate in crates for circle in circles(crate / "src")]
    for circle in found:
        print(circle)
    if found:
        sys.exit("These files import each other in a circle. Move what they share to a file of its own.")


if __name__ == "__main__":
    main()
