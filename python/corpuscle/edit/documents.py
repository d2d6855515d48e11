"""Whole documents: strings, the lines of files, or the files of a folder; and who spoke them."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, repeat
from pathlib import Path
from typing import NamedTuple

from corpuscle import _core
from corpuscle.edit.unwriting import transcript_of
from corpuscle.errors import InputError, file_error
from corpuscle.io.compression import compression_of
from corpuscle.io.conllu import looks_like_conllu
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
    """Whether any line is not blank. Blank lines at the end of one of two parallel texts are no mismatch."""
    return any(str(line).strip() for line in lines)


def _resized(lines: tuple[str, ...], count: int) -> tuple[str, ...]:
    """Exactly `count` lines: the first of `lines`, and then empty ones."""
    return lines[:count] + ("",) * (count - len(lines))


def _stem(name: str) -> str:
    """A file's name without its ending, and without that of any compression."""
    path = Path(name)
    return (path.with_suffix("") if compression_of(name) else path).with_suffix("").as_posix()


def _listing(folder: TextFile) -> dict[str, TextFile]:
    """The files in and under a folder by their names there, in order, without the hidden ones."""
    root = Path(os.fspath(folder.file))  # type: ignore[arg-type]

    def refuse(error: OSError) -> None:
        raise file_error(error.filename, "read", error)

    paths = []
    for parent, folders, names in os.walk(root, onerror=refuse):
        ledger().add_input(parent, Path(parent).stat())
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths += [Path(parent, name) for name in names if not name.startswith(".")]
    if not paths:
        raise InputError(f"the folder {root} has no files")
    for path in filter(Path.is_file, paths):
        ledger().add_input(os.fspath(path), path.stat())
    return {path.relative_to(root).as_posix(): replace(folder, file=path) for path in sorted(paths)}


class SpokenBatch(NamedTuple):
    """Some transcripts, and who spoke them."""

    transcripts: tuple[str, ...]
    #: The speaker of each transcript, or nothing.
    speakers: tuple[str, ...]


class Documents:
    """Documents that can be read once. `default_name` is what messages call them if they are strings."""

    def __init__(self, data: Data, default_name: str = "the text") -> None:
        files, strings = files_of(data)
        folders = [
            file for file in files if isinstance(file.file, str | os.PathLike) and os.path.isdir(file.file)
        ]
        if folders and len(files) > 1:
            raise InputError(f"{name_of(folders[0].file)} is a folder; give one folder alone, or only files")
        self.name = " + ".join(name_of(file.file) for file in files) or default_name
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

    def document_name(self, index: int) -> str:
        """What a message calls a document."""
        return list(self.files)[index] if self.files else f"line {index + 1}"

    def with_speakers(self, speakers: Speakers | None, job: _core.Job) -> Iterator[SpokenBatch]:
        """`batches`, each with its speakers, or with none."""
        if speakers is None:
            yield from (SpokenBatch(batch, ()) for batch in self.batches(job))
            return
        source, names = self._speaker_names(speakers, job)
        document_count = name_count = 0
        # Once the names have run out, the documents are only counted for the message.
        lacks_names = False
        for batch in self.batches(job):
            batch_names = tuple(islice(names, len(batch)))
            document_count += len(batch)
            name_count += len(batch_names)
            lacks_names = lacks_names or _has_text(batch[len(batch_names) :])
            if not lacks_names:
                yield SpokenBatch(batch, _resized(batch_names, len(batch)))
        spare_names = () if isinstance(speakers, str) else tuple(names)
        if lacks_names or _has_text(spare_names):
            raise unequal([self.name, source], [document_count, name_count + len(spare_names)])

    def speakers_by_file(self, speakers: Speakers, job: _core.Job) -> dict[str, str]:
        """For a folder, the speaker of each of its files."""
        _, names = self._speaker_names(speakers, job)
        return dict(zip(self.files, names, strict=False))

    def _speaker_names(self, speakers: Speakers, job: _core.Job) -> tuple[str, Iterator[str]]:
        """What messages call the list of speakers, and the speaker of each document in turn."""
        if isinstance(speakers, str):
            return "", repeat(speakers.strip())
        if isinstance(speakers, Mapping):
            if not self.files:
                raise InputError(
                    "speakers by file name are for a folder; give a list, with one for each text"
                )
            return "", self._speakers_of_files(speakers.items(), "the speakers")
        speaker_list = Documents(speakers, "the speakers")
        lines = (line for batch in speaker_list.batches(job) for line in batch)
        if not self.files:
            return speaker_list.name, map(_speaker_name, lines)
        rows = [line.split("\t") for line in lines if _speaker_name(line)]
        if malformed := next((row for row in rows if len(row) != 2), None):
            raise InputError(
                f"{speaker_list.name}: for a folder, each line is a file's name, a tab and a speaker, "
                f"not {malformed[0]!r}"
            )
        return speaker_list.name, self._speakers_of_files(rows, speaker_list.name)

    def _speakers_of_files(self, rows: Iterable[Sequence[str]], source: str) -> Iterator[str]:
        """The speaker of each file, from `rows` of a file's name or stem and a speaker."""
        stated = {os.fspath(name).strip(): _speaker_name(speaker) for name, speaker in rows}
        by_file = {name: stated.get(name, stated.get(_stem(name))) for name in self.files}
        if missing := [name for name, speaker in by_file.items() if speaker is None]:
            raise InputError(f"{source}: there is no speaker for {missing[0]} of {self.name}")
        return (speaker or "" for speaker in by_file.values())


def _speaker_name(speaker: object) -> str:
    if not isinstance(speaker, str):
        raise InputError(f"a speaker's name must be a str, not {type(speaker).__name__}: {speaker!r}")
    return speaker.strip()


class Pairs(NamedTuple):
    """Transcripts, and the finished document of each."""

    spoken: tuple[str, ...]
    written: tuple[str, ...]
    #: The speaker of each pair, or nothing.
    speakers: tuple[str, ...]
    #: Where the transcripts came from.
    origin: Documents

    @property
    def columns(self) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
        """The pairs as the core takes them."""
        return self.spoken, self.written, self.speakers


def _pairs_of_documents(written: Data, speakers: Speakers | None, job: _core.Job) -> Pairs:
    """The documents, each with the transcript that is made of it."""
    side = Documents(written, "the written text")
    parts = list(side.with_speakers(speakers, job))
    documents = tuple(text for batch in parts for text in batch.transcripts)
    if looks_like_conllu([str(text).encode(errors="replace") for text in documents[:50] if text]):
        raise InputError(f"{side.name} is CoNLL-U; give finished documents")
    transcripts = tuple(transcript_of(text) if isinstance(text, str) else text for text in documents)
    if [text.split() for text in transcripts if isinstance(text, str)] == [
        str(text).split() for text in documents
    ]:
        raise InputError(f"{side.name} has no punctuation and no capitals to learn; give finished documents")
    return Pairs(transcripts, documents, tuple(name for batch in parts for name in batch.speakers), side)


def read_pairs(spoken: Data, written: Data | None, speakers: Speakers | None, job: _core.Job) -> Pairs:
    """From parallel lines, or from two folders whose files have the same names apart from their endings.

    Without a second side, the first is the written one.
    """
    if written is None:
        return _pairs_of_documents(spoken, speakers, job)
    spoken_side = Documents(spoken, "the spoken text")
    written_side = Documents(written, "the written text")
    if bool(spoken_side.files) != bool(written_side.files):
        raise InputError(
            f"of {spoken_side.name} and {written_side.name} only one is a folder; "
            "give two folders or two files"
        )
    if spoken_side.files.keys() != written_side.files.keys():
        written_side.files = _partner_files(spoken_side, written_side)
    spoken_batches = list(spoken_side.with_speakers(speakers, job))
    transcripts = tuple(text for batch in spoken_batches for text in batch.transcripts)
    names = tuple(name for batch in spoken_batches for name in batch.speakers)
    documents = tuple(text for batch in written_side.batches(job) for text in batch)
    if _has_text(transcripts[len(documents) :] + documents[len(transcripts) :]):
        raise unequal([spoken_side.name, written_side.name], [len(transcripts), len(documents)])
    return Pairs(transcripts, _resized(documents, len(transcripts)), names, spoken_side)


def _partner_files(spoken: Documents, written: Documents) -> dict[str, TextFile]:
    """The files of `written`, in the order of the files of `spoken` that have the same stems."""
    spoken_names = _names_by_stem(spoken)
    written_names = _names_by_stem(written)
    paired = spoken_names.keys() & written_names.keys()
    for side, names, other_side in ((spoken, spoken_names, written), (written, written_names, spoken)):
        if unpaired := [name for stem, name in names.items() if stem not in paired]:
            raise InputError(
                f"{side.name} has {len(unpaired):,} file(s) with no partner in {other_side.name}; "
                f"the first is {unpaired[0]}"
            )
    return {written_names[stem]: written.files[written_names[stem]] for stem in spoken_names}


def _names_by_stem(folder: Documents) -> dict[str, str]:
    names: dict[str, str] = {}
    for name in folder.files:
        if (earlier := names.setdefault(_stem(name), name)) != name:
            raise InputError(f"{folder.name} has both {earlier} and {name}; keep one file for each document")
    return names
