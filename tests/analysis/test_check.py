from itertools import combinations

import pytest
import zoo
from helpers import EXPRESSIONS, case, model
from hypothesis import given
from hypothesis import strategies as st

import episteer as es
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.intervals import bounds


def findings(subject):
    return {finding.code: finding for finding in es.check(subject).findings}


def test_a_false_positivity_theorem_is_refuted_with_the_term():
    result = es.check(case("sivr-covid:figure3"))
    refutation = result.findings[0]
    assert (refutation.code, refutation.name, refutation.term) == ("can-go-negative", "V", "-beta2*I")
    assert not result.ok
    assert "For S, V the proof depends on the values" in findings(case("sivr-covid"))["stays-positive"].message


def test_a_control_at_its_far_bound_counts():
    rest = "controls.u = { min = 0, max = 2 }"
    assert "can-go-negative" in findings(model(" -> S : 1 - u", "S = 1", rest))
    assert "can-go-negative" not in findings(model(" -> S : 2 - u", "S = 1", rest))


def test_what_cannot_be_decided_is_not_guessed():
    found = findings(model("x' = y^2 - 2*y + 1\ny' = -y", "x = 1, y = 1"))
    assert found["positivity-undecided"].name == "x"
    assert "can-go-negative" not in found


@pytest.mark.parametrize(
    ("subject", "rate", "verdict", "bound"),
    [
        (case("sivr-covid").with_values(S=1), "Lambda - mu*N - mu_c*I", "bounded", 1095.89 / 3.68e-5),
        (zoo.CLOSED_SEIRS, "0", "constant", 1000),
        (zoo.SATURATING, "r*S - r*S^2/K - d*I", "bounded", 2.45),
        (model("S -> I : S*I\n -> S : 0.1*(S + I)", "S = 1, I = 1"), "0.1*N", "unbounded", None),
        (case("seiqr-hfmd"), "(tau - mu)*N - delta1*I - delta2*Q", "undecided", None),
    ],
)
def test_the_total_and_its_bound(subject, rate, verdict, bound):
    (population,) = es.check(subject).populations
    assert (str(population.rate), population.verdict, population.bound) == (rate, verdict, pytest.approx(bound))


def test_people_and_mosquitoes_are_two_populations_whose_bounds_hold_in_a_run():
    result, run = es.check(case("malaria")), es.simulate(case("malaria"))
    assert [population.name for population in result.populations] == ["Nh", "Nv"]
    for population in result.populations:
        assert sum(run.states[name] for name in population.compartments).max() <= population.bound * (1 + 1e-9)


def test_unused_names():
    subject = model("x' = -a*x\ny = b", "x = 1", 'parameters = { a = "c", b = 1, c = 2 }')
    assert [f.name for f in es.check(subject).findings if f.code == "unused-name"] == ["b", "y"]


@given(EXPRESSIONS, st.floats(0, 2), st.floats(-1, 1), st.floats(-3, -1))
def test_intervals_hold_every_value(expression, a, b, c):
    low, high = bounds(expression, {"a": (0, 2), "b": (-1, 1), "c": (-3, -1)})
    value = evaluate(expression, {"a": a, "b": b, "c": c})
    assert not (value < low - 1e-9 * abs(low) - 1e-9 or value > high + 1e-9 * abs(high) + 1e-9)


@pytest.mark.parametrize("name", ["sir-quarantine", "seirc-influenza", "malaria", "tb-two-strain"])
def test_no_two_labels_of_a_diagram_overlap(name):
    figure = es.check(case(name)).plot("diagram")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) > 7
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
