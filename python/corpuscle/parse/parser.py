"""The dependency parser: a discriminative model with siblings (McDonald and Pereira 2006), the model with
valence (Klein and Manning 2004), and grammatical bigrams (Paskin 2001)."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, field
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import choice
from corpuscle.errors import InputError, Option, OptionError, RowError
from corpuscle.io import Block, Data, TextFile
from corpuscle.io.data import python_values
from corpuscle.io.lines import MalformedLines
from corpuscle.io.span import Boundary
from corpuscle.metrics import ClassScores
from corpuscle.model import Model, derives
from corpuscle.options import checked_options, option, seed_option, threads_option, with_options
from corpuscle.parse.options import EvaluationOptions, ParsingOptions
from corpuscle.parse.reading import TOKENIZED_FORMATS, boundary_of, map_blocks
from corpuscle.parse.scores import AttachmentScores
from corpuscle.parse.tree import Tree

if TYPE_CHECKING:
    from typing_extensions import Self

#: The models that can learn without trees. The first is the default of `induce`.
GENERATIVE_MODELS = ("valence", "bigram")
#: The columns of CoNLL-U, from 0, that a model may take its tags from.
_TAG_COLUMNS = {3: "upos", 4: "xpos"}
#: What a block of running text has, since any text is well formed.
_NO_FAULTS: MalformedLines = (0, None)

#: Words between spaces, or a list of them.
Sentence = str | Sequence[str]


@with_options
class Parser(Model[_core.Parser]):
    """Finds the head of each word of a sentence. It learns from trees with `fit`, or from text with `induce`.

    Data is CoNLL-U or, where no trees are needed, plain text; as files or as text. To parse, plain text is
    running text with a paragraph a line, unless `format` is `lines`: a sentence of words between spaces.

    Attributes:
        log_likelihoods_: After `induce`, the natural logarithm of the text's likelihood before each pass.
    """

    kind = "parser"
    _stored_as = _core.Parser
    _prints_line_numbers = True
    # An annotation would make it an option.
    log_likelihoods_: list[float] | None = field(default=None, init=False)

    model: str | None = option(
        None,
        "`discriminative` is by far the most accurate, but needs trees. `valence` uses tags or classes of "
        "words, and `bigram` the words themselves.",
        unset="`discriminative` from trees, and `valence` from text",
        choices=("discriminative", *GENERATIVE_MODELS),
    )
    _: KW_ONLY
    iterations: int | None = option(
        None,
        "The passes of the discriminative learner, or of EM.",
        unset="8 for `discriminative`, 20 for `valence`, 10 for `bigram`",
    )
    max_length: int | None = option(
        None,
        "Training skips sentences of more words.",
        unset="250 from trees; from text 30, or 40 for `bigram`",
    )
    vocab_size: int | None = option(None, "The words that `bigram` tells apart.", unset="10,000")
    min_count: int | None = option(None, "`bigram` takes a rarer word for the unknown word.", unset="1")
    seed: int = seed_option("Decides the order of learning, and the classes of words.")
    threads: int | None = threads_option()

    def _core_options(self, default_model: str = "discriminative") -> dict[str, Any]:
        options = super()._core_options()
        return options | {"model": options["model"] or default_model}

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        return boundary_of(file, "auto")

    @derives
    def fit(self, data: Data) -> Self:
        """Learns from the trees of CoNLL-U."""
        return self._train(self._core_options(), data, "auto", needs_trees=True)

    @derives
    def induce(self, data: Data, *, format: str = "auto") -> Self:
        """Learns from sentences alone, with their tags if they have some. Any trees are not read."""
        choice("format", format, TOKENIZED_FORMATS)
        return self._train(self._core_options(GENERATIVE_MODELS[0]), data, format, needs_trees=False)

    def _train(self, options: dict[str, Any], data: Data, format: str, needs_trees: bool) -> Self:
        treebank = _core.Treebank(json.dumps(options), needs_trees)

        def read(block: Block, is_conllu: bool) -> tuple[None, MalformedLines]:
            return None, treebank.read(job, block, is_conllu)

        with self._running() as job:
            list(map_blocks(read, data, job, format, needs_trees))
            trained, log_likelihoods = treebank.train(job)
        self.log_likelihoods_ = log_likelihoods or None
        return self._use(trained)

    def _use(self, trained: _core.Parser) -> Self:
        self._tokenizer_version: int = json.loads(trained.description()).get("tokenizer_version", 1)
        return super()._use(trained)

    def info(self) -> dict[str, Any]:
        """The model, the options that were given, where its tags come from, and the sizes."""
        description = super().info()
        sizes = ("training_sentences", "training_words", "parameters", "bytes")
        return {
            "kind": self.kind,
            **{name: value for name, value in description["options"].items() if value is not None},
            "induced": description["induced"],
            "tokenizer_version": self._tokenizer_version,
            "tags_from": _TAG_COLUMNS.get(
                description["column"], "word classes" if description["tags"] else "none"
            ),
            "tags": len(description["tags"]),
            "relations": len(set(description["relations"]) - {"_"}),
            "tokenizer": "learned" if "tokenizer" in description else "rules",
            "full_tags": len(description.get("full_tags", ())),
            "lemma_edits": len(description.get("lemma_edits", ())),
            **{name: description[name] for name in sizes},
        }

    def parse(
        self,
        sentence: Sentence,
        tags: Sentence | None = None,
        *,
        posteriors: bool = False,
        max_length: int = ParsingOptions.max_length,
    ) -> Tree:
        """The best tree. Without `tags` the parser guesses them. A longer sentence is parsed in parts."""
        batch_tags = None if tags is None else [tags]
        return self.parse_batch((sentence,), batch_tags, posteriors=posteriors, max_length=max_length)[0]

    def parse_batch(
        self,
        sentences: Data | Iterable[Sentence],
        tags: Iterable[Sentence] | None = None,
        *,
        use_tags: bool = False,
        posteriors: bool = False,
        max_length: int = ParsingOptions.max_length,
        format: str = "auto",
    ) -> list[Tree]:
        """`parse` for each sentence of a list, or of files or one text, on all cores.

        `tags` goes with a list, and `use_tags` takes those of CoNLL-U.
        """
        model = self._model
        is_one_source = isinstance(sentences, str | os.PathLike | TextFile)
        data: Any = sentences if is_one_source else list(python_values(sentences))
        request = _as_json(ParsingOptions(use_tags or tags is not None, posteriors, max_length))
        with self._running() as job:
            if is_one_source or (data and isinstance(data[0], os.PathLike | TextFile)):
                if tags is not None:
                    raise InputError(
                        "tags go with a list of sentences; for those of CoNLL-U, "
                        f"pass {Option('use_tags', True)}"
                    )

                def parse_block(block: Block, is_conllu: bool) -> tuple[list[Any], MalformedLines]:
                    if is_conllu or format == "lines":
                        return model.parse_block(job, block, is_conllu, request)
                    return model.parse_text(job, block, request), _NO_FAULTS

                by_block = map_blocks(parse_block, data, job, format)
                parsed = list(chain.from_iterable(by_block))
            else:
                parsed = model.parse(job, self._words_and_tags(data, tags), request)
        trees = []
        for words, word_tags, heads, relations, head_probabilities, *morphology in parsed:
            trees.append(
                tree := Tree(words, word_tags, heads, relations, list(map(dict, head_probabilities)))
            )
            tree.lemmas, tree.features, tree.xpos = morphology
        return trees

    def tokenize(self, text: Data) -> list[list[str]]:
        """The words of each sentence of running text."""
        with self._running() as job:
            by_block = map_blocks(
                lambda block, _: (self._model.split(job, block), _NO_FAULTS), text, job, "text"
            )
            return list(chain.from_iterable(by_block))

    def _words_and_tags(
        self, sentences: list[Sentence], tags: Iterable[Sentence] | None
    ) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
        """The tokens of each sentence, with its tags or with none."""
        count = len(sentences)
        tag_lists = [()] * count if tags is None else list(islice(python_values(tags), count + 1))
        if len(tag_lists) != count:
            raise InputError(f"there must be tags for each of the {count} sentence(s), and no more")
        split = partial(_split, self._tokenizer_version)
        return [(split(row, words), split(row, tag_lists[row])) for row, words in enumerate(sentences)]

    def run(
        self,
        data: Data,
        *,
        use_tags: bool = False,
        posteriors: bool = False,
        max_length: int = ParsingOptions.max_length,
        format: str = "auto",
        tokens_only: bool = False,
    ) -> Iterator[bytes]:
        """The CoNLL-U that `corpuscle parse run` prints, a block of sentences at a time.

        With `tokens_only`, running text is split but not parsed.
        """
        model = self._model
        options = ParsingOptions(use_tags, posteriors, max_length)
        request = _as_json(options)
        if tokens_only and request != _as_json(ParsingOptions()):
            raise OptionError(f"{Option('tokens_only')} parses nothing, so it takes no option of parsing")

        def run_block(block: Block, is_conllu: bool) -> tuple[bytes, MalformedLines]:
            if not (is_conllu or format == "lines"):
                return model.run_on_text(job, block, None if tokens_only else request), _NO_FAULTS
            if tokens_only:
                raise OptionError(f"{block.source} has its tokens already; leave out {Option('tokens_only')}")
            return model.run(job, block, is_conllu, request)

        with self._running() as job:
            yield from map_blocks(run_block, data, job, format)

    def evaluate(
        self, data: Data, *, use_tags: bool = False, punctuation: bool = False, longest: int | None = None
    ) -> AttachmentScores:
        """Compares with the trees of CoNLL-U: from their words, and by default from their text too.

        Args:
            use_tags: Whether to parse with the true tags.
            punctuation: Whether punctuation counts.
            longest: Only sentences with at most this many words that count.
        """
        model = self._model
        request = _as_json(ParsingOptions(use_tags))
        evaluation = _as_json(EvaluationOptions(punctuation, longest))
        is_from_text = not use_tags and longest is None
        gold = _core.Treebank("{}", True)

        def evaluate_block(block: Block, is_conllu: bool) -> tuple[str, MalformedLines]:
            if is_from_text:
                gold.read(job, block, is_conllu)
            return model.evaluate(job, block, request, evaluation)

        with self._running() as job:
            by_block = map_blocks(evaluate_block, data, job, needs_trees=True)
            sums = [part for parts in by_block for part in json.loads(parts)]
            measures = json.loads(model.score_from_text(job, gold)) if is_from_text else []
        from_text = {
            name: ClassScores.of(each["correct"], each["predicted"], each["gold"]) for name, each in measures
        }
        facts = self.info()
        return AttachmentScores.from_sums(
            sums,
            predicts_relations=facts["relations"] > 0,
            predicts_tags=facts["tags_from"] in _TAG_COLUMNS.values() and not use_tags,
        )._replace(from_text=from_text or None)


def _as_json(options: ParsingOptions | EvaluationOptions) -> str:
    return json.dumps(checked_options(options))


def _split(tokenizer_version: int, row: int, sentence: object) -> tuple[str, ...]:
    if isinstance(sentence, str):
        return tuple(_core.split_tokens(sentence, tokenizer_version))
    if not isinstance(sentence, Iterable):
        raise RowError(row, f"a sentence is a str or a list of them, not {type(sentence).__name__}")
    return tuple(sentence)
