"""A parameter that drifts: known curves and steps are found again, and the fitted file is an ordinary model."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import episteer as es
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._studies.fitting.drift.bands import Law
from episteer._studies.fitting.drift.curves import Curves
from episteer._studies.fitting.drift.future import FutureDrift
from episteer._studies.fitting.drift.sampling import samples_stray
from episteer._studies.fitting.likelihood import Likelihood

MODEL = """
horizon = 80
time_unit = "day"
start = 2021-01-01
equations = '''
S -> I : β*S*I/N  # infection
I -> R : gamma*I
'''
initial = { S = "N - I", I = { value = 100, range = [1, 1e4] }, R = 0 }
parameters = { N = 1e5, "β" = { value = 0.3, range = [0, 2] }, gamma = 0.2 }
outcomes.last = "final(beta)"

[fit]
estimate = ["beta", "I"]
drift.beta = SHAPE
observe.cases = { incidence = "beta*S*I/N", noise = "poisson" }
"""
DAYS = np.arange(61.0)


def wave(time):
    return 0.27 * np.exp(0.35 * np.cos(time / 8))


def lockdown(time):
    return np.where(time < 20.4, 0.36, np.where(time < 41.7, 0.16, 0.33))


def outbreak(folder, beta):
    def rates(time, state):
        infections = beta(time) * state[0] * state[1] / 1e5
        return [-infections, infections - 0.2 * state[1]]

    susceptible = solve_ivp(rates, (0, 60), [1e5 - 300, 300], t_eval=DAYS, rtol=1e-9, atol=1e-9).y[0]
    counts = np.random.default_rng(3).poisson(-np.diff(susceptible))
    path = folder / "cases.csv"
    path.write_text("day,cases\n" + "".join(f"{day},{count}\n" for day, count in enumerate(counts, 1)))
    return path, susceptible


def model(shape='"smooth"', old="", new=""):
    return es.parse(MODEL.replace("SHAPE", shape).replace(old, new))


@pytest.fixture(scope="module")
def smooth(tmp_path_factory):
    path, susceptible = outbreak(tmp_path_factory.mktemp("smooth"), wave)
    return es.fit(model(), path, starts=1), path, susceptible


def test_a_smooth_curve_and_its_effective_number_are_found_again(smooth):
    fit, _, susceptible = smooth
    drift = fit.drift["beta"]
    for band, truth in ((drift.curve, wave(DAYS)), (drift.effective, wave(DAYS) * susceptible / (1e5 * 0.2))):
        assert np.abs(band.value / truth - 1)[5:-5].max() < 0.05
        assert ((band.low <= truth) & (truth <= band.high)).mean() > 0.85
        assert (band.high / band.low)[5:-5].max() < 1.2
    assert fit.estimates["I"].low < 300 < fit.estimates["I"].high
    assert not fit.poor
    assert 5 < drift.freedom < 13
    assert fit.aic == pytest.approx(2 * (drift.freedom + 1 - fit.log_likelihood))


def test_the_effective_number_is_beta_s_over_n_gamma(smooth):
    drift, susceptible = smooth[0].drift["beta"], es.simulate(smooth[0].model, points=81).states["S"][:61]
    assert drift.effective.value == pytest.approx(drift.curve.value * susceptible / (1e5 * 0.2), rel=1e-6)
    assert smooth[0].r0.value == pytest.approx(drift.curve.value[0] / 0.2)


def test_the_generated_parameters_stay_out_of_the_way(smooth):
    fit = smooth[0]
    data = json.loads(json.dumps(fit.to_dict()))
    assert list(data["estimates"]) == ["I"]
    assert data["drift"]["beta"]["effective"]["dates"][-1] == "2021-03-02"
    assert "Effective reproduction number" in str(fit)
    assert "beta_3" not in str(fit) + str(fit.model)
    assert len(fit.plot("drift").axes) == 2


def test_the_fitted_file_holds_the_last_value_and_can_be_fitted_again(smooth, tmp_path):
    fit, path, _ = smooth
    fit.save(tmp_path / "fitted.toml")
    fitted, drift = es.load(tmp_path / "fitted.toml"), fit.drift["beta"]
    assert "# infection" in (tmp_path / "fitted.toml").read_text(encoding="utf-8")
    assert spec_of(fitted).fit == spec_of(fit).fit
    assert es.simulate(fitted).outcomes["last"] == pytest.approx(drift.curve.value[-1], rel=1e-7)
    again = es.fit(fitted, path, starts=1)
    assert list(again.model.parameters) == list(fitted.parameters)
    assert again.drift["beta"].curve.value == pytest.approx(drift.curve.value, rel=0.01)


def test_the_drift_to_come_is_a_random_walk_from_the_last_level(smooth):
    fitted, wander = spec_of(smooth[0]), smooth[0].drift["beta"].wander
    future, generator, last = FutureDrift(fitted, 60, 80), np.random.default_rng(1), fitted.fit.drift.levels[-1]
    ends = [future.drawn({last: 0.1}, generator).declared_parameters["beta 11"].value.value for _ in range(1000)]
    assert np.std(np.log(ends)) == pytest.approx(wander * math.sqrt(20), rel=0.07)
    assert np.median(ends) == pytest.approx(0.1, rel=0.05)


def test_samples_that_stray_from_the_data_are_noticed(smooth):
    fitted, evidence = spec_of(smooth[0]), internals(smooth[0])
    assert not fitted.fit.drift.astray
    likelihood = Likelihood(evidence.model, evidence.model.fit.estimate, evidence.series)
    unlinked = replace(fitted.fit.joint, covariance=np.diag(np.diag(fitted.fit.joint.covariance)))
    loose = replace(fitted, fit=replace(fitted.fit, joint=unlinked))
    assert samples_stray(loose, likelihood, evidence.maximum, Law(likelihood, evidence.maximum).covariance)
    marked = es.parse(fitted.text.replace("wander =", "astray = true, wander ="))
    assert "samples-stray" in [finding.code for finding in es.sensitivity(marked, samples=50).findings]


def test_steps_are_counted_and_dated(tmp_path):
    path, susceptible = outbreak(tmp_path, lockdown)
    drift = es.fit(model('"steps"'), path, starts=1).drift["beta"]
    assert [step.time for step in drift.steps] == pytest.approx([20.4, 41.7], abs=0.25)
    assert [step.after for step in drift.steps] == pytest.approx([0.16, 0.33], rel=0.03)
    assert [step.dates[0] for step in drift.steps] == ["2021-01-21", "2021-02-12"]
    assert drift.effective.value == pytest.approx(lockdown(DAYS) * susceptible / (1e5 * 0.2), rel=0.03)
    assert (drift.effective.high / drift.effective.low).max() < 1.1


def test_a_constant_rate_gets_no_step_and_the_plain_fit(tmp_path):
    path, _ = outbreak(tmp_path, lambda time: 0.3)
    fit, plain = (es.fit(model('"steps"', old), path, starts=1) for old in ("", 'drift.beta = "steps"'))
    curve, beta = fit.drift["beta"].curve, plain.estimates["beta"]
    assert fit.drift["beta"].steps == ()
    assert fit.aic == pytest.approx(plain.aic, abs=1e-4)
    assert (curve.low[30], curve.high[30]) == pytest.approx((beta.low, beta.high), abs=0.05 * (beta.high - beta.low))


def test_a_start_takes_the_first_level_and_no_name_is_taken():
    text = MODEL.replace("SHAPE", '"smooth"').replace("R = 0", 'R = "10*beta"').replace("gamma", "beta_1")
    drifting = Curves(spec_of(es.parse(text)), 60).smooth(4)
    assert drifting.fit.drift.levels == ("beta__0", "beta__1", "beta__2", "beta__3")
    assert drifting.at({"beta__0": 0.5}).initial["R"] == 5
    assert drifting.parameters["beta_1"] == 0.2


@pytest.mark.parametrize(
    ("shape", "old", "new", "code"),
    [
        ('"wavy"', "", "", "bad-value"),
        ('{ shape = "smooth", knots = 2 }', "", "", "bad-value"),
        ('{ shape = "smooth", steps = 2 }', "", "", "unknown-key"),
        ('{ shape = "smooth", knots = 50 }', "", "", "too-few-data"),
        ('"smooth"', "drift.beta", "drift.S", "unknown-name"),
        ('"smooth"\ndrift.gamma = "steps"', "", "", "bad-drift"),
        ('"smooth"', "[0, 2]", "[-1, 2]", "bad-drift"),
        ('"smooth"', "gamma = 0.2", 'gamma = "beta/2"', "bad-drift"),
        ('"smooth"', "[fit]", "scenarios.fast.beta = 1\n[fit]", "bad-drift"),
        ('"smooth"', "final(beta)", "beta/gamma", "bad-drift"),
    ],
)
def test_what_cannot_drift_is_refused(smooth, shape, old, new, code):
    with pytest.raises(es.InputError) as caught:
        es.fit(model(shape, old, new), smooth[1])
    assert caught.value.mistakes[0].code == code
