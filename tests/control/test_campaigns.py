"""Optima in models with events, against SciPy's integrator and optimisers; and faults that must be caught."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from control.problems import failed
from helpers import model
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import episteer as es
from episteer._control.problem.problem import Problem
from episteer._control.search.constants import best as constants
from episteer._control.verification import firings, optimality
from episteer._control.verification.certification import certify
from episteer._control.verification.checks import verify
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._numerics.piecewise import Piecewise

# x' = -u from 1, halved at t = 1 and raised by 0.5 at t = 2. Costates are steps, and the optimum is known.
STEERED = """controls.u = { min = -2, max = 2, off = 0 }
events.halve = { at = [1], do = ["x = x/2"] }
events.add = { at = [2], do = ["x = x + 0.5"] }
"""
LANDING = 'objective.minimize = "integral(u^2) + final(x)^2"\n'
# final(x) = 1 - ∫ a u dt with a = 1/2, 1, 1, so J = 1 / (1 + ∫ a² dt).
LANDED = 1 / 3.25


def steered(rest=LANDING):
    return model("x' = -u", "x = 1", STEERED + rest, 3)


@cache
def landed(**options):
    return es.optimize(steered(), **options)


@pytest.mark.parametrize(
    "options", [{"method": "sweep"}, {"method": "collocation"}, {"pieces": 3}, {"method": "sweep", "steps": 6}]
)
def test_each_method_jumps_at_timed_events(options):
    best = landed(**options)
    assert best.ok and best.objective == pytest.approx(LANDED, rel=1e-7)
    assert np.interp([0.5, 1.5], best.time, best.controls["u"]) == pytest.approx([LANDED / 2, LANDED], rel=1e-4)
    assert np.interp([0.5, 1.5], best.time, best.costates["lambda1"]) == pytest.approx([LANDED, 2 * LANDED], rel=1e-4)
    assert [(event.name, event.time) for event in best.events] == [("halve", 1), ("add", 2)]


def test_at_and_a_cap_read_what_an_event_has_left():
    # Just after t = 2, x = 1 - ∫ a u dt with ∫ a² dt = 1.25.
    read = es.optimize(steered('objective.minimize = "integral(u^2) + at(x, 2)^2"'))
    assert read.ok and read.objective == pytest.approx(1 / 2.25, rel=1e-6)
    capped = es.optimize(steered('objective.minimize = "integral(u^2)"\nconstraints.cap = "x <= if(t < 1.5, 2, 0.8)"'))
    assert capped.ok and capped.objective == pytest.approx(0.2**2 / 1.25, rel=1e-5)
    assert capped.constraints["cap"].shadow_price == pytest.approx(-0.4 / 1.25, rel=1e-3)


def test_events_fire_before_the_controls_begin_and_in_each_member():
    late = landed(begin=1.5)
    assert late.ok and late.objective == pytest.approx(1 / 2.5, rel=1e-6)
    both = es.optimize(steered(LANDING + "scenarios.a = { x = 1 }\nscenarios.b = { x = 3 }"), across="a,b")
    assert both.ok and both.objective == pytest.approx(1.5**2 * LANDED + 0.5**2, rel=1e-6)


def test_a_day_a_function_and_the_final_time_are_chosen_together(monkeypatch):
    monkeypatch.setattr(constants, "_NESTED_SAMPLES", 1)
    rest = """controls.u = { min = -2, max = 2, off = 0 }
    controls.day = { min = 0.1, max = 0.9, constant = true }
    events.halve = { at = ["day"], do = ["x = x/2"] }
    objective.minimize = "integral(u^2 + 0.02) + final(x)^2 + (day - 0.5)^2"
    """
    best = es.optimize(model("x' = -u", "x = 1", rest, "{ min = 1, max = 6 }"))
    # J = 0.25 / (1 + T - 0.75 day) + 0.02 T + (day - 0.5)².
    assert best.ok and best.constants["day"] == pytest.approx(0.4925, abs=1e-4)
    assert best.horizon == pytest.approx(12.5**0.5 - 1 + 0.75 * 0.4925, rel=1e-4)


def test_a_control_that_ignores_the_costates_jump_is_caught(monkeypatch):
    problem, best = Problem(spec_of(steered()), ("u",), 1e-6), internals(landed(method="sweep")).candidate
    # With an unbroken costate, u would equal final(x) = 1 - 2.5 u throughout.
    level = Piecewise.steps([0, 3], [[1 / 3.5]])
    wrong = replace(best, policy=level, cost=problem.cost(problem.replay(level)))
    assert verify(problem, wrong).failed("hamiltonian")
    monkeypatch.setattr(optimality, "costate_maps", lambda *_: {})
    fooled = verify(problem, wrong)
    assert fooled.verified and certify(problem, fooled).failed("costates")


def sir(_, y, beta):
    return [-beta * y[0] * y[1], beta * y[0] * y[1] - 0.2 * y[1]]


def flow(y, start, end, beta=0.4, **options):
    return solve_ivp(sir, (start, end), y, "DOP853", args=(beta,), rtol=1e-11, atol=1e-14, **options)


def test_a_campaign_waits_just_until_the_newcomers_have_arrived(few_samples):
    rest = """controls.day = { min = 5, max = 30, off = 30, constant = true }
    events.campaign = { at = ["day"], do = ["S -> V : 0.5*S", "doses = doses + 0.5*S"] }
    events.arrival = { at = [12], do = ["-> S : 0.5"] }
    parameters.doses = 0
    objective.minimize = "final(R)"
    """
    best = es.optimize(model("S -> I : 0.4*S*I\nI -> R : 0.2*I", "S = 0.999, I = 0.001, R = 0, V = 0", rest, 60))
    susceptible, infected = flow([0.999, 0.001], 0, 12).y[:, -1]
    left = (susceptible + 0.5) / 2
    assert best.ok and best.objective == pytest.approx(1.5 - left - flow([left, infected], 12, 60).y[:, -1].sum(), 1e-5)
    assert 12 < best.constants["day"] < 12.0001
    assert [event.name for event in best.events] == ["arrival", "campaign"]
    assert "any lower" in next(finding.message for finding in best.findings if finding.code == "at-an-edge")
    assert list(best.states) == ["S", "I", "R", "V"] and len(best.costates) == 4


CLOSING = """controls.c = { min = 0.02, max = 0.14, off = 0.14, constant = true }
events.close = { when = "I > c", do = ["closed = 1"] }
parameters.closed = 0
objective.minimize = "10*peak(I) + 0.05*integral(closed)"
"""


def closing():
    return model("S -> I : 0.4*(1 - 0.7*closed)*S*I\nI -> : 0.2*I", "S = 0.999, I = 0.001", CLOSING, 40)


@pytest.fixture
def few_samples(monkeypatch):
    monkeypatch.setattr(constants, "_SAMPLES", 4)


def test_a_threshold_and_the_costates_that_it_makes_jump(few_samples, monkeypatch):
    def cost(level, start=(0.999, 0.001)):
        return 10 * level + 0.05 * (40 - flow(start, 0, 40, events=lambda _, y, beta: y[1] - level).t_events[0][0])

    best, known = es.optimize(closing()), minimize_scalar(cost, bounds=(0.02, 0.14), options={"xatol": 1e-7})
    assert best.ok and best.objective == pytest.approx(known.fun, rel=1e-7)
    # At the best threshold the firing's time is worth nothing, so the saltation term shows only at another.
    held = closing().with_values(c=0.06)
    slope = (cost(0.06, (0.999, 0.001001)) - cost(0.06, (0.999, 0.000999))) / 2e-6
    assert es.optimize(held).costates["lambda2"][0] == pytest.approx(slope, rel=1e-4)
    monkeypatch.setattr(firings, "_delays", lambda *_: None)
    assert failed(es.optimize(held)) == ["costates"]


def test_a_wrong_threshold_is_caught(few_samples, monkeypatch):
    monkeypatch.setattr(constants, "_MOST_RESTARTS", 1)
    monkeypatch.setattr(constants, "descend", lambda programme, _: programme.point_at(np.array([0.3])))
    assert failed(es.optimize(closing()))[-2:] == ["constants", "neighbours"]


# x rises to a e^-b at t = 1, and the alarm must not sound. So the optimum lies on the curve a = e^b.
ALARM = """controls.a = { min = 0, max = 3, constant = true }
controls.b = { min = 0, max = 1, constant = true }
events.alarm = { when = "x > 1", do = ["n = n + 1"] }
parameters.n = 0
"""
WISH = "(a - 2.5)^2 + 4*b^2"


def alarm(rest):
    return model("x' = 2*a*exp(-b)*y\ny' = -1", "x = 0, y = 1", ALARM + rest, 1.7)


def test_the_search_follows_a_curved_edge(few_samples):
    best = es.optimize(alarm(f'objective.minimize = "{WISH}"\nconstraints.few = "final(n) <= 0.5"'))
    b = brentq(lambda b: 2 * (np.exp(b) - 2.5) * np.exp(b) + 8 * b, 0, 1)
    assert best.ok and best.objective == pytest.approx((np.exp(b) - 2.5) ** 2 + 4 * b**2, rel=1e-6)
    assert not best.events and "at-an-edge" in [finding.code for finding in best.findings]


def test_a_wrong_place_on_an_edge_is_caught(few_samples, monkeypatch):
    monkeypatch.setattr(constants, "_MOST_RESTARTS", 1)
    monkeypatch.setattr(constants, "descend", lambda *_: np.array([np.exp(0.45) / 3 - 1e-7, 0.45]))
    assert "constants" in failed(es.optimize(alarm(f'objective.minimize = "{WISH} + 9*final(n)"')))


def test_a_wrong_jump_in_the_compiled_code_is_caught():
    problem, best = Problem(spec_of(steered()), ("u",), 1e-6), internals(landed(method="sweep"))
    events = {**problem.model.events, "add": problem.model.events["halve"]}
    run = replace(best.run, model=replace(best.run.model, events=events))
    assert certify(problem, replace(best, run=run, checks=())).failed("rates")


@pytest.mark.parametrize(
    ("rest", "options", "words"),
    [
        ('events.low = { when = "x < 0.2", do = ["x = 1"] }', {}, "'low' fires on a condition, so the control 'u'"),
        ('events.more = { at = [1], do = ["x = x + u"] }', {}, "'more' reads the control 'u'"),
        (
            "controls.p = { min = 0, max = 1, constant = true }\n"
            "controls.day = { min = 0.2, max = 2, off = 2, constant = true }\n"
            'events.more = { at = ["day"], do = ["x = x - p"] }',
            {"begin": 0.5},
            "'day' acts before --begin",
        ),
    ],
)
def test_what_cannot_be_chosen_is_refused_by_name(rest, options, words):
    with pytest.raises(es.InputError, match=words):
        es.optimize(steered(LANDING + rest), **options)
