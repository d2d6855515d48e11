"""A damaged model file that is opened unverified gives results or a `CorpuscleError`, whatever is called."""

from contextlib import suppress
from math import inf, nan

import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from corpuscle import CorpuscleError
from damage import ModelFile
from kinds import NAMES, USES, golden, load

pytestmark = pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning", "ignore::RuntimeWarning")

FOUND = []


def open_and_use(name, file):
    with suppress(CorpuscleError):
        USES[name](load(file.write("damaged"), verify=False, threads=1), CorpuscleError)


@pytest.mark.parametrize("name", NAMES)
def test_a_file_survives_being_taken_apart(name):
    assert load(ModelFile(name).write("whole"), verify=False).info() == golden(name).info()


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=max(settings().max_examples // 4, 1))
@given(rng=st.randoms(use_true_random=True))
def test_damage_is_harmless(name, rng):
    file = ModelFile(name)
    note(f"for FOUND: {(name, *file.damage(rng))}")
    open_and_use(name, file)


@pytest.mark.parametrize("case", FOUND, ids=str)
def test_damage_that_is_known_to_be_hard(case):
    name, *changes = case
    open_and_use(name, ModelFile(name).apply(changes))
