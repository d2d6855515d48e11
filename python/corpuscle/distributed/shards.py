"""Cuts files into shards, each of which gives what its lines would in the whole file."""

import hashlib
import os
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, cast

from corpuscle.checks import byte_size
from corpuscle.distributed import spans
from corpuscle.distributed.workers import Future, Workers
from corpuscle.errors import InputError
from corpuscle.io import TextFile, files_of, open_output, open_source
from corpuscle.io.data import File
from corpuscle.io.file import TABLE_OPTIONS
from corpuscle.io.ledger import EVERYONE, OWNER, Readers, ledger
from corpuscle.io.lines import encoding_of
from corpuscle.io.parallel import line_blocks, unequal
from corpuscle.io.source import name_of
from corpuscle.io.span import Boundary, Span
from corpuscle.io.tables import boundary_of
from corpuscle.jobs import report_progress, running

#: Unless it is given, the size of a shard is such that each slot gets a few, within these bounds.
MIN_SHARD_BYTES, MAX_SHARD_BYTES, PER_SLOT = 256 << 10, 64 << 20, 4
#: A file that cannot be cut as it is gets a plain copy if it is more than one in so many of all bytes.
_DOMINANT = 8

#: Where the file with this index may be cut, if at all.
Boundaries = Callable[[int, TextFile], Boundary | None]

Files = File | Sequence[File]


def span_of(file: TextFile) -> Span:
    return cast(Span, file.file)


class Cutter:
    """Cuts the input files of one job into shards, and remembers what they were."""

    def __init__(self, workers: Workers, size: int | None) -> None:
        self._workers, self.size = workers, size
        #: What tells this input from any other.
        self.marks: list[object] = []
        #: The lines that `cut` has counted.
        self._lines = 0
        #: Those who may read all the files.
        self.readers = EVERYONE

    def located(self, file: TextFile) -> TextFile:
        """`file` as workers can open it. A pipe is copied."""
        reading = [file.encoding, file.errors, file.format, *(getattr(file, name) for name in TABLE_OPTIONS)]
        if file.size() is None or _is_descriptor(file):
            digest = hashlib.blake2b()
            # Nothing says who else may read what came through a pipe.
            file = self._copy(file, digest.update, OWNER)
            self.marks.append([digest.hexdigest(), *reading])
            return file
        path = Path(cast(str, file.file)).resolve()
        status = path.stat()
        ledger().add_input(name_of(file.file), status)
        self.readers &= Readers.of(status)
        self.marks.append([os.fspath(path), status.st_size, status.st_mtime_ns, *reading])
        return replace(file, file=Span(os.fspath(path), name_of(file.file), status.st_size))

    def _copy(
        self, file: TextFile, see: Callable[[bytes], object] = len, readers: Readers = EVERYONE
    ) -> TextFile:
        path = self._workers.new_file()
        with (
            running() as job,
            open_source(file.file) as source,
            open_output(path, job, readers & self.readers) as write,
        ):
            chunks, encoding = spans.plain_contents(source, file)
            for data in chunks:
                write(data)
                see(data)
                report_progress("copying", source.position, source.size)
        return replace(file, file=Span(os.fspath(path), source.name, path.stat().st_size), encoding=encoding)

    def cut(
        self,
        files: Sequence[TextFile],
        boundaries: Boundaries = lambda _, file: boundary_of(file),
        numbered: bool = False,
    ) -> list[list[TextFile]]:
        """The shards of each file. With `numbered`, each knows how many plain lines come `before` it."""
        files = [self.located(file) for file in files]
        # A job that resumes knows the size that it chose at first, and must cut as it did then.
        copy_above = max(
            min(self.size or MIN_SHARD_BYTES, MIN_SHARD_BYTES),
            sum(span_of(file).size for file in files) // _DOMINANT,
        )
        files = [
            self._copy(file) if span_of(file).size > copy_above and not spans.is_plain(file) else file
            for file in files
        ]
        even_size = sum(span_of(file).size for file in files) // (PER_SLOT * self._workers.slots())
        self.size = size = self.size or min(max(even_size, MIN_SHARD_BYTES), MAX_SHARD_BYTES)
        cut_points = [
            boundaries(index, file) if numbered or span_of(file).size > size else None
            for index, file in enumerate(files)
        ]
        # The lines of a table with a header do not count its records.
        cut_points = [None if numbered and boundary == "row" else boundary for boundary in cut_points]
        begun = [
            self._start_survey(file, boundary, numbered)
            for file, boundary in zip(files, cut_points, strict=True)
        ]
        shards = []
        for file, boundary, (parts, futures) in zip(files, cut_points, begun, strict=True):
            lines = list(self._workers.results("surveying", futures))
            shards.append(_numbered(file, parts, lines, self._lines))
            self._lines += sum(lines) * (boundary in ("line", None))
        return shards

    def _start_survey(
        self, file: TextFile, boundary: Boundary | None, numbered: bool
    ) -> tuple[list[Span], list[Future]]:
        span, size = span_of(file), self.size or MAX_SHARD_BYTES
        if boundary and span.size > size and spans.is_plain(file):
            parts = spans.split(span, boundary, size, byte_size("max_line", file.max_line))
            return parts, [self._workers.submit(spans.count_lines, part) for part in parts]
        is_counted = numbered and boundary in ("line", None)
        return [span], [self._workers.submit(spans.count_records, file)] if is_counted else []

    def follow(self, file: TextFile, leaders: Sequence[TextFile]) -> list[TextFile]:
        """Cuts a parallel file at the same lines as the numbered shards of `cut`."""
        file = self.located(file)
        if len(leaders) == 1:
            return [file]
        if boundary_of(file) != "line":
            file = self._copy_texts(file)
        return self._follow(file if spans.is_plain(file) else self._copy(file), leaders)

    def _copy_texts(self, table: TextFile) -> TextFile:
        """A copy of a table's texts as plain lines, which can be cut anywhere."""
        path = self._workers.new_file()
        with running() as job, open_output(path, job, self.readers) as write:
            for block in line_blocks(table, job):
                write(block.data)
        span = Span(os.fspath(path), table.name, path.stat().st_size)
        return TextFile(span, format="lines", max_line=table.max_line)

    def _follow(self, file: TextFile, leaders: Sequence[TextFile]) -> list[TextFile]:
        parts = spans.split(
            span_of(file), "line", self.size or MAX_SHARD_BYTES, byte_size("max_line", file.max_line)
        )
        lines = self._workers.map("surveying", spans.count_lines, [[part] for part in parts], None)
        firsts = [0, *accumulate(lines)]
        starts = [span_of(leader).before for leader in leaders]
        if firsts[-1] != self._lines:
            names = " + ".join({span_of(leader).name: None for leader in leaders})
            raise unequal([names, span_of(file).name], [self._lines, firsts[-1]])
        containing_parts = (min(bisect_right(firsts, start), len(parts)) - 1 for start in starts)
        calls = [
            (parts[part], start - firsts[part]) for part, start in zip(containing_parts, starts, strict=True)
        ]
        offsets = [*self._workers.map("surveying", spans.offset, calls, None), span_of(file).size]
        parts = [replace(span_of(file), start=start, end=end) for start, end in pairwise(offsets)]
        return _numbered(file, parts, [end - start for start, end in pairwise(starts)], 0)


def _is_descriptor(file: TextFile) -> bool:
    """Whether its name means something else in another process."""
    return os.fspath(cast(str, file.file)).startswith(("/dev/stdin", "/dev/fd/", "/proc/self/"))


def _numbered(file: TextFile, parts: Sequence[Span], lines: Sequence[int], before: int) -> list[TextFile]:
    if parts[0].end is not None:
        # Only the first part has any byte-order mark.
        with open_source(file.file) as source:
            file = replace(file, encoding=encoding_of(source, file.encoding))
    return [
        replace(file, file=replace(part, first_line=lines_before_part + 1, before=before + lines_before_part))
        for part, lines_before_part in zip(parts, accumulate(lines, initial=0), strict=False)
    ]


def shardable_files(files: Any) -> list[TextFile]:
    """`files` as a list. Strings and iterables cannot be cut among workers."""
    if not (text_files := files_of(files)[0]):
        raise InputError("a cluster works on files; pass a Path or a TextFile, or a list of them")
    return text_files
