"""A whole training text, gathered in the core."""

import json
from collections.abc import Mapping
from typing import Any

from corpuscle import _core
from corpuscle.io.data import Data, blocks
from corpuscle.io.wordlist import read_vocabulary


def collect(
    data: Data, job: _core.Job, options: Mapping[str, Any], vocab: Data | None = None
) -> _core.Collector:
    """`options` has the text options, and may have `min_count`, `vocab_size` and `keep_empty`."""
    options = {"min_count": 1, "vocab_size": None, "keep_empty": False, **options}
    collector = _core.Collector(json.dumps(options), read_vocabulary(vocab))
    for block in blocks(data, job):
        collector.read(job, block)
    return collector
