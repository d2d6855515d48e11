"""The interface of the `kenlm` module, on Corpuscle's models.

    from corpuscle.compat import kenlm

or, for a library that imports it itself, first `sys.modules["kenlm"] = corpuscle.compat.kenlm`.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple
from warnings import catch_warnings, simplefilter

from corpuscle import _core, lm
from corpuscle.errors import CorpuscleWarning, FileError, InputError, ModelError, OptionError
from corpuscle.jobs import on_progress
from corpuscle.lm import State
from corpuscle.loading import load

__all__ = ["ARPALoadComplain", "Config", "FullScoreReturn", "LanguageModel", "LoadMethod", "Model", "State"]


class LoadMethod(IntEnum):
    """`LAZY` maps a model without reading it. The others read a Corpuscle model once, to check it."""

    LAZY = 0
    POPULATE_OR_LAZY = 1
    POPULATE_OR_READ = 2
    READ = 3
    PARALLEL_READ = 4


class ARPALoadComplain(IntEnum):
    """`NONE` silences the warnings about an ARPA file."""

    ALL = 0
    EXPENSIVE = 1
    NONE = 2


class Config:
    """How to load a model. With `show_progress`, loading reports to `corpuscle.on_progress`."""

    def __init__(self) -> None:
        self.load_method = LoadMethod.POPULATE_OR_READ
        self.show_progress = True
        self.arpa_complain = ARPALoadComplain.ALL


class FullScoreReturn(NamedTuple):
    """The score of one word."""

    log_prob: float
    ngram_length: int
    oov: bool


class Model:
    """A KenLM binary file, an ARPA file or a Corpuscle model. Any failure to load it is an `OSError`."""

    def __init__(self, path: str | bytes | os.PathLike[str], config: Config | None = None) -> None:
        config = config or Config()
        file = Path(os.fsdecode(path)).absolute()
        with ExitStack() as stack:
            if config.arpa_complain == ARPALoadComplain.NONE:
                stack.enter_context(catch_warnings())
                simplefilter("ignore", CorpuscleWarning)
            if not config.show_progress:
                stack.enter_context(on_progress(lambda *_: None))
            try:
                model = load(file, verify=config.load_method != LoadMethod.LAZY)
            except (ModelError, InputError, OptionError) as error:
                raise FileError(f"Cannot read model: {error.template}") from error
        if not isinstance(model, lm.LanguageModel):
            raise FileError(f"Cannot read model: {file} is of kind {model.kind}, not a language model")
        if not isinstance(model._model, _core.LanguageModel):
            raise FileError(
                f"Cannot read model: {file} scores whole sentences only; open it with corpuscle.load"
            )
        self.path = os.fsencode(file)
        self.order: int = model.info()["order"]
        self._loaded = model
        self._model: _core.LanguageModel = model._model

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """The log10 probability of `sentence`."""
        return self._model.score(_text(sentence), bool(bos), bool(eos), True)

    def perplexity(self, sentence: str | bytes) -> float:
        """The perplexity of `sentence`, with `</s>` as one of its words."""
        return self._model.perplexity(_text(sentence), True)

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """For each word: its log10 probability, the length of its n-gram, and whether it is unknown."""
        scores = self._model.score_words(_text(sentence), bool(bos), bool(eos), True)
        return ((log_prob, ngram_length, oov) for _, log_prob, ngram_length, oov in scores)

    def BeginSentenceWrite(self, state: State) -> None:
        """Sets `state` to the state after `<s>`."""
        self._model.reset(state, True)

    def NullContextWrite(self, state: State) -> None:
        """Sets `state` to the state of an empty history."""
        self._model.reset(state, False)

    def BaseScore(self, in_state: State, word: str | bytes, out_state: State) -> float:
        """The log10 probability of `word` after `in_state`. The next state goes to `out_state`."""
        log_prob, _, _ = self._model.step(in_state, _text(word), out_state)
        return log_prob

    def BaseFullScore(self, in_state: State, word: str | bytes, out_state: State) -> FullScoreReturn:
        """As `BaseScore`, with the details."""
        return FullScoreReturn(*self._model.step(in_state, _text(word), out_state))

    def __contains__(self, word: str | bytes) -> bool:
        return self._model.word_id(_text(word)) != 0

    def __repr__(self) -> str:
        return f"<Model from {os.fsencode(Path(os.fsdecode(self.path)).name)!r}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _model=state["_loaded"]._model)


LanguageModel = Model


def _text(text: str | bytes) -> str:
    if not isinstance(text, bytes):
        return text
    try:
        return text.decode()
    except UnicodeDecodeError:
        raise InputError("the bytes are not valid UTF-8; decode them first") from None
