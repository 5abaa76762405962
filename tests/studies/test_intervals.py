"""Intervals end where the profile crosses, whatever the units and the ranges."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, model
from scipy import optimize, stats
from scipy.integrate import odeint

import episteer as es
from episteer._studies.fitting import profiles

EARLY = [45, 62, 121, 198, 291, 440, 571, 830, 1287, 1975, 2744, 4515]
LOCKDOWN = [158, 174, 193, 213, 235, 260, 287, 318, 351, 388, 129, 117, 106, 96, 87, 78, 71, 64, 58, 53]
OUTBREAK = [9, 13, 15, 25, 38, 68, 130, 190, 294, 427, 594, 749]
OUTBREAK += [845, 885, 819, 722, 555, 402, 330, 222, 162, 142, 108, 64]
SIZE = 1.4e9


@pytest.fixture
def fit(tmp_path):
    def run(force, initial, parameters, estimate, observe, counts, first=1, starts=1):
        rest = f"parameters = {{ {parameters} }}\n[fit]\nestimate = {estimate}\nobserve.cases = {{ {observe} }}"
        (tmp_path / "data.csv").write_text("time,cases\n" + "".join(f"{t},{y}\n" for t, y in enumerate(counts, first)))
        subject = model(f"S -> I : {force}\nI -> R : gamma*I", f"{initial}, R = 0", rest, 30)
        return es.fit(subject, tmp_path / "data.csv", starts=starts)

    return run


@pytest.fixture
def early(fit):
    return lambda force, parameters: fit(
        force, 'S = "N - I", I = 45', f"N = {SIZE}, {parameters}", ["beta", "gamma"], 'prevalence = "I"', EARLY, 0
    )


def early_drop(rates):
    """The drop at the best growth rate, as a share of the threshold. `rates` makes beta and gamma of that rate."""

    def least_squares(rates):
        def squares(growth):
            beta, gamma = rates(growth)
            slopes = lambda y, _: [-beta * y[0] * y[1] / SIZE, (beta * y[0] / SIZE - gamma) * y[1]]  # noqa: E731
            return np.sum((odeint(slopes, [SIZE - 45, 45], range(12), rtol=1e-12, atol=1e-9)[:, 1] - EARLY) ** 2)

        return optimize.minimize_scalar(squares, bounds=(0.4, 0.45), method="bounded", options={"xatol": 1e-8}).fun

    ratio = least_squares(rates) / least_squares(lambda growth: (growth, 0))
    return math.log(ratio) / math.log1p(stats.f.ppf(0.95, 1, 10) / 10)


def test_r0s_interval_follows_an_estimated_start(fit):
    observe = 'incidence = "beta*S*I", noise = "poisson"'
    found = fit("beta*S*I", "S = 8000, I = 5", "beta = 1e-4, gamma = 0.5", ["beta", "S"], observe, OUTBREAK)
    assert [found.r0.low, found.r0.high] == pytest.approx([1.9945, 2.0104], abs=1e-4)


def test_a_start_that_only_moves_people_leaves_r0_exact(fit):
    observe = 'incidence = "beta*S*I", noise = "poisson"'
    found = fit("beta*S*I", 'S = "10005.3 - I", I = 3', "beta = 1e-4, gamma = 0.5", ["I"], observe, OUTBREAK)
    assert [found.r0.low, found.r0.high] == pytest.approx([2.00106, 2.00106], rel=1e-12)
    assert found.r0.identified


@pytest.mark.parametrize(
    ("force", "beta", "unit"),
    [("beta*S*I", "value = 1e-5, range = [0, 0.1]", SIZE), ("beta*S*I/N", "value = 0.5, range = [0.1, 2]", 1)],
)
def test_units_and_a_wide_range_change_nothing(early, force, beta, unit):
    found = early(force, f"beta = {{ {beta} }}, gamma = {{ value = 0.4, range = [0, 0.5] }}")
    beta, gamma = found.estimates.values()
    assert np.multiply([beta.value, beta.low, beta.high], unit) == pytest.approx([0.41733, 0.41465, 0.91994], abs=2e-5)
    assert (beta.on_bound, gamma.on_bound, gamma.low, gamma.high, found.r0.high) == (False, True, 0, 0.5, math.inf)
    assert found.r0.low == pytest.approx(1.8293, abs=2e-4)
    assert [f.name for f in found.findings if f.code == "narrowed-by-range"] == ["gamma"]


def test_a_long_curved_ridge_is_followed_to_its_crossing(early):
    found = early("beta*S*I/N", "beta = 0.5, gamma = 0.4")
    gamma, r0 = found.estimates["gamma"].high, found.r0.low
    assert gamma == pytest.approx(74.7, abs=0.1)
    assert early_drop(lambda growth: (gamma + growth, gamma)) == pytest.approx(1, abs=0.005)
    assert early_drop(lambda growth: (growth * r0 / (r0 - 1), growth / (r0 - 1))) == pytest.approx(1, abs=0.02)
    # Only the search's own limit on gamma would end R0's interval above.
    assert found.r0.high == math.inf


def test_an_end_that_is_not_reached_is_open(early, monkeypatch):
    monkeypatch.setattr(profiles, "_MOST_STEPS", 1)
    found = early("beta*S*I/N", "beta = { value = 0.5, range = [0.1, 900] }, gamma = { value = 0.4, range = [0, 800] }")
    assert [(each.high, each.identified) for each in found.estimates.values()] == [(900, False), (800, False)]
    assert found.r0.low == 0


def test_a_switching_time_is_estimated(fit):
    force, values = "beta*if(t < day, 1, 1/3)*S*I/1e7", "beta = 0.4, gamma = 0.2, day = { value = 7, range = [0, 20] }"
    observe = f'incidence = "{force}", noise = "poisson"'
    found = fit(force, 'S = "1e7 - I", I = 100', values, ["beta", "I", "day"], observe, LOCKDOWN)
    day = found.estimates["day"]
    assert [found.r0.value, day.value] == pytest.approx([1.5, 10], rel=1e-3)
    assert 9.8 < day.low < 9.9 and 10.05 < day.high < 10.1


def test_the_trial_passes_a_fit_and_flags_planted_faults(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from trials.fitting import families, judge

    found = judge.fit(case := families.draw(9))
    right = {**found.estimates, "R0": found.r0}
    assert judge.judge(case, right, found.log_likelihood) == judge.Verdict([], 6, 0, 0)
    short = right | {"R0": replace(found.r0, high=0.9 * found.r0.high + 0.1 * found.r0.value)}
    assert judge.judge(case, short, found.log_likelihood).faults[0].startswith("short: R0")
    assert judge.judge(case, right, found.log_likelihood - 1).faults[0].startswith("maximum")
