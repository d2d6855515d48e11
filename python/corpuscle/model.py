"""What every model has: options, a file, and a way through `pickle`."""

from __future__ import annotations

import copy
import functools
import inspect
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, ParamSpec, TypeVar

from corpuscle import _core
from corpuscle.errors import ModelError, OptionError, not_fitted
from corpuscle.io.ledger import EVERYONE, Readers, Version, keeping_ledger, ledger
from corpuscle.io.output import is_plain_file, open_output
from corpuscle.io.replacing import check_model_target
from corpuscle.jobs import AnyPath, running
from corpuscle.options import checked_options, known_options

if TYPE_CHECKING:
    from typing_extensions import Self


Core = TypeVar("Core", bound=_core.Stored)
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: How a caller in Python supplies the function `name` that a model needs.
PASS_TO_LOAD = "pass functions={{{name!r}: ...}} to load"


class MappedFile(NamedTuple):
    """Where a model was loaded from."""

    path: str
    checksum: str


def derives(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a method that makes a model or a file. That is then for none but the readers of the files which the
    method reads, of the method's own model, and of the models among its options and arguments."""

    @functools.wraps(method)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with keeping_ledger() as current:
            for model in _models_among([*arguments, *keywords.values()]):
                current.readers &= model._readers
                current.sources |= model._sources
            return method(*arguments, **keywords)

    return call


def _models_among(values: Iterable[object]) -> Iterator[Model[Any]]:
    """Those that are models or lists of models, and the models among their options."""
    for value in values:
        if isinstance(value, Model):
            yield value
            yield from _models_among(vars(value).values())
        elif isinstance(value, list | tuple) and value and isinstance(value[0], Model):
            yield from _models_among(value)


class Model(Generic[Core]):
    """The base of all models. Options go to the constructor, and `fit` returns the model."""

    # A model that does not read a record a line also has `_shard_boundary(file)`, which tells a cluster
    # where it may cut that file.

    #: What model files of this class are called inside.
    kind: ClassVar[str]
    #: The cores to use; by default, all that the process may.
    threads: int | None = None

    #: What a message calls them, if the kind does not say enough.
    _called: ClassVar[str | None] = None
    #: The core's class, whose `read` opens them.
    _stored_as: ClassVar[Any]
    #: The options that hold other models, which a fitted model has inside it; see `_parts`.
    _inner: ClassVar[tuple[str, ...]] = ()
    #: Whether its output has the numbers of the input's lines, which a worker must then be told.
    _prints_line_numbers: ClassVar[bool] = False
    #: Whether it gives one answer for all rows with the same first cell, which must then be in one shard.
    _answers_utterances: ClassVar[bool] = False
    _trained: Core | None = None
    #: The user's functions that the fitted model calls, by name.
    _functions: Mapping[str, Any] = MappingProxyType({})
    _mapped: MappedFile | None = None
    #: The size of the file that it was loaded from. Saving it again may add options that are newer than that.
    _loaded_bytes: int | None = None
    #: Those who may read everything that it was made from.
    _readers: Readers = EVERYONE
    #: The files that it was made from in this process.
    _sources: frozenset[Version] = frozenset()

    @property
    def _model(self) -> Core:
        if self._trained is None:
            raise not_fitted(f"this {type(self).__name__} is not fitted; call fit, or use corpuscle.load")
        self._trained.check()
        return self._trained

    @contextmanager
    def _running(
        self, memory: int | str | None = None, temp_dir: AnyPath | None = None
    ) -> Iterator[_core.Job]:
        """A job whose calls fail if the file of this model, or of one among its options, is overwritten."""
        with running(self.threads, memory, temp_dir) as job:
            for model in _models_among([self]):
                if model._trained is not None:
                    model._trained.check_during(job)
            yield job

    def _saving(self) -> AbstractContextManager[_core.Job]:
        """The job that saves it, which keeps to any bound on memory."""
        return self._running()

    def _use(self, trained: Core) -> Self:
        self._trained, self._mapped, self._readers = trained, None, ledger().readers
        self._sources = frozenset(ledger().sources)
        self._loaded_bytes = None
        return self

    def _use_file(self, file: MappedFile) -> None:
        """Notes where it is mapped from. The workers of `multiprocessing` then get only that."""
        from multiprocessing.reduction import ForkingPickler

        self._mapped = file
        ForkingPickler.register(type(self), Model._reduce_to_file)

    def _core_options(self) -> dict[str, Any]:
        """The checked options, as the core's trainer takes them."""
        return checked_options(self)

    @classmethod
    def _of(cls, trained: Core) -> Self:
        """A model around `trained`, with the options that it was made under."""
        stored = cls._stored_options(json.loads(trained.description()))
        return cls(**known_options(cls, stored) | cls._parts(trained))._use(trained)

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> Mapping[str, Any]:
        """The part of a model's description that has its options. Whatever else it has is passed over."""
        options: Mapping[str, Any] = description["options"]
        return options

    @classmethod
    def _parts(cls, trained: Core) -> dict[str, Any]:
        """The values of the options of `_inner`, and of others that the description does not hold."""
        return {}

    def _warm_up(self) -> None:
        """Does at the end of `load` what the first call would otherwise wait for."""

    def _checksum(self) -> str:
        """What tells this model from any other."""
        if self._mapped:
            return self._mapped.checksum
        with self._running() as job:
            return self._model.checksum(job)

    def _function_names(self) -> list[str]:
        return []

    def _attach(self, functions: Mapping[str, Any], advice: str) -> None:
        """Gives a model that was read the functions that its file only names.

        `advice` says how to supply a missing function, whose `name` is filled in.
        """
        if missing := [name for name in self._function_names() if name not in functions]:
            raise OptionError(
                f"the model needs its Python function(s) {', '.join(missing)}, which a file never holds; "
                + advice.format(name=missing[0])
            )
        if names := self._function_names():
            self._functions = {name: functions[name] for name in names}

    def info(self) -> dict[str, Any]:
        """The kind, options and sizes. `bytes` is the size of the model's file."""
        return {"kind": self.kind, **json.loads(self._model.description()), "bytes": self._file_size()}

    def _file_size(self) -> int:
        return self._loaded_bytes or self._model.file_size()

    @derives
    def save(self, path: AnyPath, *, force: bool = False) -> None:
        """Writes the model file. An earlier file stays as it was unless that succeeds.

        It replaces only a model or an empty file, unless `force` is given.
        """
        check_model_target(path, force)
        with self._saving() as job:
            if is_plain_file(path):
                self._model.save(job, path, ledger().readers)
            else:
                with open_output(path, job) as write:
                    for piece in takewhile(
                        bool, map(functools.partial(self._model.file_piece, job), count())
                    ):
                        write(piece)

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {name: option.default for name, option in inspect.signature(cls).parameters.items()}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's options, as in scikit-learn."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **options: Any) -> Self:
        """Changes options for the next `fit`, as in scikit-learn."""
        if unknown := options.keys() - self._defaults().keys():
            raise OptionError(f"{type(self).__name__} has no option {min(unknown)!r}")
        vars(self).update(options)
        return self

    def __repr__(self) -> str:
        import reprlib

        shown = {name: reprlib.repr(value) for name, value in self.get_params().items()}
        changed = (
            f"{name}={shown[name]}"
            for name, default in self._defaults().items()
            if shown[name] != reprlib.repr(default)
        )
        call = f"{type(self).__name__}({', '.join(changed)})"
        return call if self._trained is None else f"<{call} with {self.info()['parameters']:,} parameters>"

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy shares the core's model, which never changes."""
        duplicate = object.__new__(type(self))
        vars(duplicate).update(copy.deepcopy(vars(self), memo | {id(self._trained): self._trained}))
        return duplicate

    def _file(self) -> MappedFile | None:
        """The file that it was loaded from, if that still holds it."""
        with suppress(OSError, ModelError):
            if self._mapped and _core.ModelFile.open(self._mapped.path).checksum == self._mapped.checksum:
                return self._mapped
        return None

    def _with_file(self, new_file: Callable[[], Path]) -> Self:
        """This model if it has a file, or else a copy that is saved to a `new_file`."""
        if self._file():
            return self
        duplicate = copy.copy(self)
        path = new_file()
        Model.save(self, path)
        duplicate._mapped = MappedFile(os.fspath(path), _core.ModelFile.open(path).checksum)
        return duplicate

    def _reduce_to_file(self) -> tuple[Any, ...]:
        """For a pickle that goes straight to a process that sees the model's file: without the model."""
        state = self._state_beside_core() if self._file() else self.__getstate__()
        return object.__new__, (type(self),), state

    def _state_beside_core(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in ("_trained", "_sources")}
        if self._trained is not None:
            # Its parts travel once, inside it.
            state |= {name: () for name in self._inner if state[name] is not None}
        return state

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model. Where its file is still in place, unpickling maps that instead."""
        state = self._state_beside_core()
        if self._trained is not None:
            with self._running() as job:
                state["_trained"] = self._model.to_bytes(job)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _trained=None, _mapped=None)
        model_bytes = state.get("_trained")
        mapped = state.get("_mapped") and MappedFile(*state["_mapped"])
        if model_bytes is None and not mapped:
            return
        with running(self.threads) as job, keeping_ledger() as current:
            current.readers &= self._readers
            file = None
            if mapped:
                with suppress(*([OSError, ModelError] if model_bytes else [])):
                    file = _reopen(mapped, job if model_bytes else None)
                    self._use_file(mapped)
            self._trained = trained = self._stored_as.read(
                file or _core.ModelFile.from_bytes(job, state["_trained"])
            )
            vars(self).update(
                (name, part) for name, part in self._parts(trained).items() if state.get(name) == ()
            )
        self._attach(self._functions, PASS_TO_LOAD)


def _reopen(mapped: MappedFile, verifier: _core.Job | None) -> _core.ModelFile:
    file = _core.ModelFile.open(mapped.path)
    if file.checksum != mapped.checksum:
        raise ModelError(f"{mapped.path} holds another model than when this one was pickled")
    if verifier:
        file.verify(verifier)
    return file
