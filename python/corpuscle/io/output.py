"""Output that appears whole or not at all."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, cast

from corpuscle import _core
from corpuscle.errors import file_error
from corpuscle.io.source import Compression
from corpuscle.jobs import AnyPath

Write = Callable[[bytes], object]

_SUFFIXES: dict[str, Compression] = {".gz": "gz", ".bz2": "bz2", ".xz": "xz", ".zst": "zst"}


class _Sink(io.RawIOBase):
    def __init__(self, write: Write) -> None:
        self._write = write

    def writable(self) -> bool:
        return True

    def write(self, data: Any, /) -> int:
        self._write(written := bytes(data))
        return len(written)


def compression_of(path: AnyPath) -> Compression | None:
    """The compression that the name of `path` asks for."""
    return next((kind for suffix, kind in _SUFFIXES.items() if os.fspath(path).endswith(suffix)), None)


def probe_output(path: AnyPath) -> None:
    """Fails if `path` cannot be written. Call it before long work."""
    _core.probe_output(path)


@contextmanager
def open_output(path: AnyPath | None, job: _core.Job) -> Iterator[Write]:
    """Writes to standard output, or to a file that replaces `path` if the block ends without error.

    A name that ends in `.gz`, `.bz2`, `.xz` or `.zst` is compressed.
    """
    if path is None:
        yield _write_out
        return
    file = _core.OutputFile(path)
    try:
        if compression := compression_of(path):
            from xopen import xopen

            with xopen(cast(BinaryIO, _Sink(file.write)), "wb", threads=0, format=compression) as packed:
                yield lambda data: _write_in_steps(packed, data)
        else:
            yield file.write
        file.commit(job)
    finally:
        file.discard()


def _write_in_steps(file: BinaryIO, data: bytes) -> None:
    """A compressor does not hear Ctrl-C, so it gets a little at a time."""
    for start in range(0, len(data), 1 << 18):
        file.write(data[start : start + (1 << 18)])


def _write_out(data: bytes) -> None:
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise file_error("standard output", "write", error) from None
