"""`corpuscle rescore`."""

from functools import partial
from typing import Any

import click

from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    function_option,
    json_option,
    model_output_option,
    output_option,
    record_options,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.io.table_output import Shape
from corpuscle.lm import LanguageModel
from corpuscle.rescore.rescorer import Rescorer

_references_option = click.option(
    "--references", metavar="REFS", required=True, help="The id and the right words of each utterance."
)


@click.group(commands=[info])
def rescore() -> None:
    """Choose better from a recogniser's N-best lists.

    NBEST is a TSV of utterance id, rank, any number of scores, and the words; or a Moses N-best list.
    By default it is standard input.
    """


@rescore.command()
@click.argument("nbest", nargs=-1, metavar="[NBEST]")
@_references_option
@click.option(
    "--lm",
    multiple=True,
    metavar="MODEL...",
    help="Language models of any kinds, or ARPA files.  [default: none]",
)
@model_output_option("The model file. It holds the language models too.")
@flags_of(Rescorer)
@function_option
@record_options
@with_settings
def train(
    settings: Settings,
    nbest: tuple[str, ...],
    references: str,
    lm: tuple[str, ...],
    output: str,
    **options: Any,
) -> None:
    """Tune the weights of the scores for word errors."""
    if nbest[1:] and not lm:
        raise click.UsageError("give one file of lists; language models follow --lm")
    lists = settings.texts(nbest[:1])
    reference_file = settings.file(references)
    # In `--lm A B`, click takes B for another argument.
    models = [settings.load(name, LanguageModel) for name in (*lm, *nbest[1:])]
    rescorer = settings.new_model(Rescorer, options).set_params(models=models).fit(lists, reference_file)
    rates = rescorer.training_
    assert rates is not None
    change = f"{rates.first_pass_wer:.2f}% errors before and {rates.wer:.2f}% after"
    settings.save(rescorer, output, f"{rates.utterances:,} utterances, {change}")


@rescore.command()
@click.argument("model")
@click.argument("lists", nargs=-1, metavar="[NBEST]...")
@click.option(
    "--nbest",
    type=click.IntRange(1),
    metavar="K",
    help="Print the best K: id, new rank, score, words.  [default: the best words alone]",
)
@results_options
@function_option
@record_options
@with_settings
def run(
    settings: Settings, model: str, lists: tuple[str, ...], nbest: int | None, output: str | None
) -> None:
    """Print the id and the best words of each utterance."""
    files = settings.texts(lists)
    rescorer = settings.load(model, Rescorer)
    ranks: dict[str, Any] = {"rank": int, "score": float} if nbest else {}
    answer(
        settings, output, partial(rescorer.run, nbest=nbest), files, Shape({"id": str, **ranks, "words": str})
    )


@rescore.command("eval")
@click.argument("model")
@click.argument("nbest", nargs=-1)
@_references_option
@json_option
@output_option()
@function_option
@record_options
@with_settings
def evaluate(
    settings: Settings, model: str, nbest: tuple[str, ...], references: str, as_json: bool, output: str | None
) -> None:
    """Print the first-pass, rescored and oracle error rates, and the gain with its 95% interval."""
    lists = settings.texts(nbest)
    reference_file = settings.file(references)
    rates = settings.load(model, Rescorer).evaluate(lists, reference_file, seed=settings.seed)
    settings.print_table(rates, as_json, output)
