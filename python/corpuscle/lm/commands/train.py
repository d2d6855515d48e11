"""`corpuscle lm train`."""

from typing import Any

import click

from corpuscle.cli.answering import cluster_options, only_here
from corpuscle.cli.flags import flags_of
from corpuscle.cli.options import (
    file_option,
    function_option,
    memory_options,
    model_output_option,
    record_options,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.lm import ClassModel, LanguageModel, MaxentModel, NgramModel, SentenceModel
from corpuscle.lm.arpa import is_arpa_name
from corpuscle.lm.options import preprocessing_of
from corpuscle.lm.unopened import UnopenedNgrams
from corpuscle.plots import plot_format

_KINDS: dict[str, type[NgramModel | ClassModel | MaxentModel | SentenceModel]] = {
    "ngram": NgramModel,
    "class": ClassModel,
    "maxent": MaxentModel,
    "sentence": SentenceModel,
}


def save(settings: Settings, model: LanguageModel[Any] | UnopenedNgrams, output: str) -> None:
    """Saves a language model, and says how large it is."""
    description = model.info()
    summary = ["order {order}", "{vocabulary:,} words"]
    if isinstance(model, NgramModel | UnopenedNgrams):
        summary.append(f"{sum(description['ngrams']):,} n-grams")
    elif isinstance(model, SentenceModel):
        summary += ["{weights:,} feature(s)", "log10 Z {log10_z:.4f} +- {log10_z_error:.4f}"]
    summary.append("{parameters:,} parameters")
    settings.save(model, output, ", ".join(summary).format_map(description))


@click.command()
@click.argument("text", nargs=-1)
@model_output_option("The model file. A name that ends in .arpa gets an ARPA file.")
@click.option(
    "--kind",
    type=click.Choice(list(_KINDS)),
    default="ngram",
    help="Which model. The help of an option starts with the kinds that take it, unless all do.",
)
@flags_of(_KINDS, without=["max_params"])
@click.option(
    "--max-params",
    type=int,
    metavar="N",
    help="ngram, class: The most probabilities and back-offs to store.  [default: no limit]",
)
@click.option("--counts", is_flag=True, help="ngram: TEXT holds an n-gram and its count on each line.")
@click.option(
    "--dev", metavar="TEXT", help="class, maxent, sentence: Tune on this.  [default: held-out text]"
)
@file_option("--plot", "A .png or .svg. class: Perplexity against size. sentence: The largest discrepancies.")
@function_option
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
    for name, is_used, kinds in (
        ("--counts", counts, ["ngram"]),
        ("--dev", dev, ["class", "maxent", "sentence"]),
        ("--plot", plot, ["class", "sentence"]),
        ("--function", settings.function, ["sentence"]),
        ("an ARPA file", is_arpa_name(output), ["ngram"]),
    ):
        if is_used and kind not in kinds:
            raise click.UsageError(f"{name} needs --kind {' or '.join(kinds)}")
    only_here(settings, f"--kind {kind}", kind != "ngram")
    only_here(settings, "--counts", counts)
    if plot:
        plot_format(plot)
    files = settings.texts(text)
    dev_files = None if dev is None else settings.texts([dev])
    if options["vocab"] is not None:
        options["vocab"] = settings.file(options["vocab"])
    if kind in ("class", "maxent") and options["min_count"] is not None:
        options["min_count"], *higher_orders = options["min_count"]
        if higher_orders:
            raise click.UsageError(f"--kind {kind} takes one minimum count, for words")
    # An n-gram model reaches its size by pruning, after training.
    prune_to = options.pop("max_params") if kind == "ngram" else None
    if prune_to is not None and settings.memory is not None:
        raise click.UsageError("pruning cannot keep to --memory; use --min-count, or leave out --memory")
    # As options of the model, these two are refused for a kind that has no budget.
    options |= {"memory": settings.memory, "temp_dir": settings.temp_dir}
    model = settings.new_model(_KINDS[kind], options, f"--kind {kind}")
    if isinstance(model, NgramModel) and settings.scheduler is None and prune_to is None:
        with model._budgeted() as job:
            trie = model._estimate(files, job, has_counts=counts)
            save(settings, UnopenedNgrams(trie, job, preprocessing_of(model)), output)
        return
    if isinstance(model, NgramModel):
        if settings.scheduler is None:
            model = model.fit_counts(files) if counts else model.fit(files)
        else:
            model = settings.cluster.fit(model, files)
        model = model if prune_to is None else model.prune(max_params=prune_to)
    elif isinstance(model, ClassModel):
        model.fit(files, dev=dev_files, curves=bool(plot))
    elif isinstance(model, SentenceModel):
        _load_parts(settings, model).fit(files, dev=dev_files)
    else:
        model.fit(files, dev=dev_files)
    save(settings, model, output)
    if plot and isinstance(model, ClassModel | SentenceModel):
        model.plot(plot)


def _load_parts(settings: Settings, model: SentenceModel) -> SentenceModel:
    """Replaces the names of files among the options with their models, and adds the user's functions."""
    from corpuscle.tag import CRF

    # The functions are for the new model, so the models that are loaded here do not ask for them.
    settings.function = None
    settings.unused.clear()
    for name, cls in (("base", LanguageModel), ("chunker", CRF), ("tagger", CRF)):
        if (path := getattr(model, name)) is not None:
            model.set_params(**{name: settings.load(path, cls)})
    return model.set_params(functions=settings.functions)
