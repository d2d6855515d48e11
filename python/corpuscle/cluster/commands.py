"""`corpuscle cluster`."""

from typing import Any

import click

from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import file_option, output_option, record_options
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.cluster.clusters import WordClusters
from corpuscle.errors import warn

_classes_option = output_option("Write word<TAB>class lines here.")
_paths_option = file_option("--paths", "Also write bits<TAB>word<TAB>count lines, as Brown clustering does.")


@click.group(commands=[info])
def cluster() -> None:
    """Classes of words that are used alike.

    TEXT is files with one sentence a line, or JSON Lines; by default it is standard input.
    """


def _write(model: WordClusters, output: str | None, paths: str | None, level: int | None) -> None:
    if paths is not None:
        model.export_paths(None if paths == "-" else paths, level=level)
    model.export(None if output == "-" else output, level=level)


@cluster.command()
@click.argument("text", nargs=-1)
@_classes_option
@flags_of(WordClusters)
@_paths_option
@file_option("--save", "Also save the model, for cluster export and for Python.", is_model=True)
@record_options
@with_settings
def train(
    settings: Settings,
    text: tuple[str, ...],
    output: str | None,
    paths: str | None,
    save: str | None,
    **options: Any,
) -> None:
    """Cluster the words of a text."""
    if output and output.endswith(".model"):
        warn(f"{output} gets a table of words and classes; for a model file, use --save")
    clusters = settings.new_model(WordClusters, options).fit(settings.texts(text))
    summary = "{parameters:,} words in {classes:,} classes, {information:.4f} bits a bigram".format_map(
        clusters.info()
    )
    if save is None:
        settings.display.say(summary)
    else:
        settings.save(clusters, save, summary)
    _write(clusters, output, paths, None)


@cluster.command()
@click.argument("model")
@_classes_option
@click.option(
    "--level",
    type=click.IntRange(0),
    metavar="L",
    help="Cut the tree here, for at most 2^L classes.  [default: its leaves]",
)
@_paths_option
@with_settings
def export(settings: Settings, model: str, output: str | None, level: int | None, paths: str | None) -> None:
    """Write the classes of a saved model, at any level of its tree."""
    _write(settings.load(model, WordClusters), output, paths, level)
