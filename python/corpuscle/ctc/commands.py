"""`corpuscle ctc`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import click

from corpuscle.cli.answering import answer, only_here, results_options
from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import json_option, model_output_option, options, output_option
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.ctc.decoder import CTCDecoder
from corpuscle.ctc.logits import files_in, stem_of
from corpuscle.ctc.search import read_hot_words
from corpuscle.ctc.transcript import shape_of_output
from corpuscle.io import TextFile
from corpuscle.lm import LanguageModel

_REFERENCES_HELP = "The id and the right words of each utterance."

_search_options = options(
    click.option(
        "--hot-words", metavar="FILE", help="Words or phrases to favour, one on each line.  [default: none]"
    ),
    click.option(
        "--beam",
        type=click.IntRange(1),
        metavar="N",
        help="The most hypotheses that go on from a frame.  [default: the model's]",
    ),
)


@click.group(commands=[info])
def ctc() -> None:
    """Decode a speech recogniser's logits under a language model.

    LOGITS is an .npz file or a folder of .npy files, with an array of frames by labels for each utterance.
    """


def _files(settings: Settings, names: Sequence[str]) -> list[TextFile]:
    return files_in([settings.file(name) for name in names])


def _check_output(output: str | None) -> None:
    if output and stem_of(output) != output:
        raise click.UsageError(
            f"{output} is named as logits, but this output is text; give it another ending"
        )


def _hot_words(settings: Settings, name: str | None) -> tuple[str, ...]:
    return read_hot_words(None if name is None else settings.file(name))


@ctc.command()
@click.argument("logits", nargs=-1, metavar="[LOGITS]...")
@click.option("--references", metavar="REFS", help=f"{_REFERENCES_HELP}  [default: none, and no tuning]")
@click.option(
    "--labels",
    metavar="FILE",
    required=True,
    help="The recogniser's vocab.json, its folder, or a file with one label on each line.",
)
@click.option(
    "--lm", metavar="MODEL", help="A language model, an ARPA file or a KenLM file.  [default: none]"
)
@model_output_option("The model file. It holds the labels and the language model too.")
@flags_of(CTCDecoder)
@with_settings
def train(
    settings: Settings,
    logits: tuple[str, ...],
    references: str | None,
    labels: str,
    lm: str | None,
    output: str,
    **options: Any,
) -> None:
    """Make a decoder, and tune its weights if there are references."""
    decoder = settings.new_model(CTCDecoder, options)
    decoder.set_params(
        labels=settings.file(labels), lm=None if lm is None else settings.load(lm, LanguageModel)
    )
    decoder.fit(_files(settings, logits) or None, None if references is None else settings.file(references))
    before, after = decoder.untuned_, decoder.training_
    summary = f"{decoder.info()['labels']:,} labels; not tuned, since there are no references"
    if before and after:
        summary = (
            f"{after.utterances:,} utterances, {after.greedy_wer:.2f}% word errors greedily, "
            f"{before.wer:.2f}% before tuning and {after.wer:.2f}% after"
        )
    settings.save(decoder, output, summary)


@ctc.command()
@click.argument("model")
@click.argument("logits", nargs=-1, required=True, metavar="LOGITS...")
@_search_options
@click.option(
    "--nbest",
    type=click.IntRange(1),
    metavar="K",
    help="Print the best K as `rescore` reads them: id, rank, two scores, words.  [default: the best words]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with each word's frames and confidence.")
@results_options
@with_settings
def run(
    settings: Settings,
    model: str,
    logits: tuple[str, ...],
    hot_words: str | None,
    output: str | None,
    **search: Any,
) -> None:
    """Print the id and the words of each utterance."""
    _check_output(output)
    only_here(settings, "standard input", "-" in logits)
    files = _files(settings, logits)
    phrases = _hot_words(settings, hot_words)
    # A job that resumes must have the same phrases, and not only the same name of their file.
    click.get_current_context().params["hot_words"] = phrases
    work = partial(settings.load(model, CTCDecoder).run, hot_words=phrases, **search)
    shape = shape_of_output(search["nbest"] is not None, search["as_json"])
    answer(settings, output, work, files, shape, boundary=lambda _: None)


@ctc.command("eval")
@click.argument("model")
@click.argument("logits", nargs=-1, required=True, metavar="LOGITS...")
@click.option("--references", metavar="REFS", required=True, help=_REFERENCES_HELP)
@_search_options
@json_option
@output_option()
@with_settings
def evaluate(
    settings: Settings,
    model: str,
    logits: tuple[str, ...],
    references: str,
    hot_words: str | None,
    beam: int | None,
    as_json: bool,
    output: str | None,
) -> None:
    """Print word and character errors, beside those of greedy decoding."""
    _check_output(output)
    rates = settings.load(model, CTCDecoder).evaluate(
        _files(settings, logits),
        settings.file(references),
        hot_words=_hot_words(settings, hot_words),
        beam=beam,
        seed=settings.seed,
    )
    settings.print_table(rates, as_json, output)
