import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CorpuscleWarning, InputError, Table, TextFile
from corpuscle.io import read_examples, read_unlabelled
from support import write

words = st.lists(
    st.sampled_from(["ab", "é", 'say "x"', "a, b", "c; d", "'", "text", "#", "a\nb"]), min_size=1, max_size=4
)
rows = st.lists(st.tuples(st.sampled_from(["yes", "no", "1"]), words.map(" ".join)), min_size=3, max_size=12)


def read(content, slots=False, errors="strict", **options):
    found = read_examples(Table(TextFile(write("table", content), errors=errors), **options), slots=slots)
    return list(zip(found.labels, found.texts, strict=True))


def texts(content, labels=(), **options):
    return [
        text
        for part in read_unlabelled(Table(write("table", content), **options), labels=labels)
        for text in part.texts
    ]


@given(
    rows,
    st.sampled_from(",;"),
    st.sampled_from([("label", "text"), ("Category", "REVIEW"), ("label", "what they wrote")]),
    st.booleans(),
    st.sampled_from([[], [["Spring export"], []], [["Survey", "", ""], ["", ""]]]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_csv_as_spreadsheets_save_it(rows, delimiter, header, swapped, titles, quoting):
    out, step = io.StringIO(), -1 if swapped else 1
    body = [row[::step] for row in (header, *rows)]
    csv.writer(out, delimiter=delimiter, quoting=quoting).writerows(
        [*titles, *body[:2], [], *body[2:], ["", ""]]
    )
    assert read(out.getvalue().encode("utf-8-sig")) == rows


@given(rows)
def test_the_other_forms(rows):
    assert read([json.dumps({"id": 1, "text": text, "label": label}) for label, text in rows]) == rows
    flat = [(label, f"{text} {at}".replace("\n", " ")) for at, (label, text) in enumerate(rows)]
    assert read([f"{label}\t{text}" for label, text in flat]) == flat
    assert read([f"__label__{label} {text}" for label, text in flat]) == flat
    assert read([f"{text} __label__{label}" for label, text in flat]) == flat


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('a\t"x y\nb\tz"\n', {}, [("a", '"x y'), ("b", 'z"')]),
        ("a\tx\ty\nb\tz\nc\tw\n", {}, [("a", "x y"), ("b", "z"), ("c", "w")]),
        (
            "question\twhy\nanswer\tso\nquestion\thow\n",
            {},
            [("question", "why"), ("answer", "so"), ("question", "how")],
        ),
        ("w,a\nx,b\ny,a\nz,b\n", {}, [("a", "w"), ("b", "x"), ("a", "y"), ("b", "z")]),
        ("sep=;\n;label;text\n0;a;x\n1;b;y\n", {}, [("a", "x"), ("b", "y")]),
        ("label,text\na,x\nlabel,text\nb,y\n", {}, [("a", "x"), ("b", "y")]),
        ("k,Title,body\na,x,y\n", {"label_column": "K", "text_column": "title,3"}, [("a", "x\ty")]),
        ("a,x,y\nb,z,\n", {"slots": True}, [("a", "x\ty"), ("b", "z\t")]),
        ('{"a": {"b": "x"}, "class": 3}\n', {"text_column": "a.b"}, [("3", "x")]),
        ("# note\n+1 qid:3 1:0.5 7:2 # one\n-1 2:1e-3\n", {}, [("1", "1:0.5 7:2"), ("-1", "2:1e-3")]),
    ],
)
def test_particular_tables(content, options, expected):
    assert read(content, **options) == expected


def test_a_header_in_other_words_is_pointed_out():
    with pytest.warns(CorpuscleWarning, match="header"):
        assert len(read(["Klasse;Satz", *(f"{'ab'[at % 2]};w{at}" for at in range(8))])) == 8


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no usable rows"),
        ("label,text\n", {}, "no usable rows"),
        ("just text\nmore text\n", {}, "has no labels"),
        ("a\tx\n\ty\nb\tz\n", {}, "line 2: the row has no label"),
        ("a\tx\nonly text\nb\tz\n", {}, "line 2: the row has no label"),
        ('{"text": "x", "label": "a"}\n{"text": "y", "label": NaN}\n', {}, "line 2: the row has no label"),
        ("topic,category,text\na,b,x\n", {}, "label among 'topic', 'category'; name it with --label-column"),
        ("1,a,x\n2,b,y\n", {}, "--label-column"),
        ("label,first,second\na,x,y\n", {}, "--text-column"),
        ("label,text\na,x\n", {"text_column": "body"}, "no columns 'body'; it has 'label', 'text'"),
        ("label,text\na,x\nb,y, z\n", {}, "line 3: the row has 3 cells"),
        ('label,text\na,x\nb,"y\nc,z\n', {}, "line 3: a quote"),
        ("label,text,w\na,x,nan\n", {"weight_column": "w"}, "line 2: the weight 'nan'"),
        ("__label__a __label__b x\n", {}, "line 1: .*several labels"),
        ('[{"text": "x"}]\n', {}, "JSON Lines"),
    ],
)
def test_refusals(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tx\nA.\ty\n", "'A.' and 'a'"),
        ("a\tx\nb\t\nc\tz\n", "no text.*line 2"),
        ('"a"\t"x"\n', "--format csv"),
    ],
)
def test_oddities_are_pointed_out(content, message):
    with pytest.warns(CorpuscleWarning, match=message):
        read(content)


def test_exports_of_pandas():
    assert texts(",text\n0,x\n1,z\n") == texts("text\nx\nz\n", text_column="text") == ["x", "z"]
    assert read('label\ttext\na\t"x\nz"\n', format="csv") == [("a", "x\nz")]
    assert len(read(["0,1", *(f"w{at},{at % 2}" for at in range(8))])) == 8


def test_slots_are_found_by_their_names():
    (part,) = read_unlabelled(Table(write("table", "b,a\nx,z\n")), slots=True, known=["a", "b"])
    assert part.texts == ["z\tx"]


def test_bad_rows_can_be_skipped():
    with pytest.warns(CorpuscleWarning, match="skipped 1 row.*line 2"):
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
    assert texts("a\tx\nb\ty\n", labels=["a", "b"]) == texts("7\tx\n8\ty\n", text_column=2) == ["x", "y"]
    assert texts('{"text": "x"}\n') == texts("__label__a x\n") == ["x"]


def test_svmlight_labels_are_numbers_and_a_row_may_have_no_features():
    found = read_examples(Table(write("table", "# a comment\n+1\n-1.0\n1.\n2.5 qid:3 sid:1 1:2 # why\n")))
    assert (found.labels, found.texts) == (["1", "-1", "1", "2.5"], ["", "", "", "1:2"])


@pytest.mark.parametrize(("row", "message"), [("1,2 1:1", "several labels"), ("1 cost:2 1:1", "cost:")])
def test_svmlight_that_cannot_be_followed(row, message):
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        read(f"1 1:1\n2 2:1\n{row}\n")
