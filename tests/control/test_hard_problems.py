import math
from dataclasses import replace

import numpy as np
import pytest
from control.problems import SIR, problem, verified
from helpers import case, solved
from scipy.optimize import brentq

import episteer as es
from episteer._control.methods.collocation import solving
from episteer._control.problem.candidate import Candidate
from episteer._control.problem.standard_form import StandardForm
from episteer._model.model import spec_of
from episteer._numerics.piecewise import Piecewise

SEIR = "S' = 0.525*N - 0.5*S - 0.001*S*I - u*S\nE' = 0.001*S*I - E\nI' = 0.5*E - 0.8*I\nN' = 0.025*N - 0.2*I"


def vaccination(objective, *constraints):
    start = "S = 1000, E = 100, I = 50, N = 1165"
    return problem(objective, *constraints, equations=SEIR, start=start, bounds="min = 0, max = 0.9", horizon=20)


def cart(objective, *constraints, **options):
    return problem(objective, *constraints, equations="x' = v\nv' = u", **options)


def test_a_bang_bang_controls_switching_times_are_located():
    best = solved("sir-lockdown")
    assert (best.status, best.objective) == ("verified", pytest.approx(0.5949025))
    assert [phase.kind for phase in best.phases["u"]] == ["min", "max", "min"]
    assert [phase.end for phase in best.phases["u"]] == pytest.approx([14.1802, 34.1802, 100], abs=1e-4)
    assert (
        best.descriptions["u"]
        == "at its minimum until day 14.18, then at its maximum until day 34.18, then at its minimum"
    )


@pytest.mark.parametrize(
    ("breaks", "values", "stepwise_solves"), [([0, 12, 32, 100], [0, 0.5, 0], 0), ([0, 20, 100], [0.5, 0], 1)]
)
def test_a_starts_switches_spare_the_stepwise_solve_only_if_they_are_right(
    monkeypatch, breaks, values, stepwise_solves
):
    lockdown = StandardForm(spec_of(case("sir-lockdown")), ("u",)).problem(1e-6)
    start = lockdown.try_start("coarse", Piecewise.steps(breaks, np.array(values)[:, None]))
    solves, first_solve = [], solving.first_solve
    monkeypatch.setattr(solving, "first_solve", lambda *given: solves.append(given) or first_solve(*given))
    found = solving.collocate(lockdown, replace(start, candidate=Candidate("shooting", start.run.policy, start.cost)))
    assert found.verified and found.cost == pytest.approx(0.5949025)
    assert len(solves) == stepwise_solves


def test_a_singular_arc_has_no_chatter():
    best = solved("sis-singular")
    assert (best.status, best.objective) == ("verified", pytest.approx(17.08464))
    assert [phase.kind for phase in best.phases["u"]] == ["max", "steady", "min"]
    arc = (best.time > best.phases["u"][1].start + 1e-6) & (best.time < best.phases["u"][1].end - 1e-6)
    assert best.controls["u"][arc] == pytest.approx(0.25, abs=2e-4)


def test_a_bang_shorter_than_the_first_mesh_is_found_before_a_singular_arc():
    best = verified(vaccination("integral(0.1*I + 10*u)"))
    assert [phase.kind for phase in best.phases["u"]] == ["max", "falling", "min"]


def test_a_state_constraint_matches_the_closed_form():
    def cost(cap):
        # The control holds I at the cap from the entry, while S falls in a straight line to gamma/beta.
        entry = brentq(lambda s: 1 - s + 0.5 * math.log(s / 0.99) - cap, 0.5, 0.99)
        return (entry - 0.5 - 0.5 * math.log(entry / 0.5)) / (0.25 * cap)

    best = solved("sir-flatten")
    assert (best.status, best.objective) == ("verified", pytest.approx(cost(0.1), rel=1e-6))
    assert best.constraints["beds"].shadow_price == pytest.approx((cost(0.10001) - cost(0.09999)) / 2e-5, rel=1e-4)
    assert verified(problem("integral(u)", "peak(I) <= 0.1")).objective == pytest.approx(cost(0.1), rel=1e-6)
    assert verified(problem("peak(I)", f"integral(u) <= {cost(0.1)}")).objective == pytest.approx(0.1, rel=1e-6)


def test_bryson_and_denhams_second_order_constraint():
    limits = ("x <= 1/9", "final(x) == 0", "final(v) == -1")
    best = verified(
        cart("integral(u^2/2)", *limits, start="x = 0, v = 1", bounds="min = -20, max = 20, off = 0", horizon=1)
    )
    assert (best.objective, best.constraints["c0"].shadow_price) == pytest.approx((4, -36), rel=1e-4)


def test_least_time_for_a_cart():
    options = {"start": "x = 1, v = 0", "bounds": "min = -1, max = 1, off = 0", "horizon": "{ min = 0.5, max = 5 }"}
    best = verified(cart("final(t)", "final(x) == 0", "final(v) == 0", **options))
    assert (best.horizon, best.phases["u"][0].end) == pytest.approx((2, 1), rel=1e-7)


def test_the_published_free_time_optimum():
    assert (solved("tumour-free-time").status, solved("tumour-free-time").objective) == (
        "verified",
        pytest.approx(7571.66986),
    )


@pytest.mark.parametrize(
    ("make", "bound"),
    [
        (lambda b: vaccination("integral(0.1*I + u^2)", f"u*S <= {b}"), 125),
        (lambda b: vaccination("integral(0.1*I + u)", f"u*S <= {b}"), 125),
        (lambda b: vaccination("integral(0.1*I + u^2)", f"S <= {b}"), 1100),
        (lambda b: problem("integral(I + 0.01*u^2)", f"integral(u) <= {b}"), 5),
        (lambda b: problem("integral(u)", f"final(S) >= {b}"), 0.4),
        (lambda b: problem("integral(u^2)", f"final(S) == {b}"), 0.4),
    ],
)
def test_a_shadow_price_is_the_objectives_slope_in_the_bound(make, bound):
    below, at, above = (verified(make(bound * factor)) for factor in (0.999, 1, 1.001))
    assert at.constraints["c0"].active
    assert at.constraints["c0"].shadow_price == pytest.approx(
        (above.objective - below.objective) / (0.002 * bound), rel=2e-3
    )


def test_a_constraint_with_room_has_no_price():
    outcome = verified(problem("integral(I + u^2)", "I <= 0.5")).constraints["c0"]
    assert (outcome.active, outcome.shadow_price, outcome.slack > 0.3) == (False, 0, True)


@pytest.mark.parametrize(
    ("constraints", "named"),
    [
        (["integral(u) <= 40", "I <= 0.005"], "c1 is already broken"),
        (["peak(I) <= 0.005"], "c0 is already broken"),
        (["2*peak(I) + at(S, 0) <= 1"], "c0 is already broken"),
        (["u*S >= 0.6"], "c0 is already broken"),
        (["final(S) >= 0.95"], "c0 cannot be met:"),
        (["I <= 0.1", "integral(u) <= 1"], "c1 cannot be met together with c0"),
    ],
)
def test_an_infeasible_problem_names_the_constraint(constraints, named):
    best = es.optimize(problem("integral(u)", *constraints))
    assert (best.status, best.ok) == ("infeasible", False)
    assert named in best.message


def test_other_optima_are_reported():
    wells = problem(
        "(final(x) - 1)^2*(final(x) - 3)^2 - final(x)/2 + integral(u^2)/100",
        equations="x' = u",
        start="x = 0",
        bounds="min = 0, max = 3.5",
        horizon=1,
    )
    best = verified(wells)
    local = [x for x in np.roots([4, -24, 44.02, -24.5]) if abs(x - 2) > 0.5]
    values = sorted((x - 1) ** 2 * (x - 3) ** 2 - x / 2 + x**2 / 100 for x in local)
    assert [best.objective, *(other.objective for other in best.other_optima)] == pytest.approx(values, rel=1e-3)


def test_the_stiff_problem_whose_infection_all_but_vanishes():
    best = verified(case("seirc-influenza"), time_limit=400)
    # Without brief lapses of prevention the best is 17.71, and with one it is 17.708.
    assert best.objective < 17.703
    assert 71 in [round(other.objective) for other in best.other_optima]


@pytest.mark.parametrize(
    "subject",
    [
        case("sir-quarantine"),
        case("tb-two-strain"),
        case("sivr-covid"),
        case("seiqr-hfmd"),
        problem("integral(I + 0.1*u) + 3*final(I)", equations=SIR.replace("(1 - u)", "exp(-2*u)"), horizon=30),
        problem("integral(I + u^2)", equations=SIR.replace("u)", "if(t < 15, 0, u))"), horizon=40),
        problem("integral(exp(-0.01*t)*(I + u^2))", equations=SIR.replace("0.5", "0.5*(1 + 0.3*cos(t/5))")),
    ],
)
def test_the_three_methods_agree(subject):
    sweep, collocation = (verified(subject, method=method) for method in ("sweep", "collocation"))
    assert sweep.objective == pytest.approx(collocation.objective, rel=1e-8)
    errors = [abs(verified(subject, pieces=pieces).objective / sweep.objective - 1) for pieces in (80, 160)]
    assert errors[1] < errors[0] / 2 < 5e-3


def test_the_sweep_converges_where_the_textbook_loop_oscillates():
    textbook = es.optimize(case("sivr-covid"), method="sweep", steps=600)
    assert textbook.status == "unverified"
    assert (np.diff(textbook.history[-20:]) < 0).any()
    assert (solved("sivr-covid", "sweep").status, len(solved("sivr-covid", "sweep").history) < 60) == ("verified", True)


def test_the_textbook_sweep_has_order_two():
    errors = [es.optimize(case("sir-quarantine"), method="sweep", steps=n).objective - 99.1102571 for n in (250, 500)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("name", "reason"), [("sir-flatten", "constraints"), ("sis-singular", "linearly"), ("seirc-influenza", "stiff")]
)
def test_a_method_that_cannot_take_a_problem_says_why(name, reason):
    with pytest.raises(es.InputError, match=reason):
        es.optimize(case(name), method="sweep")


def test_auto_takes_the_sweep_where_it_can():
    assert (solved("sir-quarantine").method, solved("sis-singular").method) == ("sweep", "collocation")


@pytest.mark.parametrize("name", ["sir-flatten", "sir-lockdown", "sis-singular", "tumour-free-time"])
def test_steps_are_verified_among_steps_and_priced_against_the_continuous_optimum(name):
    best = verified(case(name), pieces=10)
    assert [piece.end for piece in best.pieces] == pytest.approx(np.arange(1, 11) * best.horizon / 10)
    assert best.continuous_objective == pytest.approx(solved(name).objective)
    assert best.objective > best.continuous_objective
    assert "keeping to steps costs" in str(best)


def test_a_mixed_constraint_holds_from_the_very_start_of_each_piece():
    best = verified(vaccination("integral(0.1*I + u^2)", "u*S <= 125"), pieces=5)
    assert (best.controls["u"] * best.states["S"]).max() == pytest.approx(125, rel=2e-6)
