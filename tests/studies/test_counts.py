"""What each row of data is taken to count, and whether a fit that misses its data says so."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from helpers import model
from scipy import stats
from scipy.integrate import solve_ivp

import episteer as es
from episteer._language.data.case_data import CaseData
from episteer._model.model import spec_of
from episteer._studies.fitting import noise
from episteer._studies.fitting.misfit import misfit_of
from episteer._studies.fitting.observations import series_of

DAYS = np.arange(1.0, 57)
# New cases a day with beta = 0.3, gamma = 0.2 and 500 ill at first, from SciPy. Day 1 is a Tuesday.
RUN = solve_ivp(
    lambda _, y: [0.3 * (1 - y[0] / 1e7) * y[1], (0.3 * (1 - y[0] / 1e7) - 0.2) * y[1]],
    (0, 56),
    [500, 500],
    t_eval=np.arange(57),
    rtol=1e-10,
)
CASES = np.round(np.diff(RUN.y[0]))
WEEKDAYS = ~np.isin(DAYS % 7, (5, 6))
WEEKLY = DAYS % 7 == 0


def sir(kind="incidence", kind_of_noise="negative-binomial", formula="beta*S*I/N", keys=""):
    rest = f"""time_unit = "day"
    parameters = {{ N = 1e7, beta = 0.4, gamma = 0.2 }}
    [fit]
    estimate = ["beta", "I"]
    observe.cases = {{ {kind} = "{formula}", noise = "{kind_of_noise}" }}
    {keys}"""
    return model("S -> I : beta*S*I/N\nI -> R : gamma*I", 'S = "N - I", I = 100, R = 0', rest)


SPECS = {kind: spec_of(sir(kind)) for kind in ("incidence", "cumulative", "prevalence")}


def read(days, values, kind="incidence", gaps=None):
    rows = [int(day) + 1 for day in days]
    data = CaseData("cases.csv", rows, [*map(float, days)], {"cases": [*map(float, values)]}, {"cases": 0}, gaps=gaps)
    (series,), findings = series_of(SPECS[kind], data)
    return series, {finding.code: finding.message for finding in findings}


def since_last(reported, cases=CASES):
    return np.diff(np.cumsum(cases)[reported], prepend=0)


def assert_counts_the_true_cases(series):
    total = np.append(0, np.cumsum(CASES))
    assert series.values.tolist() == (total[series.ends.astype(int)] - total[series.starts.astype(int)]).tolist()


@pytest.fixture
def file(tmp_path):
    def write(cells, days=DAYS):
        dates = (datetime.date(2021, 5, 31) + datetime.timedelta(day) for day in days)
        rows = (f"{date},{cell}" for date, cell in zip(dates, cells, strict=False))
        (tmp_path / "cases.csv").write_text("\n".join(["date,cases", *rows]))
        return tmp_path / "cases.csv"

    return write


@pytest.mark.parametrize(("formula", "earlier"), [("beta*S*I/N", 2000), ("beta*S*I/N", 60), ("I + R", 2000)])
def test_a_total_that_begins_midway_gives_the_true_values(file, formula, earlier):
    fitted = es.fit(sir("cumulative", formula=formula), file(earlier + np.cumsum(CASES[:14])), starts=1)
    assert (fitted.r0.value, fitted.estimates["I"].value) == pytest.approx((1.5, 500), rel=2e-3)
    assert ["before time 0" in f.message for f in fitted.findings if f.code == "first-total"] == [True]


@pytest.mark.parametrize("first", [0, 20])
def test_a_total_that_counts_from_time_zero_keeps_its_first_value(first):
    series, findings = read(DAYS[first:], np.cumsum(CASES)[first:], "cumulative")
    assert series.values.sum() == CASES.sum()
    assert "fitted too" in findings["first-total"]


@pytest.mark.parametrize("between", ["absent", np.nan, 0])
@pytest.mark.parametrize(
    "reported",
    [WEEKDAYS, WEEKLY, WEEKLY | (DAYS <= 21), WEEKLY | (DAYS <= 7), WEEKLY | (DAYS > 28), DAYS != 30],
    ids=["weekends", "weekly", "turns weekly", "mostly weekly", "turns daily", "holiday"],
)
def test_a_count_that_holds_a_gap_covers_it(reported, between):
    if between == "absent":
        series, _ = read(DAYS[reported], since_last(reported))
    else:
        cells = np.full(len(DAYS), float(between))
        cells[reported] = since_last(reported)
        series, findings = read(DAYS, cells)
        assert "summed-rows" in findings and "gaps" not in findings
    assert_counts_the_true_cases(series)
    assert series.ends.tolist() == DAYS[reported].tolist()


@pytest.mark.parametrize(
    ("reported", "lost"),
    [
        (DAYS > 0, [10]),
        (DAYS > 0, DAYS[~WEEKDAYS]),
        (WEEKDAYS, [23]),
        (WEEKLY, [28]),
        (WEEKLY | (DAYS <= 14), [42]),
        (WEEKLY | (DAYS <= 7), [4]),
    ],
)
def test_a_lost_row_is_missing(reported, lost):
    kept = ~np.isin(DAYS[reported], lost)
    series, findings = read(DAYS[reported][kept], since_last(reported)[kept])
    assert_counts_the_true_cases(series)
    assert len(series.values) == kept.sum() and "missing-rows" in findings


def test_a_row_that_may_or_may_not_hold_its_gap_is_left_out_where_others_do():
    reported = WEEKLY | (DAYS <= 21)
    kept = DAYS[reported] != 42
    series, findings = read(DAYS[reported][kept], since_last(reported)[kept])
    assert_counts_the_true_cases(series)
    assert len(series.values) == kept.sum() - 1 and "may or may not" in findings["missing-rows"]


def test_noisy_weekends_are_never_misread():
    generator = np.random.default_rng(0)
    for _ in range(10):
        cases = generator.negative_binomial(10, 10 / (10 + CASES))
        assert "summed-rows" in read(DAYS[WEEKDAYS], since_last(WEEKDAYS, cases))[1]
        assert "summed-rows" not in read(DAYS[WEEKDAYS], cases[WEEKDAYS])[1]


def test_gaps_that_cannot_be_read_are_refused_with_a_flag_for_each_reading():
    days, counts = [1, 2, 3, 4, 5, 8, 11, 14], [1, 2, 1, 1, 1, 2, 3, 2]
    with pytest.raises(es.InputError, match=r"--gaps summed.*--gaps missing.*--gaps zero") as caught:
        read(days, counts)
    assert [(mistake.code, mistake.line) for mistake in caught.value.mistakes] == [("ambiguous-data", 9)]
    summed, missing, zero = (read(days, counts, gaps=gaps)[0] for gaps in ("summed", "missing", "zero"))
    assert summed.starts.tolist() == [0, 1, 2, 3, 4, 5, 8, 11]
    assert missing.starts.tolist() == [0, 1, 2, 3, 4, 7, 10, 13]
    assert zero.values.tolist() == [1, 2, 1, 1, 1, 0, 0, 2, 0, 0, 3, 0, 0, 2]
    assert zero.starts.tolist() == list(range(14))


def test_the_reading_is_a_flag_and_a_key(cli, file, tmp_path):
    path = file(since_last(WEEKDAYS)[:15], DAYS[WEEKDAYS])
    (tmp_path / "sir.toml").write_text(spec_of(sir(keys='gaps = "missing"')).text)
    by_key, by_flag = (
        cli("fit", "sir.toml", path.name, "--starts", "1", "--json", *flags).json
        for flags in ([], ["--gaps", "summed"])
    )
    assert "missing-rows" in [finding["code"] for finding in by_key["findings"]]
    assert by_flag["estimates"]["I"]["value"] == pytest.approx(500, rel=2e-3)
    summary = by_flag["data"]["cases"]
    assert [summary[key] for key in ("rows", "first_date", "last_date", "interval", "longest_interval", "total")] == [
        *(15, "2021-06-01", "2021-06-21", 1, 3, CASES[:21].sum())
    ]
    assert by_flag["poor"] is False


def test_true_zeros_stay():
    cases = np.random.default_rng(1).poisson(0.7, 56)
    series, findings = read(DAYS, cases)
    assert series.values.tolist() == cases.tolist() and not findings


def test_a_total_that_is_brought_up_to_date_weekly_is_fitted_by_weeks():
    series, findings = read(DAYS, np.append(0, np.cumsum(CASES)[WEEKLY])[(DAYS // 7).astype(int)], "cumulative")
    assert series.values.tolist() == since_last(WEEKLY).tolist()
    assert series.ends.tolist() == DAYS[WEEKLY].tolist() and "unreported" in findings


@pytest.mark.parametrize("kind", ["incidence", "cumulative"])
def test_a_correction_comes_off_the_earlier_counts_and_keeps_the_total(kind):
    cases = np.where(DAYS == 8, -152, CASES)
    series, findings = read(DAYS, cases if kind == "incidence" else np.cumsum(cases), kind)
    assert series.values.sum() == cases.sum() and not (series.values % 1).any()
    assert series.values[:7] == pytest.approx(0.9 * CASES[:7], abs=1)
    assert series.values[7:].tolist() == CASES[8:].tolist()
    assert "row 9" in findings["negative-count" if kind == "incidence" else "falling-total"]


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_mistyped_total_changes_no_other_row(factor):
    series, _ = read(DAYS, np.round(np.cumsum(CASES) * np.where(DAYS == 8, factor, 1)), "cumulative")
    assert_counts_the_true_cases(replace(series, starts=np.nan_to_num(series.starts)))
    assert series.values.sum() == CASES.sum()


def test_a_total_that_starts_again_leaves_the_earlier_counts_alone():
    series, findings = read(DAYS, np.append(np.cumsum(CASES[:30]), np.cumsum(CASES[30:])), "cumulative")
    assert series.values.tolist() == np.delete(CASES, 30).tolist() and "falling-total" in findings


def test_new_cases_declared_as_a_total_are_refused_with_a_hint():
    with pytest.raises(es.InputError, match="declare it as incidence"):
        read(DAYS, np.append(CASES[:28], CASES[27::-1]), "cumulative")


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("normal", lambda means: stats.norm(means, 3).logcdf(5)),
        ("poisson", lambda means: stats.poisson(means).logcdf(4)),
        ("negative-binomial", lambda means: stats.nbinom(3, 3 / (3 + means)).logcdf(4)),
    ],
)
def test_a_suppressed_count_has_the_chance_of_any_count_below_its_limit(kind, law):
    means, below = np.array([0.3, 2, 5, 40, 300]), np.full(5, 5.0)
    assert noise.log_likelihood(kind, below / 2, means, 3, below) == pytest.approx(law(means).sum())
    residuals, slopes = noise.residuals(kind, below / 2, means, 3, below)
    assert residuals**2 == pytest.approx(-2 * law(means))
    up, down = (noise.residuals(kind, below / 2, means + shift, 3, below)[0] for shift in (1e-5, -1e-5))
    assert slopes == pytest.approx((up - down) / 2e-5, rel=1e-4)
    assert np.isfinite(noise.residuals(kind, below[:2] / 2, np.array([0, 1e9]), 3, below[:2])).all()


def test_a_fit_uses_the_suppressed_counts(file):
    fitted = es.fit(sir(kind_of_noise="poisson"), file(["<5", "<5", 6, 9, 14, 20, 31, 45]), starts=1)
    series = fitted.series["cases"]
    chances = np.append(stats.poisson.cdf(4, series.fitted[:2]), stats.poisson.pmf(series.observed, series.fitted)[2:])
    assert fitted.log_likelihood == pytest.approx(np.log(chances).sum())
    assert (fitted.data["cases"].suppressed, fitted.data["cases"].total) == (2, 125)
    assert "suppressed-count" in [finding.code for finding in fitted.findings]


def test_a_total_declared_as_new_cases_is_a_poor_fit_with_a_hint(file):
    fitted = es.fit(sir(), file(np.cumsum(CASES[:14])), starts=1)
    assert fitted.poor and "wrong-kind" in [finding.code for finding in fitted.findings]
    text = str(fitted)
    assert text.index("2021-06-14") < text.index("is poor") < text.index("Estimate")


def verdict(values, means, kind_of_noise):
    series = replace(read(DAYS[: len(values)], values)[0], noise=kind_of_noise)
    return " ".join(f.message for f in misfit_of(series, means, noise.best_spread(kind_of_noise, series.values, means)))


@pytest.mark.parametrize(
    ("values", "means", "kind_of_noise", "reason"),
    [
        (CASES * (1 + 0.3 * np.sin(DAYS / 5)), CASES, "negative-binomial", "long stretches"),
        (CASES[:20] * (1 + 0.3 * np.sin(DAYS[:20] / 3)), CASES[:20], "negative-binomial", "long stretches"),
        (CASES * (1 + 0.2 * (-1) ** DAYS), CASES, "poisson", "scatter"),
        (100 + 10 * (-1) ** DAYS, np.full(56, 50.0), "negative-binomial", "add up to 2800"),
        (100 + 3 * (-1) ** DAYS, 100 - 10 * (-1) ** DAYS, "normal", "A constant"),
    ],
)
def test_each_check_can_fail(values, means, kind_of_noise, reason):
    assert reason in verdict(np.round(values), means, kind_of_noise)


def test_neither_chance_nor_a_weekly_cycle_makes_a_fit_poor():
    generator, means = np.random.default_rng(3), 300 * np.exp(-(((DAYS - 30) / 15) ** 2))
    assert not verdict(np.round(means * (1 + 0.3 * np.sin(2 * np.pi * DAYS / 7))), means, "negative-binomial")
    draws = [generator.negative_binomial(5, 5 / (5 + means[:days])) for days in (20, 56) * 50]
    assert sum(bool(verdict(draw, means[: len(draw)], "negative-binomial")) for draw in draws) <= 3


def test_a_first_total_that_holds_an_earlier_wave_makes_the_fit_poor():
    series, _ = read(DAYS[30:], 6000 + np.cumsum(CASES)[30:], "cumulative")
    (finding,) = misfit_of(series, since_last(DAYS > 30), 1e4)
    assert "first total is far above" in finding.message


def test_a_prevalence_declared_as_a_total_gets_a_hint():
    ill = np.append(np.cumsum(CASES[:40]), CASES[:40].sum() - np.arange(1, 17))
    assert "as prevalence" in read(DAYS, ill, "cumulative")[1]["wrong-kind"]
