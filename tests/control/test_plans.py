"""Controls that begin late, and one schedule for many members."""

import math

import numpy as np
import pytest

import episteer as es

OUTBREAK = """
time_unit = "day"
start = 2021-05-31
horizon = 150
equations = '''
S -> I : (1 - u)*beta*S*I/N
I -> R : gamma*I
'''
initial = { S = "N - I", I = 500, R = 0 }
parameters = { N = 1e7, beta = { value = 0.3, range = [0.28, 0.34] }, gamma = 0.2 }
controls.u = { min = 0, max = 0.5 }
objective.minimize = "integral(I + 4e6*u^2)"
scenarios.slow.beta = 0.26
scenarios.fast.beta = 0.4
"""
# With x' = b u from 0, the best u is constant while it may act.
LINE = """
horizon = 4
equations = "dx/dt = b*u"
initial = { x = 0 }
parameters = { b = 1, top = 9 }
controls.u = { min = -9, max = "top", off = 0 }
objective.minimize = "integral(u^2) + (final(x) - 6)^2"
scenarios.strong.b = 2
scenarios.weak.b = 0.5
scenarios.tight.top = 0.5
"""
FITTED = '[fit]\nestimate = ["beta"]\nobserve.cases = { incidence = "beta*S*I/N" }\ntoday = 2021-06-30\n'


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize("options", [{}, {"method": "collocation"}, {"pieces": 3}])
def test_a_late_beginning_has_its_closed_form(options):
    best = es.optimize(es.parse(LINE), begin=1, **options)
    assert best.ok
    assert best.objective == pytest.approx(36 / (1 + 3), rel=1e-6)
    assert np.abs(best.controls["u"][best.time < 1]).max() == 0
    assert [(phase.kind, phase.start) for phase in best.phases["u"]] == [("off", 0), ("steady", 1)]
    assert [piece.end for piece in best.pieces] == pytest.approx([1, 2, 3, 4] if "pieces" in options else [])


def test_a_late_beginning_is_a_new_problem_from_the_state_of_that_day():
    model = es.parse(OUTBREAK)
    best, past = es.optimize(model, begin="2021-06-30"), es.simulate(model.with_horizon(30))
    later = es.optimize(model.with_values({name: x[-1] for name, x in past.states.items()}).with_horizon(120))
    assert best.ok and best.begin == 30
    assert best.objective == pytest.approx(past.objective + later.objective, rel=1e-6)
    assert best.objective == pytest.approx(25650257.6, rel=1e-6)


def test_an_optimum_that_acts_on_fitted_days_says_so():
    model = es.parse(OUTBREAK + FITTED)
    early, today = es.optimize(model, begin=10), es.optimize(model, begin="today")
    assert "rewrites the past" in str(early)
    assert "acts-on-past" in codes(early) and "acts-on-past" in codes(es.compare(model, workers=1))
    assert today.begin == 30 and "acts-on-past" not in codes(today)
    assert es.compare(model, begin="today", workers=1).strategies[1].objective == pytest.approx(today.objective)


def test_a_constraint_that_the_past_broke_holds_from_the_beginning():
    best = es.optimize(es.parse(LINE + 'constraints.least = "u >= 2"'), begin=1)
    assert best.ok and "broken-in-past" in codes(best)
    assert best.objective == pytest.approx(3 * 4 + 0, rel=1e-6)


@pytest.mark.parametrize(
    ("begin", "words"), [(4, "outside the horizon of 4"), (-1, "from 0 on"), ("today", "not been fitted")]
)
def test_an_impossible_beginning_is_refused(begin, words):
    with pytest.raises(es.InputError, match=words):
        es.optimize(es.parse(LINE), begin=begin)


def test_a_constant_that_acts_in_the_past_is_refused():
    with pytest.raises(es.InputError, match="acts before --begin"):
        es.optimize(es.parse(LINE.replace("off = 0", "off = 0, constant = true")), begin=1)


def mean_cost(u, gains, span=4):
    return span * u**2 + np.mean([(span * gain * u - 6) ** 2 for gain in gains])


@pytest.mark.parametrize("kind", ["", ", constant = true"])
def test_one_schedule_for_two_scenarios_has_its_closed_form(kind):
    best = es.optimize(es.parse(LINE.replace("off = 0", "off = 0" + kind)), across=["strong", "weak"])
    gains = np.array([2, 0.5])
    level = 6 * gains.mean() / (1 + 4 * (gains**2).mean())
    assert best.ok
    assert best.objective == pytest.approx(mean_cost(level, gains), rel=1e-6)
    assert [m.objective for m in best.across.members] == pytest.approx([mean_cost(level, [g]) for g in gains], rel=1e-4)
    assert best.across.nominal_objective == pytest.approx(mean_cost(6 / 5, gains), rel=1e-4)


def test_constraints_and_bounds_hold_in_every_member():
    model = es.parse(LINE + 'constraints.cap = "x <= 5"')
    best = es.optimize(model, across="strong,weak")
    assert best.ok and best.constraints["cap"].active
    assert best.objective == pytest.approx(mean_cost(5 / 8, [2, 0.5]), rel=1e-5)
    assert [member.nominal_broken for member in best.across.members] == [("cap",), ()]
    assert best.to_dict()["across"]["nominal_broken"] == {"cap": 0.5}
    assert es.optimize(model, across="weak,tight").objective == pytest.approx(mean_cost(0.5, [0.5, 1]), rel=1e-6)


def test_the_mean_of_two_outbreaks(cli, tmp_path):
    (tmp_path / "m.toml").write_text(OUTBREAK)
    outcome = cli("optimize", str(tmp_path / "m.toml"), "--across", "slow,fast", "--out", "s.png", "--figure", "states")
    assert outcome.code == 0
    assert "J = 23458150, verified" in outcome.out


def test_samples_are_seeded_and_the_schedule_is_tried_on_others():
    model = es.parse(
        LINE.replace("b = 1,", "b = { value = 1, range = [0.5, 2] },") + 'constraints.cap = "final(x) <= 5"'
    )
    best = es.optimize(model, across=4, seed=3)
    gains = [member.values["b"] for member in best.across.members]
    assert best.objective == pytest.approx(mean_cost(5 / 4 / max(gains), gains), rel=1e-5)
    assert best.across.fresh_broken["cap"] == pytest.approx((2 - max(gains)) / 1.5, abs=1 / 400)
    assert gains != [member.values["b"] for member in es.optimize(model, across=4).across.members]


@pytest.mark.parametrize(
    ("across", "words"),
    [("strong,wek", "weak"), ("weak,weak", "twice"), (5, "uncertain"), (1, "2 samples"), ("", "nothing")],
)
def test_members_that_cannot_be_had_are_refused(across, words):
    with pytest.raises(es.InputError, match=words):
        es.optimize(es.parse(LINE), across=across)


def test_the_table_of_a_dated_schedule_holds_each_period_s_mean():
    best = es.optimize(es.parse(OUTBREAK), begin=30)
    row = next(line.split() for line in str(best).splitlines() if line.startswith("2021-07-07"))
    week = np.interp(np.linspace(37, 44, 701), best.time, best.controls["u"])
    assert row[1] == "2021-07-14"
    assert math.isclose(float(row[2]), week.mean(), rel_tol=5e-3)


def test_a_small_control_without_a_bound_is_told_by_its_own_size():
    small = LINE.replace('min = -9, max = "top", off = 0', "min = 0").replace("- 6)", "- 6e-5)")
    assert es.optimize(es.parse(small)).descriptions["u"] == "steady at 1.2e-5 throughout"


def test_bounds_that_start_together_make_no_phase_of_their_own():
    ramp = LINE.replace('min = -9, max = "top"', 'min = 0, max = "t/300"')
    assert es.optimize(es.parse(ramp)).descriptions["u"] == "at its maximum throughout"


@pytest.mark.parametrize(
    ("condition", "is_doubtful"), [("t > day", True), ("day < t < day + 21", True), ("t < day", False)]
)
def test_a_start_day_without_an_off_is_called_an_intervention(condition, is_doubtful):
    text = OUTBREAK.replace("(1 - u)", f"if({condition}, 0.4, 1)").replace(" + 4e6*u^2", "")
    model = es.parse(
        text.replace("controls.u = { min = 0, max = 0.5 }", "controls.day = { min = 0, max = 90, constant = true }")
    )
    assert ("doubtful-off" in codes(es.simulate(model))) == is_doubtful
