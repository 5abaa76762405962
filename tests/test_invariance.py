"""What must not matter: the spelling of a model, its names, its order, and its units."""

import re
from dataclasses import replace

import pytest
from helpers import MODELS, case
from hypothesis import given, settings
from hypothesis import strategies as st

import episteer as es
from episteer._language.loading import example_text
from episteer._language.model_file.writing import model_text
from episteer._model.model import spec_of

STATEMENTS = [
    "N = S + E + I + R",
    "-> S : mu*size",
    "S -> E : (1 - u)*beta*S*I/N",
    "E -> I : sigma*E",
    "I -> R : gamma*I",
    *(f"{state} -> : mu*{state}" for state in "SEIR"),
]
STARTS = {"S": 0.97, "E": 0.01, "I": 0.02, "R": 0.0}
RATES = {"beta": 0.6, "sigma": 0.3, "gamma": 0.2, "mu": 0.01}
USED = ["N", "u", "size", *STARTS, *RATES]
AWKWARD = ["E", "I", "S", "N", "e", "pi", "lambda", "lambda1", "R0", "time", "J", "H", "T", "x", "é", "dS", "Q", "oo"]


def seir(names=USED, statements=STATEMENTS, states=tuple(STARTS), people=1.0, pace=1.0):
    """With `pace`, time is counted in units that are so many times as long."""
    lines = "\n".join(statements)
    text = f"""
        horizon = {60 / pace}
        equations = '''\n{lines}\n'''
        initial = {{ {", ".join(f"{state} = {STARTS[state] * people}" for state in states)} }}
        parameters = {{ size = {people}, {", ".join(f"{name} = {value * pace}" for name, value in RATES.items())} }}
        controls.u = {{ min = 0, max = 0.5 }}
        objective.minimize = "integral(I + 0.1*size*u^2)"
        outcomes = {{ top = "peak(I)", when = "peak_time(I)" }}
    """
    renamed = dict(zip(USED, names, strict=True))
    return es.parse(re.sub(r"\b[^\W\d]\w*", lambda word: renamed.get(word[0], word[0]), text)), renamed


def answers(model, names, people=1.0, pace=1.0):
    analysis, best = es.analyze(model, time_limit=0), es.optimize(model)
    endemic = next(each for each in analysis.equilibria if each.kind == "endemic" and each.feasible)
    assert (best.status, endemic.stability) == ("verified", "stable")
    assert set(analysis.infected) == {names["E"], names["I"]}
    return {
        "R0": analysis.r0.value,
        "elasticity": analysis.elasticities[names["gamma"]],
        "endemic": endemic.state[names["I"]] / people,
        "J": best.objective * pace / people,
        "top": es.simulate(model).outcomes["top"] / people,
        "when": es.simulate(model).outcomes["when"] * pace,
    }


@pytest.fixture(scope="module")
def plain():
    found = answers(*seir())
    assert found["R0"] == pytest.approx(0.6 * 0.3 / (0.31 * 0.21))
    return found


@settings(max_examples=12)
@given(
    names=st.permutations(AWKWARD).map(lambda names: names[: len(USED)]),
    statements=st.permutations(STATEMENTS),
    states=st.permutations(list(STARTS)),
    people=st.sampled_from([1.0, 1e-6, 763.0, 1.4e9, 1e14]),
    pace=st.sampled_from([1.0, 365.25, 1 / 86400, 7.0]),
)
def test_names_order_and_units_change_no_answer(plain, names, statements, states, people, pace):
    found = answers(*seir(names, statements, states, people, pace), people, pace)
    assert found == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("name", [*es.examples(), *(file.stem for file in sorted(MODELS.glob("*.toml")))])
def test_printing_then_parsing_a_model_is_the_identity(name):
    assert es.parse(model_text(spec_of(case(name)))) == case(name)


@given(st.text().map(str.strip).filter(bool), st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_any_text_and_number_survive_printing(title, value, horizon):
    model = replace(spec_of(es.parse(example_text(None))), title=title).with_values(beta=value).with_horizon(horizon)
    assert spec_of(es.parse(model_text(model))) == model
