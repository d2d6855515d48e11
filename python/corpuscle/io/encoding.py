"""Any text as UTF-8. What cannot be decoded becomes a byte that is invalid there, so that one later
step finds its line and does what `errors` asks, whatever the encoding was."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from corpuscle import _core
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io.guess import is_mostly_utf8, legacy_encoding, wide_encoding
from corpuscle.io.source import Source

_MARK = "corpuscle.mark"
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or an office document; unpack it, or save it as plain text",
    rb"(?s).{257}ustar(\0|  \0)": "a tar archive; unpack it",
    rb"PAR1[\x00-\x1f]": "a Parquet file; export its text as lines or JSON Lines",
    rb"%PDF-\d": "a PDF file; extract its text",
    rb"\x1f\x8b": "compressed twice; decompress it once",
}


def _mark(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return "\udcff", error.end


codecs.register_error(_MARK, _mark)


def codec_name(encoding: str) -> str:
    """Python's name for a text encoding."""
    try:
        b"x".decode(encoding, "ignore")
    except (LookupError, ValueError, TypeError):
        raise OptionError(
            f"unknown encoding {encoding!r}; try a name such as utf-8, cp1252 or gb18030"
        ) from None
    return codecs.lookup(encoding).name


class Transcoder:
    """Reads `source` in `encoding`, or in the one that it seems to have.

    With `fallback`, `encoding` serves only if the text is not in a Unicode encoding.
    """

    def __init__(self, source: Source, encoding: str | None, fallback: bool = False) -> None:
        self._source, self._guessed = source, False
        self._codec = self._fallback = encoding and codec_name(encoding)
        found = wide_encoding(source.head)
        if self._codec is None and not fallback:
            _refuse_binary(source, found)
        if self._codec is None or fallback:
            self._codec = found
        elif self._codec in ("utf-16", "utf-32"):
            self._codec = found if found and found.startswith(self._codec) else f"{self._codec}-le"

    @property
    def encoding(self) -> str:
        """The encoding so far, for messages."""
        return (self._codec or "utf-8").upper()

    def chunks(self) -> Iterator[bytes]:
        """The text as UTF-8, cut anywhere."""
        chunks = self._source.chunks()
        while self._codec is None and (chunk := next(chunks, b"")):
            if chunk.isascii():
                yield chunk
                continue
            if _core.valid_length(chunk) < len(chunk):
                chunk += next(chunks, b"")
            self._codec = self._guess(chunk)
            chunks = chain([chunk], chunks)
        if self._codec in (None, "utf-8"):
            yield from chunks
            return
        decoder = codecs.getincrementaldecoder(str(self._codec))(_MARK)
        for chunk in chain(chunks, [b""]):
            if self._guessed and not chunk.isascii() and is_mostly_utf8(chunk, least=3):
                raise InputError(
                    f"{self._source.name} starts as {self.encoding} but goes on as UTF-8; "
                    "pass --encoding utf-8 --errors replace, or convert its parts separately"
                )
            yield decoder.decode(chunk, final=not chunk).encode(errors="surrogateescape")

    def _guess(self, data: bytes) -> str:
        if _core.valid_length(data) == len(data) or is_mostly_utf8(data):
            return "utf-8"
        if self._fallback or not (guess := legacy_encoding(data)):
            return self._fallback or "utf-8"
        self._guessed = True
        warn(f"{self._source.name} is not UTF-8; reading it as {guess[1]} (or name it with --encoding)")
        return guess[0]


def _refuse_binary(source: Source, encoding: str | None) -> None:
    what = next((what for magic, what in _NOT_TEXT.items() if re.match(magic, source.head)), None)
    sample = source.head[:4096]
    if _core.is_model(source.head):
        what = "a Corpuscle model; check the order of the arguments"
    elif (
        not (what or encoding)
        and b"\0" in sample
        and len(re.findall(rb"[\0-\x08]", sample)) > 2 + len(sample) / 50
    ):
        what = "binary data; if it is text after all, name its encoding with --encoding"
    if what:
        raise InputError(f"{source.name} is not text but {what}")
