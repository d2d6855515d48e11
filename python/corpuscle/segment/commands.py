"""`corpuscle segment`."""

from typing import Any

import click

from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.info import info
from corpuscle.cli.options import json_option, model_output_option, output_option, record_options
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.io.table_output import TEXT
from corpuscle.segment.segmenter import (
    ADAPTATIONS,
    DEFAULTS,
    METHODS,
    PARTIAL_METHODS,
    UNLABELLED_METHODS,
    Segmenter,
)
from corpuscle.tag.commands import trainer_options

_dictionary_option = click.option(
    "--dictionary", multiple=True, metavar="FILE", help="Your words, one a line.  [default: none]"
)


def _open(settings: Settings, model: str, dictionary: tuple[str, ...]) -> Segmenter:
    segmenter = settings.load(model, Segmenter)
    return segmenter.with_dictionary(list(map(settings.file, dictionary))) if dictionary else segmenter


@click.group(commands=[info])
def segment() -> None:
    """Cut Chinese, Japanese and other unspaced text into words.

    SEGMENTED is files with spaces between the words, and RAW is files without. Both are by default
    standard input.
    """


@segment.command()
@click.argument("segmented", nargs=-1)
@model_output_option()
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default=DEFAULTS["method"],
    help="Label characters, or search among known words.",
)
@_dictionary_option
@click.option(
    "--unlabelled",
    multiple=True,
    metavar="RAW",
    help="Learn from raw text too. May be repeated.  [default: none]",
)
@click.option(
    "--unlabelled-method",
    type=click.Choice(UNLABELLED_METHODS),
    default=DEFAULTS["unlabelled_method"],
    help="How to learn from it.",
)
@click.option("--rounds", type=int, default=DEFAULTS["rounds"], metavar="N", help="Of co-training.")
@click.option(
    "--partial",
    multiple=True,
    metavar="WIKI",
    help="Learn from wikitext or HTML too. May be repeated.  [default: none]",
)
@click.option(
    "--partial-method",
    type=click.Choice(PARTIAL_METHODS),
    default=DEFAULTS["partial_method"],
    help="How to learn from it.",
)
@click.option(
    "--select", type=float, default=DEFAULTS["select"], metavar="X", help="The share of its sentences to use."
)
@click.option(
    "--partial-weight", type=float, metavar="X", help="How much each counts.  [default: to balance]"
)
@click.option(
    "--link-words/--no-link-words",
    default=DEFAULTS["link_words"],
    help="Take a link for one word, unless it is a known phrase.",
)
@click.option(
    "--adapt",
    type=click.Choice(ADAPTATIONS),
    default=DEFAULTS["adapt"],
    help="Protect the domain of SEGMENTED from it.",
)
@click.option(
    "--dev", metavar="SEGMENTED", help="Tells when to stop, and how to interpolate.  [default: none]"
)
@click.option(
    "--keep-whole/--no-keep-whole",
    default=DEFAULTS["keep_whole"],
    help="Never cut numbers, Latin words and URLs.",
)
@click.option(
    "--word-features/--no-word-features",
    default=DEFAULTS["word_features"],
    help="Let the CRF see known words.",
)
@trainer_options(DEFAULTS)
@record_options
@with_settings
def train(
    settings: Settings,
    segmented: tuple[str, ...],
    output: str,
    dictionary: tuple[str, ...],
    unlabelled: tuple[str, ...],
    partial: tuple[str, ...],
    dev: str | None,
    **chosen: Any,
) -> None:
    """Train a segmenter."""
    files = settings.texts(segmented)
    words = list(map(settings.file, dictionary)) or None
    raw, marked, held_out = (
        settings.texts(names) if names else None for names in (unlabelled, partial, dev and [dev])
    )
    model = Segmenter(dictionary=words, seed=settings.seed, threads=settings.threads, **chosen)
    told = model.fit(files, unlabelled=raw, partial=marked, dev=held_out).info()
    settings.save(
        model,
        output,
        f"{told['training_words']:,} words, {told['parameters']:,} parameters",
    )


@segment.command()
@click.argument("model")
@click.argument("raw", nargs=-1)
@_dictionary_option
@results_options
@record_options
@with_settings
def run(
    settings: Settings, model: str, raw: tuple[str, ...], dictionary: tuple[str, ...], output: str | None
) -> None:
    """Print each line with one space between its words."""
    files, segmenter = settings.texts(raw), _open(settings, model, dictionary)
    answer(settings, output, segmenter.run, files, TEXT)


@segment.command("eval")
@click.argument("model")
@click.argument("segmented", nargs=-1)
@_dictionary_option
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings,
    model: str,
    segmented: tuple[str, ...],
    dictionary: tuple[str, ...],
    as_json: bool,
    output: str | None,
) -> None:
    """Segment the lines again without their spaces, and print the F1 in percent."""
    files = settings.texts(segmented)
    settings.print_table(_open(settings, model, dictionary).evaluate(files), as_json, output)
