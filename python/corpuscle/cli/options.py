"""The options that several commands have, and the means to declare them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import click

from corpuscle.cli.flags import Command, given
from corpuscle.cli.outputs import Output
from corpuscle.io import probe_output
from corpuscle.io.file import FORMATS, TABLE_OPTIONS
from corpuscle.io.ledger import STANDARD_OUTPUT
from corpuscle.io.output import names_folder
from corpuscle.metrics.translation import SPLITTINGS

#: Where a context has the `Output` of each option.
OUTPUTS = "corpuscle.outputs"


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several options as one decorator."""
    return lambda function: functools.reduce(lambda done, add: add(done), reversed(decorators), function)


def _output(
    names: str, text: str, *, is_model: bool = False, folder: bool = False, **settings: Any
) -> Callable[[Command], Command]:
    """An option that names an output. A file that cannot be written is reported before any work."""

    def note(context: click.Context, option: click.Parameter, path: str | None) -> str | None:
        if context.resilient_parsing or (path is None and option.name != "output"):
            return path
        if path is None or path == "-":
            pass
        elif not (folder and names_folder(path)):
            probe_output(path)
        elif context.params.get("scheduler") is None:
            raise click.UsageError(
                f"{path} is a folder; name a file, or add --scheduler local for a file a shard"
            )
        named = STANDARD_OUTPUT if path is None or path == "-" else path
        context.meta.setdefault(OUTPUTS, {})[option.name] = Output(named, is_model)
        return path

    return click.option(*names.split(), metavar="FILE", callback=note, help=text, **settings)


def output_option(
    text: str = "Where to write.", required: bool = False, is_model: bool = False
) -> Callable[[Command], Command]:
    """`-o`."""
    text = text if required else f"{text}  [default: standard output]"
    return _output("-o --output", text, is_model=is_model, required=required)


def model_output_option(text: str = "The model file.") -> Callable[[Command], Command]:
    """`-o` for a model."""
    return output_option(text, required=True, is_model=True)


def file_option(
    names: str, text: str, folder: bool = False, default: str = "none", is_model: bool = False
) -> Callable[[Command], Command]:
    """Another file to write, checked as `-o` is. On a cluster it may be a `folder`."""
    return _output(names, f"{text}  [default: {default}]", is_model=is_model, folder=folder)


def has_record_options() -> bool:
    """Whether the user typed any of `record_options`."""
    return bool(given(dict.fromkeys(["format", *TABLE_OPTIONS])))


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
bleu_options = options(
    click.option("--lowercase", is_flag=True, help="Ignore case in the scores."),
    click.option(
        "--tokenize",
        type=click.Choice(list(SPLITTINGS)),
        default="words",
        help="How BLEU splits text. words is sacreBLEU's default, 13a.",
    ),
)
parallel_arguments = options(click.argument("source", default="-"), click.argument("target", required=False))


def record_options_with(formats: Sequence[str] = (), is_table: bool = False) -> Callable[[Command], Command]:
    """How to read records, for a command that has further `formats`."""
    return options(
        click.option(
            "--format",
            type=click.Choice(list(dict.fromkeys([*FORMATS, *formats]))),
            default="auto",
            metavar="FORM",
            help=f"The form of the input: {', '.join(dict.fromkeys([*FORMATS[1:], *formats]))}.",
        ),
        click.option(
            "--field",
            *["--text-column"] * is_table,
            "field",
            metavar="NAME",
            help="The field or column of the text: its name or its number from 1; or several, with commas.  "
            "[default: text, or the only one]",
        ),
        click.option(
            "--header/--no-header",
            default=None,
            help="Whether a table has a row of names.  [default: as its rows show]",
        ),
        click.option(
            "--quotes/--no-quotes",
            default=None,
            help="Whether CSV or TSV quotes its cells.  [default: as its rows show]",
        ),
        click.option("--sheet", metavar="NAME", help="The sheet of a workbook.  [default: its only one]"),
    )


record_options = record_options_with()
function_option = click.option(
    "--function",
    multiple=True,
    metavar="FILE.py:NAME",
    help="A Python feature of a sentence model; or MODULE:NAME. Repeat it for each.  [default: none]",
)
temp_dir_option = click.option(
    "--temp-dir", metavar="DIR", help="Where temporary data goes.  [default: the system's]"
)
memory_options = options(
    click.option(
        "--memory", metavar="SIZE", help="The most memory to take, as in 2G.  [default: half of what is free]"
    ),
    temp_dir_option,
)


def published_option(papers: str) -> Callable[[Command], Command]:
    """`--as-published`, which `Settings.new_model` heeds."""
    help = f"Set the options as {papers} have them. Options that you give override that."
    return click.option("--as-published", is_flag=True, help=help)
