"""Damage to a model file that leaves its container sound, so that it reaches the code behind.

A change is the name of a method of `ModelFile` and its arguments.
"""

import json
import math
from pathlib import Path

import numpy as np

from kinds import GOLDEN, NAMES

DTYPES = {"U8": "<u1", "U32": "<u4", "U64": "<u8", "F32": "<f4"}
JSON_ARRAYS = ("style", "rules", "profiles.items")
WHOLE = [0, 1, 2, 3, 7, 64, 255, 256, 65535, 10**6, 2**31 - 1, 2**32 - 1, 2**32, 2**40, 2**63, 2**64 - 1]
REAL = [0.0, -0.0, 1.0, -1.0, 1e-40, 90.0, -200.0, 1e9, -1e9, 3e38, -3e38]
NOT_FINITE = [math.nan, math.inf, -math.inf]
ANY = [None, True, False, -1, 0, 1, 0.5, 1e300, "", "x", "\n", "猫 é", [], [0], [None], [[]], {}, {"x": 1}]
CHOICES = [
    "aligner class classifier clusters crf maxent mixture ngram rescorer segmenter sentence weights",
    "whitespace words chars",
    "fast compact",
    "ibm1 diagonal hmm",
    "ibm1 triplet dwl",
    "softmax independent highest rules",
    "maxent perceptron decision-list",
    "incremental sorted pruned tbl",
    "text ngrams columns values context",
    "tfidf binary count",
    "discriminative valence bigram",
    "joint rules",
    "english none",
    "crf word",
    "none interpolate easy",
    "auto none bio bioes bmes",
    "lbfgs sgd perceptron",
    "columns conllu crfsuite",
    "importance independence metropolis gibbs",
    "day week month",
]


class ModelFile:
    """A golden file, taken apart. The arrays that hold JSON are in `told`, under `@` and their name."""

    def __init__(self, name):
        data = (GOLDEN / f"{name}.model").read_bytes()
        start = 8 + int.from_bytes(data[:8], "little")
        header = json.loads(data[8:start])
        self.told = json.loads(header.pop("__metadata__")["corpuscle"])
        self.arrays = {
            name: np.frombuffer(data[start:][slice(*own["data_offsets"])], DTYPES[own["dtype"]]).copy()
            for name, own in header.items()
            if not name.endswith(".padding")
        }
        self.entries, self.length = [], None
        for name in JSON_ARRAYS:
            if len(self.arrays.get(name, ())):
                self.told[f"@{name}"] = json.loads(self.arrays.pop(name).tobytes())

    def _holder(self, path):
        holder, key = {"": self.told}, ""
        for step in path.split("/"):
            holder = holder[key]
            key = int(step) if isinstance(holder, list) else step
        return holder, key

    def set(self, path, value):
        holder, key = self._holder(path)
        holder[key] = json.loads(json.dumps(value))

    def drop(self, path):
        holder, key = self._holder(path)
        del holder[key]

    def repeat(self, path, length):
        """Cuts or repeats a list or a string."""
        holder, key = self._holder(path)
        self.set(path, (holder[key] * length)[:length])

    def graft(self, path, name):
        """Puts another model in the place of a part."""
        other, prefix = ModelFile(name), path.replace("/", ".") + "."
        self.set(path, other.told)
        self.arrays = {name: own for name, own in self.arrays.items() if not name.startswith(prefix)}
        self.arrays |= {prefix + name: own for name, own in other.arrays.items()}

    def put(self, name, at, value, step=None):
        """Sets one element, or with a `step` the later ones too."""
        self.arrays[name][slice(at, None, step) if step else at] = value

    def flip(self, name, bit):
        self.arrays[name].view("u1")[bit // 8] ^= 1 << bit % 8

    def swap(self, name, first, second):
        self.arrays[name][[first, second]] = self.arrays[name][[second, first]]

    def roll(self, name, by):
        self.arrays[name] = np.roll(self.arrays[name], by)

    def resize(self, name, length):
        self.arrays[name] = np.resize(self.arrays[name], length)

    def remove(self, name):
        del self.arrays[name]

    def misstate(self, name, key, value):
        """Falsifies what the header says of an array."""
        self.entries.append((name, key, value))

    def misstate_length(self, length):
        self.length = length

    def apply(self, changes):
        for method, *arguments in changes:
            getattr(self, method)(*arguments)
        return self

    def write(self, path):
        told, arrays = dict(self.told), dict(self.arrays)
        for name in JSON_ARRAYS:
            if f"@{name}" in told:
                text = json.dumps(told.pop(f"@{name}"), separators=(",", ":"), ensure_ascii=False)
                arrays[name] = np.frombuffer(text.encode(), "u1")
        if "profiles.items" in arrays and len(arrays.get("profiles.starts", ())) == 2:
            arrays["profiles.starts"] = np.array(
                [arrays["profiles.starts"][0], len(arrays["profiles.items"])], "<u4"
            )
        header, body = {"__metadata__": {"corpuscle": json.dumps(told, separators=(",", ":"))}}, bytearray()
        for name, array in arrays.items():
            for key, own in ((name, array), (f"{name}.padding", np.zeros(-array.nbytes % 64, "u1"))):
                dtype, ends = (
                    f"{own.dtype.kind.upper()}{8 * own.itemsize}",
                    [len(body), len(body) + own.nbytes],
                )
                header[key] = {"dtype": dtype, "shape": [len(own)], "data_offsets": ends}
                body += own.tobytes()
        for name, key, value in self.entries:
            header.get(name, {})[key] = value
        text = json.dumps(header, separators=(",", ":")).encode()
        text += b" " * (-(8 + len(text)) % 64)
        # A new file, since the last one may still be mapped.
        Path(path).unlink(missing_ok=True)
        Path(path).write_bytes(
            (len(text) if self.length is None else self.length).to_bytes(8, "little") + text + body
        )
        return path

    def damage(self, rng):
        """Makes a few random changes, mostly one, and returns them."""
        changes = []
        for _ in range(rng.choice([1, 1, 1, 2, 3])):
            kinds = [self._of_elements] * 8 + [self._of_value] * 8 + [self._of_size] * 3 + [self._of_header]
            changes.append(rng.choice(kinds if self.arrays else [self._of_value])(rng))
            self.apply(changes[-1:])
        return changes

    def _of_value(self, rng):
        # Each place in the schema is as likely as the next, however long the lists are.
        places = {}
        for path, value in _values(self.told):
            places.setdefault(tuple(key for key in path if isinstance(key, str)), []).append((path, value))
        path, value = rng.choice(rng.choice(list(places.values())))
        path, way = "/".join(map(str, path)), rng.randrange(10)
        if way == 0:
            return "drop", path
        if way == 1:
            return "set", path, rng.choice(ANY)
        if isinstance(value, dict) and "kind" in value:
            return "graft", path, rng.choice(NAMES)
        if isinstance(value, list) or (isinstance(value, str) and way < 4):
            return (
                "repeat",
                path,
                rng.choice([0, 1, max(len(value) - 1, 0), len(value) + 1, 2 * len(value), 300]),
            )
        return "set", path, rng.choice(_others(value, rng))

    def _of_elements(self, rng):
        name = rng.choice(list(self.arrays))
        array = self.arrays[name]
        if not len(array):
            return "resize", name, rng.choice([1, 2, 16])
        # Most of a hash table is empty.
        used = np.flatnonzero(array)
        at, other = (
            int(rng.choice(used)) if len(used) and rng.randrange(4) else rng.randrange(len(array))
            for _ in "ab"
        )
        if array.dtype.kind == "f":
            values = REAL + NOT_FINITE * 3
        else:
            top, size = 2 ** (8 * array.itemsize), len(rng.choice(list(self.arrays.values())))
            near = [own + by for own in (at, len(array), size, int(array[at])) for by in (-1, 0, 1)]
            reals = np.array(REAL + NOT_FINITE, "<f4").view("<u4").tolist()
            halves = [int(array[at]) % 2**32 | rng.choice(WHOLE + reals) << 32]
            values = [
                own % top for own in rng.choice([[0, -1], WHOLE, near, reals, halves, [int(array[other])]])
            ]
        return rng.choice(
            [
                *[("put", name, at, rng.choice(values))] * 4,
                ("put", name, at % 4, rng.choice(values), rng.choice([1, 1, 2, 3, 4])),
                ("put", name, at, rng.choice(values), 1),
                ("flip", name, 8 * array.itemsize * at + rng.randrange(8 * array.itemsize)),
                ("swap", name, at, other),
                ("roll", name, rng.choice([1, -1, at])),
            ]
        )

    def _of_size(self, rng):
        name = rng.choice(list(self.arrays))
        size = len(self.arrays[name])
        near = max(size + rng.choice([-1, 1]) * rng.choice([1, 2, 3, 4, 8, 16]), 0)
        length = rng.choice([None, 0, 0, 1, 2, near, near, near, size // 2, 2 * size])
        return ("remove", name) if length is None else ("resize", name, length)

    def _of_header(self, rng):
        name, sizes = rng.choice(list(self.arrays)), [rng.choice(WHOLE), rng.choice(WHOLE)]
        return rng.choice(
            [
                ("misstate_length", rng.choice([*WHOLE, rng.randrange(5000)])),
                ("misstate", name, "data_offsets", sizes),
                ("misstate", name, "shape", sizes[: rng.randrange(3)]),
                ("misstate", name, "dtype", rng.choice([*DTYPES, "F4", "x"])),
            ]
        )


def _values(holder, path=()):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        if "/" not in str(key):
            yield (*path, key), value
            if isinstance(value, dict | list):
                yield from _values(value, (*path, key))


def _others(value, rng):
    """Values of the same type."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [*WHOLE, *[value - 1, value + 1] * 3]
    if isinstance(value, float):
        return [*REAL, 1e300, -1e300]
    if isinstance(value, str):
        at = rng.randrange(len(value) + 1)
        edited = [value[:at] + own + value[at + 1 :] for own in ("", "0", "9", "99999999999", "é", " ", "/")]
        return [word for words in map(str.split, CHOICES) if value in words for word in words] or edited
    return ANY + WHOLE if value is None else ANY
