"""A file or a folder, on this machine or behind a URL that fsspec opens."""

from __future__ import annotations

import errno
import glob
import io
import os
import re
import stat
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from hashlib import blake2b
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, NamedTuple, cast

from corpuscle import _core
from corpuscle.errors import FileError, OptionError, file_error
from corpuscle.io.ledger import EVERYONE, OWNER, Readers, ledger
from corpuscle.io.output import Write, make_folders, open_plain_output
from corpuscle.io.source import name_of
from corpuscle.jobs import AnyPath

#: The entries of fsspec's `info` that change with a file's contents, on one service or another.
_VERSION_KEYS = (
    "ETag",
    "etag",
    "Content-MD5",
    "Digest",
    "blob_id",
    "generation",
    "mtime",
    "LastModified",
    "created",
)


def digest(text: str) -> str:
    """A short name for any text."""
    return blake2b(text.encode(errors="surrogateescape"), digest_size=16).hexdigest()


class Entry(NamedTuple):
    """A file as it was when it was listed."""

    location: Location
    size: int
    #: With the size, this tells whether it has changed.
    version: str


class Location(NamedTuple):
    """A path, and for a URL its file system."""

    path: str
    system: Any = None

    @classmethod
    def of(cls, place: AnyPath) -> Location:
        """The location of a path or a URL. `fsspec` is imported only for a URL."""
        path = os.fspath(place)
        if not re.match(r"[\w:+.-]{2,}://", path):
            return cls(path)
        from fsspec.core import url_to_fs
        from fsspec.implementations.local import LocalFileSystem

        try:
            system, inner_path = url_to_fs(path)
        except (ImportError, ValueError, OSError) as error:
            raise OptionError(f"{_without_secrets(path)}: {_without_secrets(str(error))}") from None
        return cls(inner_path, None if type(system) is LocalFileSystem else system)

    def __str__(self) -> str:
        return (
            _without_secrets(self.system.unstrip_protocol(self.path)) if self.system else name_of(self.path)
        )

    def __truediv__(self, name: str) -> Location:
        return self._replace(
            path=f"{self.path.rstrip('/')}/{name}" if self.system else str(Path(self.path, name))
        )

    @property
    def _is_web(self) -> bool:
        return self.path.startswith(("http://", "https://"))

    @property
    def _bare_path(self) -> str:
        """Without a query, whose `?` is no wildcard."""
        return self.path.partition("?")[0] if self._is_web else self.path

    def parts(self) -> tuple[str, ...]:
        """The names from the root down, as far as they are known without reading links."""
        if self.system:
            return PurePosixPath(_without_secrets(self.system.unstrip_protocol(self._bare_path))).parts
        return Path(os.path.abspath(self.path)).parts  # noqa: PTH100

    def absolute(self) -> Location:
        """The same for a process in another folder."""
        return self if self.system else self._replace(path=str(Path(self.path).absolute()))

    def contains(self, other: Location) -> bool:
        """Whether `other` is this or lies in it, by any links."""
        outer, inner = (
            place.parts() if place.system else Path(place.path).resolve().parts for place in (self, other)
        )
        return inner[: len(outer)] == outer

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        """Each of fsspec's file systems has error classes of its own."""
        try:
            yield
        except Exception as error:
            if isinstance(error, FileError | MemoryError) or not (self.system or isinstance(error, OSError)):
                raise
            raise file_error(str(self), action, _as_system_error(error)) from None

    def is_folder(self) -> bool:
        """On the web, only a URL that ends in a slash is one."""
        with self._explained("read"):
            if self._is_web:
                return self.path.endswith("/")
            return bool(self.system.isdir(self.path)) if self.system else os.path.isdir(self.path)

    def entry(self) -> Entry:
        """This file as it is now. A local one is added to the inputs of the current work."""
        with self._explained("read"):
            if self.system:
                return self._entry_of(self.system.info(self.path))
            status = Path(self.path).stat()
        if not stat.S_ISREG(status.st_mode):
            raise FileError(f"{self} is a pipe or a device, but a shard must be a file")
        ledger().add_input(str(self), status)
        return Entry(self, status.st_size, str(status.st_mtime_ns))

    def _entry_of(self, info: Mapping[str, Any]) -> Entry:
        if info.get("size") is None and "url" not in info:
            info = self.system.info(self.path)
        # Where a server tells no version, the URL must at least be the same.
        versions = (str(info[key]) for key in _VERSION_KEYS if info.get(key))
        return Entry(self, info.get("size") or 0, next(versions, None) or digest(str(self)))

    def files(self, enters: Callable[[Location], bool] = lambda folder: True) -> dict[str, Location]:
        """All the files below this folder, by their names within it; none if it is missing.

        `enters` says of each local folder below whether it is wanted.
        """
        with self._explained("read"):
            if not self.system:
                return dict(self._local_files(enters, ())) if os.path.lexists(self.path) else {}
            start = len(self.path.rstrip("/")) + 1
            return {
                path[start:]: self._replace(path=path) for path in self.system.find(self.path) if path[start:]
            }

    def _local_files(
        self, enters: Callable[[Location], bool], above: tuple[Path, ...]
    ) -> Iterator[tuple[str, Location]]:
        """Links are followed, but not round in a circle."""
        if (real := Path(self.path).resolve()) in above:
            return
        for entry in sorted(os.scandir(self.path), key=lambda entry: entry.name):
            inner = self / entry.name
            if not entry.is_dir():
                yield entry.name, inner
            elif enters(inner):
                yield from (
                    (f"{entry.name}/{name}", file)
                    for name, file in inner._local_files(enters, (*above, real))
                )

    def pattern_root(self) -> Location | None:
        """If this is a pattern, the folder before its first wildcard."""
        wildcard = re.search(r"[*?\[]", self._bare_path)
        if not wildcard or (not self.system and os.path.lexists(self.path)):
            return None
        start = self.path[: wildcard.start()]
        return self._replace(
            path=start.rpartition("/")[0] + "/" if self.system else str(Path(f"{start}*").parent)
        )

    def matches(self) -> list[Location]:
        """What this pattern stands for."""
        with self._explained("read"):
            paths = self.system.glob(self.path) if self.system else glob.glob(self.path, recursive=True)  # noqa: PTH207
        return [self._replace(path=path) for path in sorted(paths)]

    def size(self) -> int | None:
        """The size of this file, if there is one."""
        with self._explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            if self.system:
                self.system.invalidate_cache(self.path)
            return int(self.system.size(self.path)) if self.system else Path(self.path).stat().st_size
        return None

    def read_bytes(self) -> bytes:
        """The contents of a small file."""
        with self._explained("read"):
            return bytes(self.system.cat_file(self.path)) if self.system else Path(self.path).read_bytes()

    def remove(self) -> None:
        """Removes the file, if there is one."""
        with self._explained("remove"), suppress(FileNotFoundError):
            (self.system.rm_file if self.system else os.remove)(self.path)

    @contextmanager
    def reading(self) -> Iterator[AnyPath | BinaryIO]:
        """The file as a `TextFile` takes it."""
        if not self.system:
            yield self.path
            return
        with self._explained("read"):
            # Not every web server gives a range of a file.
            file = self.system.open(self.path, "rb", **({"block_size": 0} if self._is_web else {}))
        with file:
            yield cast(BinaryIO, _RemoteFile(file, str(self)))

    @contextmanager
    def writing(self, job: _core.Job, readers: Readers = EVERYONE) -> Iterator[Write]:
        """Writes bytes as they are, to a file that appears whole or not at all. Its folders are made."""
        if not self.system:
            make_folders([Path(self.path)], readers)
            with open_plain_output(self.path, job, readers) as write:
                yield write
            return
        import tempfile

        with tempfile.TemporaryDirectory(prefix="corpuscle-") as folder:
            with open_plain_output(copy := Path(folder, "shard"), job, OWNER) as write:
                yield write
            parent = self.path.rpartition("/")[0]
            # Some services show a file while it is being sent.
            hidden = f"{parent}/.{Path(folder).name}"
            with self._explained("write"):
                self.system.makedirs(parent, exist_ok=True)
                try:
                    self.system.put_file(str(copy), hidden)
                    self.system.mv(hidden, self.path)
                except BaseException:
                    with suppress(Exception):
                        self.system.rm_file(hidden)
                    raise


class _RemoteFile(io.RawIOBase):
    """Reads in full chunks, so that batches do not depend on the network, and fails as a local file does."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file = file
        self.name = name

    def read(self, size: int = -1, /) -> bytes:
        parts = []
        try:
            while size and (part := self._file.read(size)):
                parts.append(part)
                size -= len(part)
        except Exception as error:
            raise _as_system_error(error) from None
        return b"".join(parts)


def _as_system_error(error: Exception) -> OSError:
    if isinstance(error, OSError) and error.errno and error.strerror:
        return error
    # fsspec reports any failure of a web server as a missing file, whose cause tells more.
    cause = error.__cause__ or error
    if isinstance(cause, FileNotFoundError):
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
    return OSError(errno.EIO, _without_secrets(str(cause) or type(cause).__name__))


def _without_secrets(text: str) -> str:
    """Without the passwords and the signed queries of any URLs."""
    return re.sub(r"(https?://[^\s?]*)\?\S*", r"\1", re.sub(r"(?<=://)[^\s/]*@", "", text))
