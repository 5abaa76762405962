"""Better optima, saddles, and never returning less than what has been seen. Bounds are from the trial's own oracle."""

from dataclasses import replace

import numpy as np
import pytest
from control.problems import failed, problem, verified
from helpers import case, model, solved

import episteer as es
from episteer._control.methods.coarse.solving import AugmentedLagrangian
from episteer._control.problem.problem import Problem
from episteer._control.search import exploration, functions
from episteer._control.search.starts import Starts
from episteer._model.model import spec_of
from episteer._numerics.piecewise import Piecewise


@pytest.mark.parametrize(
    ("name", "bound"), [("seasonal-vaccination", 9.081448), ("sirs-linear-cost", 259.0756), ("twin-towns", 1.397511)]
)
def test_the_best_of_several_optima_is_found_and_called_that(name, bound):
    best = solved(name)
    assert (best.status, best.objective) == ("verified", pytest.approx(bound, rel=2e-5))
    assert best.search.settled
    assert best.message.startswith(f"The best of {best.search.optima} local optima found")
    assert min(other.objective for other in best.other_optima) > best.objective * (1 - 1e-4)


def test_a_sharp_saturation_beats_the_best_constant():
    assert verified(case("saturated-uptake")).objective > 37.619


def test_starts_that_agree_end_the_search_early():
    assert solved("sir-quarantine").to_dict()["search"] == {"starts": 12, "optima": 1, "settled": True}
    assert solved("sir-quarantine").message == "A local optimum: every check passed."


def test_a_search_that_runs_out_says_so(monkeypatch):
    monkeypatch.setattr(exploration, "_MOST_WORK", 0)
    best = verified(case("twin-towns"))
    assert not best.search.settled
    assert "did not settle" in best.message


def test_the_textbook_sweep_stops_on_a_saddle_and_is_told_so():
    best = es.optimize(case("twin-towns"), method="sweep", steps=3000, relaxation=0.1)
    assert (best.objective, failed(best)) == (pytest.approx(1.44753, rel=1e-5), ["second-order"])


@pytest.mark.parametrize(
    ("cost", "constraint"),
    [
        ("0.0015*integral(u1^2 + u2^2)^2", ""),
        ("0.0008*integral(u1 + u2)^2", ""),
        ("0.001*integral(u1^2 + u2^2)", "integral(u1 + u2) <= 16"),
        ("0", "integral(u1 + u2) <= 16"),
    ],
)
def test_a_saddle_is_left_though_every_start_is_symmetric(cost, constraint, monkeypatch):
    text = spec_of(case("twin-towns")).text.replace("0.0015*integral(u1^2 + u2^2)^2", cost)
    towns = es.parse(text + (f'constraints.budget = "{constraint}"' if constraint else ""))

    def symmetric(self):
        edges = self.edges(60.0)
        return iter(lambda: (edges, np.full((len(edges) - 1, 2), 0.2)), None)

    monkeypatch.setattr(Starts, "fresh", symmetric)
    best = verified(towns)
    assert np.abs(best.controls["u1"] - best.controls["u2"]).max() > 0.3


def test_a_method_that_goes_astray_loses_to_the_best_control_seen(monkeypatch):
    def astray(problem, start):
        return sweep(problem, replace(start, run=problem.replay(Piecewise.steps([0, 1], [[1.0]]))))

    sweep = functions.sweep_from
    for method in ("sweep_from", "collocate"):
        monkeypatch.setattr(functions, method, astray)
    cost = "(final(x) - 1)^2*(final(x) - 3)^2 - final(x)/2 + integral(u^2)/10"
    best = es.optimize(problem(cost, equations="x' = u", start="x = 0", bounds="min = 0, max = 3.5", horizon=1))
    assert best.states["x"][-1] == pytest.approx(max(np.roots([4, -24, 44.2, -24.5])), rel=1e-3)


@pytest.mark.parametrize("fast", [1, 1e4])
def test_the_coarse_gradient_is_that_of_its_merit(fast):
    equations = f"S -> I : 0.5*(1 + cos(t/3)/4)*(1 - u)*S*I\nI -> R : min(0.25*I, 0.02)\nB' = {fast}*(I - B)"
    rest = """controls.u = { min = 0, max = 0.5 }
    objective.minimize = "integral(B + u^2) + peak(I) + final(R)^2 + at(S, 5)"
    constraints = { a = "integral(u) <= 1", b = "u*S <= 0.1" }"""
    subject = model(equations, "S = 0.99, I = 0.01, R = 0, B = 0", rest, "{ min = 10, max = 40 }")
    posed, random = Problem(spec_of(subject), ["u"], 1e-6), np.random.default_rng(0)
    assert posed.is_stiff == (fast > 1)
    merit = AugmentedLagrangian(posed, posed.even_times(30.0, 12), posed.fixed_times, movable=True)
    merit.grid.round_kinks(0.1)
    point = merit.point_of(random.uniform(0.2, 0.8, (len(merit.edges) - 1, 1)))
    point[-1] *= 0.9
    merit.value(point, -np.inf)
    direction, gradient = 1e-6 * random.normal(size=len(point)), merit.gradient()
    difference = merit.value(point + direction, -np.inf) - merit.value(point - direction, -np.inf)
    assert gradient @ direction == pytest.approx(difference / 2, rel=1e-6)


def test_a_limit_that_binds_gives_the_best_so_far_and_is_named(monkeypatch):
    monkeypatch.setattr(Problem, "seconds_left", property(lambda self: setattr(self, "cut_short", True) or 0.0))
    best = es.optimize(case("sir-quarantine"))
    assert (best.status, best.search.settled, [f.code for f in best.findings]) == ("unverified", False, ["time-limit"])
    assert best.objective == pytest.approx(99.11, rel=2e-3)


def test_a_model_of_one_state_is_searched():
    rest = 'controls.u = { min = 0, max = 5 }\nobjective.minimize = "integral(x^2 + u^2)"'
    assert es.optimize(model("dx/dt = -u", "x = 1", rest, horizon=1)).objective == pytest.approx(np.tanh(1))
