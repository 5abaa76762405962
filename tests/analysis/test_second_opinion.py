"""Faults are planted in the first route, and each must reach the headline. Then the sentences, and the trial."""

from dataclasses import replace

import numpy as np
import pytest
import zoo
from helpers import ROOT, case, model

import episteer as es
from episteer._analysis.equilibria import census, stability
from episteer._analysis.equilibria.bifurcation import Diagram
from episteer._analysis.second_opinion import threshold
from episteer._analysis.threshold import next_generation
from episteer._analysis.threshold.disease_free import find_disease_free
from episteer._analysis.vector_field import Field
from episteer._model.text import plain
from episteer._presentation.sections import reproduction

OPEN_SIR = " -> S : 1\nS -> I : b*S*I\nS -> : 0.1*S\nI -> : g*I"
VALUES = "parameters = { b = { value = 0.05, range = [0.04, 0.06] }, g = 0.2 }"


def sir(rest=""):
    return model(OPEN_SIR, "S = 9, I = 0.01", f"{VALUES}\n{rest}", 50)


def headline(result):
    return plain(reproduction.headline(result).text)


def assert_doubted(words, **options):
    result = es.analyze(sir(), **{"time_limit": 0} | options)
    assert not result.ok
    assert "second opinion differs" in headline(result)
    assert words in headline(result)
    assert "a few cases lead" not in headline(result)


def inflate_r0(monkeypatch, factor=1.001):
    radius = next_generation.spectral_radius
    monkeypatch.setattr(next_generation, "spectral_radius", lambda f, v: factor * radius(f, v))


def test_with_no_fault_there_is_no_doubt():
    assert headline(es.analyze(sir())) == "R0 = 2.5: a few cases lead to an outbreak."


def test_a_wrong_spectral_radius(monkeypatch):
    inflate_r0(monkeypatch)
    assert_doubted("must be divided by 2.5 ")


def test_wrong_compiled_slopes(monkeypatch):
    jacobian = Field.jacobian
    monkeypatch.setattr(Field, "jacobian", lambda self, states: 1.3 * jacobian(self, states) - 0.2 * np.eye(2))
    assert_doubted("must be divided by 2.5 ")


def test_a_wrong_disease_free_state(monkeypatch):
    def misplaced(*arguments):
        found = find_disease_free(*arguments)
        return replace(found, state=1.001 * found.state)

    monkeypatch.setattr(next_generation, "find_disease_free", misplaced)
    assert_doubted("R0 is taken is not steady")


def test_the_run_catches_what_both_matrices_miss(monkeypatch):
    inflate_r0(monkeypatch, 0.2)
    monkeypatch.setattr(threshold, "_neutral_divisor", lambda *_: 0.5)
    assert_doubted("does the opposite")


def test_a_wrong_equilibrium(monkeypatch):
    monkeypatch.setattr(census, "searched_equilibria", lambda *_: [np.array([4.0, 3.001])])
    assert_doubted("P1 is not steady")


def test_a_missed_equilibrium(monkeypatch):
    monkeypatch.setattr(census, "exact_equilibria", lambda *_: ([], 0))
    assert_doubted("that algebra missed", time_limit=20)


def test_a_wrong_stability(monkeypatch):
    monkeypatch.setattr(stability, "stability", lambda growth: "stable")
    assert_doubted("stability given for P0")


def test_a_wrong_direction(monkeypatch):
    result = Diagram.result
    monkeypatch.setattr(Diagram, "result", lambda self: replace(result(self), direction="backward"))
    assert_doubted("on the other side")


def test_a_doubted_r0_reaches_no_study(monkeypatch, tmp_path):
    rest = 'claims = [{ where = "", quantity = "R0", printed = "2.5" }]\n'
    rest += 'fit = { estimate = ["b"], observe.I.prevalence = "I" }'
    subject, data = sir(rest), tmp_path / "cases.csv"
    run = es.simulate(subject, points=11)
    rows = (f"{t},{i * (1 + 0.01 * (-1) ** k)}" for k, (t, i) in enumerate(zip(run.time, run.states["I"], strict=True)))
    data.write_text("\n".join(["t,I", *rows]))
    assert es.fit(subject, data).r0.value == pytest.approx(2.5, rel=0.01)
    inflate_r0(monkeypatch)
    assert es.fit(subject, data).r0 is None
    assert "R0" not in es.sensitivity(subject, samples=16).targets
    assert "must be divided by" in " ".join(str(es.audit(subject)).split())


SLOW_VACCINE = "N = S + V + I + R\nS -> I : 0.6*S*I/N\nS -> V : 0.001*S\nV -> I : 0.06*V*I/N\nI -> R : 0.2*I"


def test_cases_are_not_said_to_die_out_above_an_outbreak():
    subject = model(SLOW_VACCINE, "S = 9990, V = 0, I = 10, R = 0", horizon=200)
    result, run = es.analyze(subject, time_limit=0), es.simulate(subject)
    assert (result.r0.value, result.r0.at_start) == pytest.approx((0.3, 2.997))
    assert result.effective["value"][0] == pytest.approx(2.997)
    assert f"has an outbreak, with {run.states['R'][-1] + run.states['I'][-1] - 10:.0f} new" in headline(result)
    assert "die out" not in headline(result)


@pytest.mark.parametrize(
    ("start", "words"), [("S = 0.2, I = 0.01, R = 0.79", "has no outbreak"), ("S = 1, I = 0, R = 0", "nobody infected")]
)
def test_no_outbreak_is_promised_above_a_run_without_one(start, words):
    text = headline(es.analyze(model("S -> I : 0.5*S*I\nI -> R : 0.2*I", start), time_limit=0))
    assert text.startswith("R0 = 2.5, but")
    assert words in text


def test_a_continuum_is_listed_whatever_the_start_has_fixed():
    subject = model(
        "S -> I : 0.5*S*I/(S + V + I + R)\nS -> V : u*S\nI -> R : 0.2*I",
        "S = 890, V = 100, I = 10, R = 0",
        "controls.u = { min = 0, max = 1 }",
    )
    result = es.analyze(subject, time_limit=20)
    assert [each.kind for each in result.equilibria] == ["disease-free"]
    assert "continuum" in [finding.code for finding in result.findings]


@pytest.mark.parametrize(
    ("sigma", "words"), [(0.05, "No stable endemic state was found"), (0.1, "can persist"), (0.2, "may not end")]
)
def test_persistence_is_claimed_only_between_the_fold_and_one(sigma, words):
    result = es.analyze(case("leaky-vaccine").with_values(sigma=sigma), bifurcation="sigma", time_limit=0)
    text = " ".join(str(result).split())
    assert words in text
    assert ("can persist" in text) == (result.bifurcation.folds[0].r0 < result.r0.value < 1)


def test_two_real_crossings_are_no_hopf_point():
    """x and y lose stability together at I = 1/2, while p and q keep turning."""
    others = "x' = x*(I - 0.5)\ny' = y*(I - 0.5)\np' = q - p\nq' = -p - q"
    subject = model(
        f"S -> I : b*S*I\nI -> S : 0.2*I\n{others}",
        "S = 0.9, I = 0.1, x = 0, y = 0, p = 0, q = 0",
        'parameters.b = 0.3\ninfected = ["I"]',
    )
    found = es.analyze(subject, bifurcation="b", time_limit=0).bifurcation
    branch = found.branches[0]
    assert (branch.stable[1:] == (branch.values[1:] < 0.4)).all()
    assert not branch.stable.all()
    assert found.hopf == ()


CONTACT = "S -> I : u*0.5*S*I\nI -> R : 0.2*I"


@pytest.mark.parametrize(
    ("equations", "control", "cost", "is_doubted"),
    [
        (CONTACT, "min = 0.1, max = 1", "", True),
        (CONTACT, "min = 0, max = 1", "(1 - u)^2", True),
        (CONTACT, "min = 0, max = 1", "", True),
        (CONTACT, "min = 2, max = 13", "1/u", True),
        ("S' = -u^2*S*I\nI' = u^2*S*I - 0.2*I\nR' = 0.2*I", "min = 0.3, max = 1", "-log(u)", True),
        ("S' = 0\nI' = u*I*(1 - I) - 0.2*I\nR' = 0", "min = 0.1, max = 1", "", True),
        ("S -> I : S*I\nI -> R : u*0.2*I", "min = 0.5, max = 2", "(u - 1)^2", True),
        (CONTACT, "min = 0.1, max = 1, off = 0.1", "(1 - u)^2", False),
        (CONTACT, "min = 0.1, max = 1, off = 1", "(1 - u)^2", False),
        (CONTACT.replace("u*", "(1 - u)*"), "min = 0.05, max = 1", "u^2", False),
        ("S -> I : S*I\nI -> R : u*0.2*I", "min = 1, max = 2", "u^2", False),
        ("S -> I : S*I\nI -> R : 0.2*I\nS -> R : u*S*I", "min = 0.1, max = 1", "", False),
        ("S -> I : S*I\nI -> R : 0.2*I + u*I*R", "min = 0.1, max = 1", "", False),
        ("S -> I : S*I\nI -> S : 0.2*I\nS -> R : u*S*R", "min = 0, max = 1", "", False),
    ],
)
def test_an_off_that_is_an_intervention(equations, control, cost, is_doubted):
    rest = f"controls.u = {{ {control} }}\n" + (f'objective.minimize = "integral(I + {cost})"' if cost else "")
    subject = model(equations, "S = 0.9, I = 0.1, R = 0", rest)
    for result in (es.check(subject), es.simulate(subject), es.analyze(subject, time_limit=0)):
        assert ("doubtful-off" in [finding.code for finding in result.findings]) == is_doubted
    assert "doubtful-off" not in [finding.code for finding in es.check(subject.with_values(u=0.5)).findings]


@pytest.mark.parametrize("name", [*es.examples(), "tb-two-strain", "sir-lockdown", "sis-singular"])
def test_no_false_alarm_on_published_models(name):
    codes = {finding.code for finding in es.analyze(case(name), time_limit=0).findings}
    assert not codes & {"doubtful-off", "routes-differ", "open-choice", "guessed-flow"}


def test_rounding_in_a_rate_is_no_doubt():
    assert es.analyze(zoo.NOT_RATIONAL, time_limit=0).ok


@pytest.mark.parametrize("seed", [*range(15), 32, 100196, 100276])
def test_a_slice_of_the_trial(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from trials.analysis.judge import judge

    assert judge(seed, 0).faults == ()


def test_the_trial_sees_a_wrong_r0(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from trials.analysis.judge import judge

    inflate_r0(monkeypatch, 1.00001)
    assert judge(0, 0).faults[0].startswith("R0")
