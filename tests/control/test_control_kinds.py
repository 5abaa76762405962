"""Constants to choose, missing bounds, and bounds that move."""

import math

import numpy as np
import pytest
from control.problems import SIR, START, failed, problem, verified
from helpers import case, model, solved
from scipy.optimize import brentq

import episteer as es
from episteer._control.search.constants.programme import Programme
from episteer._model.model import spec_of

LINE = {"equations": "x' = u", "start": "x = 1"}
SHARE = "min = 0, max = 1, constant = true"


def test_the_best_start_day_is_the_bang_bang_optimum():
    best, free = solved("lockdown-day"), solved("sir-lockdown")
    assert (best.status, best.objective) == ("verified", pytest.approx(free.objective, rel=1e-7))
    assert best.to_dict()["constants"] == {"day": pytest.approx(free.phases["u"][0].end, rel=1e-5)}
    assert "day is 14.18" in str(best)
    off = next(check.message for check in best.checks if check.name == "no-control")
    assert f"{es.simulate(case('lockdown-day')).objective:.5f}"[:-1] in off


def test_decisions_follow_a_constant():
    rest = f"parameters.a = {{ value = 1, range = [0.5, 1.5] }}\ncontrols.c = {{ {SHARE} }}\n"
    subject = model("x' = a - 2*c", "x = 0", rest + 'objective.minimize = "final(x)^2"', 1)
    found = es.sensitivity(subject, ["final(x)"], samples=40, decisions=3)
    assert found.decisions.objective.mean == pytest.approx(1 / 12, rel=0.05)
    assert found.plot("controls").axes


def test_a_constant_that_is_not_at_its_best_is_caught(monkeypatch):
    monkeypatch.setattr(Programme, "descend", lambda self, point: np.array([0.19]))
    assert failed(es.optimize(case("lockdown-day"))) == ["constants", "neighbours"]


def test_the_least_coverage_under_a_cap_matches_the_closed_form():
    def least(cap):
        return 1 - brentq(lambda s: s + 0.01 - 0.5 - 0.5 * math.log(2 * s) - cap, 0.5, 1) / 0.99

    options = {
        "equations": SIR.replace("(1 - u)*", ""),
        "start": START.replace("0.99", '"0.99*(1 - u)"'),
        "bounds": SHARE,
    }
    best = verified(problem("u", "peak(I) <= 0.05", **options))
    assert best.constants["u"] == pytest.approx(least(0.05), rel=1e-7)
    assert best.constraints["c0"].shadow_price == pytest.approx((least(0.05001) - least(0.04999)) / 2e-5, rel=1e-4)


def test_the_lowest_peak_has_two_equal_waves():
    text = spec_of(case("lockdown-day")).text.replace("integral(infection)", "peak(I)")
    best = verified(es.parse(text))
    later = best.time > best.constants["day"] + 20
    assert best.states["I"][later].max() == pytest.approx(best.states["I"][~later].max(), rel=1e-4)


@pytest.mark.parametrize(("constraints", "chosen"), [((), 1 / (1 + 1 / math.tanh(1))), (("c <= 0.2",), 0.2)])
def test_a_constant_beside_a_function_matches_the_closed_form(constraints, chosen):
    # The regulator's cost from x(0) is tanh(1) x(0)^2.
    options = {"equations": "x' = u", "start": 'x = "1 - c"', "bounds": "", "more": f"controls.c = {{ {SHARE} }}"}
    best = verified(problem("integral(x^2 + u^2) + c^2", *constraints, horizon=1, **options))
    assert best.constants["c"] == pytest.approx(chosen, rel=1e-4)
    assert best.objective == pytest.approx(math.tanh(1) * (1 - chosen) ** 2 + chosen**2, rel=1e-7)


def test_a_switch_that_moves_beside_a_function_matches_the_closed_form():
    # Starting on day c leaves 1 - c to bring x down, for a cost of 1/(2 - c).
    options = {"equations": "x' = if(t > c, u, 0)", "start": "x = 1", "more": f"controls.c = {{ {SHARE} }}"}
    best = verified(
        problem("final(x)^2 + integral(u^2) - 4*c/9", bounds="min = -2, max = 0, off = 0", horizon=1, **options)
    )
    assert (best.constants["c"], best.objective) == (pytest.approx(0.5, abs=1e-3), pytest.approx(4 / 9, rel=1e-6))


def test_constants_that_cannot_meet_a_constraint_are_infeasible():
    assert es.optimize(problem("u", "final(x) >= 3", bounds=SHARE, horizon=1, **LINE)).status == "infeasible"


def test_strategies_with_a_constant_are_weighed_at_its_chosen_value():
    subject = es.parse(spec_of(case("lockdown-day")).text)
    none, timed = es.compare(subject, cost="day").strategies
    assert (timed.cases, timed.cost) == pytest.approx((0.5949025, 14.1802), rel=1e-5)
    assert timed.averted == pytest.approx(none.objective - timed.objective)


@pytest.mark.parametrize("size", [1e-6, 1, 1e7])
def test_a_control_without_bounds_matches_the_closed_form_at_any_size(size):
    best = verified(problem("integral(x^2 + u^2)", equations="x' = u", start=f"x = {size}", bounds="", horizon=1))
    assert best.objective == pytest.approx(math.tanh(1) * size**2, rel=1e-8)
    assert "full-control" not in [check.name for check in best.checks]


def test_working_bounds_move_out_to_meet_a_constraint():
    cart = {"equations": "x' = v\nv' = u", "start": "x = 0, v = 0", "bounds": "", "horizon": 1}
    best = verified(problem("integral(u^2)", "final(x) == 1000", "final(v) == 0", **cart))
    assert best.objective == pytest.approx(12e6, rel=1e-7)


def test_a_problem_without_an_optimum_is_not_verified():
    best = es.optimize(problem("integral(x - u)", equations="x' = -x", start="x = 1", bounds="min = 0", horizon=2))
    assert (best.status, "grows without limit" in best.message) == ("unverified", True)


def test_a_moving_bound_is_the_constraint_that_it_stands_for():
    moving = verified(problem("integral(I + 0.01*u^2)", bounds='min = 0, max = "min(0.6, 0.1 + t/100)"'))
    capped = verified(problem("integral(I + 0.01*u^2)", "u <= min(0.6, 0.1 + t/100)", bounds="min = 0, max = 0.6"))
    assert moving.objective == pytest.approx(capped.objective, rel=1e-6)
    assert (moving.controls["u"] <= np.minimum(0.6, 0.1 + moving.time / 100) + 1e-10).all()
    assert moving.descriptions["u"].startswith("at its maximum until")


def test_a_bound_that_jumps_or_curves_is_followed_exactly():
    rest = 'controls.u = { min = 0, max = "if(t < 1, 0, exp(-t))" }\nobjective.maximize = "final(x)"'
    assert verified(model("x' = u", "x = 0", rest, 3)).objective == pytest.approx(math.exp(-1) - math.exp(-3), rel=1e-8)
