"""`corpuscle curate`."""

import json
import os
from collections.abc import Sequence
from typing import Any

import click

from corpuscle.cli.answering import scheduler_options
from corpuscle.cli.options import function_option, record_options
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.cli.tables import aligned
from corpuscle.curate import Curator, ShardError, Summary
from corpuscle.curate.conditions import Condition
from corpuscle.curate.curator import probe_outputs
from corpuscle.curate.scores import ScoreSource
from corpuscle.errors import OptionError
from corpuscle.io.escaping import visible
from corpuscle.io.file import TABLE_OPTIONS
from corpuscle.model import Model


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    help="The folder or URL for the kept records.  [default: none, with --sample]",
)
@click.option(
    "--score",
    multiple=True,
    metavar="NAME=MODEL[:LABEL]",
    help="Add a field: a language model's perplexity; a classifier's best label, and its probability as "
    "NAME_score; the probability of LABEL; or a regressor's value. Repeat it for each.  [default: none]",
)
@click.option(
    "--keep",
    multiple=True,
    metavar='"FIELD OP VALUE"',
    help="Keep only the records that pass. OP is ==, !=, <, <=, >, >=, in or not in, and VALUE may be a "
    "percentile such as p30. Repeat it for each, the cheapest first.  [default: all]",
)
@click.option(
    "--rejected", metavar="DIR", help="Write the other records here, each with rejected_by.  [default: none]"
)
@click.option(
    "--report",
    metavar="FILE",
    help="An HTML page of the scores, with examples at each threshold.  [default: none]",
)
@click.option(
    "--sample",
    type=click.IntRange(1),
    metavar="N",
    help="Try the conditions on N random records, and write no shards.  [default: curate all]",
)
@click.option("--overwrite", is_flag=True, help="Remove the outputs of an earlier run, and start afresh.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@scheduler_options
@function_option
@record_options
@with_settings
def curate(
    settings: Settings,
    inputs: tuple[str, ...],
    score: tuple[str, ...],
    keep: tuple[str, ...],
    report: str | None,
    sample: int | None,
    as_json: bool,
    **writing: Any,
) -> None:
    """Score and filter a corpus in one pass.

    INPUT is files, folders, patterns or fsspec URLs. Each file gives one of the same name and format, but WET
    and plain text become JSON Lines. The same command run again makes only the files that are missing.

    \b
    corpuscle curate crawl -o kept --score lang=lid.176.ftz --keep "lang == sv"
    """
    probe_outputs(writing["output"], writing["rejected"], report)
    if sample and (any(writing.values()) or settings.scheduler):
        raise click.UsageError(
            "--sample writes no shards; leave out -o, --rejected, --overwrite and --scheduler"
        )
    if not (sample or writing["output"]):
        raise click.UsageError("name a folder with -o, or try the conditions with --sample 10000")
    if "-" in (*inputs, writing["output"], writing["rejected"]):
        raise click.UsageError("shards are files in folders, so - stands for nothing here")
    # A slip in a condition is reported before any model is read.
    for condition in keep:
        Condition.parse(condition)
    curator = Curator(_scores(settings, score), keep, seed=settings.seed, threads=settings.threads)
    reading = {name: getattr(settings, name) for name in ("format", *TABLE_OPTIONS)}
    files = [settings.file(name, **reading) for name in inputs]
    try:
        if sample:
            summary = curator.sample(files, sample, report=report)
        else:
            summary = curator.run(
                files, report=report, scheduler=settings.scheduler, shared_dir=settings.shared_dir, **writing
            )
    except ShardError as error:
        failed = {name: settings.spelled(fault) for name, fault in error.faults.items()}
        _show(settings, error.summary._replace(failed=failed), as_json, writing["output"])
        raise
    _show(settings, summary, as_json, writing["output"])


def _scores(settings: Settings, written: Sequence[str]) -> dict[str, ScoreSource]:
    scores: dict[str, ScoreSource] = {}
    models: dict[str, Model[Any]] = {}
    for text in written:
        name, _, rest = text.partition("=")
        if not (name and rest):
            raise OptionError(f"--score takes NAME=MODEL, as in language=lid.176.ftz, not {text!r}")
        if name in scores:
            raise OptionError(f"--score names {name!r} twice; give each field its own name")
        # A path may have a colon, and so may a label.
        ends = [len(rest), *(index for index, character in enumerate(rest) if character == ":")]
        end = next((end for end in ends if os.path.exists(rest[:end])), len(rest))  # noqa: PTH110
        path = rest[:end]
        models[path] = model = models.get(path) or settings.load(path, Model)
        scores[name] = (model, rest[end + 1 :]) if end < len(rest) else model
    return scores


def _show(settings: Settings, summary: Summary, as_json: bool, output: str | None) -> None:
    """The summary of a sample is the command's answer, and so goes to standard output."""
    if as_json:
        settings.print_lines(None, [[json.dumps(summary._asdict())]])
    elif output is None:
        settings.print_lines(None, [[_described(summary, output)]])
    else:
        settings.display.say(_described(summary, output))


def _described(summary: Summary, output: str | None) -> str:
    def row(name: str, count: int) -> list[str]:
        return [visible(name), f"{count:,}", f"{count / max(summary.records, 1):.1%}"]

    rows = [["records" if output else "records in the sample", f"{summary.records:,}", ""]]
    for condition, count in summary.rejected.items():
        threshold = f" ({summary.thresholds[condition]:.6g})" if condition in summary.thresholds else ""
        rows.append(row(f"  failed {condition}{threshold}", count))
    rows.append(row("kept", summary.kept))
    if summary.skipped:
        rows.append(["bad records skipped", f"{summary.skipped:,}", ""])
    parts = [aligned(rows)]
    if summary.percentiles:
        header = ["among those that pass the rest", *next(iter(summary.percentiles.values()))]
        fields = summary.percentiles.items()
        parts.append(
            aligned(
                [
                    header,
                    *(
                        [visible(name), *(f"{value:.5g}" for value in values.values())]
                        for name, values in fields
                    ),
                ]
            )
        )
    if output is not None:
        earlier = summary.shards - summary.written - len(summary.failed)
        rate = f", at {summary.input_bytes / summary.seconds / 1e6:,.1f} MB/s of input" * bool(
            summary.written
        )
        parts.append(
            f"wrote {summary.written:,} shard(s) in {summary.seconds:,.1f} s{rate}"
            + f"; {earlier:,} were there already" * bool(earlier)
        )
    return "\n\n".join(parts)
