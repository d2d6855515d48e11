"""The options that every command takes, and the reading and writing that follow from them."""

import functools
import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar

import click

from corpuscle.answers import encoded
from corpuscle.cli import ARGUMENTS, COMMAND
from corpuscle.cli.flags import as_flag, given
from corpuscle.cli.interrupt import ending_promptly
from corpuscle.cli.options import OUTPUTS, options
from corpuscle.cli.outputs import Output, check_target
from corpuscle.cli.progress import Display
from corpuscle.cli.tables import as_dict, tables
from corpuscle.errors import CorpuscleWarning, MissingFileError, ModelError, Option, OptionError, spell
from corpuscle.functions import import_functions
from corpuscle.io import TextFile, open_source
from corpuscle.io.file import ERRORS, FORMATS, LABELLED_FORMATS, TABLE_OPTIONS, format_by_name
from corpuscle.io.ledger import STANDARD_OUTPUT, identity_of, keeping_ledger, ledger
from corpuscle.io.source import name_of
from corpuscle.io.table_output import ONE_JSON, Piece, Shape, open_table_output
from corpuscle.jobs import on_progress, running
from corpuscle.loading import open_model
from corpuscle.model import Model
from corpuscle.presets import HasPreset

if TYPE_CHECKING:
    from corpuscle.distributed import Cluster

Loaded = TypeVar("Loaded", bound=Model[Any])


@dataclass
class Settings:
    """The shared options of one command. Those with a default are for the commands that ask for them."""

    threads: int | None
    seed: int
    encoding: str | None
    errors: str
    max_line: str
    force: bool
    quiet: bool
    format: str = "auto"
    field: str | None = None
    header: bool | None = None
    quotes: bool | None = None
    sheet: str | None = None
    memory: str | None = None
    temp_dir: str | None = None
    scheduler: str | None = None
    shard_size: str | None = None
    shared_dir: str | None = None
    as_published: bool = False
    #: Where the user's functions are.
    function: Sequence[str] | None = None

    def __post_init__(self) -> None:
        self.display = Display(self.quiet)
        self._command = click.get_current_context().command
        self._input_taken, ledger().force = False, self.force
        for output in click.get_current_context().meta.get(OUTPUTS, {}).values():
            self.will_write(output)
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

    def spelled(self, template: str) -> str:
        """A message, with its options as this command's flags."""
        return spell(template, lambda option: as_flag(option, self._command))

    def will_write(self, output: Output) -> None:
        """Fails if that would replace an input, another output, or a file of another kind."""
        ledger().add_distinct_output(output.path)
        words = click.get_current_context().meta.get(ARGUMENTS, [])
        # A file that is named twice is better reported as an input.
        if not self.force and words.count(output.path) < 2:
            check_target(output, words)

    def file(self, name: str, **options: Any) -> TextFile:
        """The file that an argument names, where `-` is standard input."""
        file = self._standard_input() if name == "-" else name
        with suppress(OSError):
            ledger().add_input(name_of(file), os.fstat(0) if name == "-" else Path(name).stat())
        return TextFile(file, encoding=self.encoding, errors=self.errors, max_line=self.max_line, **options)

    def texts(self, names: Sequence[str], format: str | None = None) -> list[TextFile]:
        """The files that the arguments name, or standard input. A missing one is reported at once."""
        for name in names:
            if " " in name and "." not in name[:-1] and not os.access(name, os.F_OK):
                raise MissingFileError(f"{name}: there is no such file; to give the text itself, pipe it in")
            if name != "-" and not os.access(name, os.R_OK):
                with open_source(name):
                    pass
        # A command takes the formats that are its own from `own_format`.
        format = format or (self.format if self.format in FORMATS + LABELLED_FORMATS else "auto")
        reading = {name: getattr(self, name) for name in TABLE_OPTIONS}
        return [self.file(name, format=format, **reading) for name in names or ["-"]]

    def sentence_files(self, names: Sequence[str]) -> list[TextFile]:
        """`texts` for a command to which `--format lines` means given tokens, which a `--field` may hold."""
        return self.texts(names, "auto" if self.format == "lines" and self.field is not None else None)

    def own_format(self, formats: Sequence[str]) -> str:
        """That of `--format`, if it is one of those."""
        return self.format if self.format in formats else "auto"

    def in_step(self, names: Sequence[str]) -> list[TextFile]:
        """`texts` whose records belong together. Of `--field a,b`, the first has `a` and the others `b`.

        Beside files that are named as tables, the others take none of the options for tables.
        """
        files, fields = self.texts(names), (self.field or "").split(",")
        if len(fields) > len(names) > 1:
            raise OptionError(
                f"--field names {len(fields)} columns for {len(names)} files; give one for each"
            )
        if len(names) > 1:
            files = [
                replace(file, field=fields[min(index, len(fields) - 1)] or None)
                for index, file in enumerate(files)
            ]
        if self.format != "auto" or not any(map(format_by_name, names)):
            return files
        plain: dict[str, Any] = dict.fromkeys(TABLE_OPTIONS)
        return [
            file if name == "-" or format_by_name(name) else replace(file, **plain)
            for name, file in zip(names, files, strict=True)
        ]

    def lines(self, names: Sequence[str]) -> list[TextFile]:
        """Files that are never tables."""
        return [self.file(name, format="lines") for name in names]

    def parallel(self, source: str, target: str | None) -> tuple[TextFile, TextFile | None]:
        """The files of both sides, or one table, or one file of `source ||| target`."""
        first, *rest = self.in_step([source] if target is None else [source, target])
        return first, next(iter(rest), None)

    def load(self, name: str, wanted: type[Loaded], in_place: bool = False) -> Loaded:
        """The model of this name, if it is of the `wanted` class. `in_place` lets it be the output too."""
        if in_place:
            ledger().replaceable = identity_of(name)
        # Where a command reads text, `--encoding` is that text's, and not that of an ARPA file.
        reads_text = "format" in click.get_current_context().params
        file = replace(self.file(name), encoding=None if reads_text else self.encoding)
        model = open_model(file, True, self.threads, self.memory, self.temp_dir)
        if not isinstance(model, wanted):
            needed = wanted._called or f"one of kind {wanted.kind}"
            raise ModelError(f"{name} is of kind {model.kind}, but this command needs {needed}")
        if self.function is not None:
            model._attach(self.functions, "pass --function FILE.py:{name}")
            self.unused -= model._functions.keys()
        return model

    def new_model(self, cls: type[Loaded], options: Mapping[str, Any], selector: str = "") -> Loaded:
        """An unfitted model with the shared options, and those of `options` that the user typed.

        Where the flags are those of several classes, `selector` is what picked this one: `--kind ngram`.
        """
        typed, accepted = given(options), cls._defaults().keys()
        if foreign := sorted(typed.keys() - accepted):
            raise OptionError(f"{Option(foreign[0])} is not an option of {selector}")
        shared = {
            "threads": self.threads,
            "seed": self.seed,
            "memory": self.memory,
            "temp_dir": self.temp_dir,
        }
        values = {name: shared[name] for name in shared.keys() & accepted} | typed
        if not self.as_published:
            return cls(**values)
        if not issubclass(cls, HasPreset):
            raise OptionError(f"{Option('as_published')} is not an option of {selector}")
        return cls.as_published(**values)

    @contextmanager
    def output(self, path: str | None, shape: Shape | None = None) -> Iterator[Callable[[Piece], object]]:
        """Writes to the file that `-o` names, or to standard output. With a `shape` it may be a table."""
        path = None if path == "-" else path
        if path is None and sys.stdout.isatty():
            self.display.hide()
        with running(self.threads) as job, open_table_output(path, job, shape) as write:
            yield write

    def save(self, model: Model[Any], path: str, summary: str) -> None:
        """Saves a model where `-o` says."""
        if path == "-" and sys.stdout.isatty():
            raise OptionError("a model is binary, so it is not written to a terminal; name a file after -o")
        model.save(STANDARD_OUTPUT if path == "-" else path, force=self.force)
        self.display.say(f"saved {path}: {summary}")

    def print_lines(
        self, path: str | None, batches: Iterable[Iterable[str]], shape: Shape | None = None
    ) -> None:
        """Writes each batch of lines as it comes, to where `-o` says."""
        with self.output(path, shape) as write:
            for batch in batches:
                write(encoded(batch))

    def print_table(self, values: Any, as_json: bool, path: str | None) -> None:
        """Prints a dict or a named tuple as one JSON object, or as tables without what has no value."""
        rows = as_dict(values)
        known = {name: value for name, value in rows.items() if value not in (None, {})}
        if as_json or names_a_table(path):
            self.print_lines(path, [[json.dumps(rows, ensure_ascii=False)]], ONE_JSON)
        else:
            self.print_lines(path, [[tables(known)]])

    def _standard_input(self) -> BinaryIO:
        if self._input_taken:
            raise OptionError("standard input can be read only once; name a file for the rest")
        self._input_taken = True
        if os.isatty(0):
            self.display.hide()
            self.display.say("reading standard input; end it with Ctrl-D")
        return io.FileIO(0, closefd=False)


def names_a_table(path: str | None) -> bool:
    """Whether an output must be records, and not text for people or lines with tabs."""
    return path is not None and format_by_name(path) not in (None, "tsv")


_shared_options = options(
    click.option("--threads", type=click.IntRange(1), metavar="N", help="Cores to use.  [default: all]"),
    click.option(
        "--seed", type=click.IntRange(0), default=0, metavar="N", help="Seed for whatever is random."
    ),
    click.option("--encoding", metavar="NAME", help="Encoding of the input.  [default: UTF-8]"),
    click.option(
        "--errors", type=click.Choice(ERRORS), default="strict", help="What to do with bad bytes and records."
    ),
    click.option("--max-line", default=TextFile.max_line, metavar="SIZE", help="Longest line or row."),
    click.option("--force", is_flag=True, help="Replace an output that holds another kind of file."),
    click.option("-q", "--quiet", is_flag=True, help="No progress, summary or warnings."),
)


def with_settings(function: Callable[..., None]) -> Callable[..., None]:
    """Adds the shared options, and passes them to `function` as its first argument."""

    @functools.wraps(function)
    @keeping_ledger()
    def command(**values: Any) -> None:
        context = click.get_current_context()
        context.meta[COMMAND] = context.command
        settings = Settings(
            **{field.name: values.pop(field.name) for field in fields(Settings) if field.name in values}
        )

        def show_warning(message: Warning | str, *_: object, **__: object) -> None:
            template = message.template if isinstance(message, CorpuscleWarning) else str(message)
            settings.display.warn(settings.spelled(template))

        with settings.display as display, on_progress(display.update), warnings.catch_warnings():
            warnings.simplefilter("always", CorpuscleWarning)
            warnings.showwarning = show_warning
            with settings.stack:
                # A cluster has copies to remove, and does its own work in small steps.
                if settings.scheduler is None:
                    settings.stack.enter_context(ending_promptly(display))
                function(settings, **values)
            if settings.unused:
                display.warn(f"no model has a function called {', '.join(sorted(settings.unused))}")

    return _shared_options(command)
