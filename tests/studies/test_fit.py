import numpy as np
import pytest
from helpers import case, model
from scipy import stats
from scipy.integrate import solve_ivp

import episteer as es
from episteer._language.data.case_data import read_data
from episteer._model.data_options import DataOptions
from episteer._model.model import spec_of
from episteer._studies.fitting.observations import series_of
from episteer._studies.fitting.predictions import Predictor

SIR = "S -> I : beta*S*I/N\nI -> R : gamma*I"
DAYS = np.arange(1, 41)


def sir(observe, estimate='"beta", "gamma"', size=1e4, values="beta = 0.8, gamma = 0.3", equations=SIR):
    rest = f"parameters = {{ N = {size}, {values} }}\n[fit]\nestimate = [{estimate}]\n{observe}"
    return model(equations, 'S = "N - I", I = "N/1000", R = 0', rest, 40)


def truth(size=1e4, beta=0.5, gamma=0.2):
    """Prevalence and cumulative infections, from SciPy."""
    rates = lambda _, y: [-beta * y[0] * y[1], beta * y[0] * y[1] - gamma * y[1]]  # noqa: E731
    s, i = solve_ivp(rates, (0, 40), [0.999, 0.001], "DOP853", DAYS, rtol=1e-12, atol=1e-14).y
    return size * i, size * (0.999 - s)


@pytest.fixture
def data(tmp_path):
    def write(**columns):
        rows = (",".join("" if np.isnan(v) else f"{v:.12g}" for v in row) for row in zip(DAYS, *columns.values()))  # noqa: B905
        (tmp_path / "data.csv").write_text("\n".join([",".join(["day", *columns]), *rows]))
        return tmp_path / "data.csv"

    return write


def test_the_boarding_school_gives_the_least_squares_estimates():
    fitted = es.fit(case("boarding-school"))
    assert [e.value for e in fitted.estimates.values()] == pytest.approx([1.66923, 0.44345], rel=1e-4)
    assert fitted.r0.low < fitted.r0.value == pytest.approx(1.66923 / 0.44345, rel=1e-4)
    series = fitted.series["in_bed"]
    height = stats.norm.logpdf(series.observed, series.fitted, series.spread).sum()
    assert fitted.aic == pytest.approx(2 * 3 - 2 * height)


@pytest.mark.parametrize("size", [1.0, 1.4e9])
@pytest.mark.parametrize("kind", ["prevalence", "incidence", "cumulative", "cumulative level"])
def test_exact_data_give_back_their_parameters(data, kind, size):
    prevalence, total = truth(size)
    formula, values = {
        "prevalence": ("I", prevalence),
        "incidence": ("beta*S*I/N", np.diff(total, prepend=0)),
        "cumulative": ("beta*S*I/N", total),
        "cumulative level": ("I + R", total + size / 1000),
    }[kind]
    values[[4, 17]] = np.nan
    observe = f'observe.y = {{ {kind.split()[0]} = "{formula}", noise = "normal" }}'
    fitted = es.fit(sir(observe, size=size), data(y=values), starts=2)
    assert [e.value for e in fitted.estimates.values()] == pytest.approx([0.5, 0.2], rel=1e-6)


def test_two_series_find_a_starting_state_and_a_reporting_share(data):
    prevalence, total = truth()
    observe = """observe.ill = { prevalence = "I", noise = "normal" }
    observe.new = { incidence = "rho*beta*S*I/N", noise = "poisson" }"""
    unknown = sir(observe, '"beta", "gamma", "I", "rho"', values="beta = 0.8, gamma = 0.3, rho = 1").with_values(I=40)
    noisy = prevalence + np.random.default_rng(0).normal(0, 0.1, 40)
    fitted = es.fit(unknown, data(ill=noisy, new=0.3 * np.diff(total, prepend=0)), starts=2)
    assert [e.value for e in fitted.estimates.values()] == pytest.approx([0.5, 0.2, 10, 0.3], rel=1e-3)


def test_the_slopes_agree_with_differences(data):
    switched = "S -> I : if(t < day, beta, beta/2)*S*I/N\nI -> R : gamma*I"
    observe = 'observe.y = { incidence = "gamma*I", noise = "poisson" }'
    subject = sir(observe, values="beta = 0.8, gamma = 0.3, day = 9.5", equations=switched)
    series, _ = series_of(spec_of(subject), read_data(data(y=DAYS), ["y"], "", DataOptions()))
    predict, values = Predictor(spec_of(subject), ["beta", "N", "I", "day"], series), np.array([0.8, 1e4, 12, 9.5])
    for slopes, shift in zip(predict(values, values)[1].T, 1e-4 * np.diag(values), strict=True):
        differences = (predict(values + shift, values)[0] - predict(values - shift, values)[0]) / 2e-4
        assert slopes == pytest.approx(differences, abs=1e-5 * np.abs(differences).max())


def test_a_linear_model_gets_students_interval(data):
    values = 3 * DAYS + np.random.default_rng(1).normal(0, 5, 40)
    rest = 'parameters = { a = 1 }\n[fit]\nestimate = ["a"]\nobserve.y = { prevalence = "X", noise = "normal" }'
    estimate = es.fit(model("X' = a", "X = 0", rest), data(y=values)).estimates["a"]
    slope = DAYS @ values / (DAYS @ DAYS)
    width = stats.t.ppf(0.975, 39) * np.sqrt(((values - slope * DAYS) ** 2).sum() / 39 / (DAYS @ DAYS))
    assert [estimate.low, estimate.high] == pytest.approx([slope - width, slope + width], abs=1e-3 * width)


def covering(data, noise, draws):
    subject = sir(f'observe.y = {{ incidence = "beta*S*I/N", noise = "{noise}" }}')
    fits = (es.fit(subject, data(y=values), starts=1) for values in draws)
    found = [(*fitted.estimates.values(), fitted.r0) for fitted in fits]
    return np.array([[e.low <= true <= e.high for e, true in zip(row, (0.5, 0.2, 2.5), strict=True)] for row in found])


def test_under_normal_noise_the_intervals_cover_just_when_the_exact_linearised_ones_do(data):
    means, *moved = (np.diff(truth(1e4, *at)[1], prepend=0) for at in ((0.5, 0.2), (0.500001, 0.2), (0.5, 0.200001)))
    slopes, errors = (np.array(moved) - means) / 1e-6, np.random.default_rng(7).normal(0, 20, (40, 40))
    misses = errors @ np.linalg.pinv(slopes)
    variances = np.outer(((errors - misses @ slopes) ** 2).sum(axis=1) / 38, np.diag(np.linalg.inv(slopes @ slopes.T)))
    exact = np.abs(misses) < stats.t.ppf(0.975, 38) * np.sqrt(variances)
    assert covering(data, "normal", means + errors)[:, :2].tolist() == exact.tolist()
    assert not exact.all()


@pytest.mark.parametrize("noise", ["poisson", "negative-binomial"])
def test_the_intervals_cover_about_95_percent(data, noise):
    generator, means = np.random.default_rng(7), np.diff(truth()[1], prepend=0)
    counted = noise == "poisson"
    draws = [
        generator.poisson(means) if counted else generator.negative_binomial(10, 10 / (10 + means)) for _ in range(60)
    ]
    covered = covering(data, noise, draws)
    # 60 trials at 95% fall below 52 less than once in 300 times.
    assert covered.sum(axis=0).min() >= 52
    assert not covered.all()


def test_what_the_data_cannot_tell_is_said(data):
    noisy = data(y=np.random.default_rng(2).poisson(truth()[0]))
    observe = 'observe.y = { prevalence = "I", noise = "poisson" }'
    product = sir(observe, '"beta", "c", "gamma"', 1e4, "beta = 0.8, c = 1, gamma = 0.3", SIR.replace("beta", "c*beta"))
    fitted = es.fit(product, noisy, starts=1)
    assert [f.name for f in fitted.findings if f.code == "not-identified"] == ["beta", "c"]
    assert fitted.estimates["gamma"].identified and fitted.r0.identified
    bounded = es.fit(sir(observe, values="beta = { value = 0.4, range = [0.1, 0.45] }, gamma = 0.3"), noisy)
    assert ("on-bound", "beta") in [(f.code, f.name) for f in bounded.findings]


@pytest.mark.parametrize(("kind", "code"), [("incidence", "negative-count"), ("cumulative", "falling-total")])
def test_a_correction_is_named_by_its_row(data, kind, code):
    subject = spec_of(sir(f'observe.y = {{ {kind} = "beta*S*I/N", noise = "poisson" }}'))
    _, findings = series_of(subject, read_data(data(y=np.where(DAYS == 6, -2, DAYS)), ["y"], "", DataOptions()))
    assert ["row 7" in finding.message for finding in findings if finding.code == code] == [True]


def test_the_fitted_file_keeps_its_comments_and_is_ready_to_optimise(cli, tmp_path):
    assert cli("new", "school.toml", "--example", "boarding-school").code == 0
    fitted = cli("fit", "school.toml", "--json", "--out", "fitted.toml").json["estimates"]["beta"]
    before, after = (
        (tmp_path / name).read_text(encoding="utf-8").splitlines() for name in ("school.toml", "fitted.toml")
    )
    assert [line for line in after if line.startswith("#")] == [line for line in before if line.startswith("#")]
    beta = spec_of(es.load("fitted.toml")).declared_parameters["beta"]
    assert (beta.value.value, *beta.interval) == pytest.approx([fitted[key] for key in ("value", "low", "high")], 1e-5)
    assert cli("optimize", "fitted.toml", "--json").json["status"] == "verified"
    assert cli("fit", "school.toml", "--out", "school.toml").code == 2


def test_a_row_at_time_zero_where_the_model_has_nobody_changes_nothing(data):
    subject = sir(
        'observe.recovered = { prevalence = "R", noise = "poisson" }', '"beta"', values="beta = 0.8, gamma = 0.2"
    )
    prevalence, infections = truth()
    file = data(recovered=np.round(infections + 10 - prevalence))
    header, rows = file.read_text().split("\n", 1)
    plain = es.fit(subject, file, starts=1).estimates["beta"]
    file.write_text(f"{header}\n0,0\n{rows}")
    assert vars(es.fit(subject, file, starts=1).estimates["beta"]) == pytest.approx(vars(plain), rel=1e-6)
    file.write_text(f"{header}\n0,3\n{rows}")
    impossible = es.fit(subject, file, starts=1)
    assert not impossible.ok
    assert "impossible-count" in [finding.code for finding in impossible.findings]
