"""`corpuscle lm`."""

import os
from contextlib import ExitStack
from typing import Any

import click

from corpuscle.cli.common import (
    Settings,
    file_option,
    json_option,
    memory_options,
    output_option,
    record_options,
    temp_dir_option,
    with_settings,
)
from corpuscle.cli.info import info
from corpuscle.errors import FileError
from corpuscle.jobs import running
from corpuscle.lm import NgramModel
from corpuscle.lm.arpa import is_arpa_name
from corpuscle.lm.ngram import DEFAULTS, LAYOUTS, MAX_LENGTH, SMOOTHINGS
from corpuscle.options import TOKENIZERS


@click.group(commands=[info])
def lm() -> None:
    """Language models: train, score, filter.

    TEXT is files with one sentence a line, or JSON Lines, plain or compressed; by default it is
    standard input. MODEL is a Corpuscle model or an ARPA file.
    """


def _counts(_: click.Context, __: click.Parameter, text: str) -> list[int]:
    try:
        return [int(count) for count in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of counts such as 1,1,2") from None


def _save(settings: Settings, model: NgramModel, output: str) -> None:
    told = model.info()
    settings.save(
        model, output, f"order {told['order']}, {told['vocabulary']:,} words, {sum(told['ngrams']):,} n-grams"
    )


@lm.command(context_settings={"show_default": True})
@click.argument("text", nargs=-1)
@output_option("The model file. A name that ends in .arpa gets an ARPA file.", required=True)
@click.option(
    "--order", type=int, default=DEFAULTS["order"], metavar="N", help="The longest n-grams, up to 20."
)
@click.option("--smoothing", type=click.Choice(SMOOTHINGS), default=DEFAULTS["smoothing"])
@click.option(
    "--min-count",
    default=str(DEFAULTS["min_count"][0]),
    metavar="C1,C2,..",
    callback=_counts,
    help="The count that an n-gram needs, from unigrams up; the last serves the higher orders.",
)
@click.option("--vocab", metavar="FILE", help="Use exactly these words; others become <unk>.")
@click.option("--vocab-size", type=int, metavar="N", help="Keep the N most frequent words.")
@click.option("--lowercase", is_flag=True, help="Put text in lower case, now and whenever the model is used.")
@click.option("--tokenize", type=click.Choice(TOKENIZERS), default=DEFAULTS["tokenize"])
@click.option("--keep-empty", is_flag=True, help="Count blank lines as sentences, as lmplz does.")
@click.option("--counts", is_flag=True, help="TEXT holds an n-gram and its count on each line.")
@memory_options
@record_options
@with_settings
def train(
    settings: Settings, text: tuple[str, ...], output: str, vocab: str | None, counts: bool, **options: Any
) -> None:
    """Train an n-gram model."""
    if output.isdecimal():
        raise click.UsageError(f"-o names the output file; for the order, pass --order {output}")
    files, words = settings.texts(text), None if vocab is None else settings.file(vocab)
    model = NgramModel(
        vocab=words, memory=settings.memory, temp_dir=settings.temp_dir, threads=settings.threads, **options
    )
    _save(settings, model.fit_counts(files) if counts else model.fit(files), output)


@lm.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@click.option("--words", is_flag=True, help="Print the score of each token, and of </s> last.")
@click.option("--perplexity", is_flag=True, help="Print each line's perplexity.")
@json_option
@output_option()
@record_options
@with_settings
def run(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    words: bool,
    perplexity: bool,
    as_json: bool,
    output: str | None,
) -> None:
    """Print the log10 probability of each line."""
    if words and perplexity and not as_json:
        raise click.UsageError("give --words or --perplexity, or add --json for both")
    what = "words" if words else "perplexity" if perplexity else "score"
    if as_json:
        what = "json-words" if words else "json"
    files, scorer = settings.texts(text), settings.load(model, NgramModel)
    with settings.output(output) as write:
        for lines in scorer.report(files, what):
            write(lines)


@lm.command("eval")
@click.argument("model")
@click.argument("text", nargs=-1)
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings, model: str, text: tuple[str, ...], as_json: bool, output: str | None
) -> None:
    """Print the perplexity of a whole text."""
    files = settings.texts(text)
    settings.print_table(settings.load(model, NgramModel).evaluate(files)._asdict(), as_json, output)


@lm.command("filter")
@click.argument("model")
@click.argument("text", nargs=-1)
@click.option("--max-perplexity", "high", type=float, metavar="P", help="Keep lines at or below this.")
@click.option("--min-perplexity", "low", type=float, metavar="P", help="Keep lines at or above this.")
@click.option("--keep", type=float, metavar="FRACTION", help="Keep this share, the lowest in perplexity.")
@click.option(
    "--against",
    metavar="GENERAL_LM",
    help="Judge by MODEL's perplexity over this model's. With no other limit, keep ratios up to 1.",
)
@output_option()
@file_option("--rejected", "Write the other lines here.")
@temp_dir_option
@record_options
@with_settings
def filter_lines(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    against: str | None,
    output: str | None,
    rejected: str | None,
    **limits: float | None,
) -> None:
    """Keep the lines or JSON records that the model finds likely."""
    if rejected is not None and os.path.realpath(rejected) == os.path.realpath(output or "-"):
        raise click.UsageError("kept and rejected lines need different files")
    files, kept, total = settings.texts(text), 0, 0
    chosen = settings.load(model, NgramModel)._filter(
        None if against is None else settings.load(against, NgramModel), **limits
    )
    with running(settings.threads) as job, ExitStack() as stack:
        write = stack.enter_context(settings.output(output))
        reject = None if rejected is None else stack.enter_context(settings.output(rejected))
        for verdict in chosen.judge(files, job, settings.temp_dir):
            try:
                write(verdict.lines())
                if reject:
                    reject(verdict.lines(passed=False))
            except BrokenPipeError:
                if settings.outputs:
                    raise FileError(
                        f"the pipe was closed early, so {settings.outputs[0]} was not written"
                    ) from None
                raise
            kept, total = kept + int(verdict.passed.sum()), total + len(verdict.passed)
    settings.display.say(f"kept {kept:,} of {total:,} lines")


@lm.command("next")
@click.argument("model")
@click.argument("words", default="")
@click.option("--top", type=click.IntRange(1), default=10, metavar="N", show_default=True, help="How many.")
@output_option()
@with_settings
def next_words(settings: Settings, model: str, words: str, top: int, output: str | None) -> None:
    """Print the likeliest words after the start of a sentence, with their probabilities."""
    rows = settings.load(model, NgramModel).next_words(words, top)
    with settings.output(output) as write:
        write("".join(f"{word}\t{probability:#.7g}\n" for word, probability in rows).encode())


@lm.command(context_settings={"show_default": True})
@click.argument("model")
@click.option("--count", type=click.IntRange(0), default=10, metavar="N", help="How many sentences.")
@click.option(
    "--max-length", type=click.IntRange(1), default=MAX_LENGTH, metavar="N", help="Cut after N tokens."
)
@output_option()
@memory_options
@with_settings
def sample(settings: Settings, model: str, count: int, max_length: int, output: str | None) -> None:
    """Draw sentences from a model."""
    sampler = settings.load(model, NgramModel)
    with settings.output(output) as write:
        for sentences in sampler.sample_batches(count, seed=settings.seed, max_length=max_length):
            write("".join(f"{sentence}\n" for sentence in sentences).encode())


@lm.command()
@click.argument("model")
@output_option("The ARPA file, compressed if it ends in .gz, .bz2, .xz or .zst.  [default: standard output]")
@memory_options
@with_settings
def export(settings: Settings, model: str, output: str | None) -> None:
    """Write a model as an ARPA file."""
    settings.load(model, NgramModel).export(None if output == "-" else output)


@lm.command("compile")
@click.argument("model")
@output_option("The model file.", required=True)
@click.option("--layout", type=click.Choice(LAYOUTS), default="fast", show_default=True)
@click.option(
    "--bits", type=int, metavar="N", help="Bits for each score of the compact layout, 2 to 16.  [default: 8]"
)
@memory_options
@with_settings
def compile_model(settings: Settings, model: str, output: str, layout: str, bits: int | None) -> None:
    """Convert an ARPA file or a model to the fast or the compact layout."""
    if is_arpa_name(output):
        raise click.UsageError("an ARPA file has no layout; name another output, or use lm export")
    # A model may be converted in place.
    settings.outputs = ()
    _save(settings, settings.load(model, NgramModel).compile(layout, bits=bits), output)
