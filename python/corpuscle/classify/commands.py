"""`corpuscle classify`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import click

from corpuscle.checks import TOKENIZERS
from corpuscle.classify import Classifier
from corpuscle.classify.base import DEFAULTS, FEATURES, LIST, MAXENT, PERCEPTRON, WEIGHTINGS
from corpuscle.classify.linear import PAIRS, PRIORS, SOLVERS, LinearClassifier
from corpuscle.classify.plots import plot_confusion
from corpuscle.classify.rules import LEARNERS, RuleClassifier
from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import given
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    has_record_options,
    json_option,
    model_output_option,
    options,
    output_option,
    record_options_with,
)
from corpuscle.cli.settings import Settings, configured, with_settings
from corpuscle.io import Table
from corpuscle.io.file import LABELLED_FORMATS, SIMILAR_LABELS
from corpuscle.io.table_output import Shape
from corpuscle.plots import plot_format

METHODS = ("maxent", "decision-list", "tbl", "perceptron")
#: The cells of each label under `--top`.
_RANKED = {"label": str, "probability": float}

method_options = options(
    click.option("--method", type=click.Choice(METHODS), default=METHODS[0], help="How to learn."),
    click.option(
        "--prior", type=click.Choice(PRIORS), default=MAXENT["prior"], help="maxent: the penalty on weights."
    ),
    click.option(
        "--strength",
        type=float,
        metavar="X",
        help="maxent: its strength.  [default: chosen on held-out rows]",
    ),
    click.option(
        "--solver",
        type=click.Choice(SOLVERS),
        default=MAXENT["solver"],
        help="maxent: how the optimum is found.",
    ),
    click.option(
        "--pairs",
        type=click.Choice(PAIRS),
        default=MAXENT["pairs"],
        help="maxent: features and labels to weigh.",
    ),
    click.option(
        "--tolerance", default=MAXENT["tolerance"], metavar="X", help="maxent: the gain at which to stop."
    ),
    click.option(
        "--max-iterations", default=MAXENT["max_iterations"], metavar="N", help="maxent: the most iterations."
    ),
    click.option(
        "--learner",
        type=click.Choice(LEARNERS),
        default=LIST["learner"],
        help="decision-list: how its rules are chosen.",
    ),
    click.option(
        "--discount", default=LIST["discount"], metavar="X", help="decision-list: what each count gives up."
    ),
    click.option(
        "--threshold",
        type=float,
        metavar="X",
        help="Rules: the least gain.  [default: 3 bits; tbl: 2 errors]",
    ),
    click.option(
        "--margin",
        type=float,
        metavar="X",
        help="perceptron: the lead that a label must have.  [default: a row's mean squared length]",
    ),
    click.option(
        "--iterations", default=PERCEPTRON["iterations"], metavar="N", help="perceptron: its passes."
    ),
    click.option(
        "--weighting",
        type=click.Choice(WEIGHTINGS),
        help="The values of features.  [default: tfidf; for small models binary]",
    ),
    click.option(
        "--min-count",
        type=int,
        metavar="N",
        help="Use the features that N or more texts have.  [default: 2 from 1,000 texts on, else 1]",
    ),
)
_text_options = record_options_with(LABELLED_FORMATS, is_table=True)
_label_option = click.option(
    "--label-column", metavar="C", help="Its name or its number from 1.  [default: detected]"
)


def untrained(settings: Settings, method: str, chosen: dict[str, Any]) -> Classifier:
    """The classifier of `method`, with the options that the user typed."""
    return configured(settings, Classifier._classes[method](), given(chosen), f"--method {method}")


def _tables(settings: Settings, names: Sequence[str], **columns: Any) -> list[Table]:
    return [Table(file, **columns) for file in settings.texts(names)]


@click.group(commands=[info])
def classify() -> None:
    """Text classifiers: maximum entropy, decision lists, the perceptron.

    DATA is a table of labelled texts: label<TAB>text, CSV, JSON, Parquet, Arrow, .xlsx, fastText or
    svmlight. TEXT is one text a line, or such a table. Both are by default standard input.
    """


@classify.command()
@click.argument("data", nargs=-1)
@model_output_option()
@method_options
@click.option(
    "--groups", type=int, metavar="N", help="maxent: factor many labels through N groups.  [default: none]"
)
@click.option("--features", type=click.Choice(FEATURES), default=DEFAULTS["features"], help="What a text is.")
@click.option(
    "--ngrams", type=int, metavar="N", help="The longest n-grams or conjunctions.  [default: 2; all]"
)
@click.option("--lowercase/--no-lowercase", default=DEFAULTS["lowercase"], help="Put texts in lower case.")
@click.option(
    "--tokenize", type=click.Choice(TOKENIZERS), default=DEFAULTS["tokenize"], help="What a token is."
)
@click.option(
    "--class-weight",
    type=click.Choice(["balanced"]),
    help="Make all labels count alike.  [default: each row counts once]",
)
@_text_options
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
    **chosen: Any,
) -> None:
    """Train a classifier."""
    columns = {name: chosen.pop(name) for name in ("label_column", "weight_column", "similar_labels")}
    model = untrained(settings, method, chosen)
    if plot and plot_format(plot) and not isinstance(model, LinearClassifier):
        raise click.UsageError("rules have no weights to plot; classify explain prints them")
    told = model.fit(_tables(settings, data, **columns)).info()
    strength = f", strength {told['strength']:.3g}" if told.get("strength") else ""
    sizes = f"{told['instances']:,} rows, {told['classes']:,} labels, {told['parameters']:,} parameters"
    settings.save(model, output, sizes + strength)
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
@_text_options
@with_settings
def run(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    top: int | None,
    output: str | None,
) -> None:
    """Print the label of each line or row."""
    files, classifier = settings.texts(text), settings.load(model, Classifier)
    ranked = [(f"{name}{rank}", kind) for rank in range(1, (top or 0) + 1) for name, kind in _RANKED.items()]
    answer(settings, output, partial(classifier.run, top=top), files, Shape(dict(ranked) or {"label": str}))


@classify.command("eval")
@click.argument("model")
@click.argument("data", nargs=-1)
@json_option
@output_option()
@_text_options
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
    **reading: Any,
) -> None:
    """Print the accuracy, and the precision and recall of each label, in percent."""
    if plot:
        plot_format(plot)
    scores = settings.load(model, Classifier).evaluate(_tables(settings, data, **reading))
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
@_text_options
@with_settings
def explain(
    settings: Settings, model: str, text: tuple[str, ...], top: int | None, output: str | None
) -> None:
    """Show the rules or top features; with TEXT (- for standard input), the reasons for each label."""
    if not text and has_record_options():
        raise click.UsageError("--format, --field and the like describe TEXT, but there is none")
    classifier = settings.load(model, Classifier)
    with settings.output(output) as write:
        if text:
            for label, probability, runner_up, reasons in classifier.explain(
                _tables(settings, text), top or 10
            ):
                sure = "" if probability is None else f" ({probability:.1%})"
                if isinstance(classifier, RuleClassifier):
                    write(f"{label}{sure}, by rule {reasons[0][1]}: {reasons[0][0]}\n".encode())
                else:
                    write(f"{label}{sure} rather than {runner_up}\n{_weights(reasons)}\n".encode())
        elif isinstance(classifier, RuleClassifier):
            write(
                "".join(
                    f"{number:6}  {rule}\n" for number, rule in enumerate(classifier.rules(top), 1)
                ).encode()
            )
        elif isinstance(classifier, LinearClassifier):
            write(
                "".join(
                    f"{label}\n{_weights(own)}\n" for label, own in classifier.top_features(top or 10).items()
                ).encode()
            )


def _weights(reasons: list[tuple[str, float]]) -> str:
    return "".join(f"{weight:+10.3f}  {name}\n" for name, weight in reasons)
