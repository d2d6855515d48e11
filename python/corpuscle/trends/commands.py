"""`corpuscle trends`."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import click

import corpuscle
from corpuscle.checks import TOKENIZERS
from corpuscle.cli.answering import cluster_options, scheduler_options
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
from corpuscle.plots import plot_format
from corpuscle.trends import Event, Pair, Trends
from corpuscle.trends.drawing import Axis
from corpuscle.trends.options import DEFAULTS, GROWTH, GROWTHS, PERIODS, SCORES, SCORING
from corpuscle.trends.plots import plot_curve
from corpuscle.trends.trends import REPORTED, TOP_EVENTS, TOP_PAIRS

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
_scoring_options = options(
    click.option("--score", type=click.Choice(SCORES), default=SCORING["score"], help="What ranks pairs."),
    click.option("--incremental", is_flag=True, help="Take mutual information from all periods so far."),
    click.option(
        "--history",
        type=int,
        metavar="N",
        help="Periods to compare with.  [default: 91 days, 26 weeks, 12 months]",
    ),
    click.option(
        "--damping", default=SCORING["damping"], metavar="X", help="More favours common pairs over new."
    ),
    click.option(
        "--apart", default=SCORING["apart"], metavar="X", help="The weight of words never side by side."
    ),
    click.option(
        "--significance",
        default=SCORING["significance"],
        metavar="G",
        help="The least G of a rise; 0 asks for none.",
    ),
    click.option("--seasonal/--no-seasonal", default=True, help="Set weekly and yearly pairs apart."),
)
_listing_options = options(
    _scoring_options,
    click.option(
        "--min-count", default=SCORING["min_count"], metavar="N", help="The fewest texts of a pair."
    ),
)
_growth_options = options(
    click.option(
        "--grow", type=click.Choice(GROWTHS), default=GROWTH["grow"], help="What picks a network's pairs."
    ),
    click.option(
        "--threshold", default=GROWTH["threshold"], metavar="X", help="Its least mean weight, over its best."
    ),
    click.option("--max-pairs", default=GROWTH["max_pairs"], metavar="N", help="Its most pairs."),
    click.option("--examples", default=GROWTH["examples"], metavar="N", help="The most example texts."),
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


def _tables(settings: Settings, names: Sequence[str], chosen: dict[str, Any]) -> list[Table]:
    """Takes the options of `_table_options` out of `chosen`."""
    columns = {name: chosen.pop(name) for name in ("date_column", "day_first", "date_format")}
    return [Table(file, **columns) for file in settings.texts(names)]


def _save(settings: Settings, model: Trends, output: str) -> None:
    told = model.info()
    if stop_words := " ".join(told["stop_words"][:30]) + " ..." * (len(told["stop_words"]) > 30):
        settings.display.say(f"stop words: {stop_words}")
    if told["duplicates"]:
        settings.display.say(f"left out {told['duplicates']:,} duplicate(s); see --keep-duplicates")
    span = f"{told['periods']:,} {told['period']}(s), {told['first_period']} to {told['last_period']}"
    settings.save(model, output, f"{told['texts']:,} text(s) in {span}")


def _print_rows(
    settings: Settings, path: str | None, names: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    cells = [row[: len(names)] for row in rows]
    # Each column has the type of its numbers, if it has any.
    numbers = {
        at: type(value) for row in cells for at, value in enumerate(row) if type(value) in (int, float)
    }
    shape = Shape(
        {name: numbers.get(at, str) for at, name in enumerate(names)}, has_header=True, is_escaped=True
    )
    settings.print_lines(path, [["\t".join(names), *("\t".join(map(_cell, row)) for row in cells)]], shape)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return as_cell(value)
    return f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)


def _record(event: Event) -> dict[str, Any]:
    parts: dict[str, Sequence[Any]] = {"network": event.network, "examples": event.examples}
    return event._asdict() | {name: [own._asdict() for own in part] for name, part in parts.items()}


def _json(record: dict[str, Any]) -> str:
    return json.dumps(record, ensure_ascii=False, default=str)


def _notice_nothing(settings: Settings, found: Sequence[object], recurring: bool) -> None:
    if not found:
        settings.display.warn(
            "no pair recurs; that takes three weeks by day, or more than a year"
            if recurring
            else "no pair is common and new enough; try a longer --period, or lower --significance"
        )


@trends.command()
@click.argument("dated", nargs=-1)
@model_output_option()
@click.option(
    "--period", type=click.Choice(PERIODS), default=DEFAULTS["period"], help="Weeks start on Monday."
)
@_table_options
@click.option(
    "--window", default=DEFAULTS["window"], metavar="N", help="How far apart a pair's words may be."
)
@click.option(
    "--stop-words",
    metavar="FILE|N",
    help="A list, or how many of the commonest.  [default: common, short, steady]",
)
@click.option(
    "--keep-duplicates", is_flag=True, help="Count every copy of a text, not only a flood of short ones."
)
@click.option(
    "--segmenter", metavar="MODEL", help="What finds the words of text without spaces.  [default: none]"
)
@click.option("--lowercase/--no-lowercase", default=DEFAULTS["lowercase"], help="Put text in lower case.")
@click.option(
    "--tokenize", type=click.Choice(TOKENIZERS), default=DEFAULTS["tokenize"], help="What a word is."
)
@cluster_options
@with_settings
def train(
    settings: Settings,
    dated: tuple[str, ...],
    output: str,
    stop_words: str | None,
    segmenter: str | None,
    **chosen: Any,
) -> None:
    """Count the pairs of words in each period of the files, by default standard input."""
    tables = _tables(settings, dated, chosen)
    if stop_words is not None:
        chosen["stop_words"] = int(stop_words) if stop_words.isdecimal() else settings.file(stop_words)
    if segmenter is not None:
        chosen["segmenter"] = settings.load(segmenter, corpuscle.Segmenter)
    model = Trends(**chosen, threads=settings.threads)
    _save(
        settings,
        model.fit(tables) if settings.scheduler is None else settings.cluster.fit(model, tables),
        output,
    )


@trends.command()
@click.argument("model")
@click.argument("dated", nargs=-1)
@model_output_option("The new model file, which may be MODEL.")
@_table_options
@with_settings
def add(settings: Settings, model: str, dated: tuple[str, ...], output: str, **chosen: Any) -> None:
    """Add texts of any dates, with the same result as training on everything."""
    tables = _tables(settings, dated, chosen)
    _save(settings, settings.load(model, Trends, in_place=True).add(tables), output)


@trends.command()
@click.argument("model")
@_top_pairs
@_recurring_option
@click.option("--details", is_flag=True, help="Add a column for each score.")
@_listing_options
@output_option()
@scheduler_options
@with_settings
def run(settings: Settings, model: str, details: bool, output: str | None, **chosen: Any) -> None:
    """Print the pairs that are news in each period, best first: period, word1, word2, score and count."""
    counted = settings.load(model, Trends)
    found = counted.top(**chosen) if settings.scheduler is None else settings.cluster.top(counted, **chosen)
    _notice_nothing(settings, found, chosen["recurring"])
    _print_rows(settings, output, Pair._fields if details else Pair._fields[:5], found)


@trends.command()
@click.argument("model")
@_top_events
@_recurring_option
@_listing_options
@_growth_options
@click.option("--json", "as_json", is_flag=True, help="Print each whole, as JSON Lines.")
@output_option()
@with_settings
def events(settings: Settings, model: str, as_json: bool, output: str | None, **chosen: Any) -> None:
    """Print each event once, with its seed pair, the words of its network and an example."""
    found = settings.load(model, Trends).events(**chosen)
    _notice_nothing(settings, found, chosen["recurring"])
    rows = (
        (*own[:5], " ".join(own.words), "".join(line.excerpt(own.words) for line in own.examples[:1]))
        for own in found
    )
    if as_json:
        settings.print_lines(output, [(_json(_record(own)) for own in found)], JSON)
    else:
        _print_rows(settings, output, (*Event._fields[:5], "words", "example"), rows)


@trends.command("eval")
@click.argument("model")
@click.argument("known", metavar="EVENTS")
@_top_pairs
@click.option("--lag", default=1, metavar="N", help="How many periods late an event may be listed.")
@_listing_options
@_table_options
@json_option
@output_option()
@with_settings
def evaluate(
    settings: Settings, model: str, known: str, as_json: bool, output: str | None, **chosen: Any
) -> None:
    """Print how many known events `run` lists. EVENTS has a date and pairs, as in nepal quake|quake toll."""
    tables = _tables(settings, [known], chosen)
    settings.print_table(settings.load(model, Trends).evaluate(tables, **chosen), as_json, output)


@trends.command()
@click.argument("model")
@click.argument("words", nargs=-1, metavar="WORD WORD")
@click.option("--at", metavar="DATE", help="A day of the period.  [default: that of the pair's best score]")
@_scoring_options
@_growth_options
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
    **chosen: Any,
) -> None:
    """Print the network and some texts of the event around a pair, and the pair's counts at the time."""
    if len(pair := " ".join(words).split()) != 2:
        raise click.UsageError(f"name the two words of a pair, not {len(pair)}")
    if plot is not None:
        plot_format(plot)
    loaded = settings.load(model, Trends)
    event = loaded.describe(pair[0], pair[1], **chosen)
    scores = loaded.curve(*pair, **{name: chosen[name] for name in chosen.keys() & SCORING.keys()})
    if curve is not None:
        _print_rows(settings, curve, Pair._fields, scores)
    if plot is not None:
        plot_curve(plot, scores, Axis(list(loaded.periods_), loaded.period).places)
    if as_json:
        whole = _record(event) | {"curve": [own._asdict() for own in scores]}
        settings.print_lines(output, [[_json(whole)]], ONE_JSON)
    else:
        settings.print_lines(output, [map(visible, _description(event, scores, loaded.period))])


def _description(event: Event, curve: list[Pair], period: str) -> Iterable[str]:
    season = f", recurring {event.recurring}" if event.recurring else ""
    facts = f"{period} of {event.period}, {event.count:,} text(s), score {event.score:.3g}{season}"
    yield f"{event.word1} {event.word2}: {facts}\n"
    links = ([f"{own.word1} {own.word2}", f"{own.count:,}", f"{own.weight:.3g}"] for own in event.network)
    yield aligned([["pair", "texts", "weight"], *links]) + "\n"
    yield from (f"{own.day}  {own.excerpt(event.words)}" for own in event.examples)
    at = [own.period for own in curve].index(event.period)
    near = curve[max(at - 4, 0) : at + 7]
    most = max(own.count for own in near)
    yield ""
    yield from (
        f"{own.period}  {own.count:{len(str(most))}} {'#' * -(-40 * own.count // most)}".rstrip()
        for own in near
    )


@trends.command()
@click.argument("model")
@output_option("The HTML file.", required=True)
@_top_events
@click.option(
    "--limit", default=REPORTED, metavar="N", help="The most new events, and the most recurring ones."
)
@click.option("--title", default="Events", metavar="TEXT", help="The heading of the page.")
@_listing_options
@_growth_options
@with_settings
def report(settings: Settings, model: str, output: str, **chosen: Any) -> None:
    """Write one HTML page with a timeline, and each event's curve, network and texts. It uses no network."""
    settings.load(model, Trends).report(None if output == "-" else output, **chosen)
    settings.display.say(f"saved {output}")
