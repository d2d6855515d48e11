"""How `run` and `filter` get their answers to the outputs: in this process, or from a cluster."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from corpuscle.answers import Answers, deliver
from corpuscle.cli.options import file_option, options
from corpuscle.cli.settings import Settings
from corpuscle.errors import FileError
from corpuscle.io import TextFile
from corpuscle.io.output import names_folder
from corpuscle.io.span import Boundary
from corpuscle.io.table_output import Shape, check_format

if TYPE_CHECKING:
    from corpuscle.distributed.runs import Run

# The options that change no byte of the output.
_INCIDENTAL = (
    "threads",
    "quiet",
    "scheduler",
    "shard_size",
    "shared_dir",
    "temp_dir",
    "output",
    "rejected",
    "force",
)

scheduler_options = options(
    click.option(
        "--scheduler",
        metavar="local|ADDRESS",
        is_eager=True,
        help="Work on a Dask cluster.  [default: this process]",
    ),
    click.option(
        "--shared-dir",
        metavar="DIR",
        help="A folder that all workers see, for copies.  [default: the temporary folder]",
    ),
)
cluster_options = options(
    scheduler_options,
    click.option("--shard-size", metavar="SIZE", help="The input of one task.  [default: up to 64M]"),
)
results_options = options(
    file_option(
        "-o --output",
        "Where to write. On a cluster, DIR/ lets a stopped job resume.",
        True,
        "standard output",
    ),
    cluster_options,
)


def answer(
    settings: Settings,
    output: str | None,
    work: Callable[..., Answers],
    files: Sequence[TextFile],
    shape: Shape | None,
    partner: TextFile | None = None,
    boundary: Callable[[TextFile], Boundary | None] | None = None,
) -> Counter[str]:
    """Writes what `work` makes of the files, and of their `partner` if they have one."""
    if settings.scheduler is None:
        return write_all(settings, [output], work(files, *filter(None, [partner])), shape)
    from corpuscle.distributed.runs import Run

    return on_cluster(settings, [output], Run(work, files, partner, boundary, key=job_key(), shape=shape))


def write_all(
    settings: Settings, outputs: Sequence[str | None], answers: Answers, shape: Shape | None
) -> Counter[str]:
    """Each output appears whole or not at all."""
    try:
        with ExitStack() as stack:
            return deliver(answers, [stack.enter_context(settings.output(path, shape)) for path in outputs])
    except BrokenPipeError:
        if len(outputs) > 1:
            file = next(path for path in outputs if path not in (None, "-"))
            raise FileError(f"the pipe was closed early, so {file} was not written") from None
        raise


def on_cluster(settings: Settings, outputs: Sequence[str | None], run: Run) -> Counter[str]:
    """Gives the numbers of the shards that were run now."""
    folders = [path for path in outputs if path is not None and names_folder(path)]
    if not folders:
        return write_all(settings, outputs, settings.cluster._answers(run, len(outputs)), run.shape)
    if len(folders) < len(outputs):
        raise click.UsageError("the outputs must all be folders, or none")
    for folder in folders:
        check_format(folder, run.shape)
    counts, written, shards = settings.cluster._fill(run, folders)
    earlier = f"; {shards - written:,} were there already" if written < shards else ""
    settings.display.say(f"wrote {written:,} shard(s) to {os.path.join(folders[0], '')}{earlier}")  # noqa: PTH118
    return counts


def job_key() -> list[Any]:
    """What the command was asked to do."""
    context = click.get_current_context()
    return [
        context.command_path,
        sorted((name, value) for name, value in context.params.items() if name not in _INCIDENTAL),
    ]


def only_here(settings: Settings, name: str, used: object) -> None:
    """Fails if something that one process must do is asked of a cluster."""
    if used and settings.scheduler is not None:
        raise click.UsageError(f"{name} does not work on a cluster; leave out one of {name} and --scheduler")
