"""JSON Lines, and JSON with its records in an array or over many lines. The core parses them."""

import re
from collections.abc import Iterator

from corpuscle import _core
from corpuscle.errors import InputError, Option
from corpuscle.io.file import TextFile, format_by_name
from corpuscle.io.lines import Block
from corpuscle.io.readers.base import HEAD, Cells, Hints, Layout, Reader, Row
from corpuscle.io.records import Records
from corpuscle.io.source import Source

_STRING = rb'"(?:[^"\\\n]|\\.)*"'
#: The start of a record.
RECORD = re.compile(rb"\s*(?:\{\}\s*)*\{\s*%s\s*:" % _STRING)
_ARRAY = re.compile(rb'\s*\[\s*(\{\s*["}]|%s\s*(,\s*(["\d]|null|\Z)|\]\s*\Z)|\]\s*\Z)' % _STRING)
#: A first line that leaves its record open, unless the next starts a record and so shows it to be cut.
_OPEN_RECORD = re.compile(rb'\s*(\{|.*\},|.*[,\[{](?!\s*\n\{")) *\r?\n')
#: The most fields that can be chosen from.
_MAX_NAMES = 10_000


def needs_rewriting(start: bytes, name: str) -> bool:
    """Whether a file starts as an array of records, or as a record that does not end with its line."""
    if re.match(rb"\s*\[%s.*\]\r?\n\[" % _STRING, start):
        raise InputError(
            f"{name} has a JSON array on each line; write objects, or pass {Option('format', 'lines')}"
        )
    return bool(_ARRAY.match(start) or (RECORD.match(start) and _OPEN_RECORD.match(start)))


def as_json_lines(chunks: Iterator[bytes], start: bytes, name: str) -> Iterator[bytes]:
    """Those of a file that `needs_rewriting`."""
    splitter, is_array = _core.JsonSplitter(), start.lstrip().startswith(b"[")
    yield from (splitter.rewrite(chunk, is_array) for chunk in chunks)
    if not splitter.is_closed():
        raise InputError(f"{name}: the JSON ends before its brackets are closed; is the file cut short?")


class JsonReader(Reader):
    """`start` is the first lines of the file, of which `blocks` may be only a part."""

    def __init__(
        self,
        source: Source,
        file: TextFile,
        format: str,
        start: Block,
        blocks: Iterator[Block],
        job: _core.Job,
        hints: Hints,
    ) -> None:
        super().__init__(source, file, format)
        self._start, self.blocks, self._job = start.first_lines(HEAD), blocks, job
        self.names: list[str] = _core.json_names(start.first_lines(1), _MAX_NAMES)
        if not (hints.chooses_only_text and (file.field or "text") in self.names):
            self.names = _core.json_names(self._start, _MAX_NAMES)
        is_frame = "data" in self.names or sum(
            name.startswith("0.") or name.endswith(".0") for name in self.names
        )
        if (
            is_frame
            and not start.from_line(2).data.strip()
            and "text" not in self.names
            and file.field in (None, "text")
        ):
            raise InputError(
                f"{source.name} is one JSON object; write an array of records, as orient='records' does"
            )
        # JSON Lines are often named `.json`, and then stay lines in an output of such a name.
        self._kept_as = "jsonl" if (format, format_by_name(source.name)) == ("jsonl", "json") else "json"
        # The first records may all lack the field.
        field = "text" if file.field is None and not self.names else str(file.field or "")
        if re.fullmatch(r"\D[^,]*", field) and field.casefold() not in map(str.casefold, self.names):
            self.names.append(field)

    def _read_head(self) -> list[Row]:
        columns, _ = _core.json_fields(self._job, self._start, self.names, 0)
        return [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]

    def batches(self, layout: Layout, whole: bool) -> Iterator[Cells]:
        fields = [self.names[column] for column in layout.wanted]
        for block in self.blocks:
            columns, malformed = _core.json_fields(
                self._job, block, fields, len(layout.text) * layout.needs_strings
            )
            self.faults.take(
                malformed,
                f"; see {Option('field')} and {Option('format')}, or pass {Option('errors', 'skip')}",
            )
            lines = range(block.first_line, block.first_line + len(columns[0]))
            yield Cells(
                self,
                layout,
                columns,
                lines,
                Records(self._kept_as, block.data) if whole else None,
                block.progress,
            )
