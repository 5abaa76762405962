"""The feasible region, the two theorems on the disease-free state, and the rules for a verdict."""

import re
from dataclasses import replace
from functools import cache

import pytest
import zoo
from helpers import model

import episteer as es
from episteer._analysis.proofs import disease_free, region
from episteer._analysis.proofs.checker.disease_free import (
    GlobalCertificate,
    LocalCertificate,
    check_global,
    check_local,
    check_narrower,
)
from episteer._analysis.proofs.checker.polytopes import Limit
from episteer._analysis.proofs.checker.rational import ONE, ZERO, symbol
from episteer._analysis.proofs.checker.region import Ceiling, check_region
from episteer._analysis.proofs.checker.signs import Square
from episteer._analysis.proofs.checker.threshold import Threshold
from episteer._analysis.proofs.checker.verdicts import Undecided, require
from episteer._analysis.proofs.driver import settle
from episteer._analysis.proofs.result import Counterexample, Step
from episteer._analysis.proofs.setting import Argument, Method, Setting
from episteer._model.expressions.tree import Name
from episteer._model.frozen import Named
from episteer._model.model import spec_of
from episteer._model.text import Text

SEIR = "N = S + E + I + R; S' = L - b*S*I/N - m*S + w*R; E' = b*S*I/N - (m + s)*E; I' = s*E - (m + g + a)*I; R' = g*I - (m + w)*R"  # noqa: E501
VACCINE = "S' = L - b*S*I - (m + p)*S + w*V; V' = p*S - (m + w)*V - e*b*V*I; I' = b*(S + e*V)*I - (m + g)*I"
# The recovered return to S and are not vaccinated, which allows a backward bifurcation.
RETURNING = VACCINE.replace("+ w*V;", "+ w*V + g*I;")
SATURATED_CARE = "S' = L - b*S*I - m*S; I' = b*S*I - m*I - r*I/(1 + c*I)"
LOGISTIC = "S' = r*S*(1 - S/K) - b*S*I; I' = b*S*I - m*I"
SURVIVAL = "S' = L - b*S*I - m*S; I' = exp(-m*tau)*b*S*I - n*I"
L, b, m = map(symbol, "Lbm")


@cache
def setting(text):
    if not isinstance(text, str):
        return Setting(spec_of(text))
    states = re.findall(r"(\w+)'", text)
    names = sorted(set(re.findall(r"[A-Za-z]\w*", text)) - {*states, "N", "exp"})
    values = "\n".join(f"parameters.{name} = {0.2 + k / 64}" for k, name in enumerate(names))
    starts = ", ".join(f"{name} = {0.1 if name == 'S' else 0.01}" for name in states)
    return Setting(spec_of(model(text.replace("; ", "\n"), starts, values)))


def words(argument):
    return "\n".join(map(str, argument.steps))


@pytest.mark.parametrize("case", [SEIR, VACCINE, SURVIVAL, zoo.CHOLERA, zoo.ROSS, zoo.CLOSED_SEIRS, zoo.TWO_STRAINS])
def test_known_global_theorems_pass_the_checker(case):
    check_global(setting(case).threshold, disease_free.prove_global(setting(case)).certificate)


@pytest.mark.parametrize("case", [RETURNING, SATURATED_CARE, LOGISTIC])
def test_false_global_theorems_do_not(case):
    check_local(setting(case).threshold, LocalCertificate())
    with pytest.raises(Undecided):
        check_global(setting(case).threshold, GlobalCertificate(region.find_region(setting(case)), LocalCertificate()))


def test_r0_and_the_region_are_the_textbooks():
    s, g, a = map(symbol, "sga")
    assert setting(SEIR).threshold.number == b * s / ((m + s) * (m + g + a))
    assert "R0 = b*s/(k1*k2)" in words(disease_free.prove_local(setting(SEIR)))
    assert "S + E + I + R <= L/m" in words(region.prove_region(setting(SEIR)))
    assert "S + I <= L/min(m, n)" in words(region.prove_region(setting(SURVIVAL)))
    assert setting(zoo.ROSS).threshold.power == 2
    assert "At the start, x <= 1." in region.prove_region(setting(zoo.ROSS)).hypotheses


def test_the_narrower_theorem_holds_where_the_full_one_fails():
    found, (e, g) = disease_free.prove_narrower(setting(RETURNING)).certificate, map(symbol, "eg")
    assert found.number == b * (1 + e) * L / (m * (m + g))
    threshold = setting(RETURNING).threshold
    for wrong in (replace(found, number=found.number / 2), replace(found, larger=threshold.f, number=threshold.number)):
        with pytest.raises(Undecided):
            check_narrower(threshold, wrong)


def with_bound(found, **changes):
    return replace(found, bounds=(replace(found.bounds[0], **changes),))


@pytest.mark.parametrize(
    ("case", "plant"),
    [
        (SEIR, lambda found: replace(found, bounds=())),
        (SEIR, lambda found: replace(found, floors=())),
        (SEIR, lambda found: replace(found, floors=(replace(found.floors[0], inflow=2 * L),))),
        (SEIR, lambda found: with_bound(found, inflow=L / 2)),
        (SEIR, lambda found: with_bound(found, inflow=L + m * symbol("S"))),
        (SEIR, lambda found: with_bound(found, inflow=ZERO, losses=())),
        (SEIR, lambda found: with_bound(found, losses=(2 * m,) * 4)),
        (SEIR, lambda found: with_bound(found, inflow=L / 2, square=Square(-L, ONE))),
        (SEIR, lambda found: replace(found, walls=(Limit(("S",), L / (2 * m)),))),
        (SEIR, lambda found: replace(found, walls=(Limit(("S", "E", "I", "R"), L / m, is_reached=True),))),
        (VACCINE, lambda found: replace(found, ceilings=(Ceiling(("S",), (ZERO,), [[-m]]),))),
        (RETURNING, lambda found: replace(found, ceilings=region.find_region(setting(VACCINE)).ceilings)),
        (LOGISTIC, lambda found: with_bound(found, inflow=found.bounds[0].inflow / 2)),
        (zoo.ROSS, lambda found: replace(found, walls=tuple(replace(w, value=ONE / 2) for w in found.walls))),
    ],
)
def test_a_fault_in_the_region_is_caught(case, plant):
    found = region.find_region(setting(case))
    check_region(setting(case).system, found)
    with pytest.raises(Undecided):
        check_region(setting(case).system, plant(found))


def test_a_fault_in_the_lyapunov_function_is_caught():
    found = disease_free.prove_global(setting(SEIR)).certificate
    assert found.weights == (ZERO, ONE)
    for weights in ((ONE, ONE), (ZERO, -ONE), (ZERO, ZERO), (ZERO, symbol("S"))):
        with pytest.raises(Undecided, match="weights"):
            check_global(setting(SEIR).threshold, replace(found, weights=weights))
    found = disease_free.prove_global(setting(VACCINE)).certificate
    with pytest.raises(Undecided, match="linear part"):
        check_global(setting(VACCINE).threshold, replace(found, region=replace(found.region, ceilings=())))


def test_a_wrong_disease_free_state_or_split_is_caught():
    given = setting(LOGISTIC)
    new = dict(zip(given.generation.infected, given.generation.new_infections, strict=True))
    with pytest.raises(Undecided, match="vanish"):
        Threshold(given.system, new, {"S": symbol("K") / 2})
    with pytest.raises(Undecided, match="M-matrix"):
        Threshold(given.system, {"I": Name("I")}, {"S": symbol("K")})


def test_the_uninfected_block_must_be_stable():
    """Three stages of negative feedback oscillate once its gain is above 8."""
    loop = "S' = m*(1 + k - S - k*Z) - b*S*I; Y' = m*(S - Y); Z' = m*(Y - Z); I' = b*S*I - g*I"
    with pytest.raises(Undecided, match="S, Y, Z were not shown to be stable"):
        disease_free.prove_local(setting(loop))


@pytest.mark.parametrize(
    ("case", "reason"),
    [("S' = L - b*S*I - h*I; I' = b*S*I - m*I", "non-negative"), ("S' = L - b*S*I; I' = b*S*I - m*I", "No bound")],
)
def test_a_region_that_fails_is_not_proved(case, reason):
    with pytest.raises(Undecided, match=reason):
        region.prove_region(setting(case))


FOUND = Counterexample(Text("There is no R0."), Named())


def unable(_):
    raise Undecided(Text("There is no R0."))


@pytest.mark.parametrize(
    ("is_sound", "refuter", "seconds", "verdict", "codes"),
    [
        (True, lambda _: None, 60, "proved", []),
        (False, lambda _: None, 60, "undecided", []),
        (False, lambda _: FOUND, 60, "refuted", []),
        (True, lambda _: FOUND, 60, "undecided", ["proof-disagrees"]),
        (True, None, 60, "undecided", []),
        (True, unable, 60, "undecided", []),
        (True, lambda _: None, 0, "undecided", ["time-limit"]),
    ],
)
def test_a_proof_needs_both_the_checker_and_the_search(is_sound, refuter, seconds, verdict, codes):
    text, findings = Text("There is no R0."), []
    method = Method("claim", text, lambda _: Argument(is_sound, (Step(text),)), lambda _, c: require(c, text), refuter)
    theorem = settle(setting(SEIR), method, seconds, findings)
    assert (theorem.verdict, [finding.code for finding in findings]) == (verdict, codes)
    assert bool(theorem.proof) == (verdict == "proved")
    assert bool(theorem.failed_step) == (verdict == "undecided")


def test_prove_names_what_it_cannot_decide():
    theorems = {each["name"]: each for each in es.prove(es.load("boarding-school")).to_dict()["theorems"]}
    assert theorems["feasible-region"]["verdict"] == "proved"
    assert all(isinstance(step, str) for step in theorems["feasible-region"]["proof"])
    assert theorems["disease-free-local"]["verdict"] == "undecided"
    assert "continuum" in theorems["disease-free-local"]["failed_step"]
