"""Imports point down the table in docs/architecture.md, and never form a circle."""

import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def code_of(path):
    """Without comments, strings and unit tests."""
    text = path.read_text().split("#[cfg(test)]\nmod tests {")[0]
    return re.sub(r'//.*|"(?:\\.|[^"\\])*"', "", text)


def expand(path):
    """`a::{b, c::{d, e}}` as a list of paths, each a list of names."""
    if group := re.search(r"\{([^{}]*)\}", path):
        before, after = path[: group.start()], path[group.end() :]
        parts = [part for part in group[1].split(",") if part.strip()]
        prefix = re.search(r"[\w:]*$", before)[0]
        whole = before.removesuffix(prefix) + ",".join(prefix + part.strip() for part in parts)
        return expand(whole + after)
    return [part.split()[0].split("::") for part in path.split(",")]


def paths_in(code):
    """Every path that a file imports or spells out."""
    imports = re.findall(r"\buse ([^;]*);", code)
    spelt = re.findall(r"\b(?:crate|super)(?:::\w+)+", re.sub(r"\buse [^;]*;", "", code))
    return [path for text in imports + spelt for path in expand(text)]


def imports(source):
    """For each module of a crate, the modules in which what it imports is defined."""
    code = {}
    for path in source.glob("**/*.rs"):
        parts = path.relative_to(source).with_suffix("").parts
        if parts[0] != "bin":
            code[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = code_of(path)

    def home(module, path):
        """Follows a path, and any re-export on the way."""
        for name in path:
            if name in ("crate", "super"):
                module = module[:-1] if name == "super" else ()
            elif (*module, name) in code:
                module = (*module, name)
            else:
                exports = re.findall(r"\bpub(?:\(\w+\))? use ([^;]*);", code[module])
                found = [p for text in exports for p in expand(text) if p[-1] == name]
                return home(module, found[0]) if found and len(found[0]) > 1 else module
        return module

    return {m: {home(m, path) for path in paths_in(text)} - {m} for m, text in code.items()}


def upward_imports(graph, level):
    pairs = ((module, used) for module in graph if module for used in graph[module] if used)
    return [(a, b) for a, b in pairs if a[0] != b[0] and level[b[0]] <= level[a[0]]]


def check_for_circles(graph):
    """Raises CycleError. A folder's `mod.rs` only names its parts, so it is left out."""
    files = {
        module for module in graph if not any(other[:-1] == module for other in graph if other)
    }
    graphlib.TopologicalSorter({module: graph[module] & files for module in files}).prepare()


def test_imports_point_down():
    table = (ROOT / "docs/architecture.md").read_text().split("## Layers")[1].split("\n## ")[0]
    rows = [re.findall(r"`(\w+)", cell) for cell in re.findall(r"(?m)^\| (`[^|]*)", table)]
    level = {module: number for number, row in enumerate(rows) for module in row}
    assert upward_imports(imports(ROOT / "src"), level) == []


def test_no_circles():
    check_for_circles(imports(ROOT / "src"))


def test_the_checks_see_through_re_exports(tmp_path):
    for name, text in {
        "lib.rs": "pub use high::{Other, Thing};",
        "high/mod.rs": "pub use first::Thing; pub use second::Other;",
        "high/first.rs": "use super::{Other, second::{self}};",
        "high/second.rs": "fn make() -> crate::high::Thing {}",
        "low.rs": "use crate::Thing;",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    graph = imports(tmp_path)
    assert upward_imports(graph, {"high": 0, "low": 1}) == [(("low",), ("high", "first"))]
    with pytest.raises(graphlib.CycleError):
        check_for_circles(graph)
