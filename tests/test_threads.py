"""One model of each kind serves many threads at once, and worker processes."""

import gzip
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Barrier

import pytest

import kinds
from kinds import GOLDEN, USES, golden, load
from support import write

pytestmark = pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")
THREADS = 8
# Each kind is tested, and so are these variants, which build a structure lazily on first use.
LAZY_VARIANTS = (
    "maxent-lm",
    "ngram-compact",
    "editor-rules",
    "parser-valence",
    "segmenter-word",
    "sentence-functions",
)
NAMES = [name for name in kinds.NAMES if name.count("-") == 1 or name.endswith(LAZY_VARIANTS)]


@cache
def single_threaded(name):
    return USES[name](golden(name))


@pytest.mark.parametrize("name", NAMES)
def test_threads_share_a_fresh_model(name):
    model = golden(name)
    barrier = Barrier(THREADS)

    def use(_):
        barrier.wait(60)
        return USES[name](model)

    with ThreadPoolExecutor(THREADS) as pool:
        assert list(pool.map(use, range(THREADS))) == [single_threaded(name)] * THREADS


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()}))
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_worker_processes(method):
    expected = [single_threaded(name) for name in NAMES]
    models = [golden(name) for name in NAMES]
    if method == "fork":
        # A mapped model is sent to a worker as its path, but a decompressed model is sent whole.
        models = [
            load(write("packed.gz", gzip.compress((GOLDEN / f"{name}.model").read_bytes()))) for name in NAMES
        ]
    with multiprocessing.get_context(method).Pool(2) as pool:
        results = [pool.apply_async(USES[name], [model]) for name, model in zip(NAMES, models, strict=True)]
        assert [result.get(60) for result in results] == expected
