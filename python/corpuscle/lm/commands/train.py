"""`corpuscle lm train`."""

from typing import Any

import click

from corpuscle.cli.answering import cluster_options, only_here
from corpuscle.cli.flags import given
from corpuscle.cli.options import (
    file_option,
    function_option,
    listed,
    memory_options,
    model_output_option,
    record_options,
    text_options,
)
from corpuscle.cli.settings import Settings, configured, with_settings
from corpuscle.lm import ClassModel, LanguageModel, MaxentModel, NgramModel, SentenceModel
from corpuscle.lm.arpa import is_arpa_name
from corpuscle.lm.factored import CLASS, FORMS, MAXENT, PRIORS
from corpuscle.lm.ngram import DEFAULTS, SMOOTHINGS
from corpuscle.lm.sentence import BASE_ORDER, FEATURES, SAMPLERS
from corpuscle.lm.sentence import DEFAULTS as SENTENCE
from corpuscle.plots import plot_format

_KINDS: dict[str, type[NgramModel | ClassModel | MaxentModel | SentenceModel]] = {
    "ngram": NgramModel,
    "class": ClassModel,
    "maxent": MaxentModel,
    "sentence": SentenceModel,
}
_levels = listed(lambda level: level if level == "all" else int(level), "6,all")


def save(settings: Settings, model: LanguageModel[Any], output: str) -> None:
    """Saves a language model, and says how large it is."""
    told = model.info()
    ngrams = f"{sum(told['ngrams']):,} n-grams, " if "ngrams" in told else ""
    if "log10_z" in told:
        ngrams = (
            f"{told['weights']:,} feature(s), log10 Z {told['log10_z']:.4f} +- {told['log10_z_error']:.4f}, "
        )
    settings.save(
        model,
        output,
        f"order {told['order']}, {told['vocabulary']:,} words, {ngrams}{told['parameters']:,} parameters",
    )


@click.command()
@click.argument("text", nargs=-1)
@model_output_option("The model file. A name that ends in .arpa gets an ARPA file.")
@click.option(
    "--kind",
    type=click.Choice(list(_KINDS)),
    default="ngram",
    help="Which model. The help of an option starts with the kinds that take it, unless all do.",
)
@click.option(
    "--order",
    type=int,
    metavar="N",
    help=f"The longest n-grams.  [default: {DEFAULTS['order']}; class and maxent: {CLASS['order']}; "
    f"the base of sentence: {BASE_ORDER}]",
)
@click.option(
    "--min-count",
    default=str(DEFAULTS["min_count"][0]),
    metavar="C1,C2,..",
    callback=listed(int, "1,1,2"),
    help="The count that an n-gram needs, from unigrams up; the last serves the higher orders. "
    "class and maxent: one count, for words.",
)
@click.option(
    "--vocab", metavar="FILE", help="Use exactly these words; others become <unk>.  [default: those of TEXT]"
)
@click.option("--vocab-size", type=int, metavar="N", help="Keep the N most frequent words.  [default: all]")
@text_options
@click.option("--keep-empty", is_flag=True, help="Count blank lines as sentences, as lmplz does.")
@click.option(
    "--smoothing",
    type=click.Choice(SMOOTHINGS),
    default=DEFAULTS["smoothing"],
    help="ngram: how counts are discounted.",
)
@click.option("--counts", is_flag=True, help="ngram: TEXT holds an n-gram and its count on each line.")
@click.option(
    "--max-params",
    type=int,
    metavar="N",
    help="ngram, class: the most probabilities and back-offs.  [default: no limit]",
)
@click.option(
    "--dev",
    metavar="TEXT",
    help="class, maxent, sentence: tune on this.  [default: held-out text]",
)
@click.option(
    "--form",
    type=click.Choice(FORMS),
    default=CLASS["form"],
    help="class: the whole model, or a special case of it.",
)
@click.option(
    "--predicted-level", type=int, metavar="L", help="class: predict up to 2^L clusters.  [default: searched]"
)
@click.option(
    "--class-levels",
    metavar="L,..",
    callback=_levels,
    help="class: the history's levels for the cluster, as in 6,all.  [default: searched]",
)
@click.option(
    "--word-levels",
    metavar="L,..",
    callback=_levels,
    help="class: the same for the word.  [default: searched]",
)
@file_option("--plot", "A .png or .svg. class: perplexity against size. sentence: the largest discrepancies.")
@click.option(
    "--prior", type=click.Choice(PRIORS), default=MAXENT["prior"], help="maxent: the penalty on weights."
)
@click.option("--strength", type=float, metavar="X", help="maxent, sentence: of the prior.  [default: tuned]")
@click.option(
    "--classes", type=int, metavar="N", help="maxent: how many word classes.  [default: by the vocabulary]"
)
@click.option(
    "--class-features/--no-class-features",
    default=MAXENT["class_features"],
    help="maxent: look at the classes of the history.",
)
@click.option(
    "--skip-features/--no-skip-features",
    default=MAXENT["skip_features"],
    help="maxent: look at each earlier word alone.",
)
@click.option(
    "--base", metavar="LM", help="sentence: the model to correct.  [default: an n-gram model of TEXT]"
)
@click.option(
    "--features",
    metavar="KIND,..",
    callback=listed(str, "ngram,length"),
    help=f"sentence: any of {', '.join(FEATURES)}; or none.  [default: all, chunk only with --chunker]",
)
@function_option
@click.option(
    "--chunker", metavar="MODEL", help="sentence: a tagger of chunks, from tag train.  [default: none]"
)
@click.option(
    "--tagger",
    metavar="MODEL",
    help="sentence: a tagger of the parts of speech that the chunker reads.  [default: none]",
)
@click.option(
    "--threshold",
    type=float,
    default=SENTENCE["threshold"],
    metavar="Z",
    help="sentence: the least discrepancy.",
)
@click.option(
    "--max-features",
    type=int,
    default=SENTENCE["max_features"],
    metavar="N",
    help="sentence: the most features.",
)
@click.option(
    "--rounds", type=int, default=SENTENCE["rounds"], metavar="N", help="sentence: of adding features."
)
@click.option(
    "--sampler",
    type=click.Choice(SAMPLERS),
    default=SENTENCE["sampler"],
    help="sentence: how sentences are drawn.",
)
@click.option(
    "--samples", type=int, metavar="N", help="sentence: sentences to draw at a time.  [default: by the text]"
)
@memory_options
@cluster_options
@record_options
@with_settings
def train(
    settings: Settings,
    text: tuple[str, ...],
    output: str,
    kind: str,
    counts: bool,
    dev: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Train an n-gram, class, maximum-entropy or whole-sentence model."""
    if output.isdecimal():
        raise click.UsageError(f"-o names the output file; for the order, pass --order {output}")
    for name, used, kinds in (
        ("--counts", counts, ["ngram"]),
        ("--dev", dev, ["class", "maxent", "sentence"]),
        ("--plot", plot, ["class", "sentence"]),
        ("--function", settings.function, ["sentence"]),
        ("an ARPA file", is_arpa_name(output), ["ngram"]),
    ):
        if used and kind not in kinds:
            raise click.UsageError(f"{name} needs --kind {' or '.join(kinds)}")
    only_here(settings, f"--kind {kind}", kind != "ngram")
    only_here(settings, "--counts", counts)
    if plot:
        plot_format(plot)
    chosen = given(options | {"memory": settings.memory, "temp_dir": settings.temp_dir})
    files, tuning = settings.texts(text), None if dev is None else settings.texts([dev])
    if "vocab" in chosen:
        chosen["vocab"] = settings.file(chosen["vocab"])
    if kind in ("class", "maxent") and "min_count" in chosen:
        chosen["min_count"], *more = chosen["min_count"]
        if more:
            raise click.UsageError(f"--kind {kind} takes one minimum count, for words")
    most = chosen.pop("max_params", None) if kind == "ngram" else None
    model = configured(settings, _KINDS[kind](), chosen, f"--kind {kind}")
    if isinstance(model, NgramModel):
        if settings.scheduler is None:
            model = model.fit_counts(files) if counts else model.fit(files)
        else:
            model = settings.cluster.fit(model, files)
        model = model if most is None else model.prune(max_params=most)
    elif isinstance(model, ClassModel):
        model.fit(files, dev=tuning, curves=bool(plot))
    elif isinstance(model, SentenceModel):
        _load_parts(settings, model).fit(files, dev=tuning)
    else:
        model.fit(files, dev=tuning)
    save(settings, model, output)
    if plot and isinstance(model, ClassModel | SentenceModel):
        model.plot(plot)


def _load_parts(settings: Settings, model: SentenceModel) -> SentenceModel:
    """Replaces the names of files among the options with their models."""
    from corpuscle.tag import CRF

    names, settings.function = model.get_params(), None
    for option, wanted in (("base", LanguageModel), ("chunker", CRF), ("tagger", CRF)):
        if names[option] is not None:
            model.set_params(**{option: settings.load(names[option], wanted)})
    settings.unused.clear()
    return model.set_params(
        functions=settings.functions, features=[] if model.features == ["none"] else model.features
    )
