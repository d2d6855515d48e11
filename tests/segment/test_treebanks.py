"""Segmenters from CoNLL-U."""

import pytest

from corpuscle import InputError, Segmenter
from support import saved, write

SENTENCES = [["我们", "去", "学校"], ["他们", "在", "图书馆"]] * 5
ROWS = [
    row
    for words in SENTENCES
    for row in [
        f"# text = {''.join(words)}",
        *(f"{n}\t{word}" + "\t_" * 8 for n, word in enumerate(words, 1)),
        "",
    ]
]


def test_a_treebank_gives_the_model_of_its_words():
    model = Segmenter().fit(write("trees.conllu", ROWS))
    assert saved(model) == saved(Segmenter().fit([" ".join(words) for words in SENTENCES]))
    assert model.evaluate(write("trees.conllu", ROWS)).f1 == 100


def test_a_short_row_is_named():
    with pytest.raises(InputError, match="line 52"):
        Segmenter().fit(write("trees.conllu", [*ROWS, "# text = 我", "1\t我\t_"]))
