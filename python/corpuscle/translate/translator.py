"""The translator."""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import (
    KIND_DEFAULTS,
    choice,
    chosen_options,
    flag,
    number,
    one_text,
    text_options,
    whole_number,
)
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io import Block, Data, TextFile, files_of
from corpuscle.io.parallel import line_blocks, named_references, pair_blocks, read_in_step, read_links
from corpuscle.jobs import AnyPath, report_progress
from corpuscle.lm import LanguageModel, checked_language_model, language_model_around
from corpuscle.metrics.translation import TranslationScores, score_translations
from corpuscle.model import Model, derives
from corpuscle.translate.results import Phrase, RankedWord, Translation, Trigger, feature_slices, printed

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS = KIND_DEFAULTS["translator"]
CEPTS = ("links", "factors")
TUNERS = ("mert", "smooth-nist", "smooth-bleu", "none")
#: The options that a call may set anew.
SEARCH = ("beam", "threshold", "distortion_limit", "table_limit", "max_length")
LEXICONS = ("ibm1", "triplet", "dwl")
#: The options of the phrase table's probabilities that are a choice.
PHRASE_CHOICES = {
    "phrases": ("heuristic", "forced", "interpolated"),
    "leave_out": ("length", "standard", "none"),
    "estimate": ("count", "weighted", "full"),
    "interpolation": ("fixed", "features"),
}
#: The kinds of phrases that these options are for.
_SERVES = {
    **dict.fromkeys(("leave_out", "estimate", "passes"), ("forced", "interpolated")),
    "interpolation": ("interpolated",),
}
MAX_NBEST = 10_000
#: About this many translations are made at a time.
_STEP = 50_000


def _search_options(chosen: Mapping[str, Any]) -> dict[str, Any]:
    if foreign := chosen.keys() - SEARCH:
        raise OptionError(f"the search has no option {min(foreign)!r}; it has {', '.join(SEARCH)}")
    return {
        name: number(name, value) if name == "threshold" else whole_number(name, value, 0)
        for name, value in chosen.items()
    }


def _copied(lines: Sequence[str], sources: Sequence[str]) -> float:
    """The share of the words of `lines` that their sources have too."""
    known = [set(source.lower().split()) for source in sources]
    found = [word in own for line, own in zip(lines, known, strict=True) for word in line.lower().split()]
    return sum(found) / max(len(found), 1)


def _lexicons(chosen: object) -> list[str]:
    names = [chosen] if isinstance(chosen, str) else chosen
    if not isinstance(names, Collection):
        raise OptionError(f"lexicons must be a list of names, or () for none, not {chosen!r}")
    if list(names) == ["none"]:
        return []
    return sorted({choice("each lexicon", name, LEXICONS) for name in names}, key=LEXICONS.index)


class Translator(Model[_core.Translator]):
    """Translates by phrases, which it learns from parallel text.

    The five options from `beam` on steer the search. They serve in tuning, and afterwards unless a call
    gives them anew as keywords. A call may also pass `split_words=False`.

    Args:
        lm: A fitted left-to-right language model of the target language; by default one is trained.
        order: The order of the model to train; by default 5.
        max_phrase: The most words on a side of a pair of phrases.
        max_gaps: The most gaps on a side, each of which stands for one word.
        cepts: What gapped pairs are made of: the connected `links`, or `factors` of the posteriors.
        phrases: Where the pairs' probabilities come from: `heuristic` counts of all that the links allow,
            `forced` alignment of the training pairs by the decoder, or both, `interpolated`.
        leave_out: What a pair that no other sentence has is worth in forced alignment: less by its `length`,
            a `standard` small amount, or with `none`, what the whole text gives it.
        estimate: How a sentence's alignments share its count: the best 100 `count` alike, or are `weighted`,
            or all are weighted, in the `full` model.
        passes: The passes of forced alignment.
        interpolation: One `fixed` share for the two estimates, or separate `features`.
        lexicons: Any of `ibm1`, `triplet` and `dwl`, which score a word by the whole source sentence.
        split_words: Whether to take rare and unknown source words apart into known ones.
        tune: `smooth-bleu`, `smooth-nist`, `mert` or `none`.
        rounds: The most rounds of tuning.
        beam: The most hypotheses that go on from a stack.
        threshold: How far behind the best one may be, over the sum of the weights' sizes.
        distortion_limit: The longest jump in the source; 0 keeps its order.
        table_limit: The most translations of a source phrase.
        max_length: A longer sentence is left out of training, and translated in parts. Up to 127.
        lowercase: Whether to put text in lower case, now and whenever the model is used.
        tokenize: `whitespace` for text that is split already, `words` for ordinary text, or `chars`.
        seed: Decides the word classes, what is held out, and the samples of `mert`.
        threads: The cores to use; by default, all. It never changes a result.

    Attributes:
        dev_scores_: After `fit`, the development score of the tuner before tuning and after each round.
            The last is that of the weights that were kept.
    """

    kind = "translator"
    _stored_as = _core.Translator
    _prints_line_numbers = True
    _inner = ("lm",)
    dev_scores_: Sequence[float] = ()

    def __init__(
        self,
        lm: LanguageModel[Any] | None = None,
        *,
        order: int | None = None,
        max_phrase: int = DEFAULTS["max_phrase"],
        max_gaps: int = DEFAULTS["max_gaps"],
        cepts: str = DEFAULTS["cepts"],
        phrases: str = DEFAULTS["phrases"],
        leave_out: str = DEFAULTS["leave_out"],
        estimate: str = DEFAULTS["estimate"],
        passes: int = DEFAULTS["passes"],
        interpolation: str = DEFAULTS["interpolation"],
        lexicons: Collection[str] = tuple(DEFAULTS["lexicons"]),
        split_words: bool = DEFAULTS["split_words"],
        tune: str = DEFAULTS["tune"],
        rounds: int = DEFAULTS["rounds"],
        beam: int = DEFAULTS["beam"],
        threshold: float = DEFAULTS["threshold"],
        distortion_limit: int = DEFAULTS["distortion_limit"],
        table_limit: int = DEFAULTS["table_limit"],
        max_length: int = DEFAULTS["max_length"],
        lowercase: bool = DEFAULTS["lowercase"],
        tokenize: str = DEFAULTS["tokenize"],
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.lm = lm
        self.order = order
        self.max_phrase = max_phrase
        self.max_gaps = max_gaps
        self.cepts = cepts
        self.phrases = phrases
        self.leave_out = leave_out
        self.estimate = estimate
        self.passes = passes
        self.interpolation = interpolation
        self.lexicons = lexicons
        self.split_words = split_words
        self.tune = tune
        self.rounds = rounds
        self.beam = beam
        self.threshold = threshold
        self.distortion_limit = distortion_limit
        self.table_limit = table_limit
        self.max_length = max_length
        self.lowercase = lowercase
        self.tokenize = tokenize
        self.seed = seed
        self.threads = threads

    def _options(self) -> dict[str, Any]:
        options = {
            **{
                name: whole_number(name, getattr(self, name), 0)
                for name in ("max_phrase", "max_gaps", "passes", "rounds", "seed")
            },
            **_search_options({name: getattr(self, name) for name in SEARCH}),
            **text_options(self),
            "cepts": choice("cepts", self.cepts, CEPTS),
            **{name: choice(name, getattr(self, name), own) for name, own in PHRASE_CHOICES.items()},
            "lexicons": _lexicons(self.lexicons),
            "split_words": flag("split_words", self.split_words),
            "tune": choice("tune", self.tune, TUNERS),
        }
        if self.lm is not None and self.order is not None:
            raise OptionError("a language model that is given has its own order; leave out the order")
        if self.cepts != DEFAULTS["cepts"] and not self.max_gaps:
            raise OptionError("cepts serve only pairs with gaps; raise max_gaps, or leave the cepts out")
        for name, served in _SERVES.items():
            if options[name] != DEFAULTS[name] and self.phrases not in served:
                raise OptionError(f"{name} serves only phrases that are {' or '.join(served)}")
        if self.tune == "none" and self.interpolation != DEFAULTS["interpolation"]:
            raise OptionError("only tuning tells the features of an interpolation apart; choose a tuner")
        if self.tune == "none" and self.rounds != DEFAULTS["rounds"]:
            raise OptionError("without tuning there are no rounds; leave them out")
        if self.lm is not None or self.order is not None:
            options["order"] = None if self.order is None else whole_number("order", self.order)
        return options

    @derives
    def fit(
        self,
        source: Data,
        target: Data | None = None,
        *,
        dev: Sequence[Data] | None = None,
        links: Data | None = None,
    ) -> Self:
        """Trains and tunes.

        Args:
            source: A sentence a line, or without `target`, lines of `source ||| target`.
            target: Their translations.
            dev: Other sentences to tune on, and then one or more texts of their references. By default
                up to 1,000 pairs are held out until the weights are found.
            links: A line such as `0-0 1-2` for each pair, in place of the built-in aligner's.
        """
        given = (
            None if self.lm is None else checked_language_model("lm", self.lm)._left_to_right("translation")
        )
        trainer = _core.TranslatorTrainer(json.dumps(self._options()), given)
        with self._running() as job:
            development = ([], []) if dev is None else self._read_dev(dev, job)
            for blocks in pair_blocks(source, target, job):
                trainer.read(job, *blocks)
            if links is not None:
                trainer.use_links(read_links(links, job))
            model, self.dev_scores_ = trainer.finish(job, *development)
        return self._use(model)

    def _read_dev(self, dev: Sequence[Data], job: _core.Job) -> tuple[list[str], list[list[str]]]:
        if self.tune == "none":
            raise OptionError("the development text serves only tuning; leave it out, or choose a tuner")
        if isinstance(dev, str) or not isinstance(dev, Sequence) or len(dev) < 2:
            raise OptionError("dev must hold the source text and then at least one text of references")
        texts = read_in_step([("the development source", dev[0]), *named_references(dev[1:])], job)
        rows, halves = [], []
        for line, row in enumerate(zip(*texts, strict=True), 1):
            if row[0].strip() and any(map(str.strip, row[1:])):
                rows.append(row)
            elif any(map(str.strip, row)):
                halves.append(line)
        if not rows:
            raise InputError("the development text is empty: no line has words on both sides")
        if halves:
            warn(
                f"left out of tuning: {len(halves)} pair(s) with an empty side, the first on line {halves[0]}"
            )
        return [row[0] for row in rows], [list(row[1:]) for row in rows]

    @classmethod
    @derives
    def from_moses(cls, path: AnyPath | TextFile, *, threads: int | None = None) -> Self:
        """Reads a `moses.ini` or that of a folder, and the tables and ARPA files that it names."""
        from corpuscle.translate.moses import read_moses

        file = path if isinstance(path, TextFile) else TextFile(path)
        if isinstance(file.file, str | os.PathLike) and Path(file.file).is_dir():
            file = replace(file, file=Path(file.file, "moses.ini"))
        with cls(threads=threads)._running() as job:
            model = read_moses(file, job, threads)
        return cls._of(model).set_params(threads=threads)

    @derives
    def export(self, folder: AnyPath) -> None:
        """Writes `moses.ini`, its tables and its ARPA files into `folder`, which is made if need be."""
        from corpuscle.translate.moses import write_moses

        models = [language_model_around(own).set_params(threads=self.threads) for own in self._model.models()]
        with self._running() as job:
            write_moses(self._model, models, Path(folder), job)

    @classmethod
    def _of(cls, trained: _core.Translator) -> Self:
        told = json.loads(trained.description())
        options = told["options"] or {**told["search"], **told["text"]}
        if told["options"] and options["order"] is None:
            options |= cls._parts(trained)
        elif options.get("order") == DEFAULTS["order"]:
            del options["order"]
        options["lexicons"] = tuple(told["layout"]["lexicons"])
        return cls(**chosen_options(options))._use(trained)

    @classmethod
    def _parts(cls, trained: _core.Translator) -> dict[str, Any]:
        return dict(zip(cls._inner, map(language_model_around, trained.models()), strict=False))

    def info(self) -> dict[str, Any]:
        """The options and sizes.

        After forced alignment, also the share of the training pairs that it `reached`, and its
        `mean_phrase_length` in source words.
        """
        told = super().info()
        sizes = ("training_pairs", "phrase_pairs", "gapped_pairs", "parameters", "bytes")
        options = told["options"] or {}
        idle = [name for name, served in _SERVES.items() if options.get("phrases") not in served]
        return {
            "kind": self.kind,
            "imported": told["options"] is None,
            **{name: own for name, own in options.items() if own is not None and name not in idle},
            **told["search"],
            **told["text"],
            "language_models": [name for name, _ in told["layout"]["models"]],
            **(told["forced"] or {}),
            **{name: told[name] for name in sizes},
        }

    @property
    def weights_(self) -> dict[str, list[float]]:
        """The weights, as `Translation.features` has the values."""
        told = json.loads(self._model.description())
        return {name: told["weights"][own] for name, own in feature_slices(told["layout"]).items()}

    def translate(self, text: str, **search: Any) -> str:
        """The best translation. Each line of `text` is a sentence."""
        return "\n".join(self.translate_batch(tuple(one_text(text, "translate_batch").split("\n")), **search))

    def translate_batch(self, data: Data, **search: Any) -> list[str]:
        """The best translation of each string, or each line of a file, on all cores."""
        return [found[0][0] for batch in self._batches(data, 1, False, search) for found in batch]

    def run(
        self,
        data: Data,
        *,
        nbest: int | None = None,
        trace: bool = False,
        as_json: bool = False,
        **search: Any,
    ) -> Iterator[bytes]:
        """What `corpuscle translate run` prints, a block of lines at a time.

        Args:
            nbest: Up to so many translations of each line, as a Moses N-best list.
            trace: Adds the pairs of phrases that were used.
            as_json: The text, score, features and pairs, in JSON.
        """
        if nbest is None and not (trace or as_json):
            for plain in self._batches(data, 1, False, search):
                yield encoded(found[0][0] for found in plain)
            return
        files, strings = files_of(data)
        numbers, count = (
            itertools.count(files[0]._lines_before if files else 0),
            1 if nbest is None else nbest,
        )
        for batch in self.candidate_batches(files or strings, count, phrases=trace or as_json, **search):
            yield encoded(printed(next(numbers), found, nbest is not None, trace, as_json) for found in batch)

    def candidates(self, text: str, nbest: int = 10, **search: Any) -> list[Translation]:
        """Up to `nbest` different translations of one sentence, the best first."""
        return next(self.candidate_batches((one_text(text, "translate_batch"),), nbest, **search))[0]

    def candidate_batches(
        self, data: Data, nbest: int, *, phrases: bool = True, **search: Any
    ) -> Iterator[list[list[Translation]]]:
        """`candidates` for each string, or each line of a file, many at a time."""
        slices = feature_slices(json.loads(self._model.description())["layout"]).items()
        for batch in self._batches(data, whole_number("nbest", nbest, maximum=MAX_NBEST), phrases, search):
            yield [
                [
                    Translation(
                        text,
                        score,
                        {name: values[own] for name, own in slices},
                        [Phrase._make((*texts, *places)) for texts, places in used],
                    )
                    for text, score, values, used in found
                ]
                for found in batch
            ]

    def rank_words(self, text: str, top: int = 10, *, lexicon: str | None = None) -> list[RankedWord]:
        """The target words that a lexicon expects most in the translation of one sentence, and why.

        The `lexicon` is by default the model's last of `ibm1`, `triplet` and `dwl`.
        """
        own = json.loads(self._model.description())["layout"]["lexicons"]
        if not own:
            raise OptionError("this model has no lexicon to rank words with; train it with lexicons")
        kind = json.dumps(own[-1] if lexicon is None else choice("this model's lexicon", lexicon, own))
        found = self._model.rank_words(one_text(text, "a loop"), kind, whole_number("top", top))
        return [
            RankedWord(word, probability, [Trigger(tuple(words), weight) for words, weight in triggers])
            for word, probability, triggers in found
        ]

    def evaluate(
        self,
        source: Data,
        *references: Data,
        against: Data | None = None,
        lowercase: bool = False,
        tokenize: str = "words",
        seed: int = 0,
        **search: Any,
    ) -> TranslationScores:
        """Translates `source`, and passes that to `metrics.score_translations`, whose keywords it takes."""
        others = [] if against is None else [("the other translation", against)]
        with self._running() as job:
            sources, *texts = read_in_step(
                [("the source", source), *named_references(references), *others], job
            )
        other = texts.pop() if others else None
        found = self.translate_batch(sources, **search)
        if _copied(found, sources) > 0.6 and _copied(texts[0], sources) < 0.3:
            warn("most of the source was copied as unknown; are the source and the references swapped?")
        return score_translations(
            found, *texts, against=other, lowercase=lowercase, tokenize=tokenize, seed=seed
        )

    def _request(self, split_words: bool | None = None, **search: Any) -> dict[str, Any]:
        told = json.loads(self._model.description())
        request = {**told["search"], **_search_options(search)}
        if told["options"] and request["table_limit"] > (kept := told["search"]["table_limit"]):
            raise OptionError(
                f"training kept {kept} translations of a phrase, so table_limit can only be lowered"
            )
        if split_words and told["endings"] is None:
            raise OptionError("this model was not trained to split words")
        return {**request, "split_words": split_words is None or flag("split_words", split_words)}

    def _batches(
        self, data: Data, count: int, trace: bool, search: Mapping[str, Any]
    ) -> Iterator[list[list[Any]]]:
        model, step = self._model, max(_STEP // (count + 9), 16)
        request = json.dumps({**self._request(**search), "count": count, "trace": trace})
        with self._running() as job:
            for block in line_blocks(data, job):
                rest, done, total = block.data, 0, _core.count_lines(block.data)
                while end := _core.line_end(rest, step):
                    yield model.translate(job, Block(rest[:end]), request)
                    rest, done = rest[end:], min(done + step, total)
                    report_progress("translating", done, total)
