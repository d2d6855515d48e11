"""What callers may pass as data: a `str` is text, a `Path` is a file, and an iterable holds either."""

import io
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, BinaryIO, cast

from corpuscle import _core
from corpuscle.errors import InputError, RowError
from corpuscle.io.ahead import read_ahead
from corpuscle.io.arrow_columns import ArrowColumn
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block, Faults, MalformedLines, read_lines
from corpuscle.io.source import Progress, name_of, note_stream, open_source
from corpuscle.io.tables import read_rows, read_texts
from corpuscle.jobs import running

File = os.PathLike[str] | TextFile
Data = str | File | Iterable[str] | Iterable[File]
#: What the core scores in one call.
Batch = Block | tuple[str, ...] | _core.Strings
#: Gives the blocks of one file.
Read = Callable[[TextFile, _core.Job], Iterator[Block]]

_BATCH_STRINGS = 1 << 16
_BATCH_CHARACTERS = 4 << 20
_FILE_ENDINGS = (".txt", ".tsv", ".csv", ".jsonl", ".conllu", ".gz", ".json", ".parquet", ".xlsx")


def files_of(data: Data) -> tuple[list[TextFile], Iterable[str]]:
    """The files of `data` or its strings, whichever it has. A `str` is split into its lines."""
    check_no_file_name(data)
    if isinstance(data, str):
        return [], data.replace("\r\n", "\n").removesuffix("\n").split("\n") if data else []
    if isinstance(data, io.IOBase):
        note_stream(data, name_of(cast(BinaryIO, data)))
    if (column := ArrowColumn.of(data)) is not None and column.holds_text:
        return [], column
    items: Any = [data] if isinstance(data, os.PathLike | TextFile) else python_values(data)
    if column is not None or hasattr(data, "dtype"):
        for row, item in enumerate(items):
            if not isinstance(item, str | os.PathLike):
                raise RowError(row, f"a text must be a str, not {item!r:.40}; drop or fill such rows")
    if isinstance(items, bytes | bytearray | Mapping) or not isinstance(items, Iterable):
        raise InputError(
            f"the data is of type {type(data).__name__}; pass a Path, a str, or an iterable of str"
        )
    if isinstance(items, list | tuple):
        first = list(items[:1])
    else:
        rest = iter(items)
        first = list(islice(rest, 1))
        items = chain(first, rest)
    if not (first and isinstance(first[0], os.PathLike | TextFile)):
        return [], items
    files = list(items)
    if not all(isinstance(file, os.PathLike | TextFile) for file in files):
        raise InputError("the data mixes files with other things; a file is a Path, and a str is text")
    return [file if isinstance(file, TextFile) else TextFile(file) for file in files], []


def python_values(data: Any) -> Any:
    """A column of Arrow, Polars or pandas as a list, and anything else as it is. A whole table is refused."""
    if hasattr(data, "columns"):
        raise InputError(f"the data is a whole {type(data).__name__}; pass one column, as in frame['text']")
    return next((getattr(data, name)() for name in ("to_pylist", "to_list") if hasattr(data, name)), data)


def check_no_file_name(data: object) -> None:
    """Fails for a `str`, or a list of them, that was meant as paths."""

    def is_data_file(text: object) -> bool:
        return isinstance(text, str) and text.endswith(_FILE_ENDINGS) and len(text.split()) == 1

    def exists(text: object) -> bool:
        return isinstance(text, str) and len(text) < 1024 and os.path.isfile(text)

    texts: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
    if isinstance(data, str):
        is_mistake = is_data_file(data) or exists(data)
    elif len(texts) == 1:
        # One text of a service's batch may happen to name a file. The package passes single texts in tuples.
        is_mistake = isinstance(data, list) and is_data_file(texts[0]) and exists(texts[0])
    else:
        is_mistake = all(is_data_file(text) or exists(text) for text in texts) and any(map(exists, texts))
    if is_mistake:
        raise InputError(
            f"{texts[0]!r} looks like a file's name, but a str is text; "
            f"pass Path({texts[0]!r}) to read the file, or iter([{texts[0]!r}]) if it is the text"
        )


def batches(data: Data, job: _core.Job, read: Read = read_texts) -> Iterator[Batch]:
    """Blocks of the files' texts, or many of the strings at a time."""
    files, strings = files_of(data)
    if files:
        yield from read_ahead(_read_files(files, job, read))
    elif isinstance(strings, ArrowColumn):
        yield from strings.batches()
    elif isinstance(strings, list | tuple) and job.memory is None:
        whole = tuple(strings)
        yield from (whole[start : start + _BATCH_STRINGS] for start in range(0, len(whole), _BATCH_STRINGS))
    else:
        items, size = iter(strings), 16
        while batch := tuple(islice(items, size)):
            yield batch
            sample = [item for item in batch[:: len(batch) // 64 + 1] if isinstance(item, str)]
            mean = sum(map(len, sample)) // max(len(sample), 1) + 32
            size = min(4 * size, _BATCH_CHARACTERS // mean + 1)


def blocks(data: Data, job: _core.Job, read: Read = read_texts) -> Iterator[Block]:
    """`data` as blocks of lines. A string with line breaks gives several lines."""
    line = 1
    for batch in batches(data, job, read):
        if isinstance(batch, Block):
            yield batch
        else:
            joined = _core.join_lines(batch)
            yield Block(joined, first_line=line)
            line += _core.count_lines(joined)


def feeding(
    data: Data, job: _core.Job, take: Callable[[Block], MalformedLines], read: Read = read_texts
) -> Iterator[None]:
    """Passes a block to `take` at each step, and treats malformed lines as their file's `errors` says."""
    files, strings = files_of(data)
    sources: list[tuple[Data, str]] = [(file, file.errors) for file in files]
    for source, errors in sources or [(strings, "strict")]:
        faults = None
        for block in blocks(source, job, read):
            faults = faults or Faults(block.source, errors)
            faults.take(take(block))
            yield
        if faults:
            faults.report("skipped")


def feed(
    data: Data, job: _core.Job, take: Callable[[Block], MalformedLines], read: Read = read_texts
) -> None:
    """All of `feeding` at once."""
    for _ in feeding(data, job, take, read):
        pass


def all_items(data: Data) -> list[str]:
    """The strings, or the files' lines as they stand, all at once. For short lists."""
    files, strings = files_of(data)
    items = list(strings)
    for file in files:
        with open_source(file.file) as source:
            items += (line for block in read_lines(source, file) for line in block.lines())
    return items


def all_rows(data: Data) -> list[str]:
    """`all_items`, but a file may be a table of any form, whose rows come as cells between tabs."""
    files, strings = files_of(data)
    with running() as job:
        return [
            *strings,
            *(line for file in files for block in read_rows(file, job) for line in block.lines()),
        ]


def _read_files(files: list[TextFile], job: _core.Job, read: Read) -> Generator[Block, None, None]:
    sizes, done = [file.size() for file in files], 0
    total = 0 if None in sizes else sum(filter(None, sizes))
    for file, size in zip(files, sizes, strict=True):
        for block in read(file, job):
            yield block._replace(progress=Progress(done + block.progress.done, total))
        done += size or 0
