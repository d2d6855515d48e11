"""The commands of `corpuscle lm` that make a model from other models."""

from typing import Any

import click

from corpuscle.cli.options import listed, memory_options, model_output_option, output_option, record_options
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.cli.tables import cell
from corpuscle.lm import LanguageModel, MixtureModel, NgramModel
from corpuscle.lm.arpa import is_arpa_name
from corpuscle.lm.commands.train import save
from corpuscle.lm.ngram import LAYOUTS

_bits_option = click.option(
    "--bits", type=int, metavar="N", help="Bits for each score of the compact layout, 2 to 16.  [default: 8]"
)


@click.command()
@click.argument("model")
@output_option("The ARPA file, compressed if it ends in .gz, .bz2, .xz or .zst.", is_model=True)
@memory_options
@with_settings
def export(settings: Settings, model: str, output: str | None) -> None:
    """Write an n-gram model, or a mixture of them, as an ARPA file."""
    settings.load(model, LanguageModel).export(None if output == "-" else output, force=settings.force)


@click.command("compile")
@click.argument("model")
@model_output_option()
@click.option(
    "--layout",
    type=click.Choice(LAYOUTS),
    default="fast",
    help="fast has exact scores; compact is far smaller.",
)
@_bits_option
@memory_options
@with_settings
def compile_model(settings: Settings, model: str, output: str, layout: str, bits: int | None) -> None:
    """Convert an ARPA file or a model to the fast or the compact layout."""
    if is_arpa_name(output):
        raise click.UsageError("an ARPA file has no layout; name another output, or use lm export")
    save(settings, settings.load(model, NgramModel).compile(layout, bits=bits), output)


@click.command()
@click.argument("model")
@model_output_option("The model file. A name that ends in .arpa gets an ARPA file.")
@click.option(
    "--max-params",
    type=int,
    metavar="N",
    help="The most probabilities and back-offs to keep.  [default: no limit]",
)
@click.option(
    "--threshold",
    type=float,
    metavar="T",
    help="Drop n-grams worth less than this share of perplexity, as in 1e-7.  [default: none]",
)
@click.option("--max-size", metavar="SIZE", help="The largest model file, as in 20M.  [default: no limit]")
@click.option("--layout", type=click.Choice(LAYOUTS), help="The layout.  [default: that of MODEL]")
@_bits_option
@memory_options
@with_settings
def prune(settings: Settings, model: str, output: str, **options: Any) -> None:
    """Make an n-gram model or an ARPA file smaller, by entropy pruning."""
    if is_arpa_name(output) and any(options[name] is not None for name in ("max_size", "layout", "bits")):
        raise click.UsageError(
            "--max-size, --layout and --bits are for model files; for an ARPA file, use --max-params"
        )
    save(settings, settings.load(model, NgramModel).prune(**options), output)


@click.command()
@click.argument("models", nargs=-1, required=True)
@model_output_option("The model file. A name that ends in .arpa gets a flattened ARPA file.")
@click.option(
    "--dev", metavar="TEXT", help="Find the weights that suit the known words of this text.  [default: none]"
)
@click.option(
    "--weights",
    metavar="W1,W2,..",
    callback=listed(float, "0.7,0.3"),
    help="Or use these.  [default: from --dev]",
)
@click.option(
    "--flatten", is_flag=True, help="Merge n-gram models into one, which is faster and can be pruned."
)
@memory_options
@record_options
@with_settings
def mix(
    settings: Settings,
    models: tuple[str, ...],
    output: str,
    dev: str | None,
    weights: list[float] | None,
    flatten: bool,
) -> None:
    """Interpolate language models of any kinds."""
    text, parts = (
        None if dev is None else settings.texts([dev]),
        [settings.load(name, LanguageModel) for name in models],
    )
    mixed = MixtureModel(
        parts, weights=weights, memory=settings.memory, temp_dir=settings.temp_dir, threads=settings.threads
    ).fit(text)
    settings.display.say(f"weights: {cell(mixed.weights_)}")
    save(settings, mixed.flatten() if flatten or is_arpa_name(output) else mixed, output)
