"""Makes a transcript of a written document, for learning punctuation and capitals from documents alone."""

import re
import unicodedata
from functools import cache

#: Line breaks, and the numbers of a list's items.
_LAYOUT = re.compile(r"(?:^|\n|<nl>)\s*(?:\d{1,2}[.)]\s)?")
#: Marks that belong to a word or a number.
_INNER_MARK = r"(?<=\w)['\u2019](?=\w)|(?<=\d)[-.,:/](?=\d)|(?<!\S)-(?=\d)"
#: Punctuation that is read out.
_SPOKEN_SIGNS = "%&@#"


@cache
def _marks() -> re.Pattern[str]:
    signs = (chr(code) for code in range(0x10000) if unicodedata.category(chr(code)).startswith("P"))
    return re.compile(
        f"({_INNER_MARK})|[{re.escape(''.join(sign for sign in signs if sign not in _SPOKEN_SIGNS))}]"
    )


def _replacement(mark: re.Match[str]) -> str:
    """A wide mark leaves no space, since its script has none."""
    return mark[1] or ("" if unicodedata.east_asian_width(mark[0]) in "WF" else " ")


def transcript_of(document: str) -> str:
    """The words of `document` in lower case, without its punctuation and its lines. Digits stay digits."""
    return " ".join(_marks().sub(_replacement, _LAYOUT.sub(" ", document)).lower().split())
