"""`corpuscle lm explain`."""

import json

import click

from corpuscle.cli.options import file_option, json_option, output_option
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.cli.tables import aligned
from corpuscle.io.table_output import ONE_JSON
from corpuscle.lm.scores import Discrepancy
from corpuscle.lm.sentence import FEATURES, SentenceModel
from corpuscle.plots import plot_format


def _table(rows: list[Discrepancy]) -> str:
    """Discrepancies as lines of text."""
    cells = (
        [
            row.feature,
            row.kind,
            *(f"{count:,.{int(abs(count) < 100)}f}" for count in (row.real, row.base, row.model)),
            f"{row.z:+.1f}",
            f"{row.weight:+.3f}",
        ]
        for row in rows
    )
    return aligned([Discrepancy._fields, *cells])


@click.command()
@click.argument("model")
@click.option("--top", type=click.IntRange(1), default=20, metavar="N", help="How many features.")
@click.option(
    "--kind", type=click.Choice([*FEATURES, "function"]), help="Only features of this kind.  [default: all]"
)
@file_option("--plot", "Draw them too, as .png or .svg.")
@json_option
@output_option()
@with_settings
def explain(
    settings: Settings,
    model: str,
    top: int,
    kind: str | None,
    plot: str | None,
    as_json: bool,
    output: str | None,
) -> None:
    """Show what the base of a sentence model gets wrong.

    For each feature: how many sentences show it in the training text, and in as many from the base
    model and from this one; the gap between the first two in standard deviations; and its weight.
    """
    if plot:
        plot_format(plot)
    sentence_model = settings.load(model, SentenceModel)
    rows = sentence_model.explain(top, kind)
    if plot:
        sentence_model.plot(plot, top, kind)
    text = json.dumps([row._asdict() for row in rows], ensure_ascii=False) if as_json else _table(rows)
    settings.print_lines(output, [[text]], ONE_JSON if as_json else None)
