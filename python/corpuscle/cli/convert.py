"""`corpuscle convert`."""

import json

import click

from corpuscle.answers import Answers
from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.common import Settings, given, json_option, output_option, record_options, with_settings
from corpuscle.cli.info import info
from corpuscle.convert import DEFAULTS, KINDS, MAX_NBEST, Candidate, Converter
from corpuscle.io import TextFile
from corpuscle.lm import LanguageModel


@click.group(commands=[info])
def convert() -> None:
    """Kana-kanji conversion.

    PAIRS is files with a sentence of word_reading tokens on each line. A FILE has hiragana or katakana,
    a sentence a line. Both are by default standard input.
    """


@convert.command(context_settings={"show_default": True})
@click.argument("pairs", nargs=-1)
@output_option("The model file.", required=True)
@click.option(
    "--kind", type=click.Choice(KINDS), default=DEFAULTS["kind"], help="The language model to train."
)
@click.option("--order", type=int, metavar="N", help=f"Its order.  [default: {DEFAULTS['order']}]")
@click.option("--lm", metavar="MODEL", help="Use this language model instead.")
@record_options
@with_settings
def train(
    settings: Settings, pairs: tuple[str, ...], output: str, kind: str, order: int | None, lm: str | None
) -> None:
    """Learn from words with their readings."""
    if lm is not None and given({"kind": kind}):
        raise click.UsageError("give --kind or --lm, not both")
    files, words = settings.texts(pairs), kind if lm is None else settings.load(lm, LanguageModel)
    model = Converter(words, order=order, seed=settings.seed, threads=settings.threads).fit(files)
    told = model.info()
    settings.save(
        model, output, f"{told['training_sentences']:,} sentences, {told['dictionary']:,} words with readings"
    )


def _line(found: list[Candidate], as_json: bool) -> str:
    if as_json:
        return json.dumps(
            [{"text": text, "score": round(score, 4)} for text, score in found], ensure_ascii=False
        )
    return "\t".join(text for text, _ in found)


@convert.command()
@click.argument("model")
@click.argument("kana", nargs=-1, metavar="[FILE]...")
@click.option(
    "--nbest",
    type=click.IntRange(1, MAX_NBEST),
    default=1,
    metavar="K",
    help="Up to K candidates a line, between tabs.",
)
@json_option
@results_options
@with_settings
def run(
    settings: Settings, model: str, kana: tuple[str, ...], nbest: int, as_json: bool, output: str | None
) -> None:
    """Print the text that each line of kana stands for."""
    settings.format = "lines"
    files, converter = settings.texts(kana), settings.load(model, Converter)

    def lines(files: list[TextFile]) -> Answers:
        return (
            [_line(found, as_json) for found in batch] for batch in converter.candidate_batches(files, nbest)
        )

    answer(settings, output, lines, files)


@convert.command("eval")
@click.argument("model")
@click.argument("pairs", nargs=-1)
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings, model: str, pairs: tuple[str, ...], as_json: bool, output: str | None
) -> None:
    """Convert the readings, and print the character error rate in percent."""
    files = settings.texts(pairs)
    settings.print_table(settings.load(model, Converter).evaluate(files)._asdict(), as_json, output)
