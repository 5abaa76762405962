"""The search's native routines and its long steps change its speed, and nothing else."""

import numpy as np
import pytest
from helpers import model

from episteer._control.methods.coarse import directions, penalties
from episteer._control.methods.coarse.solving import AugmentedLagrangian, solve_coarsely
from episteer._control.problem.problem import Problem
from episteer._model.model import spec_of
from episteer._numerics.native.machine_code import can_run


def posed(equations, start, rest, horizon):
    return Problem(spec_of(model(equations, start, rest, horizon)), ["u"], 1e-6)


def merit_of(problem, pieces):
    return AugmentedLagrangian(problem, problem.even_times(problem.latest, pieces), problem.fixed_times)


@pytest.fixture(scope="module")
def constrained():
    rest = """controls.u = { min = 0, max = 0.5 }
    objective.minimize = "integral(I + u^2) + peak(I)"
    constraints = { a = "integral(u) <= 3", b = "u*S <= 0.2" }"""
    return posed("S -> I : 0.5*(1 - u)*S*I\nI -> R : 0.25*I", "S = 0.99, I = 0.01, R = 0", rest, 40)


def descended(merit, share):
    found = solve_coarsely(merit, np.full((len(merit.edges) - 1, 1), share), 1e-5, 30)
    return found.cost, found.point.tolist(), found.candidate.multipliers.tolist()


@pytest.mark.skipif(not can_run(), reason="no native code here")
def test_plain_routines_descend_as_native_ones_do_to_the_bit(constrained, monkeypatch):
    native = descended(merit_of(constrained, 12), 0.5)
    for module in (directions, penalties):
        assert module.ROUTINES._native
        monkeypatch.setattr(module.ROUTINES, "_native", None)
    assert descended(merit_of(constrained, 12), 0.5) == native


def test_a_twin_descends_as_a_new_merit_does(constrained):
    merit = merit_of(constrained, 12)
    for share in (1.0, 0.0, 0.5):
        assert descended(merit.twin(), share) == descended(merit_of(constrained, 12), share)


@pytest.mark.parametrize(
    ("onset", "recovery", "horizon", "shares"),
    [
        # The infection falls by a hundred orders of magnitude, and comes back.
        (2, 1.5, 600, [0.95] * 4 + [0] * 8),
        # Nobody is ever exposed, so only E's adjoint can show that a step is too long for it.
        (4, 1, 500, [1] * 12),
        # The problem is stiff, and E would fall more slowly than I does.
        (40, 150, 40, [1] * 12),
    ],
)
def test_long_steps_over_a_trace_give_the_cost_and_gradient_of_plain_ones(onset, recovery, horizon, shares):
    equations = f"S -> E : {4 * recovery}*(1 - u)*S*I\nE -> I : {onset}*E\nI -> R : {recovery}*I"
    rest = 'controls.u = { min = 0, max = 1 }\nobjective.minimize = "integral(I + u^2/1000)"'
    found = []
    for is_plain in (False, True):
        problem = posed(equations, "S = 0.99, E = 0, I = 0.01, R = 0", rest, horizon)
        assert problem.fading_groups == ((1, 2),) and problem.is_stiff == (onset == 40)
        problem.fading_groups = () if is_plain else problem.fading_groups
        merit = merit_of(problem, 12)
        cost = merit.value(merit.point_of(np.array(shares, dtype=float)[:, None]), np.inf)
        found.append((cost, merit.gradient(), len(merit.grid.nodes)))
    (cost, gradient, steps), (plain_cost, plain_gradient, plain_steps) = found
    assert cost == pytest.approx(plain_cost, rel=1e-6)
    assert gradient == pytest.approx(plain_gradient, abs=1e-4 * np.abs(plain_gradient).max())
    assert steps < 0.7 * plain_steps
