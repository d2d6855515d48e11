"""Labels as files spell them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Decimal

from corpuscle.errors import InputError, Option

NUMBER = re.compile(r"[-+]?(\d{1,40}(\.\d{0,40})?|\.\d{1,40})([eE][-+]?\d{1,2})?", re.ASCII)
_KEEP = Option("similar_labels", "keep")
_MERGE = Option("similar_labels", "merge")


def label_key(label: str) -> str:
    """What the spellings of one label share: a number's value, or the word without its case."""
    if NUMBER.fullmatch(label):
        number = Decimal(label)
        return str(int(number)) if number == int(number) else str(number).rstrip("0")
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".,;") or label


def one_spelling(labels: Iterable[str], similar: str, source: str, are_numbers: bool) -> dict[str, str]:
    """The spelling to use for each label. `similar` says what to do about those that are nearly the same.

    Whole numbers in a column of numbers are the same however they are written, but codes such as `007`
    keep their zeros unless some row has left them out, or the format says that they `are_numbers`.
    """
    counts = Counter(labels)
    if similar == "keep":
        return {label: label for label in counts}
    groups = defaultdict(list)
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        groups[label_key(label)].append(label)
    is_numeric = all(map(NUMBER.fullmatch, counts))
    missing = counts.keys() & {"NA", "N/A", "nan", "null", "NULL", "None"}
    if missing and len(counts) > 2 and all(map(NUMBER.fullmatch, counts.keys() - missing)):
        raise InputError(
            f"{source} has the label {min(missing)!r} among numbers; drop its rows if it means missing, "
            f"or pass {_KEEP}"
        )
    are_codes = not are_numbers and len(groups) == len(counts) and all(map(str.isdecimal, counts))
    spellings: dict[str, str] = {}
    for key, (commonest, *others) in groups.items():
        is_whole = is_numeric and key.removeprefix("-").isdecimal()
        if others and similar == "stop" and not (is_whole or are_numbers):
            raise InputError(
                f"{source} has the labels {commonest!r} and {others[0]!r}; pass {_MERGE} "
                f"if they are one, or {_KEEP} if they differ"
            )
        spellings |= dict.fromkeys([commonest, *others], key if is_whole and not are_codes else commonest)
    return spellings
