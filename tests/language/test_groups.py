import math
import pickle
import random
import re

import numpy as np
import pytest
from grouped import TOWNS, flat, towns, towns_written_out
from helpers import case

import episteer as es
from episteer._language.formula_options import apply_settings
from episteer._language.model_file import partial_sums
from episteer._model.expressions.algebra import evaluate
from episteer._model.groups.expansion import Expansion
from episteer._model.model import spec_of
from episteer._model.names import split_member


def aged(equations, rest="", initial='"x[a]" = [1, 2, 3, 4]'):
    groups = 'groups.age = { members = ["0-4", "5-9", "10-14", "15+"], index = ["a", "b"] }'
    return es.parse(f"horizon = 1\nequations = '''\n{equations}\n'''\n{groups}\n[initial]\n{initial}\n{rest}")


def rates(model):
    spec = spec_of(model)
    values = {**spec.values, **spec.resting, "t": 0.0}
    return [evaluate(spec.equations.expand(rate), values) for rate in spec.equations.rates.values()]


def test_final_sizes_are_those_published():
    outcomes = es.simulate(case("three-ages")).outcomes
    assert list(outcomes.values()) == pytest.approx([0.32849888, 0.10532435, 0.06995159], rel=1e-5)


def test_a_grouped_model_runs_as_it_does_written_out():
    grouped = es.simulate(towns().with_values({"v[a]": 0.01}))
    plain = es.simulate(towns_written_out().with_values(v_young=0.01, v_old=0.01))
    assert {flat(name): value for name, value in grouped.outcomes.items()} == pytest.approx(dict(plain.outcomes))
    assert list(map(flat, grouped.model.states)) == list(plain.model.states)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("x[a] -> x[a + 1] : x[a]", [-1, -1, -1, 3]),
        ("x[a + 2] -> x[a] : 1", [1, 1, -1, -1]),
        ("x[a] -> x[b] : x[a]", [6, 2, -2, -6]),
        ('x[a] -> x["0-4"] : x[a]', [9, -2, -3, -4]),
        ("x[a] -> : 0\n-> x[15+] : sum(x[a]*x[b], a, b)", [0, 0, 0, 100]),
        ("dx[a]/dt = x[a - 1] - 2*x[a+1]", [-4, -5, -6, 3]),
        ('dx[a]/dt = if(a == "5-9", 7, sum(if(b < a and t < 1, x[b], 0), b))', [0, 7, 3, 6]),
        ("y[b] = sum(x[a], a)*x[b]\nx[a]' = y[a] + sum(1, b)", [14, 24, 34, 44]),
        ('dx["0–4"]/dt = 1\ndx[5-9]/dt = 2\ndx[10-14]/dt = x[0-4]\ndx[15+]/dt = 0', [1, 2, 1, 0]),
    ],
)
def test_statements_hold_for_each_member_and_the_general_rate_agrees(equations, expected):
    model = aged(equations)
    assert rates(model) == expected
    assert general_rates(model) == expected


def general_rates(model):
    spec = spec_of(model)
    indexed, expansion, values = spec.indexed, Expansion(spec.groups), {**spec.values, **spec.resting, "t": 0.0}
    return [
        evaluate(expansion(indexed.written_out(rate), binding), values)
        for head, rate in indexed.equations.rates.items()
        for binding in spec.groups.bindings(split_member(head)[1])
    ]


def test_general_rates_agree_with_the_members_at_random_states():
    draw = random.Random(1)
    model = towns().with_values({name: draw.uniform(1, 9) for name in towns().states} | {"v[old]": 0.03})
    assert general_rates(model) == pytest.approx(rates(model))


def test_a_key_with_a_label_comes_before_the_general_one():
    model = aged("dx[a]/dt = 0", initial='"x[5-9]" = 7\n"x[a]" = "k[a]"\n[parameters]\n"k[a]" = [1, "2*3", 3, 4]')
    assert list(model.initial.values()) == [1, 7, 3, 4]


def test_scenarios_and_settings_take_a_member_or_all():
    model = es.parse(TOWNS + '[scenarios.slow]\n"gamma[a]" = [0.1, 0.05]\n"C[old,a]" = "harm[a]"')
    slow = model.scenario("slow").parameters
    assert (slow["gamma[old]"], slow["C[old, old]"], slow["C[young, old]"]) == (0.05, 4, 1)
    changed = apply_settings(spec_of(model), ['I["old",south]=3', "gamma[a]=1/harm[a]"])
    assert (changed.initial["I[old, south]"], changed.parameters["gamma[old]"]) == (3, 0.25)


@pytest.mark.parametrize("setting", ["gamma=1", "gamma[ancient]=1", "gamma[p]=1"])
def test_a_setting_that_names_no_member_is_refused(setting):
    with pytest.raises(es.InputError):
        apply_settings(spec_of(towns()), [setting])


def test_a_constraint_past_the_end_is_left_out():
    model = aged("dx[a]/dt = 0", '[constraints]\n"order[a]" = "x[a] - x[a + 1] <= 0"')
    assert list(spec_of(model).constraints) == ["order[0-4]", "order[5-9]", "order[10-14]"]


def test_an_index_may_share_its_name_with_a_parameter():
    assert rates(aged("dx[a]/dt = a*x[a]", "[parameters]\na = 2")) == [2, 4, 6, 8]


def test_a_large_table_keeps_only_its_couplings():
    size = 30
    ring = [[float((row + 1) % size == column) for column in range(size)] for row in range(size)]
    model = es.parse(
        f"""horizon = 1
        equations = "x[p] -> x[q] : T[p, q]*x[p]"
        groups.patch = {{ members = {list(range(size))}, index = ["p", "q"] }}
        initial = {{ "x[p]" = 0, "x[0]" = 1 }}
        parameters."T[p, q]" = {ring}
        outcomes.next = "final(x[1])" """
    )
    assert len(spec_of(model).equations.flows) == len(model.parameters) == size
    assert es.simulate(model).outcomes["next"] == pytest.approx(math.exp(-1))
    with pytest.raises(es.InputError, match="zero of a large table"):
        model.with_values({"T[0, 5]": 1})


@pytest.mark.parametrize(
    "force",
    [
        "sum(beta[p]*C[a, b]*travel[p, q]*I[b, q]/(N[b, q]*harm[a]), b, q)",
        "sum(C[a, b]*sum(travel[p, q]*I[b, q]/N[b, q], q), b)",
        "sum(sum(C[a, b]*if(p == q, 1, 0.1)*I[b, q], b), q)",
    ],
)
def test_partial_sums_leave_the_rates_as_they_are(force, monkeypatch):
    text = TOWNS.replace("beta[p]*sum(C[a, b]*I[b, p]/N[b, p], b)", force).replace('"I[a, p]" = 0', '"I[a, p]" = 3')
    text = text.replace('"young", "old"]', '"young", "old", "c", "d", "e"]').replace(
        '"south"]', '"south", "x", "y", "z"]'
    )
    for name in ("S[a, p]", "beta[p]", "C[a, b]", "gamma[a]", "births[p]", "travel[p, q]", "harm[a]"):
        values = np.random.default_rng(len(name)).uniform(1, 2, [5] * (1 + name.count(","))).tolist()
        text = re.sub(rf'(?m)^"{re.escape(name)}" = .*', f'"{name}" = {values}', text)
    whole = es.parse(text)
    monkeypatch.setattr(partial_sums, "_LONG", 500)
    staged = es.parse(text)
    assert "partial1" in spec_of(staged).groups.families
    assert rates(staged) == pytest.approx(rates(whole), rel=1e-13)


def test_a_grouped_model_can_go_to_a_worker():
    model = towns()
    assert pickle.loads(pickle.dumps(spec_of(model))).groups == spec_of(model).groups


@pytest.mark.parametrize(
    ("old", "new", "code", "marked"),
    [
        ("gamma[a]*I[a, p]", "gamma*I[a, p]", "missing-index", "gamma"),
        ("I[a, p] -> R[a, p] :", "I -> R[a, p] :", "missing-index", "I"),
        ("gamma[a]*I[a, p]", "gamma[b]*I[a, p]", "unbound-index", "gamma[b]"),
        ("gamma[a]*I[a, p]", "gamma[a]*I[p, a]", "wrong-indices", "I[p, a]"),
        ("gamma[a]*I[a, p]", "gamma[a]*I[a]", "wrong-indices", "I[a]"),
        ("gamma[a]*I[a, p]", "gamma[i]*I[a, p]", "unknown-index", "gamma[i]"),
        ("gamma[a]*I[a, p]", "gama[a]*I[a, p]", "unknown-name", "gama[a]"),
        ("gamma[a]*I[a, p]", "mu[a]*I[a, p]", "wrong-indices", "mu[a]"),
        ("gamma[a]*I[a, p]", "a*I[a, p]", "misplaced-index", "a"),
        ("gamma[a]*I[a, p]", "gamma[a + 1]*I[a, p]", "past-the-end", "gamma[a + 1]"),
        ('S["young", p]', 'S["yuong", p]', "unknown-label", 'S["yuong", p]'),
        ("C[a, b]*I[b, p]/N[b, p], b)", "C[a, a]*I[a, p]/N[a, p], a)", "wrong-indices", "sum"),
        ("C[a, b]*I[b, p]/N[b, p], b)", "I[a, p]/N[a, p], b)", "wrong-indices", "sum"),
        ("[0.2, 0.15]", "[0.2, 0.15, 0.1]", "wrong-length", "[0.2, 0.15, 0.1]"),
        ("[0.2, 0.15]", "[[1, 2], 0.15]", "wrong-length", "[1, 2]"),
        ("[1.5, 2]]", "[1.5]]", "wrong-length", "[1.5]"),
        ("[0.2, 0.15]", '[0.2, ""]', "bad-syntax", ""),
        ('"I[a, p]" = 0\n', "", "missing-key", '"I[young, north]"'),
        ('"young", "old"]', '"young", "young"]', "duplicate-name", '"young"'),
        ('"young", "old"]', '"young", "b"]', "bad-label", '"b"'),
        ("ageing = 0.01", "ageing = 0.01\ngamma = 1", "duplicate-name", "gamma"),
        ("sum(cases[a], a)", "cases", "missing-index", "cases"),
        ("sum(cases[a], a)", "sum(I[a, p], a, p)", "misplaced-name", "I[a, p]"),
    ],
)
def test_a_mistake_is_told_once_at_what_the_user_wrote(old, new, code, marked):
    assert old in TOWNS
    with pytest.raises(es.InputError) as caught:
        es.parse(TOWNS.replace(old, new, 1))
    mistakes = caught.value.mistakes
    assert {(m.code, m.excerpt[m.column - 1 :][: m.width]) for m in mistakes} == {(code, marked)}
    assert len({m.line for m in mistakes}) == 1


def test_indices_without_groups_say_what_is_missing():
    with pytest.raises(es.InputError, match="has no groups"):
        es.parse('horizon = 1\nequations = "dx[a]/dt = 0"\ninitial."x[a]" = 1')
