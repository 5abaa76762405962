"""Array types and small helpers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episteer._model.frozen import Named

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# A CasADi matrix of symbols.
Symbolic = Any


def read_only(values: Any) -> Array:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def finite_part(values: Array) -> Array:
    """With zero for whatever is infinite or has no value."""
    return np.where(np.isfinite(values), values, 0.0)


def by_name(names: Iterable[str], columns: Array) -> Named[Array]:
    return Named((name, read_only(columns[:, index])) for index, name in enumerate(names))


def distinct(times: Any, closest: float) -> Array:
    """The times in order, without those closer than `closest` to the one before. The first and last are kept."""
    ordered = np.sort(np.asarray(times, dtype=float))
    is_apart = np.ones(len(ordered), dtype=bool)
    np.greater(ordered[1:] - ordered[:-1], closest, out=is_apart[1:])
    kept: Array = ordered[is_apart]
    kept[-1] = ordered[-1]
    return kept
