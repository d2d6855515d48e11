"""The commands of `corpuscle lm` that make a model from other models."""

from typing import Any

import click

from corpuscle import _core
from corpuscle.cli.flags import flags_of
from corpuscle.cli.options import (
    memory_options,
    model_output_option,
    output_option,
    record_options,
    temp_dir_option,
)
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.cli.tables import cell
from corpuscle.io import TextFile, open_source
from corpuscle.io.source import chunk_bytes_for
from corpuscle.jobs import running
from corpuscle.lm import LanguageModel, MixtureModel, NgramModel
from corpuscle.lm.arpa import is_arpa_name, read_arpa
from corpuscle.lm.commands.train import save
from corpuscle.lm.ngram import LAYOUTS, PruningTarget, RawText, Storage
from corpuscle.lm.options import preprocessing_of
from corpuscle.lm.unopened import UnopenedNgrams


@click.command()
@click.argument("model")
@output_option("The ARPA file, compressed if it ends in .gz, .bz2, .xz or .zst.", is_model=True)
@memory_options
@with_settings
def export(settings: Settings, model: str, output: str | None) -> None:
    """Write an n-gram model, or a mixture of them, as an ARPA file."""
    loaded = settings.load(model, LanguageModel)
    if settings.memory is not None and isinstance(loaded, MixtureModel):
        raise click.UsageError("flattening a mixture cannot keep to --memory; leave that out")
    loaded.export(None if output == "-" else output, force=settings.force)


@click.command("compile")
@click.argument("model")
@model_output_option()
@click.option(
    "--layout",
    type=click.Choice(LAYOUTS),
    help="fast has exact scores; compact is far smaller.  "
    "[default: fast, but with --normalize or --pieces that of MODEL]",
)
@flags_of(Storage, only=["bits"])
@flags_of(RawText)
@memory_options
@with_settings
def compile_model(settings: Settings, model: str, output: str, **options: Any) -> None:
    """Convert an ARPA file, a KenLM trie or a model to the fast or the compact layout.

    With --normalize and --pieces, a model of prepared text, such as CCNet's, learns to read raw text.
    That works for any KenLM file.
    """
    if is_arpa_name(output):
        raise click.UsageError("an ARPA file has no layout; name another output, or use lm export")
    file = settings.file(model) if model != "-" else None
    if file and _is_text_file(file):
        _compile_arpa(settings, file, output, **options)
    else:
        save(settings, settings.load(model, NgramModel).compile(**options), output)


def _is_text_file(file: TextFile) -> bool:
    """Whether it is no pipe, which could be read only once, and no binary model."""
    if file.size() is None:
        return False
    with open_source(file.file, 1 << 12) as source:
        return not _core.model_writer(source.head)


def _compile_arpa(
    settings: Settings, file: TextFile, output: str, layout: str | None, bits: int | None, **raw_text: Any
) -> None:
    storage, steps = Storage(layout or "fast", bits).to_json(), preprocessing_of(RawText(**raw_text))
    with running(settings.threads, settings.memory, settings.temp_dir) as job:
        with open_source(file.file, chunk_bytes_for(job)) as source:
            trie = read_arpa(source, file, job)
        save(
            settings,
            UnopenedNgrams(trie.after(job, steps) if any(steps) else trie, job, steps, storage),
            output,
        )


@click.command()
@click.argument("model")
@model_output_option("The model file. A name that ends in .arpa gets an ARPA file.")
@flags_of(PruningTarget)
@click.option("--layout", type=click.Choice(LAYOUTS), help="The layout.  [default: that of MODEL]")
@flags_of(Storage, only=["bits"])
@temp_dir_option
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
@flags_of(MixtureModel)
@click.option(
    "--flatten", is_flag=True, help="Merge n-gram models into one, which is faster and can be pruned."
)
@temp_dir_option
@record_options
@with_settings
def mix(
    settings: Settings,
    models: tuple[str, ...],
    output: str,
    dev: str | None,
    flatten: bool,
    **options: Any,
) -> None:
    """Interpolate language models of any kinds."""
    dev_files = None if dev is None else settings.texts([dev])
    components = [settings.load(name, LanguageModel) for name in models]
    mixture = settings.new_model(MixtureModel, options).set_params(models=components).fit(dev_files)
    settings.display.say(f"weights: {cell(mixture.weights_)}")
    save(settings, mixture.flatten() if flatten or is_arpa_name(output) else mixture, output)
