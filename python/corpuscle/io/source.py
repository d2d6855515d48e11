"""A file or a pipe as plain bytes, decompressed if its first bytes say so."""

import io
import os
import select
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, BinaryIO, NamedTuple

from corpuscle import _core
from corpuscle.errors import CorpuscleError, FileError, InputError, file_error
from corpuscle.io.compression import Compression, Reader, compression_in, unpack
from corpuscle.io.ledger import ledger
from corpuscle.io.span import Span
from corpuscle.jobs import AnyPath

_HEAD = 64
# Enough for every core to get some dozens of pieces.
_CHUNK = min(max(os.cpu_count() or 1, 2), 32) << 21
# A pipe that stays empty for this many seconds has its lines handled at once.
_PATIENCE = 0.005


class _Stream(io.RawIOBase):
    """Counts what is read, and can be handed its first bytes back."""

    def __init__(self, file: BinaryIO, length: int | None) -> None:
        self.file, self._length = file, length
        self.position = 0
        self.returned = b""

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1, /) -> bytes:
        size = _CHUNK if size < 0 else size
        if self.returned:
            data, self.returned = self.returned[:size], self.returned[size:]
            return data
        data = self.file.read(size if self._length is None else min(size, self._length - self.position))
        self.position += len(data)
        return data

    def readinto(self, buffer: Any, /) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class Progress(NamedTuple):
    """How far the reading of a file has come, in its own bytes."""

    done: int
    #: 0 if the size is not known.
    total: int


class Source:
    """An open file's contents, in chunks."""

    def __init__(
        self,
        file: BinaryIO,
        name: str,
        stack: ExitStack,
        part: Span | None = None,
        chunk_bytes: int | None = None,
    ) -> None:
        self.name, self._stack = name, stack
        #: How much is read at a time.
        self.chunk_bytes = chunk_bytes or _CHUNK
        #: The lines that could not be decoded, and were read as blank.
        self.skipped_lines = 0
        self.first_line = part.first_line if part else 1
        #: The size of a regular file, and otherwise 0.
        self.size = 0
        self.is_pipe = False
        with suppress(OSError, AttributeError):
            status = os.fstat(file.fileno())
            self.is_pipe = not stat.S_ISREG(status.st_mode)
            self.size = 0 if self.is_pipe else part.length if part else status.st_size
        self._stream = _Stream(file, part.length if part else None)
        self._reader: Reader = self._stream
        self.compression: Compression | None = None
        #: The first chunk, after decompression.
        self.head = self.read_head()
        self.compression = None if part else compression_in(self.head)
        if self.compression:
            self._stream.returned, self.is_pipe = self.head, False
            self._reader = stack.enter_context(unpack(self._stream, self.compression))
            self.head = self._read()

    @property
    def position(self) -> int:
        """How many of the file's own bytes have been read."""
        return self._stream.position

    @property
    def progress(self) -> Progress:
        """The `position`, and the size if that is known."""
        return Progress(self.position, self.size)

    def take_blank_lines(self) -> int:
        """Passes over a head of nothing else, and gives their number."""
        lines = self.head.count(b"\n") if self.head.isspace() and self.head.endswith(b"\n") else 0
        if lines:
            self.first_line += lines
            self.head = b""
        return lines

    def seekable(self) -> BinaryIO:
        """The contents, for a library that reads them in any order. A pipe or a compressed file is copied."""
        if self.size and not self.compression and self._stream.file.tell() == self.position:
            return self._stream.file
        import tempfile

        try:
            copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.writelines(self.chunks())
            copy.seek(0)
        except FileError:
            raise
        except OSError as error:
            raise file_error(tempfile.gettempdir(), f"hold a copy of {self.name}", error) from None
        return copy

    @contextmanager
    def explaining_damage(self, format: str) -> Iterator[None]:
        """Inside this block a library reads the contents. Each has error classes of its own."""
        try:
            yield
        except Exception as error:
            # A library's own error for memory mostly comes from a damaged length.
            if isinstance(error, CorpuscleError) or type(error) is MemoryError:
                raise
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{self.name} is cut short, damaged or not {format} ({cause})") from None

    def peek(self, size: int) -> bytes:
        """The first `size` bytes, before `chunks` is called."""
        while len(self.head) < size and (more := self._read()):
            self.head += more
        return self.head[:size]

    def chunks(self) -> Iterator[bytes]:
        """All the contents, from the head on."""
        chunk = self.head
        while chunk:
            yield chunk
            chunk = self._read()

    def read_head(self) -> bytes:
        """Enough of what comes next to tell its form."""
        head = self._read()
        # One short line of text is enough, since a pipe's writer may be waiting for the answer.
        while (
            len(head) < _HEAD and not (head.endswith(b"\n") and b"\0" not in head) and (more := self._read())
        ):
            head += more
        return head

    def _read(self) -> bytes:
        try:
            parts = [self._reader.read(self.chunk_bytes)]
            size = len(parts[0])
            while self.is_pipe and parts[-1] and size < self.chunk_bytes and self._is_ready():
                parts.append(self._reader.read(1 << 20))
                size += len(parts[-1])
        except EOFError:
            raise InputError(f"{self.name}: the compressed file is cut short; copy it again") from None
        except MemoryError:
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno:
                raise file_error(self.name, "read", error) from None
            # Each decompressor has error classes of its own.
            if self.compression:
                raise InputError(f"{self.name}: the compressed file is damaged ({error})") from None
            raise
        return b"".join(parts)

    def _is_ready(self) -> bool:
        try:
            return bool(select.select([self._stream.file], [], [], _PATIENCE)[0])
        except (OSError, ValueError):
            return False


def chunk_bytes_for(job: _core.Job) -> int:
    """How much to read at a time within the job's memory."""
    return min(_CHUNK, job.max_block_bytes())


def name_of(file: AnyPath | BinaryIO) -> str:
    """What messages call a file."""
    if isinstance(file, Span):
        return file.name
    if isinstance(file, str | os.PathLike):
        return os.fspath(file).encode(errors="backslashreplace").decode()
    name = getattr(file, "name", None)
    return (
        "standard input"
        if name in (0, "<stdin>")
        else name_of(name)
        if isinstance(name, str)
        else "the stream"
    )


def note_stream(stream: Any, name: str) -> None:
    """Adds the file behind `stream`, if there is one, to the inputs of the current work."""
    try:
        status = os.fstat(stream.fileno())
    except (OSError, AttributeError, ValueError):
        return
    ledger().add_input(name, status)


@contextmanager
def open_source(file: AnyPath | BinaryIO, chunk_bytes: int | None = None) -> Iterator[Source]:
    """Opens a path, or uses a binary stream and leaves it open."""
    name, part = name_of(file), file if isinstance(file, Span) and file.end is not None else None
    with ExitStack() as stack:
        if isinstance(file, str | os.PathLike):
            try:
                file = stack.enter_context(io.FileIO(file))
                if part:
                    file.seek(part.start)
            except OSError as error:
                raise file_error(name, "read", error) from None
        note_stream(file, name)
        yield Source(file, name, stack, part, chunk_bytes)
