import gzip
import json
import math
import pickle
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import Aligner, CorpuscleWarning, InputError, OptionError, TextFile, load
from corpuscle.align.aligner import MODELS, SYMMETRIZATIONS
from support import bilingual, saved, write

TRAIN, TEST = bilingual(1000), bilingual(60, seed=1)
lines = st.lists(st.sampled_from("aabbcde"), min_size=1, max_size=6).map(" ".join)


@pytest.fixture(scope="module")
def aligner():
    return Aligner().fit(*TRAIN[:2])


def plain_ibm1(pairs, iterations):
    """`p(word | source_word)`, where nothing, `None`, has a prior of 0.08."""
    table = defaultdict(lambda: 1.0)
    for _ in range(iterations):
        counts, totals = defaultdict(float), defaultdict(float)
        for source, target in pairs:
            priors = [(None, 0.08), *((source_word, 0.92 / len(source)) for source_word in source)]
            for word in target:
                evidence = sum(prior * table[source_word, word] for source_word, prior in priors)
                for source_word, prior in priors:
                    counts[source_word, word] += prior * table[source_word, word] / evidence
                    totals[source_word] += prior * table[source_word, word] / evidence
        table = {key: count / totals[key[0]] for key, count in counts.items()}
    return table


@given(st.lists(st.tuples(lines, lines), min_size=1, max_size=8), st.integers(1, 3))
def test_ibm1_equals_a_plain_one(pairs, iterations):
    model = Aligner("ibm1", iterations=iterations).fit(*zip(*pairs, strict=True))
    for direction, step in (("forward", 1), ("reverse", -1)):
        split = [[side.split() for side in pair[::step]] for pair in pairs]
        table, (source, target) = plain_ibm1(split, iterations), split[0]
        joint = np.array(
            [[0.92 / len(source) * table[source_word, word] for word in target] for source_word in source]
        )
        expected = joint / (joint.sum(0) + [0.08 * table[None, word] for word in target])
        assert model.posteriors(*pairs[0], direction) == pytest.approx(
            expected if step == 1 else expected.T, abs=0.02
        )


@pytest.mark.parametrize(("name", "max_aer"), list(zip(MODELS, (25, 12, 6), strict=True)))
def test_each_model_learns_and_repeats(name, max_aer):
    model = Aligner(name, threads=1).fit(*TRAIN[:2], links="training.links")
    assert model.evaluate(*TEST).aer < max_aer
    assert saved(model) == saved(Aligner(name, threads=3).fit(*map(iter, TRAIN[:2])))
    assert Path("training.links").read_bytes() == b"".join(load("saved.model").run(*TRAIN[:2]))
    assert load("saved.model").get_params() == {**model.get_params(), "threads": None}
    assert pickle.loads(pickle.dumps(model)).align_batch(*TEST[:2]) == model.align_batch(*TEST[:2])
    best = {entry.source: entry for entry in model.lexicon(top=1)}
    assert (best["nc"].target, best["vb"].target) == ("CN", "BV")
    assert 0.5 < best["nc"].probability <= 1.001


def test_the_pull_to_the_diagonal_is_learned():
    backwards = [" ".join(line.split()[::-1]) for line in TRAIN[1]]
    straight, crossed = (
        Aligner("diagonal").fit(TRAIN[0], target).info()["tension"] for target in (TRAIN[1], backwards)
    )
    assert min(straight) > 4 > max(crossed)


@given(st.integers(0, 59), st.integers(0, 59))
def test_the_symmetrizations_nest_and_follow_the_posteriors(aligner, first, second):
    pair = TEST[0][first], TEST[1][second]
    links = {name: set(aligner.align(*pair, symmetrize=name)) for name in SYMMETRIZATIONS}
    assert links["intersection"] == links["forward"] & links["reverse"]
    assert links["union"] == links["forward"] | links["reverse"]
    assert links["intersection"] <= links["grow-diag"] <= links["grow-diag-final-and"] <= links["union"]
    assert links["grow-diag"] <= links["grow-diag-final"] <= links["union"]
    forward, reverse, mean = (aligner.posteriors(*pair, way) for way in ("forward", "reverse", "mean"))
    assert max(forward.sum(0).max(), reverse.sum(1).max()) < 1.0001
    assert all(forward[:, j].argmax() == i for i, j in links["forward"])
    assert aligner.align(*pair, threshold=0.2) == list(zip(*np.nonzero(mean >= 0.2), strict=True))


def test_new_words_align_by_spelling_and_by_stem(aligner):
    assert (1, 2) in aligner.align("da Zürich ab vc db nd", "AD BA Zurich CV BD DN")
    model = Aligner().fit(
        ["maison bleue", "maison", "bleue"] * 9, ["coloured building", "building", "coloured"] * 9
    )
    assert model.align("Maisons bleues", "colours buildings") == [(0, 1), (1, 0)]


def test_a_pair_whose_posteriors_are_spread_still_gets_links():
    model, pair = Aligner("ibm1").fit(*TRAIN[:2]), ("nb nb nb", "BN BN BN")
    assert model.align(*pair, threshold=0.5) == []
    assert model.align(*pair) == model.align(*pair, symmetrize="grow-diag-final-and") != []


def test_translations_score_above_other_pairs(aligner):
    true, false = aligner.score_batch(*TEST[:2]), aligner.score_batch(TEST[0], TEST[1][::-1])
    assert true.min() > max(0, np.percentile(false, 90))
    assert aligner.score(TEST[0][0], TEST[1][0]) == true[0]
    assert aligner.score("da", "AD " * 500) > -math.inf
    for source, target in [
        (TEST[0], TEST[0]),
        (TEST[1], TEST[0]),
        (["da nb ."], ["Da nb"]),
        (["qz1 wx2"], ["wx2 qz1"]),
    ]:
        assert max(aligner.score_batch(source, target)) < 0
    assert aligner.score("", "AD") == -math.inf
    assert math.isnan(aligner.score("", " "))


def test_no_line_shifts():
    source = ["", "da", "da " * 300, "da", "<s> da ||| nb </s>", "da\nnb", "", *TRAIN[0]]
    target = ["AD", "", "AD " * 300, "AD " * 10, "<s> AD ||| BN </s>", "AD\r\nBN\n", "", *TRAIN[1]]
    with pytest.warns(CorpuscleWarning) as caught:
        model = Aligner().fit(source, target, links="links")
    assert [str(warning.message).removeprefix("left out of training: ") for warning in caught] == [
        "2 pair(s) with an empty side, the first on line 1",
        "1 pair(s) with over 200 tokens on a side (see max_length), the first on line 3",
        "1 pair(s) with one side over 9 times as long as the other, the first on line 4",
    ]
    links = model.align_batch(source, target)
    assert links[:2] == [[], []]
    assert (299, 299) in links[2]
    assert links[4:7] == [[(position, position) for position in range(5)], [(0, 0), (1, 1)], []]
    assert Path("links").read_bytes() == b"".join(model.run(source, target))


def test_files_of_any_form_stay_parallel(aligner, monkeypatch):
    monkeypatch.setattr("corpuscle.io.source._CHUNK", 300)
    source = write("source", gzip.compress("\r\n".join(TEST[0]).encode("utf-16")))
    joined = write("both", [f"{first} ||| {second}" for first, second in zip(*TEST[:2], strict=True)])
    expected = aligner.align_batch(*TEST[:2])
    assert aligner.align_batch(source, write("target", TEST[1])) == expected == aligner.align_batch(joined)
    with pytest.raises(InputError, match=r"source has 60 line\(s\) but short has 7; parallel"):
        Aligner().fit(source, write("short", TEST[1][:7]))


def test_malformed_pairs_are_named_or_counted(aligner):
    path = write("both", ["da ||| AD", "da AD", "", "da ||| ||| ||| AD", "da|||AD ||| x", "|||"])
    with pytest.raises(InputError, match=r"both, line 2: no \|\|\| between"):
        aligner.align_batch(path)
    with pytest.warns(CorpuscleWarning, match="skipped 2 line"):
        assert aligner.align_batch(TextFile(path, errors="skip"))[:4] == [[(0, 0)], [], [], []]


def test_the_error_rate_counts_possible_links(aligner):
    errors = aligner.evaluate(["da nb vc"], ["AD BN CV"], ["0-0 1?1 1p2 2-0"])
    assert errors == pytest.approx((40, 200 / 3, 50, 3, 2, 1))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: Aligner().fit([""], [""]), InputError, "no line has a word"),
        (lambda _: Aligner().fit(["a"], [""]), InputError, "only 1 pair.* empty side"),
        (lambda _: Aligner("ibm4").fit(["a"], ["b"]), OptionError, "ibm1, diagonal, hmm"),
        (lambda _: Aligner(max_length=501).fit(["a"], ["b"]), OptionError, "from 1 to 500"),
        (lambda _: Aligner().fit(["a"], ["b"], symmetrize="union"), OptionError, "name a file"),
        (
            lambda aligner: aligner.align("a", "b", symmetrize="union", threshold=0.3),
            OptionError,
            "no threshold",
        ),
        (lambda aligner: aligner.align("a", "b", threshold=2), OptionError, "from 0 to 1"),
        (lambda aligner: aligner.align(["a"], "b"), InputError, "must be a str"),
        (lambda aligner: aligner.evaluate(["a"], ["b"], ["1-1"]), InputError, "line 1: 1-1 is outside"),
        (lambda aligner: aligner.evaluate(["a"], ["b"], ["0:0"]), InputError, "line 1: .* is not a link"),
        (lambda aligner: aligner.evaluate(["a"], ["b"], ["0-0", ""]), InputError, "1 line.* has 2"),
    ],
)
def test_bad_input_is_named(aligner, call, error, message):
    with pytest.raises(error, match=message):
        call(aligner)


def test_the_command_line(cli, aligner):
    for name, content in zip(("s", "t", "test.s", "test.t", "gold"), (*TRAIN[:2], *TEST), strict=True):
        write(name, content)
    cli("align", "train", "s", "t", "-o", "m", "--links", "links", "--symmetrize", "union")
    assert Path("m").read_bytes() == saved(aligner)
    assert cli("align", "run", "m", "s", "t", "--symmetrize", "union").stdout == Path("links").read_text()
    text = "\nda $x_$ ||| AD $x_$\nda |||\n"
    assert cli("align", "run", "m", "--plot", "p.svg", stdin=text).stdout == "\n0-0 1-1\n\n"
    assert "$x_$" in Path("p.svg").read_text()
    assert cli("align", "run", "m", "--posteriors", stdin=text).stdout.split()[0][:6] in ("0-0:0.", "0-0:1.")
    assert cli("align", "run", "m", "--scores", stdin=text).stdout.split("\n")[::2] == ["", "-inf"]
    scores = json.loads(cli("align", "eval", "m", "test.s", "test.t", "gold", "--json").stdout)
    assert scores == aligner.evaluate(*TEST)._asdict()
    assert "\nnc\tCN\t" in cli("align", "lexicon", "m").stdout
    assert (
        "1,000 line(s) but test.t has 60" in cli("align", "train", "s", "test.t", "-o", "x", status=1).stderr
    )


def test_blank_lines_at_the_end_of_one_side_are_no_mismatch():
    model = Aligner().fit(["a b", "a c", "", " "], ["x y", "x z"])
    assert len(model.align_batch(["a b"], ["x y", ""])) == 1
    with pytest.raises(InputError, match=r"1 line\(s\) but the target has 3"):
        model.align_batch(["a b"], ["x y", "", "x"])
