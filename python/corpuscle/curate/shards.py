"""Finds the files that a user's folders, patterns and URLs stand for, and names the output of each."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from corpuscle.curate.location import Entry, Location
from corpuscle.errors import InputError, MissingFileError, OptionError, warn
from corpuscle.io import TextFile
from corpuscle.io.compression import compression_of
from corpuscle.io.file import format_by_name
from corpuscle.io.ledger import ledger
from corpuscle.jobs import AnyPath

#: A file, a folder, a pattern or a URL, perhaps with how to read it; or several.
Inputs = AnyPath | TextFile | Sequence[AnyPath | TextFile]
#: In an output folder, this folder holds what is known of its job.
JOB_FOLDER = ".corpuscle-curate"


class Shard(NamedTuple):
    """One input file."""

    entry: Entry
    #: Its path within the folder that it was found in.
    name: str
    #: How to read it. The `file` of this is what the user named.
    reading: TextFile

    @property
    def output_name(self) -> str:
        """Its own name. WET and plain text cannot hold new fields, so they become JSON Lines."""
        path = PurePosixPath(self.name)
        ending = path.suffix if compression_of(path) else ""
        stem = self.name.removesuffix(ending)
        becomes_json = stem.lower().endswith((".wet", ".txt")) or self.reading.format in ("wet", "lines")
        return f"{stem}.jsonl{ending}" if becomes_json else self.name

    @property
    def reading_options(self) -> dict[str, Any]:
        """Those that decide the output of a file that could be read."""
        names = (
            field.name for field in fields(self.reading) if field.name not in ("file", "max_line", "errors")
        )
        return {name: getattr(self.reading, name) for name in names}


class _Found(NamedTuple):
    name: str
    location: Location
    reading: TextFile


def find_shards(inputs: Inputs, field: str | None, outputs: Sequence[Location] = ()) -> list[Shard]:
    """The shards by name. A folder or a pattern leaves out what lies in the `outputs`."""
    found: dict[tuple[str, ...], _Found] = {}
    for given in [inputs] if isinstance(inputs, str | os.PathLike | TextFile) else inputs:
        reading = given if isinstance(given, TextFile) else TextFile(given)
        if not isinstance(reading.file, str | os.PathLike):
            raise OptionError(
                "shards are named after their files, so a stream cannot be curated; name the files"
            )
        place = Location.of(reading.file)
        if reading.field is None:
            reading = replace(reading, field=field)
        for name, location in _expand(place, outputs):
            found.setdefault(location.parts(), _Found(name, location, reading))
    if not found:
        raise InputError("there is no input; name files, folders or URLs")
    shards = [Shard(each.location.entry(), each.name, each.reading) for each in found.values()]
    if _shared_name(shards):
        # The paths within the lowest folder that holds them all tell them apart.
        shared = len(os.path.commonprefix([parts[:-1] for parts in found]))  # noqa: RUF071
        shards = [
            shard._replace(name="/".join(parts[shared:])) for shard, parts in zip(shards, found, strict=True)
        ]
        if (twice := _shared_name(shards)) or not shared:
            raise OptionError(
                f"two inputs would be written to one file, {twice or 'of one name'}; curate them apart"
            )
    for shard in shards:
        if ".." in PurePosixPath(shard.name).parts or shard.name.startswith("/"):
            raise InputError(f"{shard.entry.location} has a name that would lead out of the output folder")
    return sorted(shards, key=lambda shard: shard.name)


def _shared_name(shards: Sequence[Shard]) -> str | None:
    name, uses = Counter(shard.output_name for shard in shards).most_common(1)[0]
    return name if uses > 1 else None


def _expand(place: Location, outputs: Sequence[Location]) -> Iterator[tuple[str, Location]]:
    root = place.pattern_root()
    for output in outputs:
        if output.contains(root or place):
            raise OptionError(f"{place} lies in the output folder {output}; name another folder")
    if root is None:
        yield from _shards_in(place, outputs) if place.is_folder() else [(place.parts()[-1], place)]
        return
    matches = [match for match in place.matches() if not any(output.contains(match) for output in outputs)]
    # `**` matches the files in a folder as well as the folder.
    matches = [match for match in matches if not ("**" in place.path and match.is_folder())]
    if not matches:
        raise MissingFileError(f"{place}: no file matches")
    for match in matches:
        name = "/".join(match.parts()[len(root.parts()) :])
        if match.is_folder():
            yield from ((f"{name}/{inner}", file) for inner, file in _shards_in(match, outputs))
        elif not _is_hidden(name):
            yield name, match


def _is_hidden(name: str) -> bool:
    """Whether Spark and its like would pass it over."""
    return any(part.startswith((".", "_")) for part in name.split("/"))


def _looks_like_data(name: str) -> bool:
    path = PurePosixPath(name)
    if re.fullmatch(r"(?i)(readme|licen[cs]e|notice|dataset_infos?|\w*sums)(\..*)?", path.name):
        return False
    return bool(
        format_by_name(path) or compression_of(path) or re.fullmatch(r"(?i)|\.txt|\.\d+", path.suffix)
    )


def _shards_in(folder: Location, outputs: Sequence[Location]) -> list[tuple[str, Location]]:
    if not folder.system:
        ledger().add_input(str(folder), Path(folder.path).stat())
    files = folder.files(lambda inner: inner.parts()[-1] == JOB_FOLDER or not _is_hidden(inner.parts()[-1]))
    # The outputs of this job and of earlier ones are not its input.
    curated = tuple(
        {name.partition(f"/{JOB_FOLDER}/")[0] + "/" for name in files if f"/{JOB_FOLDER}/" in name}
    )
    names = [
        name
        for name, file in files.items()
        if not (_is_hidden(name) or any(output.contains(file) for output in outputs))
    ]
    data = [name for name in names if _looks_like_data(name) and not name.startswith(curated)]
    if not data:
        raise InputError(
            f"{folder} has no file that is named as data, such as x.jsonl.gz; name the files or a pattern"
        )
    if others := sorted(set(names) - set(data)):
        warn(
            f"{folder}: passed over {len(others):,} file(s) that are no data or are curated, "
            f"such as {others[0]}"
        )
    return [(name, files[name]) for name in data]
