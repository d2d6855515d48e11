import json
import operator
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CorpuscleWarning, Curator, OptionError, RowError, ShardError, TextFile
from crawls import read_records, write_records
from support import write

OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
numbers = st.integers(-3, 3) | st.floats(
    allow_nan=False, allow_infinity=False, min_value=-1e15, max_value=1e15
)


def passing(condition, values):
    verdicts = Curator(keep=condition).passes({"text": ["a"] * len(values), "x": values})
    return [value for value, passes in zip(values, verdicts, strict=True) if passes]


@given(st.sampled_from(list(OPERATORS)), numbers, st.lists(numbers | st.none(), max_size=8))
def test_numbers_compare_as_in_python_and_null_fails(sign, operand, values):
    expected = [value for value in values if value is not None and OPERATORS[sign](value, operand)]
    assert passing(f"x{sign}{operand!r}", values) == expected


@pytest.mark.parametrize(
    ("condition", "good", "bad"),
    [
        ("x == sv", ["sv", ["da", "sv"]], ["SV", "svx", None, [], 1]),
        ("x in sv, 'a, b',7", ["sv", "a, b", 7.0, "7"], ["a", "b", None]),
        ("x not  in sv,da", ["fr", ["fr"], []], ["sv", ["fr", "da"], None]),
        ("x == '007'", ["007"], [7, "7"]),
        ("x == True", [True, "true"], [False, 1]),
        ("x == null", [None, "", float("nan")], [0, "a"]),
        ("x != null", [0, False, "nan"], [None, ""]),
        ("x == 9007199254740993", [9007199254740993], [9007199254740992]),
        ("x >= 2024-02-01", ["2024-02-01T10:00:00Z", "2025-01-01"], ["2024-01-31"]),
        ("x <= 2024-02-01", ["2024-02-01 23:59", "2024-01"], ["2024-02-02"]),
        ("x > 2024-02-01T06:00", ["2024-02-01 06:01:00.5+01:00"], ["2024-02-01T06:00:59", "2024-02-01"]),
        ("x == 2024-02", ["2024-02-29", "2024-02"], ["2024-03-01", "2024-02-x", "02/2024"]),
        ('"x" < "b"', ["a"], ["b"]),
        ("x == __import__", ["__import__"], ["os"]),
    ],
)
def test_a_condition_means_the_same_in_memory_and_in_a_file(condition, good, bad):
    assert passing(condition, good + bad) == good
    write_records("in.jsonl", [{"text": "a", "x": value} for value in good + bad])
    Curator(keep=condition).run("in.jsonl", "out")
    assert json.dumps([record["x"] for record in read_records("out/in.jsonl")]) == json.dumps(good)


@pytest.mark.parametrize("value", ["01/02/2024", "2024/02/01", "1 Feb 2024", 1706745600000, 45323])
def test_a_date_in_another_form_is_a_bad_record(value):
    with pytest.raises(RowError, match="needs a date such as"):
        passing("x >= 2024-01-15", [value])


@pytest.mark.parametrize("condition", ["when >= 2024-06-01T02:00:00", "share >= 0.7"])
def test_typed_columns_compare_as_they_are_shown(condition):
    when = pd.date_range("2024-06-01", periods=4, freq="h")
    frame = pd.DataFrame(
        {"text": "a b", "when": when, "share": pd.Series([0.1, None, 0.7, 1], dtype="float32")}
    )
    frame.to_parquet("in.parquet")
    frame.rename(columns=str.upper).to_csv("in.csv")
    curator = Curator(keep=condition)
    assert curator.run(["in.parquet", "in.csv"], "out").kept == 4
    table = pq.read_table("in.parquet")
    for batch in (frame, {name: table[name] for name in table.column_names}):
        assert curator.passes(batch) == [False, False, True, True]


def test_a_nested_field_is_named_with_a_point():
    records = [{"text": "a", "meta": {"stars": 5}}, {"text": "b", "meta": {"stars": 1}}, {"text": "c"}]
    curator = Curator(keep="meta.stars > 3")
    curator.run(write_records("in.jsonl", records), "out")
    assert read_records("out/in.jsonl") == records[:1]
    assert curator.passes({"text": list("abc"), "meta": [record.get("meta") for record in records]}) == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("ppl", "quote it"),
        ("topic = t0", "is not FIELD OP VALUE"),
        ("ppl > 1 and ppl < 9", "each condition apart"),
        ("topic in [t0, t1]", "a list such as a,b"),
        ("ppl < 0,5", "a point for decimals"),
        ("ppl < 30%", "a percentile from p0 to p100"),
        ("ppl < p101", "a percentile from p0 to p100"),
        ("stars < many", "needs a number"),
        ("ppl == low", "since ppl is one"),
        ("topic == t00", "which has 't0'"),
        ("topic > 0.5", "topic_score its probability"),
        ("star > 3", "which have 'stars'"),
        ("__import__('os').system('x')", "is not FIELD OP VALUE"),
    ],
)
def test_a_slip_is_refused_before_anything_is_written(condition, message, models, crawl):
    with pytest.raises(OptionError, match=message):
        Curator(models, condition).run(crawl, "out")
    assert not Path("out").exists()


def test_a_rare_field_can_be_asked_for(crawl):
    with pytest.warns(CorpuscleWarning, match="no record passes"):
        assert Curator(keep=["rare != null", "rare > 1"]).run(crawl, "out").kept == 0


def test_a_text_where_a_number_is_needed_is_a_bad_record():
    path = write("in.jsonl", ['{"text": "a", "x": 1}', "", '{"text": "b", "x": "n/a"}'])
    curator = Curator(keep="x < 5")
    with pytest.raises(ShardError, match=r'line 3: the field "x" holds "n/a"'):
        curator.run(path, "out")
    with pytest.warns(CorpuscleWarning, match="skipped 1"):
        summary = curator.run(TextFile(path, errors="skip"), "out")
    assert (summary.records, summary.kept, summary.skipped) == (1, 1, 1)
    with pytest.raises(RowError, match="row 1"):
        passing("x < 5", [1, "n/a"])
