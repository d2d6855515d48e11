"""The options that several kinds of language model have."""

from corpuscle.io import Data
from corpuscle.jobs import AnyPath
from corpuscle.options import TRAINING, WORDS, option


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
    help = 'Bytes, or a size such as `"2G"`, past which large arrays go to disk. It never changes a result.'
    return option(None, help, unset="half of what is available", group=None, flag=False)


def temp_dir_option() -> AnyPath | None:
    """The field `temp_dir`."""
    help = "Where the arrays go that exceed `memory`."
    return option(None, help, unset="the system's temporary folder", group=None, flag=False)
