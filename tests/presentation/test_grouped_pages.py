"""Results of grouped models stay short, and what they say of totals and amounts is right."""

import numpy as np
import pytest
from grouped import towns

import episteer as es
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.text import plain
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import run_model
from episteer._presentation.blocks import Table
from episteer._presentation.display import as_latex, as_text, blocks_of, figures_of
from episteer._presentation.outline import outline
from episteer._presentation.sections import flows
from episteer._presentation.sections.grouped import allocation, states
from episteer._presentation.sections.grouped.compartments import flows_of
from episteer._presentation.writers.terminal import to_text
from episteer._studies import study

FLOWS = "S[a] -> I[a] : beta[a]*S[a]*I[a]/N[a]\nI[a] -> R[a] : I[a]/5"
DERIVATIVES = "dS[a]/dt = -beta[a]*S[a]*I[a]/N[a]\ndI[a]/dt = beta[a]*S[a]*I[a]/N[a] - I[a]/5\ndR[a]/dt = I[a]/5"


def epidemics(sizes=(1000, 3000), equations=FLOWS, more="", labels=None):
    """Groups that do not meet, and so peak at different times."""
    labels = labels or [f"g{k}" for k in range(len(sizes))]
    return es.parse(f"""
horizon = 80
equations = '''{equations}'''
groups.age = {{ members = {labels}, index = ["a"] }}
initial = {{ "S[a]" = "0.99*N[a]", "I[a]" = "0.01*N[a]", "R[a]" = 0 }}
parameters = {{ "N[a]" = {list(sizes)}, "beta[a]" = {np.linspace(1, 0.4, len(sizes)).tolist()} }}
{more}""")


def table_with(result, heading):
    return next(b for b in blocks_of(result) if isinstance(b, Table) and heading in map(plain, b.header))


def test_a_totals_peak_is_the_peak_of_the_sum():
    run = es.simulate(epidemics(more='outcomes = { top = "peak(sum(I[a], a))", when = "peak_time(sum(I[a], a))" }'))
    name, start, _, top, time = table_with(run, "Peak").rows[1]
    assert (name, start) == ("Total I", 40)
    assert (top, time.value) == pytest.approx((run.outcomes["top"], run.outcomes["when"]))
    assert top < 0.9 * (run.states["I[g0]"].max() + run.states["I[g1]"].max())


@pytest.mark.parametrize(
    ("sizes", "equations", "expected"),
    [
        ((1000, 3000), FLOWS, "SIR"),
        ((1000, 3000), DERIVATIVES, "SIR"),
        ((0.25, 0.75), FLOWS, "SIR"),
        ((1, 1), FLOWS, ""),
        ((100, 100), DERIVATIVES, ""),
        ((1000, 3000), "S[a] -> I[a] : beta[a]*S[a]*R[a]\ndR[a]/dt = I[a]^2/N[a]^2 - R[a]", "SI"),
    ],
)
def test_only_what_can_be_added_has_a_total(sizes, equations, expected):
    assert "".join(head[0] for head in states.totals(spec_of(epidemics(sizes, equations)))) == expected


def test_shares_are_shown_by_member_and_say_why():
    run = es.simulate(epidemics((1, 1)))
    assert "No total is given for S[a], I[a], R[a]" in as_text(run)
    assert list(figures_of(run)) == ["states", "multiples"]


def test_many_members_give_a_short_summary():
    model = epidemics(range(1000, 1060), more='outcomes = { "attack[a]" = "final(R[a])/N[a]" }')
    run = es.simulate(model)
    assert len(as_text(model).splitlines()) < 40
    assert len(as_text(run).splitlines()) < 40
    _, low, lowest, high, highest = blocks_of(run)[-1].rows[0]
    assert (lowest, highest) == ("g59", "g0")
    assert (low.value, high.value) == (run.outcomes["attack[g59]"], run.outcomes["attack[g0]"])


def test_the_model_has_one_equation_for_each_compartment_and_states_its_conventions():
    text = as_text(towns())
    assert text.count("/dt =") == 3
    assert "sum(v[a]*S[a, p], a, p) <= 60" in text
    assert "contacts that one person in a (the row)" in text
    assert [[plain(cell) for cell in row] for row in table_with(towns(), "a \\ b").rows] == [
        ["young", "4", "1"],
        ["old", "1.5", "2"],
    ]


def test_a_formula_that_a_member_no_longer_has_is_not_shown():
    assert "0.01*N[a]" in as_text(epidemics())
    assert "0.01*N[a]" not in as_text(epidemics().with_values({"I[g1]": 7}))


def test_ageing_and_travel_are_loops_on_one_box_each():
    diagram = next(flows.blocks(spec_of(towns()), ("I[old, south]",))).make()
    assert list(diagram.states) == ["S[a, p]", "I[a, p]", "R[a, p]"]
    assert sorted(flow.source for flow in diagram.flows if flow.source == flow.target) == sorted(diagram.states)
    assert diagram.infected == {"I[a, p]"}


def test_derivatives_give_the_arrows_that_flows_give():
    ends = [
        [(f.source, f.target) for f in flows_of(spec_of(epidemics(equations=e)).indexed)] for e in (FLOWS, DERIVATIVES)
    ]
    assert ends[0] == ends[1]


@pytest.mark.parametrize(
    ("has_budget", "doses"),
    [
        (True, "S[a] -> R[a] : v[a]*S[a]\ndI[a]/dt = -beta[a]*I[a]"),
        (False, "S[a] -> R[a] : v[a]*S[a]\nI[a] -> R[a] : beta[a]*I[a]"),
        (False, "dS[a]/dt = -v[a]*S[a]\ndR[a]/dt = v[a]*S[a]\ndI[a]/dt = -beta[a]*I[a]"),
    ],
)
def test_amounts_and_their_halves_are_those_of_a_closed_form(has_budget, doses):
    more = 'controls."v[a]" = { min = 0, max = 1 }\n' + 'constraints.supply = "sum(v[a]*S[a], a) <= 90"' * has_budget
    model = spec_of(epidemics(equations=doses, more=more))
    run = run_model(model, Piecewise.steps([0.0, 10.0, 80.0], [[0.1, 0.0], [0.0, 0.02]]))
    found = allocation.Allocation(run, model.groups.families["v"], model.controls)
    shares = 1 - np.exp([-1.0, -1.4])
    halves = [0, 10] - np.log(1 - shares / 2) / [0.1, 0.02]
    assert [whole for whole, _ in found.given.values()] == pytest.approx(shares * [990, 2970], rel=1e-8)
    assert [half for _, half in found.given.values()] == pytest.approx(halves, rel=2e-4)
    assert list(found.means.values()) == pytest.approx([0.1 / 8, 0.02 * 7 / 8])
    assert (found.amounts.limit is not None) == has_budget


@pytest.mark.parametrize("written", [FLOWS, DERIVATIVES])
def test_a_control_that_hands_nothing_out_has_no_amounts(written):
    equations = written.replace("beta[a]", "(1 - u[a])*beta[a]")
    model = spec_of(epidemics(equations=equations, more='controls."u[a]" = { min = 0, max = 1 }'))
    run = internals(es.simulate(es.parse(model.text)))
    assert allocation.Allocation(run, model.groups.families["u"], model.controls).amounts is None


def test_the_example_tells_who_gets_the_doses_when():
    best = es.optimize(es.load("vaccine-priority"))
    assert best.ok
    rows = table_with(best, "Amount").rows
    given = [np.trapezoid(best.controls[f"v[{row[0]}]"] * best.states[f"S[{row[0]}]"], best.time) for row in rows[:4]]
    assert [row[4].value for row in rows] == pytest.approx([*given, sum(given)], rel=1e-3)
    assert "its amount: 65+ (day " in as_text(best)
    assert list(figures_of(best)) == ["controls", "states", "members", "multiples", "costates"]
    assert best.plot().axes[1].lines[0].get_ydata() == pytest.approx(5000)


def test_a_report_leaves_out_with_a_note_what_is_too_large(monkeypatch):
    monkeypatch.setattr(study, "_MOST_STATES", dict.fromkeys(("check", "optimize", "sensitivity"), 11))
    # The analysis and the proofs are slow, and no part of this.
    for part in ("analyze", "settle_with_claims"):
        monkeypatch.setattr(study, part, lambda *_, **__: 1 / 0)
    found = study.run_study(spec_of(towns()), workers=1)
    assert list(found.results) == ["simulate"]
    texts = {section.key: to_text(section.blocks) for section in outline(found).sections}
    assert "With 12 states, a report leaves out what `episteer optimize` gives" in texts["control"]
    assert "every member of age, town, which gives 12 states" in texts["methods"]


def test_labels_stay_text_in_figures_and_latex():
    run = es.simulate(epidemics(labels=["$5 & up", "_a%"]))
    assert r"\$5 \& up" in as_latex(run)
    for name in ("members", "multiples"):
        assert run.plot(name)._repr_png_().startswith(b"\x89PNG")


def test_varying_gives_the_totals_peaks_and_the_outcomes_by_member():
    varied = es.vary(epidemics(more='outcomes = { "attack[a]" = "final(R[a])/N[a]" }'), "beta[g1]", [0.4, 1])
    peaks, attacks = (block for block in blocks_of(varied) if isinstance(block, Table))
    # Two epidemics of one shape, with R0 = 5.
    assert peaks.rows[1][2] == pytest.approx(4000 * (1 - (1 + np.log(5 * 0.99)) / 5))
    assert [cell.value for cell in attacks.rows[1][1:]] == [run.outcomes["attack[g1]"] for run in varied.runs]
