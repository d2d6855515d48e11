"""Labelled tables as other programs write them: finding the columns, quoting, and spellings of labels."""

import csv
import io
import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CorpuscleWarning, InputError, MaxentClassifier, Table, TextFile
from corpuscle.classify.labelled import Expected, read_examples, read_unlabelled
from corpuscle.io import source
from corpuscle.jobs import running
from support import write

words = st.lists(
    st.sampled_from(["ab", "é", 'say "x"', "a, b", "c; d", "'", "text", "#", "a\nb"]), min_size=1, max_size=4
)
rows = st.lists(st.tuples(st.sampled_from(["yes", "no", "1"]), words.map(" ".join)), min_size=3, max_size=12)


def read(content, slots=False, errors="strict", header=None, quotes=None, **options):
    file = TextFile(write("table", content), errors=errors, header=header, quotes=quotes)
    with running() as job:
        examples = read_examples(Table(file, **options), job, Expected(slots))
    return list(zip(examples.labels, examples.texts, strict=True))


def texts(content, expected=None, **options):
    with running() as job:
        parts = read_unlabelled(Table(write("table", content), **options), job, expected or Expected())
        return [text for part in parts for text in part.texts]


def classes(labels, **options):
    file = write("table", ["label,text", *(f"{label},w{number}" for number, label in enumerate(labels))])
    return MaxentClassifier().fit(Table(file, **options)).classes_.tolist()


@given(
    rows,
    st.sampled_from(",;"),
    st.sampled_from([("label", "text"), ("Category", "REVIEW"), ("label", "what they wrote")]),
    st.booleans(),
    st.sampled_from([[], [["Spring export"], []], [["Survey", "", ""], ["", ""]]]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_csv_as_spreadsheets_save_it(rows, delimiter, header, swapped, titles, quoting):
    out = io.StringIO()
    body = [row[::-1] if swapped else row for row in (header, *rows)]
    csv.writer(out, delimiter=delimiter, quoting=quoting).writerows(
        [*titles, *body[:2], [], *body[2:], ["", ""]]
    )
    assert read(out.getvalue().encode("utf-8-sig")) == rows


@given(rows)
def test_the_other_forms(rows):
    assert read([json.dumps({"id": 1, "text": text, "label": label}) for label, text in rows]) == rows
    flat = [(label, f"{text} {number}".replace("\n", " ")) for number, (label, text) in enumerate(rows)]
    assert read([f"{label}\t{text}" for label, text in flat]) == flat
    assert read([f"__label__{label} {text}" for label, text in flat]) == flat
    assert read([f"{text} __label__{label}" for label, text in flat]) == flat


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('a\t"x y\nb\tz"\n', {"quotes": False}, [("a", '"x y'), ("b", 'z"')]),
        (
            ",0,1\n0,a,x y z\n1,b,u v w\n2,a,r s t\n3,b,o p q\n",
            {"label_column": 2},
            [("a", "x y z"), ("b", "u v w"), ("a", "r s t"), ("b", "o p q")],
        ),
        ("a\tx\ty\nb\tz\nc\tw\n", {}, [("a", "x\ty"), ("b", "z"), ("c", "w")]),
        (
            "question\twhy\nanswer\tso\nquestion\thow\n",
            {},
            [("question", "why"), ("answer", "so"), ("question", "how")],
        ),
        (
            "a\tx\nquestion\treview\nquestion\ty\n",
            {},
            [("a", "x"), ("question", "review"), ("question", "y")],
        ),
        ("w,a\nx,b\ny,a\nz,b\n", {}, [("a", "w"), ("b", "x"), ("a", "y"), ("b", "z")]),
        ("sep=;\n;label;text\n0;a;x\n1;b;y\n", {}, [("a", "x"), ("b", "y")]),
        ("label,text\na,x\nlabel,text\nb,y\n", {}, [("a", "x"), ("b", "y")]),
        ("k,Title,body\na,x,y\n", {"label_column": "K", "text_column": "title,3"}, [("a", "x\ty")]),
        ("a,x,y\nb,z,\n", {"slots": True}, [("a", "x\ty"), ("b", "z\t")]),
        ('{"a": {"b": "x"}, "class": 3}\n', {"text_column": "a.b"}, [("3", "x")]),
        ("# note\n+1 qid:3 1:0.5 7:2 # one\n-1 2:1e-3\n", {}, [("+1", "1:0.5 7:2"), ("-1", "2:1e-3")]),
    ],
)
def test_particular_tables(content, options, expected):
    assert read(content, **options) == expected


def test_a_first_row_that_could_be_a_header():
    lines = ["Klasse;Satz", *(f"{'ab'[number % 2]};w{number}" for number in range(8)), "c;once"]
    with pytest.raises(InputError, match=r"line 1: 'Klasse', 'Satz' could be .* header=True or header=False"):
        read(lines)
    assert read(lines, header=True) == read(lines, label_column="klasse") == read(lines, header=False)[1:]
    assert len(read(["Note;Satz", *(f"{number % 2};w{number}" for number in range(8))])) == 8


TICKETS = [(label, f"text {number}") for number in range(4) for label in ("billing", "delivery")]
awkward = st.lists(st.sampled_from(["ab", '"', '"x"', "\t", "\n", "a, b", "c\\d"]), min_size=1, max_size=5)


@given(
    st.lists(awkward.map(" ".join), max_size=3),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_tsv_as_pandas_writes_it(awkward_texts, quoting):
    rows = [*TICKETS, *(("billing", f"{text} end") for text in awkward_texts), *TICKETS]
    assert read(pd.DataFrame(rows, columns=["label", "text"]).to_csv(sep="\t", quoting=quoting)) == rows


def test_tsv_as_r_writes_it():
    assert read('"label"\t"text"\n"1"\t"a"\t"say \\"x\\"\tnow"\n"2"\t"b"\t"y\nz"\n') == [
        ("a", 'say "x"\tnow'),
        ("b", "y\nz"),
    ]


@given(
    st.lists(
        st.sampled_from(['"open', 'close"', '"whole"', '"a" b', "5'11\"", "plain"]), min_size=1, max_size=4
    )
)
def test_without_quoting_a_quote_is_text_and_no_rows_are_joined(awkward_texts):
    rows = [*TICKETS, *(("delivery", text) for text in awkward_texts), *TICKETS]
    assert read(list(map("\t".join, rows))) == rows


@pytest.mark.parametrize("size", range(100, 130))
def test_quoting_does_not_depend_on_where_a_block_ends(size, monkeypatch):
    rows = [*TICKETS, ("billing", "first line\nsecond line"), *TICKETS]
    monkeypatch.setattr(source, "_CHUNK", size)
    file = write("a.tsv", pd.DataFrame(rows, columns=["label", "text"]).to_csv(sep="\t", index=False))
    with running() as job:
        texts_read = [text for part in read_unlabelled(Table(file), job, Expected()) for text in part.texts]
    assert texts_read == [text for _, text in rows]


@pytest.mark.parametrize("last", ['a,"y, z"', "a,y z"])
def test_a_row_with_an_open_quote_can_be_skipped(last):
    with pytest.warns(CorpuscleWarning, match="skipped 1 line.*line 2"):
        examples = read(["label,text", 'a,"oops', "b,x", last], errors="skip")
    assert [label for label, _ in examples] == ["b", "a"]


def test_quoting_can_be_stated():
    assert read('a\t"x"\nb\ty\n', quotes=True) == [("a", "x"), ("b", "y")]
    assert read('a,"x\nb,y"\n', quotes=False, format="csv") == [("a", '"x'), ("b", 'y"')]


def test_a_fasttext_label_may_stand_anywhere():
    assert read("well, __label__a yes\n__label__b no __label__b\n") == [("a", "well, yes"), ("b", "no")]
    assert read("__label__a,x y\n", format="csv") == [("a", "x y")]
    assert read("__label__a,x y\n", format="fasttext") == [("a,x", "y")]


def test_whole_numbers_are_one_label_however_they_are_written():
    assert classes(["1", "1.0", "01", "+2", "2e0"]) == classes(["1.0", "2.0"]) == ["1", "2"]
    assert len(classes(["1" * 5000, "2"])) == 2
    with pytest.raises(InputError, match="'NA' among numbers"):
        classes(["1", "2", "NA"])
    assert classes(["007", "042"]) == ["007", "042"]
    assert classes(["1", "1.0"], similar_labels="keep") == ["1", "1.0"]


@pytest.mark.parametrize(
    ("commonest", "variant"), [("billing", "Billing"), ("a b", "a  b."), ("1.1", "1.10")]
)
def test_similar_labels(commonest, variant):
    labels = [commonest, variant, commonest, "3"]
    with pytest.raises(InputError, match=f'{commonest!r} and {variant!r}; pass similar_labels="merge"'):
        classes(labels)
    assert classes(labels, similar_labels="merge") == sorted([commonest, "3"])
    assert classes(labels, similar_labels="keep") == sorted([commonest, variant, "3"])


def test_a_model_knows_its_labels_in_other_spellings():
    model = MaxentClassifier().fit(["x", "y"] * 5, ["spam", "1"] * 5)
    assert model.evaluate(write("table", "Spam\tx\n1.0\ty\n")).accuracy == 100


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no usable rows"),
        ('a\t"x y\nb\tz"\n', {}, "line 1: .*quotes=True or quotes=False"),
        ("a\tx\n#N/A\ty\n", {}, "line 2: the row has no label"),
        ("label,id,text\na,1,x y\nb,z w\n", {}, "line 3: the row has 2 cell"),
        ("label,text\n", {}, "no usable rows"),
        ("just text\nmore text\n", {}, "is plain lines"),
        (
            "text,queue,tag\n" + "x y,a,b\nz w,c,d\n" * 3,
            {},
            "among 'queue', 'tag'; name it with label_column=",
        ),
        ("label,title,body\na,x y z,u v w\n", {}, "among 'title', 'body'; name it with text_column="),
        ("a\tx\n\ty\nb\tz\n", {}, "line 2: the row has no label"),
        ("a\tx\nonly text\nb\tz\n", {}, "line 2: the row has 1 cell"),
        ('{"text": "x", "label": "a"}\n{"text": "y", "label": NaN}\n', {}, "line 2: the row has no label"),
        ("topic,category,text\na,b,x\n", {}, "label among 'topic', 'category'; name it with label_column="),
        ("id,label\n1,a\n2,b\n", {}, "no column of text, only 'id', 'label'"),
        ("1,a,x\n2,b,y\n", {}, "label_column="),
        ("label,first,second\na,x,y\n", {}, "text_column="),
        ("label,text\na,x\n", {"text_column": "body"}, "no columns 'body'; it has 'label', 'text'"),
        ("label,text\na,x\nb,y, z\n", {}, "line 3: the row has 3 cell"),
        ('label,text\na,x\nb,"y\nc,z\n', {}, "line 3: a quote"),
        ("label,text,w\na,x,nan\n", {"weight_column": "w"}, "line 2: the weight 'nan'"),
        ("__label__sport,the game\n", {}, 'line 1: a comma .*format="csv"'),
    ],
)
def test_refusals(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_row_without_text_is_pointed_out():
    with pytest.warns(CorpuscleWarning, match="no text.*line 2"):
        read("a\tx\nb\t\nc\tz\n")


def test_exports_of_pandas():
    assert texts(",text\n0,x\n1,z\n") == texts("text\nx\nz\n", text_column="text") == ["x", "z"]
    assert read('label\ttext\na\t"x\nz"\n', format="csv") == [("a", "x\nz")]
    assert len(read(["0,1", *(f"w{number},{number % 2}" for number in range(8))])) == 8


def test_slots_are_found_by_their_names():
    assert texts("b,a\nx,z\n", Expected(slots=True, columns=["a", "b"])) == ["z\tx"]


def test_bad_rows_can_be_skipped():
    with pytest.warns(CorpuscleWarning, match="skipped 1 line.*line 2"):
        assert read("a\tx\n\ty\nb\tz\n", errors="skip") == [("a", "x"), ("b", "z")]


def test_input_is_plain_lines_unless_it_shows_itself_a_table():
    for plain in (
        ["well, yes", "", "no, never"],
        ['"a', "b\tc"],
        ["text", "me"],
        ["Hello, message", "Paris, France"],
        ["one question, please", "go on, ask"],
    ):
        assert texts(plain) == plain
    assert texts('id,text\n1,"x\ny"\n\n2,z\n') == ["x\ny", "", "z"]
    assert (
        texts("a\tx\nb\ty\n", Expected(labels=["a", "b"]))
        == texts("7\tx\n8\ty\n", text_column=2)
        == ["x", "y"]
    )
    assert texts('{"text": "x"}\n') == texts("__label__a x\n") == ["x"]


def test_svmlight_labels_are_numbers_and_a_row_may_have_no_features():
    file = write("table", "# a comment\n+1\n-1.0\n01.\n2.5 qid:3 sid:1 1:2 # why\n")
    assert MaxentClassifier().fit(file).classes_.tolist() == ["-1", "1", "2.5"]


def test_svmlight_that_cannot_be_followed():
    with pytest.raises(InputError, match=r"line 3: .*cost:"):
        read("1 1:1\n2 2:1\n1 cost:2 1:1\n")
