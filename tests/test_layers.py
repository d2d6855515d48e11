"""Imports point down the layers of `docs/architecture.md`, and never go round in a circle.

Every import counts, also one inside a function or one that only the type checker sees.
"""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from corpuscle.registry import TASKS

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "python/corpuscle"
CORE = ROOT / "rust/core/src"
#: From the bottom up. A part of the package may use only the parts of earlier rows.
PYTHON_LAYERS = [
    ["_core", "errors"],
    ["checks", "registry"],
    ["jobs", "options", "presets"],
    ["io"],
    ["answers", "functions", "metrics", "model", "plots"],
    ["distributed", "loading"],
    ["cli"],
    list(TASKS),
    ["compat", "__init__", "__main__"],
]
RUST_LAYERS = ["base", "text", "formats", "learn", "tasks"]


def module_name(path):
    """As in `lm.ngram`; a package has the name of its folder."""
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imports_in(source):
    """The modules of the package that `source` imports, at any depth."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            dotted_names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            dotted_names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for package, _, name in (dotted.partition(".") for dotted in dotted_names):
            if package == "corpuscle":
                yield name if name in MODULES or name == "_core" else name.rpartition(".")[0] or "__init__"


IMPORTS = {name: set(imports_in(path.read_text("utf-8"))) for name, path in MODULES.items()}


def part_of(module):
    return module.partition(".")[0]


def assert_no_circle(graph):
    """`graphlib` raises an error that lists the circle."""
    assert list(TopologicalSorter({node: used - {node} for node, used in graph.items()}).static_order())


def test_an_import_inside_a_function_is_seen():
    source = (
        "def f():\n    from corpuscle.lm import ngram, NgramModel\n    import corpuscle.io.data, corpuscle"
    )
    assert list(imports_in(source)) == ["lm.ngram", "lm", "io.data", "__init__"]


def test_python_imports_point_down():
    layer = {part: height for height, parts in enumerate(PYTHON_LAYERS) for part in parts}
    upward = [
        (module, used)
        for module, imports in IMPORTS.items()
        for used in imports
        if part_of(used) != part_of(module)
        and layer[part_of(used)] >= layer[part_of(module)]
        and not (part_of(used) in TASKS and part_of(module) in TASKS)
    ]
    assert not upward


def test_python_has_no_circle_of_modules_or_of_tasks():
    assert_no_circle(IMPORTS)
    parts = defaultdict(set)
    for module, imports in IMPORTS.items():
        parts[part_of(module)] |= set(map(part_of, imports))
    assert_no_circle(parts)


def test_python_uses_a_task_only_through_its_exports():
    inside = [
        (module, used)
        for module, imports in IMPORTS.items()
        for used in imports
        if part_of(used) in TASKS and part_of(used) != part_of(module) and used not in TASKS
    ]
    assert not inside


def rust_uses(layer):
    """For each module of `layer`, the `layer::module` paths that its code names. Comments do not count."""
    uses = defaultdict(set)
    for path in (CORE / layer).rglob("*.rs"):
        code = re.sub(r"//.*", "", path.read_text("utf-8"))
        assert not re.search(r"crate::(\w+::)?\{[^}]*\b[a-z_]+::", code), (
            f"{path}: use a line for each module"
        )
        uses[Path(path.relative_to(CORE / layer).parts[0]).stem] |= set(
            re.findall(rf"crate::({'|'.join(RUST_LAYERS)})::(\w*)", code)
        )
    return uses


@pytest.mark.parametrize("layer", RUST_LAYERS)
def test_rust_imports_point_down(layer):
    above = RUST_LAYERS[RUST_LAYERS.index(layer) + 1 :]
    uses = rust_uses(layer)
    assert not [(module, used) for module in uses for used in uses[module] if used[0] in above]
    assert_no_circle({module: {name for of, name in used if of == layer} for module, used in uses.items()})
