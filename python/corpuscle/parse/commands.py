"""`corpuscle parse`."""

from typing import Any

import click

from corpuscle.answers import Answers
from corpuscle.cli.answering import answer, only_here, results_options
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
from corpuscle.io import TextFile
from corpuscle.parse.parser import DEFAULTS, INDUCED, MAX_LENGTH, MODELS, Parser
from corpuscle.parse.reading import FORMATS, boundary_of
from corpuscle.parse.tree import Tree, from_conllu, to_svg

#: The sentences that `--plot` draws.
_DRAWN = 50

_format_option = record_options_with(FORMATS)
_tags_option = click.option(
    "--use-tags", is_flag=True, help="Take the tags of the input instead of guessing."
)
_shared_options = options(
    model_output_option(),
    click.option(
        "--vocab-size", type=int, metavar="N", help="bigram: the words to tell apart.  [default: 10000]"
    ),
)


@click.group(commands=[info])
def parse() -> None:
    """Find the head of each word: dependency trees.

    CONLLU is files of trees. TEXT is CoNLL-U too, or a sentence a line with spaces between its words.
    Both are by default standard input.
    """


def _save(settings: Settings, model: Parser, output: str) -> None:
    told = model.info()
    settings.save(
        model, output, f"{told['training_sentences']:,} sentence(s), {told['parameters']:,} parameters"
    )


@parse.command()
@click.argument("conllu", nargs=-1)
@click.option(
    "--model",
    type=click.Choice(MODELS),
    default=DEFAULTS["model"],
    help="discriminative is by far the most accurate.",
)
@_shared_options
@click.option("--iterations", type=int, metavar="N", help="discriminative: the passes.  [default: 8]")
@click.option("--max-length", type=int, metavar="N", help=f"Skip longer sentences.  [default: {MAX_LENGTH}]")
@with_settings
def train(settings: Settings, conllu: tuple[str, ...], output: str, **chosen: Any) -> None:
    """Learn from trees."""
    _save(
        settings,
        Parser(**chosen, seed=settings.seed, threads=settings.threads).fit(settings.texts(conllu)),
        output,
    )


@parse.command()
@click.argument("text", nargs=-1)
@click.option(
    "--model",
    type=click.Choice(MODELS[1:]),
    default=INDUCED,
    help="valence uses tags or classes, and bigram words.",
)
@_shared_options
@click.option("--iterations", type=int, metavar="N", help="The passes of EM.  [default: 20; bigram: 10]")
@click.option("--max-length", type=int, metavar="N", help="Skip longer sentences.  [default: 30; bigram: 40]")
@_format_option
@with_settings
def induce(settings: Settings, text: tuple[str, ...], output: str, **chosen: Any) -> None:
    """Learn from sentences without trees."""
    model = Parser(**chosen, seed=settings.seed, threads=settings.threads).induce(
        settings.texts(text), format=settings.own_format(FORMATS)
    )
    trace = model.log_likelihoods_ or [0]
    settings.display.say(
        f"log score of the text before the first pass {trace[0]:,.0f}, before the last {trace[-1]:,.0f}"
    )
    _save(settings, model, output)


@parse.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@_tags_option
@click.option("--posteriors", is_flag=True, help="Add the probability of each link, as HeadProb in MISC.")
@click.option(
    "--max-length", type=int, default=MAX_LENGTH, metavar="N", help="Parse longer sentences in parts."
)
@_format_option
@file_option("--plot", f"Draw the first {_DRAWN} trees too, as .svg.")
@results_options
@with_settings
def run(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    plot: str | None,
    output: str | None,
    **how: Any,
) -> None:
    """Print the trees as CoNLL-U."""
    only_here(settings, "--plot", plot)
    if plot and not plot.lower().endswith(".svg"):
        raise click.UsageError("trees are drawn only as SVG; name a file that ends in .svg")
    files, parser = settings.texts(text), settings.load(model, Parser)
    form = settings.own_format(FORMATS)
    drawn: list[Tree] = []

    def trees(files: list[TextFile]) -> Answers:
        for block in parser.run(files, format=form, **how):
            yield block
            if plot and len(drawn) < _DRAWN:
                drawn.extend(map(from_conllu, block.decode().split("\n\n")[:-1][: _DRAWN - len(drawn)]))

    answer(settings, output, trees, files, None, boundary=lambda file: boundary_of(file, form))
    if plot:
        with settings.output(plot) as write:
            write(to_svg(drawn).encode())


@parse.command("eval")
@click.argument("model")
@click.argument("conllu", nargs=-1)
@_tags_option
@click.option("--punctuation", is_flag=True, help="Count punctuation too.")
@click.option(
    "--longest", type=int, metavar="N", help="Only sentences of up to N words that count.  [default: all]"
)
@json_option
@output_option()
@with_settings
def evaluate(
    settings: Settings, model: str, conllu: tuple[str, ...], as_json: bool, output: str | None, **how: Any
) -> None:
    """Print the percentages of right links, beside those of two baselines."""
    files = settings.texts(conllu)
    settings.print_table(settings.load(model, Parser).evaluate(files, **how), as_json, output)
