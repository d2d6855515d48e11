"""A dependency tree, and its picture."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from corpuscle.io.escaping import as_markup
from corpuscle.io.page import page_start

#: In pixels: the height between two levels of arcs, and the space around a tree.
_LEVEL_HEIGHT = 24
_MARGIN = 12


class Syntax(NamedTuple):
    """The fields that every tree has."""

    words: list[str]
    #: The tags that were guessed or given; none if the model has no tagger.
    tags: list[str]
    #: The number of each word's head from 1, as in CoNLL-U; 0 for the root.
    heads: list[int]
    relations: list[str]
    #: If asked for: for each word, the probability of each head that has any.
    posteriors: Sequence[dict[int, float]] = ()


class Tree(Syntax):
    """A parsed sentence: its `words`, `tags`, `heads`, `relations` and `posteriors`.

    A notebook shows it as a picture.

    Attributes:
        lemmas: The lemma of each word. This and the next two are empty unless the model has learned them.
        features: The morphological features of each word.
        xpos: The treebank's own tag of each word.
    """

    lemmas: Sequence[str] = ()
    features: Sequence[str] = ()
    xpos: Sequence[str] = ()

    def to_svg(self) -> str:
        """The words, with an arc from each head to its dependents."""
        return to_svg([self])

    def _repr_svg_(self) -> str:
        return self.to_svg()


def from_conllu(sentence: str) -> Tree:
    """The tree of one sentence as `Parser.run` writes it."""
    tree = Tree([], [], [], [])
    for line in sentence.split("\n"):
        # Comments, multiword tokens and empty nodes have no whole number as their id.
        if (columns := line.split("\t"))[0].isdecimal():
            _id, form, _lemma, upos, xpos, _features, head, relation, *_ = columns
            tree.words.append(form)
            tree.tags.append(xpos if upos == "_" else upos)
            tree.heads.append(int(head))
            tree.relations.append(relation)
    return tree._replace(tags=[]) if set(tree.tags) == {"_"} else tree


def to_svg(trees: Iterable[Tree]) -> str:
    """One picture of some trees, each below the last."""
    parts = []
    width = 0.0
    top = 0
    for tree in trees:
        drawing = _draw(tree)
        parts.append(f'<g transform="translate(0 {top})">{"".join(drawing.shapes)}</g>')
        width = max(width, drawing.width)
        top += drawing.height
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{top}" text-anchor="middle" '
        f'font-family="sans-serif"><rect width="100%" height="100%" fill="white"/>{"".join(parts)}</svg>'
    )


def to_html(trees: Iterable[Tree]) -> Iterator[str]:
    """The parts of a page with a picture of each tree."""
    yield page_start("Trees", "figure { margin: 0; overflow-x: auto; border-bottom: 1px solid #ddd }")
    yield from (f"<figure>{tree.to_svg()}</figure>\n" for tree in trees)
    yield "</html>\n"


def trees_in(conllu: bytes) -> Iterator[Tree]:
    """The trees of a block that `Parser.run` has written."""
    return map(from_conllu, conllu.decode().split("\n\n")[:-1])


def _text(text: str, x: float, y: float, size: int, colour: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" font-size="{size}" fill="{colour}">{as_markup(text)}</text>'


class _Drawing(NamedTuple):
    shapes: list[str]
    width: float
    height: int


def _draw(tree: Tree) -> _Drawing:
    centres = []
    right = float(_MARGIN)
    for form, relation in zip(tree.words, tree.relations, strict=True):
        form_width = sum(15 if unicodedata.east_asian_width(letter) in "WF" else 9 for letter in form)
        column_width = max(form_width + 12, 6 * len(relation) + 20, 56)
        centres.append(right + column_width / 2)
        right += column_width
    # An arc is one level above all the arcs that it spans, so short arcs are placed first.
    levels = {}
    level_after_word = [0] * len(centres)
    for word in sorted(range(len(centres)), key=lambda word: abs(tree.heads[word] - 1 - word)):
        if tree.heads[word]:
            first, last = sorted((tree.heads[word] - 1, word))
            levels[word] = 1 + max(level_after_word[first:last], default=0)
            level_after_word[first:last] = [levels[word]] * (last - first)
    baseline = _MARGIN + _LEVEL_HEIGHT * (max(level_after_word, default=0) + 1) + 8
    shapes = []
    for word, (x, head) in enumerate(zip(centres, tree.heads, strict=True)):
        y = baseline - _LEVEL_HEIGHT * levels.get(word, max(level_after_word) + 1)
        start = centres[head - 1] + (6 if head - 1 < word else -6) if head else x
        path = f"M{start:.0f} {baseline if head else y}V{y}H{x:.0f}V{baseline}m-3 -7l3 7l3 -7"
        shapes.append(f'<path d="{path}" fill="none" stroke="#555"/>')
        shapes.append(_text(tree.relations[word], (start + x) / 2, y - 4, 11, "#1f5fa8"))
        shapes.append(_text(tree.words[word], x, baseline + 17, 15, "black"))
        shapes += [_text(tag, x, baseline + 33, 11, "#777") for tag in tree.tags[word : word + 1]]
    return _Drawing(shapes, right + _MARGIN, baseline + 33 + _MARGIN)
