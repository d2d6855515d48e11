"""Spans in running text, gazetteers and clusters."""

import json
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from browser import seen_in_browser
from corpuscle import CRF, InputError, OptionError, WordClusters, load
from kinds import golden
from support import annotated_names, saved, write

TEXTS, SPANS = annotated_names(120)


@cache
def trained():
    return CRF().fit(TEXTS, SPANS)


def found(model, text):
    return [(span.text, span.label) for span in model.find_spans(text).spans]


def as_file(form, texts=TEXTS, spans=SPANS):
    return write("spans.jsonl", [json.dumps(form(*pair)) for pair in zip(texts, spans, strict=True)])


def prodigy(text, spans):
    return {
        "text": text,
        "spans": [{"start": start, "end": end, "label": label} for start, end, label in spans],
    }


def label_studio(text, spans):
    values = [
        {"value": {"start": a, "end": b, "text": text[a:b], "labels": [label]}} for a, b, label in spans
    ]
    return {"id": 1, "data": {"text": text}, "annotations": [{"result": values}]}


FORMS = [
    prodigy,
    label_studio,
    lambda text, spans: {"id": 1, "text": text, "label": spans},
    lambda text, spans: {
        "text": text,
        "entities": [{"start_offset": a, "end_offset": b, "label": c} for a, b, c in spans],
    },
]


@pytest.mark.parametrize("form", FORMS)
def test_each_tools_export_gives_the_same_model(form):
    model = CRF().fit(as_file(form))
    assert saved(model) == saved(trained()) == saved(load("saved.model"))
    assert model.evaluate(as_file(form)).f1 == model.evaluate(TEXTS, SPANS).f1 == 100


@given(
    st.lists(
        st.sampled_from(["Ann Li", "Oslo", " in ", ". ", "\r\n", "😀", "e\u0301", "'s", "\u00a0"])
        | st.text(max_size=3)
    )
)
def test_offsets_cut_out_each_span(parts):
    text = "".join(parts)
    for model in (trained(), tokens_model()):
        spans = model.find_spans(text).spans
        assert all(
            text[span.start : span.end] == span.text != "" and 0 <= span.confidence <= 1 for span in spans
        )
        assert [span.start for span in spans] == sorted({span.start for span in spans})


@cache
def tokens_model():
    tokens = ["``", "Ann", "'s", "cat", "does", "n't", "e-mail", "U.S.", "''", "."]
    return CRF().fit([tokens] * 3, [[f"T{index}" for index in range(10)]] * 3)


def test_text_is_split_and_spelled_as_the_models_tokens_were():
    spans = found(tokens_model(), '"Ann\u2019s cat doesn\'t e-mail U.S.".')
    assert [label for _, label in spans] == [f"T{index}" for index in range(10)]


def test_records_keep_their_fields_and_their_offsets_and_train_again():
    record = {"id": 10**30, "text": "😀\r\nWe met Ann Li in Oslo. It was Bob in Lima!"}
    output = b"".join(trained().run(write("in.jsonl", [json.dumps(record)]), as_json=True, nbest=3))
    result = json.loads(output)
    assert record.items() <= result.items()
    assert [record["text"][span["start"] : span["end"]] for span in result["spans"]] == [
        "Ann Li",
        "Oslo",
        "Bob",
        "Lima",
    ]
    probabilities = [path["probability"] for path in result["nbest"]]
    assert (len(probabilities), probabilities) == (3, sorted(probabilities, reverse=True))
    assert trained().evaluate(write("out.jsonl", output)).f1 == 100


def test_spans_that_do_not_fit_are_reported():
    spans = [[(0, 3, "PER"), (0, 6, "PER"), (10, 12, "LOC")], *SPANS]
    with pytest.warns(UserWarning, match="span") as warnings:
        CRF().fit(as_file(prodigy, ["Ann Li in Oslo", *TEXTS], spans))
    messages = " ".join(str(warning.message) for warning in warnings)
    assert 'widened to whole tokens; the first is "Os", at spans.jsonl, line 1' in messages
    assert 'left out; the first is "Ann"' in messages


def test_an_ending_that_spans_leave_out_becomes_a_token():
    places = ["서울", "부산", "대구", "인천"]
    model = CRF().fit([f"나는 {place}에서 왔다." for place in places], [[(3, 5, "LOC")]] * 4)
    assert found(model, "나는 광주에서 왔다.") == [("광주", "LOC")]


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ({"start": 2, "end": 99, "label": "X"}, "not within"),
        ({"start": 2, "label": "X"}, "needs a start"),
        ({"start": 0, "end": 2, "label": "X", "text": "zz"}, "has the offsets of"),
    ],
)
def test_a_bad_span_is_named_with_its_line(span, message):
    rows = [json.dumps(prodigy(TEXTS[0], SPANS[0])), json.dumps({"text": "a b c", "spans": [span]})]
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        CRF().fit(write("spans.jsonl", rows))


def test_offsets_in_utf_16_are_known_by_their_text():
    span = {"start": 10, "end": 13, "label": "PER", "text": "Bob"}
    assert trained().evaluate(["😀 We met Bob"], [[span]]).recall == 100


@pytest.mark.parametrize("option", ["gazetteer", "clusters"])
def test_lists_stay_in_the_model_and_label_new_words(option):
    kinds = {
        f"{first}{second}": "AB"[(index + len(first)) % 2]
        for first in ("x", "yy")
        for index, second in enumerate("abcdefghijklmnopqrst")
    }
    words = list(kinds)[:-4]
    lines = write("list.tsv", [f"{word}\t{kind}" for word, kind in kinds.items()])
    model = CRF(template="U:%shape[0,0]", **{option: lines}).fit(
        [[word] for word in words], [[kinds[word]] for word in words]
    )
    assert saved(model) == saved(load("saved.model"))
    assert load("saved.model").predict([[word.upper()] for word in list(kinds)[-4:]]) == [["A"], ["B"]] * 2


def test_clusters_come_in_any_form():
    clusters = WordClusters(classes=4).fit(TEXTS)
    clusters.save("clusters.model")
    clusters.export_paths("paths.tsv")
    assert (
        len(
            {
                saved(CRF(clusters=form).fit(TEXTS, SPANS))
                for form in (clusters, Path("clusters.model"), Path("paths.tsv"))
            }
        )
        == 1
    )


def test_what_cannot_use_words_says_so():
    with pytest.raises(InputError, match="needs clusters"):
        CRF(template="U:%cluster[0,0]").fit(TEXTS, SPANS)
    with pytest.raises(OptionError, match="need words"):
        CRF(gazetteer=["a"]).fit([[{"a": 1}, {"b": 1}]], [["A", "B"]])
    with pytest.raises(InputError, match="only words"):
        golden("v1-crf-features").find_spans("a")


def test_the_commands_and_the_page(cli):
    cli("tag", "train", as_file(prodigy), "-o", "m", "--gazetteer", write("names", ["New York\tLOC"]))
    write("text", ["We met Bob in Oslo. <i>Hi</i>"])
    assert cli("tag", "run", "m", "text").stdout.startswith("We/O met/O Bob/B-PER in/O Oslo/B-LOC ./O")
    assert "Oslo./" in cli("tag", "run", "m", "text", "--format", "lines").stdout
    cli("tag", "run", "m", "text", "-o", "spans.html")
    probe = "return [[...document.querySelectorAll('mark')].map(m => m.innerText), document.body.innerText]"
    marks, text = seen_in_browser("spans.html", probe)
    assert (marks[:2], text.count("<")) == (["BobPER", "OsloLOC"], 2)


def test_offsets_that_count_otherwise_are_understood_or_refused():
    in_units = [[(start + 3, end + 3, label) for start, end, label in spans] for spans in SPANS]
    assert trained().evaluate([f"😀 {text}" for text in TEXTS], in_units).recall > 95
    assert trained().evaluate(["We met Bob in Oslo."], [[(6, 11, "PER")]]).recall == 100
    with pytest.raises(InputError, match="most spans miss a letter"):
        CRF().fit(TEXTS, [[(start, end - 1, label) for start, end, label in spans] for spans in SPANS])


def test_sentences_after_a_tab_are_not_taken_for_labels(cli):
    trained().save("m")
    path = write("lines", ["d1\tWe met Bob in Oslo.", "d2\tIt was Dora in Lima."])
    with pytest.raises(InputError, match="tabs and sentences"):
        list(trained().run(path))
    assert "Dora/B-PER" in cli("tag", "run", "m", path, "--field", "2").stdout


def test_a_label_with_two_spellings_is_refused():
    with pytest.raises(InputError, match="'PER' and 'per'"):
        CRF().fit([*TEXTS, "Bob"], [*SPANS, [(0, 3, "per")]])


def test_lists_of_tokens_and_labels_go_before_spans():
    marked = {"text": "Ann left", "tokens": ["Ann", "left"], "labels": ["N", "V"], "spans": [[0, 3, "PER"]]}
    rows = [json.dumps(record) for record in (marked, *[marked | {"spans": []}] * 3)]
    assert CRF().fit(write("both.jsonl", rows)).classes_ == ["N", "V"]
