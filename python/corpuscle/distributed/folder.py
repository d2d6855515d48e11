"""An output folder, which remembers its job so that a stopped one can go on."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

from corpuscle.errors import OptionError, file_error
from corpuscle.io import open_output, probe_output
from corpuscle.io.output import folder_mode
from corpuscle.io.source import name_of
from corpuscle.jobs import AnyPath, running

#: Readers of such folders pass over names that start with a point or an underscore.
RECORD, SUCCESS = ".corpuscle-job.json", "_SUCCESS"


class Folder:
    """An output folder. It is made, and a write to it is tried, before any work."""

    def __init__(self, path: AnyPath) -> None:
        self._name, self.path = name_of(path), Path(path).resolve()
        try:
            self.path.mkdir(folder_mode(), exist_ok=True)
            names = {entry.name for entry in self.path.iterdir()}
            #: What the job has settled so far.
            self.record: dict[str, Any] = (
                dict(json.loads((self.path / RECORD).read_bytes())) if RECORD in names else {}
            )
        except OSError as error:
            raise file_error(self._name, "write", error) from None
        except (ValueError, TypeError):
            raise OptionError(
                f"{self._name} has a damaged {RECORD}; empty the folder or name another"
            ) from None
        if not self.record and any(not name.startswith(".") for name in names):
            raise OptionError(f"{self._name} has other files; name a new or empty folder")
        probe_output(self.path / RECORD)

    def claim(self, job: object, **more: Any) -> None:
        """Fails if the folder is that of another `job`, which is anything that JSON can hold."""
        digest = hashlib.sha256(json.dumps(job, default=str).encode()).hexdigest()
        if self.record.get("job", digest) != digest:
            raise OptionError(
                f"{self._name} holds the output of another model, input or options; "
                "empty it or name another folder"
            )
        self.note(job=digest, **more)

    def note(self, **facts: Any) -> None:
        self.record |= facts
        self._write(RECORD, json.dumps(self.record).encode())

    def part(self, index: int) -> Path:
        """The file of one shard. It ends as the folder's own name does, as in `kept.jsonl.gz`."""
        ending = re.search(r"(\.[A-Za-z]\w*)*$", self.path.name.lstrip("."))
        return self.path / f"part-{index:06}{ending[0] if ending else ''}"

    def finish(self, done: bool = True) -> None:
        """Says whether all its files are there."""
        if done:
            self._write(SUCCESS, b"")
        else:
            (self.path / SUCCESS).unlink(missing_ok=True)

    def _write(self, name: str, data: bytes) -> None:
        with running() as job, open_output(os.fspath(self.path / name), job) as write:
            write(data)
