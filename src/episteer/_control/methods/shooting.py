"""Control vector parameterisation: the best policy that is constant on each of a few pieces.

The unknowns are the values u(t) = u_p on equal pieces p, and the states at the Radau nodes inside them. The programme
is that of `transcription`, with the intervals of a piece sharing one control. This amounts to multiple shooting (Bock
and Plitt 1984, A multiple shooting algorithm for direct solution of optimal control problems) with one implicit
Radau IIA step to each interval. The intervals are refined until the replay agrees.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from episteer._control.methods.collocation.coordinates import Coordinates
from episteer._control.methods.collocation.mesh import Form, Mesh
from episteer._control.methods.collocation.solving import (
    DEGREE,
    FIRST_INTERVALS,
    STEPWISE_DEGREE,
    converge,
    first_solve,
    in_either_coordinates,
)
from episteer._control.problem.problem import Problem, Start
from episteer._control.verification.checks import Assessment
from episteer._numerics.arrays import distinct

# Each piece takes at least one interval, so this caps the size of the programme.
MOST_PIECES = 2000
# More pieces than this are short enough for a lower degree.
_FEW_PIECES = 40
# As a share of the horizon: times this close differ by rounding alone.
_SAME_TIME = 1e-9


def shoot(problem: Problem, start: Start, pieces: int) -> Assessment | None:
    ends = problem.piece_ends(start.run.end, pieces)
    fixed = problem.even_times(start.run.end, 1)
    # A switch in the model takes the place of a piece's end that it all but meets.
    knots = distinct([*fixed, *(end for end in ends if np.abs(fixed - end).min() > _SAME_TIME * start.run.end)], 0.0)
    forms = np.where(problem.free, Form.CONSTANT, Form.LOW)
    mesh = Mesh.of(knots, fixed, problem.has_free_time, forms, DEGREE if pieces <= _FEW_PIECES else STEPWISE_DEGREE)
    mesh = replace(mesh, pieces=np.searchsorted(ends[1:-1], mesh.frame.centres))
    mesh = mesh.cut(np.linspace(0, start.run.end, pieces * -(-FIRST_INTERVALS // pieces) + 1))

    def solve(coordinates: Coordinates) -> Assessment | None:
        return converge(first_solve(mesh, coordinates, start.run), "shooting")

    return in_either_coordinates(problem, start, solve)
