"""`corpuscle tag`."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click

from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import Command, given
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    json_option,
    model_option,
    model_output_option,
    options,
    output_option,
    record_options_with,
)
from corpuscle.cli.settings import Settings, names_a_table, with_settings
from corpuscle.errors import ModelError
from corpuscle.io import TextFile
from corpuscle.io.sentences import boundary_of
from corpuscle.io.table_output import JSON, ONE_JSON
from corpuscle.io.token_layout import FORMATS, ColumnFile
from corpuscle.tag import CRF
from corpuscle.tag.options import ALGORITHMS, DEFAULTS, MAX_NBEST, PAIRS, SCHEMES

_LAYOUT = ("columns", "label_column", "literal_labels")


def trainer_options(defaults: dict[str, Any]) -> Callable[[Command], Command]:
    """The options of every command that trains a CRF."""
    return options(
        click.option(
            "--algorithm", type=click.Choice(ALGORITHMS), default=defaults["algorithm"], help="The trainer."
        ),
        click.option(
            "--l1",
            "--c1",
            "c1",
            type=float,
            default=defaults["c1"],
            metavar="X",
            help="Adds X times the sum of |w|.",
        ),
        click.option(
            "--l2",
            "--c2",
            "c2",
            type=float,
            default=defaults["c2"],
            metavar="X",
            help="Adds X times the sum of w^2.",
        ),
        click.option(
            "--max-iterations",
            type=int,
            metavar="N",
            help="Steps of L-BFGS, or passes of the others.  [default: 1000; 15]",
        ),
    )


def _layout_options(formats: Sequence[str]) -> Callable[[Command], Command]:
    return options(
        record_options_with(formats),
        click.option(
            "--columns",
            metavar="C,..",
            help="The input columns: numbers from 1, or names of CoNLL-U.  [default: those beside the label]",
        ),
        click.option(
            "--label-column", metavar="C", help="The column of labels.  [default: the last, or upos]"
        ),
        click.option(
            "--literal-labels/--partial-labels",
            default=None,
            help="Whether ? and A|B are labels, or partly known ones.  [default: as the file uses them]",
        ),
    )


def _files(settings: Settings, names: Sequence[str], layout: dict[str, Any]) -> list[ColumnFile]:
    return [ColumnFile(file, format=settings.own_format(FORMATS), **layout) for file in settings.texts(names)]


@click.group(commands=[info])
def tag() -> None:
    """Label each token with a CRF: parts of speech, chunks, names.

    CONLL is files with a token on each line, its columns between spaces or tabs and its label last,
    and a blank line after each sentence; or CoNLL-U. By default it is standard input.
    """


@tag.command()
@click.argument("conll", nargs=-1)
@model_output_option()
@click.option("--template", metavar="FILE", help="Features in the syntax of CRF++.  [default: built-in]")
@trainer_options(DEFAULTS)
@click.option(
    "--delta",
    type=float,
    default=DEFAULTS["delta"],
    metavar="X",
    help="Stop once --period steps gain less than this share.",
)
@model_option(DEFAULTS, "period", "See --delta.")
@click.option("--dev", metavar="CONLL", help="Keep the iteration that does best on this.  [default: none]")
@click.option(
    "--patience", type=int, default=DEFAULTS["patience"], metavar="N", help="Stop N iterations after it."
)
@click.option(
    "--min-freq",
    type=float,
    metavar="N",
    help="Drop pairs of a feature and a label that are rarer.  [default: none]",
)
@click.option(
    "--pairs",
    type=click.Choice(list(PAIRS)),
    default=DEFAULTS["pairs"],
    help="Which such pairs get a weight.",
)
@click.option(
    "--all-transitions/--seen-transitions",
    "all_possible_transitions",
    default=True,
    help="Which transitions do.",
)
@click.option(
    "--scheme", type=click.Choice(SCHEMES), default=DEFAULTS["scheme"], help="Forbid malformed chunks."
)
@click.option(
    "--forbid",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="Forbid label B after A. May be repeated.  [default: none]",
)
@click.option(
    "--weight",
    "weights",
    type=float,
    multiple=True,
    metavar="X",
    help="How much a file counts; one for each.  [default: 1]",
)
@click.option(
    "--warm-start", metavar="MODEL", help="Start from its weights, template and options.  [default: none]"
)
@click.option("--anchor", is_flag=True, help="Measure the penalties from those weights.")
@_layout_options(FORMATS[:-1])
@with_settings
def train(
    settings: Settings,
    conll: tuple[str, ...],
    output: str,
    template: str | None,
    dev: str | None,
    weights: tuple[float, ...],
    warm_start: str | None,
    **chosen: Any,
) -> None:
    """Train a tagger. A label may be A|B, or ? if it is not known."""
    layout = {name: chosen.pop(name) for name in _LAYOUT}
    files, chosen = _files(settings, conll, layout), given(chosen)
    if "patience" in chosen and dev is None:
        raise click.UsageError("--patience needs --dev")
    if len(weights) not in (0, len(files)):
        raise click.UsageError(f"give --weight once for each of the {len(files)} file(s)")
    if "pairs" in chosen:
        chosen["all_possible_states"] = PAIRS[chosen.pop("pairs")]
    if template is not None:
        chosen["template"] = settings.file(template)
    model = CRF() if warm_start is None else settings.load(warm_start, CRF).set_params(warm_start=True)
    if chosen.get("algorithm", model.algorithm) != model.algorithm:
        unfit = ["delta", "period", "max_iterations", *["c1", "c2"] * (chosen["algorithm"] == "perceptron")]
        model.set_params(**{name: DEFAULTS[name] for name in unfit})
    model.set_params(**chosen, seed=settings.seed, threads=settings.threads)
    held_out = None if dev is None else _files(settings, [dev], layout)
    told = model.fit(files, X_dev=held_out, sample_weight=weights or None).info()
    sizes = (
        f"{told['training_sentences']:,} sentences, {told['labels']:,} labels, {told['parameters']:,} weights"
    )
    partial = f"; {told['partial_tokens']:,} token(s) had a partial label"
    settings.save(
        model, output, f"{sizes}, {told['iterations']:,} iterations{partial * bool(told['partial_tokens'])}"
    )


@tag.command()
@click.argument("model")
@click.argument("inputs", nargs=-1, metavar="[FILE]...")
@click.option(
    "--nbest",
    type=click.IntRange(1, MAX_NBEST),
    default=1,
    metavar="K",
    help="The K best labellings, a column each.",
)
@click.option("--marginals", is_flag=True, help="Put its probability after each label.")
@click.option("--constrained", is_flag=True, help="Keep to the labels of the input: A, A|B or ?.")
@json_option
@results_options
@_layout_options(FORMATS)
@with_settings
def run(
    settings: Settings,
    model: str,
    inputs: tuple[str, ...],
    nbest: int,
    marginals: bool,
    constrained: bool,
    as_json: bool,
    output: str | None,
    **layout: Any,
) -> None:
    """Add a column of labels, fill in CoNLL-U, or turn lines of words into word/LABEL."""
    files, crf, form = settings.texts(inputs), settings.load(model, CRF), settings.own_format(FORMATS)

    def columns(file: TextFile) -> ColumnFile:
        return ColumnFile(file, format=form, **layout)

    as_json = as_json or names_a_table(output)
    tagged = partial(crf.run, nbest=nbest, marginals=marginals, constrained=constrained, as_json=as_json)
    answer(
        settings,
        output,
        lambda files: tagged(list(map(columns, files))),
        files,
        JSON if as_json else None,
        boundary=lambda file: boundary_of(columns(file), crf._expected(), constrained),
    )


@tag.command("eval")
@click.argument("model")
@click.argument("conll", nargs=-1)
@json_option
@output_option()
@_layout_options(FORMATS[:-1])
@with_settings
def evaluate(
    settings: Settings,
    model: str,
    conll: tuple[str, ...],
    as_json: bool,
    output: str | None,
    **layout: Any,
) -> None:
    """Print the accuracy of the tokens and the F1 of the chunks, in percent, as conlleval does."""
    files = _files(settings, conll, layout)
    settings.print_table(settings.load(model, CRF).evaluate(files), as_json, output)


@tag.command()
@click.argument("model")
@click.option(
    "--top",
    type=click.IntRange(1),
    default=10,
    metavar="N",
    help="Features for each label.",
)
@click.option("--template", is_flag=True, help="Print the model's template instead, to start your own from.")
@json_option
@output_option()
@with_settings
def explain(
    settings: Settings, model: str, top: int, template: bool, as_json: bool, output: str | None
) -> None:
    """List the features that speak most for each label: label, weight and feature, between tabs."""
    if template and (as_json or given({"top": top})):
        raise click.UsageError("--template prints the template alone; leave out --top and --json")
    crf = settings.load(model, CRF)
    if template:
        if (text := crf.template_) is None:
            raise ModelError(f"{model} was trained on features from Python, so it has no template")
    elif as_json:
        text = (
            json.dumps({label: dict(own) for label, own in crf.top_features(top).items()}, ensure_ascii=False)
            + "\n"
        )
    else:
        text = "".join(
            f"{label}\t{weight:.3f}\t{name}\n"
            for label, own in crf.top_features(top).items()
            for name, weight in own
        )
    with settings.output(output, ONE_JSON if as_json else None) as write:
        write(text.encode())
