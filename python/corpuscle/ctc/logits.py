"""The recogniser's output for each utterance, from arrays or from NumPy's files. Nothing is unpickled."""

from __future__ import annotations

import io
import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from corpuscle.errors import InputError, file_error, warn
from corpuscle.io import Source, TextFile, open_source
from corpuscle.io.ahead import read_ahead
from corpuscle.io.ledger import ledger
from corpuscle.io.references import id_of
from corpuscle.io.source import Progress

if TYPE_CHECKING:
    from numpy.typing import NDArray

#: Arrays of frames by labels: in a list, in one array or by id; or files and folders that have them.
Logits = Iterable[Any] | Mapping[Any, Any] | str | os.PathLike[str] | TextFile

#: A batch ends once it has so many values.
_BATCH_VALUES = 1 << 24
#: An archive whose only array has one of these names is an utterance, and is named by its file.
_NAMELESS = ("arr_0", "logits", "log_probs", "emissions")
_ARRAY_MAGIC, _ZIP_MAGIC = b"\x93NUMPY", b"PK"
_HOW_TO_SAVE = "save with numpy.savez(file, **{id: array}), or numpy.save for each utterance"


class Utterance(NamedTuple):
    """The frames of one utterance, as the core takes them."""

    #: Its name, or its index if it has none.
    id: str | int
    frames: NDArray[Any]


class _Batch(NamedTuple):
    utterances: list[Utterance]
    progress: Progress


def checked_frames(value: Any, width: int, subject: str) -> NDArray[Any]:
    """`value` as an array of floats with `width` columns, in C order. Errors call it `subject`."""
    import numpy as np

    if isinstance(value, str | os.PathLike):
        raise InputError(f"{subject} is the name of a file; load it with numpy.load, or use decode_batch")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{subject} cannot be made a NumPy array ({error})") from None
    if array.dtype.kind != "f":
        raise InputError(
            f"{subject} holds {array.dtype}, but logits are floats, one for each frame and label"
        )
    if array.shape[1:] != (width,) or len(array) == width:
        array = _reshaped(array, width, subject)
    is_usable = array.dtype.isnative and array.itemsize <= 8 and array.flags.aligned
    return np.ascontiguousarray(array) if is_usable else np.array(array, np.float64, order="C")


def _reshaped(array: NDArray[Any], width: int, subject: str) -> NDArray[Any]:
    """Drops the axis of a batch of one, and explains any other shape."""
    shape = array.shape
    if array.ndim == 3 and 1 in shape[:2]:
        array = array.squeeze(shape.index(1))
    if array.ndim in (1, 2) and not len(array):
        return array.reshape(0, width)
    if array.ndim != 2:
        advice = (
            "; that is a batch, so give each utterance apart"
            if array.ndim == 3
            else "; for one frame, pass frame[None]" * (shape == (width,))
        )
        raise InputError(f"{subject} has the shape {shape}, not frames by {width} labels{advice}")
    frames, labels = array.shape
    if frames == width and (labels != width or (_is_normalised(array.T) and not _is_normalised(array))):
        raise InputError(
            f"{subject} has the shape {shape}, and seems transposed; give frames by {width} labels"
        )
    if labels != width:
        raise InputError(
            f"{subject} has {labels} labels in each frame, but the decoder has {width}, the blank included; "
            "its labels must be all of this recogniser's, with any that added_tokens.json has"
        )
    return array


def _is_normalised(rows: NDArray[Any]) -> bool:
    """Whether each row has probabilities that sum to 1, or their logarithms."""
    import numpy as np

    rows = rows.astype(np.float64)
    with np.errstate(all="ignore"):
        return any(np.allclose(values.sum(1), 1, atol=0.01) for values in (rows, np.exp(rows)))


def batches_of(logits: Logits, width: int) -> Iterator[list[Utterance]]:
    """The utterances in their order, many at a time."""
    if isinstance(logits, str | os.PathLike | TextFile):
        logits = [logits]
    if isinstance(logits, Mapping):
        return _batched(_once_each(_named(id_of(key), value, width) for key, value in logits.items()))
    if not isinstance(logits, Iterable) or getattr(logits, "ndim", 3) == 2:
        raise InputError("expected the logits of many utterances; put a single array in a list")
    rest = iter(logits)
    first = list(islice(rest, 1))
    if first and isinstance(first[0], str | os.PathLike | TextFile):
        return (batch.utterances for batch in read_ahead(_read_files(files_in([*first, *rest]), width)))
    return _batched(_named(index, value, width) for index, value in enumerate(chain(first, rest)))


def _named(key: str | int, value: Any, width: int) -> Utterance:
    return Utterance(key, checked_frames(value, width, f"utterance {key}"))


def _named_or_empty(key: str | int, value: Any, width: int) -> Utterance:
    """An utterance whose recogniser has overflowed gets no frames, and a warning."""
    import numpy as np

    utterance = _named(key, value, width)
    if (utterance.frames < np.inf).all():
        return utterance
    warn(f"skipped utterance {key}, which has NaN or an infinite score")
    return Utterance(key, utterance.frames[:0])


def _once_each(utterances: Iterable[Utterance]) -> Iterator[Utterance]:
    seen = set()
    for utterance in utterances:
        if utterance.id in seen:
            raise InputError(
                f"two utterances have the id {utterance.id}; name each differently, also in different folders"
            )
        seen.add(utterance.id)
        yield utterance


def _batched(utterances: Iterable[Utterance]) -> Iterator[list[Utterance]]:
    batch, values = [], 0
    for utterance in utterances:
        batch.append(utterance)
        values += utterance.frames.size
        if values >= _BATCH_VALUES:
            yield batch
            batch, values = [], 0
    if batch:
        yield batch


def files_in(names: Sequence[str | os.PathLike[str] | TextFile]) -> list[TextFile]:
    """The files, with each folder replaced by the arrays at any depth below it, sorted by path."""
    files = []
    for file in (name if isinstance(name, TextFile) else TextFile(name) for name in names):
        if isinstance(file.file, str | os.PathLike) and os.path.isdir(file.file):
            files += [replace(file, file=path) for path in _arrays_below(Path(file.file))]
        else:
            files.append(file)
    return files


def _arrays_below(folder: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise file_error(error.filename, "read", error)

    paths = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        # Hidden files are other programs' notes, such as the `._a.npy` of macOS.
        folders[:] = [name for name in folders if not name.startswith(".")]
        ledger().add_input(parent, Path(parent).stat())
        paths += [Path(parent, name) for name in names if not name.startswith(".") and stem_of(name) != name]
    if not paths:
        raise InputError(f"{folder} has no .npy or .npz file")
    return sorted(paths, key=lambda path: path.parts)


def stem_of(name: str) -> str:
    """A file's name without `.npy` or `.npz`, and without any ending of compression after that."""
    for ending in ("", ".gz", ".bz2", ".xz", ".zst"):
        if name.lower().endswith((f".npy{ending}", f".npz{ending}")):
            return name[: -len(ending) - 4]
    return name


def _read_files(files: Sequence[TextFile], width: int) -> Generator[_Batch, None, None]:
    done = 0

    def utterances() -> Iterator[Utterance]:
        nonlocal done
        for file in files:
            with open_source(file.file) as source:
                named = _named if file.errors == "strict" else _named_or_empty
                yield from (named(id_of(key), array, width) for key, array in _arrays_of(source))
            done += 1

    for batch in _batched(_once_each(utterances())):
        yield _Batch(batch, Progress(done, len(files)))


def _arrays_of(source: Source) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each array of a file, after its utterance's id."""
    import zipfile

    own_id = stem_of(Path(source.name).name)
    if source.head.startswith(_ARRAY_MAGIC):
        with source.explaining_damage("NumPy's .npy"):
            yield own_id, _read_array(io.BytesIO(b"".join(source.chunks())), source.name)
        return
    if not source.head.startswith(_ZIP_MAGIC):
        raise InputError(f"{source.name} is neither .npz nor .npy; {_HOW_TO_SAVE}")
    with source.explaining_damage("NumPy's .npz"), zipfile.ZipFile(source.seekable()) as archive:
        members = [member for member in archive.infolist() if _is_array(member.filename)]
        if not members:
            raise InputError(f"{source.name} has no arrays; {_HOW_TO_SAVE}")
        for member in members:
            key = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                array = _read_array(stream, f"{source.name}: {key}")
                # Only at the end is the checksum compared.
                stream.read(1)
            yield own_id if len(members) == 1 and key in _NAMELESS else key, array


def _is_array(member: str) -> bool:
    return member.endswith(".npy") and not member.startswith("__MACOSX/")


def _read_array(stream: IO[bytes], name: str) -> NDArray[Any]:
    import numpy as np

    try:
        array: NDArray[Any] = np.lib.format.read_array(stream, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(f"{name} holds pickled objects, which could run code; {_HOW_TO_SAVE}") from None
    return array
