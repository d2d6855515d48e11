"""The options that every command takes, and what commands do with them."""

import functools
import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar

import click

from corpuscle.answers import encoded
from corpuscle.cli.interrupt import ending_promptly
from corpuscle.cli.progress import Display
from corpuscle.errors import CorpuscleWarning, ModelError, OptionError
from corpuscle.io import TextFile, Write, open_output, open_source, probe_output
from corpuscle.io.lines import ERRORS, FORMATS
from corpuscle.io.output import names_folder
from corpuscle.jobs import on_progress, running
from corpuscle.lm.functions import import_functions
from corpuscle.loading import open_model
from corpuscle.model import Model
from corpuscle.options import TOKENIZERS

if TYPE_CHECKING:
    from corpuscle.distributed import Cluster

Command = TypeVar("Command", bound=Callable[..., Any])

Loaded = TypeVar("Loaded", bound=Model[Any])
_OUTPUTS = "corpuscle.outputs"


@dataclass
class Settings:
    """The shared options of one command. Those with a default are for the commands that ask for them."""

    threads: int | None
    seed: int
    encoding: str | None
    errors: str
    max_line: str
    quiet: bool
    format: str = "auto"
    field: str | None = None
    memory: str | None = None
    temp_dir: str | None = None
    scheduler: str | None = None
    shard_size: str | None = None
    shared_dir: str | None = None
    #: Where the user's functions are.
    function: Sequence[str] | None = None
    #: The files that the command will replace.
    outputs: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.display = Display(self.quiet)
        self._input_taken = False
        self.functions = import_functions(self.function or ())
        #: Those that no model has asked for.
        self.unused = set(self.functions)
        #: What ends with the command.
        self.stack = ExitStack()
        if self.scheduler is None and (self.shard_size, self.shared_dir) != (None, None):
            raise click.UsageError("--shard-size and --shared-dir need --scheduler")

    @functools.cached_property
    def cluster(self) -> "Cluster":
        """That of `--scheduler`."""
        from corpuscle.distributed import Cluster

        return self.stack.enter_context(
            Cluster(
                self.scheduler, threads=self.threads, shard_size=self.shard_size, shared_dir=self.shared_dir
            )
        )

    def file(self, name: str, **options: Any) -> TextFile:
        """The file that an argument names, where `-` is standard input."""
        if os.path.isfile(name) and any(
            os.path.isfile(path) and os.path.samefile(path, name) for path in self.outputs
        ):
            raise OptionError(f"{name} is both read and written, which would destroy it; name another output")
        file = self._standard_input() if name == "-" else name
        return TextFile(file, encoding=self.encoding, errors=self.errors, max_line=self.max_line, **options)

    def texts(self, names: Sequence[str]) -> list[TextFile]:
        """The files that the arguments name, or standard input. A missing one is reported at once."""
        for name in names:
            if name != "-" and not os.access(name, os.R_OK):
                with open_source(name):
                    pass
        return [self.file(name, format=self.format, field=self.field) for name in names or ["-"]]

    def parallel(self, source: str, target: str | None) -> tuple[TextFile, TextFile | None]:
        """The files of both sides, or one of `source ||| target`."""
        self.format = "lines"
        first, *rest = self.texts([source] if target is None else [source, target])
        return first, next(iter(rest), None)

    def load(self, name: str, wanted: type[Loaded]) -> Loaded:
        """The model that an argument names, if it is of the `wanted` class."""
        model = open_model(self.file(name), True, self.threads, self.memory, self.temp_dir)
        if not isinstance(model, wanted):
            needed = wanted._called or f"one of kind {wanted.kind}"
            raise ModelError(f"{name} is of kind {model.kind}, but this command needs {needed}")
        if self.function is not None:
            model._attach(self.functions)
            self.unused -= model._functions.keys()
        return model

    @contextmanager
    def output(self, path: str | None) -> Iterator[Write]:
        """Writes to the file that `-o` names, or to standard output."""
        path = None if path == "-" else path
        if path is None and sys.stdout.isatty():
            self.display.hide()
        with running(self.threads) as job, open_output(path, job) as write:
            yield write

    def save(self, model: Model[Any], path: str, summary: str) -> None:
        """Saves a model where `-o` says."""
        if path == "-" and sys.stdout.isatty():
            raise OptionError("a model is binary, so it is not written to a terminal; name a file after -o")
        model.save("/dev/stdout" if path == "-" else path)
        self.display.say(f"saved {path}: {summary}")

    def print_lines(self, path: str | None, batches: Iterable[Iterable[str]]) -> None:
        """Writes each batch of lines as it comes, to where `-o` says."""
        with self.output(path) as write:
            for batch in batches:
                write(encoded(batch))

    def print_table(self, rows: Mapping[str, Any], as_json: bool, path: str | None) -> None:
        """Prints named values as a table, or as one JSON object. A dict of dicts gets its own table."""
        with self.output(path) as write:
            write(f"{json.dumps(rows, ensure_ascii=False) if as_json else _tables(rows)}\n".encode())

    def _standard_input(self) -> BinaryIO:
        if self._input_taken:
            raise OptionError("standard input can be read only once; name a file for the rest")
        self._input_taken = True
        if os.isatty(0):
            self.display.hide()
            self.display.say("reading standard input; end it with Ctrl-D")
        return io.FileIO(0, closefd=False)


def _tables(rows: Mapping[str, Any]) -> str:
    nested = {name: rows[name] for name in rows if isinstance(rows[name], Mapping)}
    tables = [
        aligned([[name.replace("_", " "), cell(rows[name])] for name in rows if name not in nested], "<")
    ]
    for name, table in nested.items():
        header = [name, *(column.replace("_", " ") for column in next(iter(table.values())))]
        tables.append(
            aligned([header, *([cell(key), *map(cell, row.values())] for key, row in table.items())])
        )
    return "\n\n".join(filter(None, tables))


def aligned(rows: Sequence[Sequence[str]], side: str = ">") -> str:
    """Rows as lines. The first column is set left, and the others to `side`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<", *side * len(widths)]
    return "\n".join(
        "  ".join(f"{text:{sides[at]}{widths[at]}}" for at, text in enumerate(row)).rstrip() for row in rows
    )


def cell(value: Any) -> str:
    """A value as a table shows it."""
    if isinstance(value, list):
        return " / ".join(map(cell, value)) or "none"
    if value is None or isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.3f}" if value == 0 or 0.01 <= abs(value) < 1e12 else f"{value:.3e}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several options as one decorator."""
    return lambda function: functools.reduce(lambda done, add: add(done), reversed(decorators), function)


def _writable(
    context: click.Context, _: click.Parameter, path: str | None, folder: bool = False
) -> str | None:
    if path is not None and path != "-" and not context.resilient_parsing:
        if not (folder and names_folder(path)):
            probe_output(path)
        elif context.params.get("scheduler") is None:
            raise click.UsageError(
                f"{path} is a folder; name a file, or add --scheduler local for a file a shard"
            )
        context.meta.setdefault(_OUTPUTS, []).append(path)
    return path


def output_option(
    text: str = "Write here instead of to standard output.", required: bool = False
) -> Callable[[Command], Command]:
    """`-o`. A file that cannot be written is reported before any work."""
    return click.option("-o", "--output", metavar="FILE", required=required, callback=_writable, help=text)


def file_option(names: str, text: str, folder: bool = False) -> Callable[[Command], Command]:
    """Another file to write, checked as `-o` is. On a cluster it may be a `folder`."""
    return click.option(
        *names.split(), metavar="FILE", callback=functools.partial(_writable, folder=folder), help=text
    )


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the user typed."""
    source = click.get_current_context().get_parameter_source
    return {
        name: value for name, value in options.items() if source(name) != click.core.ParameterSource.DEFAULT
    }


def configured(settings: Settings, model: Loaded, chosen: Mapping[str, Any], selector: str) -> Loaded:
    """`model` with the `chosen` options, which must all be its own. `selector` is what picked its class."""
    own = model.get_params()
    if foreign := sorted(chosen.keys() - own.keys()):
        option = next(
            found for found in click.get_current_context().command.params if found.name == foreign[0]
        )
        raise click.UsageError(f"{option.opts[0]} is not an option of {selector}")
    return model.set_params(
        **chosen, threads=settings.threads, **({"seed": settings.seed} if "seed" in own else {})
    )


def listed(convert: Callable[[str], Any], example: str) -> Callable[..., list[Any] | None]:
    """The callback of an option whose values are separated by commas."""

    def split(_: click.Context, __: click.Parameter, text: str | None) -> list[Any] | None:
        try:
            return None if text is None else [convert(item) for item in text.split(",")]
        except ValueError:
            raise click.BadParameter(f"{text!r} is not a list such as {example}") from None

    return split


def distinct(*outputs: str | None, called: str = "the outputs") -> None:
    """Fails if two of the outputs are one file."""
    named = [os.path.realpath(path) for path in outputs if path is not None]
    if len(set(named)) < len(named):
        raise click.UsageError(f"{called} need different files")


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
text_options = options(
    click.option(
        "--lowercase", is_flag=True, help="Put text in lower case, now and whenever the model is used."
    ),
    click.option("--tokenize", type=click.Choice(TOKENIZERS), default=TOKENIZERS[0]),
)
parallel_arguments = options(click.argument("source", default="-"), click.argument("target", required=False))
record_options = options(
    click.option("--field", metavar="NAME", help="The text field of JSON Lines.  [default: text]"),
    click.option("--format", type=click.Choice(FORMATS), default="auto", help="Plain lines or JSON Lines."),
)
function_option = click.option(
    "--function",
    multiple=True,
    metavar="FILE.py:NAME",
    help="A Python feature of a sentence model; or MODULE:NAME. Repeat it for each.",
)
temp_dir_option = click.option("--temp-dir", metavar="DIR", help="Where temporary data goes.")
memory_options = options(
    click.option(
        "--memory", metavar="SIZE", help="Spill to disk past this, as in 2G.  [default: half of what is free]"
    ),
    temp_dir_option,
)
_shared_options = options(
    click.option("--threads", type=click.IntRange(1), metavar="N", help="Cores to use.  [default: all]"),
    click.option(
        "--seed", type=click.IntRange(0), default=0, metavar="N", help="Seed for whatever is random."
    ),
    click.option("--encoding", metavar="NAME", help="Encoding of the input.  [default: detected]"),
    click.option("--errors", type=click.Choice(ERRORS), default="strict", help="What to do with bad lines."),
    click.option(
        "--max-line", default=TextFile.max_line, metavar="SIZE", show_default=True, help="Longest line."
    ),
    click.option("-q", "--quiet", is_flag=True, help="No progress, summary or warnings."),
)


def with_settings(function: Callable[..., None]) -> Callable[..., None]:
    """Adds the shared options, and passes them to `function` as its first argument."""

    @functools.wraps(function)
    def command(**values: Any) -> None:
        settings = Settings(
            **{field.name: values.pop(field.name) for field in fields(Settings) if field.name in values}
        )
        settings.outputs = click.get_current_context().meta.get(_OUTPUTS, ())
        with settings.display as display, on_progress(display.update), warnings.catch_warnings():
            warnings.simplefilter("always", CorpuscleWarning)
            warnings.showwarning = lambda message, *_, **__: display.warn(str(message))
            with settings.stack:
                # A cluster has copies to remove, and does its own work in small steps.
                if settings.scheduler is None:
                    settings.stack.enter_context(ending_promptly(display))
                function(settings, **values)
            if settings.unused:
                display.warn(f"no model has a function called {', '.join(sorted(settings.unused))}")

    return _shared_options(command)
