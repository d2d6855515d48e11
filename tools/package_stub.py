"""The types of the names that `corpuscle` imports lazily, for editors and type checkers."""

from corpuscle.registry import PUBLIC_MODULES, PUBLIC_NAMES


def package_stub() -> str:
    """The text of `corpuscle/__init__.pyi`."""
    lines = [
        "# Written by `make generate` from registry.py.",
        *(f"from corpuscle import {module} as {module}" for module in sorted(PUBLIC_MODULES)),
        *(f"from corpuscle.{module} import {name} as {name}" for name, module in PUBLIC_NAMES.items()),
        "",
        "__version__: str",
        f"__all__ = {sorted(PUBLIC_NAMES)}",
    ]
    return "\n".join(lines) + "\n"
