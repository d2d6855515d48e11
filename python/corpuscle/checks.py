"""Checks of the values of options and arguments, with messages that name the option."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Collection
from numbers import Real
from typing import TYPE_CHECKING, Any

from corpuscle.errors import InputError, Option, OptionError, RowError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_UNITS = "KMGT"


def whole_number(name: str, value: Any, minimum: int = 1, maximum: int | None = None) -> int:
    """`value` as an `int` that the core can hold."""
    try:
        whole = operator.index(value)
    except TypeError:
        raise OptionError(f"{Option(name)} must be a whole number, not {value!r}") from None
    if maximum is not None and not minimum <= whole <= maximum:
        raise OptionError(f"{Option(name)} must be from {minimum:,} to {maximum:,}, not {whole}")
    if not minimum <= whole < 2**64:
        bound = f"at least {minimum}" if whole < minimum else "below 2^64"
        raise OptionError(f"{Option(name)} must be {bound}, not {whole}")
    return whole


def optional_whole(name: str, value: Any, minimum: int = 1) -> int | None:
    """`whole_number`, or `None`."""
    return None if value is None else whole_number(name, value, minimum)


def number(name: str, value: object) -> float:
    """`value` as a finite `float`."""
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise OptionError(f"{Option(name)} must be a finite number, not {value!r}")
    return float(value)


def flag(name: str, value: object) -> bool:
    """`value`, if it is true or false."""
    if value not in (True, False):
        raise OptionError(f"{Option(name)} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: str, choices: Collection[str]) -> str:
    """`value`, if it is one of `choices`."""
    if value not in choices:
        raise OptionError(f"{Option(name)} must be one of {', '.join(choices)}, not {value!r}")
    return value


def byte_size(name: str, value: float | str) -> int:
    """A number of bytes, given as such or as `"300M"` or `"1.5G"`, where K is 1024."""
    if not isinstance(value, str):
        return whole_number(name, int(value) if isinstance(value, float) and value < 2**64 else value)
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([KMGT])I?)?B?", value.strip().upper())
    if not match:
        raise OptionError(f"{Option(name)} must be a size such as 300M or 2G, not {value!r}")
    power = _UNITS.index(match[2]) + 1 if match[2] else 0
    return whole_number(name, int(float(match[1]) * 1024**power))


def as_weights(weights: Any, size: int) -> NDArray[np.float64]:
    """One weight for each of `size` instances."""
    import numpy as np

    values = np.ones(size) if weights is None else np.array(weights, dtype=np.float64)
    if values.shape != (size,):
        raise InputError(f"there must be {size} weights, one for each instance, not shape {values.shape}")
    if len(bad := np.flatnonzero(~((values >= 0) & (values < 1e15)))):
        raise RowError(int(bad[0]), f"the weight is {values[bad[0]]}, not a number from 0 to 1e15")
    if not values.any():
        raise InputError("all the weights are zero")
    return values


def one_text(text: object, for_many: str) -> str:
    """`text`, if it is a `str`. `for_many` is the method that takes more."""
    if not isinstance(text, str):
        raise InputError(f"a text must be a str, not {type(text).__name__}; for many, use {for_many}")
    return text
