"""A shard of any format as batches of texts, of the fields that conditions need, and of whole records."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

from corpuscle import _core
from corpuscle._core import Strings
from corpuscle.curate.conditions import listing
from corpuscle.curate.plan import name_clash
from corpuscle.curate.shards import Shard
from corpuscle.errors import InputError, Option
from corpuscle.io import Block, open_source
from corpuscle.io.columns import Columns
from corpuscle.io.file import format_by_name
from corpuscle.io.lines import Faults, MalformedLines, binary_format
from corpuscle.io.readers.base import Cells, Hints, Layout, Reader
from corpuscle.io.readers.header import folded, is_text_name
from corpuscle.io.readers.json_records import JsonReader
from corpuscle.io.readers.recognise import open_reader
from corpuscle.io.records import Records
from corpuscle.io.tables import choose_text

if TYPE_CHECKING:
    from corpuscle.io.readers.arrow import ArrowReader

#: A batch stays in a core's cache from its decompression to its compression.
_CHUNK_BYTES = 1 << 20
#: The formats that a shard must have if its name says so.
_BINARY_NAMES = ("parquet", "arrow", "xlsx", "wet")
_BINDING_NAMES = ("jsonl", "json", *_BINARY_NAMES)
_ONLY_TEXT = Hints(chooses_only_text=True)
_NO_FAULTS: MalformedLines = (0, None)


class Batch(NamedTuple):
    """Some records, without the blank and the malformed ones."""

    #: The texts, and then each field that was asked for.
    columns: list[Strings]
    #: The line or row of each in its file.
    lines: list[int]
    #: Lines of JSON, among which they stand, or just these rows of a table.
    records: Block | Records
    malformed: MalformedLines = _NO_FAULTS


class ShardReader:
    """An open shard. It is read on one thread at a time, but what it yields may run on any.

    Args:
        fields: The records' own fields that are needed.
        reserved: The names that no record may have.
        hints: By default, `names` may be those of the first record alone.
    """

    def __init__(
        self,
        shard: Shard,
        fields: Sequence[str],
        reserved: Sequence[str],
        job: _core.Job,
        stack: ExitStack,
        hints: Hints = _ONLY_TEXT,
    ) -> None:
        self._fields, self._reserved, self._job = list(fields), list(reserved), job
        named = format_by_name(shard.name)
        format = named if shard.reading.format == "auto" and named in _BINDING_NAMES else shard.reading.format
        file = stack.enter_context(shard.entry.location.reading())
        self._file = replace(shard.reading, file=file, format=format)
        self.source = stack.enter_context(open_source(file, _CHUNK_BYTES))
        is_empty = format in ("jsonl", "json", "wet") and not self.source.head
        if format == named in _BINARY_NAMES and not is_empty and binary_format(self.source.head) != format:
            raise InputError(
                f"{self.source.name} is named as {format}, but does not start so; download it again"
            )
        opened = iter(()) if is_empty else open_reader(self.source, self._file, job, hints)
        self._table = opened if isinstance(opened, Reader) else None
        self._plain_lines: Iterator[Block] = iter(()) if isinstance(opened, Reader) else opened
        #: That of the input.
        self.format = self._table.format if self._table else "lines"
        if self.format in ("csv", "tsv") and shard.output_name != shard.name:
            raise InputError(
                f"{self.source.name} is named as text, but is a table; pass {Option('format', self.format)} "
                f"or {Option('format', 'lines')}"
            )
        self._layout = self._choose_columns(self._table) if self._table else None
        #: The fields that the first records have.
        self.names = self._layout.names or [] if self._layout else ["text"] * bool(self.source.head.strip())
        self._text_names = (
            [self.names[column] for column in self._layout.text if self.names] if self._layout else ["text"]
        )
        self._faults = Faults(self.source.name, self._file.errors, self.format)
        #: Whether any record has had the field of the text. The columns of a table always have it.
        self._names_text = not isinstance(self._table, JsonReader)
        self._has_records = False
        #: The bytes of the file that have been read, and the lines or rows before the last batch.
        self.position = 0
        self.lines_read = 0

    @property
    def arrow_reader(self) -> ArrowReader:
        """The reader of a Parquet or Arrow file."""
        return cast("ArrowReader", self._table)

    def _choose_columns(self, reader: Reader) -> Layout:
        columns = Columns(reader, self._fields)
        layout = choose_text(columns)._replace(allows_null=True)
        # Records that lack their text must not have a title or an id scored in its place.
        is_guess = self._file.field is None and (layout.width > 1 or reader.names)
        if is_guess and layout.names and not is_text_name(layout.names[layout.text[0]]):
            raise InputError(
                f"{self.source.name} has no field 'text', only {columns.shown()}; "
                f"name one with {Option('field')}"
            )
        return layout

    def _columns_of(self, field: str) -> list[int]:
        """The column of this name. The header of a sheet or of CSV may have it in another case."""
        exact = [column for column, name in enumerate(self.names) if name == field]
        if exact or self.format not in ("csv", "tsv", "xlsx"):
            return exact
        return [column for column, name in enumerate(self.names) if folded(name) == folded(field)]

    def has_field(self, field: str) -> bool:
        """Whether it is among the `names`."""
        return bool(self._columns_of(field))

    def batches(self) -> Iterator[Callable[[], Batch]]:
        """For each batch, the rest of the work of reading it."""
        if isinstance(self._table, JsonReader):
            for block in self._table.blocks:
                self.position, self.lines_read = block.progress.done, block.first_line - 1
                yield partial(self._parse, block)
        elif self._table and self._layout:
            yield from self._table_batches(self._table, self._layout)
        else:
            for block in self._plain_lines:
                self.position, self.lines_read = block.progress.done, block.first_line - 1
                yield partial(self._as_json, [Strings.from_lines(block)], block.first_line)

    def _table_batches(self, reader: Reader, layout: Layout) -> Iterator[Callable[[], Batch]]:
        if taken := next((name for name in self.names if name in self._reserved), None):
            raise name_clash(self.source.name, taken)
        if missing := next((field for field in self._fields if not self.has_field(field)), None):
            raise InputError(
                f"{self.source.name} has no field {missing!r}, only {listing(self.names, missing)}"
            )
        is_wet = self.format == "wet"
        others = (
            list(range(layout.width)) if is_wet else [self._columns_of(field)[0] for field in self._fields]
        )
        for cells in reader.batches(layout._replace(others=others), not is_wet):
            self.position, self.lines_read = cells.progress.done, next(iter(cells.lines), 0)
            blanked = {line for line in reader.faults.blanked if line in cells.lines}
            if not is_wet:
                yield partial(self._rows, cells, blanked)
            elif cells.lines:
                yield partial(self._as_json, cells.others, cells.lines[0], blanked)

    def _parse(self, block: Block) -> Batch:
        names = list(dict.fromkeys([*self._text_names, *self._fields]))
        # Where the first records lacked `text` and another field was taken, no later one may have it.
        passed_over = ["text"] * (self._file.field is None and folded(self._text_names[0]) != "text")
        columns, lines, malformed, names_text, clash = _core.json_documents(
            self._job,
            block,
            names,
            len(self._text_names),
            self._reserved + passed_over,
            self._file.errors == "replace",
        )
        if clash:
            line, name = clash
            if name in self._reserved:
                raise name_clash(f"{self.source.name}, line {line},", name)
            cause = f"the text could be 'text' or {self._text_names[0]!r}; name it with {Option('field')}"
            raise self._faults.error(line, cause)
        if self.format == "wet" and "language" in names:
            # Common Crawl lists a page's languages with commas, and a condition takes a list in JSON.
            listed = (value and json.dumps(value.split(",")) for value in columns[names.index("language")])
            columns[names.index("language")] = Strings(tuple(listed))
        if names_text:
            self._names_text = True
        texts, *more = columns[: len(self._text_names)]
        if more:
            texts = Strings(tuple(map("\n".join, zip(texts, *more, strict=True))))
        return Batch(
            [texts, *(columns[names.index(field)] for field in self._fields)], lines, block, malformed
        )

    def _as_json(self, columns: list[Strings], first_line: int, blanked: set[int] | None = None) -> Batch:
        """The rows of a format that cannot hold new fields."""
        lines = _core.json_records(self._job, self.names, columns)
        if blanked:
            numbered = enumerate(lines.splitlines(keepends=True), first_line)
            lines = b"".join(b"\n" if number in blanked else line for number, line in numbered)
        return self._parse(Block(lines, self.source.name, first_line))

    def _rows(self, cells: Cells, blanked: set[int]) -> Batch:
        import numpy as np

        records = cast(Records, cells.records)
        batch = Batch([cells.texts(), *cells.others], list(cells.lines), records)
        # The readers of CSV and of sheets give empty cells for a row that is blank or skipped.
        is_record = (
            [line not in blanked for line in cells.lines]
            if records.format == "arrow"
            else list(map(any, records.rows))
        )
        if all(is_record):
            return batch
        rows = [row for row, is_one in enumerate(is_record) if is_one]
        columns = [column.take(rows) for column in batch.columns]
        return Batch(columns, [batch.lines[row] for row in rows], records.select(np.array(is_record)))

    def note_faults(self, batch: Batch, unjudged: Sequence[tuple[int, str]] = ()) -> None:
        """Treats the malformed lines of a batch, and its `unjudged` rows, as `errors` says."""
        self._has_records |= bool(batch.lines)
        first = next(((batch.lines[row], cause) for row, cause in unjudged), None)
        faults = [batch.malformed, (len(unjudged), first)]
        for malformed in sorted(faults, key=lambda fault: fault[1] or (0, "")):
            self._faults.take(malformed)

    def finish(self) -> int:
        """Warns of the records that were skipped, and gives their number."""
        if self._has_records and not self._names_text:
            raise InputError(
                f"no record of {self.source.name} has the field {self._text_names[0]!r}; "
                f"see {Option('field')}"
            )
        self._faults.report("skipped")
        skipped = self._faults.count + self.source.skipped_lines
        if self._table:
            mends_texts = self._file.errors == "replace" and self.format in ("wet", "parquet", "arrow")
            self._table.faults.report("replaced bad bytes in" if mends_texts else "skipped")
            skipped += 0 if mends_texts else self._table.faults.count
        if skipped and not self._has_records:
            raise InputError(
                f"{self.source.name} has {skipped:,} bad record(s) and no good one; is it a shard?"
            )
        return skipped
