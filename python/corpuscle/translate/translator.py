"""Phrase-based translation (Koehn, Och and Marcu 2003).

Its options add phrases with gaps (Simard et al. 2005), forced alignment (Wuebker, Mauser and Ney 2010), and
lexicons that see the whole source sentence (Mauser, Hasan and Ney 2009).
"""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import flag, one_text, whole_number
from corpuscle.errors import InputError, Option, OptionError, warn
from corpuscle.io import Block, Data, TextFile, files_of
from corpuscle.io.parallel import line_blocks, named_references, pair_blocks, read_in_step, read_links
from corpuscle.jobs import AnyPath, report_progress
from corpuscle.lm import LanguageModel, checked_language_model, language_model_around
from corpuscle.metrics.translation import TranslationScores, score_translations
from corpuscle.model import Model, derives
from corpuscle.options import (
    checked_options,
    comma_separated,
    known_options,
    lowercase_option,
    option,
    seed_option,
    specs,
    threads_option,
    tokenize_option,
    with_options,
)
from corpuscle.presets import HasPreset
from corpuscle.translate.features import feature_slices
from corpuscle.translate.results import Phrase, RankedWord, Translation, Trigger, format_translations

if TYPE_CHECKING:
    from typing_extensions import Self

CEPTS = ("links", "factors")
TUNERS = ("mert", "smooth-nist", "smooth-bleu", "none")
LEXICONS = ("ibm1", "triplet", "dwl")
MAX_NBEST = 10_000
#: The group of the options that steer the decoder, and that a call may set anew.
SEARCH = "search"
_DEFAULT_ORDER = 5
#: For the options that only some values of `phrases` use, those values.
_PHRASES_THAT_USE = {
    **dict.fromkeys(("leave_out", "estimate", "passes"), ("forced", "interpolated")),
    "interpolation": ("interpolated",),
}
#: The core makes about this many translations in a call, which bounds their memory.
_TRANSLATIONS_AT_A_TIME = 50_000


def _checked_lexicons(name: str, value: object) -> list[str]:
    """The lexicons, each once and in the order of `LEXICONS`."""
    lexicons = [value] if isinstance(value, str) else value
    if not isinstance(lexicons, Collection):
        raise OptionError(f"{Option(name)} must be a list of names, or () for none, not {value!r}")
    if list(lexicons) == ["none"]:
        return []
    if unknown := [lexicon for lexicon in lexicons if lexicon not in LEXICONS]:
        raise OptionError(f"each lexicon must be one of {', '.join(LEXICONS)}, not {unknown[0]!r}")
    return [lexicon for lexicon in LEXICONS if lexicon in lexicons]


@with_options
class Translator(HasPreset, Model[_core.Translator]):
    """Translates by phrases, which it learns from parallel text.

    The five options from `beam` on steer the search. They serve in tuning, and afterwards unless a call
    gives them anew as keywords. A call may also pass `split_words=False`.

    Attributes:
        dev_scores_: After `fit`, the development score of the tuner before tuning and after each round.
            The last is that of the weights that were kept.
    """

    kind = "translator"
    _stored_as = _core.Translator
    _prints_line_numbers = True
    _inner = ("lm",)
    dev_scores_: Sequence[float] = field(default=(), init=False)

    # The core checks the ranges of the numbers, and names them in its errors.
    lm: LanguageModel[Any] | None = option(
        None,
        "A left-to-right language model of the target's words.",
        unset="trained",
        group=None,
        metavar="MODEL",
    )
    _: KW_ONLY
    order: int | None = option(None, "The order of the language model to train.", unset=str(_DEFAULT_ORDER))
    max_phrase: int = option(7, "The most words on a side of a phrase pair.", minimum=0)
    max_gaps: int = option(0, "The most gaps on a side, each of which stands for one word.", minimum=0)
    cepts: str = option(
        "links",
        "Where cepts come from: the connected `links`, or `factors` of the posteriors.",
        choices=CEPTS,
    )
    max_cepts: int = option(2, "The most cepts that a pair is the union of.", minimum=0)
    library: str = option(
        "consistent",
        "The pairs without gaps: all that are `consistent` with the links, or only unions of cepts.",
        choices=("consistent", "cepts"),
    )
    phrase_scores: str = option(
        "smoothed",
        "`plain` gives a pair only relative frequencies and lexical weights. `smoothed` discounts those, and "
        "adds features for rare pairs and unlinked words.",
        choices=("smoothed", "plain"),
    )
    lexicalised_reordering: bool = option(True, "Learn how each pair tends to lie to its neighbours.")
    extra_lms: bool = option(True, "Add language models of word classes, and of words with their sources.")
    phrases: str = option(
        "heuristic",
        "Where the pairs' probabilities come from: `heuristic` counts of all that the links allow, "
        "`forced` alignment of the training pairs by the decoder, or both, `interpolated`.",
        choices=("heuristic", "forced", "interpolated"),
    )
    leave_out: str = option(
        "length",
        "What a pair that no other sentence has is worth in forced alignment: less by its `length`, "
        "a `standard` small amount, or with `none`, what the whole text gives it.",
        choices=("length", "standard", "none"),
    )
    estimate: str = option(
        "count",
        "How a sentence's forced alignments share its count: the best 100 `count` alike, or are `weighted`, "
        "or all are weighted, in the `full` model.",
        choices=("count", "weighted", "full"),
    )
    passes: int = option(1, "The passes of forced alignment.", minimum=0)
    interpolation: str = option(
        "fixed",
        "How interpolated phrases weigh the two estimates: by one `fixed` share, or as separate `features`.",
        choices=("fixed", "features"),
    )
    lexicons: Collection[str] = option(
        ("triplet", "dwl"),
        "Any of `ibm1`, `triplet` and `dwl`, which score a word by the whole source sentence; or `none`.",
        check=_checked_lexicons,
        parse=comma_separated(str.strip),
        metavar="NAMES",
    )
    dwl_bigrams: bool = option(True, "Let `dwl` see pairs of neighbouring source words too.")
    split_words: bool = option(True, "Take rare and unknown source words apart into known ones.")
    tune: str = option("smooth-bleu", "What the weights are tuned for.", choices=TUNERS)
    rounds: int = option(6, "The most rounds of tuning.", minimum=0)
    beam: int = option(20, "The most hypotheses that go on from a stack.", minimum=0, group=SEARCH)
    threshold: float = option(
        1.5, "How far a hypothesis may be behind the best, over the sum of the weights' sizes.", group=SEARCH
    )
    distortion_limit: int = option(
        8, "The longest jump in the source; 0 keeps its order.", minimum=0, group=SEARCH
    )
    table_limit: int = option(20, "The most translations of a source phrase.", minimum=0, group=SEARCH)
    max_length: int = option(
        100,
        "A longer sentence is left out of training, and translated in parts. Up to 127.",
        minimum=0,
        group=SEARCH,
    )
    lowercase: bool = lowercase_option()
    tokenize: str = tokenize_option()
    seed: int = seed_option("Decides the word classes, what is held out, and the samples of `mert`.")
    threads: int | None = threads_option()

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The plain baseline of the three papers. Cepts or gaps ask for the system of Simard et al."""
        preset: dict[str, Any] = {
            "phrase_scores": "plain",
            "lexicalised_reordering": False,
            "extra_lms": False,
            "lexicons": (),
            "split_words": False,
        }
        is_simards = bool(given.keys() & {"cepts", "max_cepts", "max_gaps", "library"})
        if is_simards:
            preset["library"] = "cepts"
            if given.get("library", "cepts") == "cepts":
                preset["cepts"] = "factors"
        if given.get("lm") is None:
            preset["order"] = 3 if is_simards else 4
        if "dwl" in _checked_lexicons("lexicons", given.get("lexicons", ())):
            preset["dwl_bigrams"] = False
        return preset

    def _core_options(self) -> dict[str, Any]:
        options = super()._core_options() | checked_options(self, SEARCH)
        self._refuse_unused_options()
        if self.lm is None and self.order is None:
            options["order"] = _DEFAULT_ORDER
        return options

    def _refuse_unused_options(self) -> None:
        """Fails if an option was changed that the others leave without effect."""
        defaults = self._defaults()

        def is_changed(name: str) -> bool:
            return bool(getattr(self, name) != defaults[name])

        if self.lm is not None and self.order is not None:
            raise OptionError("a language model that is given has its own order; leave out the order")
        for name in ("cepts", "max_cepts"):
            if is_changed(name) and not self.max_gaps and self.library != "cepts":
                raise OptionError(
                    f"cepts serve only pairs with gaps, or {Option('library', 'cepts')}; "
                    f"raise {Option('max_gaps')}, or leave {Option(name)} out"
                )
        if is_changed("dwl_bigrams") and "dwl" not in _checked_lexicons("lexicons", self.lexicons):
            raise OptionError(f"{Option('dwl_bigrams', False)} serves only the lexicon dwl")
        for name, phrases in _PHRASES_THAT_USE.items():
            if is_changed(name) and self.phrases not in phrases:
                raise OptionError(f"{Option(name)} serves only phrases that are {' or '.join(phrases)}")
        if self.tune == "none" and is_changed("interpolation"):
            raise OptionError("only tuning tells the features of an interpolation apart; choose a tuner")
        if self.tune == "none" and is_changed("rounds"):
            raise OptionError("without tuning there are no rounds; leave them out")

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
        fitted_lm = None
        if self.lm is not None:
            fitted_lm = checked_language_model(Option("lm"), self.lm)._of_words("translation")
        options = self._core_options()
        if links is not None and "cepts" in self._from_preset:
            options["cepts"] = "links"
        trainer = _core.TranslatorTrainer(json.dumps(options), fitted_lm)
        with self._running() as job:
            dev_sources, dev_references = ([], []) if dev is None else self._read_dev(dev, job)
            for blocks in pair_blocks(source, target, job):
                trainer.read(job, *blocks)
            if links is not None:
                trainer.use_links(read_links(links, job))
            model, self.dev_scores_ = trainer.finish(job, dev_sources, dev_references)
        return self._use(model)

    def _read_dev(self, dev: Sequence[Data], job: _core.Job) -> tuple[list[str], list[list[str]]]:
        """The development sentences, and the references of each."""
        if self.tune == "none":
            raise OptionError("the development text serves only tuning; leave it out, or choose a tuner")
        if isinstance(dev, str) or not isinstance(dev, Sequence) or len(dev) < 2:
            raise OptionError(
                f"{Option('dev')} must hold the source text and then at least one text of references"
            )
        texts = read_in_step([("the development source", dev[0]), *named_references(dev[1:])], job)
        sources, all_references, one_sided_lines = [], [], []
        for line, (source, *references) in enumerate(zip(*texts, strict=True), 1):
            has_reference = any(map(str.strip, references))
            if source.strip() and has_reference:
                sources.append(source)
                all_references.append(references)
            elif source.strip() or has_reference:
                one_sided_lines.append(line)
        if not sources:
            raise InputError("the development text is empty: no line has words on both sides")
        if one_sided_lines:
            warn(
                f"left out of tuning: {len(one_sided_lines)} pair(s) with an empty side, "
                f"the first on line {one_sided_lines[0]}"
            )
        return sources, all_references

    @classmethod
    @derives
    def from_moses(cls, path: AnyPath | TextFile, *, threads: int | None = None) -> Self:
        """Reads a `moses.ini` or that of a folder, and the tables and ARPA files that it names."""
        from corpuscle.translate.moses.reading import read_moses

        file = path if isinstance(path, TextFile) else TextFile(path)
        if isinstance(file.file, str | os.PathLike) and Path(file.file).is_dir():
            file = replace(file, file=Path(file.file, "moses.ini"))
        with cls(threads=threads)._running() as job:
            model = read_moses(file, job, threads)
        return cls._of(model).set_params(threads=threads)

    @derives
    def export(self, folder: AnyPath) -> None:
        """Writes `moses.ini`, its tables and its ARPA files into `folder`, which is made if need be."""
        from corpuscle.translate.moses.writing import write_moses

        models = [language_model_around(lm).set_params(threads=self.threads) for lm in self._model.models()]
        with self._running() as job:
            write_moses(self._model, models, Path(folder), job)

    @classmethod
    def _of(cls, trained: _core.Translator) -> Self:
        description = json.loads(trained.description())
        # A model from Moses has no options of training, and one whose language model was given has no order.
        options = description["options"] or {**description["search"], **description["text"]}
        if description["options"] and options["order"] is None:
            options |= cls._parts(trained)
        elif options.get("order") == _DEFAULT_ORDER:
            del options["order"]
        options["lexicons"] = tuple(description["layout"]["lexicons"])
        return cls(**known_options(cls, options))._use(trained)

    @classmethod
    def _parts(cls, trained: _core.Translator) -> dict[str, Any]:
        # The first language model is the one of words. A model from Moses may have none.
        models = trained.models()
        return {"lm": language_model_around(models[0])} if models else {}

    def info(self) -> dict[str, Any]:
        """The options and sizes.

        After forced alignment, also the share of the training pairs that it `reached`, and its
        `mean_phrase_length` in source words.
        """
        description = super().info()
        sizes = ("training_pairs", "phrase_pairs", "gapped_pairs", "parameters", "bytes")
        options = description["options"] or {}
        unused = [
            name for name, phrases in _PHRASES_THAT_USE.items() if options.get("phrases") not in phrases
        ]
        return {
            "kind": self.kind,
            "imported": description["options"] is None,
            **{name: value for name, value in options.items() if value is not None and name not in unused},
            **description["search"],
            **description["text"],
            "language_models": [name for name, _ in description["layout"]["models"]],
            **(description["forced"] or {}),
            **{name: description[name] for name in sizes},
        }

    @property
    def weights_(self) -> dict[str, list[float]]:
        """The weights, as `Translation.features` has the values."""
        description = json.loads(self._model.description())
        return {
            name: description["weights"][span] for name, span in feature_slices(description["layout"]).items()
        }

    def translate(self, text: str, **search: Any) -> str:
        """The best translation. Each line of `text` is a sentence."""
        return "\n".join(self.translate_batch(tuple(one_text(text, "translate_batch").split("\n")), **search))

    def translate_batch(self, data: Data, **search: Any) -> list[str]:
        """The best translation of each string, or each line of a file, on all cores."""
        return [text for batch in self._best_texts(data, search) for text in batch]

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
            yield from map(encoded, self._best_texts(data, search))
            return
        files, strings = files_of(data)
        # On a cluster, a shard's sentences are numbered as in the whole file.
        numbers = itertools.count(files[0]._lines_before if files else 0)
        count = 1 if nbest is None else nbest
        for batch in self.candidate_batches(files or strings, count, phrases=trace or as_json, **search):
            yield encoded(
                format_translations(
                    next(numbers), translations, as_nbest=nbest is not None, trace=trace, as_json=as_json
                )
                for translations in batch
            )

    def candidates(self, text: str, nbest: int = 10, **search: Any) -> list[Translation]:
        """Up to `nbest` different translations of one sentence, the best first."""
        return next(self.candidate_batches((one_text(text, "translate_batch"),), nbest, **search))[0]

    def candidate_batches(
        self, data: Data, nbest: int, *, phrases: bool = True, **search: Any
    ) -> Iterator[list[list[Translation]]]:
        """`candidates` for each string, or each line of a file, many at a time."""
        slices = feature_slices(json.loads(self._model.description())["layout"]).items()
        nbest = whole_number("nbest", nbest, maximum=MAX_NBEST)
        for batch in self._decode(data, nbest, phrases, search):
            yield [
                [
                    Translation(
                        text,
                        score,
                        {name: values[span] for name, span in slices},
                        [Phrase._make((*sides, *positions)) for sides, positions in pairs],
                    )
                    for text, score, values, pairs in nbest_list
                ]
                for nbest_list in batch
            ]

    def rank_words(self, text: str, top: int = 10, *, lexicon: str | None = None) -> list[RankedWord]:
        """The target words that a lexicon expects most in the translation of one sentence, and why.

        The `lexicon` is by default the model's last of `ibm1`, `triplet` and `dwl`.
        """
        lexicons = json.loads(self._model.description())["layout"]["lexicons"]
        if not lexicons:
            raise OptionError(
                f"this model has no lexicon to rank words with; train it with {Option('lexicons')}"
            )
        if lexicon is None:
            lexicon = lexicons[-1]
        elif lexicon not in lexicons:
            raise OptionError(f"this model's lexicon must be one of {', '.join(lexicons)}, not {lexicon!r}")
        ranked = self._model.rank_words(one_text(text, "a loop"), lexicon, whole_number("top", top))
        return [
            RankedWord(word, probability, [Trigger(tuple(words), weight) for words, weight in triggers])
            for word, probability, triggers in ranked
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
        translations = self.translate_batch(sources, **search)
        if _copied_share(translations, sources) > 0.6 and _copied_share(texts[0], sources) < 0.3:
            warn("most of the source was copied as unknown; are the source and the references swapped?")
        return score_translations(
            translations, *texts, against=other, lowercase=lowercase, tokenize=tokenize, seed=seed
        )

    def _search_request(self, split_words: bool | None = None, **overrides: Any) -> dict[str, Any]:
        """The options of the search that the model was trained with, and a call's changes to them."""
        description = json.loads(self._model.description())
        if unknown := overrides.keys() - SEARCH_OPTIONS.keys():
            raise OptionError(
                f"the search has no option {min(unknown)!r}; it has {', '.join(SEARCH_OPTIONS)}"
            )
        trained_with = description["search"]
        request = trained_with | {
            name: SEARCH_OPTIONS[name].checked(value) for name, value in overrides.items()
        }
        if description["options"] and request["table_limit"] > trained_with["table_limit"]:
            raise OptionError(
                f"training kept {trained_with['table_limit']} translations of a phrase, "
                f"so {Option('table_limit')} can only be lowered"
            )
        if split_words and description["endings"] is None:
            raise OptionError("this model was not trained to split words")
        return {**request, "split_words": split_words is None or flag("split_words", split_words)}

    def _best_texts(self, data: Data, search: Mapping[str, Any]) -> Iterator[list[str]]:
        for batch in self._decode(data, 1, False, search):
            yield [text for (text, *_), *_ in batch]

    def _decode(
        self, data: Data, nbest: int, trace: bool, search: Mapping[str, Any]
    ) -> Iterator[list[list[Any]]]:
        """The core's N-best list for each line, many at a time. `trace` adds the phrase pairs."""
        model = self._model
        lines_at_a_time = max(_TRANSLATIONS_AT_A_TIME // (nbest + 9), 16)
        request = json.dumps({**self._search_request(**search), "count": nbest, "trace": trace})
        with self._running() as job:
            for block in line_blocks(data, job):
                rest = block.data
                total = _core.count_lines(rest)
                done = 0
                while end := _core.line_end(rest, lines_at_a_time):
                    yield model.translate(job, Block(rest[:end]), request)
                    rest = rest[end:]
                    done = min(done + lines_at_a_time, total)
                    report_progress("translating", done, total)


#: The options of the group `SEARCH`, by name.
SEARCH_OPTIONS = {spec.name: spec for spec in specs(Translator) if spec.group == SEARCH}


def _copied_share(lines: Sequence[str], sources: Sequence[str]) -> float:
    """The share of the words of `lines` that their sources have too."""
    source_words = [set(source.lower().split()) for source in sources]
    is_copied = [
        word in words
        for line, words in zip(lines, source_words, strict=True)
        for word in line.lower().split()
    ]
    return sum(is_copied) / max(len(is_copied), 1)
