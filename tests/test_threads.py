"""One model of each kind serves many threads at once, and worker processes."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Barrier

import pytest

import kinds
from kinds import USES, golden, load

pytestmark = pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")
THREADS = 8
# Each kind, and the variants that build something of their own when they are first used.
VARIANTS = (
    "maxent-lm",
    "ngram-compact",
    "editor-rules",
    "parser-valence",
    "segmenter-word",
    "sentence-functions",
)
NAMES = [name for name in kinds.NAMES if name.count("-") == 1 or name.endswith(VARIANTS)]


@cache
def alone(name):
    return USES[name](golden(name))


@pytest.mark.parametrize("name", NAMES)
def test_threads_share_a_fresh_model(name):
    model, barrier = golden(name), Barrier(THREADS)

    def use(_):
        barrier.wait(60)
        return USES[name](model)

    with ThreadPoolExecutor(THREADS) as pool:
        assert list(pool.map(use, range(THREADS))) == [alone(name)] * THREADS


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()}))
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_worker_processes(method):
    expected, models = [alone(name) for name in NAMES], [golden(name) for name in NAMES]
    if method == "fork":
        # Unlike a mapped model, one that was unpacked travels whole.
        for at, model in enumerate(models):
            model.save("packed.gz")
            models[at] = load("packed.gz")
    with multiprocessing.get_context(method).Pool(2) as pool:
        found = [pool.apply_async(USES[name], [model]) for name, model in zip(NAMES, models, strict=True)]
        assert [own.get(60) for own in found] == expected
