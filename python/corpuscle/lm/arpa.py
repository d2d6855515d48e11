"""Reading ARPA files."""

import os
import re

from corpuscle import _core
from corpuscle.errors import ModelError
from corpuscle.io import Source, TextFile, read_lines
from corpuscle.io.ahead import read_ahead
from corpuscle.jobs import AnyPath

_BINARIES = {
    b"mmap lm http://kheafield.com/code": "a KenLM",
    b"SRILM_BINARY_NGRAM_": "an SRILM",
    b"blmt": "an IRSTLM",
}
_PREAMBLE = 1 << 20


def is_arpa_name(path: AnyPath) -> bool:
    """Whether `path` ends in `.arpa`, before any suffix of compression."""
    return bool(re.search(r"\.arpa(\.(gz|bz2|xz|zst))?$", os.fspath(path), re.IGNORECASE))


def read_arpa(source: Source, file: TextFile, job: _core.Job) -> _core.Ngram:
    """The model in `source`, which is not a Corpuscle model file."""
    for magic, tool in _BINARIES.items():
        if source.head.startswith(magic):
            raise ModelError(f"{source.name} is {tool} binary file; use the ARPA file that it was built from")
    reader = _core.ArpaReader(source.name)
    # Anything else is not worth decoding, and `finish` says what it is not.
    if b"\\data\\" in source.peek(_PREAMBLE).replace(b"\0", b""):
        for block in read_ahead(read_lines(source, file)):
            reader.read(job, block)
    return reader.finish(job)
