"""Editing a folder of transcripts into a folder of documents, on a cluster."""

import os
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import chain
from pathlib import Path

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.distributed.folder import Folder
from corpuscle.distributed.runs import checksums, readers_of
from corpuscle.distributed.shards import PER_SLOT, Cutter
from corpuscle.distributed.tasks import Shipped, ship
from corpuscle.distributed.workers import Workers
from corpuscle.edit.documents import Documents
from corpuscle.io import open_output
from corpuscle.io.ledger import Readers
from corpuscle.io.output import make_folders
from corpuscle.jobs import running

#: Gives the text of each document, many at a time.
EditFunction = Callable[[Documents], Iterable[list[str]]]
#: The most documents of one task.
_MAX_TASK_DOCUMENTS = 1000


def edit_into(
    workers: Workers,
    folder: Folder,
    edit: EditFunction,
    documents: Documents,
    targets: Sequence[Path],
    key: object,
) -> int:
    """Writes the `targets` that do not exist yet, and gives their number. `key` identifies the job."""
    cutter = Cutter(workers, None)
    shipped_edit, models = ship(edit, workers.new_file)
    files = {name: cutter.located(file) for name, file in documents.files.items()}
    folder.claim([_core.VERSION, key, checksums(models), cutter.marks])
    make_folders(targets)
    readers = readers_of(cutter, models)
    missing = [
        (name, target) for name, target in zip(files, targets, strict=True) if not os.path.isfile(target)
    ]
    task_size = min(len(missing) // (PER_SLOT * workers.slots()) + 1, _MAX_TASK_DOCUMENTS)
    calls = []
    for start in range(0, len(missing), task_size):
        task_files = missing[start : start + task_size]
        part = copy(documents)
        part.files = {name: files[name] for name, _ in task_files}
        calls.append((shipped_edit, part, [os.fspath(target.resolve()) for _, target in task_files], readers))
    for _ in workers.map("editing", _write, calls, None):
        pass
    return len(missing)


def _write(
    edit: Shipped[Iterable[list[str]]], documents: Documents, targets: list[str], readers: Readers
) -> None:
    with running() as job:
        for target, text in zip(targets, chain.from_iterable(edit(documents)), strict=True):
            with open_output(target, job, readers) as write:
                write(encoded([text]))
