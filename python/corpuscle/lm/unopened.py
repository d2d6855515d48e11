"""An n-gram model that a command only saves.

It goes from its sorted n-grams straight to its file. So an ARPA file needs no layout first, and a model file
may be larger than the addresses that the process is allowed.
"""

import json
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from corpuscle import _core
from corpuscle.io.preprocessing import Preprocessing
from corpuscle.jobs import AnyPath, issue_warnings
from corpuscle.lm.arpa import export_arpa, is_arpa_name, write_arpa
from corpuscle.lm.ngram import FAST
from corpuscle.model import Model


class UnopenedNgrams(Model[_core.Stored]):
    """It can be saved once, under the `job` that made its `trie`. `steps` are those that the trie has."""

    kind = "ngram"

    def __init__(
        self, trie: _core.NgramTrie, job: _core.Job, steps: Preprocessing, storage: str = FAST
    ) -> None:
        self._trie, self._job, self._steps, self._storage = trie, job, steps, storage
        self._description = json.loads(trie.description())

    def _saving(self) -> AbstractContextManager[_core.Job]:
        return nullcontext(self._job)

    def info(self) -> dict[str, Any]:
        """The sizes."""
        ngrams, parameters = self._description["ngrams"], self._description["parameters"]
        return {"order": len(ngrams), "vocabulary": ngrams[0], "ngrams": ngrams, "parameters": parameters}

    def save(self, path: AnyPath, *, force: bool = False) -> None:
        """As `LanguageModel.save`."""
        issue_warnings(self._job)
        if is_arpa_name(path):
            export_arpa(path, force, partial(write_arpa, self._trie, self._job), self._steps)
        else:
            self._use(self._trie.lay_out_to_save(self._job, self._storage))
            super().save(path, force=force)
