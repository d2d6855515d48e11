"""`corpuscle translate`."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import click

from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import given
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    bleu_options,
    json_option,
    listed,
    model_option,
    model_output_option,
    options,
    output_option,
    parallel_arguments,
    record_options,
    text_options,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.errors import InputError
from corpuscle.io.escaping import as_cell
from corpuscle.io.output import probe_folder
from corpuscle.io.parallel import line_blocks
from corpuscle.io.table_output import JSON, TEXT
from corpuscle.jobs import running
from corpuscle.lm import LanguageModel
from corpuscle.metrics import score_translations
from corpuscle.translate import RankedWord, Translator
from corpuscle.translate.translator import CEPTS, DEFAULTS, LEXICONS, MAX_NBEST, PHRASE_CHOICES, TUNERS

_SEARCH = {
    "beam": "The most hypotheses that go on from a stack.",
    "threshold": "How far behind the best one may be.",
    "distortion_limit": "The longest jump in the source; 0 keeps its order.",
    "table_limit": "The most translations of a source phrase.",
    "max_length": "Longer sentences are skipped in training, and translated in parts.",
}


_option = partial(model_option, DEFAULTS)
_search_options = options(
    *(_option(name, text, default="the model's") for name, text in _SEARCH.items()),
    click.option(
        "--no-split-words", "split_words", flag_value=False, default=None, help="Copy every unknown word."
    ),
)
_against_option = click.option(
    "--against",
    metavar="FILE",
    help="Another system's output, to compare with by a paired bootstrap.  [default: none]",
)


@click.group(commands=[info])
def translate() -> None:
    """Phrase-based translation, learned from parallel text.

    SOURCE, TARGET and each REFERENCE have a sentence a line. In train, SOURCE alone may have lines of
    "source ||| target".
    """


def _save(settings: Settings, model: Translator, output: str) -> None:
    told = model.info()
    settings.save(
        model, output, f"{told['phrase_pairs']:,} pair(s) of phrases, {told['gapped_pairs']:,} with gaps"
    )


@translate.command()
@parallel_arguments
@model_output_option()
@click.option(
    "--dev", nargs=2, metavar="SOURCE TARGET", help="Pairs to tune on.  [default: up to 1,000 are held out]"
)
@click.option(
    "--dev-reference", multiple=True, metavar="FILE", help="A further reference for those.  [default: none]"
)
@click.option("--lm", metavar="MODEL", help="The language model of the target's words.  [default: trained]")
@click.option("--order", type=int, metavar="N", help=f"The order to train.  [default: {DEFAULTS['order']}]")
@click.option(
    "--links", metavar="FILE", help="Use these word links instead of finding them.  [default: found]"
)
@_option("max_phrase", "The most words on a side of a pair.")
@_option("max_gaps", "The most gaps on a side, each for one word.")
@click.option(
    "--cepts", type=click.Choice(CEPTS), default=DEFAULTS["cepts"], help="What gapped pairs are made of."
)
@_option(
    "phrases", "Count all that the links allow, or what the decoder uses, or both.", PHRASE_CHOICES["phrases"]
)
@_option(
    "leave_out",
    "Forced alignment: the worth of a pair that only one sentence has.",
    PHRASE_CHOICES["leave_out"],
)
@_option(
    "estimate", "Forced alignment: how a sentence's alignments share its count.", PHRASE_CHOICES["estimate"]
)
@_option("passes", "Forced alignment: its passes.")
@_option(
    "interpolation", "How interpolated phrases weigh the two estimates.", PHRASE_CHOICES["interpolation"]
)
@click.option(
    "--lexicons",
    default=",".join(DEFAULTS["lexicons"]),
    metavar="NAMES",
    callback=listed(str.strip, "triplet,dwl"),
    help=f"Score words by the whole sentence: none, or any of {','.join(LEXICONS)}.",
)
@click.option(
    "--split-words/--no-split-words",
    default=DEFAULTS["split_words"],
    help="Take rare and unknown source words apart into known ones.",
)
@click.option(
    "--tune", type=click.Choice(TUNERS), default=DEFAULTS["tune"], help="What the weights are tuned for."
)
@_option("rounds", "The most rounds of tuning.")
@options(*(_option(name, text) for name, text in _SEARCH.items()))
@text_options
@record_options
@with_settings
def train(
    settings: Settings,
    source: str,
    target: str | None,
    output: str,
    dev: tuple[str, str] | None,
    dev_reference: tuple[str, ...],
    lm: str | None,
    links: str | None,
    **chosen: Any,
) -> None:
    """Align, extract phrases, train language models and tune."""
    if dev_reference and not dev:
        raise click.UsageError("--dev-reference adds to --dev; give that too")
    files = settings.parallel(source, target)
    words = None if lm is None else settings.load(lm, LanguageModel)
    model = Translator(words, **chosen, seed=settings.seed, threads=settings.threads).fit(
        *files,
        dev=settings.in_step([*dev, *dev_reference]) if dev else None,
        links=None if links is None else settings.lines([links]),
    )
    if "reached" in (told := model.info()):
        settings.display.say(
            f"forced alignment reached {told['reached']:.1%} of the pairs, "
            f"with {told['mean_phrase_length']:.2f} source words in a phrase"
        )
    if scores := model.dev_scores_:
        measure = "NIST" if model.tune == "smooth-nist" else "BLEU"
        settings.display.say(
            f"tokenised development {measure} {scores[0]:.2f} before tuning, {scores[-1]:.2f} after"
        )
    _save(settings, model, output)


@translate.command()
@click.argument("model")
@click.argument("text", nargs=-1, metavar="[FILE]...")
@click.option(
    "--nbest",
    type=click.IntRange(1, MAX_NBEST),
    metavar="K",
    help="Print up to K translations a line with their features, as a Moses N-best list.  "
    "[default: the best text alone]",
)
@click.option("--trace", is_flag=True, help="Add the pairs of phrases that were used.")
@_search_options
@json_option
@results_options
@record_options
@with_settings
def run(settings: Settings, model: str, text: tuple[str, ...], output: str | None, **how: Any) -> None:
    """Print the translation of each line of the files, by default standard input."""
    files, translator = settings.texts(text), settings.load(model, Translator)
    shape = JSON if how["as_json"] else None if how["nbest"] or how["trace"] else TEXT
    answer(settings, output, partial(translator.run, **given(how)), files, shape)


def _word_lines(number: int, found: list[RankedWord], triggers: int, as_json: bool) -> Iterator[str]:
    found = [own._replace(triggers=own.triggers[:triggers]) for own in found]
    if as_json:
        records = [{**own._asdict(), "triggers": [one._asdict() for one in own.triggers]} for own in found]
        yield json.dumps(records, ensure_ascii=False)
        return
    for word, probability, why in found:
        causes = (f"{' '.join(words) or '(any)'} {weight:+.2f}" for words, weight in why)
        yield "\t".join([str(number), as_cell(word), f"{probability:.4f}", *map(as_cell, causes)])


@translate.command()
@click.argument("model")
@click.argument("text", nargs=-1, metavar="[FILE]...")
@click.option(
    "--lexicon", type=click.Choice(LEXICONS), help="Which to ask.  [default: the model's last of these]"
)
@click.option("--top", type=click.IntRange(1), default=10, metavar="N", help="The most words for a line.")
@click.option(
    "--triggers", type=click.IntRange(0), default=3, metavar="N", help="The most reasons for a word."
)
@json_option
@output_option()
@record_options
@with_settings
def words(
    settings: Settings,
    model: str,
    text: tuple[str, ...],
    triggers: int,
    as_json: bool,
    output: str | None,
    **how: Any,
) -> None:
    """Print the target words that a lexicon expects for each line, and the source words that say so.

    Between tabs: the line's number from 1, the word, its probability, and its triggers with their weights.
    """
    files, translator = settings.texts(text), settings.load(model, Translator)
    with running(settings.threads) as job, settings.output(output, JSON if as_json else None) as write:
        lines = (line for block in line_blocks(files, job) for line in block.lines())
        for number, line in enumerate(lines, 1):
            try:
                found = translator.rank_words(line, **how)
            except InputError as error:
                raise InputError(f"line {number:,}: {error}") from None
            write("".join(f"{own}\n" for own in _word_lines(number, found, triggers, as_json)).encode())


@translate.command("eval")
@click.argument("model")
@click.argument("source")
@click.argument("references", nargs=-1, required=True, metavar="REFERENCE...")
@_against_option
@bleu_options
@_search_options
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings,
    model: str,
    source: str,
    references: tuple[str, ...],
    against: str | None,
    as_json: bool,
    output: str | None,
    **search: Any,
) -> None:
    """Translate SOURCE, and print BLEU, NIST, chrF and TER."""
    files, other = settings.in_step([source, *references]), settings.file(against) if against else None
    found = settings.load(model, Translator).evaluate(
        *files, against=other, seed=settings.seed, **given(search)
    )
    settings.print_table(found, as_json, output)


@translate.command()
@click.argument("translations")
@click.argument("references", nargs=-1, required=True, metavar="REFERENCE...")
@_against_option
@bleu_options
@json_option
@output_option()
@record_options
@with_settings
def score(
    settings: Settings,
    translations: str,
    references: tuple[str, ...],
    against: str | None,
    as_json: bool,
    output: str | None,
    **how: Any,
) -> None:
    """Print the same scores for any system's output."""
    files, other = settings.in_step([translations, *references]), settings.file(against) if against else None
    settings.print_table(
        score_translations(*files, against=other, seed=settings.seed, **how), as_json, output
    )


@translate.command("export")
@click.argument("model")
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder to write into.")
@with_settings
def export(settings: Settings, model: str, output: str) -> None:
    """Write moses.ini, its tables and its ARPA files."""
    probe_folder(output)
    settings.load(model, Translator).export(output)
    settings.display.say(f"saved moses.ini and its files in {output}")


@translate.command("import")
@click.argument("ini", metavar="MOSES_INI")
@model_output_option()
@with_settings
def import_moses(settings: Settings, ini: str, output: str) -> None:
    """Make one model file of a moses.ini and the files that it names."""
    _save(settings, Translator.from_moses(settings.file(ini), threads=settings.threads), output)
