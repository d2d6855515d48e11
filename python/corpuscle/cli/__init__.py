"""The `corpuscle` command. It holds no logic of its own."""

import os
from importlib import import_module
from typing import Any

import click

from corpuscle import _core
from corpuscle.errors import CorpuscleError, OptionError, spell
from corpuscle.registry import TASKS

#: The variable through which a shell asks for completions.
COMPLETE = "_CORPUSCLE_COMPLETE"
#: Where a context has the words of the command line.
ARGUMENTS = "corpuscle.arguments"
#: Where a context has the innermost command, whose flags an error names.
COMMAND = "corpuscle.command"
# The commands that belong to no task. Each is in the module of its name in this package.
_GENERAL_COMMANDS = {
    "completion": "Print the script that lets Tab complete commands, options and files.",
    "info": "Show the kind, options and sizes of a model.",
}
_SUMMARIES = dict(sorted(({name: task.summary for name, task in TASKS.items()} | _GENERAL_COMMANDS).items()))


class _LazyGroup(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUMMARIES:
            return None
        module = f"{cmd_name}.commands" if cmd_name in TASKS else f"cli.{cmd_name}"
        command: click.Command = getattr(import_module(f"corpuscle.{module}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUMMARIES.items()))


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True},
)
@click.version_option(_core.VERSION, message="corpuscle %(version)s")
def corpuscle() -> None:
    """Train small statistical models on your own text, and apply them in bulk."""


def run(arguments: list[str]) -> int:
    """Runs a command, and returns its exit status."""
    shared: dict[str, Any] = {}
    try:
        if instruction := os.environ.get(COMPLETE):
            import_module("corpuscle.cli.completion").complete(instruction, corpuscle)
            return 0
        words = list(arguments)
        with corpuscle.make_context("corpuscle", arguments) as context:
            shared = context.meta
            shared[ARGUMENTS] = words
            corpuscle.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        hint = f"\nsee {error.ctx.command_path} --help" if error.ctx else ""
        if error.ctx and isinstance(group := error.ctx.command, click.Group):
            hint += f"; its commands are {', '.join(group.list_commands(error.ctx))}"
        return _fail(error.format_message() + hint, 2)
    except BrokenPipeError:
        return 0
    except CorpuscleError as error:
        from corpuscle.cli.flags import as_flag

        message = spell(error.template, lambda option: as_flag(option, shared.get(COMMAND)))
        return _fail(message, 2 if isinstance(error, OptionError) else 1)
    except OSError as error:
        return _fail(str(error), 1)
    except MemoryError as error:
        message = str(error) if _core.OUT_OF_MEMORY in str(error) else _core.OUT_OF_MEMORY
        return _fail(f"{message} (see --threads and --memory)", 1)
    return 0


def _fail(message: str, status: int) -> int:
    click.echo(f"error: {message}", err=True)
    return status
