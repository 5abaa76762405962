import math

import numpy as np
import pytest
from helpers import case, model, solved
from scipy.integrate import solve_ivp

import episteer as es

REGULATOR = 'controls.u = { min = -5, max = 5, off = 0 }\nobjective.minimize = "integral(x^2 + u^2)"'


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("sir-quarantine", 99.110257),
        ("sir-quarantine:no_quarantine", 129.529335),
        ("tb-two-strain", 5152.0731),
        ("sivr-covid", 1.97585113e10),
        ("seiqr-hfmd", 99426.917),
    ],
)
def test_reference_optima(name, objective):
    best = solved(name, "collocation")
    assert (best.status, best.objective) == ("verified", pytest.approx(objective, rel=2e-8))


def test_the_regulator_matches_its_closed_form():
    best = es.optimize(model("x' = u", "x = 1", REGULATOR, 2), method="collocation")
    assert best.objective == pytest.approx(math.tanh(2), rel=1e-9)
    assert best.states["x"] == pytest.approx(np.cosh(2 - best.time) / math.cosh(2), abs=1e-6)
    assert best.controls["u"] == pytest.approx(-np.sinh(2 - best.time) / math.cosh(2), abs=1e-4)
    assert best.costates["lambda1"] == pytest.approx(2 * np.sinh(2 - best.time) / math.cosh(2), abs=1e-5)


def test_costates_follow_the_objective_as_written_when_it_is_maximised():
    rest = REGULATOR.replace('minimize = "', 'maximize = "-')
    best = es.optimize(model("x' = u", "x = 1", rest, 2), method="collocation")
    assert (best.objective, best.costates["lambda1"][0]) == pytest.approx((-math.tanh(2), -2 * math.tanh(2)), rel=1e-6)


def test_an_objective_may_be_any_arithmetic_on_measures():
    # The control is -a until time 1 and 0 after it, where a minimises (1 - a)^2 + a^2.
    rest = REGULATOR.replace("integral(x^2 + u^2)", "sqrt(at(x, 1)^2 + integral(u^2))")
    best = es.optimize(model("x' = u", "x = 1", rest, 2))
    assert (best.status, best.objective) == ("verified", pytest.approx(math.sqrt(0.5), rel=1e-8))


@pytest.mark.parametrize("method", ["collocation", "auto"])
def test_the_population_size_changes_nothing(method):
    def per_head(size):
        rest = f"""parameters.N = {size}
        controls.u = {{ min = 0, max = 0.9 }}
        objective.minimize = "integral(I + 0.05*N*u^2)"
        """
        flows = "S -> E : 0.6*(1 - u)*S*I/N\nE -> I : E/4\nI -> R : I/6"
        best = es.optimize(model(flows, 'S = "N - I", E = 0, I = "N/1.4e8", R = 0', rest, 250), method=method)
        assert best.status == "verified"
        return best.objective / size

    assert per_head(1.4e8) == pytest.approx(per_head(1), rel=1e-6)


def test_only_leaves_the_other_controls_off():
    best = es.optimize(case("sir-quarantine"), only=["u4"])
    assert best.objective == pytest.approx(99.971469, rel=1e-8)
    assert (set(best.controls["u1"]), set(best.controls["u2"])) == ({1}, {0})
    assert es.optimize(case("sir-quarantine"), only=[]).objective == pytest.approx(109.623377, rel=1e-8)


def test_straight_lines_between_the_points_replay_the_run_in_scipy():
    best = solved("sir-lockdown")

    def rates(t, y):
        infection = 0.5 * (1 - np.interp(t, best.time, best.controls["u"])) * y[0] * y[1]
        return [-infection, infection - 0.25 * y[1]]

    replay = solve_ivp(rates, (0, 100), [0.99, 0.01], t_eval=best.time, rtol=1e-9, atol=1e-12, max_step=0.5)
    assert replay.y[1] == pytest.approx(best.states["I"], abs=1e-5)


def test_a_model_that_cannot_run_fails_with_the_cause():
    best = es.optimize(model("x' = x^2 + u^2", "x = 1", REGULATOR))
    assert (best.status, best.to_dict()["objective"]) == ("failed", None)
    assert "x blows up" in best.message
