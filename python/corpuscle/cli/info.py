"""`corpuscle info`."""

import click

from corpuscle.cli.options import json_option, output_option
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.model import Model


@click.command()
@click.argument("model")
@json_option
@output_option()
@with_settings
def info(settings: Settings, model: str, as_json: bool, output: str | None) -> None:
    """Show the kind, options and sizes of a model."""
    settings.print_table(settings.load(model, Model).info(), as_json, output)
