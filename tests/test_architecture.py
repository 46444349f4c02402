"""Imports point the way that the architecture page says."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def documented_layers():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("\n## ")[0]
    rows = [line.split("|")[1] for line in page.splitlines() if line.startswith("| `")]
    return {name: depth for depth, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}


def modules():
    """Each module's name, split at the dots, and the names of all that it imports."""
    paths = {
        path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.glob("bsscli/**/*.py")
    }
    paths = {name[: -1 if name[-1] == "__init__" else None]: path for name, path in paths.items()}
    for module, path in paths.items():
        imported = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                parent = tuple(node.module.split("."))
                children = [(*parent, alias.name) for alias in node.names]
                imported |= {child if child in paths else parent for child in children}
            elif isinstance(node, ast.Import):
                imported |= {tuple(alias.name.split(".")) for alias in node.names}
        yield module, imported


def imports():
    """Each part of the package, with every module that it imports."""
    return [(module[1], name) for module, names in modules() if module[1:] for name in names]


def test_no_module_imports_itself_through_others():
    # The package names its public classes for type checkers, and imports them on first use.
    graph = {module: names for module, names in modules() if module[1:]}
    assert len(list(TopologicalSorter(graph).static_order())) > len(graph)


def test_a_step_imports_only_from_the_steps_before_it():
    steps = ["align", "scan", "screen", "segment", "estimate", "enhance", "render", "check"]
    order = {("bsscli", "pipeline", step): place for place, step in enumerate(steps)}
    pairs = {(a[:3], b[:3]) for a, names in modules() for b in names}
    between = [(order[a], order[b]) for a, b in pairs if a in order and b in order]
    assert between and all(a >= b for a, b in between)


def test_a_part_imports_only_from_those_below_it():
    layers = documented_layers()
    inside = {(part, name[1]) for part, name in imports() if name[0] == "bsscli" and name[1:]}
    between = [(a, b) for a, b in inside if a != b and not a.startswith("__")]
    assert between
    assert not [(a, b) for a, b in between if layers[a] >= layers[b]]


def test_only_the_command_line_uses_rich_and_typer():
    assert {part for part, name in imports() if name[0] in ("rich", "typer")} == {"cli"}
