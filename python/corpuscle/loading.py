"""Opening any model by its content."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from corpuscle import _core
from corpuscle.errors import ModelError, Option, OptionError
from corpuscle.functions import Functions, by_name
from corpuscle.io import Source, TextFile, open_source
from corpuscle.io.ledger import keeping_ledger
from corpuscle.io.source import chunk_bytes_for
from corpuscle.jobs import MIN_MEMORY, AnyPath, running
from corpuscle.model import PASS_TO_LOAD, MappedFile, Model
from corpuscle.registry import class_of


def load(
    path: AnyPath | TextFile,
    *,
    functions: Functions | None = None,
    verify: bool = True,
    threads: int | None = None,
    memory: int | str | None = None,
    temp_dir: AnyPath | None = None,
) -> Any:
    """Opens a Corpuscle model of any kind, an ARPA file, or a model file of KenLM, fastText or CRFsuite.

    Args:
        path: The file. A `TextFile` can name the encoding of an ARPA file that is not Unicode.
        functions: The Python features of a `SentenceModel`, or of one inside a `Rescorer`: a list, or
            a dict by the names that they were trained under.
        verify: Whether to read a model file once to check its checksum. Without that, opening is
            instant and pages are read as queries need them, as for other tools' files, which have none.
        threads: The cores to use now and in the model's calls; by default, all.
        memory: The bound on memory while an ARPA file is converted, and later as in `NgramModel`.
        temp_dir: Where the rest goes.
    """
    named = by_name(functions)
    model = open_model(path, verify, threads, memory, temp_dir)
    model._attach(named, PASS_TO_LOAD)
    model._warm_up()
    return model


def open_model(
    path: AnyPath | TextFile,
    verify: bool,
    threads: int | None,
    memory: int | str | None,
    temp_dir: AnyPath | None,
) -> Model[Any]:
    """`load`, for a caller that attaches the functions, or needs none."""
    file = path if isinstance(path, TextFile) else TextFile(path)
    with running(threads, memory, temp_dir) as job, keeping_ledger(), ExitStack() as stack:
        source = stack.enter_context(open_source(file.file, chunk_bytes_for(job)))
        model: Model[Any]
        if _core.model_writer(source.head):
            try:
                model = _read_stored(source, file, verify, job)
            except ModelError as error:
                raise ModelError(f"{source.name}: {error.template}") from None
        else:
            model = class_of("ngram")._from_arpa(source, file, job)
    budget = {"memory": memory, "temp_dir": temp_dir}
    return model.set_params(
        threads=threads, **{name: budget[name] for name in budget.keys() & model.get_params()}
    )


def _read_stored(source: Source, file: TextFile, verify: bool, job: _core.Job) -> Model[Any]:
    path = None
    if isinstance(file.file, str | os.PathLike) and source.size and not source.compression:
        path = Path(file.file).resolve()
        stored = _core.ModelFile.open(file.file)
        size = source.size
    else:
        content = b"".join(_within_budget(source, job))
        stored = _core.ModelFile.from_bytes(job, content)
        size = len(content)
    if verify:
        stored.verify(job)
    cls: type[Model[Any]] = class_of(stored.kind)
    model = cls._of(cls._stored_as.read(stored))
    model._loaded_bytes = size
    if path:
        model._use_file(MappedFile(os.fspath(path), stored.checksum))
    return model


def _within_budget(source: Source, job: _core.Job) -> Iterator[bytes]:
    """The chunks of a model that cannot be mapped, and so is held and copied."""
    size = 0
    for chunk in source.chunks():
        size += len(chunk)
        if job.memory is not None and 4 * size > max(job.memory, MIN_MEMORY):
            raise OptionError(
                f"{source.name} is too large for {Option('memory')} unless it is a plain file; unpack it"
            )
        yield chunk
