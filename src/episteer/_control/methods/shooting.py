"""Control vector parameterisation: the best policy that is constant on each of a few pieces.

It is multiple shooting, with implicit Radau steps inside each piece, which are refined until the replay agrees.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from episteer._control.methods.collocation.coordinates import Coordinates
from episteer._control.methods.collocation.mesh import Form, Mesh
from episteer._control.methods.collocation.refinement import even_knots
from episteer._control.methods.collocation.solving import DEGREE, converge, first_solve, in_either_coordinates
from episteer._control.problem.problem import Problem
from episteer._control.search.multistart import KnownOptima
from episteer._control.verification.checks import Assessment
from episteer._numerics.arrays import distinct
from episteer._numerics.runs.run import Run

MOST_PIECES = 2000


def shoot(problem: Problem, start: Run, known: KnownOptima, pieces: int) -> Assessment | None:
    ends = np.linspace(0, start.end, pieces + 1)
    fixed = even_knots(problem, start.end, 1)
    # A switch in the model takes the place of a piece's end that it all but meets.
    knots = distinct([*fixed, *(end for end in ends if np.abs(fixed - end).min() > 1e-9 * start.end)], 0.0)
    forms = np.where(problem.free, Form.CONSTANT, Form.LOW)
    mesh = Mesh.of(knots, fixed, problem.has_free_time, forms, DEGREE if pieces <= 40 else 3)
    mesh = replace(mesh, pieces=np.searchsorted(ends[1:-1], mesh.frame.centres))
    mesh = mesh.cut(np.linspace(0, start.end, pieces * -(-12 // pieces) + 1))

    def solve(coordinates: Coordinates) -> Assessment | None:
        return converge(first_solve(mesh, coordinates, start, known), "shooting", known)

    return in_either_coordinates(problem, start, known, solve)
