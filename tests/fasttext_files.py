"""A writer of fastText's files with random weights, and a slow, obvious twin of predicting with one."""

import re
import struct
from dataclasses import dataclass, field

import numpy as np

LOSSES = {"hs": 1, "ns": 2, "softmax": 3, "ova": 4}
WORDS = ["</s>", "the", "a", "café", "<unk>", "<s>", "日本語", "open", "extraordinarily-long-word", "x"]


def fnv(text):
    value = 2166136261
    for byte in struct.unpack(f"{len(text.encode())}b", text.encode()):
        value = (value ^ byte) * 16777619 % 2**32
    return value


def _quantiser(rng, columns, part_length):
    """The bytes of a product quantiser, and for each part its centroids."""
    lengths = [min(part_length, columns - start) for start in range(0, columns, part_length)]
    centroids = [rng.normal(size=(256, length)).astype("<f4") for length in lengths]
    header = struct.pack("<4i", columns, len(lengths), part_length, lengths[-1])
    return header + b"".join(part.tobytes() for part in centroids), centroids


def _matrix(rng, rows, columns, part_length, has_norms):
    """The bytes of a random matrix, which is quantised if it has a `part_length`; and its values."""
    shape = struct.pack("<2q", rows, columns)
    if not part_length:
        values = rng.normal(size=(rows, columns)).astype("<f4")
        return shape + values.tobytes(), values
    quantiser, centroids = _quantiser(rng, columns, part_length)
    codes = rng.integers(256, size=(rows, len(centroids)), dtype="u1")
    values = np.hstack([part[column] for part, column in zip(centroids, codes.T, strict=True)])
    data = bytes([has_norms]) + shape + struct.pack("<i", codes.size) + codes.tobytes() + quantiser
    if has_norms:
        norm_codes = rng.integers(256, size=rows, dtype="u1")
        norm_quantiser, [norms] = _quantiser(rng, 1, 1)
        data, values = data + norm_codes.tobytes() + norm_quantiser, values * norms[norm_codes]
    return data, values


@dataclass
class Model:
    """The options of a model. `data` is its file."""

    loss: str = "softmax"
    dimension: int = 5
    word_ngrams: int = 1
    min_chars: int = 0
    max_chars: int = 0
    buckets: int = 97
    label_count: int = 5
    #: The floats that one code stands for, or 0 for plain floats.
    part_length: int = 0
    has_norms: bool = False
    quantised_output: bool = False
    #: The number of buckets that pruning keeps.
    kept: int | None = None
    seed: int = 0
    words: list = field(default_factory=WORDS.copy)
    prefix: str = "__label__"

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.labels = [f"{self.prefix}l{number}" for number in range(self.label_count)]
        self.counts = sorted(rng.integers(1, 30, self.label_count).tolist(), reverse=True)
        buckets = range(self.buckets) if self.kept is None else rng.permutation(self.buckets)[: self.kept]
        self.bucket_rows = {int(bucket): row for row, bucket in enumerate(buckets)}
        rows = len(self.words) + len(buckets)
        inputs, self.input = _matrix(rng, rows, self.dimension, self.part_length, self.has_norms)
        output_parts = self.part_length * self.quantised_output
        outputs, self.output = _matrix(rng, self.label_count, self.dimension, output_parts, self.has_norms)

        options = [self.dimension, 5, 5, 1, 5, self.word_ngrams, LOSSES[self.loss], 3, self.buckets]
        entries = [(word, 7, 0) for word in self.words]
        entries += [(label, count, 1) for label, count in zip(self.labels, self.counts, strict=True)]
        kept = -1 if self.kept is None else self.kept
        self.data = b"".join(
            [
                struct.pack("<14id", 793712314, 12, *options, self.min_chars, self.max_chars, 100, 1e-4),
                struct.pack("<3i2q", len(entries), len(self.words), self.label_count, 999, kept),
                *(text.encode() + struct.pack("<xqb", count, kind) for text, count, kind in entries),
                *(struct.pack("<2i", *pair) for pair in self.bucket_rows.items() if self.kept),
                bytes([self.part_length > 0]) + inputs,
                bytes([output_parts > 0]) + outputs,
            ]
        )

    def rows(self, text):
        tokens = [*re.findall(r"[^ \t-\r\0]+", text), "</s>"]
        tokens = tokens[: tokens.index("</s>") + 1]
        words = [token for token in tokens if not (token.startswith("__label__") or token in self.labels)]
        hashes = []
        for position, word in enumerate(words):
            marked = f"<{word}>" * (word != "</s>")
            for length in range(max(self.min_chars, 1), self.max_chars + 1):
                edge = length == 1
                starts = range(edge, len(marked) - length + 1 - edge)
                hashes += [fnv(marked[start : start + length]) for start in starts]
            signed = [(fnv(word) ^ 2**31) - 2**31 for word in words[position : position + self.word_ngrams]]
            ngram = signed[0]
            for value in signed[1:]:
                ngram = (ngram * 116049371 + value) % 2**64
                hashes.append(ngram)
        buckets = [value % self.buckets for value in hashes]
        return [self.words.index(word) for word in words if word in self.words] + [
            len(self.words) + self.bucket_rows[bucket] for bucket in buckets if bucket in self.bucket_rows
        ]

    def hidden(self, text):
        rows = self.rows(text)
        return self.input[rows].sum(0, dtype=float) / max(len(rows), 1)

    def probabilities(self, text):
        scores = self.output @ self.hidden(text)
        if self.loss == "softmax":
            return np.exp(scores - np.logaddexp.reduce(scores))
        if self.loss != "hs":
            return np.where(abs(scores) > 8, scores > 0, 1 / (1 + np.exp(-np.floor(scores * 32) / 32)))
        # Of equally frequent subtrees, inner nodes are joined first, and then the later labels.
        trees = [(count, 1, -label, [label]) for label, count in enumerate(self.counts)]
        probabilities = np.ones(self.label_count)
        for inner, score in enumerate(scores[:-1]):
            first, second, *trees = sorted(trees)
            probabilities[first[3]] /= 1 + np.exp(score)
            probabilities[second[3]] /= 1 + np.exp(-score)
            trees.append((first[0] + second[0], 0, inner, first[3] + second[3]))
        return probabilities
