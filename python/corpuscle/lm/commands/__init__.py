"""`corpuscle lm`."""

from functools import partial
from typing import Any

import click

from corpuscle.cli.answering import answer, job_key, on_cluster, results_options, write_all
from corpuscle.cli.flags import given
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    function_option,
    json_option,
    memory_options,
    output_option,
    record_options,
    temp_dir_option,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.io.table_output import JSON, RECORDS, TEXT, Shape
from corpuscle.lm import LanguageModel
from corpuscle.lm.base import MAX_LENGTH, printed
from corpuscle.lm.commands.derive import compile_model, export, mix, prune
from corpuscle.lm.commands.explain import explain
from corpuscle.lm.commands.train import train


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
def run(settings: Settings, model: str, text: tuple[str, ...], output: str | None, **how: Any) -> None:
    """Print the log10 probability of each line."""
    printed(**how)  # Clashing flags are refused before the model is read.
    numbers = Shape({"perplexity" if how["perplexity"] else "score": float})
    shape = JSON if how["as_json"] else None if how["words"] else numbers
    files, scorer = settings.texts(text), settings.load(model, LanguageModel)
    answer(settings, output, partial(scorer.run, **how), files, shape)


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
@click.option(
    "--max-perplexity", type=float, metavar="P", help="Keep lines at or below this.  [default: no limit]"
)
@click.option(
    "--min-perplexity", type=float, metavar="P", help="Keep lines at or above this.  [default: no limit]"
)
@click.option(
    "--keep",
    type=float,
    metavar="FRACTION",
    help="Keep this share, the lowest in perplexity.  [default: by the limits]",
)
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
    files, outputs = settings.texts(text), [output] if rejected is None else [output, rejected]
    judge = settings.load(model, LanguageModel)
    general = None if against is None else settings.load(against, LanguageModel)
    if scores:
        answer(
            settings,
            output,
            partial(judge._measure_lines, against=general),
            files,
            Shape({"perplexity": float}),
        )
        return
    chosen = judge._filter(general, **limits)
    if settings.scheduler is None:
        counts = write_all(
            settings, outputs, chosen.answers(files, rejected is not None, settings.temp_dir), RECORDS
        )
    else:
        from corpuscle.lm.distributed.filtering import filtering

        counts = on_cluster(settings, outputs, filtering(chosen, files, rejected is not None, job_key()))
    settings.display.say(f"kept {counts['kept']:,} of {counts['lines']:,} lines")


@lm.command("next")
@click.argument("model")
@click.argument("words", default="")
@click.option("--top", type=click.IntRange(1), default=10, metavar="N", help="How many.")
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
    "--max-length", type=click.IntRange(1), default=MAX_LENGTH, metavar="N", help="Cut after N tokens."
)
@output_option()
@function_option
@memory_options
@with_settings
def sample(settings: Settings, model: str, count: int, max_length: int, output: str | None) -> None:
    """Draw sentences from a model."""
    sampler = settings.load(model, LanguageModel)
    with settings.output(output, TEXT) as write:
        for lines in sampler._sample_lines(count, settings.seed, max_length):
            write(lines)
