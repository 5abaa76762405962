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


def by_name(names: Iterable[str], columns: Array) -> Named[Array]:
    return Named((name, read_only(columns[:, index])) for index, name in enumerate(names))


def distinct(times: Any, closest: float) -> Array:
    """The times in order, without those closer than `closest` to the one before. The first and last are kept."""
    ordered = np.sort(np.asarray(times, dtype=float))
    kept: Array = ordered[np.concatenate([[True], np.diff(ordered) > closest])]
    kept[-1] = ordered[-1]
    return kept
