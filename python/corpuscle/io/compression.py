"""Compression, and decompression as a file's first bytes ask for it."""

import io
import os
import re
import sys
from contextlib import AbstractContextManager, closing
from importlib import import_module
from typing import Any, BinaryIO, Literal, Protocol, cast

from corpuscle.jobs import AnyPath

Compression = Literal["gz", "bz2", "xz", "zst"]

_MAGIC: dict[Compression, bytes] = {
    "gz": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zst": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_STEP = 1 << 17


class Reader(Protocol):
    """Gives up to `size` bytes, and none at the end."""

    def read(self, size: int, /) -> bytes: ...


def compression_in(head: bytes) -> Compression | None:
    """The compression of a file that starts with `head`."""
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, head)), None)


def compression_of(path: AnyPath) -> Compression | None:
    """The compression that the name of `path` asks for."""
    name = os.fspath(path)
    return (
        "zst"
        if name.endswith(".zstd")
        else next((kind for kind in _MAGIC if name.endswith(f".{kind}")), None)
    )


def unpack(packed: io.RawIOBase, compression: Compression) -> AbstractContextManager[Reader]:
    """Reading raises `EOFError` if the data are cut, and some other error if they are damaged."""
    if compression in ("bz2", "xz"):
        return closing(_Streams(packed, compression))
    from xopen import xopen

    buffered: BinaryIO = io.BufferedReader(packed, _STEP)
    return xopen(buffered, "rb", threads=0, format=compression)


def pack(sink: io.RawIOBase, compression: Compression) -> BinaryIO:
    """A file that compresses into `sink`, with a checksum. It is valid even if nothing is written."""
    if compression != "zst":
        from xopen import xopen

        return xopen(cast(BinaryIO, sink), "wb", threads=0, format=compression)
    zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    file: BinaryIO = zstd.ZstdFile(sink, "wb", options={zstd.CompressionParameter.checksum_flag: 1})
    file.write(b"")
    return file


class _Streams:
    """Joined bzip2 or xz streams. The standard readers stop silently at a damaged or padded one."""

    def __init__(self, packed: io.RawIOBase, compression: Compression) -> None:
        import bz2
        import lzma

        self._packed = packed
        self._start: Any = bz2.BZ2Decompressor if compression == "bz2" else lzma.LZMADecompressor
        self._stream = self._start()

    def read(self, size: int, /) -> bytes:
        parts = []
        while size > 0:
            data = b""
            if self._stream.eof:
                data = self._stream.unused_data.lstrip(b"\0")
                while not data and (more := self._packed.read(_STEP)):
                    data = more.lstrip(b"\0")
                if not data:
                    break
                self._stream = self._start()
            elif self._stream.needs_input and not (data := self._packed.read(_STEP)):
                raise EOFError
            parts.append(self._stream.decompress(data, size))
            size -= len(parts[-1])
        return b"".join(parts)

    def close(self) -> None:
        self._packed.close()
