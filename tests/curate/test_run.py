"""What is scored and written, in each format."""

import csv
import gzip
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import (
    CorpuscleWarning,
    Curator,
    MarginPerceptron,
    MaxentClassifier,
    ModelError,
    OptionError,
    SentenceModel,
    ShardError,
    TextFile,
    load,
)
from crawls import all_records, contents, curated_one_by_one, pages, read_records, write_records
from support import quietly, topics, train, write

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_run_equals_the_records_one_by_one(curator, models, crawl):
    expected = list(curated_one_by_one(pages(200), models))
    summary = curator.run(crawl, "kept", rejected="rejected")
    kept = [record | {"rejected_by": None} for record in all_records("kept")]
    found = sorted(kept + all_records("rejected"), key=lambda record: record["id"])
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), rtol=1e-6)
    reasons = [record["rejected_by"] for record in expected]
    assert summary.rejected == {reason: reasons.count(reason) for reason in ("topic in t0,t1", "ppl < 170")}
    assert (summary.records, summary.kept, summary.written) == (200, len(kept), 4)
    assert min(summary.kept, *summary.rejected.values()) > 10
    assert curator.run(crawl, "alone").rejected == summary.rejected
    assert all_records("alone") == all_records("kept")


@pytest.mark.parametrize("name", ["big.jsonl.gz", "big.jsonl.zst", "big.parquet"])
def test_a_file_of_many_batches_has_the_same_bytes_on_any_threads(name, models):
    records = [record | {"padding": f"{record['id']}" * 400} for record in pages(5000)]
    pq.write_table(pa.Table.from_pylist(records), name) if "parquet" in name else write_records(name, records)
    for threads in (1, 2, 7):
        Curator(models, "stars > 1", threads=threads).run(name, f"out{threads}")
    assert contents("out1") == contents("out2") == contents("out7")
    found = pq.read_table(f"out7/{name}").to_pylist() if "parquet" in name else read_records(f"out7/{name}")
    assert [record["id"] for record in found] == [record["id"] for record in records if record["stars"] > 1]


def test_a_model_is_spared_the_records_that_have_failed(crawl):
    seen = []

    def spy(sentences):
        seen.extend(sentences)
        return list(map(len, sentences))

    with quietly():
        model = SentenceModel(features=[], functions=[spy], samples=200).fit(topics(100)[0])
    calls = {}
    for rejected in (None, "rejected"):
        seen.clear()
        summary = Curator({"ppl": model}, ["stars == 5", "ppl > 0"]).run(
            crawl, f"out-{rejected}", rejected=rejected
        )
        calls[rejected] = len(seen)
    # Each text has two lines.
    assert calls == {None: 2 * summary.kept, "rejected": 2 * summary.records}


def test_a_record_keeps_its_own_bytes(models):
    lines = [
        r'{"text":"w1 \u0077\u0032","big":123456789012345678901,"f":1.10,"x":NaN,"deep":{"ppl":[1e400]}}',
        ' { "id" : "\\ud83d" , "text" : "w1 }" }',
        '{"text": null}',
        '{"text": " \\n"}',
        '{"id": 5}',
        "{ }",
    ]
    write("in.jsonl", "\ufeff" + "".join(f"{line} \r\n\n" for line in lines))
    Curator({"ppl": models["ppl"]}).run("in.jsonl", "out")
    written = Path("out/in.jsonl").read_text().splitlines()
    assert all(after.startswith(before[:-1]) for before, after in zip(lines, written, strict=True))
    figures = [json.loads(line)["ppl"] for line in written]
    assert (
        figures
        == [pytest.approx(load(models["ppl"]).perplexity(text)) for text in ("w1 w2", "w1 }")] + [None] * 4
    )


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@given(st.lists(st.tuples(st.none() | st.text(), values), min_size=1, max_size=5), st.booleans())
def test_any_records_come_back_whole(models, rows, ensure_ascii):
    records = [{"other": other, "text": text} for text, other in rows]
    write("in.jsonl", [json.dumps(record, ensure_ascii=ensure_ascii) for record in records])
    curator = Curator(models, field="text")
    curator.run("in.jsonl", "out", overwrite=True)
    new = curator.annotate({"text": [text for text, _ in rows]})
    assert read_records("out/in.jsonl") == [
        record | {name: column[row] for name, column in new.items()} for row, record in enumerate(records)
    ]


def test_each_kind_of_classifier_adds_its_fields():
    texts, labels = topics(200)
    numbered = MaxentClassifier(strength=1.0).fit(texts, [int(label[1]) for label in labels])
    fasttext = load(EXAMPLES / "tickets.bin")
    label = str(fasttext.classes_[1])
    scores = {
        "number": numbered,
        "two": (numbered, 2),
        "margin": MarginPerceptron().fit(texts, labels),
        "ticket": fasttext,
        "chosen": (EXAMPLES / "tickets.bin", f"__label__{label}"),
    }
    batch = [*texts[:20], "my invoice\nis wrong"]
    new = Curator(scores, "number <= 1").annotate({"text": batch})
    assert list(new) == [
        "number",
        "number_score",
        "two",
        "margin",
        "ticket",
        "ticket_score",
        "chosen",
        "rejected_by",
    ]
    assert (new["number"], new["ticket"]) == (
        numbered.predict(batch).tolist(),
        fasttext.predict(batch).tolist(),
    )
    assert new["margin"] == scores["margin"].predict(batch).tolist()
    assert [reason is None for reason in new["rejected_by"]] == [number <= 1 for number in new["number"]]
    np.testing.assert_allclose(new["two"], numbered.predict_proba(batch)[:, 2], 1e-6)
    np.testing.assert_allclose(new["chosen"], fasttext.predict_proba(batch)[:, 1], 1e-6)
    np.testing.assert_allclose(new["ticket_score"], fasttext.predict_proba(batch).max(1), 1e-6)


def test_scores_that_cannot_work_are_refused(models, crawl):
    for score, message in [
        ({"a": (models["topic"], "t9")}, "no label 't9'"),
        ({"a": (models["ppl"], "t1")}, "gives no probabilities"),
        ({"a": models["topic"], "a_score": models["ppl"]}, "two new fields"),
        ({"rejected_by": models["ppl"]}, "two new fields"),
        ({"stars": models["ppl"]}, "line 1, has a field 'stars' of its own"),
        ({"a": train(["▁the ▁cat s"])}, "knows SentencePiece's pieces"),
        ({"a": 3}, "needs a model or its file"),
        ({}, "nothing to do"),
    ]:
        with pytest.raises(OptionError, match=message):
            Curator(score).run(crawl, "out")
    with pytest.raises(ModelError, match="of kind crf"):
        Curator({"a": EXAMPLES / "chunks.crfsuite"})
    assert not all_records("out")


def test_a_field_that_only_a_late_record_has_is_not_replaced(models):
    path = write_records("in.jsonl", [*pages(3000), {"text": "a", "ppl": None}])
    with pytest.raises(OptionError, match="line 3001, has a field 'ppl'"):
        Curator(models).run(TextFile(path, errors="skip"), "out")


def _write_workbook(frame, path):
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.to_numpy().tolist()]:
        book.active.append(row)
    book.save(path)


FORMATS = {
    "jsonl.bz2": (
        lambda frame, path: frame.to_json(path, orient="records", lines=True),
        lambda path: pd.read_json(path, lines=True),
    ),
    "json": (lambda frame, path: frame.to_json(path, orient="records", indent=1), pd.read_json),
    "json.gz": (
        lambda frame, path: frame.to_json(path, orient="records", lines=True),
        lambda path: pd.read_json(path, lines=True),
    ),
    "csv.gz": (lambda frame, path: frame.to_csv(path, index=False), pd.read_csv),
    "tsv": (
        lambda frame, path: frame.to_csv(path, sep="\t", index=False),
        lambda path: pd.read_csv(path, sep="\t"),
    ),
    "parquet": (pd.DataFrame.to_parquet, pd.read_parquet),
    "arrow": (pd.DataFrame.to_feather, pd.read_feather),
    "xlsx": (_write_workbook, pd.read_excel),
}


@pytest.mark.parametrize("ending", FORMATS)
def test_each_format_gives_itself_with_the_same_records(ending, models):
    save, read = FORMATS[ending]
    records = [*pages(60), {"id": 60, "text": None, "stars": 5}]
    save(pd.DataFrame(records), name := f"in.{ending}")
    curator = Curator(models, ["stars >= 2", "topic != t0"])
    curator.run([name, write_records("in.jsonl", records)], "kept", rejected="rejected")
    for folder in ("kept", "rejected"):
        expected = pd.DataFrame(read_records(f"{folder}/in.jsonl"))
        pd.testing.assert_frame_equal(read(f"{folder}/{name}"), expected, check_dtype=False)


def test_parquet_keeps_its_types_and_its_codec_even_without_rows(models):
    table = pa.table(
        {
            "text": pa.array(["w1 w2", "w3"], pa.large_string()),
            "when": pa.array([1, 2], pa.timestamp("ns", "UTC")),
            "meta": [{"stars": 5, "tags": ["a"]}, {"stars": 1, "tags": []}],
            "kind": pa.array(["a", "b"]).dictionary_encode(),
            "picture": [b"\xff", b""],
        },
        metadata={"origin": "test"},
    )
    pq.write_table(table, "full.parquet", compression="zstd")
    pq.write_table(table[:0], "empty.parquet")
    Curator(models, "meta.stars > 2").run("*.parquet", "out")
    full, empty = (pq.read_table(f"out/{name}.parquet") for name in ("full", "empty"))
    assert full.select(table.column_names).to_pylist() == table[:1].to_pylist()
    assert full.schema.equals(empty.schema, check_metadata=True)
    assert (full.schema.types[:5], full.schema.metadata[b"origin"]) == (table.schema.types, b"test")
    assert pq.read_metadata("out/full.parquet").row_group(0).column(0).compression == "ZSTD"


def wet(*bodies):
    record = "WARC/1.0\r\nWARC-Type: conversion\r\nWARC-Target-URI: http://{0}.example/\r\n"
    record += "Content-Length: {1}\r\n\r\n"
    return b"".join(
        record.format(index, len(body)).encode() + body + b"\r\n\r\n" for index, body in enumerate(bodies)
    )


def test_wet_and_plain_text_become_json_lines(models):
    write("a.warc.wet.gz", gzip.compress(wet(b'w1 "w2"\nw3', b"\xff", b"w4")))
    write("b.txt", ["w1 w2", "", "w4"])
    with pytest.warns(CorpuscleWarning, match="skipped 1 record"):
        summary = Curator({"ppl": models["ppl"]}).run(
            [TextFile("a.warc.wet.gz", errors="skip"), "b.txt"], "out"
        )
    crawled, lines = read_records("out/a.warc.wet.jsonl.gz"), read_records("out/b.txt.jsonl")
    assert [(page["url"], page["text"]) for page in crawled] == [
        ("http://0.example/", 'w1 "w2"\nw3'),
        ("http://2.example/", "w4"),
    ]
    assert ([line["text"] for line in lines], lines[1]["ppl"]) == (["w1 w2", "w4"], crawled[1]["ppl"])
    assert (summary.records, summary.skipped) == (4, 1)


def test_a_wet_page_has_each_of_its_languages():
    marked = wet(b"w1").replace(
        b"Content-Length", b"WARC-Identified-Content-Language: swe,eng\r\nContent-Length"
    )
    Curator(keep="language == eng").run(write("a.wet", marked + wet(b"w2")), "out")
    assert [page["language"] for page in read_records("out/a.wet.jsonl")] == ["swe,eng"]


def test_a_table_that_is_named_as_text_needs_its_format(models):
    path = write("a.txt", ["id\ttext", "1\tw1 w2 w3"])
    with pytest.raises(ShardError, match="is a table"):
        Curator(models).run(path, "out")
    Curator(models).run(TextFile(path, format="tsv"), "out")
    assert Path("out/a.txt").read_text().startswith("id\ttext\ttopic\t")


def test_a_label_stays_text_in_a_spreadsheet():
    texts, labels = topics(100, classes=2)
    classifier = MaxentClassifier(strength=1.0).fit(texts, [f"={label}()" for label in labels])
    Curator({"label": classifier}).run(write("in.csv", ["id,text", f"1,{texts[0]}"]), "out")
    assert next(csv.DictReader(Path("out/in.csv").read_text().splitlines()))["label"] == f"'={labels[0]}()"


def test_the_text_may_be_any_field_or_several(models):
    write_records("in.jsonl", [{"title": "w1", "body": "w2 w3", "url": "http://a.example/"}])
    model = load(models["ppl"])
    for field, text in ((None, "w2 w3"), ("title", "w1"), ("title,body", "w1\nw2 w3")):
        Curator({"ppl": model}, field=field).run("in.jsonl", "out", overwrite=True)
        assert read_records("out/in.jsonl")[0]["ppl"] == pytest.approx(model.perplexity(text))
    with pytest.raises(ShardError, match="has the field 'bdy'"):
        Curator({"ppl": model}, field="bdy").run("in.jsonl", "typo")
    with pytest.raises(ShardError, match="has no field 'text', only 'id', 'title'"):
        Curator({"ppl": model}).run(write_records("ids.jsonl", [{"id": 1, "title": "w1 w2 w3 w4"}]), "ids")
    late = write_records("late.jsonl", [*[{"body": "w1"}] * 2000, {"body": "w1", "text": "w2"}])
    with pytest.raises(ShardError, match="line 2001: the text could be 'text' or 'body'"):
        Curator({"ppl": model}).run(late, "late")


def test_the_command_takes_a_label_and_ends_with_a_summary(cli, flags, models, crawl):
    write("a:b.model", models["topic"].read_bytes())
    done = cli("curate", crawl, *flags, "--score", "t1=a:b.model:t1", "-o", "out", "--json")
    summary = json.loads(done.stdout)
    records = all_records("out")
    assert (summary["kept"], summary["failed"], done.stderr) == (len(records), {}, "")
    assert all((record["t1"] == record["topic_score"]) == (record["topic"] == "t1") for record in records)
    told = cli("curate", crawl, *flags, "-o", "told").stderr
    assert "failed ppl < 170" in told
    assert "wrote 4 shard(s)" in told
