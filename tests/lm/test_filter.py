import base64
import io
import json
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import InputError, OptionError, TextFile, load
from support import prose, train, write

texts = st.lists(st.sampled_from(["", " ", "w1", "w2", "w1 w7", "new words", "w3 w1 w2"]), max_size=20)


@given(texts, st.floats(0, 1), st.sampled_from(["list", "generator", "file", "stream"]))
def test_keep_takes_the_best_share_in_order(model, texts, share, form):
    ranked = sorted(
        (model.filter_measures([text])[0], index) for index, text in enumerate(texts) if text.strip()
    )
    best = sorted(index for _, index in ranked[: math.floor(share * len(ranked) + 0.5)])
    path = write("text", texts)
    data = {
        "list": texts,
        "generator": iter(texts),
        "file": path,
        "stream": TextFile(io.BytesIO(path.read_bytes())),
    }
    assert list(model.filter(data[form], keep=share)) == [texts[index] for index in best]


def test_ties_are_shared_out_across_batches(model):
    assert sum(1 for _ in model.filter(["w1", "w2"] * 70_000, keep=0.75)) == 105_000


def test_limits_are_inclusive(model):
    lines = prose(50, seed=1)
    measures = model.filter_measures(lines)
    low, high = sorted(measures)[10:31:20]
    kept = list(model.filter(["", *lines], min_perplexity=low, max_perplexity=high))
    assert kept == [line for line, measure in zip(lines, measures, strict=True) if low <= measure <= high]
    assert list(model.filter(lines, min_perplexity=low, keep=21 / 50)) == kept


def test_against_keeps_what_is_nearer_the_domain():
    pets, money = train(["the cat sat", "a dog ran"] * 3), train(["the bank fell", "a bond rose"] * 3)
    assert list(pets.filter(["a bond fell", "the dog sat"], against=money)) == ["the dog sat"]


def test_records_pass_through_whole(model):
    records = ['{"id": 1.50,  "a": {"b": "w1\\nw2"}, "c": "\\u00e9"}', json.dumps({"a": {"b": "new new"}})]
    assert list(model.filter(TextFile(write("records", records), field="a.b"), keep=0.5)) == records[:1]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"keep": 50},
        {"keep": 0.5, "max_perplexity": 9},
        {"max_perplexity": math.nan},
        {"min_perplexity": 9, "max_perplexity": 3},
    ],
)
def test_bad_options_fail_at_once(model, options):
    with pytest.raises(OptionError):
        model.filter([], **options)


JUNK = [
    base64.b64encode(random.Random(1).randbytes(300)).decode(),
    "今天天气很好我们去公园散步",
    "qzxvk jjqzzt",
]


@pytest.mark.parametrize("options", [{}, {"min_count": 3}, {"vocab_size": 100}])
@pytest.mark.parametrize("form", ["m.model", "m.arpa"])
def test_junk_is_ranked_last(lines, options, form):
    train(lines, order=3, **options).save(form)
    clean = [line for line in prose(100, seed=1) if line.count(" ") > 3]
    kept = list(load(form).filter([*JUNK, *clean], keep=len(clean) / (len(clean) + 3)))
    assert kept == clean


def test_only_unknown_words_make_the_measure_differ_from_the_perplexity(model, lines):
    assert model.filter_measures(lines[:50]) == pytest.approx(model.perplexity_batch(lines[:50]))
    assert all(model.filter_measures(JUNK) > 100 * model.perplexity_batch(JUNK))


def test_junk_is_not_near_a_small_domain(model, lines):
    small = train(lines[:30], order=2)
    assert not set(small.filter([*JUNK, *lines[:30]], against=model)) & set(JUNK)


def test_models_that_split_text_differently_are_not_compared(model, lines):
    with pytest.raises((InputError, OptionError), match="split text differently"):
        list(train(lines, tokenize="chars").filter(lines, against=model))


def test_the_command_prints_the_measures(cli, model, model_file):
    printed = cli("lm", "filter", model_file, "--scores", stdin="w1 w2\nqzx\n").stdout.split()
    assert list(map(float, printed)) == pytest.approx(model.filter_measures(["w1 w2", "qzx"]), rel=1e-4)
