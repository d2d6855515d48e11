"""Damage to a model file that leaves its container sound, so that it reaches the code that uses the model.

A change is the name of a method of `ModelFile` and its arguments.
"""

import json
import math
from pathlib import Path

import numpy as np

from kinds import GOLDEN, NAMES

DTYPES = {"U8": "<u1", "U32": "<u4", "U64": "<u8", "F32": "<f4"}
JSON_ARRAYS = ("style", "rules", "profiles.items")
EDGE_INTEGERS = [
    0,
    1,
    2,
    3,
    7,
    64,
    255,
    256,
    65535,
    10**6,
    2**31 - 1,
    2**32 - 1,
    2**32,
    2**40,
    2**63,
    2**64 - 1,
]
EDGE_FLOATS = [0.0, -0.0, 1.0, -1.0, 1e-40, 90.0, -200.0, 1e9, -1e9, 3e38, -3e38]
NOT_FINITE = [math.nan, math.inf, -math.inf]
JSON_VALUES = [
    None,
    True,
    False,
    -1,
    0,
    1,
    0.5,
    1e300,
    "",
    "x",
    "\n",
    "猫 é",
    [],
    [0],
    [None],
    [[]],
    {},
    {"x": 1},
]
#: Each line holds the values that one field of a description may have.
ENUM_VALUES = [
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
    """A golden file, taken apart into its JSON `description` and its `arrays`.

    An array that holds JSON is in the description, under `@` and its name. A `path` names a value of the
    description by its keys and indices, as in `options/order`.
    """

    def __init__(self, name):
        data = (GOLDEN / f"{name}.model").read_bytes()
        start = 8 + int.from_bytes(data[:8], "little")
        header = json.loads(data[8:start])
        self.description = json.loads(header.pop("__metadata__")["corpuscle"])
        self.arrays = {
            name: np.frombuffer(data[start:][slice(*tensor["data_offsets"])], DTYPES[tensor["dtype"]]).copy()
            for name, tensor in header.items()
            if not name.endswith(".padding")
        }
        self.false_header_fields = []
        self.false_header_length = None
        for name in JSON_ARRAYS:
            if len(self.arrays.get(name, ())):
                self.description[f"@{name}"] = json.loads(self.arrays.pop(name).tobytes())

    def _locate(self, path):
        """The list or dict that holds the value at `path`, and the value's key in it."""
        container, key = {"": self.description}, ""
        for step in path.split("/"):
            container = container[key]
            key = int(step) if isinstance(container, list) else step
        return container, key

    def set(self, path, value):
        container, key = self._locate(path)
        container[key] = json.loads(json.dumps(value))

    def drop(self, path):
        container, key = self._locate(path)
        del container[key]

    def repeat(self, path, length):
        """Cuts or repeats a list or a string."""
        container, key = self._locate(path)
        self.set(path, (container[key] * length)[:length])

    def graft(self, path, name):
        """Puts the golden model `name` in the place of the nested model at `path`."""
        other = ModelFile(name)
        prefix = path.replace("/", ".") + "."
        self.set(path, other.description)
        self.arrays = {name: array for name, array in self.arrays.items() if not name.startswith(prefix)}
        self.arrays |= {prefix + name: array for name, array in other.arrays.items()}

    def put(self, name, index, value, step=None):
        """Sets one element, or with a `step` the later ones too."""
        self.arrays[name][slice(index, None, step) if step else index] = value

    def flip(self, name, bit):
        self.arrays[name].view("u1")[bit // 8] ^= 1 << bit % 8

    def swap(self, name, first, second):
        self.arrays[name][[first, second]] = self.arrays[name][[second, first]]

    def roll(self, name, shift):
        self.arrays[name] = np.roll(self.arrays[name], shift)

    def resize(self, name, length):
        self.arrays[name] = np.resize(self.arrays[name], length)

    def remove(self, name):
        del self.arrays[name]

    def misstate(self, name, key, value):
        """Falsifies what the header says of an array."""
        self.false_header_fields.append((name, key, value))

    def misstate_length(self, length):
        self.false_header_length = length

    def apply(self, changes):
        for method, *arguments in changes:
            getattr(self, method)(*arguments)
        return self

    def write(self, path):
        description, arrays = dict(self.description), dict(self.arrays)
        for name in JSON_ARRAYS:
            if f"@{name}" in description:
                text = json.dumps(description.pop(f"@{name}"), separators=(",", ":"), ensure_ascii=False)
                arrays[name] = np.frombuffer(text.encode(), "u1")
        if "profiles.items" in arrays and len(arrays.get("profiles.starts", ())) == 2:
            arrays["profiles.starts"] = np.array(
                [arrays["profiles.starts"][0], len(arrays["profiles.items"])], "<u4"
            )
        header = {"__metadata__": {"corpuscle": json.dumps(description, separators=(",", ":"))}}
        body = bytearray()
        for name, array in arrays.items():
            for key, tensor in ((name, array), (f"{name}.padding", np.zeros(-array.nbytes % 64, "u1"))):
                header[key] = {
                    "dtype": f"{tensor.dtype.kind.upper()}{8 * tensor.itemsize}",
                    "shape": [len(tensor)],
                    "data_offsets": [len(body), len(body) + tensor.nbytes],
                }
                body += tensor.tobytes()
        for name, key, value in self.false_header_fields:
            header.get(name, {})[key] = value
        text = json.dumps(header, separators=(",", ":")).encode()
        text += b" " * (-(8 + len(text)) % 64)
        # The earlier file may still be mapped, so it is unlinked and not overwritten.
        Path(path).unlink(missing_ok=True)
        length = len(text) if self.false_header_length is None else self.false_header_length
        Path(path).write_bytes(length.to_bytes(8, "little") + text + body)
        return path

    def damage(self, rng):
        """Makes a few random changes, mostly one, and returns them."""
        changes = []
        for _ in range(rng.choice([1, 1, 1, 2, 3])):
            samplers = [self._element_change] * 8 + [self._description_change] * 8
            samplers += [self._size_change] * 3 + [self._header_change]
            changes.append(rng.choice(samplers if self.arrays else [self._description_change])(rng))
            self.apply(changes[-1:])
        return changes

    def _description_change(self, rng):
        # Each field of the schema is as likely as the next, however long the lists are.
        values_by_field = {}
        for path, value in _walk(self.description):
            values_by_field.setdefault(tuple(key for key in path if isinstance(key, str)), []).append(
                (path, value)
            )
        path, value = rng.choice(rng.choice(list(values_by_field.values())))
        path = "/".join(map(str, path))
        draw = rng.randrange(10)
        if draw == 0:
            return "drop", path
        if draw == 1:
            return "set", path, rng.choice(JSON_VALUES)
        if isinstance(value, dict) and "kind" in value:
            return "graft", path, rng.choice(NAMES)
        if isinstance(value, list) or (isinstance(value, str) and draw < 4):
            lengths = [0, 1, max(len(value) - 1, 0), len(value) + 1, 2 * len(value), 300]
            return "repeat", path, rng.choice(lengths)
        return "set", path, rng.choice(_replacements(value, rng))

    def _element_change(self, rng):
        name = rng.choice(list(self.arrays))
        array = self.arrays[name]
        if not len(array):
            return "resize", name, rng.choice([1, 2, 16])
        # Most slots of a hash table are empty, so elements that are not zero are preferred.
        nonzero = np.flatnonzero(array)
        index, other_index = (
            int(rng.choice(nonzero)) if len(nonzero) and rng.randrange(4) else rng.randrange(len(array))
            for _ in range(2)
        )
        if array.dtype.kind == "f":
            values = EDGE_FLOATS + NOT_FINITE * 3
        else:
            element = int(array[index])
            other_length = len(rng.choice(list(self.arrays.values())))
            bounds = (index, len(array), other_length, element)
            off_by_one = [bound + offset for bound in bounds for offset in (-1, 0, 1)]
            float_bits = np.array(EDGE_FLOATS + NOT_FINITE, "<f4").view("<u4").tolist()
            with_new_high_half = element % 2**32 | rng.choice(EDGE_INTEGERS + float_bits) << 32
            integers = rng.choice(
                [
                    [0, -1],
                    EDGE_INTEGERS,
                    off_by_one,
                    float_bits,
                    [with_new_high_half],
                    [int(array[other_index])],
                ]
            )
            values = [integer % 2 ** (8 * array.itemsize) for integer in integers]
        return rng.choice(
            [
                *[("put", name, index, rng.choice(values))] * 4,
                ("put", name, index % 4, rng.choice(values), rng.choice([1, 1, 2, 3, 4])),
                ("put", name, index, rng.choice(values), 1),
                ("flip", name, 8 * array.itemsize * index + rng.randrange(8 * array.itemsize)),
                ("swap", name, index, other_index),
                ("roll", name, rng.choice([1, -1, index])),
            ]
        )

    def _size_change(self, rng):
        name = rng.choice(list(self.arrays))
        size = len(self.arrays[name])
        near = max(size + rng.choice([-1, 1]) * rng.choice([1, 2, 3, 4, 8, 16]), 0)
        length = rng.choice([None, 0, 0, 1, 2, near, near, near, size // 2, 2 * size])
        return ("remove", name) if length is None else ("resize", name, length)

    def _header_change(self, rng):
        name = rng.choice(list(self.arrays))
        sizes = [rng.choice(EDGE_INTEGERS), rng.choice(EDGE_INTEGERS)]
        return rng.choice(
            [
                ("misstate_length", rng.choice([*EDGE_INTEGERS, rng.randrange(5000)])),
                ("misstate", name, "data_offsets", sizes),
                ("misstate", name, "shape", sizes[: rng.randrange(3)]),
                ("misstate", name, "dtype", rng.choice([*DTYPES, "F4", "x"])),
            ]
        )


def _walk(container, path=()):
    """Every value inside a JSON list or object, at any depth, with its path."""
    for key, value in container.items() if isinstance(container, dict) else enumerate(container):
        if "/" not in str(key):
            yield (*path, key), value
            if isinstance(value, dict | list):
                yield from _walk(value, (*path, key))


def _replacements(value, rng):
    """Values of the same type to put in the place of `value`."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [*EDGE_INTEGERS, *[value - 1, value + 1] * 3]
    if isinstance(value, float):
        return [*EDGE_FLOATS, 1e300, -1e300]
    if isinstance(value, str):
        index = rng.randrange(len(value) + 1)
        pieces = ("", "0", "9", "99999999999", "é", " ", "/")
        edited = [value[:index] + piece + value[index + 1 :] for piece in pieces]
        return [word for words in map(str.split, ENUM_VALUES) if value in words for word in words] or edited
    return JSON_VALUES + EDGE_INTEGERS if value is None else JSON_VALUES
