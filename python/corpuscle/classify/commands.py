"""`corpuscle classify`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import click

from corpuscle.classify import METHODS, ClassificationScores, Explanation, RidgeRegressor
from corpuscle.classify.applying import InstanceModel
from corpuscle.classify.linear import LinearClassifier
from corpuscle.classify.plots import plot_calibration, plot_confusion, plot_label_scores, plot_regression
from corpuscle.classify.predictor import Predictor
from corpuscle.classify.rules import RuleClassifier
from corpuscle.classify.scores import RegressionScores
from corpuscle.classify.training import Trainable
from corpuscle.classify.weights import LinearModel
from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import Command, flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    has_record_options,
    json_option,
    model_output_option,
    options,
    output_option,
    published_option,
    record_options_with,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.errors import Option, OptionError
from corpuscle.io import Table
from corpuscle.io.file import LABELLED_FORMATS, SIMILAR_LABELS
from corpuscle.io.table_output import Shape, tabbed_list
from corpuscle.plots import plot_format

_METHODS: dict[str, type[Trainable]] = {**METHODS, RidgeRegressor.method: RidgeRegressor}
#: The cells of each label under `--top`.
_RANKED_CELLS = {"label": str, "probability": float}
#: The features that `explain` shows unless `--top` is given.
_TOP_FEATURES = 10

_record_options = record_options_with(LABELLED_FORMATS, is_table=True)
_label_options = options(
    click.option(
        "--label-column",
        metavar="C",
        help="Its name or its number from 1; or several, with commas between.  [default: detected]",
    ),
    click.option(
        "--label-separator",
        metavar="S",
        help="What stands between several labels in one cell, or none.  [default: only lists are split]",
    ),
)


def _threshold_option(help: str) -> Callable[[Command], Command]:
    return click.option("--threshold", type=click.FloatRange(0, 1), metavar="P", help=help)


def _load(settings: Settings, name: str, **classifier_options: Any) -> Predictor[Any] | RidgeRegressor:
    """The model of this name. A regressor refuses the `classifier_options` that are given."""
    model: Any = settings.load(name, InstanceModel)
    if isinstance(model, RidgeRegressor):
        for option, value in classifier_options.items():
            if value is not None:
                raise OptionError(f"{name} gives scores and no labels; leave out {Option(option)}")
    return cast("Predictor[Any] | RidgeRegressor", model)


def _tables(settings: Settings, names: Sequence[str], **columns: Any) -> list[Table]:
    return [Table(file, **columns) for file in settings.texts(names)]


@click.group(commands=[info])
def classify() -> None:
    """Give texts a label, several, or a score: topics, languages, quality.

    DATA is a table of labelled texts: label<TAB>text, CSV, JSON, Parquet, Arrow, .xlsx, fastText or
    svmlight. TEXT is one text a line, or such a table. Both are by default standard input.
    MODEL may be a .bin or .ftz file of fastText.
    """


@classify.command()
@click.argument("data", nargs=-1)
@model_output_option()
@click.option(
    "--method",
    type=click.Choice(list(_METHODS)),
    default="maxent",
    help="How to learn. regression learns numbers.",
)
@published_option("Goodman's papers")
@flags_of(_METHODS)
@_record_options
@_label_options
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
    """Train a classifier. Rows with lists of labels train one that gives several."""
    names = ("label_column", "label_separator", "weight_column", "similar_labels")
    columns = {name: options.pop(name) for name in names}
    model = settings.new_model(_METHODS[method], options, f"--method {method}")
    if plot and plot_format(plot) and not isinstance(model, LinearModel):
        raise click.UsageError("rules have no weights to plot; classify explain prints them")
    settings.save(model, output, _summary(model.fit(_tables(settings, data, **columns))))
    if plot and isinstance(model, LinearModel):
        model.plot(plot)


def _summary(model: Trainable) -> str:
    facts = model.info()
    parts = [f"{facts['instances']:,} rows"]
    if "classes" in facts:
        parts.append(f"{facts['classes']:,} labels" + " (several for a row)" * ("multilabel" in facts))
    parts.append(f"{facts['parameters']:,} parameters")
    if facts.get("strength"):
        parts.append(f"strength {facts['strength']:.3g}")
    if cost := model.shrinking_cost_:
        parts.append(f"pruned from {cost.parameters_before:,} parameters")
        if cost.held_out:
            parts.append(f"which took the held-out {cost.measure} from {cost.before:.2f} to {cost.after:.2f}")
        else:
            parts.append("at a cost that is unknown, as no row could be held out")
    return ", ".join(parts)


@classify.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@click.option(
    "--top",
    type=click.IntRange(1),
    metavar="K",
    help="Print the K best labels, each with its probability.  [default: the label alone]",
)
@_threshold_option("Give no label that is less likely.  [default: none; for several labels, the model's own]")
@results_options
@_record_options
@with_settings
def run(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    top: int | None,
    threshold: float | None,
    output: str | None,
) -> None:
    """Print the label of each line or row, its labels apart by tabs, or its score."""
    files = settings.texts(text)
    loaded = _load(settings, model, top=top, threshold=threshold)
    if isinstance(loaded, RidgeRegressor):
        answer(settings, output, loaded.run, files, Shape({"score": float}))
        return
    cells: dict[str, Callable[[str], Any]] = {
        f"{name}{rank}": kind for rank in range(1, (top or 0) + 1) for name, kind in _RANKED_CELLS.items()
    }
    gives_lists = loaded.is_multilabel or (threshold is not None and loaded._judges_labels_alone)
    shape = Shape(cells or ({"labels": tabbed_list} if gives_lists else {"label": str}))
    answer(settings, output, partial(loaded.run, top=top, threshold=threshold), files, shape)


@classify.command("eval")
@click.argument("model")
@click.argument("data", nargs=-1)
@json_option
@output_option()
@_record_options
@_label_options
@_threshold_option(
    "Add this to the table of coverage. For several labels, use it for all.  [default: the model's own]"
)
@file_option(
    "--plot", "Draw the confusion matrix, each of several labels' F1, or the scores, as .png or .svg."
)
@file_option("--calibration-plot", "Draw how true the probabilities are, and accuracy against coverage.")
@with_settings
def evaluate(
    settings: Settings,
    model: str,
    data: tuple[str, ...],
    as_json: bool,
    output: str | None,
    threshold: float | None,
    plot: str | None,
    calibration_plot: str | None,
    **columns: Any,
) -> None:
    """Print the accuracy or F1, each label's, and how true the probabilities are; or a regressor's errors."""
    for path in filter(None, (plot, calibration_plot)):
        plot_format(path)
    loaded = _load(settings, model, threshold=threshold, calibration_plot=calibration_plot)
    tables = _tables(settings, data, **columns)
    if isinstance(loaded, RidgeRegressor):
        true, predicted = loaded.true_and_predicted(tables)
        settings.print_table(RegressionScores.of(true, predicted), as_json, output)
        if plot:
            plot_regression(plot, true, predicted)
        return
    loaded._require_probabilities(calibration_plot=calibration_plot)
    scores = loaded.evaluate(tables, threshold=threshold)
    rows = {
        name: value for name, value in scores._asdict().items() if name not in ("confusion", "confidences")
    }
    settings.print_table(rows, as_json, output)
    if plot and isinstance(scores, ClassificationScores):
        plot_confusion(plot, scores)
    elif plot:
        plot_label_scores(plot, scores.classes)
    if calibration_plot and scores.confidences:
        plot_calibration(calibration_plot, scores.confidences)


@classify.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@click.option(
    "--top", type=click.IntRange(1), metavar="K", help="How many features or rules.  [default: 10; all rules]"
)
@click.option(
    "--label", metavar="L", help="Show what speaks for and against this label.  [default: the best]"
)
@output_option()
@_record_options
@with_settings
def explain(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    top: int | None,
    label: str | None,
    output: str | None,
) -> None:
    """Show the rules or top features; with TEXT (- for standard input), the reasons for each answer."""
    if not text and (has_record_options() or label is not None):
        raise click.UsageError("--format, --field, --label and the like go with TEXT, but there is none")
    classifier = _load(settings, model, label=label)
    with settings.output(output) as write:
        if text:
            which = {} if label is None else {"label": label}
            for explanation in classifier.explain(_tables(settings, text), top or _TOP_FEATURES, **which):
                write(_explanation_text(explanation, isinstance(classifier, RuleClassifier)).encode())
        elif isinstance(classifier, RuleClassifier):
            rules = enumerate(classifier.rules(top), 1)
            write("".join(f"{number:6}  {rule}\n" for number, rule in rules).encode())
        elif isinstance(classifier, LinearClassifier | RidgeRegressor):
            by_label = classifier.top_features(top or _TOP_FEATURES).items()
            write("".join(f"{label}\n{_weight_lines(features)}\n" for label, features in by_label).encode())
        else:
            raise click.UsageError(
                "a fastText model has no list of features; name a file of texts to explain"
            )


def _explanation_text(explanation: Explanation, is_by_rule: bool) -> str:
    label, probability, runner_up, reasons = explanation
    if probability is None:
        decision = f"{label:.4g}" if runner_up is None else f"{label}"
    else:
        decision = f"{label} ({probability:.1%})"
    if is_by_rule:
        ((question, number),) = reasons
        return f"{decision}, by rule {number}: {question}\n"
    rival = "" if runner_up is None else f" rather than {runner_up}"
    return f"{decision}{rival}\n{_weight_lines(reasons)}\n"


def _weight_lines(features: list[tuple[str, float]]) -> str:
    return "".join(f"{weight:+10.3f}  {name}\n" for name, weight in features)
