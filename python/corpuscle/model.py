"""What every model has: options, a file, and a way through `pickle`."""

from __future__ import annotations

import inspect
import json
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from corpuscle import _core
from corpuscle.errors import ModelError, OptionError, not_fitted
from corpuscle.io.output import is_plain_file, open_output
from corpuscle.jobs import AnyPath, running

if TYPE_CHECKING:
    from typing_extensions import Self


Core = TypeVar("Core", bound=_core.Stored)


class Model(Generic[Core]):
    """The base of all models. Options go to the constructor, and `fit` returns the model."""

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
    _trained: Core | None = None
    #: The user's functions that the fitted model calls, by name.
    _functions: Mapping[str, Any] = MappingProxyType({})
    #: The path and the checksum of the file that is mapped.
    _mapped: tuple[Path, str] | None = None

    @property
    def _model(self) -> Core:
        if self._trained is None:
            raise not_fitted(f"this {type(self).__name__} is not fitted; call fit, or use corpuscle.load")
        return self._trained

    def _running(self) -> AbstractContextManager[_core.Job]:
        return running(self.threads)

    def _use(self, trained: Core) -> Self:
        self._trained, self._mapped = trained, None
        return self

    @classmethod
    def _of(cls, trained: Core) -> Self:
        """A model around `trained`, with the options that it was made under."""
        raise NotImplementedError

    @classmethod
    def _parts(cls, trained: Core) -> dict[str, Any]:
        """The values of the options of `_inner`."""
        return {}

    def _function_names(self) -> list[str]:
        return []

    def _attach(self, functions: Mapping[str, Any]) -> None:
        """Gives a model that was read the functions that its file only names."""
        if missing := [name for name in self._function_names() if name not in functions]:
            raise OptionError(
                f"the model needs its Python function(s) {', '.join(missing)}, which a file never holds; "
                f"pass functions={{{missing[0]!r}: ...}} to load, or --function FILE.py:{missing[0]}"
            )
        if names := self._function_names():
            self._functions = {name: functions[name] for name in names}

    def info(self) -> dict[str, Any]:
        """The kind, options and sizes. `bytes` is the size of the model's file."""
        return {"kind": self.kind, **json.loads(self._model.description()), "bytes": self._model.file_size()}

    def save(self, path: AnyPath) -> None:
        """Writes the model file. An earlier file stays as it was unless that succeeds."""
        with self._running() as job:
            if is_plain_file(path):
                self._model.save(job, path)
            else:
                with open_output(path, job) as write:
                    write(self._model.to_bytes(job))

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
            for name, usual in self._defaults().items()
            if shown[name] != reprlib.repr(usual)
        )
        call = f"{type(self).__name__}({', '.join(changed)})"
        return call if self._trained is None else f"<{call} with {self.info()['parameters']:,} parameters>"

    def _with_file(self, new_file: Callable[[], Path]) -> Self:
        """This model if it pickles as its path, or else a twin that does, saved to a `new_file`."""
        if self._mapped and _checksum_at(self._mapped[0]) == self._mapped[1]:
            return self
        twin, path = object.__new__(type(self)), new_file()
        Model.save(self, path)
        vars(twin).update(vars(self), _mapped=(path, _core.ModelFile.open(path).checksum))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """A mapped model travels as its path, so that all processes share one copy."""
        state = {name: value for name, value in vars(self).items() if name not in ("_trained", "_mapped")}
        if self._trained is not None:
            # Its parts travel once, inside it.
            state |= {name: () for name in self._inner if state[name] is not None}
        if self._mapped and _checksum_at(self._mapped[0]) == self._mapped[1]:
            state["_mapped"] = (os.fspath(self._mapped[0]), self._mapped[1])
        elif self._trained is not None:
            with self._running() as job:
                state["_trained"] = self._trained.to_bytes(job)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_mapped" in state:
            path, checksum = state["_mapped"]
            file = _core.ModelFile.open(path)
            if file.checksum != checksum:
                raise ModelError(f"{path} holds another model than when this one was pickled")
            self._trained, self._mapped = self._stored_as.read(file), (Path(path), checksum)
        elif "_trained" in state:
            with self._running() as job:
                self._trained = self._stored_as.read(_core.ModelFile.from_bytes(job, state["_trained"]))
        if self._trained is not None:
            vars(self).update(
                (name, part) for name, part in self._parts(self._trained).items() if state[name] == ()
            )
            self._attach(self._functions)


def _checksum_at(path: Path) -> str | None:
    try:
        return _core.ModelFile.open(path).checksum
    except (OSError, ModelError):
        return None
