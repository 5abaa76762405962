"""A free final time among many fixed times, such as the days of an input.

No descent takes the final time past a fixed time, and only a few of the stretches between them get a start. So the
best policy is started again in other stretches, by compass search (Kolda, Lewis and Torczon 2003, Optimization by
direct search): the stride is halved when neither side is better. The last strides go past a small rise.
"""

from __future__ import annotations

import numpy as np

from episteer._control.search.exploration import Exploration
from episteer._numerics.piecewise import Piecewise

# The search ends when no stretch within so many of the best is untried.
_NEIGHBOURS = 3


def search_stretches(exploration: Exploration) -> None:
    problem = exploration.problem
    middles = problem.last_stretches if problem.has_free_time else np.zeros(0)
    if not exploration.optima or set(middles) <= set(problem.final_times):
        return
    stride, tried = max(len(middles) // 8, 1), set[int]()
    while problem.seconds_left > 0:
        best = exploration.optima[0].candidate.policy
        here = int(np.abs(middles - best.end).argmin())
        moves = (-stride, stride) if stride > _NEIGHBOURS else sorted(range(-_NEIGHBOURS, _NEIGHBOURS + 1), key=abs)
        places = (min(max(here + move, 0), len(middles) - 1) for move in moves)
        if (place := next((place for place in places if place not in tried), None)) is not None:
            tried.add(place)
            edges = problem.even_times(middles[place], len(best.centres))
            exploration.start_from(Piecewise.steps(edges, best(np.minimum((edges[1:] + edges[:-1]) / 2, best.end))))
        elif stride > _NEIGHBOURS:
            stride //= 2
        else:
            break
    exploration.count_more(0, len(tried) == len(middles))
