"""The tokens of a written document, and the way back."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError


class Token(NamedTuple):
    """A token of a written document."""

    #: `word`, `number`, `punctuation`, `break`, `item` or `heading`; or `end`, for the last white space.
    kind: str
    #: In lower case, if `case` can restore it.
    text: str
    #: `usual` (as `text` is), `capital`, `upper` or `lower`.
    case: str = "usual"
    #: The white space before it.
    space: str = " "


def tokenize(text: str) -> list[Token]:
    """The tokens of a document. `render` gives it back, to the character."""
    return [Token(**token) for token in json.loads(_core.document_tokens(text))]


def render(tokens: Iterable[Token]) -> str:
    """The text of some tokens."""
    token_list = list(tokens)
    if not all(isinstance(token, Token) for token in token_list):
        raise InputError("render takes the Token objects that tokenize gives")
    return _core.render_tokens(json.dumps([token._asdict() for token in token_list]))
