"""Each check must be able to fail."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import case, model, solved

import episteer as es
from episteer._control.methods.collocation.coordinates import Coordinates
from episteer._control.methods.collocation.mesh import Form, Mesh
from episteer._control.methods.collocation.transcription import guess_from_run, solve_on
from episteer._control.problem.candidate import Candidate
from episteer._control.problem.problem import Problem
from episteer._control.verification.checks import verify
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._numerics.piecewise import Piecewise


def problem_of(subject):
    subject = case(subject) if isinstance(subject, str) else subject
    return Problem(spec_of(subject), subject.controls, 1e-6)


def failures(problem, candidate, policy=None):
    """The failed checks of a candidate, or of another policy that claims its own true cost."""
    if policy is not None:
        candidate = replace(candidate, policy=policy, cost=problem.cost(problem.replay(policy)))
    return [check.name for check in verify(problem, candidate).checks if not check.passed]


def test_a_perturbed_control_is_caught_though_its_cost_is_honest():
    problem, best = problem_of("sir-quarantine"), internals(solved("sir-quarantine")).candidate
    assert failures(problem, best) == []
    weaker = Piecewise(best.policy.breaks, best.policy.coefficients * [1, 0.97, 1, 1])
    assert failures(problem, best, weaker) == ["hamiltonian"]


def test_a_mesh_that_is_too_coarse_is_caught():
    problem = problem_of("sir-quarantine")
    start = problem.starts[0].run
    coordinates = Coordinates.around(problem, start, ())
    mesh = Mesh.of(np.linspace(0, 70, 7), problem.fixed_times, False, np.full(4, Form.POLYNOMIAL), 4)
    coarse = solve_on(mesh, coordinates, guess_from_run(coordinates, start))
    assert coarse.converged
    assert "objective" in failures(problem, coarse.candidate("collocation"))


def test_a_control_outside_its_bounds_is_caught():
    problem, best = problem_of("sir-quarantine"), internals(solved("sir-quarantine")).candidate
    assert "bounds" in failures(problem, best, Piecewise(best.policy.breaks, best.policy.coefficients * 0.999))


def test_a_local_optimum_that_is_worse_than_full_control_is_caught():
    rest = 'controls.u = { min = 0, max = 3 }\nobjective.minimize = "(final(x) - 1)^2*(final(x) - 3)^2 - final(x)/2"'
    problem = problem_of(model("x' = u", "x = 0", rest, 1))
    policy = Piecewise.steps([0, 1], [[min(np.roots([4, -24, 44, -24.5]))]])
    assert failures(problem, Candidate("test", policy, 0.0), policy) == ["full-control"]


def test_a_shifted_switch_and_a_broken_budget_are_caught():
    problem, best = problem_of("sir-lockdown"), internals(solved("sir-lockdown")).candidate

    def block(start, length):
        return Piecewise.steps([0, start, start + length, 100], [[0], [0.5], [0]])

    assert failures(problem, best, block(14.1802, 20)) == []
    assert failures(problem, best, block(14.4, 20)) == ["hamiltonian"]
    assert failures(problem, best, block(14.1802, 19.9)) == ["hamiltonian"]
    assert "constraints" in failures(problem, best, block(14.1802, 20.001))


def test_false_multipliers_prove_nothing():
    problem, best = problem_of("sir-flatten"), internals(solved("sir-flatten")).candidate
    assert failures(problem, replace(best, impulses=())) == ["hamiltonian"]


def test_a_wrong_final_time_is_caught():
    rest = 'controls.u = { min = 0, max = 1 }\nobjective.minimize = "final((x - 3)^2) + integral(1)"'
    problem = problem_of(model("x' = u", "x = 0", rest, "{ min = 1, max = 5 }"))
    for end, expected in ((2.5, []), (2.4, ["final-time"])):
        policy = Piecewise.steps([0, end], [[1.0]])
        assert failures(problem, Candidate("test", policy, 0.0), policy) == expected


@pytest.mark.parametrize(("rate", "status"), [("if(x > 0.5, 2, 1)", "unverified"), ("if(x > 0.5, 2*x, 1)", "verified")])
def test_a_rate_that_jumps_with_a_state_cannot_be_verified(rate, status):
    rest = 'controls.u = { min = 0, max = 0.3 }\nobjective.minimize = "integral(x + 4*u^2)"'
    best = es.optimize(model(f"x' = {rate} - u", "x = 0", rest, 1))
    assert best.status == status
    assert ("tanh" in best.message) == (status == "unverified")


def test_an_outcome_without_a_value_under_no_control_does_not_cost_that_check():
    rest = 'controls.u = { min = 0, max = 1 }\nobjective.minimize = "integral(x^2 + u^2) + final(x)^2"\n'
    best = es.optimize(model("x' = -u", "x = 1", rest + 'outcomes.per_effort = "integral(1/u)"', 1))
    assert best.objective == pytest.approx(1)
    assert next(check.value for check in best.checks if check.name == "no-control") == 0
