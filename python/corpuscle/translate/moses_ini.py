"""The sections and feature lines of a `moses.ini`, whatever they mean."""

import math
import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from corpuscle.errors import InputError, MissingFileError
from corpuscle.io.data import all_items
from corpuscle.io.file import TextFile
from corpuscle.io.source import name_of


@dataclass
class Line:
    """A line that is no comment. Its errors name it."""

    file: str
    number: int
    text: str

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file}, line {self.number}: {cause}")

    def whole(self, text: str, least: int = 0) -> int:
        """A number on this line."""
        if not (text.removeprefix("-").isdecimal() and len(text) < 10 and int(text) >= least):
            raise self.error(f"{text[:40]!r} is not a whole number from {least} on")
        return int(text)


@dataclass
class Feature:
    """A line under `[feature]`, with its weights."""

    line: Line
    kind: str
    name: str
    arguments: dict[str, str]
    weights: list[float] = field(default_factory=list)

    def factors(self, argument: str) -> list[int]:
        return [self.line.whole(own) for own in self.arguments.get(argument, "0").split(",")]

    def path(self, folder: Path) -> Path:
        """Its file: as named, from `folder` or from here, or else by its last name in `folder`."""
        if "path" not in self.arguments:
            raise self.line.error(f"{self.kind} has no path=")
        named = Path(self.arguments["path"])
        for place in (folder / named, named, folder / named.name):
            for path in (place, Path(f"{place}.gz")):
                if os.path.isfile(path):
                    return path
        raise MissingFileError(str(self.line.error(f"there is no file {named}; correct the path")))


class MosesIni:
    """A configuration in the format of Moses 2.0 and later."""

    def __init__(self, file: TextFile) -> None:
        self.name = name_of(file.file)
        self.comments: list[Line] = []
        self.sections: dict[str, list[Line]] = {}
        lines: list[Line] = []
        for number, whole in enumerate(map(str.strip, all_items(file)), 1):
            text = whole.partition("#")[0].rstrip()
            if whole.startswith("#"):
                self.comments.append(Line(self.name, number, whole))
            elif text.startswith("[") and "]" in text:
                lines = self.sections.setdefault(text[1 : text.index("]")], [])
            elif text and not self.sections:
                raise Line(self.name, number, text).error("not a moses.ini, which starts with a [section]")
            elif text:
                lines.append(Line(self.name, number, text))
        if "feature" not in self.sections:
            old = "; convert an older one with convert-moses-ini-to-v2.perl" * (
                "ttable-file" in self.sections
            )
            raise InputError(f"{self.name} has no [feature] section{old}")

    def features(self) -> list[Feature]:
        """In the order of the file."""
        found: dict[str, Feature] = {}
        unnamed: Counter[str] = Counter()
        for line in self.sections["feature"]:
            kind, *rest = line.text.split()
            arguments = {name: value for name, _, value in (own.partition("=") for own in rest)}
            name = arguments.pop("name", None)
            if name is None:
                name = f"{kind}{unnamed[kind]}"
                unnamed[kind] += 1
            if name in found:
                raise line.error(f"a second feature is called {name}")
            found[name] = Feature(line, kind, name, arguments)
        for line in self.sections.get("weight", []):
            name, _, weights = (own.strip() for own in line.text.partition("="))
            if name not in found:
                raise line.error(f"no feature is called {name[:40]}")
            try:
                found[name].weights = [float(own) for own in weights.split()]
            except ValueError:
                found[name].weights = [math.nan]
            if not all(abs(own) < 1e15 for own in found[name].weights):
                raise line.error(f"the weights of {name} are not all numbers")
        return list(found.values())
