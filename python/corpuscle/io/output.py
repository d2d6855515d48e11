"""Output that appears whole or not at all."""

import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from corpuscle import _core
from corpuscle.errors import FileError, file_error
from corpuscle.io.compression import compression_of, pack
from corpuscle.io.ledger import EVERYONE, Readers, ledger
from corpuscle.jobs import AnyPath

Write = Callable[[bytes], object]


class Sink(io.RawIOBase):
    """A `Write` as a file, for libraries."""

    def __init__(self, write: Write) -> None:
        self._write, self._position = write, 0

    def tell(self) -> int:
        return self._position

    def writable(self) -> bool:
        return True

    def write(self, data: Any, /) -> int:
        self._write(written := bytes(data))
        self._position += len(written)
        return len(written)


def probe_output(path: AnyPath) -> None:
    """Fails if `path` cannot be written. Call it before long work."""
    if not _core.is_stream(path):
        _core.OutputFile(path).discard()


def probe_folder(path: AnyPath) -> None:
    """Fails if `path` is no folder that can be written to, and cannot be made one."""
    folders = (Path(path), *Path(path).absolute().parents)
    nearest = next(filter(os.path.exists, folders))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):
        cause = "it is write-protected" if os.path.isdir(nearest) else "it is not a folder"
        raise FileError(f"{os.fspath(path)}: cannot write in {nearest}: {cause}")


def names_folder(path: str) -> bool:
    """Whether `path` is a folder, or ends as only a folder's name does."""
    return path.endswith(("/", os.sep)) or os.path.isdir(path)


def folder_mode(readers: Readers = EVERYONE) -> int:
    """For a new folder of outputs, since the names of private files may tell something too."""
    readers &= ledger().readers
    return 0o777 if readers.everyone else 0o700 if readers.group is None else 0o750


def make_folders(files: Iterable[Path], readers: Readers = EVERYONE) -> None:
    """Makes those that will hold the files."""
    for parent in sorted({file.parent for file in files}):
        try:
            for folder in reversed([parent, *parent.parents]):
                if not folder.is_dir():
                    folder.mkdir(folder_mode(readers), exist_ok=True)
        except OSError as error:
            raise file_error(str(parent), "make the folder", error) from None


def is_plain_file(path: AnyPath) -> bool:
    """Whether `path` is neither a pipe or a device nor to be compressed."""
    return not (compression_of(path) or _core.is_stream(path))


@contextmanager
def open_output(path: AnyPath | None, job: _core.Job, readers: Readers = EVERYONE) -> Iterator[Write]:
    """Writes to standard output, or to a file that replaces `path` if the block ends without error.

    A name that ends in `.gz`, `.bz2`, `.xz` or `.zst` is compressed. The file is for none but those
    of the `readers` who may read every input of the current ledger.
    """
    with ExitStack() as stack:
        write = stack.enter_context(open_plain_output(path, job, readers))
        if compression := path and compression_of(path):
            write = partial(_write_in_steps, stack.enter_context(pack(Sink(write), compression)))
        yield write


@contextmanager
def open_plain_output(path: AnyPath | None, job: _core.Job, readers: Readers) -> Iterator[Write]:
    """`open_output` that never compresses."""
    if path is None:
        yield partial(_write_stream, sys.stdout.buffer, "standard output")
    elif _core.is_stream(path):
        # Python's own writes hear Ctrl-C while a pipe is full.
        with io.FileIO(path, "a") as stream:
            yield partial(_write_stream, stream, os.fspath(path))
    else:
        file = _core.OutputFile(path)
        try:
            yield file.write
            file.commit(job, readers & ledger().readers)
        finally:
            file.discard()


def _write_in_steps(file: BinaryIO, data: bytes) -> None:
    """A compressor does not hear Ctrl-C, so it gets a little at a time."""
    for start in range(0, len(data), 1 << 18):
        file.write(data[start : start + (1 << 18)])


def _write_stream(stream: BinaryIO, name: str, data: bytes) -> None:
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[stream.write(rest) :]
        stream.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise file_error(name, "write", error) from None
