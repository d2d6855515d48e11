import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

import reference
from corpuscle import CorpuscleWarning, ModelError, load
from support import load_quietly, prose, queries, saved, train, write

TIDY = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-1.5\t<unk>
-99\t<s>\t-0.5
-0.75\t</s>
-0.25\ta\t0.125

\\2-grams:
-0.5\t<s> a
-1\ta </s>

\\end\\
"""
#: An n-gram's log probability and back-off.
entries = st.tuples(st.integers(-40, 0).map(lambda n: n / 8), st.integers(-8, 4).map(lambda n: n / 8))
ngrams = st.lists(st.sampled_from(["<s>", *"aabbc", "</s>"]), min_size=2, max_size=4).map(tuple)


@given(st.dictionaries(ngrams, entries, max_size=25), entries, queries, st.sampled_from(["fast", "compact"]))
def test_any_set_of_ngrams_scores_by_the_back_off_rule(table, unigram, queries, layout):
    table |= {(word,): unigram for word in ("<unk>", "<s>", "</s>", *"abc")}
    sections = [
        [
            f"{log_prob} {' '.join(gram)} {backoff}"
            for gram, (log_prob, backoff) in table.items()
            if len(gram) == n
        ]
        for n in range(1, 5)
    ]
    text = ["\\data\\", *(f"ngram {n}={len(rows)}" for n, rows in enumerate(sections, 1))]
    text += [line for n, rows in enumerate(sections, 1) for line in (f"\\{n}-grams:", *rows)]
    model = load(write("model", [*text, "\\end\\"])).compile(layout)
    for query in queries + [" ".join(word for word in gram if len(word) == 1) for gram in table]:
        words = ["<s>", *(word if word in "abc" else "<unk>" for word in query.split()), "</s>"]
        scores = [
            reference.back_off(table, tuple(words[:end][-3:]), words[end]) for end in range(1, len(words))
        ]
        assert model.score(query) == pytest.approx(sum(scores))


@pytest.mark.parametrize("name", ["m.arpa", "m.arpa.gz", "m.arpa.bz2", "m.arpa.xz", "m.arpa.zst"])
def test_a_round_trip_changes_no_score(model, lines, name):
    assert saved(model, name).startswith(b"\\data\\") == (name == "m.arpa")
    again = load(name)
    assert (again.score_batch(lines) == model.score_batch(lines)).all()
    assert again.info()["parameters"] == model.info()["parameters"]


def test_a_file_of_many_blocks():
    model, texts = train(prose(25_000, words=30_000)), prose(500, seed=1, words=30_000)
    assert len(saved(model, "m.arpa")) > 16 << 20
    assert (load("m.arpa").score_batch(texts) == model.score_batch(texts)).all()
    assert saved(load("m.arpa", threads=1, memory=1)) == saved(load("m.arpa"))


@pytest.mark.parametrize("options", [{}, {"tokenize": "chars"}, {"tokenize": "words", "lowercase": True}])
def test_odd_words_and_text_options_survive(options):
    corpus = [
        'a <s> b </s> \\<s> <UNK> <unk> ||| _ # "Q" \\data\\ \\end\\ \\2-grams: -1 x\xa0y\tz\x01 <space> É'
    ]
    model = train(corpus, order=3, **options)
    model.export("m")
    assert sorted(load("m").vocabulary_) == sorted(model.vocabulary_)
    assert load("m").score_words(corpus[0]) == model.score_words(corpus[0])


@pytest.mark.parametrize(
    "text",
    [
        "made by a tool; see \\data\\ below\nngram 1=9\n" + TIDY,
        TIDY.replace("\t", "  ").replace("\n", " \r\n"),
        TIDY.replace("<unk>", "<UNK>").replace("-99", "-inf").replace("=", " =   "),
        TIDY.replace("\n\n", "\n").replace("-1.5", "-15e-1").rstrip(),
        TIDY.replace("ngram 2=2", "ngram 2=2\nngram 3=0"),
        TIDY.encode("utf-16"),
        TIDY.replace("\n\\", "\n \t\\"),
    ],
)
def test_forms_from_other_tools(text):
    assert load(write("model", text)).score_batch(["a", "a a b"]).tolist() == [-1.5, -2.75]


def test_the_lowest_float_stands_for_zero():
    assert load(write("model", TIDY.replace("-1.5", "-3.4e38"))).score("b b") == -199.25


def test_a_word_of_millions_of_backslashes():
    word = "b" + "\\" * 4_000_000
    text = TIDY.replace("1=4", "1=5").replace("-0.75", f"-3 {word}\n-0.75")
    assert load(write("model", text)).score(word) == -4.25


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<unk>", "b", "no <unk>"),
        ("-0.75\t</s>", "-0.75\tb", "</s> among them"),
        ("ngram 2=2", "ngram 2=3", "2 n-grams of order 2 where it states 3"),
        ("a </s>", "<s> a", "repeats 1"),
        ("-1\ta </s>", "0.5\ta </s>", "1 n-gram.* above 1"),
        ("\\end\\", "\\end\\\nmore", "not read"),
    ],
)
def test_what_is_mended_is_reported(old, new, message):
    with pytest.warns(CorpuscleWarning, match=message):
        load(write("model", TIDY.replace(old, new)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TIDY[:-20], "line 12: expected"),
        (TIDY[:-6], "cut short"),
        (TIDY.replace("-0.25", "nan"), "line 9: expected a log probability"),
        (TIDY.replace("0.125", "3e38"), "line 9: expected a log probability"),
        ("iARPA\n\n" + TIDY, "line 1: .*compile-lm"),
        (b"SRILM_BINARY_NGRAM_002\nmaxorder 3\n\0", "an SRILM binary file"),
        (b"blmt 2 4 2\n\0", "an IRSTLM binary file"),
        (TIDY.replace("<s> a", "a"), "line 12: expected .* 2 word"),
        (TIDY.replace("\\2", "\\3"), "line 11: .* order 3"),
        (TIDY.replace("2=2", "2=x"), "line 3: expected"),
        ("just text\n", "not a Corpuscle model or an ARPA file"),
        (gzip.compress(bytes(range(256))), "not a Corpuscle model or an ARPA file"),
        (b"", "not a Corpuscle model or an ARPA file"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(ModelError, match=message):
        load_quietly(write("model", content))
