"""What an output may be written over."""

import io
import os
import re
from contextlib import ExitStack

from corpuscle import _core
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io.file import format_by_name
from corpuscle.io.ledger import Version, ledger, read_and_written
from corpuscle.io.source import Source, name_of
from corpuscle.jobs import AnyPath

# An ARPA file may have a few lines before its counts.
_ARPA_START = re.compile(rb"(?:[^\n]*\n){0,10}?[^\w\n]*\\data\\\s+ngram\s")


def holds_data(path: AnyPath) -> bool:
    """Whether writing to `path` would replace a file that is not empty."""
    return os.path.isfile(path) and not _core.is_stream(path) and os.path.getsize(path) > 0  # noqa: PTH202


def holds_model(path: AnyPath) -> bool:
    """Whether the file starts as a model does, once it is decompressed."""
    try:
        with ExitStack() as stack:
            head = Source(stack.enter_context(io.FileIO(path)), name_of(path), stack).head
    except (OSError, InputError):
        return False
    return bool(_core.model_writer(head) or _ARPA_START.match(head[: 1 << 16]))


def check_model_target(path: AnyPath, force: bool = False) -> None:
    """Fails if saving a model to `path` would destroy something else, or pass for a table."""
    if (format := format_by_name(path)) in ("parquet", "arrow", "xlsx", "wet"):
        raise OptionError(
            f"{name_of(path)} is named as {format}, but a model is no table; give it another ending"
        )
    if not force and holds_data(path) and not holds_model(path):
        raise OptionError(
            f"{name_of(path)} is not a model, and saving one would destroy it; "
            f"name another file, or pass {Option('force', True)}"
        )


def check_result_target(path: AnyPath) -> None:
    """Fails if a table, a page or a picture at `path` would destroy a model, or a model's text."""
    if not holds_data(path):
        return
    if Version.of(os.stat(path)) in ledger().sources:  # noqa: PTH116
        raise read_and_written(name_of(path))
    if not ledger().force and holds_model(path):
        raise OptionError(
            f"{name_of(path)} is a model, and this output is not; name another file, or remove it first"
        )
