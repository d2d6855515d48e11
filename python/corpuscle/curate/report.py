"""A sample of a curated corpus as one HTML page that uses no network, for choosing thresholds.

All that comes from the user is escaped, and none of it is in the script.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path

from corpuscle.curate.histogram import histogram, shown
from corpuscle.curate.sample import PERCENTILES, Observation, Sample, percentiles_of
from corpuscle.curate.summary import Summary
from corpuscle.io import open_result
from corpuscle.io.escaping import as_markup
from corpuscle.io.output import make_folders
from corpuscle.io.page import page_start
from corpuscle.jobs import AnyPath, running

#: The examples on each side of a threshold, and at each step of a slider.
_EXAMPLES, _SLIDER_EXAMPLES = 4, 2
#: The most values of a label that are listed.
_LABELS = 12
_VALUE_CHARACTERS = 60


def write_report(path: AnyPath, summary: Summary, sample: Sample, is_whole: bool) -> None:
    """With `is_whole`, the `summary` is of the whole corpus, and else of the sample."""
    numeric = sample.numeric_fields()
    fields = [*sample.plan.new_fields, *sample.plan.own_fields] if sample.records else []
    sections = ""
    for field in fields:
        distribution = _numbers(sample, field) if field in numeric else _labels(sample, field)
        sections += f"<section><h2>{as_markup(field)}</h2>\n{distribution}{_sides(sample, field)}</section>\n"
    style, script = (
        files(__package__).joinpath(f"report.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    page = f"""{page_start("Curation report", style)}\
<h1>{summary.kept:,} of {summary.records:,} {"" if is_whole else "sampled "}records are kept</h1>
{_method(summary, sample)}{_conditions(summary, sample)}{sections}<script>{script}</script>
</html>
"""
    make_folders([Path(path)])
    with running() as job, open_result(path, job) as write:
        write(page.encode())


def _share(count: int, total: int) -> str:
    return f"{count / max(total, 1):.1%}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{as_markup(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(line(row, "td") for row in rows)
    return f'<div class="table"><table>{line(header, "th")}{body}</table></div>\n'


def _method(summary: Summary, sample: Sample) -> str:
    where = f"{'the starts of ' * sample.is_partial}{sample.shards:,} of the {summary.shards:,} shard(s)"
    drawn = (
        "all" if len(sample.records) == sample.population else f"{len(sample.records):,} drawn at random from"
    )
    notes = [f"The distributions and examples are of {drawn} the {sample.population:,} records in {where}."]
    if summary.skipped:
        notes.append(f"{summary.skipped:,} bad record(s) were skipped.")
    if summary.failed:
        notes.append(f"{len(summary.failed):,} shard(s) failed, such as {min(summary.failed)}.")
    return f'<p class="note">{as_markup(" ".join(notes))}</p>\n'


def _conditions(summary: Summary, sample: Sample) -> str:
    if not summary.rejected:
        return ""
    left = summary.records
    rows = []
    for index, (condition, count) in enumerate(summary.rejected.items()):
        left -= count
        failing = [record for record in sample.records if index in record.failures]
        sole = sum(len(record.failures) == 1 for record in failing)
        name = (
            f"{condition} ({shown(summary.thresholds[condition])})"
            if condition in summary.thresholds
            else condition
        )
        in_sample = [_share(number, len(sample.records)) for number in (len(failing), sole)]
        rows.append([name, f"{count:,}", _share(count, summary.records), f"{left:,}", *in_sample])
    header = ["Condition, in order", "Removes", "Share", "Leaves", "Fail it", "Fail only it"]
    return f'<section id="conditions"><h2>Conditions</h2>\n{_table(header, rows)}</section>\n'


def _numbers(sample: Sample, field: str) -> str:
    """The histogram, the percentiles and the slider of a numeric field."""
    conditions = sample.plan.conditions
    layers: dict[str, list[float]] = {"kept": [], "cut": [], "other": []}
    for record in sample.records:
        if (number := record.number(field)) is not None:
            fails_other = any(conditions[index].field != field for index in record.failures)
            layers["other" if fails_other else "cut" if record.failures else "kept"].append(number)
    if not (valued := sum(map(len, layers.values()))):
        return '<p class="note">No record has a number here.</p>\n'
    thresholds = [each.threshold for each in conditions if each.field == field and each.threshold is not None]
    meanings = {"kept": "kept", "cut": "removed by this field alone", "other": "fail a condition on another"}
    legend = "".join(
        f'<li class="{layer}">{len(layers[layer]):,} {meanings[layer]}</li>'
        for layer in layers
        if layers[layer]
    )
    if nulls := len(sample.records) - valued:
        legend += f"<li>{nulls:,} without a value</li>"
    candidates = sample.passing_others(field)
    groups = {"All": sample.records} | ({"Passing the rest": candidates} if layers["other"] else {})
    rows = [
        [name, *map(shown, values)]
        for name, records in groups.items()
        if (values := percentiles_of(records, field, PERCENTILES))
    ]
    table = _table(["Percentiles", *(f"p{rank}" for rank in PERCENTILES)], rows)
    picture = histogram(field, layers, thresholds)
    return f'{picture}<ul class="legend">{legend}</ul>\n{table}{_slider(candidates, field)}'


def _by_value(records: Iterable[Observation], field: str) -> list[Observation]:
    """Those that have a number for `field`, the lowest first."""
    valued = (record for record in records if record.number(field) is not None)
    return sorted(valued, key=lambda record: record.number(field) or 0)


def _slider(candidates: Sequence[Observation], field: str) -> str:
    """What each percentile is, and what the records there look like."""
    if len(ordered := _by_value(candidates, field)) < 2:
        return ""
    ranks = sorted({round(100 * index / (len(ordered) - 1)) for index in range(len(ordered))})
    steps: list[str] = []
    for rank, value in zip(ranks, percentiles_of(ordered, field, ranks), strict=True):
        first = min(round(rank / 100 * (len(ordered) - 1)), len(ordered) - _SLIDER_EXAMPLES)
        examples = _examples(ordered[first : first + _SLIDER_EXAMPLES], field)
        hidden = " hidden" * (len(steps) != len(ranks) // 2)
        steps.append(f'<div class="step"{hidden}><p>p{rank} is <b>{shown(value)}</b></p>{examples}</div>\n')
    control = (
        f'<input type="range" min="0" max="{len(ranks) - 1}" value="{len(ranks) // 2}" autocomplete="off" '
        f'aria-label="Percentile of {as_markup(field)}">'
    )
    heading = "<h3>Read the records that pass the rest, from the lowest to the highest</h3>"
    return f'<div class="slider">{heading}{control}\n{"".join(steps)}</div>\n'


def _value(record: Observation, field: str) -> str:
    value = record.values[field]
    text = (
        "null" if value is None or value == "" else shown(value) if isinstance(value, float) else str(value)
    )
    return text[:_VALUE_CHARACTERS] + "…" * (len(text) > _VALUE_CHARACTERS)


def _labels(sample: Sample, field: str) -> str:
    """The commonest values of a field that is no number."""
    counts = Counter(_value(record, field) for record in sample.records)
    kept = Counter(_value(record, field) for record in sample.records if not record.failures)
    rows = [(value, count, kept[value]) for value, count in counts.most_common(_LABELS)]
    if rest := [value for value, _ in counts.most_common()[_LABELS:]]:
        rows.append(
            (f"{len(rest):,} more", sum(counts[value] for value in rest), sum(kept[value] for value in rest))
        )
    cells = (
        [value, f"{count:,}", _share(count, len(sample.records)), f"{passing:,}"]
        for value, count, passing in rows
    )
    return _table(["Value", "Records", "Share", "Kept"], cells)


def _sides(sample: Sample, field: str) -> str:
    """For each condition on `field`, examples that pass it and that fail it, nearest to any threshold."""
    parts = []
    for index, condition in enumerate(sample.plan.conditions):
        if condition.field != field:
            continue
        records = sample.records
        if (threshold := condition.threshold) is not None:
            records = sorted(
                _by_value(records, field), key=lambda record: abs((record.number(field) or 0) - threshold)
            )
        # A record that an earlier condition removes says less about this one.
        records = sorted(records, key=lambda record: min(record.failures, default=index) < index)
        nearest = ", nearest first" * (threshold is not None)
        sides = []
        for layer, heading, fails in (("kept", "Pass", False), ("cut", "Fail", True)):
            side = [record for record in records if (index in record.failures) == fails]
            sides.append(
                f'<div class="{layer}"><h4>{heading}{nearest}</h4>{_examples(side[:_EXAMPLES], field)}</div>'
            )
        parts.append(
            f'<h3><code>{as_markup(condition.text)}</code></h3><div class="sides">{"".join(sides)}</div>\n'
        )
    return "".join(parts)


def _examples(records: Sequence[Observation], field: str) -> str:
    figures = (
        f"<figure><figcaption><b>{as_markup(_value(record, field))}</b> "
        f"{as_markup(record.shard)}:{record.line}</figcaption>"
        f'<blockquote dir="auto">{as_markup(record.excerpt)}</blockquote></figure>'
        for record in records
    )
    return "".join(figures) or '<p class="note">None in the sample.</p>'
