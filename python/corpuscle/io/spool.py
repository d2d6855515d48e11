"""A list on disk, for work that takes two passes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Generic, TypeVar

from corpuscle.errors import Option, file_error
from corpuscle.jobs import AnyPath

Item = TypeVar("Item")


class Spool(Generic[Item]):
    """Items are added and then read any number of times. The file has no name and leaves no trace."""

    def __init__(self, folder: AnyPath | None) -> None:
        import tempfile

        self._folder, self._count = str(folder or tempfile.gettempdir()), 0
        with self._explained():
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def __enter__(self) -> Spool[Item]:
        return self

    def __exit__(self, *_: object) -> None:
        # Closing would try again to write what a full disk refused.
        with suppress(OSError):
            self._file.close()

    def add(self, item: Item) -> None:
        import pickle

        with self._explained():
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        self._count += 1

    def __iter__(self) -> Iterator[Item]:
        import pickle

        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            action = f"hold temporary files (name another folder with {Option('temp_dir')})"
            raise file_error(self._folder, action, error) from None
