"""Labels in the form in which pyctcdecode keeps and saves them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable

from corpuscle.errors import InputError

BPE_TOKEN, UNK_TOKEN, UNK_BPE_TOKEN = "▁", "⁇", "▁⁇▁"
BLANK_TOKEN_PTN = re.compile(r"(?i)[<\[]pad[>\]]$")
UNK_TOKEN_PTN = re.compile(r"(?i)[<\[]unk[>\]]$")

_MARKER = re.compile(r"[<\[].+[>\]]")


class Alphabet:
    """The blank is `""`. A word ends at `" "`, or with `is_bpe` starts at `▁`."""

    def __init__(self, labels: list[str], is_bpe: bool) -> None:
        self._labels, self.is_bpe = list(labels), is_bpe

    @property
    def labels(self) -> list[str]:
        """In the order of the logits' columns."""
        return list(self._labels)

    @classmethod
    def build_alphabet(cls, labels: Iterable[str]) -> Alphabet:
        """From a recogniser's own labels. If none is a blank, one is added at the end."""
        names = list(labels)
        if len(set(names)) < len(names):
            raise InputError("a label comes twice; give each column's own")
        is_word_piece = any(name.startswith("##") for name in names)
        is_bpe = is_word_piece or any(name.startswith(BPE_TOKEN) for name in names)
        names = ["" if BLANK_TOKEN_PTN.match(name) else name for name in names]
        renamed = {
            name: UNK_BPE_TOKEN if is_bpe else UNK_TOKEN for name in names if UNK_TOKEN_PTN.match(name)
        }
        if is_word_piece:
            pieces = (name for name in names if name and not _MARKER.fullmatch(name))
            renamed |= {name: name[2:] if name.startswith("##") else BPE_TOKEN + name for name in pieces}
        elif not is_bpe:
            renamed |= {sign: meant for sign, meant in (("|", " "), ("_", "")) if meant not in names}
        names = [renamed.get(name, name) for name in names]
        return cls(names if "" in names else [*names, ""], is_bpe)

    def dumps(self) -> str:
        """As JSON."""
        return json.dumps({"labels": self._labels, "is_bpe": self.is_bpe})

    @classmethod
    def loads(cls, s: str) -> Alphabet:
        """From what `dumps` gives."""
        match json.loads(s):
            case {"labels": list(labels), "is_bpe": is_bpe}:
                return cls(labels, bool(is_bpe))
        raise InputError("an alphabet is a JSON object with labels and is_bpe")
