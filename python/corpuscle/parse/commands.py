"""`corpuscle parse`."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import click

from corpuscle.answers import Answers
from corpuscle.cli.answering import answer, only_here, results_options
from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    json_option,
    model_output_option,
    output_option,
    record_options_with,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.io import TextFile
from corpuscle.io.page import names_a_page
from corpuscle.parse.options import EvaluationOptions, ParsingOptions
from corpuscle.parse.parser import GENERATIVE_MODELS, Parser
from corpuscle.parse.reading import FORMATS, TOKENIZED_FORMATS, boundary_of
from corpuscle.parse.tree import Tree, to_html, to_svg, trees_in

#: The most sentences that `--plot` draws.
_MAX_DRAWN = 50


@click.group(commands=[info])
def parse() -> None:
    """Find the head of each word: dependency trees.

    CONLLU is files of trees. TEXT is CoNLL-U too, or running text with a paragraph a line; for induce,
    and under --format lines, a sentence a line with spaces between its words.
    Both are by default standard input.
    """


def _save(settings: Settings, parser: Parser, output: str) -> None:
    summary = "{training_sentences:,} sentence(s), {parameters:,} parameters".format_map(parser.info())
    settings.save(parser, output, summary)


@parse.command()
@click.argument("conllu", nargs=-1)
@model_output_option()
@flags_of(Parser)
@with_settings
def train(settings: Settings, conllu: tuple[str, ...], output: str, **options: Any) -> None:
    """Learn from trees."""
    _save(settings, settings.new_model(Parser, options).fit(settings.texts(conllu)), output)


@parse.command()
@click.argument("text", nargs=-1)
@model_output_option()
@click.option(
    "--model",
    type=click.Choice(GENERATIVE_MODELS),
    default=GENERATIVE_MODELS[0],
    help="valence uses tags or classes, and bigram words.",
)
@flags_of(Parser, without=["model"])
@record_options_with(TOKENIZED_FORMATS)
@with_settings
def induce(settings: Settings, text: tuple[str, ...], output: str, **options: Any) -> None:
    """Learn from sentences without trees."""
    parser = settings.new_model(Parser, options)
    parser.induce(settings.texts(text), format=settings.own_format(FORMATS))
    trace = parser.log_likelihoods_ or [0]
    settings.display.say(
        f"log score of the text before the first pass {trace[0]:,.0f}, before the last {trace[-1]:,.0f}"
    )
    _save(settings, parser, output)


@parse.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@flags_of(ParsingOptions)
@click.option(
    "--tokens-only", is_flag=True, help="Split running text into sentences and words, and stop there."
)
@record_options_with(FORMATS)
@file_option("--plot", f"Draw the first {_MAX_DRAWN} trees too, as .svg.")
@results_options
@with_settings
def run(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    plot: str | None,
    output: str | None,
    **options: Any,
) -> None:
    """Print the trees as CoNLL-U. An output named .html draws them."""
    is_page = names_a_page(output)
    only_here(settings, "-o FILE.html", is_page)
    if options["tokens_only"] and (plot or is_page):
        raise click.UsageError("--tokens-only gives no trees to draw")
    only_here(settings, "--plot", plot)
    if plot and not plot.lower().endswith(".svg"):
        raise click.UsageError("trees are drawn only as SVG; name a file that ends in .svg")
    files = settings.sentence_files(text)
    parser = settings.load(model, Parser)
    format = settings.own_format(FORMATS)
    drawn: list[Tree] = []

    def parse_files(files: list[TextFile]) -> Iterator[bytes]:
        for block in parser.run(files, format=format, **options):
            yield block
            if plot and len(drawn) < _MAX_DRAWN:
                drawn.extend(islice(trees_in(block), _MAX_DRAWN - len(drawn)))

    def draw_files(files: list[TextFile]) -> Answers:
        return map(str.encode, to_html(chain.from_iterable(map(trees_in, parse_files(files)))))

    work = draw_files if is_page else parse_files
    answer(settings, output, work, files, None, boundary=lambda file: boundary_of(file, format))
    if plot:
        with settings.output(plot) as write:
            write(to_svg(drawn).encode())


@parse.command("eval")
@click.argument("model")
@click.argument("conllu", nargs=-1)
@flags_of(ParsingOptions, only=["use_tags"])
@flags_of(EvaluationOptions)
@json_option
@output_option()
@with_settings
def evaluate(
    settings: Settings, model: str, conllu: tuple[str, ...], as_json: bool, output: str | None, **options: Any
) -> None:
    """Print the percentages of right links, two baselines, and the official scores from running text."""
    files = settings.texts(conllu)
    settings.print_table(settings.load(model, Parser).evaluate(files, **options), as_json, output)
