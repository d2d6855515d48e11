"""What Corpuscle raises and warns of. A message names the cause and, where there is one, the way out.

Python and the command line spell an option differently: `min_count=2` and `--min-count 2`. So a message is
written with an `Option` in it, as in `f"raise {Option('min_count')}"`, and is spelled when it is shown.
"""

import json
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import FrameType
from typing import Any, NamedTuple, cast

_PACKAGE = __file__.rpartition("errors.")[0]
# In a message, an option stands between two Unicode noncharacters. The core's `base::error` writes the same.
_MARKED_OPTION = re.compile("\ufdd0(\\w+)(?:=([^\ufdd1]+))?\ufdd1")
_READING_OPTIONS = {
    "TextFile": {"encoding", "errors", "field", "format", "header", "max_line", "quotes", "sheet"},
    "Table": {"date_column", "label_column", "similar_labels", "text_column", "weight_column"},
    "ColumnFile": {"columns", "label_column", "literal_labels"},
}
_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class Option(NamedTuple):
    """An option that a message speaks of, by its name in Python, and perhaps with a value to give it."""

    name: str
    value: str | float | bool | None = None

    def __str__(self) -> str:
        value = "" if self.value is None else f"={json.dumps(self.value)}"
        return f"\ufdd0{self.name}{value}\ufdd1"

    def as_argument(self) -> str:
        """The option as it is written in a call."""
        if self.value is None:
            return self.name
        return f'{self.name}="{self.value}"' if isinstance(self.value, str) else f"{self.name}={self.value}"


def spell(template: str, spelling: Callable[[Option], str] = Option.as_argument) -> str:
    """The message `template`, with each `Option` in it written by `spelling`."""
    return _MARKED_OPTION.sub(lambda match: spelling(_option_of(match)), template)


def _option_of(match: re.Match[str]) -> Option:
    return Option(match[1], match[2] and json.loads(match[2]))


class _Message(Exception):  # noqa: N818
    """What errors and warnings share: a message that names Python's arguments, and can name flags too."""

    def __init__(self, template: str = "") -> None:
        super().__init__(spell(template))
        #: The message with its options not yet spelled. A message that quotes this one takes this.
        self.template = template

    @property
    def options(self) -> list[Option]:
        """The options that the message speaks of."""
        return list(map(_option_of, _MARKED_OPTION.finditer(self.template)))


class CorpuscleError(_Message):
    """The base of every error of this package."""


class InputError(CorpuscleError, ValueError):
    """The data cannot be used."""

    def __str__(self) -> str:
        """A command has flags for how to read a file, but a call must wrap the file in a class."""
        classes: dict[str, None] = {}

        def spelling(option: Option) -> str:
            owners = [f"corpuscle.{cls}" for cls, names in _READING_OPTIONS.items() if option.name in names]
            classes.update(dict.fromkeys(owners))
            return f"{option.name}=..." if owners and option.value is None else option.as_argument()

        return spell(self.template, spelling) + (f" (see {' or '.join(classes)})" if classes else "")


class RowError(InputError):
    """One instance cannot be used. `row` counts from 0."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(f"row {row}: {cause}")
        self.row = row
        self.cause = spell(cause)
        self.cause_template = cause

    def __reduce__(self) -> tuple[Any, ...]:
        return RowError, (self.row, self.cause_template)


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


class CorpuscleWarning(_Message, UserWarning):
    """Something was guessed, mended or left out."""


def not_fitted(message: str) -> NotFittedError:
    """Where scikit-learn is in use, the error is also of its class, which its tools catch."""
    if sklearn_errors := sys.modules.get("sklearn.exceptions"):
        methods = {"__reduce__": lambda error: (not_fitted, (error.template,))}
        return cast(
            NotFittedError,
            type("NotFittedError", (NotFittedError, sklearn_errors.NotFittedError), methods)(message),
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
