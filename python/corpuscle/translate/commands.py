"""`corpuscle translate`."""

import json
from collections.abc import Iterator
from dataclasses import make_dataclass
from functools import partial
from typing import Any

import click

from corpuscle.answers import encoded
from corpuscle.cli.answering import answer, results_options
from corpuscle.cli.flags import flags_of, given
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    bleu_options,
    json_option,
    model_output_option,
    options,
    output_option,
    parallel_arguments,
    published_option,
    record_options,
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
from corpuscle.options import option
from corpuscle.translate import RankedWord, Translator
from corpuscle.translate.translator import LEXICONS, MAX_NBEST, SEARCH_OPTIONS

#: The translator's options of the search once more, each unset by default.
_SearchOverrides = make_dataclass(
    "SearchOverrides",
    [
        (name, spec.annotation, option(None, spec.help, unset="the model's"))
        for name, spec in SEARCH_OPTIONS.items()
    ],
)
_search_options = options(
    flags_of(_SearchOverrides),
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
    summary = "{phrase_pairs:,} pair(s) of phrases, {gapped_pairs:,} with gaps"
    settings.save(model, output, summary.format_map(model.info()))


@translate.command()
@parallel_arguments
@model_output_option()
@click.option(
    "--dev", nargs=2, metavar="SOURCE TARGET", help="Pairs to tune on.  [default: up to 1,000 are held out]"
)
@click.option(
    "--dev-reference", multiple=True, metavar="FILE", help="A further reference for those.  [default: none]"
)
@click.option(
    "--links",
    metavar="FILE",
    help="Use these word links instead of finding them.  [default: by the built-in aligner]",
)
@published_option("Simard et al., Wuebker et al. and Mauser et al.")
@flags_of(Translator)
@record_options
@with_settings
def train(
    settings: Settings,
    source: str,
    target: str | None,
    output: str,
    dev: tuple[str, str] | None,
    dev_reference: tuple[str, ...],
    links: str | None,
    **model_options: Any,
) -> None:
    """Align, extract phrases, train language models and tune."""
    if dev_reference and not dev:
        raise click.UsageError("--dev-reference adds to --dev; give that too")
    files = settings.parallel(source, target)
    if model_options["lm"] is not None:
        model_options["lm"] = settings.load(model_options["lm"], LanguageModel)
    model = settings.new_model(Translator, model_options).fit(
        *files,
        dev=settings.in_step([*dev, *dev_reference]) if dev else None,
        links=None if links is None else settings.lines([links]),
    )
    if "reached" in (description := model.info()):
        settings.display.say(
            f"forced alignment reached {description['reached']:.1%} of the pairs, "
            f"with {description['mean_phrase_length']:.2f} source words in a phrase"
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
def run(settings: Settings, model: str, text: tuple[str, ...], output: str | None, **keywords: Any) -> None:
    """Print the translation of each line of the files, by default standard input."""
    files = settings.texts(text)
    translator = settings.load(model, Translator)
    shape = JSON if keywords["as_json"] else None if keywords["nbest"] or keywords["trace"] else TEXT
    answer(settings, output, partial(translator.run, **given(keywords)), files, shape)


def _word_lines(number: int, ranked: list[RankedWord], max_triggers: int, as_json: bool) -> Iterator[str]:
    """What `translate words` prints for the line with this number."""
    ranked = [entry._replace(triggers=entry.triggers[:max_triggers]) for entry in ranked]
    if as_json:
        records = [
            {**entry._asdict(), "triggers": [trigger._asdict() for trigger in entry.triggers]}
            for entry in ranked
        ]
        yield json.dumps(records, ensure_ascii=False)
        return
    for word, probability, triggers in ranked:
        cells = (f"{' '.join(trigger.words) or '(any)'} {trigger.weight:+.2f}" for trigger in triggers)
        yield "\t".join([str(number), as_cell(word), f"{probability:.4f}", *map(as_cell, cells)])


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
    **keywords: Any,
) -> None:
    """Print the target words that a lexicon expects for each line, and the source words that say so.

    Between tabs: the line's number from 1, the word, its probability, and its triggers with their weights.
    """
    files = settings.texts(text)
    translator = settings.load(model, Translator)
    with running(settings.threads) as job, settings.output(output, JSON if as_json else None) as write:
        lines = (line for block in line_blocks(files, job) for line in block.lines())
        for number, line in enumerate(lines, 1):
            try:
                ranked = translator.rank_words(line, **keywords)
            except InputError as error:
                raise InputError(f"line {number:,}: {error.template}") from None
            write(encoded(_word_lines(number, ranked, triggers, as_json)))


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
    **keywords: Any,
) -> None:
    """Translate SOURCE, and print BLEU, NIST, chrF and TER."""
    files = settings.in_step([source, *references])
    other = settings.file(against) if against else None
    scores = settings.load(model, Translator).evaluate(
        *files, against=other, seed=settings.seed, **given(keywords)
    )
    settings.print_table(scores, as_json, output)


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
    **keywords: Any,
) -> None:
    """Print the same scores for any system's output."""
    files = settings.in_step([translations, *references])
    other = settings.file(against) if against else None
    settings.print_table(
        score_translations(*files, against=other, seed=settings.seed, **keywords), as_json, output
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
