"""Reading and writing ARPA files."""

import os
import re
from collections.abc import Callable

from corpuscle import _core
from corpuscle.errors import ModelError, Option, warn
from corpuscle.io import Source, TextFile, Write, open_output, read_lines
from corpuscle.io.ahead import read_ahead
from corpuscle.io.preprocessing import Preprocessing
from corpuscle.io.replacing import check_model_target
from corpuscle.jobs import AnyPath, running

#: How the binary files start that cannot be read.
_BINARY_FORMATS = {
    b"SRILM_BINARY_NGRAM_": "an SRILM",
    b"blmt": "an IRSTLM",
}
#: How much text may stand before the line `\data\`.
_MAX_PREAMBLE_BYTES = 1 << 20


def is_arpa_name(path: AnyPath) -> bool:
    """Whether `path` ends in `.arpa`, before any suffix of compression."""
    return bool(re.search(r"\.arpa(\.(gz|bz2|xz|zst))?$", os.fspath(path), re.IGNORECASE))


def read_arpa(source: Source, file: TextFile, job: _core.Job) -> _core.NgramTrie:
    """The model in `source`, which is no binary model file."""
    for magic, tool in _BINARY_FORMATS.items():
        if source.head.startswith(magic):
            raise ModelError(f"{source.name} is {tool} binary file; use the ARPA file that it was built from")
    reader = _core.ArpaReader(source.name)
    # A file without this line is not decoded, and `finish` then reports that it is no model.
    # Dropping the zero bytes finds the line in UTF-16 too.
    if b"\\data\\" in source.peek(_MAX_PREAMBLE_BYTES).replace(b"\0", b""):
        for block in read_ahead(read_lines(source, file)):
            reader.read(job, block)
    return reader.finish(job)


def write_arpa(trie: _core.NgramTrie, job: _core.Job, write: Write) -> None:
    """Passes the text of the file to `write`, and uses the trie up."""
    from concurrent.futures import ThreadPoolExecutor

    writer = _core.ArpaWriter(job, trie)
    # The next block is formatted while this one is written.
    with ThreadPoolExecutor(1) as formatter:
        block = writer.next_block(job)
        while block:
            try:
                following = formatter.submit(writer.next_block, job)
            except RuntimeError as error:
                raise MemoryError(f"{error}: {_core.OUT_OF_MEMORY}") from None
            write(block)
            block = following.result()
            job.report()


def export_arpa(
    path: AnyPath | None, force: bool, fill: Callable[[Write], None], steps: Preprocessing
) -> None:
    """Lets `fill` write the file of a model that takes these `steps` on raw text."""
    if path is not None:
        check_model_target(path, force)
    with running() as job, open_output(path, job) as write:
        fill(write)
    if lost := [name for name, step in steps._asdict().items() if step]:
        options = " and ".join(str(Option(name)) for name in lost)
        warn(f"an ARPA file cannot hold {options}; to score raw text with it, compile it with the same")
