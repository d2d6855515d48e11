"""A user's own features of sentences. A model file holds their names, and never their code."""

from __future__ import annotations

import importlib
import os
import runpy
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from corpuscle.errors import InputError, OptionError
from corpuscle.io.ledger import ledger

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

#: Takes a list of sentences, and gives a number or a truth value for each.
Function = Callable[[list[str]], Any]
#: Functions by name. In a list, each has its `__name__`.
Functions = Mapping[str, Function] | Iterable[Function]


def by_name(functions: Functions | None) -> dict[str, Function]:
    """`functions` as a dict."""
    if functions is None:
        return {}
    if not isinstance(functions, Iterable) or isinstance(functions, str):
        raise OptionError(f"functions must be a list or a dict of functions, not {type(functions).__name__}")
    pairs: Iterable[tuple[Any, Any]] = (
        functions.items()
        if isinstance(functions, Mapping)
        else ((getattr(function, "__name__", None), function) for function in functions)
    )
    named: dict[str, Function] = {}
    for name, function in pairs:
        if not callable(function):
            raise OptionError(f"each of the functions must be callable, not {function!r}")
        if not isinstance(name, str) or name in ("", "<lambda>") or name in named:
            raise OptionError(f"each function needs a name of its own, not {name!r}; pass a dict of them")
        named[name] = function
    return named


def for_core(name: str, function: Function) -> Callable[[list[str]], NDArray[np.float64]]:
    """`function` with its result as an array. Calls come from any thread, so they take turns."""
    import numpy as np

    lock = threading.Lock()

    def call(sentences: list[str]) -> NDArray[np.float64]:
        with lock:
            result = function(sentences)
            result = list(result) if hasattr(result, "__next__") else result
        try:
            values = np.asarray(result, np.float64)
        except (TypeError, ValueError):
            values = np.empty(())
        if values.ndim != 1:
            raise InputError(
                f"the function {name!r} must take a list of sentences and give one number for each, "
                f"but it gave {result!r:.60}"
            )
        return values

    return call


def import_functions(places: Iterable[str]) -> dict[str, Function]:
    """The functions that `FILE.py:NAME` or `MODULE:NAME` stand for. Each `ALIAS=` in front renames one.

    What they raise becomes an error of this package that names them.
    """
    functions: dict[str, Function] = {}
    namespaces: dict[str, Mapping[str, Any]] = {}
    for place in places:
        alias, _, rest = place.partition("=") if place.partition("=")[0].isidentifier() else ("", "", place)
        source, _, name = rest.rpartition(":")
        if not source:
            raise OptionError(f"a function is given as FILE.py:NAME or MODULE:NAME, not {place!r}")
        if source not in namespaces:
            namespaces[source] = _reporting(f"cannot import {source}", _namespace)(source)
            if os.path.isfile(file := namespaces[source].get("__file__") or ""):
                ledger().add_input(file, Path(file).stat())
        if not callable(function := namespaces[source].get(name)):
            raise OptionError(f"{source} has no function {name!r}")
        if (alias := alias or name) in functions:
            raise OptionError(f"two functions are called {alias!r}; rename one, as in other={rest}")
        functions[alias] = _reporting(f"the function {alias!r} failed", function)
    return functions


def _namespace(source: str) -> Mapping[str, Any]:
    if not source.endswith(".py"):
        sys.path.append(str(Path.cwd()))
        return vars(importlib.import_module(source))
    sys.path.append(str(Path(source).resolve().parent))
    return runpy.run_path(source)


def _reporting(context: str, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def call(argument: Any) -> Any:
        try:
            result = function(argument)
            return list(result) if hasattr(result, "__next__") else result
        except (Exception, SystemExit) as error:
            hint = "; note that a sentence may be empty" * (isinstance(argument, list) and "" in argument)
            raise InputError(f"{context}: {type(error).__name__}: {error}{hint}") from error

    return call
