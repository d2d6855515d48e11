"""`corpuscle rescore`."""

from typing import Any

import click

from corpuscle.answers import Answers
from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.common import Settings, function_option, json_option, output_option, with_settings
from corpuscle.cli.info import info
from corpuscle.io import TextFile
from corpuscle.lm import LanguageModel
from corpuscle.options import TOKENIZERS
from corpuscle.rescore import DEFAULTS, TUNERS, Rescorer

_references_option = click.option(
    "--references", metavar="REFS", required=True, help="The id and the right words of each utterance."
)


@click.group(commands=[info])
def rescore() -> None:
    """Choose better from a recogniser's N-best lists.

    NBEST is a TSV of utterance id, rank, any number of scores, and the words; or a Moses N-best list.
    By default it is standard input.
    """


@rescore.command(context_settings={"show_default": True})
@click.argument("nbest", nargs=-1, metavar="[NBEST]")
@_references_option
@click.option("--lm", multiple=True, metavar="MODEL...", help="Language models of any kinds, or ARPA files.")
@output_option("The model file. It holds the language models too.", required=True)
@click.option(
    "--tune",
    type=click.Choice(TUNERS),
    default=DEFAULTS["tune"],
    help="For the fewest errors, or the fewest expected.",
)
@click.option("--lowercase", is_flag=True, help="Count errors without regard to case.")
@click.option(
    "--tokenize",
    type=click.Choice(TOKENIZERS),
    default=DEFAULTS["tokenize"],
    help="What errors are counted in.",
)
@function_option
@with_settings
def train(
    settings: Settings,
    nbest: tuple[str, ...],
    references: str,
    lm: tuple[str, ...],
    output: str,
    **options: Any,
) -> None:
    """Tune the weights of the scores for word errors."""
    if nbest[1:] and not lm:
        raise click.UsageError("give one file of lists; language models follow --lm")
    settings.format = "lines"
    lists, wanted = settings.texts(nbest[:1]), settings.texts([references])
    models = [settings.load(name, LanguageModel) for name in (*lm, *nbest[1:])]
    model = Rescorer(models, **options, seed=settings.seed, threads=settings.threads).fit(lists, wanted)
    found = model.training_
    assert found is not None
    rates = f"{found.first_pass_wer:.2f}% errors before and {found.wer:.2f}% after"
    settings.save(model, output, f"{found.utterances:,} utterances, {rates}")


@rescore.command()
@click.argument("model")
@click.argument("lists", nargs=-1, metavar="[NBEST]...")
@click.option(
    "--nbest", type=click.IntRange(1), metavar="K", help="Print the best K: id, new rank, score, words."
)
@results_options
@function_option
@with_settings
def run(
    settings: Settings, model: str, lists: tuple[str, ...], nbest: int | None, output: str | None
) -> None:
    """Print the id and the best words of each utterance."""
    settings.format = "lines"
    files, rescorer = settings.texts(lists), settings.load(model, Rescorer)

    def best(files: list[TextFile]) -> Answers:
        for batch in rescorer.rerank_batches(files, nbest or 1):
            yield [
                f"{key}\t{rank}\t{score:.6f}\t{text}" if nbest else f"{key}\t{text}"
                for key, found in batch
                for rank, (text, score) in enumerate(found, 1)
            ]

    answer(settings, output, best, files)


@rescore.command("eval")
@click.argument("model")
@click.argument("nbest", nargs=-1)
@_references_option
@json_option
@output_option()
@function_option
@with_settings
def evaluate(
    settings: Settings, model: str, nbest: tuple[str, ...], references: str, as_json: bool, output: str | None
) -> None:
    """Print the first-pass, rescored and oracle error rates, and the gain with its 95% interval."""
    settings.format = "lines"
    lists, wanted = settings.texts(nbest), settings.texts([references])
    found = settings.load(model, Rescorer).evaluate(lists, wanted, seed=settings.seed)
    settings.print_table(found._asdict(), as_json, output)
