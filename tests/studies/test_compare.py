from itertools import pairwise

import pytest
from helpers import case
from hypothesis import given
from hypothesis import strategies as st

import episteer as es
from episteer._numerics import workers as parallel
from episteer._studies import solves
from episteer._studies.comparison.dominance import rank


def ranks(*pairs):
    return [(r.dominance or r.icer) for r in rank(*zip(*pairs, strict=True))]


def test_simple_and_extended_dominance():
    assert ranks((0, 0), (1, 10), (2, 12), (1.5, 30), (4, 32)) == [None, "extended", 6, "simple", 10]


def test_extended_dominance_is_removed_repeatedly():
    assert ranks((0, 0), (1, 4), (2, 9), (3, 9.6)) == [None, "extended", "extended", pytest.approx(3.2)]


def test_ties():
    assert ranks((0, 0), (1, 5), (1, 5), (1, 6), (2, 5)) == [None, "simple", "tie", "simple", 2.5]
    assert ranks((0, 0), (1, 1), (2, 2)) == [None, 1, 1]


def test_negative_increments():
    assert ranks((0, 0), (2, -3), (3, 1)) == ["simple", None, 4]
    assert ranks((0, 0), (-1, 2), (-2, -6)) == [3, "simple", None]


@given(st.lists(st.tuples(st.integers(-5, 9), st.integers(-5, 9)), min_size=1, max_size=9), st.floats(0.01, 20))
def test_the_frontier_holds_the_best_choice_at_every_willingness_to_pay(pairs, willingness):
    found = rank(*zip(*pairs, strict=True))
    frontier = sorted((pair, r.icer) for pair, r in zip(pairs, found, strict=True) if r.dominance is None)
    benefits = [[willingness * effect - cost for effect, cost in group] for group in (pairs, [p for p, _ in frontier])]
    assert max(benefits[0]) == max(benefits[1])
    assert all(a <= b for a, b in pairwise(icer for _, icer in frontier[1:]))


@pytest.fixture(scope="module")
def quarantine():
    return es.compare(case("sir-quarantine"))


def test_every_subset_is_solved_and_a_larger_one_never_scores_worse(quarantine):
    scores = {frozenset(s.controls): s.objective for s in quarantine.strategies}
    assert (len(scores), quarantine.ok) == (16, True)
    assert [scores[frozenset(c)] for c in ([], ["u4"], quarantine.model.controls)] == pytest.approx(
        [109.623377, 99.971469, 99.110257]
    )
    assert all(scores[large] <= scores[small] for small in scores for large in scores if small < large)


def test_averted_cases_and_ratios(quarantine):
    none, *others = quarantine.strategies
    by_controls = {s.controls: s for s in others}
    alone = by_controls["u4",]
    assert alone.averted == pytest.approx(none.outcomes["cases"] - alone.outcomes["cases"])
    assert alone.acer == pytest.approx((alone.outcomes["cost"] - 70) / alone.averted)
    # Treatment stays at its minimum, so adding it changes nothing.
    assert (by_controls["u1", "u4"].dominance, by_controls["u1",].dominance, by_controls["u1",].acer) == (
        "tie",
        "tie",
        None,
    )
    for name in ("plane", "states", "controls"):
        assert quarantine.plot(name).axes


def test_one_failure_does_not_lose_the_rest(monkeypatch):
    solve = solves.solve

    def flaky(model, chosen, *rest):
        return 1 / 0 if chosen == ("u2",) else solve(model, chosen, *rest)

    monkeypatch.setattr(solves, "solve", flaky)
    result = es.compare(case("seiqr-hfmd"), [["u1"], ["u2"]], workers=1)
    assert [s.status for s in result.strategies] == ["verified", "verified", "failed"]
    assert (result.ok, result.strategies[2].dominated, result.strategies[1].dominated) == (False, None, False)
    assert "integral(infection) stands for it" in str(result)


def test_a_strategy_that_cannot_meet_the_constraints_is_marked():
    result = es.compare(case("sir-flatten"))
    assert ([s.status for s in result.strategies], result.ok) == (["infeasible", "verified"], True)


def test_a_budget_traces_the_trade_off(cli):
    found = es.compare(case("sir-lockdown"), vary=("budget", [5, 10]), cost="integral(u)").strategies
    assert [(s.value, s.cost) for s in found] == [(5, pytest.approx(5)), (10, pytest.approx(10))]
    assert found[0].cases > found[1].cases == pytest.approx(0.5949025)
    weights = cli("compare", "sir-quarantine", "--vary", "C4=0.5,1,4", "--json").json["strategies"]
    assert weights[0]["averted"] > weights[1]["averted"] > weights[2]["averted"]
    assert weights[0]["cost"] > weights[1]["cost"] > weights[2]["cost"]


def test_workers_give_the_same_answers(monkeypatch):
    monkeypatch.setattr(parallel, "_START_SECONDS", 0.0)
    pools, pool = [], parallel.Workers._pool
    monkeypatch.setattr(parallel.Workers, "_pool", lambda *arguments: pools.append(arguments[1:]) or pool(*arguments))
    shared, alone = (es.compare(case("tb-two-strain"), workers=workers).to_dict() for workers in (2, 1))
    assert (shared, pools) == (alone, [(2, False)])
