"""A whole training text, gathered in the core."""

import json
from collections.abc import Mapping
from typing import Any

from corpuscle import _core
from corpuscle.io.data import Data
from corpuscle.io.preprocessing import Preprocessing, blocks_for
from corpuscle.io.wordlist import read_vocabulary


def collect(
    data: Data,
    job: _core.Job,
    options: Mapping[str, Any],
    vocab: Data | None = None,
    steps: Preprocessing | None = None,
) -> _core.Collector:
    """`options` has the text options, and may have `min_count`, `vocab_size` and `keep_empty`."""
    options = {"min_count": 1, "vocab_size": None, "keep_empty": False, **options}
    collector = _core.Collector(json.dumps(options), read_vocabulary(vocab))
    if steps:
        collector.preprocess(steps)
    for block in blocks_for(steps.normalize if steps else None, data, job):
        collector.read(job, block)
    return collector
