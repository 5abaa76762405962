"""What the workbench finds in a model's text, and what it offers to add."""

import pytest

import episteer as es
from episteer._app.desk import Desk
from episteer._app.folder import Folder
from episteer._app.next_step import lack_of
from episteer._app.objective import with_objective
from episteer._app.reading import doubts_in, read
from episteer._model.model import Model

PASTED = "dS/dt = -(1 - u_1(t))βSI/N - u_2(t)S\ndE/dt = (1 - u_1(t))βSI/N - σE\ndI/dt = σE - γI\ndR/dt = γI + u_2(t)S"
VALUES = {"S": 990, "E": 0, "I": 10, "R": 0, "beta": 0.5, "N": 1000, "sigma": 0.3, "gamma": 0.1, "horizon": 60}
GROUPED = """format = 1
horizon = 30
equations = '''
dS[a]/dt = -(1 - u[a])*beta[a]*S[a]*sum(I[b], b)
dI[a]/dt = (1 - u[a])*beta[a]*S[a]*sum(I[b], b) - C1*I[a]
'''
[groups]
age = { members = ["young", "old"], index = ["a", "b"] }
[initial]
"S[a]" = 0.49  # 😷
"I[a]" = 0.01
[parameters]
C1 = "1/8"
"beta[a]" = [
  0.6,
  0.4,
]
[controls]
"u[a]" = { min = 0, max = 1 }
"""


@pytest.fixture
def reading(tmp_path):
    return lambda text: read(Folder(tmp_path), Desk(text, "model.toml"), text)


def filled(reading):
    text = es.draft(PASTED).text
    for knob in sorted(reading(text).knobs, key=lambda knob: -knob.start):
        text = text[: knob.start] + str(VALUES.get(knob.name, 0.5 * ("max" in knob.name))) + text[knob.end :]
    return text


def added(read):
    return with_objective(read.model, read.text, "A start.", "weight of")


def test_a_knob_stands_where_a_browser_counts_its_value(reading):
    units = GROUPED.encode("utf-16-le")
    found = {k.name: (units[2 * k.start : 2 * k.end].decode("utf-16-le"), k.value) for k in reading(GROUPED).knobs}
    assert found["C1"] == ('"1/8"', 0.125)
    assert (found["beta[young]"], found["beta[old]"]) == (("0.6", 0.6), ("0.4", 0.4))


def test_a_pasted_model_is_led_to_a_verified_optimum(reading):
    blank, whole = reading(es.draft(PASTED).text), reading(filled(reading))
    assert [lack_of(blank, view) for view in ("model", "run", "control")] == [None, "values", "values"]
    assert [lack_of(whole, view) for view in ("run", "control", "report")] == [None, "objective", "objective"]
    text = added(whole)
    assert text.endswith('# A start.\n[objective]\nminimize = "integral(E + I + C1*u1^2 + C2*u2^2)"\n')
    assert text.count("[objective]") == 1
    assert {knob.name: knob.value for knob in reading(text).knobs}["C2"] == 100
    assert lack_of(reading(text), "control") is None
    assert es.optimize(Model(reading(text).model)).ok


def test_a_grouped_objective_sums_and_takes_no_name_in_use(reading):
    after = reading(added(reading(GROUPED)))
    assert 'minimize = "integral(sum(I[a], a) + C2*sum(u[a]^2, a))"' in after.text
    assert (after.model.values["C1"], after.model.values["C2"], after.model.values["beta[old]"]) == (0.125, 0.1, 0.4)


def test_the_infected_are_not_guessed_where_nothing_spreads(reading):
    text = 'format = 1\nhorizon = 1\nequations = "dx/dt = -u*x"\n[initial]\nx = 1\n[controls]\nu = { min = 0, max = 1 }'
    after = reading(added(reading(text)))
    assert [mistake.excerpt for mistake in after.mistakes] == ['minimize = "integral(? + C1*u^2)"']


def test_a_model_without_controls_is_asked_for_one_only_where_it_needs_it(reading):
    plain = reading('format = 1\nhorizon = 1\nequations = "dx/dt = -x"\n[initial]\nx = 1\n')
    assert [lack_of(plain, view) for view in ("control", "strategies", "report")] == ["controls", "controls", None]


def test_the_doubts_of_a_draft_are_found_in_its_text():
    drafted = es.draft(PASTED + "".join(f" + u_{k}(t)S" for k in range(3, 15)))
    assert "\n#     " in drafted.text
    assert doubts_in(drafted.text) == [str(doubt) for doubt in drafted.doubts]
    assert doubts_in(GROUPED) == []
