"""The `corpuscle` command. It holds no logic of its own."""

import os
from importlib import import_module

import click

from corpuscle import __version__, _core
from corpuscle.errors import CorpuscleError, OptionError

#: The variable through which a shell asks for completions.
COMPLETE = "_CORPUSCLE_COMPLETE"
#: Where a context has the words of the command line.
WORDS = "corpuscle.words"
# Each is the command of that name in the module of that name.
_COMMANDS = {
    "align": "Link the words of sentences to those of their translations.",
    "classify": "Text classifiers: maximum entropy, decision lists, the perceptron.",
    "cluster": "Classes of words that are used alike.",
    "completion": "Print the script that lets Tab complete commands, options and files.",
    "confusables": "Check then/than and the like, learned from plain text.",
    "convert": "Kana-kanji conversion.",
    "decipher": "A dictionary from two unrelated texts; substitution ciphers.",
    "edit": "Turn speech transcripts into finished documents.",
    "info": "Show the kind, options and sizes of a model.",
    "lm": "Language models: train, score, filter, prune, mix.",
    "parse": "Find the head of each word: dependency trees.",
    "rescore": "Choose better from a recogniser's N-best lists.",
    "segment": "Cut Chinese, Japanese and other unspaced text into words.",
    "tag": "Label each token with a CRF: parts of speech, chunks, names.",
    "translate": "Phrase-based translation, learned from parallel text.",
    "trends": "Find and describe the events in dated text.",
}


class _LazyGroup(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return (
            getattr(import_module(f"corpuscle.cli.{cmd_name}"), cmd_name) if cmd_name in _COMMANDS else None
        )

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True},
)
@click.version_option(__version__, message="corpuscle %(version)s")
def corpuscle() -> None:
    """Train small statistical models on your own text, and apply them in bulk."""


def run(arguments: list[str]) -> int:
    """Runs a command, and returns its exit status."""
    try:
        if instruction := os.environ.get(COMPLETE):
            import_module("corpuscle.cli.completion").complete(instruction, corpuscle)
            return 0
        words = list(arguments)
        with corpuscle.make_context("corpuscle", arguments) as context:
            context.meta[WORDS] = words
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
    except (CorpuscleError, OSError) as error:
        return _fail(str(error), 2 if isinstance(error, OptionError) else 1)
    except MemoryError as error:
        return _fail(str(error) if _core.OUT_OF_MEMORY in str(error) else _core.OUT_OF_MEMORY, 1)
    return 0


def _fail(message: str, status: int) -> int:
    click.echo(f"error: {message}", err=True)
    return status
