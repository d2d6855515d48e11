"""Whole documents: strings, the lines of files, or the files of a folder; and who spoke them."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice, repeat
from pathlib import Path
from typing import NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError, file_error
from corpuscle.io.compression import compression_of
from corpuscle.io.data import Data, all_items, batches, files_of
from corpuscle.io.file import TextFile
from corpuscle.io.ledger import ledger
from corpuscle.io.lines import Block
from corpuscle.io.parallel import unequal
from corpuscle.io.source import name_of

#: One name for all documents, a name for each, or for a folder, the name for each file's name.
Speakers = Data | Mapping[str, str]


def whole_text(file: TextFile) -> str:
    """A file as one string, without the last line's end."""
    return "\n".join(all_items(file))


def _has_text(lines: tuple[str, ...]) -> bool:
    """Blank lines at the end of one of two parallel texts are no mismatch."""
    return any(str(line).strip() for line in lines)


def _fitted(lines: tuple[str, ...], count: int) -> tuple[str, ...]:
    return lines[:count] + ("",) * (count - len(lines))


def _stem(name: str) -> str:
    path = Path(name)
    return (path.with_suffix("") if compression_of(name) else path).with_suffix("").as_posix()


def _listing(folder: TextFile) -> dict[str, TextFile]:
    """The files in and under a folder by their names there, in order, without the hidden ones."""
    root = Path(os.fspath(folder.file))  # type: ignore[arg-type]

    def refuse(error: OSError) -> None:
        raise file_error(error.filename, "read", error)

    found = []
    for parent, folders, names in os.walk(root, onerror=refuse):
        ledger().add_input(parent, Path(parent).stat())
        folders[:] = [name for name in folders if not name.startswith(".")]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    if not found:
        raise InputError(f"the folder {root} has no files")
    for path in filter(Path.is_file, found):
        ledger().add_input(os.fspath(path), path.stat())
    return {path.relative_to(root).as_posix(): replace(folder, file=path) for path in sorted(found)}


class Documents:
    """Can be read once. `called` is what messages call strings."""

    def __init__(self, data: Data, called: str) -> None:
        files, strings = files_of(data)
        folders = [
            own for own in files if isinstance(own.file, str | os.PathLike) and os.path.isdir(own.file)
        ]
        if folders and len(files) > 1:
            raise InputError(f"{name_of(folders[0].file)} is a folder; give one folder alone, or only files")
        self.name = " + ".join(name_of(file.file) for file in files) or called
        #: The files of a folder by name, and otherwise nothing.
        self.files = _listing(folders[0]) if folders else {}
        self._data: Data = files or strings

    def batches(self, job: _core.Job) -> Iterator[tuple[str, ...]]:
        """Many documents at a time."""
        for batch in batches(map(whole_text, self.files.values()) if self.files else self._data, job):
            if isinstance(batch, Block):
                batch = (
                    tuple(line.replace("\r", "\n") for line in batch.lines())
                    if batch.documents
                    else tuple(batch.lines())
                )
            yield tuple(batch)

    def place(self, index: int) -> str:
        """What a message calls a document."""
        return list(self.files)[index] if self.files else f"line {index + 1}"

    def with_speakers(
        self, speakers: Speakers | None, job: _core.Job
    ) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
        """`batches`, each with its speakers, or with none."""
        if speakers is None:
            yield from zip(self.batches(job), repeat(()))
            return
        (called, names), counts, short = self._speakers(speakers, job), [0, 0], False
        for batch in self.batches(job):
            own = tuple(islice(names, len(batch)))
            counts, short = (
                [counts[0] + len(batch), counts[1] + len(own)],
                short or _has_text(batch[len(own) :]),
            )
            if not short:
                yield batch, _fitted(own, len(batch))
        rest = () if isinstance(speakers, str) else tuple(names)
        counts[1] += len(rest)
        if short or _has_text(rest):
            raise unequal([self.name, called], counts)

    def speakers_by_file(self, speakers: Speakers, job: _core.Job) -> dict[str, str]:
        """For a folder, the speaker of each of its files."""
        return dict(zip(self.files, self._speakers(speakers, job)[1], strict=False))

    def _speakers(self, speakers: Speakers, job: _core.Job) -> tuple[str, Iterator[str]]:
        if isinstance(speakers, str):
            return "", repeat(speakers.strip())
        if isinstance(speakers, Mapping):
            if not self.files:
                raise InputError(
                    "speakers by file name are for a folder; give a list, with one for each text"
                )
            return "", self._by_file(speakers.items(), "the speakers")
        listed = Documents(speakers, "the speakers")
        lines = (line for batch in listed.batches(job) for line in batch)
        if not self.files:
            return listed.name, map(_name, lines)
        rows = [line.split("\t") for line in lines if _name(line)]
        if wrong := next((row for row in rows if len(row) != 2), None):
            raise InputError(
                f"{listed.name}: for a folder, each line is a file's name, a tab and a speaker, "
                f"not {wrong[0]!r}"
            )
        return listed.name, self._by_file(((row[0], row[1]) for row in rows), listed.name)

    def _by_file(self, rows: Iterable[tuple[str, str]], called: str) -> Iterator[str]:
        given = {os.fspath(name).strip(): _name(speaker) for name, speaker in rows}
        found = {name: given.get(name, given.get(_stem(name))) for name in self.files}
        if missing := [name for name, speaker in found.items() if speaker is None]:
            raise InputError(f"{called}: there is no speaker for {missing[0]} of {self.name}")
        return (speaker or "" for speaker in found.values())


def _name(speaker: object) -> str:
    if not isinstance(speaker, str):
        raise InputError(f"a speaker's name must be a str, not {type(speaker).__name__}: {speaker!r}")
    return speaker.strip()


class Pairs(NamedTuple):
    """Transcripts, their documents, and their speakers or nothing."""

    columns: tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]
    #: Where the transcripts came from.
    origin: Documents


def read_pairs(spoken: Data, written: Data, speakers: Speakers | None, job: _core.Job) -> Pairs:
    """From parallel lines, or from two folders whose files have the same names apart from their endings."""
    first, second = Documents(spoken, "the spoken text"), Documents(written, "the written text")
    if bool(first.files) != bool(second.files):
        raise InputError(
            f"of {first.name} and {second.name} only one is a folder; give two folders or two files"
        )
    if first.files.keys() != second.files.keys():
        second.files = _matched(first, second)
    read = list(first.with_speakers(speakers, job))
    texts, names = (tuple(item for batch in read for item in batch[side]) for side in (0, 1))
    documents = tuple(item for batch in second.batches(job) for item in batch)
    if _has_text(texts[len(documents) :] + documents[len(texts) :]):
        raise unequal([first.name, second.name], [len(texts), len(documents)])
    return Pairs((texts, _fitted(documents, len(texts)), names), first)


def _matched(first: Documents, second: Documents) -> dict[str, TextFile]:
    stems: list[dict[str, str]] = [{}, {}]
    for side, found in zip((first, second), stems, strict=True):
        for name in side.files:
            if found.setdefault(_stem(name), name) != name:
                raise InputError(
                    f"{side.name} has both {found[_stem(name)]} and {name}; keep one file for each document"
                )
    for side, own, other in ((first, stems[0], second), (second, stems[1], first)):
        if alone := [own[stem] for stem in own if not all(stem in found for found in stems)]:
            raise InputError(
                f"{side.name} has {len(alone):,} file(s) with no partner in {other.name}; "
                f"the first is {alone[0]}"
            )
    return {stems[1][stem]: second.files[stems[1][stem]] for stem in stems[0]}
