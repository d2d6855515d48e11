"""`corpuscle confusables`."""

from typing import Any

import click

from corpuscle.answers import Answer, Answers, encoded
from corpuscle.classify.commands import method_options, untrained
from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.info import info
from corpuscle.cli.options import json_option, model_output_option, output_option, record_options
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.confusables.checker import CLASSES, CONFIDENCE, SETS, ConfusableChecker
from corpuscle.io import TextFile
from corpuscle.io.table_output import TEXT


@click.group(commands=[info])
def confusables() -> None:
    """Check then/than and the like, learned from plain text."""


@confusables.command()
@click.argument("text", nargs=-1)
@model_output_option()
@click.option("--sets", metavar="FILE", help="One set a line, as in then/than.  [default: ten English sets]")
@click.option("--classes", default=CLASSES, metavar="N", help="Word clusters for the features; 0 for none.")
@method_options
@record_options
@with_settings
def train(
    settings: Settings,
    text: tuple[str, ...],
    output: str,
    sets: str | None,
    method: str,
    classes: int,
    **chosen: Any,
) -> None:
    """Learn from text that is mostly correct."""
    classifier = untrained(settings, method, chosen)
    model = ConfusableChecker(
        SETS if sets is None else settings.file(sets),
        classifier=classifier,
        classes=classes,
        threads=settings.threads,
    )
    told = model.fit(settings.texts(text)).info()
    settings.save(model, output, f"{len(told['sets'])} set(s), {told['instances']:,} occurrences")


@confusables.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@click.option(
    "--confidence",
    type=float,
    metavar="P",
    help=f"The probability that a change needs.  [default: {CONFIDENCE}]",
)
@results_options
@record_options
@with_settings
def run(
    settings: Settings, model: str, text: tuple[str, ...], confidence: float | None, output: str | None
) -> None:
    """Print the text with its mistakes corrected."""
    files, checker = settings.texts(text), settings.load(model, ConfusableChecker)

    def correct(files: list[TextFile]) -> Answers:
        for lines, changes in checker._corrections(files, confidence):
            yield Answer([encoded(lines)], {"changes": changes})

    settings.display.say(f"changed {answer(settings, output, correct, files, TEXT)['changes']:,} word(s)")


@confusables.command("eval")
@click.argument("model")
@click.argument("text", nargs=-1)
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings, model: str, text: tuple[str, ...], as_json: bool, output: str | None
) -> None:
    """Hide each member in correct text, and print the error rates in percent."""
    files = settings.texts(text)
    settings.print_table(settings.load(model, ConfusableChecker).evaluate(files), as_json, output)
