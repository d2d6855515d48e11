"""The options that several kinds of language model have."""

from typing import Any

from corpuscle.io import Data
from corpuscle.io.preprocessing import NORMALIZATIONS, Preprocessing, read_pieces
from corpuscle.jobs import AnyPath
from corpuscle.options import TRAINING, WORDS, checked_options, option

_PREPROCESSING = "preprocessing"


def order_option(default: int) -> int:
    """The field `order`."""
    return option(default, "The length of the longest n-grams, from 1 to 20.")


def word_min_count_option() -> int:
    """The field `min_count` of a model that keeps every n-gram of its words."""
    return option(1, "One count, below which a word becomes `<unk>`.", group=WORDS)


def vocab_option() -> Data | None:
    """The field `vocab`."""
    help = "The words of the model; all others become `<unk>`."
    return option(None, help, unset="those of the text", group=None, metavar="FILE")


def vocab_size_option(group: str = TRAINING) -> int | None:
    """The field `vocab_size`."""
    return option(None, "Keep only this many words, the most frequent.", unset="all", group=group)


def keep_empty_option(group: str = TRAINING) -> bool:
    """The field `keep_empty`."""
    return option(False, "Count a blank line as a sentence, as lmplz does.", group=group)


def memory_option() -> int | str | None:
    """The field `memory`."""
    help = (
        "The most resident memory for training, compiling, saving and exporting: bytes, or a size such as "
        '`"2G"`. What does not fit goes to disk. It never changes a result.'
    )
    return option(None, help, unset="half of what is available", group=None, flag=False)


def temp_dir_option() -> AnyPath | None:
    """The field `temp_dir`."""
    help = "Where the arrays go that do not fit in memory."
    return option(None, help, unset="the system's temporary folder", group=None, flag=False)


def normalize_option() -> str | None:
    """The field `normalize`."""
    help = (
        "Normalise text as that pipeline does, now and whenever the model is used. A whole document is then "
        "one sentence, and its perplexity is the pipeline's figure."
    )
    return option(None, help, unset="none", choices=NORMALIZATIONS, group=_PREPROCESSING)


def pieces_option() -> AnyPath | bytes | None:
    """The field `pieces`."""
    help = "A SentencePiece model. It is kept in the language model, and cuts all text into its pieces."
    return option(None, help, unset="none", check=read_pieces, group=_PREPROCESSING, metavar="FILE")


def preprocessing_of(options: Any) -> Preprocessing:
    """The steps that an object with the fields `normalize` and `pieces` asks for."""
    return Preprocessing(**checked_options(options, _PREPROCESSING))
