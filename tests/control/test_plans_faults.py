"""Faults that the trial of plans found, each with its right answer."""

import pytest

import episteer as es

# x rises to 1 at t = 1 and falls back to 0 at t = 2, unless u acts.
ARCH = """
horizon = 2
equations = "dx/dt = 2*(1 - t) - u"
initial = { x = 0 }
parameters = { low = 0, top = 9 }
controls.u = { min = "low", max = "top", off = 0 }
objective.minimize = "integral((u - 1)^2)"
scenarios.tight.top = 0.5
scenarios.loose.top = 2
scenarios.keen.low = 0.8
"""


@pytest.mark.parametrize(
    ("constraint", "begin"),
    [("x <= 0.5", 0.5), ("x <= 0.5", 1.5), ("peak(x) <= 0.5", 1.9), ("at(x, 1) <= 0.5", 1.9)],
)
def test_what_is_broken_when_the_plan_begins_is_infeasible_without_a_search(constraint, begin):
    plan = es.optimize(es.parse(ARCH + f'constraints.cap = "{constraint}"'), begin=begin)
    assert plan.status == "infeasible"
    assert f"already broken at t = {begin}" in plan.message
    assert "earlier --begin" in plan.message
    assert ("without peak()" in plan.message) == ("peak" in constraint)


@pytest.mark.parametrize(("constraint", "begin"), [("x <= 0.5", 1.9), ("peak(x) <= 1.1", 1.9), ("u >= 0.5", 1.0)])
def test_what_can_still_be_met_is_not_called_infeasible(constraint, begin):
    plan = es.optimize(es.parse(ARCH + f'constraints.cap = "{constraint}"'), begin=begin)
    assert plan.ok
    assert plan.objective == pytest.approx(begin, rel=1e-6)


def test_the_controls_switch_on_at_the_beginning_itself_and_not_a_rounding_error_before():
    horizon, begin = 157.0, 127.4
    assert horizon * begin / (begin + (horizon - begin)) < begin
    plan = es.optimize(es.parse(ARCH.replace("horizon = 2", f"horizon = {horizon}")), begin=begin)
    assert plan.time[plan.controls["u"] > 0][0] == begin


def test_scenarios_whose_bounds_share_no_value_are_named():
    with pytest.raises(es.InputError, match=r"'keen', where its min is 0\.8, and 'tight', where its max is 0\.5"):
        es.optimize(es.parse(ARCH), across=["tight", "keen"])


def test_a_nominal_schedule_that_wins_by_leaving_a_members_bounds_is_said_to():
    plan = es.optimize(es.parse(ARCH), across=["tight", "loose"])
    assert plan.objective == pytest.approx(0.5, rel=1e-6)
    assert [member.nominal_broken for member in plan.across.members] == [("u",), ()]
    assert plan.to_dict()["across"]["nominal_broken"] == {"u": 0.5}
    assert "leave the bounds of u in 1 of the 2" in " ".join(str(plan).split())


def test_a_day_whose_off_value_lies_in_the_past_is_refused_for_that_value():
    text = ARCH.replace("- u", "- u - if(t > day, 1, 0)")
    with pytest.raises(es.InputError, match=r"its off value, 0\.25"):
        es.optimize(es.parse(text + "controls.day = { min = 1, max = 2, off = 0.25, constant = true }"), begin=1)


def test_a_late_plan_is_searched_where_a_fast_rate_needs_many_more_steps_than_pieces():
    text = """
    horizon = 87
    equations = '''
    dx/dt = -0.05*x - 0.1*u
    dy/dt = 52*(x - y)
    '''
    initial = { x = 1, y = 0.1 }
    controls.u = { min = 0, max = 0.01 }
    objective.minimize = "integral(y + 300*u^2)"
    """
    plan = es.optimize(es.parse(text), begin=13.19)
    assert plan.ok
    assert (plan.search.optima, plan.search.settled) == (1, True)
