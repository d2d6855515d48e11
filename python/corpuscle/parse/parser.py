"""The dependency parser."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import KIND_DEFAULTS, choice, flag, optional_whole, whole_number
from corpuscle.errors import InputError, RowError
from corpuscle.io import Data, TextFile
from corpuscle.io.data import python_values
from corpuscle.io.span import Boundary
from corpuscle.model import Model, derives
from corpuscle.parse.reading import boundary_of, each_block
from corpuscle.parse.scores import Attachment
from corpuscle.parse.tree import Tree

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS, MAX_LENGTH = KIND_DEFAULTS["parser"]["training"], KIND_DEFAULTS["parser"]["max_length"]
MODELS = ("discriminative", "valence", "bigram")
#: What `induce` makes unless told.
INDUCED = "valence"


#: Words between spaces, or a list of them.
Sentence = str | Sequence[str]


class Parser(Model[_core.Parser]):
    """Finds the head of each word of a sentence. It learns from trees with `fit`, or from text with `induce`.

    Data is CoNLL-U or, where no trees are needed, lines of words between spaces; as files or as text.

    Args:
        model: `discriminative`, the accurate one and the default for `fit`; `valence`, the default for
            `induce`; or `bigram`.
        iterations: The passes of the discriminative learner, or of EM; by default 8, and 20 or 10.
        max_length: Training skips longer sentences; by default 250 words, and for `induce` 30 or 40.
        vocab_size: The words that `bigram` tells apart; by default 10,000.
        seed: Decides the order of learning, and the classes of words.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "parser"
    _stored_as = _core.Parser
    _prints_line_numbers = True
    #: After `induce`: the natural logarithm of the text's likelihood before each pass.
    log_likelihoods_: list[float] | None = None

    def __init__(
        self,
        model: str | None = None,
        *,
        iterations: int | None = None,
        max_length: int | None = None,
        vocab_size: int | None = None,
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.model = model
        self.iterations = iterations
        self.max_length = max_length
        self.vocab_size = vocab_size
        self.seed = seed
        self.threads = threads

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        return boundary_of(file, "auto")

    @derives
    def fit(self, data: Data) -> Self:
        """Learns from the trees of CoNLL-U."""
        return self._train(data, "auto", trees=True)

    @derives
    def induce(self, data: Data, *, format: str = "auto") -> Self:
        """Learns from sentences alone, with their tags if they have some. Any trees are not read."""
        return self._train(data, format, trees=False)

    def _train(self, data: Data, format: str, trees: bool) -> Self:
        usual = DEFAULTS["model"] if trees else INDUCED
        options = {
            "model": choice("model", usual if self.model is None else self.model, MODELS),
            **{
                name: optional_whole(name, getattr(self, name))
                for name in ("iterations", "max_length", "vocab_size")
            },
            "seed": whole_number("seed", self.seed, 0),
        }
        bank = _core.Treebank(json.dumps(options), trees)
        with self._running() as job:
            list(each_block(data, format, trees, job, lambda *block: (None, bank.read(job, *block))))
            trained, trace = bank.train(job)
        self.log_likelihoods_ = trace or None
        return self._use(trained)

    def _use(self, trained: _core.Parser) -> Self:
        self._tokenizer_version: int = json.loads(trained.description()).get("tokenizer_version", 1)
        return super()._use(trained)

    @classmethod
    def _of(cls, trained: _core.Parser) -> Self:
        return cls(**json.loads(trained.description())["options"])._use(trained)

    def info(self) -> dict[str, Any]:
        """The model, the options that were given, where its tags come from, and the sizes."""
        told = super().info()
        return {
            "kind": self.kind,
            **{name: value for name, value in told["options"].items() if value is not None},
            "induced": told["induced"],
            "tokenizer_version": self._tokenizer_version,
            "tags_from": {3: "upos", 4: "xpos"}.get(
                told["column"], "word classes" if told["tags"] else "none"
            ),
            "tags": len(told["tags"]),
            "relations": len(set(told["relations"]) - {"_"}),
            **{name: told[name] for name in ("training_sentences", "training_words", "parameters", "bytes")},
        }

    def parse(
        self,
        sentence: Sentence,
        tags: Sentence | None = None,
        *,
        posteriors: bool = False,
        max_length: int = MAX_LENGTH,
    ) -> Tree:
        """The best tree. Without `tags` the parser guesses them. A longer sentence is parsed in parts."""
        given = None if tags is None else [tags]
        return self.parse_batch((sentence,), given, posteriors=posteriors, max_length=max_length)[0]

    def parse_batch(
        self,
        sentences: Data | Iterable[Sentence],
        tags: Iterable[Sentence] | None = None,
        *,
        use_tags: bool = False,
        posteriors: bool = False,
        max_length: int = MAX_LENGTH,
        format: str = "auto",
    ) -> list[Tree]:
        """`parse` for each sentence of a list, or of files or one text, on all cores.

        `tags` goes with a list, and `use_tags` takes those of CoNLL-U.
        """
        model, whole = self._model, isinstance(sentences, str | os.PathLike | TextFile)
        items: Any = sentences if whole else list(python_values(sentences))
        request = _request(use_tags or tags is not None, posteriors, max_length)
        with self._running() as job:
            if whole or (items and isinstance(items[0], os.PathLike | TextFile)):
                if tags is not None:
                    raise InputError(
                        "tags go with a list of sentences; for those of CoNLL-U, pass use_tags=True"
                    )
                parts = each_block(
                    items,
                    format,
                    False,
                    job,
                    lambda own, conllu: model.parse_block(job, own, conllu, request),
                )
                found = list(chain.from_iterable(parts))
            else:
                given = (
                    [()] * len(items) if tags is None else list(islice(python_values(tags), len(items) + 1))
                )
                if len(given) != len(items):
                    raise InputError(
                        f"there must be tags for each of the {len(items)} sentence(s), and no more"
                    )
                split = partial(_split, self._tokenizer_version)
                pairs = [(split(row, words), split(row, given[row])) for row, words in enumerate(items)]
                found = model.parse(job, pairs, request)
        return [
            Tree(words, tags, heads, names, [dict(own) for own in links])
            for words, tags, heads, names, links in found
        ]

    def run(
        self,
        data: Data,
        *,
        use_tags: bool = False,
        posteriors: bool = False,
        max_length: int = MAX_LENGTH,
        format: str = "auto",
    ) -> Iterator[bytes]:
        """The CoNLL-U that `corpuscle parse run` prints, a block of sentences at a time."""
        model, request = self._model, _request(use_tags, posteriors, max_length)
        with self._running() as job:
            yield from each_block(
                data, format, False, job, lambda own, conllu: model.run(job, own, conllu, request)
            )

    def evaluate(
        self, data: Data, *, use_tags: bool = False, punctuation: bool = False, longest: int | None = None
    ) -> Attachment:
        """Compares with the trees of CoNLL-U.

        Args:
            use_tags: Whether to parse with the true tags.
            punctuation: Whether punctuation counts.
            longest: Only sentences with at most this many words that count.
        """
        model, request, told = self._model, _request(use_tags, False, MAX_LENGTH), self.info()
        judging = json.dumps(
            {"punctuation": flag("punctuation", punctuation), "longest": optional_whole("longest", longest)}
        )
        with self._running() as job:
            parts = each_block(
                data, "auto", True, job, lambda block, _: model.evaluate(job, block, request, judging)
            )
            sums = [own for part in parts for own in json.loads(part)]
        return Attachment.from_sums(
            sums, told["relations"] > 0, told["tags_from"].endswith("pos") and not use_tags
        )


def _request(use_tags: bool, posteriors: bool, max_length: int) -> str:
    flags = {"use_tags": flag("use_tags", use_tags), "posteriors": flag("posteriors", posteriors)}
    return json.dumps(flags | {"max_length": whole_number("max_length", max_length)})


def _split(tokenizer_version: int, row: int, sentence: object) -> tuple[str, ...]:
    if isinstance(sentence, str):
        return tuple(_core.split_tokens(sentence, tokenizer_version))
    if not isinstance(sentence, Iterable):
        raise RowError(row, f"a sentence is a str or a list of them, not {type(sentence).__name__}")
    return tuple(sentence)
