"""`corpuscle convert`."""

from functools import partial
from typing import Any

import click

from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import flags_of, given
from corpuscle.cli.info import info
from corpuscle.cli.options import json_option, model_output_option, output_option, record_options
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.convert.converter import MAX_NBEST, Converter
from corpuscle.io.table_output import JSON, Shape
from corpuscle.lm import LanguageModel


@click.group(commands=[info])
def convert() -> None:
    """Kana-kanji conversion.

    PAIRS is files with a sentence of word_reading tokens on each line. A FILE has hiragana or katakana,
    a sentence a line. Both are by default standard input.
    """


@convert.command()
@click.argument("pairs", nargs=-1)
@model_output_option()
@flags_of(Converter)
@click.option("--lm", "lm_file", metavar="MODEL", help="Use this language model instead.  [default: trained]")
@record_options
@with_settings
def train(
    settings: Settings, pairs: tuple[str, ...], output: str, lm_file: str | None, **options: Any
) -> None:
    """Learn from words with their readings."""
    if lm_file is not None and "lm" in given(options):
        raise click.UsageError("give --kind or --lm, not both")
    files = settings.texts(pairs)
    converter = settings.new_model(Converter, options)
    if lm_file is not None:
        converter.lm = settings.load(lm_file, LanguageModel)
    summary = "{training_sentences:,} sentences, {dictionary:,} words with readings"
    settings.save(converter.fit(files), output, summary.format_map(converter.info()))


@convert.command()
@click.argument("model")
@click.argument("kana", nargs=-1, metavar="[FILE]...")
@click.option(
    "--nbest",
    type=click.IntRange(1, MAX_NBEST),
    default=1,
    metavar="K",
    help="Up to K candidates a line, between tabs.",
)
@json_option
@results_options
@record_options
@with_settings
def run(settings: Settings, model: str, kana: tuple[str, ...], output: str | None, **report: Any) -> None:
    """Print the text that each line of kana stands for."""
    files = settings.texts(kana)
    converter = settings.load(model, Converter)
    candidates = Shape({f"text{rank}" if rank > 1 else "text": str for rank in range(1, report["nbest"] + 1)})
    answer(
        settings, output, partial(converter.run, **report), files, JSON if report["as_json"] else candidates
    )


@convert.command("eval")
@click.argument("model")
@click.argument("pairs", nargs=-1)
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings, model: str, pairs: tuple[str, ...], as_json: bool, output: str | None
) -> None:
    """Convert the readings, and print the character error rate in percent."""
    files = settings.texts(pairs)
    settings.print_table(settings.load(model, Converter).evaluate(files), as_json, output)
