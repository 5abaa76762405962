"""Where the search starts from: step functions, as each control's share of its range on each piece.

Optima differ in which waves or seasons are suppressed, in which control does the work, and in whether an outbreak is
held off or let through. So the starts act early or late, by one control, in some of the waves, or at random.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import count, cycle

import numpy as np
from numpy.typing import ArrayLike

from episteer._control.problem.problem import Problem
from episteer._numerics.arrays import Array, distinct

# Pieces over the horizon: enough to tell optima apart by a part in ten thousand, and more where there are many waves.
_FEWEST_PIECES, _PIECES_A_WAVE, _MOST_PIECES = 60, 12, 360
# Where the runs are searched for waves, and the least rise, in its logarithm, that makes one.
_WAVE_POINTS, _LEAST_RISE = 800, 0.02
# A fast start gets pieces that shrink by this factor, down to the first steps of the runs.
_LAYER_FACTOR, _MOST_LAYER_PIECES = 3.0, 10
# Starts by one control alone that come before the random ones.
_FIRST_SINGLES = 4
# Shares `[piece, control]` from the pieces' centres, as shares of the horizon.
Shape = Callable[[Array], Array]


class Starts:
    def __init__(self, problem: Problem, pieces: int | None) -> None:
        self._problem, self._pieces, self._random = problem, pieces, np.random.default_rng(0)
        self._off, self._full = ((values - problem.low) / problem.range for values in (problem.off, problem.full))
        self._free = np.nonzero(problem.free)[0]
        self._troughs = _troughs(problem)

    @property
    def has_waves(self) -> bool:
        return len(self._troughs) > 2

    def edges(self, end: float) -> Array:
        problem = self._problem
        if self._pieces is not None:
            return problem.piece_ends(end, self._pieces)
        edges = problem.even_times(end, min(max(_FEWEST_PIECES, _PIECES_A_WAVE * len(self._troughs)), _MOST_PIECES))
        if not problem.is_stiff:
            return edges
        layer = edges[1] / _LAYER_FACTOR ** np.arange(1, _MOST_LAYER_PIECES + 1)
        shortest = min(start.run.solution.breaks[:20][-1] for start in problem.starts)
        return distinct([*edges, *layer[layer > shortest]], 0.0)

    def fresh(self) -> Iterator[tuple[Array, Array]]:
        """Edges and shares without end, the most telling first."""
        for edges, shape in zip(cycle(map(self.edges, self._problem.final_times)), self._shapes(), strict=False):
            centres, begin = (edges[1:] + edges[:-1]) / 2, self._problem.model.begin
            yield edges, shape(np.maximum(centres - begin, 0) / (edges[-1] - begin))

    def _shapes(self) -> Iterator[Shape]:
        def effort(level: Callable[[Array], ArrayLike]) -> Shape:
            return lambda times: self._off + np.reshape(level(times), (len(times), -1)) * (self._full - self._off)

        yield effort(lambda times: 0 * times + 0.5)
        yield effort(lambda times: 0 * times)
        yield effort(lambda times: 0 * times + 1)
        yield self._random_shape()
        yield effort(lambda times: 1.0 * (times < 1 / 3))
        yield effort(lambda times: 1.0 * (times > 1 / 4))
        yield effort(lambda times: 1.0 * (times < 0.8))
        singles = [np.arange(len(self._off)) == index for index in self._random.permutation(self._free)]
        for number in count():
            if 1 < len(singles) > number:
                yield effort(lambda times, alone=singles[number]: np.outer(np.ones(len(times)), alone))  # type: ignore[misc]
            if number + 1 >= min(len(singles), _FIRST_SINGLES):
                yield self._random_shape()

    def _random_shape(self) -> Shape:
        random, controls = self._random, len(self._off)
        kind = random.integers(4)
        if kind == 0 and len(self._troughs) > 1:
            # The waves are counted from a random point of their cycle.
            cuts = np.sort((self._troughs + random.random() / len(self._troughs)) % 1)
        else:
            most = 2 * max(len(self._troughs), 4) if kind == 1 else 4
            cuts = np.sort(random.random(random.integers(1, most + 1)))
        shape = (len(cuts) + 1, controls)
        if kind == 3:
            levels = random.random(shape)
        else:
            is_on = random.random(shape if random.random() < 0.5 else (shape[0], 1)) < random.uniform(0.3, 0.7)
            strength = random.random(controls) ** 2 if random.random() < 0.6 else 1.0
            levels = self._off + is_on * strength * (self._full - self._off)
        return lambda times: levels[np.searchsorted(cuts, times)]

    def varied(self, edges: Array, shares: Array, other: Array) -> Array:
        """An optimum changed in one stretch of time, shifted, or crossed with the `other` on the same pieces.

        With many waves the optima are too many to meet by chance, but good ones lie next to better ones.
        """
        random, times, changed = self._random, (edges[1:] + edges[:-1]) / 2 / edges[-1], shares.copy()
        length = np.exp(random.uniform(np.log(0.5 / max(len(self._troughs), 5)), np.log(0.7)))
        first = random.uniform(-length / 2, 1 - length / 2)
        inside = ((times > first) & (times < first + length))[:, None]
        inside = inside & (
            random.random(len(self._off)) < 0.5 if len(self._free) > 1 and random.random() < 0.5 else True
        )
        match random.integers(6):
            case 0:
                changed = np.where(inside, self._off, shares)
            case 1:
                changed = np.where(inside, shares + random.random() * (self._full - shares), shares)
            case 2:
                changed = np.where(inside, self._random_shape()(times), shares)
            case 3:
                changed = np.where((times > random.random())[:, None] ^ (random.random() < 0.5), other, shares)
            case 4:
                # What follows some time comes sooner or later, as when a wave is added or taken out.
                moved = np.where(times > first, times + random.choice([-0.5, 0.5]) * length, times)
                changed = shares[np.minimum(np.searchsorted(times, moved), len(times) - 1)]
            case _:
                changed = self._off + (shares - self._off) * np.exp(random.uniform(-1, 1, len(self._off)))
        return np.clip(changed, 0, 1)


def _troughs(problem: Problem) -> Array:
    """As shares of the horizon, the troughs of whichever state, in whichever simple run, has the most waves."""
    times, found = np.linspace(0, 1, _WAVE_POINTS), np.zeros(0)
    for start in problem.starts:
        logarithms = np.log(np.abs(start.run.states(times * start.run.end)) + 1e-300)
        # Second differences show the seasons even in an infection that falls through all of them.
        curves = np.vstack([logarithms.T, np.gradient(logarithms, axis=0).T * _WAVE_POINTS / 50])
        rows, turns = np.nonzero(np.diff(np.sign(np.diff(curves))))
        is_trough = (np.diff(curves[rows, turns + 1]) > _LEAST_RISE) & (rows[1:] == rows[:-1])
        rows, troughs = rows[:-1][is_trough], turns[:-1][is_trough] + 1
        found = max(found, times[troughs[rows == np.bincount(rows, minlength=1).argmax()]], key=len)
    return found
