"""`corpuscle tag`."""

import json
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import click

from corpuscle.cli.answering import answer, only_here, results_options, write_all
from corpuscle.cli.flags import Command, flags_of, given
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    json_option,
    model_output_option,
    options,
    output_option,
    record_options_with,
)
from corpuscle.cli.settings import Settings, names_a_table, with_settings
from corpuscle.errors import ModelError
from corpuscle.io import TextFile
from corpuscle.io.page import names_a_page
from corpuscle.io.sentences import boundary_of
from corpuscle.io.table_output import JSON, ONE_JSON
from corpuscle.io.token_layout import FORMATS, ColumnFile
from corpuscle.options import checked_options
from corpuscle.tag.crf import ALGORITHMS_BY_OPTION, CRF, PAIRS
from corpuscle.tag.options import MISTAKE_DRIVEN, OutputOptions
from corpuscle.tag.spans import texts_in, to_html

#: The formats that can hold labels.
_LABELLED_FORMATS = tuple(name for name in FORMATS if name not in ("lines", "text"))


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


def _take_layout(values: dict[str, Any]) -> dict[str, Any]:
    """Takes the options of a `ColumnFile` out of a command's `values`."""
    return {name: values.pop(name) for name in ("columns", "label_column", "literal_labels")}


def _files(settings: Settings, names: Sequence[str], layout: dict[str, Any]) -> list[ColumnFile]:
    return [ColumnFile(file, format=settings.own_format(FORMATS), **layout) for file in settings.texts(names)]


@click.group(commands=[info])
def tag() -> None:
    """Label each token with a CRF: parts of speech, chunks, names.

    CONLL is files with a token on each line, its columns between spaces or tabs and its label last,
    and a blank line after each sentence; CoNLL-U; or CRFsuite's format, with the label first and then
    the features; or JSON Lines with a text and its spans. By default it is standard input.
    MODEL may be a model file of CRFsuite.
    """


@tag.command()
@click.argument("conll", nargs=-1)
@model_output_option()
@click.option("--template", metavar="FILE", help="Features in the syntax of CRF++.  [default: built-in]")
@click.option(
    "--gazetteer",
    multiple=True,
    metavar="FILE",
    help="Known names: name<TAB>type. May be repeated.  [default: none]",
)
@click.option(
    "--clusters", metavar="FILE", help="Clusters of words, from corpuscle cluster.  [default: none]"
)
@click.option("--dev", metavar="CONLL", help="Keep the iteration that does best on this.  [default: none]")
@click.option(
    "--warm-start", metavar="MODEL", help="Start from its weights, template and options.  [default: none]"
)
@flags_of(CRF)
@click.option(
    "--pairs",
    type=click.Choice(list(PAIRS)),
    default="common",
    help="Which pairs of a feature and a label get a weight.",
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
@_layout_options(_LABELLED_FORMATS)
@with_settings
def train(
    settings: Settings,
    conll: tuple[str, ...],
    output: str,
    template: str | None,
    gazetteer: tuple[str, ...],
    clusters: str | None,
    dev: str | None,
    weights: tuple[float, ...],
    warm_start: str | None,
    **values: Any,
) -> None:
    """Train a tagger. A label may be A|B, or ? if it is not known."""
    layout = _take_layout(values)
    files = _files(settings, conll, layout)
    typed = given(values)
    if "patience" in typed and dev is None:
        raise click.UsageError("--patience needs --dev")
    if len(weights) not in (0, len(files)):
        raise click.UsageError(f"give --weight once for each of the {len(files)} file(s)")
    if "pairs" in typed:
        typed["all_possible_states"] = PAIRS[typed.pop("pairs")]
    if template is not None:
        typed["template"] = settings.file(template)
    if gazetteer:
        typed["gazetteer"] = list(map(settings.file, gazetteer))
    if clusters is not None:
        typed["clusters"] = settings.file(clusters)
    crf = CRF() if warm_start is None else _warm_start(settings, warm_start, typed.get("algorithm"))
    crf.set_params(**typed, seed=settings.seed, threads=settings.threads)
    held_out = None if dev is None else _files(settings, [dev], layout)
    facts = crf.fit(files, X_dev=held_out, sample_weight=weights or None).info()
    summary = "{training_sentences:,} sentences, {labels:,} labels, {parameters:,} weights"
    summary += ", {iterations:,} iterations"
    if facts["partial_tokens"]:
        summary += "; {partial_tokens:,} token(s) had a partial label"
    summary = summary.format_map(facts)
    if affixes := [*facts.get("prefixes", ()), *facts.get("suffixes", ())]:
        summary += f"; spans cut words, so {len(affixes)} affix(es) such as {affixes[0]!r} are tokens"
    settings.save(crf, output, summary)


def _warm_start(settings: Settings, path: str, algorithm: str | None) -> CRF:
    """The model at `path`, ready to go on. With another `algorithm` it drops the options of its old one."""
    crf = settings.load(path, CRF).set_params(warm_start=True)
    if algorithm not in (None, crf.algorithm):
        stale = [*ALGORITHMS_BY_OPTION, "max_iterations", *["c1", "c2"] * (algorithm in MISTAKE_DRIVEN)]
        crf.set_params(**{name: getattr(CRF, name) for name in stale})
    return crf


@tag.command()
@click.argument("model")
@click.argument("inputs", nargs=-1, metavar="[FILE]...")
@flags_of(OutputOptions)
@json_option
@results_options
@_layout_options(FORMATS)
@with_settings
def run(
    settings: Settings, model: str, inputs: tuple[str, ...], as_json: bool, output: str | None, **values: Any
) -> None:
    """Add a column of labels, fill in CoNLL-U, or turn running text into word/LABEL.

    --json gives the spans too, and an output named .html shows them.
    """
    layout = _take_layout(values)
    output_options = checked_options(OutputOptions(**values))
    files = settings.sentence_files(inputs)
    crf = settings.load(model, CRF)
    format = settings.own_format(FORMATS)

    def column_file(file: TextFile) -> ColumnFile:
        return ColumnFile(file, format=format, **layout)

    if names_a_page(output):
        only_here(settings, "-o FILE.html", True)
        if as_json or output_options["nbest"] > 1 or output_options["marginals"] or crf.template_ is None:
            raise click.UsageError("a page shows only the best spans, and only of a model that reads words")
        blocks = crf.run(list(map(column_file, files)), as_json=True, **output_options)
        page = to_html(chain.from_iterable(map(texts_in, blocks)))
        write_all(settings, [output], map(str.encode, page), None)
        return
    as_json = as_json or names_a_table(output)
    answer(
        settings,
        output,
        lambda files: crf.run(list(map(column_file, files)), as_json=as_json, **output_options),
        files,
        JSON if as_json else None,
        boundary=lambda file: boundary_of(column_file(file), crf._expected(), output_options["constrained"]),
    )


@tag.command("eval")
@click.argument("model")
@click.argument("conll", nargs=-1)
@json_option
@output_option()
@_layout_options(_LABELLED_FORMATS)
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
            raise ModelError(f"{model} was trained on given features, so it has no template")
    elif as_json:
        text = (
            json.dumps(
                {label: dict(features) for label, features in crf.top_features(top).items()},
                ensure_ascii=False,
            )
            + "\n"
        )
    else:
        text = "".join(
            f"{label}\t{weight:.3f}\t{name}\n"
            for label, features in crf.top_features(top).items()
            for name, weight in features
        )
    with settings.output(output, ONE_JSON if as_json else None) as write:
        write(text.encode())
