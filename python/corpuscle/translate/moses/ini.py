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
    """A line of the file, which its errors name."""

    file: str
    number: int
    text: str

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file}, line {self.number}: {cause}")

    def whole_number(self, text: str, minimum: int = 0) -> int:
        """The number that `text`, a part of this line, stands for."""
        if not (text.removeprefix("-").isdecimal() and len(text) < 10 and int(text) >= minimum):
            raise self.error(f"{text[:40]!r} is not a whole number from {minimum} on")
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
        """The numbers of the factors that this argument lists; by default, the first alone."""
        return [self.line.whole_number(factor) for factor in self.arguments.get(argument, "0").split(",")]

    def path(self, folder: Path) -> Path:
        """Its file: relative to `folder` or to the working folder, or else by its last name in `folder`."""
        if "path" not in self.arguments:
            raise self.line.error(f"{self.kind} has no path=")
        named = Path(self.arguments["path"])
        for location in (folder / named, named, folder / named.name):
            for path in (location, Path(f"{location}.gz")):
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
        for number, raw in enumerate(map(str.strip, all_items(file)), 1):
            text = raw.partition("#")[0].rstrip()
            if raw.startswith("#"):
                self.comments.append(Line(self.name, number, raw))
            elif text.startswith("[") and "]" in text:
                lines = self.sections.setdefault(text[1 : text.index("]")], [])
            elif text and not self.sections:
                raise Line(self.name, number, text).error("not a moses.ini, which starts with a [section]")
            elif text:
                lines.append(Line(self.name, number, text))
        if "feature" not in self.sections:
            is_old_format = "ttable-file" in self.sections
            advice = "; convert an older one with convert-moses-ini-to-v2.perl" if is_old_format else ""
            raise InputError(f"{self.name} has no [feature] section{advice}")

    def features(self) -> list[Feature]:
        """The features with their weights, in the order of the file."""
        by_name: dict[str, Feature] = {}
        unnamed: Counter[str] = Counter()
        for line in self.sections["feature"]:
            kind, *pairs = line.text.split()
            arguments = {name: value for name, _, value in (pair.partition("=") for pair in pairs)}
            name = arguments.pop("name", None)
            if name is None:
                name = f"{kind}{unnamed[kind]}"
                unnamed[kind] += 1
            if name in by_name:
                raise line.error(f"a second feature is called {name}")
            by_name[name] = Feature(line, kind, name, arguments)
        for line in self.sections.get("weight", []):
            name, _, weights = (part.strip() for part in line.text.partition("="))
            if name not in by_name:
                raise line.error(f"no feature is called {name[:40]}")
            try:
                by_name[name].weights = [float(weight) for weight in weights.split()]
            except ValueError:
                by_name[name].weights = [math.nan]
            if not all(abs(weight) < 1e15 for weight in by_name[name].weights):
                raise line.error(f"the weights of {name} are not all numbers")
        return list(by_name.values())
