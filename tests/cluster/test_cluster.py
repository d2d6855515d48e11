"""Word clustering, checked against a direct computation of the mutual information."""

from collections import Counter
from itertools import pairwise
from math import log2
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CorpuscleWarning, InputError, OptionError, WordClusters, load
from corpuscle.cluster.clusters import METRICS
from support import corpora, prose, quietly, saved, templated


def mutual_information(lines, classes, metric):
    """The mutual information of adjacent tokens in bits. The `metric` says which side is clustered."""

    def side(word, clustered):
        return classes.get(word, word) if clustered else word

    pairs = Counter(
        (side(left, metric != "predictive"), side(right, metric != "conditional"))
        for line in lines
        for left, right in pairwise(["<s>", *line.split(), "</s>"])
    )
    total = pairs.total()
    left_counts, right_counts = Counter(), Counter()
    for (left, right), count in pairs.items():
        left_counts[left] += count
        right_counts[right] += count
    return sum(
        count / total * log2(count * total / left_counts[left] / right_counts[right])
        for (left, right), count in pairs.items()
    )


@given(corpora, st.integers(1, 7), st.sampled_from(METRICS))
def test_the_information_is_that_of_the_classes_and_the_tree_holds_them(corpus, classes, metric):
    with quietly():
        model = WordClusters(classes, metric=metric).fit(corpus)
    words = {*" ".join(corpus).split()}
    assert model.classes_.keys() == words
    assert {*model.classes_.values()} == {*range(min(classes, len(words)))}
    assert model.info()["information"] == pytest.approx(
        mutual_information(corpus, model.classes_, metric), abs=1e-4
    )
    paths = {*model.paths_.values()}
    assert sum(2 ** -len(path) for path in paths) == 1
    for level in range(4):
        pairs = {(class_id, model.paths_[word][:level]) for word, class_id in model.cut(level).items()}
        assert len(pairs) == len(dict(pairs)) == len({path[:level] for path in paths}) <= 2**level


@pytest.mark.parametrize("metric", METRICS)
def test_no_single_move_helps_much(metric):
    lines = prose(150, words=25)
    classes = WordClusters(4, metric=metric).fit(lines).classes_
    moved = (
        mutual_information(lines, classes | {word: class_id}, metric)
        for word in classes
        for class_id in range(4)
    )
    assert max(moved) < mutual_information(lines, classes, metric) + 2e-3


@pytest.mark.parametrize("metric", METRICS)
def test_planted_classes_are_found(metric):
    classes = WordClusters(4, metric=metric).fit(templated(500)).classes_
    assert len({(word[0], class_id) for word, class_id in classes.items()}) == 4


def test_files_and_threads(lines):
    model = WordClusters(20, min_count=2, lowercase=True, threads=3).fit(lines)
    assert saved(model) == saved(WordClusters(20, min_count=2, lowercase=True, threads=1).fit(lines))
    loaded = load("saved.model")
    assert loaded.get_params() == model.get_params() | {"threads": None}
    assert (loaded.class_of("W1"), loaded.class_of("new")) == (model.classes_["w1"], model.classes_["<unk>"])
    loaded.export("classes", level=2)
    loaded.export_paths("paths")
    classes, paths = (
        [row.split("\t") for row in Path(name).read_text("utf-8").splitlines()]
        for name in ("classes", "paths")
    )
    assert {word: int(class_id) for word, class_id in classes} == model.cut(2)
    assert {word: path for path, word, _ in paths} == model.paths_
    assert sum(int(count) for _, _, count in paths) == len(" ".join(lines).split())


def test_bad_input():
    with pytest.warns(CorpuscleWarning, match="only 2 distinct words"):
        model = WordClusters(100).fit(["a b"])
    assert (sorted(model.classes_.values()), model.class_of("c")) == ([0, 1], None)
    with pytest.raises(InputError, match="no text"):
        WordClusters().fit([" "])
    with pytest.raises(OptionError, match="classes must be at least 1"):
        WordClusters(0).fit(["a"])
