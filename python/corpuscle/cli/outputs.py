"""Keeps a command from replacing a file that its user would miss."""

import glob
import os
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from corpuscle.errors import OptionError
from corpuscle.io.replacing import check_model_target, holds_data, holds_model


class Output(NamedTuple):
    """What an option names to be written."""

    path: str
    is_model: bool


def check_target(output: Output, arguments: Sequence[str]) -> None:
    """Fails if `output` holds something that this command, of these `arguments`, did not write."""
    path = output.path
    if not holds_data(path):
        return
    if output.is_model:
        check_model_target(path)
    elif holds_model(path):
        raise OptionError(f"{path} is a model, and this output is not; name another file, or pass --force")
    if pattern := _pattern_at(path, arguments):
        raise OptionError(
            f"{path} would be replaced, but it may be the first input of a pattern such as {pattern}; "
            "name the output after the inputs, or pass --force"
        )


def _pattern_at(path: str, arguments: Sequence[str]) -> str | None:
    """A pattern that the shell may have turned into `path` and the arguments after it, as in `-o *.txt`."""
    following = arguments[arguments.index(path) + 1 :] if path in arguments else ()
    names = [path, *takewhile(lambda name: Path(name).suffix == Path(path).suffix, following)]
    names = list(takewhile(os.path.isfile, names))
    if len(names) < 2 or path not in (min(names), min(names, key=str.casefold)):
        return None
    start = os.path.commonprefix(names)  # noqa: RUF071
    end = os.path.commonprefix([name[len(start) :][::-1] for name in names])[::-1]  # noqa: RUF071
    matches = glob.glob(f"{glob.escape(start)}*{glob.escape(end)}")  # noqa: PTH207
    # As in `day?.txt`, which may leave out some of the matches.
    is_series = len(names) > 2 and os.path.basename(start) and names == sorted(names)  # noqa: PTH119
    return f"{start}*{end}" if is_series or sorted(matches) == sorted(names) else None
