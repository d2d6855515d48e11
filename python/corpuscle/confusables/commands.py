"""`corpuscle confusables`."""

from typing import Any

import click

from corpuscle.answers import Answer, Answers, encoded
from corpuscle.classify import METHODS
from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import json_option, model_output_option, output_option, record_options
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.confusables.checker import CONFIDENCE, ConfusableChecker
from corpuscle.io import TextFile
from corpuscle.io.table_output import TEXT
from corpuscle.options import known_options

#: The options of a classifier that have no use on the contexts of a checker.
_UNUSED_OPTIONS = (
    "features",
    "ngrams",
    "lowercase",
    "tokenize",
    "class_weight",
    "groups",
    "char_ngrams",
    "max_size",
)


@click.group(commands=[info])
def confusables() -> None:
    """Check then/than and the like, learned from plain text."""


@confusables.command()
@click.argument("text", nargs=-1)
@model_output_option()
@click.option("--sets", metavar="FILE", help="One set a line, as in then/than.  [default: ten English sets]")
@flags_of(ConfusableChecker)
@click.option("--method", type=click.Choice(list(METHODS)), default="maxent", help="How to learn.")
@flags_of(METHODS, without=_UNUSED_OPTIONS)
@record_options
@with_settings
def train(
    settings: Settings, text: tuple[str, ...], output: str, sets: str | None, method: str, **options: Any
) -> None:
    """Learn from text that is mostly correct."""
    checker_options = known_options(ConfusableChecker, options)
    classifier_options = {name: value for name, value in options.items() if name not in checker_options}
    checker = settings.new_model(ConfusableChecker, checker_options)
    checker.classifier = settings.new_model(METHODS[method], classifier_options, f"--method {method}")
    if sets is not None:
        checker.sets = settings.file(sets)
    facts = checker.fit(settings.texts(text)).info()
    settings.save(checker, output, f"{len(facts['sets'])} set(s), {facts['instances']:,} occurrences")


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
    files = settings.texts(text)
    checker = settings.load(model, ConfusableChecker)

    def correct(files: list[TextFile]) -> Answers:
        for lines, changes in checker._corrections(files, confidence):
            yield Answer([encoded(lines)], {"changes": changes})

    counts = answer(settings, output, correct, files, TEXT)
    settings.display.say(f"changed {counts['changes']:,} word(s)")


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
