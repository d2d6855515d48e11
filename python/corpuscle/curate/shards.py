"""Finds the files that a user's folders, patterns and URLs stand for, and names the output of each."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
#: The files that lie beside the shards of a published corpus.
_NOT_DATA = r"(?i)(readme|licen[cs]e|notice|dataset_(infos?|dict)|\w*sums|\w+\.paths)(\..*)?|state\.json"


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
        by_name = stem.lower().endswith((".wet", ".txt")) and self.reading.format == "auto"
        becomes_json = by_name or self.reading.format in ("wet", "lines")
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
    #: Whether the user named this very file.
    is_named: bool

    def shard(self) -> Shard:
        """A file in a folder that cannot be found, such as a broken link, is a bad shard like any other."""
        try:
            return Shard(self.location.entry(), self.name, self.reading)
        except MissingFileError:
            if self.is_named:
                raise
            return Shard(Entry(self.location, 0, "missing"), self.name, self.reading)


def find_shards(inputs: Inputs, field: str | None, outputs: Sequence[Location] = ()) -> list[Shard]:
    """The shards by name. A folder or a pattern leaves out what lies in the `outputs`."""
    if not isinstance(inputs, str | os.PathLike | TextFile | Iterable) or hasattr(inputs, "columns"):
        raise InputError(f"a corpus is files, folders or URLs, not {type(inputs).__name__}; see annotate")
    found: dict[object, _Found] = {}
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
            # A file that is named twice counts once.
            same_file = (id(location.system), location.path) if location.system else location.parts()
            found.setdefault(same_file, _Found(name, location, reading, location == place))
    if not found:
        raise InputError("there is no input; name files, folders or URLs")
    shards = [each.shard() for each in found.values()]
    if _shared_name(shards):
        # The paths within the lowest folder that holds them all tell them apart.
        paths = [each.location.parts() for each in found.values()]
        shared = len(os.path.commonprefix([parts[:-1] for parts in paths]))  # noqa: RUF071
        shards = [
            shard._replace(name="/".join(parts[shared:])) for shard, parts in zip(shards, paths, strict=True)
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
    is_deep = "**" in place.path
    files: dict[str, Location] = {}
    for match in place.matches():
        name = "/".join(match.parts()[len(root.parts()) :])
        if _is_hidden(name) or any(output.contains(match) for output in outputs):
            continue
        if not match.is_folder():
            files[name] = match
        # `**` matches the files in a folder as well as the folder.
        elif not is_deep:
            files |= {f"{name}/{inner}": file for inner, file in _shards_in(match, outputs)}
    if not files:
        raise MissingFileError(f"{place}: no file matches")
    folders = (
        {str(folder) for name in files for folder in PurePosixPath(name).parents[:-1]} if is_deep else ()
    )
    curated = [folder for folder in folders if (root / folder / JOB_FOLDER).is_folder()]
    # A pattern such as `*.log` says itself what is data.
    yield from _data_among(
        place, files, curated, by_name=place.path.endswith(("/*", "**")) or place.path == "*"
    )


def _is_hidden(name: str) -> bool:
    """Whether Spark and its like would pass it over."""
    return any(part.startswith((".", "_")) for part in name.split("/"))


def _looks_like_data(name: str) -> bool:
    path = PurePosixPath(name)
    if re.fullmatch(_NOT_DATA, path.name):
        return False
    return bool(
        format_by_name(path) or compression_of(path) or re.fullmatch(r"(?i)|\.txt|\.\d+", path.suffix)
    )


def _shards_in(folder: Location, outputs: Sequence[Location]) -> list[tuple[str, Location]]:
    if not folder.system:
        ledger().add_input(str(folder), Path(folder.path).stat())
    files = folder.files(lambda inner: inner.parts()[-1] == JOB_FOLDER or not _is_hidden(inner.parts()[-1]))
    curated = {name.partition(f"/{JOB_FOLDER}/")[0] for name in files if f"/{JOB_FOLDER}/" in name}
    visible = {
        name: file
        for name, file in files.items()
        if not (_is_hidden(name) or any(output.contains(file) for output in outputs))
    }
    return _data_among(folder, visible, curated, by_name=True)


def _data_among(
    place: Location, files: Mapping[str, Location], curated: Iterable[str], by_name: bool
) -> list[tuple[str, Location]]:
    """The `files` of a folder or a pattern, less those in the `curated` folders of other runs."""
    starts = tuple(f"{folder}/" for folder in curated)
    data = [name for name in files if not name.startswith(starts) and (not by_name or _looks_like_data(name))]
    if not data:
        raise InputError(f"{place} has no file that is named as data, such as x.jsonl.gz; name the files")
    if others := sorted(files.keys() - set(data)):
        warn(
            f"{place}: passed over {len(others):,} file(s) that are no data or are curated, "
            f"such as {others[0]}"
        )
    return [(name, files[name]) for name in data]
