"""The files that one piece of work reads and writes.

No output may land on an input or on another output, and none may be more readable than the inputs.
"""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from corpuscle.errors import OptionError
from corpuscle.jobs import AnyPath

#: The same for all names of a file: its device and inode, or the real path of one that does not exist yet.
Identity = tuple[int, int] | str
STANDARD_OUTPUT = "/dev/stdout"


class Readers(NamedTuple):
    """The accounts that may read a file, besides its owner."""

    everyone: bool
    #: If not everyone, the group whose members may.
    group: int | None = None

    @classmethod
    def of(cls, status: os.stat_result) -> Readers:
        """The readers of a file or a folder. Where a pipe's text comes from cannot be told."""
        mode = status.st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)) or (mode & stat.S_IRGRP and mode & stat.S_IROTH):
            return EVERYONE
        return cls(False, status.st_gid) if mode & stat.S_IRGRP else OWNER

    def __and__(self, other: Readers) -> Readers:
        """Those who may read both."""
        return other if self.everyone else self if other.everyone or self == other else OWNER


EVERYONE, OWNER = Readers(True), Readers(False)


class Version(NamedTuple):
    """A file as it was at one time. A new file may get the inode of one that was deleted."""

    device: int
    inode: int
    modified: int

    @classmethod
    def of(cls, status: os.stat_result) -> Version:
        """The version of a regular file."""
        return cls(status.st_dev, status.st_ino, status.st_mtime_ns)


def identity_of(path: AnyPath) -> Identity:
    """A pipe or a device goes by its name, since a terminal may take several outputs."""
    try:
        status = os.fstat(1) if os.fspath(path) == STANDARD_OUTPUT else os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return os.path.realpath(path)
    is_stream = not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode))
    return os.fspath(path) if is_stream else (status.st_dev, status.st_ino)


def read_and_written(name: str, alias: str = "") -> OptionError:
    """The error for an output that is an input too."""
    return OptionError(f"{name} is both read and written{alias}, which would destroy it; name another output")


def _name_of_output(path: AnyPath) -> str:
    return "standard output" if path == STANDARD_OUTPUT else os.fspath(path)


class Ledger:
    """What has been read and what will be written, so far."""

    def __init__(self) -> None:
        #: Those who may read all the inputs.
        self.readers = EVERYONE
        #: A model that is read in order to be replaced.
        self.replaceable: Identity | None = None
        #: The files that were read, now or earlier to make one of the models in use.
        self.sources: set[Version] = set()
        #: Whether the user lets an output replace a file of another sort.
        self.force = False
        self._inputs: dict[Identity, str] = {}
        self._outputs: dict[Identity, str] = {}

    def add_input(self, name: str, status: os.stat_result) -> None:
        """Fails if the file is an output too."""
        self.readers &= Readers.of(status)
        if stat.S_ISREG(status.st_mode) and (identity := (status.st_dev, status.st_ino)) != self.replaceable:
            self._inputs[identity] = name
            self.sources.add(Version.of(status))
            self._check(identity)

    def add_output(self, path: AnyPath) -> None:
        """Fails if `path` is an input too."""
        identity = identity_of(path)
        self._outputs[identity] = _name_of_output(path)
        self._check(identity)

    def add_distinct_output(self, path: AnyPath) -> None:
        """Fails also if it is an output already."""
        if identity_of(path) in self._outputs and path != os.devnull:
            raise OptionError(f"two outputs would go to {_name_of_output(path)}; they need different files")
        self.add_output(path)

    def _check(self, identity: Identity) -> None:
        if identity in self._inputs and identity in self._outputs:
            read, written = self._inputs[identity], self._outputs[identity]
            alias = "" if read == written else f" (as {written})"
            raise read_and_written(read, alias)


_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def ledger() -> Ledger:
    """The ledger of the enclosing `keeping_ledger`. Outside any, what it is told is forgotten."""
    return _current.get() or Ledger()


@contextmanager
def keeping_ledger() -> Iterator[Ledger]:
    """Inside this block each file that is opened for reading is added. A nested block shares the ledger."""
    token = _current.set(current := ledger())
    try:
        yield current
    finally:
        _current.reset(token)
