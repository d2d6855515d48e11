"""An output's name decides its format."""

import json
from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from forms import saved_as, wet
from kinds import GOLDEN
from support import write

READERS = {
    "jsonl": lambda path: pd.read_json(path, lines=True),
    "json": pd.read_json,
    "csv": pd.read_csv,
    "csv.gz": pd.read_csv,
    "tsv": lambda path: pd.read_csv(path, sep="\t"),
    "parquet": pd.read_parquet,
    "arrow": pd.read_feather,
    "xlsx": lambda path: pd.read_excel(path, engine="openpyxl"),
}
TEXTS = ["w1 w2", 'zz "yy", xx\nqq', "w2 w1 w3", "kk\tjj ii"]


@pytest.mark.parametrize("target", READERS)
@pytest.mark.parametrize("form", ["jsonl", "json", "csv", "parquet", "xlsx"])
def test_filtered_records_keep_their_fields(command, model_file, form, target):
    table = saved_as(form, id=list("abcd"), text=TEXTS)
    outputs = ("-o", f"kept.{target}", "--rejected", f"rest.{target}")
    command("lm", "filter", model_file, table, "--keep", 0.5, *outputs)
    for name, start in (("kept", 0), ("rest", 1)):
        frame = READERS[target](f"{name}.{target}")
        assert (list(frame["id"]), list(frame["text"])) == (list("abcd")[start::2], TEXTS[start::2])


def test_parquet_keeps_its_types(command, model_file):
    table = pa.table(
        {
            "text": TEXTS,
            "n": pa.array([1, None, 3, 4], pa.int8()),
            "at": [datetime(2020, 1, 2)] * 4,
            "tags": [["a"]] * 4,
        }
    )
    pq.write_table(table, "a.parquet")
    command(
        "lm", "filter", model_file, "a.parquet", "--keep", 1, "-o", "b.parquet", "--rejected", "c.parquet"
    )
    assert pq.read_table("b.parquet").to_pylist() == table.to_pylist()
    assert (
        pq.read_schema("b.parquet").field("n").type
        == pq.read_schema("c.parquet").field("n").type
        == pa.int8()
    )


@pytest.mark.parametrize("name", ["b.arrow", "b.parquet"])
def test_categories_and_objects_of_several_files(command, model_file, name):
    for number, page in enumerate([{"n": 1}, {"n": 2, "more": "x"}]):
        pq.write_table(
            pa.table({"text": pa.array([f"w{number}"]).dictionary_encode(), "page": [page]}), f"{number}"
        )
    command("lm", "filter", model_file, "0", "1", "--keep", 1, "-o", name)
    frame = READERS[name[2:]](name)
    assert (list(frame["text"]), list(frame["page"])) == (
        ["w0", "w1"],
        [{"n": 1, "more": None}, {"n": 2, "more": "x"}],
    )


def test_values_that_a_format_lacks(command, model_file):
    pq.write_table(pa.table({"text": ["w1"], "id": [2**60 + 1], "x": [float("inf")], "raw": [b"\xff"]}), "a")
    for name in ("b.xlsx", "b.jsonl"):
        command("lm", "filter", model_file, "a", "--keep", 1, "-o", name)
    assert openpyxl.load_workbook("b.xlsx").active["B2"].value == str(2**60 + 1)
    assert json.loads(Path("b.jsonl").read_text()) == {
        "text": "w1",
        "id": 2**60 + 1,
        "x": None,
        "raw": "/w==",
    }


def test_a_field_that_comes_late_is_not_lost(command, model_file):
    files = write("a", '{"text": "w1", "n": null}\n'), write("b", '{"text": "w2", "n": 1.5, "more": true}\n')
    command("lm", "filter", model_file, *files, "--keep", 1, "-o", "c.parquet")
    assert pq.read_table("c.parquet").to_pydict() == {
        "text": ["w1", "w2"],
        "n": [None, 1.5],
        "more": [None, True],
    }
    write("b", '{"text": "w2", "n": 1}\n{"text": "w2", "n": "x"}\n')
    assert "several types" in command(
        "lm", "filter", model_file, "b", "--keep", 1, "-o", "d.parquet", status=1
    )
    assert not Path("d.parquet").exists()


@pytest.mark.parametrize("content", ["id;text\n1;w1, w2\n", 'id\ttext\n1\tw1 "w2\n', '{"text":  "w1"}\n'])
def test_without_a_name_records_keep_their_form(command, model_file, content):
    command("lm", "filter", model_file, write("a", content), "--keep", 1, "-o", "b")
    assert Path("b").read_text() == content


def test_pages_of_a_crawl_become_json_lines(command, model_file):
    command("lm", "filter", model_file, write("a", wet(TEXTS)), "--keep", 0.25, "-o", "b")
    assert json.loads(Path("b").read_text()).items() >= {"url": "https://a.example/", "text": "w1 w2"}.items()


def test_text_stays_text_in_a_spreadsheet(command, model_file):
    for name in ("b.csv", "b.xlsx"):
        command("lm", "filter", model_file, write("a", ["=1+w1", "-5"]), "--keep", 1, "-o", name)
    assert Path("b.csv").read_text() == "text\n'=1+w1\n-5\n"
    cell = openpyxl.load_workbook("b.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+w1", "s")


@pytest.mark.parametrize("target", sorted(READERS.keys() - {"tsv"}))
def test_answers_become_columns(command, model_file, model, target):
    text = write("a", ["w1 w2", "w3"])
    command("lm", "run", model_file, text, "-o", f"b.{target}")
    assert list(READERS[target](f"b.{target}")["score"]) == pytest.approx(model.score_batch(text), abs=1e-4)
    command("classify", "run", GOLDEN / "v1-maxent.model", text, "--top", 2, "-o", f"b.{target}")
    assert list(READERS[target](f"b.{target}")) == ["label1", "probability1", "label2", "probability2"]
    command("trends", "run", GOLDEN / "v1-trends.model", "-o", f"b.{target}")
    assert READERS[target](f"b.{target}")["count"].min() > 0


def test_scores_of_a_whole_text(command, model_file):
    for name in ("b.json", "b.parquet"):
        command("lm", "eval", model_file, write("a", "w1\n"), "-o", name)
    assert pq.read_table("b.parquet").to_pylist() == [json.loads(Path("b.json").read_text())]


def test_what_is_no_table_is_refused(command, model_file):
    text = write("a", "w1\n")
    for arguments in (
        ("parse", "run", GOLDEN / "v1-parser.model", text, "-o", "b.parquet"),
        ("lm", "train", text, "-o", "b.parquet"),
        ("lm", "run", model_file, text, "-o", "b.wet"),
    ):
        assert "give it another ending" in command(*arguments, status=2)
    assert not list(Path().glob("b.*"))
