"""A recogniser's labels, from the files in which toolkits save them."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io import TextFile, all_items

#: The labels in the order of the columns; the column of each; or a file or a model's folder that has them.
Labels = Sequence[str] | Mapping[str, int] | str | os.PathLike[str] | TextFile

#: A line with a label and its column, as Kaldi and k2 write, or with a piece and its score.
_NUMBERED = re.compile(r"(?P<label>.+?)(?: (?P<column>\d+)|\t(?P<number>-?[\d.]+(?:e-?\d+)?))")


def read_labels(labels: Labels) -> list[str]:
    """The labels in the order of the columns."""
    if isinstance(labels, str | os.PathLike):
        labels = TextFile(labels)
    if not isinstance(labels, TextFile):
        return _in_order(labels, str(Option("labels")))
    if isinstance(labels.file, str | os.PathLike) and os.path.isdir(labels.file):
        return _of_folder(labels, Path(labels.file))
    return _in_order(_parsed(labels), labels.name)


def _of_folder(reading: TextFile, folder: Path) -> list[str]:
    """transformers keeps some labels beside the vocabulary, and a model may have no columns for those."""

    def optional(name: str) -> Any:
        return _parsed(replace(reading, file=folder / name)) if os.path.isfile(folder / name) else {}

    vocabulary = replace(reading, file=folder / "vocab.json")
    columns, added, config = _parsed(vocabulary), optional("added_tokens.json"), optional("config.json")
    if not all(isinstance(part, dict) for part in (columns, added, config)):
        raise InputError(f"{reading.name} is not a model's folder as transformers saves it; name the file")
    size = config.get("vocab_size")
    return _in_order(columns | added, vocabulary.name)[: size if isinstance(size, int) else None]


def _parsed(file: TextFile) -> Any:
    """A file's list of labels, or its dict of columns."""
    lines = all_items(file)
    text = "\n".join(lines)
    if re.match(r'\s*(\{\s*["}]|\[\s*"(?!\n))', text):
        try:
            value = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file.name} is not valid JSON ({error})") from None
        return value["labels"] if isinstance(value, dict) and isinstance(value.get("labels"), list) else value
    while lines and not lines[-1]:
        lines.pop()
    numbered = [match for line in lines if (match := _NUMBERED.fullmatch(line.rstrip()))]
    if 2 * len(numbered) <= len(lines):
        if sum(len(line.split()) > 1 for line in lines) > 1:
            raise InputError(f"{file.name} is no list of labels: that is JSON, or has one label on each line")
        # Only a line of nothing else stands for the space.
        return [line.strip() or line[:1] for line in lines]
    if len(numbered) < sum(bool(line.strip()) for line in lines):
        raise InputError(f"{file.name}: some labels have a number after them and some none; number all")
    numbers = [match["column"] or match["number"] for match in numbered]
    if all(map(str.isdigit, numbers)) and len(set(numbers)) > 1:
        columns = {match["label"]: int(number) for match, number in zip(numbered, numbers, strict=True)}
        # The last symbols of icefall's tokens.txt only tell words apart in its graphs, and have no column.
        return {label: column for label, column in columns.items() if not re.fullmatch(r"#\d+", label)}
    return [match["label"] for match in numbered]


def _in_order(labels: Any, source: str) -> list[str]:
    if isinstance(labels, Mapping):
        return _by_column(labels, source)
    names = list(labels) if isinstance(labels, Sequence) or hasattr(labels, "dtype") else None
    if names is None or not all(isinstance(name, str) for name in names):
        raise OptionError(f"{source} must be a list of str, a dict from each label to its column, or a file")
    if not names:
        raise InputError(f"{source} has no labels")
    return list(map(str, names))


def _by_column(columns: Mapping[Any, Any], source: str) -> list[str]:
    for label, column in columns.items():
        if not (isinstance(label, str) and type(column) is int):
            advice = "; of a vocabulary for each language, keep only one" * isinstance(column, dict)
            raise InputError(
                f"{source} must map each label to its column, not {label!r} to {column!r:.30}{advice}"
            )
    names = sorted(columns, key=columns.__getitem__)
    for expected, name in enumerate(names):
        if columns[name] != expected:
            raise InputError(
                f"{source} gives {name!r} the column {columns[name]}, where {expected} is due; "
                "the columns must count from 0, without gaps or repeats"
            )
    return _in_order(names, source)
