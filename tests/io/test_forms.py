"""Each form of table gives the texts that it holds."""

import csv
import gzip
import io
import json
import subprocess
import sys

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CorpuscleWarning, InputError, MaxentClassifier, OptionError, RowError, TextFile, _core
from corpuscle.io import Block, batches, source
from corpuscle.jobs import running
from forms import FORMS, saved_as, wet
from kinds import golden
from support import saved, train, write

TEXTS = ["plain words here", 'say "é", or\tnot', "two\nlines of 中文", "back\\slash [a] {b}", "1", "the end"]


def read(file, **options):
    with running() as job:
        lines = [line for block in batches(TextFile(file, **options), job) for line in block.lines()]
    return [line.replace("\r", "\n") for line in lines]


@pytest.mark.parametrize("form", [*FORMS, "wet"])
def test_a_file_a_compressed_one_and_a_pipe(form):
    path = write("a", wet(TEXTS)) if form == "wet" else saved_as(form, id=range(len(TEXTS)), text=TEXTS)
    data = path.read_bytes()
    assert read(path) == read(io.BytesIO(data)) == read(write("b", gzip.compress(data))) == TEXTS
    assert read(io.BytesIO(data), format=form.split(".")[-1], field="Text") == TEXTS


@pytest.mark.parametrize("form", ["jsonl", "json", "indented.json", "csv", "tsv", "wet"])
@pytest.mark.parametrize("size", [64, 97, 211])
def test_records_go_on_across_chunks(form, size, monkeypatch):
    texts = TEXTS * 9
    path = write("a", wet(texts)) if form == "wet" else saved_as(form, id=range(len(texts)), text=texts)
    monkeypatch.setattr(source, "_CHUNK", size)
    assert read(path) == texts


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text('a"\\[]{},\nNaN', max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text('x"{', max_size=2), inner, max_size=3)
    ),
    max_leaves=6,
)


@given(
    st.lists(st.tuples(json_values, st.text('ab "\\é😀,]}'), json_values), min_size=1, max_size=5),
    st.sampled_from([None, 1]),
    st.booleans(),
)
def test_json_is_read_as_python_reads_it(rows, indent, is_array):
    records = [{"a": before, "page": {"body": text}, "z": after} for before, text, after in rows]
    content = (
        json.dumps(records, indent=indent)
        if is_array
        else [json.dumps(row, indent=indent) for row in records]
    )
    assert read(write("a", content), field="page.body") == [text for _, text, _ in rows]


@given(st.lists(st.lists(st.text("aé ", max_size=3), min_size=1, max_size=3), max_size=6))
def test_the_core_cuts_cells_as_the_csv_module_does(rows):
    lines = [",".join(row) for row in rows]
    cells = _core.split_cells(Block("".join(f"{line}\n" for line in lines).encode()), ",", 2, [1, 0])
    expected = [row or ["", ""] for row in csv.reader(lines)]
    if all(len(row) == 2 for row in expected):
        assert [[first, second] for second, first in zip(*cells, strict=True)] == expected
    else:
        assert cells is None


def test_the_text_is_the_only_column_that_could_be_it():
    assert read(saved_as("csv", url=["a", "b"], inhalt=TEXTS[:2]), header=True) == TEXTS[:2]
    assert read(write("a.json", json.dumps(TEXTS))) == TEXTS
    assert read(write("a.csv", 'text\n"a, b"\nc\n')) == ["a, b", "c"]
    both = saved_as("parquet", title=TEXTS[:2], body=TEXTS[1:3])
    with pytest.raises(InputError, match="among 'title', 'body'; name it with field="):
        read(both)
    assert read(both, field="title,2") == [f"{TEXTS[0]}\n{TEXTS[1]}", f"{TEXTS[1]}\n{TEXTS[2]}"]


@pytest.mark.parametrize(
    "lines",
    [
        ["{laughs} yes"],
        ["[1] a note", "[2] more"],
        ["Well, review", "b, c"],
        ["text", "a"],
        ['["Hello", he said]', "b"],
    ],
)
def test_prose_stays_plain_lines(lines):
    assert read(write("a.txt", lines)) == lines


def test_one_column_of_csv():
    texts = ["a b", "", "x, y", "two\nlines", "text"]
    pd.DataFrame({"text": texts}).to_csv("a.csv", index=False)
    assert read("a.csv") == texts
    with pytest.raises(InputError, match=r'table or sentences with commas.*format="lines"'):
        read(write("a.csv", ["add the salt, and stir", "so, eat it all", "pour"]))


@pytest.mark.parametrize("form", ["tsv", "xlsx"])
def test_a_header_in_other_words(form):
    path = saved_as(form, Texte=["un deux trois", "quatre cinq six"] * 3, Genre=["a", "b"] * 3)
    with pytest.raises(InputError, match="header=True or header=False"):
        read(path)
    assert len(read(path, header=True)) == 6


@pytest.mark.parametrize(
    "content", ['["a", null, "b", 5,"c"]', '{"text": "a"}\n{"text": "x",\n{"text": "b"}\n5\n{"text": "c"}']
)
def test_a_skipped_record_takes_no_other_with_it(content):
    with pytest.warns(CorpuscleWarning, match="skipped 2"):
        assert read(write("a", content), errors="skip") == ["a", "", "b", "", "c"]


def test_a_cut_first_record_can_be_skipped():
    with pytest.warns(CorpuscleWarning, match="skipped 1"):
        assert read(write("a", '{"text": "a",\n{"text": "b"}\n'), errors="skip") == ["", "b"]


def test_any_form_of_text_can_be_read_as_lines():
    assert read(write("a.csv", "id,text\n1,a\n"), format="lines") == ["id,text", "1,a"]


@pytest.mark.parametrize("form", ["jsonl", "json", "parquet", "arrow"])
def test_a_null_is_named_or_skipped(form):
    path = saved_as(form, text=["a", None, "b"])
    with pytest.raises(InputError, match=r'(line|record|row) 2: the field .text. is null.*errors="skip"'):
        read(path)
    with pytest.warns(CorpuscleWarning, match="skipped 1"):
        assert read(path, errors="skip") == ["a", "", "b"]


def test_types_of_parquet():
    page = pa.array([{"body": "a"}, {"body": "b"}])
    pq.write_table(
        pa.table(
            {
                "page": page,
                "n": [1, 2],
                "kind": pa.array(["c", "c"]).dictionary_encode(),
                "raw": [b"d", b"\xff"],
            }
        ),
        "a",
    )
    assert (read("a", field="page.body"), read("a", field="kind")) == (["a", "b"], ["c", "c"])
    for field, message in (
        ("n", "holds int64, not text"),
        ("raw", "row 2: not valid UTF-8"),
        ("x", "no columns 'x'"),
    ):
        with pytest.raises(InputError, match=message):
            read("a", field=field)


def test_a_workbook_of_several_sheets():
    book = openpyxl.Workbook()
    for name in ("Spring", "Autumn"):
        sheet = book.create_sheet(name)
        for row in (["An export"], [], ["id", "text"], [1, f"{name} rain"], [2, 3.0]):
            sheet.append(row)
    book.save("a.xlsx")
    with pytest.raises(InputError, match="'Spring', 'Autumn'; name one with sheet="):
        read("a.xlsx")
    assert read("a.xlsx", sheet="autumn") == ["Autumn rain", "3"]
    with pytest.raises(OptionError, match=r"^sheet is for xlsx"):
        read(write("a", "b\n"), sheet="autumn")


@pytest.mark.parametrize("form", ["json", "parquet", "arrow", "xlsx", "wet"])
def test_a_cut_file_is_refused(form):
    data = wet(TEXTS).encode() if form == "wet" else saved_as(form, text=TEXTS).read_bytes()
    with pytest.raises(InputError, match="cut short"):
        read(write("cut", data[:-9]))


@pytest.mark.parametrize("form", [*FORMS, "wet"])
def test_a_long_row_is_refused(form):
    texts = ["a b", "c " * 600]
    path = write("a", wet(texts)) if form == "wet" else saved_as(form, id=[1, 2], text=texts)
    with pytest.raises(InputError, match=r"(line|record|row) [23]: longer than the limit.*max_line="):
        read(path, max_line="1K")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            '{"text": "a", "b": ' + "[" * 10**5 + "]" * 10**5 + "}",
            "line 1: .*nested deeper than the limit of 100",
        ),
        ('{"text": "a"}\n{"body": "b"}\n', 'line 2: the record has no field "text", only \\["body"\\]'),
        ('{"text": "a"}\n{"text": "\\ud83d"}\n', "line 2: .*half a character"),
        ('# note\n{"text": "a"}\n{"text": "b"}\n', 'format="jsonl" with errors="skip"'),
        ('{"text": {"0": "a", "1": "b"}}', "orient='records'"),
        ('["a", "b"]\n["c"]\n', "a JSON array on each line"),
        ('[{"text": "a"}] and more', "record 2: not a JSON object"),
        (wet(["a"]).replace("conversion", "response"), "WET files"),
    ],
    ids=range(8),
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        read(write("a", content))


@pytest.mark.parametrize(
    ("form", "module", "extra"), [("parquet", "pyarrow", "arrow"), ("xlsx", "openpyxl", "xlsx")]
)
def test_a_missing_library_names_its_extra(form, module, extra):
    script = f"import sys, corpuscle.cli as cli; sys.modules['{module}'] = None; exit(cli.run(sys.argv[1:]))"
    command = [sys.executable, "-c", script, "lm", "train", saved_as(form, text=TEXTS), "-o", "model"]
    process = subprocess.run(command, capture_output=True, text=True)
    assert process.returncode == 1
    assert f"extra `{extra}`" in process.stderr


@pytest.mark.parametrize("text", ["a b\n", '{"text": "a b"}\n'])
def test_a_pipe_is_answered_line_by_line_from_a_blank_one(model_file, text):
    command = [sys.executable, "-m", "corpuscle", "lm", "run", model_file]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
    ) as process:
        answers = [process.stdin.write(line) and process.stdout.readline() for line in ("\n", text, text)]
    assert answers[0] == "\n" != answers[1] == answers[2]


COLUMNS = {
    "arrow": pa.array,
    "chunked": lambda texts: pa.chunked_array([texts[:1], texts[1:]], pa.large_string()),
    "sliced": lambda texts: pa.array(["x", *texts, "y"])[1:-1],
    "dictionary": lambda texts: pa.array(texts).dictionary_encode(),
    "polars": pl.Series,
    "categories": lambda texts: pl.Series(texts, dtype=pl.Categorical),
    "pandas": lambda texts: pd.Series(texts, dtype="string[pyarrow]"),
    "objects": lambda texts: pd.Series(texts, dtype=object),
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_a_column_gives_what_a_list_gives(column):
    texts, labels = TEXTS * 2, ["a", "b"] * len(TEXTS)
    model = train(TEXTS, order=2)
    assert saved(train(column(TEXTS), order=2)) == saved(model)
    assert model.score_batch(column(texts)).tolist() == model.score_batch(texts).tolist()
    assert list(model.filter(column(texts), keep=0.5)) == list(model.filter(texts, keep=0.5))
    assert saved(MaxentClassifier().fit(column(texts), column(labels))) == saved(
        MaxentClassifier().fit(texts, labels)
    )
    methods = {
        "parser": "parse_batch",
        "segmenter": "offsets_batch",
        "translator": "translate_batch",
        "editor": "edit_batch",
    }
    for name, method in methods.items():
        call = getattr(golden(f"v1-{name}"), method)
        assert call(column(texts)) == call(texts)
    for call in (model.score_batch, golden("v1-maxent").predict):
        with pytest.raises(RowError, match="row 2"):
            call(column(["a", "b", None]))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_whole_frame_is_not_read_as_its_names(frame):
    for call in (
        golden("v1-parser").parse_batch,
        golden("v1-pruned").score_batch,
        golden("v1-maxent").predict,
    ):
        with pytest.raises(InputError, match="one column"):
            call(frame({"text": TEXTS}))
