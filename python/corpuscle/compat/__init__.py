"""Modules that stand in for other packages. Each is imported when it is used."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["fasttext", "kenlm", "pycrfsuite", "pyctcdecode"]

if TYPE_CHECKING:
    from corpuscle.compat import fasttext, kenlm, pycrfsuite, pyctcdecode
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")
