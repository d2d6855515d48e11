"""What a language model does to raw text before it looks for words, and how its texts are then read."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from corpuscle import _core
from corpuscle.errors import ModelError, Option, OptionError
from corpuscle.io.data import Batch, Data, batches, blocks
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block
from corpuscle.io.source import open_source
from corpuscle.io.tables import TEXTS, read_texts
from corpuscle.jobs import AnyPath

NORMALIZATIONS = ("ccnet", "datatrove")
#: Many times the size of the largest SentencePiece models.
_MAX_PIECES_BYTES = 256 << 20


class Preprocessing(NamedTuple):
    """The steps, of which by default there are none."""

    #: One of `NORMALIZATIONS`.
    normalize: str | None = None
    #: The contents of a SentencePiece file.
    pieces: bytes | None = None


def batches_for(normalize: str | None, data: Data, job: _core.Job, whole: bool = False) -> Iterator[Batch]:
    """`batches` for a model that may `normalize`, and then deletes a carriage return like a line break."""
    hints = TEXTS._replace(keeps_returns=normalize is not None)
    return batches(data, job, partial(read_texts, whole=whole, hints=hints))


def blocks_for(normalize: str | None, data: Data, job: _core.Job) -> Iterator[Block]:
    """`blocks` for a model that may `normalize`, and then takes a string with line breaks as one sentence."""
    if normalize is None:
        return blocks(data, job)
    return (
        batch if isinstance(batch, Block) else Block(_core.Strings(batch).to_lines(True), documents=True)
        for batch in batches_for(normalize, data, job)
    )


def read_pieces(name: str, file: AnyPath | bytes) -> bytes:
    """The contents of the SentencePiece file that the option `name` has, or is."""
    if not isinstance(file, bytes | str) and not hasattr(file, "__fspath__"):
        raise OptionError(f"{Option(name)} must be the path of a SentencePiece model, not {file!r:.60}")
    contents = file
    if not isinstance(contents, bytes):
        with open_source(contents) as source:
            contents = source.peek(_MAX_PIECES_BYTES)
    try:
        _core.check_pieces(contents)
    except ModelError as error:
        raise ModelError(
            f"{Option(name) if isinstance(file, bytes) else TextFile(file).name}: {error}"
        ) from None
    return contents
