"""Imports point one way, as `docs/architecture.md` draws them."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
#: A module may use only those of earlier rows.
PYTHON = """
    _core errors
    options
    jobs
    io
    answers metrics model
    plots
    align classify cluster decipher edit parse tag
    lm segment
    convert loading rescore trends
    translate
    compat distributed
    cli
    __main__
"""
RUST = """
    error testing
    run
    lattice optim sparse store
    maxent ragged
    text
    align cluster crf rules
    classify tag
    lm parse
    convert decipher edit rescore segment translate
    trends
"""


def rows(table):
    return {name: at for at, row in enumerate(table.splitlines()) for name in row.split()}


def sources(folder, pattern):
    for path in folder.rglob(pattern):
        if (module := Path(path.relative_to(folder).parts[0]).stem) not in ("__init__", "lib", "testing"):
            yield path, module, path.read_text("utf-8")


def test_python():
    """What only the type checker or a single function imports is not counted."""
    row = rows(PYTHON)
    for path, module, text in sources(ROOT / "python/corpuscle", "*.py"):
        names = [node.module for node in ast.parse(text).body if isinstance(node, ast.ImportFrom)]
        used = {name.split(".")[1] for name in names if name.startswith("corpuscle.")} - {module}
        assert all(row[name] < row[module] for name in used), (path, used)


def test_rust():
    row = rows(RUST)
    for path, module, text in sources(ROOT / "rust/core/src", "*.rs"):
        used = set(re.findall(r"crate::(?:\{[^};]*?\b)?([a-z]+)\b", text)) - {module}
        assert all(row[name] < row[module] for name in used), (path, used)
