"""Comments, headers, `-DOCSTART-`, `?` and `|` in files of columns; and sentences in tables."""

import pytest

from corpuscle import CRF, ColumnFile, InputError, TextFile
from forms import saved_as
from support import saved, write

pytestmark = pytest.mark.filterwarnings("error::corpuscle.CorpuscleWarning")

SENTENCE = ["Ann _ _ B-PER", "left _ _ O", ""]


def trained(lines):
    return CRF(max_iterations=5).fit(write("text", lines))


@pytest.mark.parametrize(
    "above",
    [
        ["# id 1\tdomain=en"],
        ["# sent_id = 1", "# text = Ann left"],
        ["# a note"],
        ["# source news daily"],
        ["#begin document (a); 0"],
        ["-DOCSTART- O", ""],
        ["-DOCSTART- -X- -X- O", ""],
    ],
)
def test_remarks_are_no_tokens(above):
    clean = trained(SENTENCE * 3)
    assert saved(trained([*above, *SENTENCE] * 3)) == saved(clean)
    assert b"".join(clean.run(write("text", [*above, *SENTENCE]))).decode().splitlines() == [
        *above,
        "Ann _ _ B-PER B-PER",
        "left _ _ O O",
        "",
    ]


@pytest.mark.parametrize("first", ["# # O", "# SYM B-NP", "#tag NN O", "# sym O"])
def test_a_token_may_be_a_hash(first):
    assert trained([first, "5 CD O", "x NN I-NP", ""] * 3).info()["training_tokens"] == 9


def test_a_header_is_no_token():
    assert saved(trained(["Word Tag", "a x", "b y"])) == saved(trained(["a x", "b y"]))
    with pytest.raises(InputError, match="header=True or header=False"):
        trained(["Wort Etikett", *["a X", "b Y"] * 10])
    stated = CRF(max_iterations=5).fit(TextFile("text", header=True))
    assert saved(stated) == saved(trained(["a X", "b Y"] * 10))
    with pytest.raises(InputError, match="numbers its sentences"):
        trained(["sentence_id\tword\ttag", "1\ta\tx", "2\tb\ty"])


@pytest.mark.parametrize(
    ("lines", "labels"),
    [
        (["Who PRON", "? ?"], ["PRON", "?"]),
        (["yes ,", "is O", "it ?", "no ."], [",", "O", "?", "."]),
        (["a Case=Nom|Num=Sg", "b Case=Nom", "c Num=Sg"], ["Case=Nom|Num=Sg", "Case=Nom", "Num=Sg"]),
        (["a N|sg", "b V|past"], ["N|sg", "V|past"]),
        (["a x", "b ?", "? ?", "c x|y", "d y"], ["x", "y"]),
    ],
)
def test_the_file_shows_what_its_marks_mean(lines, labels):
    assert trained(lines).classes_ == labels


@pytest.mark.parametrize("form", ["jsonl", "json", "parquet", "csv"])
def test_lists_of_tokens_in_a_table(form):
    table = saved_as(form, id=[1, 2], tokens=[["a", "b"], ["c"]], pos=[[1, 2], [1]], ner=[["x", "y"], ["x"]])
    with pytest.raises(InputError, match="among 'pos', 'ner'; name it with label_column"):
        CRF().fit(table)
    model = CRF(max_iterations=5).fit(ColumnFile(table, label_column="ner"))
    assert saved(model) == saved(trained(["a\tx", "b\ty", "", "c\tx"]))
    assert model.predict(table) == [["x", "y"], ["x"]]
    with pytest.raises(InputError, match=r"[23]: the lists must be equally long"):
        CRF().fit(saved_as(form, tokens=[["a"], ["b", "c"]], tags=[["x"], ["y"]]))
    with pytest.raises(InputError, match="needs a list of tokens"):
        CRF().fit(saved_as(form, text=["a b"], label=["x"]))
