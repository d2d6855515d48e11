"""A loaded fastText model. Libraries import it from a module of this name."""

from __future__ import annotations

import sys
from functools import cached_property
from itertools import accumulate, count, takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from corpuscle import _core
from corpuscle.classify import FastTextClassifier
from corpuscle.errors import FileError, InputError, ModelError, OptionError
from corpuscle.io import TextFile, open_output
from corpuscle.io.data import all_items
from corpuscle.io.replacing import check_model_target
from corpuscle.jobs import AnyPath
from corpuscle.loading import load
from corpuscle.model import derives

EOS = "</s>"

_SAVED_AT_ONCE = 32 << 20


def eprint(*values: object, **keywords: Any) -> None:
    """Prints to standard error. Programs replace it to silence fastText; nothing here calls it."""
    print(*values, file=sys.stderr, **keywords)


def _one_line(text: str) -> str:
    if isinstance(text, str) and "\n" in text:
        raise InputError("predict processes one line at a time (remove '\\n')")
    return text


class _Binding(NamedTuple):
    """fastText's layer of C++, which programs call directly because its `predict` fails under NumPy 2."""

    model: _FastText

    def predict(self, text: str, k: int, threshold: float, on_unicode_error: str) -> list[tuple[float, str]]:
        """The probability and the name of each of the likeliest labels. `text` must end in a line break."""
        if not text.endswith("\n"):
            raise InputError("f.predict takes a line with its line break; or call predict")
        labels, probabilities = self.model.predict(text.partition("\n")[0], k, threshold, on_unicode_error)
        return list(zip(probabilities.tolist(), labels, strict=True))


class _FastText:
    """A supervised model. Any failure to load it is a `ValueError`."""

    def __init__(self, model_path: AnyPath) -> None:
        try:
            model = load(model_path)
        except FileError as error:
            raise ModelError(error.template) from error
        if not isinstance(model, FastTextClassifier):
            raise ModelError(f"{model_path} is no model of fastText; open it with corpuscle.load")
        self._classifier = model
        self._model: _core.FastText = model._model
        self._label_names: dict[str, list[str]] = {}

    @property
    def f(self) -> _Binding:
        """What has `model.f.predict`."""
        return _Binding(self)

    def _names(self, on_unicode_error: str) -> list[str]:
        if on_unicode_error not in self._label_names:
            self._label_names[on_unicode_error] = self.get_labels(on_unicode_error=on_unicode_error)
        return self._label_names[on_unicode_error]

    def predict(
        self, text: str | list[str], k: int = 1, threshold: float = 0.0, on_unicode_error: str = "strict"
    ) -> tuple[Any, Any]:
        """The `k` likeliest labels, or with -1 all, among those that reach `threshold`.

        For one text it gives a tuple of labels and an array of their probabilities. For a list, which is
        classified on all cores, it gives a list of lists and a list of arrays.
        """
        names = self._names(on_unicode_error)
        if k < 1 and k != -1:
            raise OptionError("k needs to be 1 or higher!")
        top = len(names) if k == -1 else k
        if not isinstance(text, list):
            label_ids, probabilities = self._model.rank_one(_one_line(text), top, threshold)
            return tuple([names[label_id] for label_id in label_ids]), probabilities
        with self._classifier._running() as job:
            all_ids, shares, counts = self._model.rank(job, tuple(map(_one_line, text)), top, threshold, True)
        labels = [names[label_id] for label_id in all_ids.tolist()]
        ends = list(accumulate(counts.tolist()))
        rows = list(map(slice, [0, *ends], ends))
        return [labels[row] for row in rows], [shares[row] for row in rows]

    def test(self, path: AnyPath, k: int = 1, threshold: float = 0.0) -> tuple[int, float, float]:
        """The number of lines with a known label, and the precision and recall of `predict` on them."""
        known = set(self.labels)
        lines = list(all_items(TextFile(path, format="lines")))
        true = [[token for token in _core.split_tokens(line, 1) if token in known] for line in lines]
        predicted, _ = self.predict(lines, k, threshold)
        pairs = [pair for pair in zip(true, predicted, strict=True) if pair[0]]
        right = sum(label in labels for labels, predictions in pairs for label in predictions)
        true_count, predicted_count = (sum(len(pair[side]) for pair in pairs) for side in (0, 1))
        return len(pairs), *(right / total if total else np.nan for total in (predicted_count, true_count))  # type: ignore[return-value]

    def _dictionary(self, labels: bool, include_freq: bool, on_unicode_error: str) -> Any:
        entries = self._model.dictionary(labels)
        texts = [text.decode(errors=on_unicode_error) for text, _ in entries]
        return (texts, np.array([frequency for _, frequency in entries])) if include_freq else texts

    def get_labels(self, include_freq: bool = False, on_unicode_error: str = "strict") -> Any:
        """The labels, with their prefix; and if asked, an array of their counts in training."""
        return self._dictionary(True, include_freq, on_unicode_error)

    def get_words(self, include_freq: bool = False, on_unicode_error: str = "strict") -> Any:
        """The words; and if asked, an array of their counts in training."""
        return self._dictionary(False, include_freq, on_unicode_error)

    @cached_property
    def labels(self) -> list[str]:
        """The labels, with their prefix."""
        return list(self.get_labels())

    @cached_property
    def words(self) -> list[str]:
        """The words."""
        return list(self.get_words())

    @cached_property
    def _word_ids(self) -> dict[str, int]:
        words = self.get_words(on_unicode_error="surrogateescape")
        return {word: word_id for word_id, word in enumerate(words)}

    def get_word_id(self, word: str) -> int:
        """The index of `word` in `words` and then `labels`, or -1."""
        label_id = self.get_label_id(word)
        return self._word_ids.get(word, -1 if label_id < 0 else len(self._word_ids) + label_id)

    def get_label_id(self, label: str) -> int:
        """The index of `label` in `labels`, or -1."""
        return self.labels.index(label) if label in self.labels else -1

    def get_dimension(self) -> int:
        """The length of a vector."""
        return int(self._classifier.info()["dimension"])

    def is_quantized(self) -> bool:
        """Whether the input matrix is quantised, as in an `.ftz` file."""
        return bool(self._classifier.info()["quantised"])

    def get_sentence_vector(self, text: str) -> NDArray[np.float32]:
        """The vector from which the labels of `text` are predicted."""
        return self._model.sentence_vector(_one_line(text))

    def get_word_vector(self, word: str) -> NDArray[np.float32]:
        """The mean of the vectors of `word` and of its n-grams of characters."""
        return self._model.word_vector(word)

    def save_model(self, path: AnyPath) -> None:
        """Writes the file that fastText wrote."""
        _save_as_fasttext(self._classifier, path)

    def __getitem__(self, word: str) -> NDArray[np.float32]:
        return self.get_word_vector(word)

    def __contains__(self, word: str) -> bool:
        return word in self._word_ids

    def __getstate__(self) -> dict[str, Any]:
        return {"_classifier": self._classifier}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _model=state["_classifier"]._model, _label_names={})


@derives
def _save_as_fasttext(classifier: FastTextClassifier, path: AnyPath) -> None:
    check_model_target(path)
    pieces = (classifier._model.file_bytes(start, _SAVED_AT_ONCE) for start in count(0, _SAVED_AT_ONCE))
    with classifier._running() as job, open_output(path, job) as write:
        for piece in takewhile(len, pieces):
            write(piece)


def load_model(path: AnyPath) -> _FastText:
    """Opens a supervised `.bin` or `.ftz` file."""
    return _FastText(path)
