"""`corpuscle lm`."""

from functools import partial
from typing import Any

import click

from corpuscle.cli.answering import answer, job_key, on_cluster, results_options, write_all
from corpuscle.cli.flags import flags_of, given
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    function_option,
    json_option,
    output_option,
    record_options,
    temp_dir_option,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.io.table_output import JSON, RECORDS, TEXT, Shape
from corpuscle.lm.base import MAX_SAMPLE_TOKENS, LanguageModel, report_format
from corpuscle.lm.commands.derive import compile_model, export, mix, prune
from corpuscle.lm.commands.explain import explain
from corpuscle.lm.commands.train import train
from corpuscle.lm.filter import FilterLimits


@click.group(commands=[compile_model, explain, export, info, mix, prune, train])
def lm() -> None:
    """Language models: train, score, filter, prune, mix.

    TEXT is files with one sentence a line, or records: JSON, CSV, TSV, Parquet, Arrow, .xlsx or WET.
    By default it is standard input. MODEL is a Corpuscle model or an ARPA file.
    """


@lm.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@click.option("--words", is_flag=True, help="Print the score of each token, and of </s> last.")
@click.option("--perplexity", is_flag=True, help="Print each line's perplexity.")
@json_option
@results_options
@function_option
@record_options
@with_settings
def run(settings: Settings, model: str, text: tuple[str, ...], output: str | None, **report: Any) -> None:
    """Print the log10 probability of each line."""
    report_format(**report)  # Clashing flags are refused before the model is read.
    one_number = Shape({"perplexity" if report["perplexity"] else "score": float})
    shape = JSON if report["as_json"] else None if report["words"] else one_number
    files = settings.texts(text)
    answer(settings, output, partial(settings.load(model, LanguageModel).run, **report), files, shape)


@lm.command("eval")
@click.argument("model")
@click.argument("text", nargs=-1)
@json_option
@output_option()
@function_option
@record_options
@with_settings
def evaluate(
    settings: Settings, model: str, text: tuple[str, ...], as_json: bool, output: str | None
) -> None:
    """Print the perplexity of a whole text."""
    files = settings.texts(text)
    settings.print_table(settings.load(model, LanguageModel).evaluate(files), as_json, output)


@lm.command("filter")
@click.argument("model")
@click.argument("text", nargs=-1)
@flags_of(FilterLimits)
@click.option(
    "--against",
    metavar="GENERAL_LM",
    help="Judge by MODEL's perplexity over this model's. With no other limit, keep ratios up to 1.  "
    "[default: none]",
)
@click.option("--scores", is_flag=True, help="Print what each line is judged by instead, to choose a limit.")
@results_options
@file_option("--rejected", "Write the other lines here.", folder=True)
@function_option
@temp_dir_option
@record_options
@with_settings
def filter_lines(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    against: str | None,
    scores: bool,
    output: str | None,
    rejected: str | None,
    **limits: float | None,
) -> None:
    """Keep the lines or records that the model finds likely.

    In their perplexity each unknown word also pays for its spelling, so it is higher than that of lm run.
    """
    if scores and (rejected is not None or given(limits)):
        raise click.UsageError("--scores keeps no lines; leave out the limits and --rejected")
    files = settings.texts(text)
    language_model = settings.load(model, LanguageModel)
    general = None if against is None else settings.load(against, LanguageModel)
    if scores:
        measure_lines = partial(language_model._measure_lines, against=general)
        answer(settings, output, measure_lines, files, Shape({"perplexity": float}))
        return
    rule = language_model._filter(general, **limits)
    with_rejected = rejected is not None
    outputs = [output, rejected] if with_rejected else [output]
    if settings.scheduler is None:
        counts = write_all(settings, outputs, rule.answers(files, with_rejected, settings.temp_dir), RECORDS)
    else:
        from corpuscle.lm.distributed.filtering import filtering

        counts = on_cluster(settings, outputs, filtering(rule, files, with_rejected, job_key()))
    settings.display.say(f"kept {counts['kept']:,} of {counts['lines']:,} lines")


@lm.command("next")
@click.argument("model")
@click.argument("words", default="")
@click.option("--top", type=click.IntRange(1), default=10, metavar="N", help="How many words.")
@output_option()
@with_settings
def next_words(settings: Settings, model: str, words: str, top: int, output: str | None) -> None:
    """Print the likeliest words after the start of a sentence, with their probabilities."""
    rows = settings.load(model, LanguageModel).next_words(words, top)
    settings.print_lines(
        output,
        [(f"{word}\t{probability:#.7g}" for word, probability in rows)],
        Shape({"word": str, "probability": float}),
    )


@lm.command()
@click.argument("model")
@click.option("--count", type=click.IntRange(0), default=10, metavar="N", help="How many sentences.")
@click.option(
    "--max-length", type=click.IntRange(1), default=MAX_SAMPLE_TOKENS, metavar="N", help="Cut after N tokens."
)
@output_option()
@function_option
@temp_dir_option
@with_settings
def sample(settings: Settings, model: str, count: int, max_length: int, output: str | None) -> None:
    """Draw sentences from a model."""
    language_model = settings.load(model, LanguageModel)
    with settings.output(output, TEXT) as write:
        for lines in language_model._sample_lines(count, settings.seed, max_length):
            write(lines)
