"""The infected set and R0, one step off the clean path. Each expected value is a closed form."""

import math
import re

import pytest
from helpers import model

import episteer as es
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._model.model import spec_of

SIR = "S -> I : b*S*I/N\nI -> R : g*I\n"
AWARE = "N = S + A + I + R\n" + SIR + "S -> A : k*S*A/N\nA -> S : w*A\n"
AWARE_SIS = "S -> I : b*S*I\nI -> S : g*I\nS -> A : k*S*A\nA -> S : w*A\nA -> I : e*b*A*I"
PREY = "S' = r*S*(1 - (S + I)/K) - b*S*I - a*S*P\nI' = b*S*I - g*I - f*I*P\nP' = e*(a*S + f*I)*P - d*P"
VALUES = {
    "b": 0.5,
    "g": 0.2,
    "k": 0.8,
    "w": 0.1,
    "e": 0.4,
    "s": 0.25,
    "m": 0.01,
    "a": 0.04,
    "L": 10,
    "q": 0.7,
    "c": 0.3,
    "r": 1,
    "K": 100,
    "f": 0.05,
    "d": 0.3,
}

# The equations, the start, the infected, R0, and any other values.
CASES = {
    "tracing by the quarantined": (
        "N = S + E + I + R\nS -> E : b*S*I/N\nE -> I : s*E\nI -> R : g*I\nI -> Q : a*I\nQ -> R : c*Q\n"
        "S -> W : q*(a*I + c*Q)*S/N\nW -> S : w*W\nE -> Q : q*(a*I + c*Q)*E/N\nI -> Q : q*(a*I + c*Q)*I/N",
        "S = 990, E = 0, I = 10, R = 0, Q = 0, W = 0",
        "E I",
        0.5 / 0.24,
    ),
    "tracing at the contact": (
        "S -> E : (1 - q)*b*S*I\nS -> Q : q*b*S*I\nS -> W : q*c*S*I\nW -> S : w*W\nE -> I : s*E\nI -> R : g*I\n"
        "Q -> R : g*Q",
        "S = 0.99, E = 0, I = 0.01, R = 0, Q = 0, W = 0",
        "E I",
        0.75,
    ),
    "alarm at the cases so far": (
        "N = S + I + R\nS -> I : b*exp(-a*C)*S*I/N\nI -> R : g*I\nC' = q*I",
        "S = 1e9, I = 10, R = 0, C = 20",
        "I",
        2.5,
    ),
    "a predator": (
        PREY,
        "S = 50, I = 5, P = 2",
        "I",
        0.004 * 37.5 / (0.5 + 0.05 * 31.25),
        {"a": 0.02, "b": 0.004, "g": 0.5},
    ),
    "a rare predator": (PREY, "S = 50, I = 5, P = 1e-40", "I", 0.15 / 2.0625, {"a": 0.02, "b": 0.004, "g": 0.5}),
    "a predator of the sick alone": (
        "S' = r*S*(1 - S/K) - b*S*I\nI' = b*S*I - g*I - f*I*P\nP' = e*f*I*P - d*P",
        "S = 50, I = 5, P = 2",
        "I",
        250,
    ),
    "awareness that protects in part": (
        AWARE + "A -> I : e*b*A*I/N",
        "S = 980, A = 10, I = 10, R = 0",
        "I",
        2.5 * (1 / 8 + 0.4 * 7 / 8),
    ),
    "awareness that protects fully": (AWARE, "S = 980, A = 10, I = 10, R = 0", "I", 2.5 / 8),
    "awareness of the sick and the well": (
        "S -> A : k*S*(A + J + Z)\nI -> J : k*I*(A + J + Z)\nR -> Z : k*R*(A + J + Z)\nA -> S : w*A\nJ -> I : w*J\n"
        "Z -> R : w*Z\nS -> I : b*S*(I + J)\nA -> J : e*b*A*(I + J)\nI -> R : g*I\nJ -> Z : g*J",
        "S = 0.98, A = 0.01, I = 0.01, J = 0, R = 0, Z = 0",
        "I J",
        2.5 * (1 / 8 + 0.4 * 7 / 8),
    ),
    "imitation": (
        "S' = m*(1 - x) - b*S*I - m*S\nI' = b*S*I - (g + m)*I\nx' = k*x*(1 - x)*(r*I - w)",
        "S = 0.5, I = 0.01, x = 0.5",
        "I",
        0.5 / 0.21,
    ),
    "a total of its own": (
        "S' = L - b*S*I/N - m*S\nI' = b*S*I/N - (g + m + a)*I\nR' = g*I - m*R\nN' = L - m*N - a*I",
        "S = 900, I = 10, R = 0, N = 910",
        "I",
        2,
    ),
    "a total that starts amiss": (
        "S' = L - b*S*I/N - m*S\nI' = b*S*I/N - (g + m + a)*I\nR' = g*I - m*R\nN' = L - m*N - a*I",
        "S = 900, I = 10, R = 0, N = 900",
        "I",
        2,
    ),
    "a total in place of the recovered": (
        "S' = L - b*S*I/N - m*S\nI' = b*S*I/N - (g + m + a)*I\nN' = L - m*N - a*I",
        "S = 900, I = 10, N = 950",
        "I",
        2,
    ),
    "a total in place of the susceptible": (
        "I' = b*(N - I)*I/N - (g + m + a)*I\nN' = r*N*(1 - N/K) - a*I",
        "I = 1, N = 50",
        "I",
        2,
    ),
    "a total of the living": (
        "S' = -b*S*I/N\nI' = b*S*I/N - (g + a)*I\nR' = g*I\nD' = a*I\nN' = -a*I",
        'S = "N - I - R", I = 10, R = 50, D = 7, N = 1000',
        "I",
        0.5 / 0.24,
    ),
    "a total that grows": (
        "S' = a*N - b*S*I/N - m*S\nI' = b*S*I/N - (g + m)*I\nR' = g*I - m*R\nN' = (a - m)*N",
        "S = 900, I = 10, R = 90, N = 1000",
        "I",
        0.5 / 0.21,
    ),
    "a total that never changes": (
        "S' = -b*S*I/N\nI' = b*S*I/N - g*I\nR' = g*I\nN' = 0",
        "S = 900, I = 10, R = 90, N = 1000",
        "I",
        2.5,
    ),
    "a total of the infectious": (
        "S' = -b*S*T\nI' = b*S*T - s*I\nJ' = s*I - g*J\nT' = b*S*T - g*J",
        "S = 0.99, I = 0.01, J = 0, T = 0.01",
        "I J",
        4.5,
    ),
    "Ross in shares": ("h' = k*v*(1 - h) - e*h\nv' = r*h*(1 - v) - r*v", "h = 0.01, v = 0", "h v", math.sqrt(2)),
    "Ross multiplied out": ("h' = k*v - k*v*h - e*h\nv' = r*h - r*h*v - r*v", "h = 0.01, v = 0", "h v", math.sqrt(2)),
    "hosts beside vectors in shares": (
        "S' = -b*S*v\nI' = b*S*v - g*I\nR' = g*I\nv' = a*I*(1 - v) - w*v",
        "S = 0.99, I = 0.01, R = 0, v = 0",
        "I v",
        1,
    ),
    "a split": (
        "S' = -b*S*(I + A)\nE' = b*S*(I + A) - s*E\nI' = e*s*E - g*I\nA' = (1 - e)*s*E - w*A\nR' = g*I + w*A",
        "S = 0.9, E = 0.05, I = 0.03, A = 0.02, R = 0",
        "E I A",
        0.5 * (0.4 / 0.2 + 0.6 / 0.1),
    ),
    "shedding as fast as recovery": (
        "S' = -b*S*B/(K + B)\nI' = b*S*B/(K + B) - g*I\nR' = g*I\nB' = x*I - d*B",
        "S = 990, I = 10, R = 0, B = 500",
        "I B",
        0.5 * 1000 / 100 / 0.3,
        {"x": 0.2},
    ),
    "a stage whose gain is named apart": (
        "S' = -b*S*I\nE' = b*S*I - s*E\nI' = x*E - g*I\nR' = g*I",
        "S = 0.99, E = 0.01, I = 0, R = 0",
        "E I",
        2,
        {"x": 0.2},
    ),
    "towns that share their recovered": (
        "S -> I : b*S*I/1000\nU -> J : c*U*J/1000\nI -> R : g*I\nJ -> R : g*J",
        "S = 900, I = 100, U = 1000, J = 0, R = 0",
        "I J",
        2.5,
    ),
    "a growing reservoir": (
        "S' = L - b*S*B/(K + B) - m*S\nI' = b*S*B/(K + B) - g*I\nB' = r*I + w*B*(1 - B/K) - d*B",
        "S = 990, I = 10, B = 0",
        "I B",
        5 / 0.2 / 0.2,
    ),
    "infected births": (
        "S' = a - b*S*I - a*S - q*a*I\nE' = b*S*I + q*a*I - (s + a)*E\nI' = s*E - (g + a)*I",
        "S = 0.99, I = 0.01, E = 0",
        "E I",
        (0.5 + 0.028) * 0.25 / 0.29 / 0.24,
    ),
    "strains in shares": ("A' = b*A*(1 - A - B) - g*A\nB' = k*B*(1 - A - B) - g*B", "A = 0.01, B = 0.01", "A B", 4),
    "awareness beside Ross": (
        "U -> A : k*U*A\nA -> U : w*A\nh' = b*v*(1 - h)*(1 - e*A) - g*h\nv' = c*h*(1 - v) - w*v",
        "U = 0.9, A = 0.1, h = 0.01, v = 0",
        "h v",
        math.sqrt(7.5 * (1 - 0.4 * 7 / 8)),
    ),
    "HIV beside tuberculosis": (
        "N = S + E + T + H + A + C\n -> S : L\nS -> E : b*S*(T + C)/N\nE -> T : s*E\nT -> S : g*T\n"
        "S -> H : c*S*(H + C)/N\nH -> A : w*H\nT -> C : c*T*(H + C)/N\nH -> C : b*H*(T + C)/N\nC -> H : g*C\n"
        "S -> : m*S\nE -> : m*E\nT -> : (m + a)*T\nH -> : m*H\nA -> : (m + d)*A\nC -> : (m + a)*C",
        "S = 980, E = 0, T = 10, H = 10, A = 0, C = 0",
        "E T H C",
        0.3 / 0.11,
    ),
}


def build(equations, start, in_numbers=False, rest="", **changes):
    values = {name: value for name, value in (VALUES | changes).items() if re.search(rf"\b{name}\b", equations)}
    if in_numbers:
        return model(
            re.sub(r"\b[A-Za-z]\b", lambda name: str(values.get(name[0], name[0])), equations), start, rest, 200
        )
    return model(equations, start, rest + "".join(f"\nparameters.{k} = {v}" for k, v in values.items()), 200)


@pytest.mark.parametrize("in_numbers", [False, True], ids=["names", "numbers"])
@pytest.mark.parametrize("name", CASES)
def test_the_infected_and_r0(name, in_numbers):
    equations, start, infected, r0, *changes = CASES[name]
    generation = NextGeneration(spec_of(build(equations, start, in_numbers, **(changes[0] if changes else {}))))
    assert (set(generation.infected), generation.value) == (set(infected.split()), pytest.approx(r0, rel=1e-9))


def test_each_thing_that_spreads_has_its_own_number():
    result = es.analyze(build(AWARE + "A -> I : e*b*A*I/N", "S = 980, A = 10, I = 10, R = 0"), time_limit=0)
    assert [(s["compartments"], s["role"], s["alone"], s["among_others"]) for s in result.to_dict()["spreaders"]] == [
        (["I"], "disease", pytest.approx(2.5), pytest.approx(1.1875)),
        (["A"], "resident", pytest.approx(8), None),
    ]
    assert "A can spread too" in str(result).split("\n\n")[0]


def test_a_strain_has_a_number_alone_and_one_against_the_other():
    strains = "S' = m - (b*A + k*B + m)*S\nA' = b*S*A - g*A\nB' = k*S*B - g*B"
    result = es.analyze(build(strains, "S = 0.9, A = 0.05, B = 0.05"), time_limit=0)
    numbers = [number for each in result.spreaders for number in (each.alone, each.among_others)]
    assert (result.r0.value, numbers) == (pytest.approx(4), pytest.approx([2.5, 2.5 / 4, 4, 4 / 2.5]))


def test_an_open_choice_is_asked_about_and_gives_no_r0_anywhere():
    start, rest = "S = 0.98, A = 0.01, I = 0.01", 'claims = [{ where = "", quantity = "R0", printed = "8" }]\n'
    subject = build(AWARE_SIS, start, rest=rest, b="{ value = 0.5, range = [0.4, 0.6] }")
    result = es.analyze(subject, time_limit=0)
    assert (result.r0, [each.alone for each in result.spreaders]) == (None, pytest.approx([8, 2.5]))
    assert 'infected = ["I"]' in " ".join(str(result).split("\n\n")[0].split())
    assert "R0" not in es.sensitivity(subject, samples=16).targets
    assert "no single R0" in " ".join(str(es.audit(subject)).split())
    told = es.analyze(build(AWARE_SIS, start, rest='infected = ["I"]'), time_limit=0)
    assert told.r0.value == pytest.approx(1.1875)


@pytest.mark.parametrize(
    ("equations", "start"),
    [
        ("S -> A : k*S*A\nA -> Z : w*A*(A + Z)\nS -> I : b*S*I\nI -> R : g*I", "S = 1, A = 0.1, Z = 0, I = 0.1, R = 0"),
        ("S' = r*S*(1 - (S + I)/K) - b*S*I - a*S*A\nI' = b*S*I - g*I\nA' = a*S*A - d*A", "S = 50, I = 5, A = 2"),
    ],
    ids=["a rumour with stiflers", "a predator that gains all it eats"],
)
def test_what_could_be_a_second_strain_or_not_is_left_open(equations, start):
    result = es.analyze(build(equations, start), time_limit=0)
    assert (result.r0, result.findings[0].code) == (None, "open-choice")
    assert {each.compartments for each in result.spreaders} == {("A",), ("I",)}


def test_a_total_keeps_its_place_in_every_result():
    equations, start, *_ = CASES["a total of its own"]
    claims = {"R0": "b/(g + m + a)", "endemic(N)": "913.04"}
    rest = (
        "claims = ["
        + ", ".join(f'{{ where = "", quantity = "{q}", printed = "{p}" }}' for q, p in claims.items())
        + "]"
    )
    subject = build(equations, start, rest=rest, b="{ value = 0.5, range = [0.4, 0.6] }")
    result = es.analyze(subject, phase=["N", "I"])
    assert [each.state["N"] for each in result.equilibria] == pytest.approx([1000, 21000 / 23])
    assert result.plot("phase").axes[0].lines
    assert es.audit(subject).ok
    assert es.sensitivity(subject, samples=256).targets["R0"].mean == pytest.approx(2, rel=1e-2)


def test_a_total_that_starts_amiss_is_pointed_out():
    findings = es.analyze(build(*CASES["a total that starts amiss"][:2]), time_limit=0).findings
    assert [(f.name, f.level) for f in findings if f.code == "total-as-state"] == [("N", "warning")]


def test_a_loss_typed_as_one_number_is_split_over_its_targets():
    subject = model(
        "S' = -0.5*S*I\nI' = 0.5*S*I - 0.2*I\nH' = 0.05*I - 0.1*H\nR' = 0.12*I + 0.1*H", "S = 1, I = 0.1, H = 0, R = 0"
    )
    flows = {(flow["source"], flow["target"]): flow["rate"] for flow in es.check(subject).to_dict()["flows"]}
    assert flows == {
        ("S", "I"): "0.5*S*I",
        ("I", "H"): "0.05*I",
        ("I", "R"): "0.12*I",
        ("I", None): "0.03*I",
        ("H", "R"): "0.1*H",
    }


def test_a_number_that_could_be_births_or_relapse_is_pointed_out():
    subject = model("S' = -0.5*S*I\nE' = 0.5*S*I + 0.01*I - 0.3*E\nI' = 0.3*E - 0.2*I", "S = 1, E = 0, I = 0.1")
    assert [f.name for f in es.analyze(subject, time_limit=0).findings if f.code == "guessed-flow"] == ["E"]
