"""`corpuscle classify`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import click

from corpuscle.classify import METHODS, Explanation
from corpuscle.classify.linear import LinearClassifier
from corpuscle.classify.plots import plot_confusion
from corpuscle.classify.predictor import Predictor
from corpuscle.classify.rules import RuleClassifier
from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    has_record_options,
    json_option,
    model_output_option,
    output_option,
    published_option,
    record_options_with,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.io import Table
from corpuscle.io.file import LABELLED_FORMATS, SIMILAR_LABELS
from corpuscle.io.table_output import Shape
from corpuscle.plots import plot_format

#: The cells of each label under `--top`.
_RANKED_CELLS = {"label": str, "probability": float}
#: The features that `explain` shows unless `--top` is given.
_TOP_FEATURES = 10

_record_options = record_options_with(LABELLED_FORMATS, is_table=True)
_label_option = click.option(
    "--label-column", metavar="C", help="Its name or its number from 1.  [default: detected]"
)


def _tables(settings: Settings, names: Sequence[str], **columns: Any) -> list[Table]:
    return [Table(file, **columns) for file in settings.texts(names)]


@click.group(commands=[info])
def classify() -> None:
    """Text classifiers: maximum entropy, decision lists, the perceptron.

    DATA is a table of labelled texts: label<TAB>text, CSV, JSON, Parquet, Arrow, .xlsx, fastText or
    svmlight. TEXT is one text a line, or such a table. Both are by default standard input.
    MODEL may be a .bin or .ftz file of fastText.
    """


@classify.command()
@click.argument("data", nargs=-1)
@model_output_option()
@click.option("--method", type=click.Choice(list(METHODS)), default="maxent", help="How to learn.")
@published_option("Goodman's papers")
@flags_of(METHODS)
@_record_options
@_label_option
@click.option(
    "--weight-column", metavar="C", help="A column that says how much each row counts.  [default: none]"
)
@click.option(
    "--similar-labels",
    type=click.Choice(SIMILAR_LABELS),
    default=SIMILAR_LABELS[0],
    help="What to do about labels such as Billing and billing.",
)
@file_option("--plot", "Draw the convergence and the weights, as .png or .svg.")
@with_settings
def train(
    settings: Settings,
    data: tuple[str, ...],
    output: str,
    method: str,
    plot: str | None,
    **options: Any,
) -> None:
    """Train a classifier."""
    columns = {name: options.pop(name) for name in ("label_column", "weight_column", "similar_labels")}
    model = settings.new_model(METHODS[method], options, f"--method {method}")
    if plot and plot_format(plot) and not isinstance(model, LinearClassifier):
        raise click.UsageError("rules have no weights to plot; classify explain prints them")
    facts = model.fit(_tables(settings, data, **columns)).info()
    summary = "{instances:,} rows, {classes:,} labels, {parameters:,} parameters"
    if facts.get("strength"):
        summary += ", strength {strength:.3g}"
    settings.save(model, output, summary.format_map(facts))
    if plot and isinstance(model, LinearClassifier):
        model.plot(plot)


@classify.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@click.option(
    "--top",
    type=click.IntRange(1),
    metavar="K",
    help="Print the K best labels, each with its probability.  [default: the label alone]",
)
@results_options
@_record_options
@with_settings
def run(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    top: int | None,
    output: str | None,
) -> None:
    """Print the label of each line or row."""
    files = settings.texts(text)
    classifier = settings.load(model, Predictor)
    ranked = [
        (f"{name}{rank}", kind) for rank in range(1, (top or 0) + 1) for name, kind in _RANKED_CELLS.items()
    ]
    answer(settings, output, partial(classifier.run, top=top), files, Shape(dict(ranked) or {"label": str}))


@classify.command("eval")
@click.argument("model")
@click.argument("data", nargs=-1)
@json_option
@output_option()
@_record_options
@_label_option
@file_option("--plot", "Draw the confusion matrix, as .png or .svg.")
@with_settings
def evaluate(
    settings: Settings,
    model: str,
    data: tuple[str, ...],
    as_json: bool,
    output: str | None,
    plot: str | None,
    **columns: Any,
) -> None:
    """Print the accuracy, and the precision and recall of each label, in percent."""
    if plot:
        plot_format(plot)
    scores = settings.load(model, Predictor).evaluate(_tables(settings, data, **columns))
    rows = scores._asdict()
    del rows["confusion"]
    settings.print_table(rows, as_json, output)
    if plot:
        plot_confusion(plot, scores)


@classify.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@click.option(
    "--top", type=click.IntRange(1), metavar="K", help="How many features or rules.  [default: 10; all rules]"
)
@output_option()
@_record_options
@with_settings
def explain(
    settings: Settings, model: str, text: tuple[str, ...], top: int | None, output: str | None
) -> None:
    """Show the rules or top features; with TEXT (- for standard input), the reasons for each label."""
    if not text and has_record_options():
        raise click.UsageError("--format, --field and the like describe TEXT, but there is none")
    classifier = settings.load(model, Predictor)
    with settings.output(output) as write:
        if text:
            for explanation in classifier.explain(_tables(settings, text), top or _TOP_FEATURES):
                write(_explanation_text(explanation, isinstance(classifier, RuleClassifier)).encode())
        elif isinstance(classifier, RuleClassifier):
            rules = enumerate(classifier.rules(top), 1)
            write("".join(f"{number:6}  {rule}\n" for number, rule in rules).encode())
        elif isinstance(classifier, LinearClassifier):
            by_label = classifier.top_features(top or _TOP_FEATURES).items()
            write("".join(f"{label}\n{_weight_lines(features)}\n" for label, features in by_label).encode())
        else:
            raise click.UsageError(
                "a fastText model has no list of features; name a file of texts to explain"
            )


def _explanation_text(explanation: Explanation, is_by_rule: bool) -> str:
    label, probability, runner_up, reasons = explanation
    decision = f"{label}" if probability is None else f"{label} ({probability:.1%})"
    if is_by_rule:
        ((question, number),) = reasons
        return f"{decision}, by rule {number}: {question}\n"
    return f"{decision} rather than {runner_up}\n{_weight_lines(reasons)}\n"


def _weight_lines(features: list[tuple[str, float]]) -> str:
    return "".join(f"{weight:+10.3f}  {name}\n" for name, weight in features)
