"""`corpuscle decipher`."""

import os
from pathlib import Path
from typing import Any

import click

from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import flags_of, given
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    bleu_options,
    json_option,
    model_output_option,
    output_option,
    published_option,
    record_options,
)
from corpuscle.cli.outputs import Output
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.decipher.decipherer import Decipherer
from corpuscle.io.escaping import as_cell
from corpuscle.io.output import is_plain_file
from corpuscle.io.table_output import TEXT, Shape


@click.group(commands=[info])
def decipher() -> None:
    """Learn a dictionary and a translator from two unrelated texts, or solve a substitution cipher.

    SOURCE and TARGET have a sentence a line, and need not be translations of each other. A dictionary has
    a word and a translation on each line: between tabs, between spaces, or as CSV.
    """


@decipher.command()
@click.argument("source")
@click.argument("target")
@model_output_option("The model file. Until the last round, FILE.rounds holds those so far.")
@click.option("--resume", is_flag=True, help="Go on from FILE.rounds, or else from FILE.")
@click.option("--dictionary", metavar="FILE", help="Translations that are known already.  [default: none]")
@published_option("Nuhn et al.")
@flags_of(Decipherer)
@record_options
@with_settings
def train(
    settings: Settings,
    source: str,
    target: str,
    output: str,
    resume: bool,
    dictionary: str | None,
    **options: Any,
) -> None:
    """Find the dictionary under which SOURCE reads most like TARGET."""
    checkpoint = f"{output}.rounds" if output != "-" and is_plain_file(output) else None
    if checkpoint:
        settings.will_write(Output(checkpoint, is_model=True))
    texts = settings.in_step([source, target])
    known = None if dictionary is None else settings.file(dictionary)
    earlier = None
    if resume:
        if not checkpoint:
            raise click.UsageError("--resume needs a plain file after -o")
        earlier = settings.load(
            checkpoint if os.path.isfile(checkpoint) else output, Decipherer, in_place=True
        )
    model = settings.new_model(Decipherer, options)
    unit = "sign" if model.tokenize == "chars" else "word"
    for _ in model.fit_rounds(*texts, dictionary=known, resume=earlier):
        if checkpoint:
            model.save(checkpoint, force=settings.force)
        scores = model.log_likelihoods_
        note = "; saved for --resume" if checkpoint else ""
        settings.display.say(f"round {len(scores)}: log-likelihood {scores[-1]:.4f} for each {unit}{note}")
    settings.save(model, output, f"{len(model.lexicon(1)):,} {unit}(s) with translations")
    if checkpoint:
        Path(checkpoint).unlink(missing_ok=True)


@decipher.command()
@click.argument("model")
@click.argument("text", nargs=-1, metavar="[FILE]...")
@results_options
@record_options
@with_settings
def run(settings: Settings, model: str, text: tuple[str, ...], output: str | None) -> None:
    """Print the translation of each line of the files, by default standard input."""
    files = settings.texts(text)
    decipherer = settings.load(model, Decipherer)
    answer(settings, output, decipherer.run, files, TEXT)


@decipher.command("eval")
@click.argument("model")
@click.argument("files", nargs=-1, metavar="[SOURCE REFERENCE...]")
@click.option(
    "--dictionary",
    metavar="FILE",
    help="True translations of words, to compare the lexicon with.  [default: none]",
)
@click.option(
    "--words", type=int, metavar="N", help="Judge only the commonest so many of its words.  [default: all]"
)
@bleu_options
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings,
    model: str,
    files: tuple[str, ...],
    dictionary: str | None,
    words: int | None,
    as_json: bool,
    output: str | None,
    **scoring: Any,
) -> None:
    """Print BLEU and other scores of the translation of SOURCE, and the lexicon's precision at 1 and 5."""
    if len(files) == 1 or not (files or dictionary):
        raise click.UsageError("name a source text and its references, or a --dictionary, or both")
    if words is not None and dictionary is None:
        raise click.UsageError("--words counts those of --dictionary; give that too")
    if given(scoring) and not files:
        raise click.UsageError("--lowercase and --tokenize are for the scores of SOURCE; name that too")
    decipherer = settings.load(model, Decipherer)
    rows: dict[str, Any] = {}
    if files:
        rows |= decipherer.evaluate(*settings.in_step(files), **scoring)._asdict()
    if dictionary is not None:
        rows |= decipherer.evaluate_lexicon(settings.file(dictionary), words=words)._asdict()
    settings.print_table(rows, as_json, output)


@decipher.command()
@click.argument("model")
@click.option("--top", type=int, default=5, metavar="N", help="The most translations of a word.")
@output_option()
@with_settings
def lexicon(settings: Settings, model: str, top: int, output: str | None) -> None:
    """Print the dictionary: source, target, p(target | source) and the expected count, between tabs.

    The target is empty where a word translates to nothing.
    """
    entries = settings.load(model, Decipherer).lexicon(top)
    rows = (
        f"{as_cell(source)}\t{as_cell(target)}\t{probability:.4f}\t{count:.2f}"
        for source, target, probability, count in entries
    )
    settings.print_lines(
        output,
        [rows],
        Shape({"source": str, "target": str, "probability": float, "count": float}, is_escaped=True),
    )
