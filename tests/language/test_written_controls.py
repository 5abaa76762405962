"""Constant controls, missing bounds and bounds that move, as they are read, set, written and shown."""

import math

import numpy as np
import pytest
from helpers import model

import episteer as es
from episteer._language.model_file.writing import model_text
from episteer._language.sbml.export import left_out
from episteer._model.model import spec_of
from episteer._numerics.space import space_of
from episteer._presentation.sections.common import panels

CONSTANT = "{ min = 1, max = 4, constant = true }"


def decay(controls, rest="", parameters='k = 0.5, half = "c/2"'):
    equations = "supply = min(1, t/5)\nx' = -k*if(t > c, 1, 0)*x + u"
    return model(equations, 'x = "half"', f"parameters = {{ {parameters} }}\n{rest}\n[controls]\n{controls}")


def with_u(bounds, rest=""):
    return decay(f"c = {CONSTANT}\nu = {{ {bounds} }}", rest)


def test_a_constant_control_is_a_control_to_users_and_a_parameter_to_the_equations():
    subject = with_u("", 'outcomes.then = "at(x, c + 1) + c"')
    assert (subject.controls, list(subject.parameters)) == (("c", "u"), ["k", "half"])
    assert es.simulate(subject).outcomes["then"] == pytest.approx(0.5 * math.exp(-0.5) + 1)
    run = es.simulate(subject.with_values(c=3))
    assert run.outcomes["then"] == pytest.approx(1.5 * math.exp(-0.5) + 3)
    assert "c = 3, u = 0" in str(run)


def test_a_user_holds_a_constant_and_a_search_only_sets_it():
    spec = spec_of(with_u("", "scenarios.late = { c = 3 }"))
    for changed, held in ((spec.scenario("late"), "3"), (spec.with_values(c=3), "3"), (spec.at({"c": 3}), "None")):
        assert (changed.initial["x"], str(changed.constant_controls["c"].held)) == (1.5, held)


@pytest.mark.parametrize(
    ("bounds", "extremes", "off"),
    [
        ("", (-math.inf, math.inf), 0),
        ("min = 2", (2, math.inf), 0),
        ("max = 2, off = 1", (-math.inf, 2), 1),
        ('min = 0, max = "supply"', (0, 1), 0),
        ('min = "k + sin(t)", max = "2 + 3*if(4.001 < t < 4.002, 1, 0)"', (-0.5, 5), 0.5),
        ('min = "0.1*t", max = "t/10"', (0, 1), 0),
    ],
)
def test_bounds_and_the_value_when_off(bounds, extremes, off):
    spec = spec_of(with_u(bounds))
    assert spec.bounds == {"c": (1, 4), "u": pytest.approx(extremes, abs=1e-12)}
    assert spec.resting == {"u": off}
    assert spec_of(es.parse(model_text(spec))) == spec


@pytest.mark.parametrize(
    ("controls", "code", "words"),
    [
        ("c = { min = 1, constant = true }\nu = {}", "missing-key", "'c' has no 'max'"),
        ('c = { min = 1, max = "t", constant = true }\nu = {}', "misplaced-name", "'t' is time"),
        (f'c = {CONSTANT}\nu = {{ max = "c" }}', "misplaced-name", "through 'c'"),
        (f'c = {CONSTANT}\nu = {{ max = "half*t" }}', "misplaced-name", "through 'half'"),
        (f'c = {CONSTANT}\nu = {{ max = "x" }}', "misplaced-name", "'x' is a state"),
        (f'c = {CONSTANT}\nu = {{ off = "t" }}', "misplaced-name", "'t' is time"),
        (f'c = {CONSTANT}\nu = {{ max = "1/t" }}', "bad-value", "'u' has no finite value"),
        (f'c = {CONSTANT}\nu = {{ min = "t", max = 6 }}', "min-above-max", "(10) is above its max (6) at t = 10"),
        (f'c = {CONSTANT}\nu = {{ min = 0, max = "(t - 3.0051)^2 - 1e-6" }}', "min-above-max", "at t = 3.005"),
        (f"c = {CONSTANT}\nu = {{ constant = 1 }}", "wrong-type", "true or false"),
        (f'c = {CONSTANT}\nu = {{}}\n[scenarios]\na.u = "c"', "misplaced-name", "In scenario 'a'"),
        (f'c = {CONSTANT}\nu = {{}}\n[constraints]\na = "k <= 1"', "bad-constraint", "constants only"),
        (
            f'c = {CONSTANT}\nu = {{}}\n[fit]\nestimate = ["c"]\nobserve.y.prevalence = "x"',
            "unknown-name",
            "It is a constant control",
        ),
        (
            f'c = {CONSTANT}\nu = {{}}\n[[claims]]\nwhere = "1"\nquantity = "c"\nprinted = "2*k"',
            "misplaced-name",
            "'k' is a parameter",
        ),
    ],
)
def test_a_mistake_is_located(controls, code, words):
    with pytest.raises(es.InputError) as raised:
        decay(controls)
    (mistake,) = raised.value.mistakes
    assert mistake.code == code
    assert words in mistake.message
    assert mistake.line > 8


def test_bounds_that_cross_past_the_horizon_are_refused_when_it_grows():
    subject = with_u('min = "t", max = 12')
    assert spec_of(subject.with_horizon(12)).bounds["u"] == (0, 12)
    with pytest.raises(es.InputError, match="at t = 13"):
        subject.with_horizon(13)


def test_a_constraint_on_constants_is_tested_once_and_strategies_name_them():
    spec = spec_of(with_u("", 'constraints.most = "half + k <= 2"\nreport.strategies = [["c"], ["c", "u"]]'))
    assert not spec.constraints["most"].always
    assert spec.report.strategies == (("c",), ("c", "u"))


@pytest.mark.parametrize(("values", "outside"), [({"c": 5}, ["c"]), ({"u": 0.5}, ["u"]), ({"c": 4, "u": 0}, [])])
def test_a_control_held_outside_its_bounds_at_any_time_is_pointed_out(values, outside):
    run = es.simulate(with_u('min = 0, max = "supply"').with_values(values))
    assert [finding.name for finding in run.findings if finding.code == "outside-bounds"] == outside


def test_sampling_leaves_constants_alone():
    spec = spec_of(with_u(""))
    assert space_of(spec, 0.2, None).names == ("k",)
    with pytest.raises(es.InputError, match="'c'"):
        space_of(spec, 0.2, ["c"])


def test_a_fitted_model_still_holds_its_constant(tmp_path):
    subject = with_u("", 'fit = { estimate = ["k"], observe.y = { prevalence = "x" } }').with_values(c=3)
    rows = (f"{t},{1.5 * math.exp(-0.2 * max(t - 3, 0)) + 1e-4 * (-1) ** t}" for t in range(10))
    (tmp_path / "y.csv").write_text("\n".join(["t,y", *rows]))
    fitted = spec_of(es.fit(subject, tmp_path / "y.csv"))
    assert fitted.parameters["k"] == pytest.approx(0.2, rel=1e-3)
    assert (fitted.parameters["c"], str(fitted.constant_controls["c"].held)) == (3, "3")


def test_sbml_says_what_the_controls_become():
    assert "the controls' bounds (they become the constants c = 1, u = 0)" in left_out(spec_of(with_u("")))


@pytest.mark.parametrize(
    ("bounds", "levels", "moving"),
    [("", (), 0), ("min = 0", (0,), 0), ("min = -1000", (), 0), ('min = 0, max = "supply"', (0,), 1)],
)
def test_a_figure_draws_the_bounds_that_there_are(bounds, levels, moving):
    times = np.linspace(0, 10, 11)
    (panel,) = panels(spec_of(with_u(bounds)), ["u"], [(None, 0, times, {"u": times / 20})])
    assert (panel.levels, len(panel.limits)) == (levels, moving)
    for x, y in panel.limits:
        assert y == pytest.approx(np.minimum(1, x / 5))
