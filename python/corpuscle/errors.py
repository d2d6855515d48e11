"""What Corpuscle raises and warns of. A message names the cause and, where there is one, the way out."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import FrameType
from typing import Any, cast

_PACKAGE = __file__.rpartition("errors.")[0]
_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class CorpuscleError(Exception):
    """The base of every error of this package."""


class InputError(CorpuscleError, ValueError):
    """The data cannot be used."""


class RowError(InputError):
    """One instance cannot be used. `row` counts from 0."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(row, cause)
        self.row, self.cause = row, cause

    def __str__(self) -> str:
        return f"row {self.row}: {self.cause}"


class ModelError(CorpuscleError, ValueError):
    """A model file is cut, damaged, foreign or too new."""


class OptionError(CorpuscleError, ValueError):
    """An option is out of range or contradicts another."""


class FileError(CorpuscleError, OSError):
    """The system refused to read or write a file."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or its folder does not exist."""


class ClusterError(CorpuscleError):
    """A scheduler cannot be reached, or its workers cannot do the job."""


class NotFittedError(CorpuscleError, ValueError, AttributeError):
    """The model was used before `fit`."""


class CorpuscleWarning(UserWarning):
    """Something was guessed, mended or left out."""


def not_fitted(message: str) -> NotFittedError:
    """Where scikit-learn is in use, the error is also of its class, which its tools catch."""
    if theirs := sys.modules.get("sklearn.exceptions"):
        methods = {"__reduce__": lambda error: (not_fitted, error.args)}
        return cast(
            NotFittedError, type("NotFittedError", (NotFittedError, theirs.NotFittedError), methods)(message)
        )
    return NotFittedError(message)


def file_error(name: str, action: str, error: OSError) -> FileError:
    """The system's `error` from doing `action` to the file `name`."""
    kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
    hint = "; name the files in it" if isinstance(error, IsADirectoryError) and action == "read" else ""
    return kind(f"{name}: cannot {action}: {error.strerror or error}{hint}")


def import_extra(module: str, extra: str, name: str) -> Any:
    """A module that the file `name` needs, and that an `extra` of this package installs."""
    try:
        return import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise InputError(
            f"{name} needs {library}; install Corpuscle's extra `{extra}`, or pip install {library}"
        ) from None


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Inside this block, and for this thread alone, `warn` adds to the list instead."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] = CorpuscleWarning) -> None:
    """Warns, and points at the nearest caller outside this package."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE) or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
