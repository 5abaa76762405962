"""Sobol's sequence, scrambled by a random linear matrix and a shift (Matoušek 1998).

The points are those of `scipy.stats.qmc.Sobol`, from its table of Joe and Kuo's (2008) direction numbers. They are made
here because importing `scipy.stats` takes longer than all the runs of a small model.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import scipy

from episteer._numerics.arrays import Array, Indices

_TABLE = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"
_BITS = 30


def sobol_points(count: int, size: int, generator: np.random.Generator) -> Array:
    """The first `count` points in a cube with `size` axes. A power of two is balanced."""
    depth = (count - 1).bit_length()
    try:
        directions = _directions(size, depth)
    except (OSError, KeyError):
        # SciPy does not promise to keep its table there.
        from scipy.stats import qmc

        return np.asarray(qmc.Sobol(size, seed=generator).random(count))
    (random,), places = generator.spawn(1), np.arange(_BITS)
    shift = random.integers(2, size=(size, _BITS), dtype=np.uint32) @ (1 << places)
    mixing = np.tril(random.integers(2, size=(size, _BITS, _BITS), dtype=np.uint32))
    mixing[:, places, places] = 1
    digits = (directions[:, None, :] >> places[::-1, None]) & 1
    points = shift[None]
    # In the order of Gray's code, each half mirrors the one before it.
    for direction in ((1 << places[::-1]) @ ((mixing @ digits) & 1)).T:
        points = np.vstack([points, points[::-1] ^ direction])
    return np.asarray(points[:count] / 2**_BITS)


def _directions(size: int, depth: int) -> Indices:
    """`[axis, k]`, as whole numbers of `_BITS` bits. After the first few, each axis has a recurrence of its own."""
    with np.load(_TABLE) as table:
        polynomials, firsts = table["poly"][1:size].tolist(), table["vinit"][1:size].tolist()
    rows = [[1] * depth]
    for polynomial, first in zip(polynomials, firsts, strict=True):
        degree = polynomial.bit_length() - 1
        row = first[:degree]
        while len(row) < depth:
            following = row[-degree]
            for back in range(1, degree + 1):
                following ^= (polynomial >> (degree - back) & 1) * (row[-back] << back)
            row.append(following)
        rows.append(row[:depth])
    return np.array(rows, dtype=np.int64) << (_BITS - 1 - np.arange(depth))
