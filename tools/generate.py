"""Writes the files that follow from the source: the two stubs, and the reference.

With `--check` it writes nothing, and fails if one of them is out of date. Run it after `make build`.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from corpuscle.registry import PUBLIC_MODULES, PUBLIC_NAMES
from reference import reference

ROOT = Path(__file__).parent.parent


def package_stub() -> str:
    """The names that `corpuscle` imports lazily, for editors and type checkers."""
    lines = [
        "# Written by `make generate` from registry.py.",
        *(f"from corpuscle import {module} as {module}" for module in PUBLIC_MODULES),
        *(f"from corpuscle.{module} import {name} as {name}" for name, module in PUBLIC_NAMES.items()),
        "__version__: str",
        f"__all__ = {sorted(PUBLIC_NAMES)}",
    ]
    return "\n".join(lines)


def core_stub() -> str:
    """The types of the extension, which PyO3 records in it and maturin reads."""
    with tempfile.TemporaryDirectory() as folder:
        # maturin cannot read a stripped library, as the release profile makes, so this is a debug build.
        command = ["maturin", "generate-stubs", "--locked", "--quiet", "--out", folder]
        subprocess.run(command, cwd=ROOT, check=True)
        [stub] = Path(folder).rglob("*.pyi")
        return f"# Written by `make generate` from rust/bindings.\n{stub.read_text('utf-8')}"


def formatted(stub: str, path: Path) -> str:
    """`stub` with its imports sorted and its lines wrapped, as the linter wants a file at `path`."""
    for action in (["check", "--fix-only", "--unsafe-fixes"], ["format"]):
        command = ["ruff", *action, "--quiet", "--stdin-filename", str(path)]
        stub = subprocess.check_output(command, input=stub, cwd=ROOT, encoding="utf-8")
    return stub


def main() -> None:
    package = ROOT / "python/corpuscle"
    stubs = {package / "__init__.pyi": package_stub(), package / "_core.pyi": core_stub()}
    texts = {path: formatted(stub, path) for path, stub in stubs.items()}
    texts[ROOT / "docs/reference.md"] = reference()
    stale = [path for path, text in texts.items() if not path.exists() or path.read_text("utf-8") != text]
    if stale and "--check" in sys.argv:
        sys.exit(f"out of date, so run make generate: {', '.join(path.name for path in stale)}")
    for path in stale:
        path.write_text(texts[path], "utf-8")


if __name__ == "__main__":
    main()
