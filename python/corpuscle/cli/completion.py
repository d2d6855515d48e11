"""`corpuscle completion`, and the answers that its scripts ask for."""

from typing import Any

import click
from click.shell_completion import CompletionItem, get_completion_class

from corpuscle.cli import COMPLETE

_SHELLS = ("bash", "zsh", "fish")


def _completer(shell: str, program: click.Command) -> Any:
    base: Any = get_completion_class(shell)

    class OrFiles(base):  # type: ignore[misc]
        def get_completions(self, args: list[str], incomplete: str) -> list[CompletionItem]:
            # Bash cuts `--flag=value` into three words, while the others replace it whole.
            args = [word for word in args if word != "="]
            flag, equals, _ = incomplete.partition("=")
            completions: list[CompletionItem] = super().get_completions(args, incomplete)
            if equals and flag.startswith("-"):
                return [CompletionItem(f"{flag}={completion.value}") for completion in completions]
            return (
                completions
                if completions or incomplete.startswith("-")
                else [CompletionItem(incomplete, type="file")]
            )

    return OrFiles(program, {}, "corpuscle", COMPLETE)


def complete(instruction: str, program: click.Command) -> None:
    """Prints what may come next: commands, flags or an option's choices, and otherwise files."""
    shell, _, action = instruction.partition("_")
    if shell not in _SHELLS or action != "complete":
        raise click.UsageError(f"{COMPLETE} is for the scripts of corpuscle completion; unset it")
    click.echo(_completer(shell, program).complete())


@click.command()
@click.argument("shell", type=click.Choice(_SHELLS))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that lets Tab complete commands, options and files.

    \b
    In ~/.bashrc:                   eval "$(corpuscle completion bash)"
    In ~/.zshrc, after compinit:    eval "$(corpuscle completion zsh)"
    In ~/.config/fish/config.fish:  corpuscle completion fish | source
    """
    click.echo(_completer(shell, context.find_root().command).source())
