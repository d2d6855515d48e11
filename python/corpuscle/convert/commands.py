"""`corpuscle convert`."""

from functools import partial
from typing import Any

import click

from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import given
from corpuscle.cli.info import info
from corpuscle.cli.options import json_option, model_output_option, output_option, record_options
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.convert.converter import DEFAULTS, KINDS, MAX_NBEST, Converter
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
@click.option(
    "--kind", type=click.Choice(KINDS), default=DEFAULTS["kind"], help="The language model to train."
)
@click.option("--order", type=int, metavar="N", help=f"Its order.  [default: {DEFAULTS['order']}]")
@click.option("--lm", metavar="MODEL", help="Use this language model instead.  [default: trained]")
@record_options
@with_settings
def train(
    settings: Settings, pairs: tuple[str, ...], output: str, kind: str, order: int | None, lm: str | None
) -> None:
    """Learn from words with their readings."""
    if lm is not None and given({"kind": kind}):
        raise click.UsageError("give --kind or --lm, not both")
    files, words = settings.texts(pairs), kind if lm is None else settings.load(lm, LanguageModel)
    model = Converter(words, order=order, seed=settings.seed, threads=settings.threads).fit(files)
    told = model.info()
    settings.save(
        model, output, f"{told['training_sentences']:,} sentences, {told['dictionary']:,} words with readings"
    )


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
def run(settings: Settings, model: str, kana: tuple[str, ...], output: str | None, **how: Any) -> None:
    """Print the text that each line of kana stands for."""
    files, converter = settings.texts(kana), settings.load(model, Converter)
    candidates = Shape({f"text{rank}" if rank > 1 else "text": str for rank in range(1, how["nbest"] + 1)})
    answer(settings, output, partial(converter.run, **how), files, JSON if how["as_json"] else candidates)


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
