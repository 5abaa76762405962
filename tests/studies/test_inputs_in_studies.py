"""Runs, analyses and optima of models with inputs, against closed forms and SciPy."""

import html
import re
from itertools import pairwise

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import episteer as es
from episteer._model.expressions.inputs import Input
from episteer._model.model import spec_of
from episteer._numerics.batches.batch import Batch
from episteer._numerics.batches.values import Samples
from episteer._numerics.compilation.lookup import on_arrays, on_symbols

TIMES, RAIN = [0, 14, 28, 42, 56, 70, 84], [10, 80, 120, 35, 0, 60, 20]
SIR = """
equations = '''
S -> I : beta*(1 + rain/100)*S*I
I -> R : gamma*I
'''
initial = { S = 0.999, I = 0.001, R = 0 }
parameters = { beta = 0.2, gamma = 0.2 }
outcomes = { recovered = "final(R)", top = "peak(I)" }
"""
TANK = """
equations = "dx/dt = u*rain"
initial.x = 0
objective.minimize = "integral(u^2/2) - final(x)"
"""
BOTH = pytest.mark.parametrize("between", ["lines", "steps"])


def with_rain(text, between="lines", times=TIMES, values=RAIN, horizon=None):
    lists = f"times = {np.array(times).tolist()}, values = {np.array(values).tolist()}"
    return es.parse(f'horizon = {horizon or times[-1]}\ninputs.rain = {{ {lists}, between = "{between}" }}\n{text}')


def stretches(between, times=TIMES, values=RAIN):
    """Each one's ends, and its values there."""
    times, values = np.array(times, float), np.array(values, float)
    return times[:-1], times[1:], values[:-1], values[1:] if between == "lines" else values[:-1]


def squared_area(between, times=TIMES, values=RAIN):
    begin, end, first, last = stretches(between, times, values)
    return ((end - begin) * (first**2 + first * last + last**2)).sum() / 3


def recovered(between, beta=0.2):
    state = [0.999, 0.001]
    for begin, end, first, last in zip(*stretches(between), strict=True):

        def rates(time, y, ends=(begin, end), levels=(first, last)):
            new = beta * (1 + np.interp(time, ends, levels) / 100) * y[0] * y[1]
            return [-new, new - 0.2 * y[1]]

        state = solve_ivp(rates, (begin, end), state, "DOP853", rtol=1e-12, atol=1e-16).y[:, -1]
    return 1 - state.sum()


@pytest.mark.parametrize("steps", [False, True])
@pytest.mark.parametrize("count", [2, 3, 8, 15, 16, 100])
def test_every_algebra_looks_up_the_same_value(count, steps):
    random, time = np.random.default_rng(count), ca.SX.sym("t")
    for times in (np.arange(count) + 1.0, np.arange(count) / 7, np.cumsum(random.random(count))):
        known = Input("rain", tuple(times), tuple(random.normal(size=count)), steps)
        probes = np.concatenate([[0, 1e3], times, [(a + b) / 2 for a, b in pairwise(times)]])
        symbolic = ca.Function("f", [time], [on_symbols(known, time)])(probes[None]).full()[0]
        for values in (symbolic, [known(probe) for probe in probes]):
            assert values == pytest.approx(on_arrays(known, probes), abs=1e-14)


@BOTH
def test_a_run_agrees_with_scipy(between):
    assert es.simulate(with_rain(SIR, between)).outcomes["recovered"] == pytest.approx(recovered(between), rel=1e-9)


@BOTH
def test_lanes_agree_with_scipy(between):
    model, betas = spec_of(with_rain(SIR, between)), np.array([0.15, 0.3])
    results, unfinished = Batch(model, (model.outcomes["recovered"],))(Samples(model, {"beta": betas}))
    assert not unfinished.any()
    assert results[:, 0] == pytest.approx([recovered(between, beta) for beta in betas], rel=1e-6)


def test_a_thousand_days_keep_their_area_and_their_peak():
    values = np.random.default_rng(0).gamma(0.5, 10, 1001).round()
    text = 'equations = "dx/dt = rain^2"\ninitial.x = 0\noutcomes = { x = "final(x)", wettest = "peak_time(rain)" }'
    outcomes = es.simulate(with_rain(text, "lines", range(1001), values)).outcomes
    assert outcomes["x"] == pytest.approx(squared_area("lines", range(1001), values), rel=1e-11)
    assert outcomes["wettest"] == pytest.approx(values.argmax())


def test_many_breaks_are_not_taken_for_stiffness(monkeypatch):
    monkeypatch.setattr("episteer._numerics.integration.implicit.Implicit", None)
    model = with_rain('equations = "dx/dt = rain"\ninitial.x = 0', "steps", range(3001), np.arange(3001) % 2)
    assert es.simulate(model).states["x"][-1] == pytest.approx(1500)


def test_a_condition_on_an_input_sees_a_brief_spike():
    text = 'equations = "dx/dt = if(rain > 1, 1, 0)"\ninitial.x = 0'
    model = with_rain(text, "lines", [0, 500, 500.001, 500.002, 1000], [0, 0, 2, 0, 0])
    assert es.simulate(model).states["x"][-1] == pytest.approx(0.001, rel=1e-6)


def test_check_knows_the_sign_of_an_input():
    text = 'equations = "dx/dt = rain - x"\ninitial.x = 0'
    assert es.check(with_rain(text)).ok
    assert not es.check(with_rain(text, values=[-value for value in RAIN])).ok


def test_r0_is_said_to_hold_the_input_at_its_first_value():
    analysis = es.analyze(with_rain(SIR))
    assert analysis.r0.value == pytest.approx(1.1)
    assert "The input rain is 10 at t = 0" in str(analysis)
    run = es.simulate(analysis.model)
    effective = np.interp(28, analysis.effective["time"], analysis.effective["value"])
    assert effective == pytest.approx(2.2 * np.interp(28, run.time, run.states["S"]), rel=1e-3)


@BOTH
@pytest.mark.parametrize("method", ["sweep", "collocation"])
def test_the_optimum_follows_the_input(between, method):
    solution = es.optimize(with_rain(TANK + "controls.u = { min = 0, max = 200 }", between), method=method)
    assert solution.status == "verified"
    assert solution.objective == pytest.approx(-squared_area(between) / 2, rel=1e-7)


def test_a_bound_may_be_an_input():
    solution = es.optimize(with_rain(TANK + 'controls.u = { min = 0, max = "rain/2" }', "steps"))
    assert solution.status == "verified"
    assert solution.objective == pytest.approx(-3 / 8 * squared_area("steps"), rel=1e-7)


def test_a_free_final_time_passes_many_breaks():
    """With u = rain the cost grows at t - 27.25 - rain²/2, which is zero at t = 27.75, on a level stretch."""
    values = np.where(np.arange(41) % 4 < 2, 0.5, 1.0)
    values[27:29] = 1
    text = TANK.replace("u^2/2", "u^2/2 + t - 27.25") + "controls.u = { min = 0, max = 2 }"
    solution = es.optimize(with_rain(text, "lines", range(41), values, "{ min = 1, max = 40 }"))
    assert solution.status == "verified" and solution.horizon == pytest.approx(27.75, abs=1e-3)


def test_derive_keeps_an_input_and_its_slope_as_functions():
    text = 'equations = "dx/dt = u"\ninitial.x = 0\ncontrols.u = { min = -9, max = 9 }\n'
    derivation = es.derive(with_rain(text + 'objective.minimize = "integral((x - rain)^2)"'))
    assert "u = rain'(t)" in str(derivation) and "known function of time, rain(t)" in str(derivation)


def test_the_report_shows_an_input_and_a_file_that_stands_alone(cli, tmp_path):
    (tmp_path / "rain.csv").write_text("day,mm\n" + "".join(f"{t},{v}\n" for t, v in zip(TIMES, RAIN, strict=True)))
    claim = 'claims = [{ where = "Table 1", quantity = "recovered", printed = 0.5955 }]'
    (tmp_path / "m.toml").write_text(f'horizon = 84\ninputs.rain = {{ file = "rain.csv", column = "mm" }}{SIR}{claim}')
    assert cli("audit", "m.toml").code == cli("report", "m.toml", "--out", "m.html").code == 0
    page = (tmp_path / "m.html").read_text(encoding="utf-8")
    assert "The inputs over time." in page and "straight lines" in page and "could not be completed" not in page
    (tmp_path / "rain.csv").unlink()
    listing = html.unescape(re.sub(r"<.*?>", "", re.findall(r"(?s)<pre.*?</pre>", page)[-1]))
    assert es.simulate(es.parse(listing)).outcomes["recovered"] == pytest.approx(recovered("lines"))
