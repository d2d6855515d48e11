"""`corpuscle trends`."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import click

from corpuscle.cli.answering import cluster_options, scheduler_options
from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    json_option,
    model_output_option,
    options,
    output_option,
    record_options_with,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.cli.tables import aligned
from corpuscle.io import Table
from corpuscle.io.escaping import as_cell, visible
from corpuscle.io.table_output import JSON, ONE_JSON, Shape
from corpuscle.options import known_options
from corpuscle.plots import plot_format
from corpuscle.trends.drawing import Axis
from corpuscle.trends.options import GrowthOptions, ScoringOptions
from corpuscle.trends.plots import plot_curve
from corpuscle.trends.results import Event, Pair
from corpuscle.trends.trends import REPORT_LIMIT, TOP_EVENTS, TOP_PAIRS, Trends

#: The first fields of both `Pair` and `Event`, which every table has.
_MAIN_COLUMNS = ("period", "word1", "word2", "score", "count")
#: The most stop words that the summary of training lists.
_MAX_SHOWN_STOP_WORDS = 30
#: The characters of the longest bar that `describe` prints.
_BAR_WIDTH = 40

_table_options = options(
    click.option("--date-column", metavar="C", help="Its name or its number from 1.  [default: detected]"),
    click.option(
        "--day-first/--month-first",
        default=None,
        help="How to read 01/02/2020.  [default: as the other dates]",
    ),
    click.option(
        "--date-format",
        metavar="FORMAT",
        help="As strptime takes it, such as %y.%m.%d.  [default: any usual one]",
    ),
    record_options_with(is_table=True),
)
_recurring_option = click.option(
    "--recurring", is_flag=True, help="List what comes back each week or year instead."
)
_top_pairs = click.option("--top", default=TOP_PAIRS, metavar="N", help="The most pairs of a period.")
_top_events = click.option("--top", default=TOP_EVENTS, metavar="N", help="The most events of a period.")


@click.group(commands=[info])
def trends() -> None:
    """Find what happened when in dated posts, headlines or tickets, and describe it.

    DATED is a table with a date and a text column, in any order of time: TSV, CSV, JSON, Parquet,
    Arrow, .xlsx or WET.
    """


def _tables(settings: Settings, names: Sequence[str], values: dict[str, Any]) -> list[Table]:
    """Takes the options of `_table_options` out of `values`."""
    columns = {name: values.pop(name) for name in ("date_column", "day_first", "date_format")}
    return [Table(file, **columns) for file in settings.texts(names)]


def _save(settings: Settings, model: Trends, output: str) -> None:
    facts = model.info()
    if stop_words := facts["stop_words"]:
        ellipsis = " ..." * (len(stop_words) > _MAX_SHOWN_STOP_WORDS)
        settings.display.say(f"stop words: {' '.join(stop_words[:_MAX_SHOWN_STOP_WORDS])}{ellipsis}")
    if facts["duplicates"]:
        settings.display.say(f"left out {facts['duplicates']:,} duplicate(s); see --keep-duplicates")
    summary = "{texts:,} text(s) in {periods:,} {period}(s), {first_period} to {last_period}"
    settings.save(model, output, summary.format_map(facts))


def _print_rows(
    settings: Settings, path: str | None, names: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Prints a table with the header `names`, and as many of the first cells of each row."""
    cells = [row[: len(names)] for row in rows]
    # Each column has the type of its numbers, if it has any.
    number_types = {
        column: type(value)
        for row in cells
        for column, value in enumerate(row)
        if type(value) in (int, float)
    }
    shape = Shape(
        {name: number_types.get(column, str) for column, name in enumerate(names)},
        has_header=True,
        is_escaped=True,
    )
    settings.print_lines(path, [["\t".join(names), *("\t".join(map(_cell, row)) for row in cells)]], shape)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return as_cell(value)
    return f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)


def _record(event: Event) -> dict[str, Any]:
    parts: dict[str, Sequence[Any]] = {"network": event.network, "examples": event.examples}
    return event._asdict() | {name: [member._asdict() for member in part] for name, part in parts.items()}


def _json(record: dict[str, Any]) -> str:
    return json.dumps(record, ensure_ascii=False, default=str)


def _warn_if_empty(settings: Settings, results: Sequence[object], recurring: bool) -> None:
    if not results:
        settings.display.warn(
            "no pair recurs; that takes three weeks by day, or more than a year"
            if recurring
            else "no pair is common and new enough; try a longer --period, or lower --significance"
        )


@trends.command()
@click.argument("dated", nargs=-1)
@model_output_option()
@flags_of(Trends)
@_table_options
@cluster_options
@with_settings
def train(settings: Settings, dated: tuple[str, ...], output: str, **values: Any) -> None:
    """Count the pairs of words in each period of the files, by default standard input."""
    tables = _tables(settings, dated, values)
    if (stop_words := values["stop_words"]) is not None:
        values["stop_words"] = int(stop_words) if stop_words.isdecimal() else settings.file(stop_words)
    if values["segmenter"] is not None:
        from corpuscle.segment import Segmenter

        values["segmenter"] = settings.load(values["segmenter"], Segmenter)
    model = settings.new_model(Trends, values)
    fitted = model.fit(tables) if settings.scheduler is None else settings.cluster.fit(model, tables)
    _save(settings, fitted, output)


@trends.command()
@click.argument("model")
@click.argument("dated", nargs=-1)
@model_output_option("The new model file, which may be MODEL.")
@_table_options
@with_settings
def add(settings: Settings, model: str, dated: tuple[str, ...], output: str, **values: Any) -> None:
    """Add texts of any dates, with the same result as training on everything."""
    tables = _tables(settings, dated, values)
    _save(settings, settings.load(model, Trends, in_place=True).add(tables), output)


@trends.command()
@click.argument("model")
@_top_pairs
@_recurring_option
@click.option("--details", is_flag=True, help="Add a column for each score.")
@flags_of(ScoringOptions)
@output_option()
@scheduler_options
@with_settings
def run(settings: Settings, model: str, details: bool, output: str | None, **values: Any) -> None:
    """Print the pairs that are news in each period, best first: period, word1, word2, score and count."""
    loaded = settings.load(model, Trends)
    pairs = loaded.top(**values) if settings.scheduler is None else settings.cluster.top(loaded, **values)
    _warn_if_empty(settings, pairs, values["recurring"])
    _print_rows(settings, output, Pair._fields if details else _MAIN_COLUMNS, pairs)


@trends.command()
@click.argument("model")
@_top_events
@_recurring_option
@flags_of(ScoringOptions)
@flags_of(GrowthOptions)
@click.option("--json", "as_json", is_flag=True, help="Print each event whole, as JSON Lines.")
@output_option()
@with_settings
def events(settings: Settings, model: str, as_json: bool, output: str | None, **values: Any) -> None:
    """Print each event once, with its seed pair, the words of its network and an example."""
    ranked = settings.load(model, Trends).events(**values)
    _warn_if_empty(settings, ranked, values["recurring"])
    if as_json:
        settings.print_lines(output, [(_json(_record(event)) for event in ranked)], JSON)
    else:
        _print_rows(settings, output, (*_MAIN_COLUMNS, "words", "example"), map(_event_row, ranked))


def _event_row(event: Event) -> list[Any]:
    excerpt = event.examples[0].excerpt(event.words) if event.examples else ""
    return [*(getattr(event, name) for name in _MAIN_COLUMNS), " ".join(event.words), excerpt]


@trends.command("eval")
@click.argument("model")
@click.argument("known", metavar="EVENTS")
@_top_pairs
@click.option("--lag", default=1, metavar="N", help="How many periods late an event may be listed.")
@flags_of(ScoringOptions)
@_table_options
@json_option
@output_option()
@with_settings
def evaluate(
    settings: Settings, model: str, known: str, as_json: bool, output: str | None, **values: Any
) -> None:
    """Print how many known events `run` lists. EVENTS has a date and pairs, as in nepal quake|quake toll."""
    tables = _tables(settings, [known], values)
    settings.print_table(settings.load(model, Trends).evaluate(tables, **values), as_json, output)


@trends.command()
@click.argument("model")
@click.argument("words", nargs=-1, metavar="WORD WORD")
@click.option("--at", metavar="DATE", help="A day of the period.  [default: that of the pair's best score]")
@flags_of(ScoringOptions, without=["min_count"])
@flags_of(GrowthOptions)
@file_option("--curve", "Write its scores in every period here, as TSV.")
@file_option("--plot", "Draw its curve to this .png or .svg file.")
@json_option
@output_option()
@with_settings
def describe(
    settings: Settings,
    model: str,
    words: tuple[str, ...],
    curve: str | None,
    plot: str | None,
    as_json: bool,
    output: str | None,
    **values: Any,
) -> None:
    """Print the network and some texts of the event around a pair, and the pair's counts at the time."""
    if len(pair := " ".join(words).split()) != 2:
        raise click.UsageError(f"name the two words of a pair, not {len(pair)}")
    if plot is not None:
        plot_format(plot)
    loaded = settings.load(model, Trends)
    event = loaded.describe(pair[0], pair[1], **values)
    scores = loaded.curve(*pair, **known_options(ScoringOptions, values))
    if curve is not None:
        _print_rows(settings, curve, Pair._fields, scores)
    if plot is not None:
        plot_curve(plot, scores, Axis(list(loaded.periods_), loaded.period).positions)
    if as_json:
        record = _record(event) | {"curve": [point._asdict() for point in scores]}
        settings.print_lines(output, [[_json(record)]], ONE_JSON)
    else:
        settings.print_lines(output, [map(visible, _description(event, scores, loaded.period))])


def _description(event: Event, curve: list[Pair], period: str) -> Iterable[str]:
    season = f", recurring {event.recurring}" if event.recurring else ""
    facts = f"{period} of {event.period}, {event.count:,} text(s), score {event.score:.3g}{season}"
    yield f"{event.word1} {event.word2}: {facts}\n"
    links = (
        [f"{link.word1} {link.word2}", f"{link.count:,}", f"{link.weight:.3g}"] for link in event.network
    )
    yield aligned([["pair", "texts", "weight"], *links]) + "\n"
    yield from (f"{example.day}  {example.excerpt(event.words)}" for example in event.examples)
    peak = [pair.period for pair in curve].index(event.period)
    nearby = curve[max(peak - 4, 0) : peak + 7]
    max_count = max(pair.count for pair in nearby)
    yield ""
    for pair in nearby:
        bar = "#" * math.ceil(_BAR_WIDTH * pair.count / max_count)
        yield f"{pair.period}  {pair.count:{len(str(max_count))}} {bar}".rstrip()


@trends.command()
@click.argument("model")
@output_option("The HTML file.", required=True)
@_top_events
@click.option(
    "--limit", default=REPORT_LIMIT, metavar="N", help="The most new events, and the most recurring ones."
)
@click.option("--title", default="Events", metavar="TEXT", help="The heading of the page.")
@flags_of(ScoringOptions)
@flags_of(GrowthOptions)
@with_settings
def report(settings: Settings, model: str, output: str, **values: Any) -> None:
    """Write one HTML page with a timeline, and each event's curve, network and texts. It uses no network."""
    settings.load(model, Trends).report(None if output == "-" else output, **values)
    settings.display.say(f"saved {output}")
