"""A dependency tree, and its picture."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from corpuscle.io.escaping import as_markup

_STEP, _MARGIN = 24, 12


class Tree(NamedTuple):
    """A parsed sentence. A notebook shows it as a picture."""

    words: list[str]
    #: Those that were guessed or given; none if the model has no tagger.
    tags: list[str]
    #: The number of each word's head from 1, as in CoNLL-U; 0 for the root.
    heads: list[int]
    relations: list[str]
    #: If asked for: for each word, the probability of each head that has any.
    posteriors: Sequence[dict[int, float]] = ()

    def to_svg(self) -> str:
        """The words, with an arc from each head to its dependents."""
        return to_svg([self])

    def _repr_svg_(self) -> str:
        return self.to_svg()


def from_conllu(sentence: str) -> Tree:
    """The tree of one sentence as `Parser.run` writes it."""
    rows = [row for line in sentence.split("\n") if (row := line.split("\t"))[0].isdecimal()]
    tags = [row[4] if row[3] == "_" else row[3] for row in rows]
    return Tree(
        [row[1] for row in rows],
        tags * (set(tags) != {"_"}),
        [int(row[6]) for row in rows],
        [row[7] for row in rows],
    )


def to_svg(trees: Iterable[Tree]) -> str:
    """One picture of some trees, each below the last."""
    parts, width, top = [], 0.0, 0
    for tree in trees:
        shapes, own, height = _draw(tree)
        parts.append(f'<g transform="translate(0 {top})">{"".join(shapes)}</g>')
        width, top = max(width, own), top + height
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{top}" text-anchor="middle" '
        f'font-family="sans-serif"><rect width="100%" height="100%" fill="white"/>{"".join(parts)}</svg>'
    )


def _text(text: str, x: float, y: float, size: int, colour: str) -> str:
    shown = as_markup(text)
    return f'<text x="{x:.0f}" y="{y:.0f}" font-size="{size}" fill="{colour}">{shown}</text>'


def _draw(tree: Tree) -> tuple[list[str], float, int]:
    """The shapes, their width and their height."""
    centres, right = [], float(_MARGIN)
    for form, relation in zip(tree.words, tree.relations, strict=True):
        own = sum(15 if unicodedata.east_asian_width(letter) in "WF" else 9 for letter in form)
        own = max(own + 12, 6 * len(relation) + 20, 56)
        centres.append(right + own / 2)
        right += own
    # An arc is one level above all that it spans.
    levels, covered = {}, [0] * len(centres)
    for word in sorted(range(len(centres)), key=lambda word: abs(tree.heads[word] - 1 - word)):
        if tree.heads[word]:
            first, last = sorted((tree.heads[word] - 1, word))
            levels[word] = 1 + max(covered[first:last], default=0)
            covered[first:last] = [levels[word]] * (last - first)
    base = _MARGIN + _STEP * (max(covered, default=0) + 1) + 8
    shapes = []
    for word, (x, head) in enumerate(zip(centres, tree.heads, strict=True)):
        y = base - _STEP * levels.get(word, max(covered) + 1)
        start = centres[head - 1] + (6 if head - 1 < word else -6) if head else x
        path = f"M{start:.0f} {base if head else y}V{y}H{x:.0f}V{base}m-3 -7l3 7l3 -7"
        shapes.append(f'<path d="{path}" fill="none" stroke="#555"/>')
        shapes.append(_text(tree.relations[word], (start + x) / 2, y - 4, 11, "#1f5fa8"))
        shapes.append(_text(tree.words[word], x, base + 17, 15, "black"))
        shapes += [_text(tag, x, base + 33, 11, "#777") for tag in tree.tags[word : word + 1]]
    return shapes, right + _MARGIN, base + 33 + _MARGIN
