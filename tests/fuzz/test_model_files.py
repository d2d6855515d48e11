"""A damaged model file that is opened unverified gives results or a `CorpuscleError`, whatever is called."""

from contextlib import suppress
from math import inf, nan
from pathlib import Path

import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from corpuscle import CorpuscleError
from damage import ModelFile
from kinds import NAMES, USES, golden, load

pytestmark = pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning", "ignore::RuntimeWarning")

#: Damage that fuzzing has shown to need a check: a golden file's name, and the changes to make to it.
REGRESSIONS = [
    # Parts of a description that only Python reads.
    ("v1-tbl", ("set", "notes", None)),
    ("v1-multilabel", ("set", "notes/class_weight", [None])),
    ("v1-multilabel", ("set", "notes/class_weight", [[]])),
    ("v1-confusables", ("set", "classifiers/0/notes", {})),
    ("v1-confusables", ("repeat", "classifiers/0/notes/counts", 0)),
    ("v1-class", ("set", "options", {"x": 1})),
    ("v1-class", ("set", "options/class_levels", 255)),
    ("v1-class", ("set", "kind", "maxent")),
    ("v1-maxent-lm", ("set", "options", 0)),
    ("v1-maxent-lm", ("set", "chosen", "x")),
    ("v1-clusters", ("repeat", "paths", 0)),
    # Options out of range.
    ("v1-editor-rules", ("set", "options/min_gain", 0)),
    ("v1-translator-imported", ("set", "input_factor", 2**40)),
    ("v1-translator-imported", ("set", "layout/reordering/columns/1", 0)),
    ("v1-trends", ("set", "period", "month")),
    # Sizes that disagree.
    ("v1-maxent", ("set", "attributes", 42)),
    ("v1-maxent", ("set", "attributes", 2**32 - 1)),
    ("v1-multilabel", ("set", "attributes", 2**64 - 1)),
    ("v1-perceptron", ("drop", "labels/0")),
    ("v1-perceptron", ("resize", "weights.values", 12)),
    ("v1-pruned", ("resize", "unigrams", 0)),
    ("v1-trends", ("put", "texts.words.starts", 6, 60, 1)),
    # Ids that no word has.
    ("v1-ngram-fast", ("resize", "vocabulary.offsets", 5)),
    ("v1-class", ("flip", "vocabulary.slots", 1517)),
    (
        "v1-decipherer-letters",
        ("resize", "source.slots", 2),
        ("put", "source.slots", 0, ord("e")),
        ("put", "source.slots", 1, 2**62 + 2**25),
    ),
    # Scores that are no numbers or no probabilities.
    ("v1-translator-imported", ("put", "table.values", 11, inf)),
    ("v1-translator", ("put", "model1.unigrams", 42, 3e38, 1)),
    ("v1-translator", ("set", "weights/7", 1e300)),
    (
        "v1-editor",
        ("resize", "wording.allowed.items", 568),
        ("put", "wording.crf.attributes.weights", 532, 3e38, 1),
    ),
    ("v1-ngram-fast", ("put", "unigrams", 0, 90.0, 4)),
    # Sampling that does not end.
    ("v1-pruned", ("put", "unigrams", 6, inf)),
    ("v1-class", ("put", "outcomes.members", 5, 0)),
    ("v1-sentence", ("set", "cap", -200.0)),
    ("v1-sentence-functions", ("put", "base.unigrams", 3, nan)),
    ("v1-sentence-functions", ("put", "base.unigrams", 7, inf)),
]


def open_and_use(name, file):
    with suppress(CorpuscleError):
        USES[name](load(file.write("damaged"), verify=False, threads=1), CorpuscleError)


@pytest.mark.parametrize("name", NAMES)
def test_a_file_survives_being_taken_apart(name):
    rewritten = load(ModelFile(name).write("whole"), verify=False).info()
    assert rewritten == golden(name).info() | {"bytes": Path("whole").stat().st_size}


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=max(settings().max_examples // 4, 1))
@given(rng=st.randoms(use_true_random=True))
def test_damage_is_harmless(name, rng):
    file = ModelFile(name)
    note(f"for REGRESSIONS: {(name, *file.damage(rng))}")
    open_and_use(name, file)


@pytest.mark.parametrize("case", REGRESSIONS, ids=str)
def test_damage_that_is_known_to_be_hard(case):
    name, *changes = case
    open_and_use(name, ModelFile(name).apply(changes))
