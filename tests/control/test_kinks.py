import math

import numpy as np
import pytest
from control.problems import problem, verified
from helpers import case, solved

import episteer as es

LINE = {"equations": "x' = u", "bounds": ""}


def test_hospital_overflow_rests_on_its_kink():
    best = solved("overflow-penalty")
    assert (best.status, best.objective) == ("verified", pytest.approx(24.3013, rel=1e-5))
    assert np.ptp(best.time[np.abs(best.states["I"] - 0.05) < 1e-6]) > 50


@pytest.mark.parametrize("cost", ["abs(x)", "max(x, -x)", "-min(x, -x, 1)", "if(x > 0, x, -x)", "if(0 >= x, -x, x)"])
def test_a_state_that_comes_to_rest_on_a_kink_matches_the_closed_form(cost):
    # x = (1 - t/2)^2 until t = 2, and 0 after it.
    best = verified(problem(f"integral({cost} + u^2)", start="x = 1", horizon=3, **LINE))
    assert best.objective == pytest.approx(4 / 3, rel=1e-6)


@pytest.mark.parametrize("cost", ["abs(final(x) - 2)", "final(abs(x - 2))", "at(max(2 - x, 0), 1)"])
@pytest.mark.parametrize(("weight", "objective"), [(10, 4), (2, 3)])
def test_a_kink_on_a_measure_matches_the_closed_form(cost, weight, objective):
    best = verified(problem(f"integral(u^2) + {weight}*{cost}", start="x = 0", horizon=1, **LINE))
    assert best.objective == pytest.approx(objective, rel=1e-7)


@pytest.mark.parametrize("penalty", ["500*integral(max(I - 0.1, 0))", "5000*max(peak(I) - 0.1, 0)"])
def test_a_steep_penalty_is_all_but_the_constraint(penalty):
    capped = verified(problem("integral(u^2)", "I <= 0.1")).objective
    assert capped * (1 - 1e-3) < verified(problem(f"integral(u^2) + {penalty}")).objective < capped * (1 + 1e-6)


def test_a_kink_in_a_rate_is_the_constraint_that_it_stands_for():
    equations, options = "S -> I : 0.5*S*I\nI -> R : 0.1*I + {}", {"bounds": "min = 0, max = 1", "horizon": 40}
    kinked = verified(problem("integral(I + 0.2*u^2)", equations=equations.format("min(u*I, 0.003)"), **options))
    capped = verified(problem("integral(I + 0.2*u^2)", "u*I <= 0.003", equations=equations.format("u*I"), **options))
    assert capped.constraints["c0"].active
    assert kinked.objective == pytest.approx(capped.objective, rel=2e-6)


def test_a_kink_that_is_only_crossed_matches_the_closed_form():
    # With u = 1 throughout, x = t passes the kink at 1, and the cost is 1/2 + 1 - 4*2.
    subject = problem(
        "integral(min(x, 1) - 4*u)", equations="x' = u", start="x = 0", bounds="min = 0, max = 1", horizon=2
    )
    assert math.isclose(verified(subject).objective, -6.5, rel_tol=1e-7)


def test_the_sweep_refuses_a_kink_by_name():
    with pytest.raises(es.InputError, match="kink"):
        es.optimize(case("overflow-penalty"), method="sweep")
