from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from helpers import model
from scipy import stats

import episteer as es
from episteer._studies.forecasting import reporting
from episteer._studies.forecasting.outlook import forecast_from
from episteer._studies.forecasting.scores import LEVELS, score

LINE = [103.0, 108.5, 122.0, 127.5, 143.0, 148.0, 163.5, 168.0]
COUNTS = [43, 55, 47, 52, 58, 45]


def written(folder, values, times=None, header="t,y"):
    path = folder / "data.csv"
    times = times or range(1, len(values) + 1)
    path.write_text("\n".join([header, *(f"{time},{value}" for time, value in zip(times, values, strict=True))]))
    return path


def steady(observe='incidence = "a", noise = "poisson"', estimate=("a",), rate="a", more=""):
    rest = f"parameters = {{ a = 10, {more} b = 2 }}\n[fit]\nestimate = {list(estimate)}\nobserve.y = {{ {observe} }}"
    return model(f"x' = {rate}", "x = 90", rest)


def line(noise="normal", estimate=("a", "x")):
    return steady(f'prevalence = "x", noise = "{noise}"', estimate)


def codes(result):
    return {finding.code for finding in result.findings}


def test_a_short_straight_line_gets_students_prediction_interval(tmp_path):
    series = es.forecast(line(), written(tmp_path, LINE), ahead=6, starts=1).series["y"]
    past, future = (np.vander(times, 2) for times in (np.arange(1.0, 9), np.arange(9.0, 15)))
    slopes, (squares,), *_ = np.linalg.lstsq(past, LINE, rcond=None)
    leverages = np.diag(future @ np.linalg.inv(past.T @ past) @ future.T)
    half = stats.t.ppf(0.975, 6) * np.sqrt(squares / 6 * (1 + leverages))
    assert series.time.tolist() == [9, 10, 11, 12, 13, 14]
    assert series.dates is None
    assert series.expected == pytest.approx(future @ slopes, rel=1e-6)
    assert (series.median - future @ slopes) / half == pytest.approx(0, abs=0.04)
    # The fit's own spread with the normal quantile would be 31% short.
    assert (series.high - series.low) / 2 == pytest.approx(half, rel=0.07)


def test_a_total_goes_on_from_the_last_with_the_poisson_predictive_law(tmp_path):
    totals = 5000 + np.cumsum([0, *COUNTS])
    counted = steady('cumulative = "x", noise = "poisson"')
    series = es.forecast(counted, written(tmp_path, totals), ahead=6, starts=1).series["y"]
    law = stats.nbinom(sum(COUNTS) + 0.5, 6 / (6 + np.arange(1, 7)))
    assert series.expected == pytest.approx(5300 + 50 * np.arange(1, 7), rel=1e-7)
    for found, level in ((series.low, 0.025), (series.median, 0.5), (series.high, 0.975)):
        assert found == pytest.approx(5300 + law.ppf(level), abs=3)


def test_draws_follow_a_curved_ridge(tmp_path):
    """Only a + b is identified, which is a curve in their logarithms."""
    ridge = steady('incidence = "a + b", noise = "poisson"', ("a", "b"))
    result = es.forecast(ridge, written(tmp_path, [100 * count for count in COUNTS]), ahead=1, starts=1)
    law, series = stats.nbinom(30000.5, 6 / 7), result.series["y"]
    assert [*series.low, *series.high] == pytest.approx(law.ppf([0.025, 0.975]), abs=10)
    assert "failed-draws" not in codes(result)


def test_what_the_data_leave_free_spreads_over_its_range(tmp_path):
    later = steady(
        'incidence = "if(t < 6, a, c)", noise = "poisson"', ("a", "c"), more="c = { value = 1, range = [0, 1e5] },"
    )
    result = es.forecast(later, written(tmp_path, COUNTS), ahead=1, starts=1)
    series = result.series["y"]
    assert [*series.low, *series.median, *series.high] == pytest.approx([2500, 50000, 97500], abs=1500)


def test_two_optima_that_fit_alike_are_both_in_the_interval(tmp_path):
    """The past gives c = 5 ± 2, and the future is 1000 c."""
    either = 'incidence = "if(t < 6, 46 + (c - 5)^2, 1000*c)", noise = "normal"'
    values = 50 + np.array([0.1, -0.1, 0.05, -0.05, 0, 0])
    result = es.forecast(steady(either, "c", more="c = { value = 6, range = [0, 10] },"), written(tmp_path, values))
    assert [result.series["y"].low[0], result.series["y"].high[0]] == pytest.approx([3000, 7000], rel=0.02)


@pytest.mark.parametrize("given", ["0", "{ value = 1, range = [-1e7, 1e7] }"])
def test_a_guess_of_the_wrong_size_does_not_narrow_the_interval(tmp_path, given):
    values = 1e3 * np.array(COUNTS)
    result = es.forecast(steady('prevalence = "c"', "c", more=f"c = {given},"), written(tmp_path, values), ahead=1)
    half = stats.t.ppf(0.975, 5) * values.std(ddof=1) * np.sqrt(7 / 6)
    assert (result.series["y"].high - result.series["y"].low) / 2 == pytest.approx([half], rel=0.05)


def test_the_dispersions_law_holds_the_truth_as_often_as_it_says():
    generator, ranks = np.random.default_rng(0), []
    series = type("Counts", (), {"noise": "negative-binomial", "below": None})
    for _ in range(100):
        series.values = generator.negative_binomial(5, 5 / 205, 5).astype(float)
        means = np.full(5, series.values.mean())
        ranks.append(reporting.spreads_at(series, means, np.full(5, 0.2), 0.0, np.array([0.1, 0.5, 0.9])) < 5)
    assert np.mean(ranks, axis=0) == pytest.approx([0.9, 0.5, 0.1], abs=0.1)


def test_the_score_is_the_weighted_sum_of_interval_scores():
    quantiles, value = stats.norm.ppf(LEVELS, 10, 2), 13.0
    parts = [0.5 * abs(value - 10)]
    for alpha in (0.02, 0.05, *np.arange(1, 10) / 10):
        low, high = stats.norm.interval(1 - alpha, 10, 2)
        parts.append(alpha / 2 * (high - low + 2 / alpha * (max(low - value, 0) + max(value - high, 0))))
    found = score(quantiles[:, None], np.array([value]))
    assert (found.interval_score, found.absolute_error, found.covered) == pytest.approx((sum(parts) / 11.5, 3, 1))


def test_values_held_out_never_reach_their_forecast_and_a_miss_is_told(tmp_path):
    cut = es.forecast(line(), written(tmp_path, LINE), ahead=3, starts=1).series["y"]
    result = es.forecast(line(), written(tmp_path, [*LINE, 168, 167, 166]), ahead=1, hold_out=3, starts=1)
    held = result.hold_out.series["y"]
    assert held.forecast.high.tolist() == cut.high.tolist()
    assert held.observed.tolist() == [168, 167, 166]
    assert held.naive.absolute_error == pytest.approx(1)
    assert not held.beats_naive
    assert result.hold_out.relative_score > 1
    assert {"no-better-than-naive", "poor-coverage"} <= codes(result)
    assert "no better than repeating the last value" in str(result)
    assert result.series["y"].time.tolist() == [12]


def test_models_are_ranked_only_where_their_figures_compare(tmp_path):
    path = written(tmp_path, [103, 108, 122, 127, 143, 148, 163, 168])
    flat = steady('prevalence = "a", noise = "normal"')
    result = es.forecast(flat, path, ahead=1, hold_out=2, against=[line(), line("poisson")], starts=1)
    assert [each.aic_rank for each in result.ranking] == [2, 1, None]
    assert [each.score_rank for each in result.ranking] == [3, 1, 2]
    assert result.ranking[1].aic == pytest.approx(es.fit(line(), path, starts=1).aic)
    assert "gives a density" in str(result)
    increments = es.forecast(line(), path, ahead=1, against=[steady('cumulative = "x"')], starts=1)
    assert [each.aic_rank for each in increments.ranking] == [None, None]
    assert "fitted to other values" in str(increments)


@pytest.mark.parametrize(
    ("times", "dates", "lengths"),
    [
        ([f"2021-{month:02}" for month in range(7, 13)], ("2022-01-31", "2022-02-28"), [31, 28]),
        ([date(2021, 6, 6) + timedelta(7 * k) for k in range(6)], ("2021-07-18", "2021-07-25"), [7, 7]),
    ],
)
def test_reports_to_come_keep_the_calendar_of_the_last(tmp_path, times, dates, lengths):
    result = es.forecast(steady(), written(tmp_path, COUNTS, times, "date,y"), ahead=2, starts=1)
    assert result.series["y"].dates == dates
    assert result.series["y"].expected == pytest.approx(np.multiply(lengths, result.fit.estimates["a"].value))


def test_an_estimated_start_leaves_the_dates_and_values_right(tmp_path):
    rest = 'start = 2021-05-31\nparameters.r = 0.2\n[fit]\nestimate = ["r", "start"]\n'
    growth = model("x' = r*x", "x = 100", rest + 'observe.y = { prevalence = "x", noise = "poisson" }')
    values, days = np.round(100 * np.exp(0.1 * np.arange(21, 29))), [date(2021, 6, day) for day in range(1, 9)]
    result = es.forecast(growth, written(tmp_path, values, days, "date,y"), ahead=1, hold_out=1, starts=1)
    series = result.series["y"]
    assert result.ok
    assert series.dates == ("2021-06-09",)
    assert result.hold_out.series["y"].forecast.time == pytest.approx(series.time - 1)
    assert [*series.time, *series.median] == pytest.approx([29, 100 * np.exp(2.9)], rel=0.01)


def test_a_forecast_that_a_plain_run_does_not_confirm_is_an_error(tmp_path):
    fit = es.fit(steady(), written(tmp_path, COUNTS), starts=1)
    result = forecast_from(replace(fit, model=fit.model.with_values(a=51)), 1)
    assert "forecast-disagrees" in codes(result)
    assert not result.ok


def test_a_drift_wanders_on(tmp_path):
    rest = 'parameters.a = 900\n[fit]\nestimate = ["a"]\ndrift.a = { shape = "steps", steps = 1 }\n'
    drifting = model("x' = a", "x = 0", rest + 'observe.y = { incidence = "a", noise = "poisson" }')
    result = es.forecast(drifting, written(tmp_path, [1000] * 6 + [2000] * 6), ahead=12, starts=1)
    series = result.series["y"]
    # The logarithm moved by log 2 in the data's 12 days, and may do so again.
    assert np.log(series.high[-1] / series.low[-1]) == pytest.approx(2 * 1.96 * np.log(2), rel=0.2)
    assert "future-drift" in codes(result)


def test_the_command_gives_two_columns_with_the_fits_findings(cli, tmp_path):
    (tmp_path / "m.toml").write_text(
        'horizon = 9\nequations = "x\' = a"\ninitial.x = 0\nparameters.a = 40\n[fit]\nestimate = ["a"]\n'
        'observe.y = { incidence = "a", noise = "poisson" }\nobserve.time = { cumulative = "x", noise = "poisson" }'
    )
    cells = [f"{y},{total}" for y, total in zip([43, 55, "", 52, 58, "<60"], np.cumsum(COUNTS), strict=True)]
    written(tmp_path, cells, [date(2021, 6, day) for day in range(1, 7)], "date,y,time")
    files = ["--out", "f.csv", "--out", "f.svg", "--figure", "hold-out"]
    done = cli("forecast", "m.toml", "data.csv", "--ahead", 2, "--hold-out", 1, "--starts", 1, "--json", *files)
    assert done.code == 0
    assert done.json["series"]["y"]["dates"] == ["2021-06-07", "2021-06-08"]
    assert done.json["series"]["time"]["median"] == pytest.approx([350, 400], abs=4)
    assert list(done.json["hold_out"]["series"]) == ["time"]
    assert {"gaps", "suppressed-count"} <= {finding["code"] for finding in done.json["findings"]}
    rows = (tmp_path / "f.csv").read_text().splitlines()
    assert (rows[0], len(rows)) == ("series,time,date,median,low,high,expected", 5)
    assert (tmp_path / "f.svg").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ahead": 0}, "--ahead is 0"),
        ({"hold_out": 5}, "leaves too few"),
        ({"hold_out": 60}, "leaves too few"),
        ({"seed": -1}, "seed"),
        ({"against": "other.toml"}, "other than models"),
        ({"wehre": "a=b"}, "no option"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, words):
    with pytest.raises(es.InputError, match=words):
        es.forecast(steady(), written(tmp_path, COUNTS), starts=1, **options)
