"""`corpuscle align`."""

from functools import partial
from typing import Any

import click

from corpuscle.align.aligner import Aligner, LexiconLimits, Symmetrization
from corpuscle.cli.answering import answer, only_here, results_options
from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    json_option,
    model_output_option,
    output_option,
    parallel_arguments,
    record_options,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.errors import InputError
from corpuscle.io.escaping import as_cell
from corpuscle.io.ledger import STANDARD_OUTPUT
from corpuscle.io.parallel import pair_blocks
from corpuscle.io.table_output import Shape
from corpuscle.jobs import running
from corpuscle.plots import plot_format


@click.group(commands=[info])
def align() -> None:
    """Link the words of sentences to those of their translations.

    SOURCE and TARGET have a sentence a line. SOURCE alone, by default standard input, has lines of
    "source ||| target". A link i-j joins source token i to target token j, both from 0.
    """


@align.command()
@parallel_arguments
@model_output_option()
@flags_of(Aligner)
@file_option("--links", "Write the links of the training pairs here.")
@flags_of(Symmetrization)
@record_options
@with_settings
def train(
    settings: Settings,
    source: str,
    target: str | None,
    output: str,
    links: str | None,
    symmetrize: str,
    threshold: float | None,
    **options: Any,
) -> None:
    """Learn from parallel text."""
    aligner = settings.new_model(Aligner, options).fit(
        *settings.parallel(source, target),
        links=STANDARD_OUTPUT if links == "-" else links,
        symmetrize=symmetrize,
        threshold=threshold,
    )
    summary = "{training_pairs:,} pair(s), {parameters:,} parameters"
    settings.save(aligner, output, summary.format_map(aligner.info()))


@align.command()
@click.argument("model")
@parallel_arguments
@flags_of(Symmetrization)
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
    **options: Any,
) -> None:
    """Print the links of each pair."""
    only_here(settings, "--plot", plot)
    source_file, target_file = settings.parallel(source, target)
    aligner = settings.load(model, Aligner)
    shape = Shape({"score": float} if options["scores"] else {"links": str})
    if plot is None:
        answer(settings, output, partial(aligner.run, **options), [source_file], shape, target_file)
        return
    plot_format(plot)
    pair_to_draw = None
    with running(settings.threads) as job, settings.output(output, shape) as write:
        for blocks in pair_blocks(source_file, target_file, job):
            sources, targets = (block.lines() for block in blocks)
            write(b"".join(aligner.run(sources, targets, **options)))
            with_words = (
                pair for pair in zip(sources, targets, strict=True) if all(map(aligner.tokens, pair))
            )
            pair_to_draw = pair_to_draw or next(with_words, None)
    if pair_to_draw is None:
        raise InputError("there is nothing to draw: no pair has words on both sides")
    aligner.plot(*pair_to_draw, plot, symmetrize=options["symmetrize"], threshold=options["threshold"])


@align.command("eval")
@click.argument("model")
@click.argument("files", nargs=-1, metavar="SOURCE [TARGET] GOLD")
@flags_of(Symmetrization)
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings, model: str, files: tuple[str, ...], as_json: bool, output: str | None, **options: Any
) -> None:
    """Print the alignment error rate. In GOLD, 0-1 is a sure link and 0?1 a possible one."""
    if len(files) not in (2, 3):
        raise click.UsageError("name the text, in one or two files, and then its true links")
    *text_names, gold_name = files
    text = settings.parallel(text_names[0], text_names[1] if len(text_names) == 2 else None)
    gold = settings.lines([gold_name])
    errors = settings.load(model, Aligner).evaluate(*text, gold, **options)
    settings.print_table(errors, as_json, output)


@align.command()
@click.argument("model")
@flags_of(LexiconLimits)
@output_option()
@with_settings
def lexicon(settings: Settings, model: str, output: str | None, **options: Any) -> None:
    """Print a word list: source, target, p(target | source) and p(source | target), between tabs."""
    entries = settings.load(model, Aligner).lexicon(**options)
    rows = (
        f"{as_cell(source)}\t{as_cell(target)}\t{forward:.4f}\t{backward:.4f}"
        for source, target, forward, backward in entries
    )
    settings.print_lines(
        output,
        [rows],
        Shape({"source": str, "target": str, "forward": float, "backward": float}, is_escaped=True),
    )
