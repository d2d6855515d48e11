"""Reads gazetteers and clusters of words."""

import os
import re
from collections.abc import Mapping
from typing import Any

from corpuscle import _core
from corpuscle.errors import InputError, Option
from corpuscle.io import TextFile
from corpuscle.io.data import all_rows
from corpuscle.io.escaping import from_cell
from corpuscle.io.source import open_source
from corpuscle.loading import load

#: A text, and its type or its cluster.
Entry = tuple[str, str]


def read_gazetteer(data: Any) -> list[Entry]:
    """Names with their types. Where a file or a list gives no type, its number is the type."""
    if data is None or isinstance(data, Mapping):
        return [(str(name), str(kind)) for name, kind in (data or {}).items()]
    are_files = isinstance(data, list | tuple) and data and isinstance(data[0], os.PathLike | TextFile)
    entries = []
    for number, source in enumerate(data if are_files else [data], 1):
        rows = [[cell.strip() for cell in row.split("\t")] for row in all_rows(source) if row.strip()]
        if not rows:
            raise InputError(f"the {Option('gazetteer')} has no names")
        if all(row[1:] for row in rows) and 2 * len({row[0] for row in rows}) < len({row[1] for row in rows}):
            rows = [[name, kind] for kind, name, *_ in rows]
        entries += [(name, rest[0] if rest and rest[0] else str(number)) for name, *rest in rows]
    return entries


def _is_model(file: Any) -> bool:
    path = file.file if isinstance(file, TextFile) else file
    if not (isinstance(path, str | os.PathLike) and not isinstance(file, str) and os.path.isfile(path)):
        return False
    with open_source(path) as source:
        return bool(_core.model_writer(source.head))


def read_clusters(data: Any) -> list[Entry]:
    """Words with their clusters, from a `WordClusters`, a dict, or a file of `corpuscle cluster`."""
    data = load(data) if _is_model(data) else data
    if hasattr(data, "kind") and not hasattr(data, "paths_"):
        raise InputError(f"{Option('clusters')} is a model of kind {data.kind}, not of clusters")
    data = getattr(data, "paths_", data)
    if data is None or isinstance(data, Mapping):
        return [(str(word), str(cluster)) for word, cluster in (data or {}).items()]
    rows = [row.split("\t") if "\t" in row else row.split() for row in all_rows(data) if row.strip()]
    if rows and all(len(row) > 1 and re.fullmatch("[01]*", row[0]) for row in rows):
        return [(from_cell(word), bits) for bits, word, *_ in rows]
    if not rows or any(len(row) != 2 for row in rows):
        raise InputError(f"{Option('clusters')} needs lines of word<TAB>class, or of bits<TAB>word<TAB>count")
    return [(from_cell(word), cluster) for word, cluster in rows]
