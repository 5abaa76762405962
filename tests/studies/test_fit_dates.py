"""Fits of models with dates, and of the starting date. The counts come from SciPy's integrator."""

from datetime import date, timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import episteer as es
from episteer._model.model import spec_of

FIRST_CASE, LOCKDOWN = date(2021, 4, 20), date(2021, 6, 10)
MODEL = """
horizon = 2021-08-01
time_unit = "day"
equations = '''
b = beta*if(t < lockdown, 1, 1/3)
S -> I : b*S*I/N
I -> R : gamma*I
'''
initial = { S = "N - I", I = 5, R = 0 }
parameters = { N = 1e7, beta = { value = 0.4, range = [0.1, 1] }, gamma = 0.2, lockdown = "2021-06-10" }
[fit]
estimate = ["beta", "I"]
observe.cases = { incidence = "b*S*I/N", noise = "poisson" }
"""


@pytest.fixture
def cases(tmp_path):
    """Those of 1 to 20 June, from five infected on 20 April and beta = 0.33."""

    def rates(time, state):
        new = (0.33 if time < (LOCKDOWN - FIRST_CASE).days else 0.11) * state[0] * state[1] / 1e7
        return -new, new - 0.2 * state[1]

    days = np.arange(41, 62)
    run = solve_ivp(rates, (0, 61), [1e7 - 5, 5], t_eval=days, rtol=1e-10, atol=1e-8)
    counts = zip(days[1:].tolist(), -np.diff(run.y[0]), strict=True)
    path = tmp_path / "cases.csv"
    path.write_text("date,cases\n" + "".join(f"{FIRST_CASE + timedelta(day)},{count:.0f}\n" for day, count in counts))
    return path


def test_dated_data_supply_the_start(cases, tmp_path):
    model = es.parse(MODEL)
    for needs_start in (es.simulate, es.analyze, lambda model: model.parameters):
        with pytest.raises(es.InputError, match="no-start"):
            needs_start(model)
    fit = es.fit(model, cases, starts=1)
    assert fit.estimates["beta"].value == pytest.approx(0.33, rel=1e-3)
    assert fit.series["cases"].dates[::19] == ("2021-06-01", "2021-06-20")
    fit.save(tmp_path / "fitted.toml")
    fitted = es.load(tmp_path / "fitted.toml")
    assert (fitted.start, fitted.parameters["lockdown"], spec_of(fitted).fit.today) == (date(2021, 5, 31), 10, 20)
    assert "today = 2021-06-20\n" in (tmp_path / "fitted.toml").read_text()


def test_numbered_data_supply_no_start(tmp_path):
    (tmp_path / "days.csv").write_text("day,cases\n1,3\n2,4\n3,6\n4,8\n5,11\n")
    with pytest.raises(es.InputError, match="no-start"):
        es.fit(es.parse(MODEL), tmp_path / "days.csv")


@pytest.mark.parametrize("own_start", ["", "start = 2021-05-31"])
def test_a_date_keeps_its_day_when_time_0_moves(cases, own_start):
    model = es.parse(own_start + MODEL.replace("2021-06-10", "2021-06-01"))
    fit = es.fit(model.with_values(lockdown=LOCKDOWN).with_horizon("2021-07-01"), cases, start=FIRST_CASE, starts=1)
    assert (fit.model.start, fit.model.parameters["lockdown"], fit.model.horizon) == (FIRST_CASE, 51, 72)
    assert fit.estimates["I"].value == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("more", ["", ', "lockdown"'])
def test_the_starting_date_is_estimated(cases, more):
    text = MODEL.replace('"I"]', f'"start"{more}]').replace("2021-06-10", "2021-06-08" if more else "2021-06-10")
    fit = es.fit(es.parse(text), cases, starts=2)
    start = fit.estimate_dates["start"]
    assert start["low"] < start["value"] == "2021-04-20" < start["high"]
    assert fit.estimates["start"].identified
    assert fit.r0.value == pytest.approx(1.65, rel=1e-3)
    assert fit.estimate_dates.get("lockdown", {}).get("value") == ("2021-06-10" if more else None)
    # The fitted model, run from its own start, gives the fitted counts.
    series, fitted = fit.series["cases"], es.parse(spec_of(fit).text)
    left = [es.simulate(fitted.with_horizon(time)).states["S"][-1] for time in series.time[[0, -1]]]
    assert left[0] - left[1] == pytest.approx(series.fitted[1:].sum(), rel=1e-3)
    assert fit.data["cases"].first == pytest.approx(series.time[0])
    assert fitted.parameters["lockdown"] == pytest.approx(51, abs=0.1)


def test_a_forecast_goes_on_from_an_estimated_start(cases):
    result = es.forecast(es.parse(MODEL.replace('"I"]', '"start"]')), cases, ahead=1, starts=1)
    assert result.ok
    assert result.series["cases"].dates == ("2021-06-21",)
    # The last count is 176, and counts fall at the rate gamma - beta/3.
    assert result.series["cases"].expected[0] == pytest.approx(176 * np.exp(-0.09), rel=5e-3)


def test_a_declared_start_is_the_users(cases):
    text = MODEL.replace("I = 5", 'I = "start"').replace("N = 1e7", "N = 1e7, start = 500").replace('"I"]', '"start"]')
    fit = es.fit(es.parse(text), cases, starts=1)
    assert fit.estimates["start"].value == pytest.approx(5 * np.exp(0.13 * 41), rel=0.01)
    assert not fit.estimate_dates
