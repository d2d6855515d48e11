"""Train small statistical models on your own text, and apply them in bulk on CPUs."""

# Each module is imported when one of its names is first used, so that the package opens at once.
# Editors and type checkers read the same names from `__init__.pyi`, which `make generate` writes.

from importlib import import_module

from corpuscle._core import VERSION
from corpuscle.registry import PUBLIC_MODULES, PUBLIC_NAMES

__version__ = VERSION
__all__ = sorted(PUBLIC_NAMES)


def __getattr__(name: str) -> object:
    if name in PUBLIC_MODULES:
        return import_module(f"corpuscle.{name}")
    if name in PUBLIC_NAMES:
        return globals().setdefault(name, getattr(import_module(f"corpuscle.{PUBLIC_NAMES[name]}"), name))
    raise AttributeError(f"module 'corpuscle' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
