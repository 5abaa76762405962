"""Dates where times may stand, and beside the times of results."""

import math
import re
from datetime import date, datetime
from pathlib import Path

import pytest

import episteer as es
from episteer._language.model_file.writing import model_text
from episteer._model.model import spec_of
from episteer._model.times import time_in

# x grows at rate 1 until `close`, so that its last value is that time.
CLOCK = """
start = 2021-05-31
time_unit = "day"
horizon = 2021-07-10
equations = "dx/dt = if(t < close, 1, 0)"
initial.x = 0
parameters.close = { value = 2021-06-10, range = ["2021-06-05", 2021-06-20] }
scenarios.late.close = 2021-06-15
outcomes = { last = "final(x)", early = "at(x, 2021-06-03)" }
"""
PLAIN = 'horizon = 10\nequations = "dx/dt = -x"\ninitial.x = 1\n'


def codes(call, *arguments, **named):
    with pytest.raises(es.InputError) as caught:
        call(*arguments, **named)
    return [mistake.code for mistake in caught.value.mistakes]


def value_of(written, head="start = 2021-05-31\n"):
    return es.parse(f"{head}{PLAIN}parameters.p = {written}").parameters["p"]


def test_a_date_stands_for_a_time():
    model = es.parse(CLOCK)
    assert (model.start, model.horizon) == (date(2021, 5, 31), 40)
    assert spec_of(model).quantities["close"].range == (5, 20)
    assert dict(es.simulate(model).outcomes) == pytest.approx({"last": 10, "early": 3})
    assert model.scenario("late").parameters["close"] == 15
    assert model.with_values(close=date(2021, 6, 2)).parameters["close"] == 2
    assert model.with_values(close="2021-05-30").parameters["close"] == -1
    assert model.with_horizon(datetime(2021, 6, 1, 12)).horizon == 1.5
    assert es.vary(model, "close", [date(2021, 6, 4), "2021-06-06", 7]).values == (4, 6, 7)
    assert codes(model.with_horizon, "2021-05-31") == ["bad-value"]
    assert es.parse(PLAIN).start is None


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("2021-06-10", 10),
        ("2021-06-10T18:00:00", 10.75),
        ('"2021-06-10 18:00"', 10.75),
        ('"2021−06−10"', 10),
        ('"2021-06-10 - 2021-05-01"', 40),
        ('"3-2021-05-31"', 3),
        ('"2021-05-29^2"', 4),
        ('"2021 - 06 - 10"', 2005),
        ('"5000-10-10"', 4980),
        ('"1/70/365"', 1 / 70 / 365),
        ('"1/2/5"', 0.1),
        ('"1e-05/2"', 5e-6),
        ('"1-0.05"', 0.95),
    ],
)
def test_dates_and_arithmetic_are_told_apart(written, value):
    assert value_of(written) == pytest.approx(value)


@pytest.mark.parametrize("head", ["", "start = 2021-05-31\n"])
@pytest.mark.parametrize(
    "text",
    [
        "10/06/2021",
        "2021/06/10",
        "10-11-2021",
        "12/25/2021",
        "2021-6-10",
        "2021-06-31",
        "2021-13-10",
        "10/11/21",
        "2021-06",
        "10.06.2021",
        "3-10/11/2021",
    ],
)
def test_what_only_looks_like_a_date_is_refused(text, head):
    assert codes(value_of, f'"{text}"', head) == ["bad-date"]


def test_a_date_needs_a_start(cli):
    assert codes(value_of, '"2021-06-10"', "") == codes(value_of, "2021-06-10", "") == ["no-start"]
    assert codes(es.parse(PLAIN).with_values, x="2021-06-10") == ["no-start"]
    assert codes(es.parse, f'start = "May"\n{PLAIN}') == ["bad-date"]
    assert codes(es.parse, f'start = 2021-05-31\ntime_unit = "generation"\n{PLAIN}') == ["bad-value"]
    Path("m.toml").write_text(PLAIN)
    for flag in (["--set", "x=2021-06-10"], ["--horizon", "2021-06-10"], ["--vary", "x=1,2021-06-10"]):
        outcome = cli("simulate", "m.toml", *flag)
        assert outcome.code == 2
        assert "no-start" in outcome.err


def test_other_units():
    assert value_of("2021-06-14", 'start = 2021-05-31\ntime_unit = "weeks"\n') == 2
    run = es.simulate(es.parse(f'start = 2021-05-31\ntime_unit = "hour"\n{PLAIN}'), points=2)
    assert run.dates == ("2021-05-31T00:00", "2021-05-31T10:00")


def test_a_written_model_reads_back_with_its_dates():
    text = CLOCK.replace("1, 0)", "1, 0)*(t - 2021-05-01)*if(t > 2021-05-02, 1, 2)")
    model = spec_of(es.parse(text))
    assert "2021-05-01" in model_text(model)
    assert spec_of(es.parse(model_text(model))) == model


def test_a_time_from_a_flag():
    model = spec_of(es.parse(CLOCK + '[fit]\nestimate = ["x"]\nobserve.x.prevalence = "x"\ntoday = 2021-06-20'))
    given = ["today", "2021-06-02", date(2021, 6, 3), "4.5", 6]
    assert [time_in(model, each, "--begin") for each in given] == [20, 2, 3, 4.5, 6]
    for wrong in ("02/06/2021", "soon", math.nan, True):
        assert codes(time_in, model, wrong, "--begin") == ["bad-option"]
    assert codes(time_in, spec_of(es.parse(CLOCK)), "today", "--begin") == ["bad-option"]


def test_flags_take_dates_and_results_carry_them(cli):
    Path("m.toml").write_text(CLOCK)
    flags = ["--set", "close=2021-06-02", "--horizon", "2021-06-04", "--points", 3]
    found = cli("simulate", "m.toml", *flags, "--json", "--out", "run.csv").json
    assert found["outcomes"]["last"] == pytest.approx(2)
    assert found["dates"] == ["2021-05-31", "2021-06-02", "2021-06-04"]
    assert Path("run.csv").read_text().splitlines()[:2] == ["time,date,x", "0.0,2021-05-31,0.0"]
    assert "6 (2021-06-06)" in cli("simulate", "m.toml", "--vary", "close=2021-06-04,2021-06-06").out
    assert es.simulate(es.parse(PLAIN)).dates is None


def test_a_chosen_day_is_given_as_a_date():
    text = """
    start = 2021-05-31
    horizon = 30
    equations = "dx/dt = (day - 2021-06-12)^2"
    initial.x = 0
    controls.day = { min = 2021-06-05, max = "2021-06-25", constant = true }
    objective.minimize = "final(x) + 1"
    """
    best = es.optimize(es.parse(text))
    assert best.to_dict()["constant_dates"] == {"day": "2021-06-12"}
    assert "day is 12 (2021-06-12)" in str(best)
    assert best.dates[-1] == "2021-06-30"


@pytest.mark.parametrize(
    ("horizon", "label", "time"), [(1, "12:00", 0.5), (30, "7 Jun", 7), (120, "1 Jul", 31), (1500, "2022", 215)]
)
def test_a_time_axis_is_marked_with_round_dates(horizon, label, time):
    axes = es.simulate(es.parse(CLOCK).with_horizon(horizon)).plot().axes[0]
    marks = {
        round(x, 6): re.sub(r"\s+", " ", mark.get_text())
        for x, mark in zip(axes.get_xticks(), axes.get_xticklabels(), strict=True)
    }
    assert marks[time].strip() == label
    assert 3 <= len(marks) <= 8
    assert axes.get_xlabel() == "Date"
