import math

import numpy as np
import pytest
from helpers import case, model
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import episteer as es
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._numerics.compilation.compiled import compiled
from episteer._numerics.integration.explicit import Explicit
from episteer._numerics.integration.implicit import Implicit

SIR = "S -> I : beta*S*I\nI -> R : gamma*I"


@given(st.floats(1.5, 8), st.floats(0.1, 2), st.sampled_from([1.0, 763.0, 1.4e8]))
def test_sir_peak_and_final_size_match_their_closed_forms(r0, gamma, size):
    outcomes = 'outcomes = { top = "peak(I)", left = "final(S)", cases = "integral(beta*S*I)" }'
    sir = model(SIR, "S = 1, I = 1, R = 0", f"parameters = {{ beta = 1, gamma = 1 }}\n{outcomes}", 2000)
    found = es.simulate(sir.with_values(beta=r0 * gamma / size, gamma=gamma, S=0.999 * size, I=0.001 * size)).outcomes
    assert found["top"] / size == pytest.approx(1 - (1 + math.log(0.999 * r0)) / r0, rel=1e-8)
    left = -lambertw(-0.999 * r0 * math.exp(-r0)).real / r0
    assert found["left"] / size == pytest.approx(left, rel=1e-8)
    assert found["cases"] / size == pytest.approx(0.999 - left, rel=1e-8)


def test_measures_are_located_not_read_off_a_grid():
    outcomes = 'outcomes = { top = "peak(x)", when = "peak_time(x)", there = "at(x, 0.123)", twice = "2*top" }'
    found = es.simulate(model("x' = exp(-t) - x", "x = 0", outcomes, 1000), points=2).outcomes
    expected = {"top": 1 / math.e, "when": 1, "there": 0.123 * math.exp(-0.123), "twice": 2 / math.e}
    assert dict(found) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "outcome", "value"),
    [
        ("sir-sanitation", "peak_infected", 238.024765),
        ("sir-sanitation:half", "peak_infected", 188.108511),
        ("seirc-influenza", "burden", 71.240840),
        ("seirc-influenza", "last_infected", 0.13244158),
    ],
)
def test_reference_values(name, outcome, value):
    assert es.simulate(case(name)).outcomes[outcome] == pytest.approx(value, rel=1e-7)


def test_robertsons_stiff_problem_agrees_with_scipy():
    reactions = "a -> b : 0.04*a\nb -> a : 1e4*b*c\nb -> c : 3e7*b^2"
    result = es.simulate(model(reactions, "a = 1, b = 0, c = 0", horizon=1e5))

    def rates(_, y):
        slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [back - slow, slow - back - fast, fast]

    reference = solve_ivp(rates, (0, 1e5), [1, 0, 0], "LSODA", rtol=1e-11, atol=1e-18).y[:, -1]
    assert [values[-1] for values in result.states.values()] == pytest.approx(reference, rel=1e-7)
    assert len(internals(result).solution.centres) < 2000


def test_stiff_states_are_right_between_the_steps_too():
    result = es.simulate(model("x' = -1e7*(x - 2 - cos(t)) - sin(t)", "x = 3"))
    assert result.states["x"] == pytest.approx(2 + np.cos(result.time), abs=1e-8)


@pytest.mark.parametrize(("method", "step", "order"), [(Explicit, 0.4, 8), (Implicit, 2.0, 13)])
def test_each_adaptive_method_has_its_order(method, step, order):
    system = compiled(spec_of(model("x' = y\ny' = -x", "x = 0, y = 1")).equations).system(())

    def error(length):
        stepper = method(system, 1e-13)
        stepper.start[:], stepper.piece[:2], stepper.floor[:] = [0, 1], 1, 1e-14
        stepper.attempt(0.0, length)
        return np.hypot(stepper.end[0] - math.sin(length), stepper.end[1] - math.cos(length))

    assert math.log2(error(2 * step) / error(step)) == pytest.approx(order + 1, abs=0.4)


def test_rk4_has_order_four_and_says_how_wrong_it_is():
    logistic, exact = model("x' = x*(1 - x)", "x = 0.1", horizon=4), 1 / (1 + 9 * math.exp(-4))
    coarse, fine = (es.simulate(logistic, method="rk4", step=step) for step in (0.2, 0.1))
    assert math.log2((coarse.states["x"][-1] - exact) / (fine.states["x"][-1] - exact)) == pytest.approx(4, abs=0.15)
    assert coarse.time == pytest.approx(np.arange(21) * 0.2)
    assert [f.level for f in es.simulate(logistic, method="rk4", step=2).findings] == ["warning"]


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "step": 0.7}])
@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("if(3 < t < 3.0001, 1, 0)", 1e-4),
        ("if(sin(2*pi*t) > 0, 1, 0)", 5),
        ("abs(t - 4)", 26),
        ("if(t <= 2, 1, 3)", 26),
    ],
)
def test_runs_restart_at_time_switches(rate, total, options):
    assert es.simulate(model(f"x' = {rate}", "x = 0"), **options).states["x"][-1] == pytest.approx(total, rel=1e-9)


def test_an_infection_that_nearly_vanishes_returns_on_time():
    assert es.simulate(model("x' = if(t < 5, -50, 50)*x", "x = 1")).states["x"][-1] == pytest.approx(1, rel=1e-7)
    beyond = es.simulate(model("x' = if(t < 5, -200, 200)*x", "x = 1"))
    assert not beyond.ok
    assert "underflow" in [finding.code for finding in beyond.findings]


def test_flows_and_derivatives_give_the_same_run():
    rest = "parameters = { beta = 0.5, gamma = 0.2 }"
    flows = es.simulate(model(SIR, "S = 0.9, I = 0.1, R = 0", rest))
    written = es.simulate(
        model("R' = gamma*I\nS' = -beta*S*I\nI' = beta*S*I - gamma*I", "S = 0.9, I = 0.1, R = 0", rest)
    )
    assert flows.to_dict() == written.to_dict()


@pytest.mark.parametrize(
    ("rate", "code", "time"),
    [
        ("x^2", "blow-up", 1),
        ("-1/x", "blow-up", 0.5),
        ("-sqrt(x)", "not-a-number", 2),
        ("if(x > 0.5, -1, 1)", "too-many-steps", 0.5),
    ],
)
def test_a_run_that_cannot_go_on_names_the_state_and_the_time(rate, code, time):
    with pytest.raises(es.SolverError) as caught:
        es.simulate(model(f"a' = -a\nx' = {rate}", "a = 1, x = 1"))
    finding = caught.value.finding
    assert (finding.code, finding.name, finding.time) == (code, "x", pytest.approx(time, rel=1e-4))


def test_a_negative_compartment_is_reported_with_the_time():
    (finding,) = es.simulate(model("S -> R : 0.4", "S = 1, R = 0")).findings
    assert (finding.code, finding.name, finding.time) == ("negative-state", "S", pytest.approx(2.5))
