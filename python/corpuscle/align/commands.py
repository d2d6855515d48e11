"""`corpuscle align`."""

from functools import partial
from typing import Any

import click

from corpuscle.align.aligner import DEFAULTS, MODELS, SYMMETRIZATIONS, Aligner
from corpuscle.cli.answering import answer, only_here, results_options
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    json_option,
    model_output_option,
    options,
    output_option,
    parallel_arguments,
    record_options,
    text_options,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.errors import InputError
from corpuscle.io.escaping import as_cell
from corpuscle.io.ledger import STANDARD_OUTPUT
from corpuscle.io.parallel import pair_blocks
from corpuscle.io.table_output import Shape
from corpuscle.jobs import running
from corpuscle.plots import plot_format

_link_options = options(
    click.option(
        "--symmetrize",
        type=click.Choice(SYMMETRIZATIONS),
        default=DEFAULTS["symmetrize"],
        help="How the two directions become one set of links.",
    ),
    click.option(
        "--threshold",
        type=float,
        metavar="P",
        help="posterior: the least mean posterior of a link.  [default: 0.5]",
    ),
)


@click.group(commands=[info])
def align() -> None:
    """Link the words of sentences to those of their translations.

    SOURCE and TARGET have a sentence a line. SOURCE alone, by default standard input, has lines of
    "source ||| target". A link i-j joins source token i to target token j, both from 0.
    """


@align.command()
@parallel_arguments
@model_output_option()
@click.option(
    "--model",
    type=click.Choice(MODELS),
    default=DEFAULTS["model"],
    help="hmm is the most accurate; diagonal is fast_align's.",
)
@click.option("--iterations", type=int, metavar="N", help="Passes of EM.  [default: 5; hmm: 3]")
@click.option(
    "--max-length",
    type=int,
    default=DEFAULTS["max_length"],
    metavar="N",
    help="Skip longer pairs, and align them in parts.",
)
@file_option("--links", "Write the links of the training pairs here.")
@_link_options
@text_options
@record_options
@with_settings
def train(settings: Settings, source: str, target: str | None, output: str, **chosen: Any) -> None:
    """Learn from parallel text."""
    how = {name: chosen.pop(name) for name in ("links", "symmetrize", "threshold")}
    if how["links"] == "-":
        how["links"] = STANDARD_OUTPUT
    model = Aligner(**chosen, threads=settings.threads).fit(*settings.parallel(source, target), **how)
    told = model.info()
    settings.save(model, output, f"{told['training_pairs']:,} pair(s), {told['parameters']:,} parameters")


@align.command()
@click.argument("model")
@parallel_arguments
@_link_options
@click.option("--posteriors", is_flag=True, help="Add each link's mean posterior, as in 0-1:0.973.")
@click.option("--scores", is_flag=True, help="Print how well each pair fits instead; below 0 is suspect.")
@file_option("--plot", "Draw the first pair with words on both sides too, as .png or .svg.")
@results_options
@record_options
@with_settings
def run(
    settings: Settings,
    model: str,
    source: str,
    target: str | None,
    plot: str | None,
    output: str | None,
    **how: Any,
) -> None:
    """Print the links of each pair."""
    only_here(settings, "--plot", plot)
    files, aligner = settings.parallel(source, target), settings.load(model, Aligner)
    shape = Shape({"score": float} if how["scores"] else {"links": str})
    if plot is None:
        answer(settings, output, partial(aligner.run, **how), [files[0]], shape, files[1])
        return
    plot_format(plot)
    drawn = None
    with running(settings.threads) as job, settings.output(output, shape) as write:
        for blocks in pair_blocks(*files, job):
            sources, targets = (block.lines() for block in blocks)
            write(b"".join(aligner.run(sources, targets, **how)))
            full = (pair for pair in zip(sources, targets, strict=True) if all(map(aligner.tokens, pair)))
            drawn = drawn or next(full, None)
    if drawn is None:
        raise InputError("there is nothing to draw: no pair has words on both sides")
    aligner.plot(*drawn, plot, symmetrize=how["symmetrize"], threshold=how["threshold"])


@align.command("eval")
@click.argument("model")
@click.argument("files", nargs=-1, metavar="SOURCE [TARGET] GOLD")
@_link_options
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings, model: str, files: tuple[str, ...], as_json: bool, output: str | None, **how: Any
) -> None:
    """Print the alignment error rate. In GOLD, 0-1 is a sure link and 0?1 a possible one."""
    if len(files) not in (2, 3):
        raise click.UsageError("name the text, in one or two files, and then its true links")
    text, gold = settings.parallel(files[0], files[1] if files[2:] else None), settings.lines(files[-1:])
    found = settings.load(model, Aligner).evaluate(*text, gold, **how)
    settings.print_table(found, as_json, output)


@align.command()
@click.argument("model")
@click.option("--top", type=int, default=5, metavar="N", help="The most translations of a word.")
@click.option(
    "--min-probability", type=float, default=0.05, metavar="P", help="The least p(target | source)."
)
@output_option()
@with_settings
def lexicon(settings: Settings, model: str, output: str | None, **how: Any) -> None:
    """Print a word list: source, target, p(target | source) and p(source | target), between tabs."""
    entries = settings.load(model, Aligner).lexicon(**how)
    rows = (
        f"{as_cell(source)}\t{as_cell(target)}\t{forward:.4f}\t{backward:.4f}"
        for source, target, forward, backward in entries
    )
    settings.print_lines(
        output,
        [rows],
        Shape({"source": str, "target": str, "forward": float, "backward": float}, is_escaped=True),
    )
