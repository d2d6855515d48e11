"""`corpuscle segment`."""

from typing import Any

import click

from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    json_option,
    model_output_option,
    output_option,
    published_option,
    record_options,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.io.table_output import TEXT
from corpuscle.segment.segmenter import Segmenter

_dictionary_option = click.option(
    "--dictionary", multiple=True, metavar="FILE", help="Your words, one a line.  [default: none]"
)


def _load(settings: Settings, model: str, dictionary: tuple[str, ...]) -> Segmenter:
    segmenter = settings.load(model, Segmenter)
    return segmenter.with_dictionary(list(map(settings.file, dictionary))) if dictionary else segmenter


@click.group(commands=[info])
def segment() -> None:
    """Cut Chinese, Japanese and other unspaced text into words.

    SEGMENTED is files with spaces between the words, or CoNLL-U; RAW is files without. Both are by
    default standard input.
    """


@segment.command()
@click.argument("segmented", nargs=-1)
@model_output_option()
@_dictionary_option
@click.option(
    "--unlabelled",
    multiple=True,
    metavar="RAW",
    help="Learn from raw text too. May be repeated.  [default: none]",
)
@click.option(
    "--partial",
    multiple=True,
    metavar="WIKI",
    help="Learn from marked-up text too: wikitext or HTML. May be repeated.  [default: none]",
)
@click.option(
    "--dev", metavar="SEGMENTED", help="Tells when to stop, and how far to trust --partial.  [default: none]"
)
@published_option("Yang and Vozila")
@flags_of(Segmenter)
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
    **options: Any,
) -> None:
    """Train a segmenter."""
    files = settings.texts(segmented)
    dictionary_files = list(map(settings.file, dictionary)) or None
    raw, marked_up, held_out = (
        settings.texts(names) if names else None for names in (unlabelled, partial, dev and [dev])
    )
    segmenter = settings.new_model(Segmenter, options).set_params(dictionary=dictionary_files)
    segmenter.fit(files, unlabelled=raw, partial=marked_up, dev=held_out)
    summary = "{training_words:,} words, {parameters:,} parameters".format_map(segmenter.info())
    settings.save(segmenter, output, summary)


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
    files = settings.texts(raw)
    segmenter = _load(settings, model, dictionary)
    answer(settings, output, segmenter.run, files, TEXT)


@segment.command("eval")
@click.argument("model")
@click.argument("segmented", nargs=-1)
@_dictionary_option
@click.option(
    "--marked-up",
    is_flag=True,
    help="The files are wikitext or HTML: print the consistency with their boundaries.",
)
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings,
    model: str,
    segmented: tuple[str, ...],
    dictionary: tuple[str, ...],
    marked_up: bool,
    as_json: bool,
    output: str | None,
) -> None:
    """Segment the lines again without their spaces, and print the F1 in percent."""
    files = settings.texts(segmented)
    if marked_up and dictionary:
        raise click.UsageError("--marked-up judges the model alone; leave out --dictionary")
    segmenter = _load(settings, model, dictionary)
    scores = segmenter.consistency(files) if marked_up else segmenter.evaluate(files)
    settings.print_table(scores, as_json, output)
