"""The report's shape and words, and what its figures must let a reader see."""

import re
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from helpers import model
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text as Label

import episteer as es
from episteer._analysis.proofs.result import Proofs, Theorem
from episteer._control.phases import Phase, describe
from episteer._model.model import spec_of
from episteer._model.text import Text, plain
from episteer._numerics.fast_start import fast_start
from episteer._presentation.blocks import Figure, Formulas, Heading, Paragraph, Section, Table
from episteer._presentation.display import blocks_of, figures_of
from episteer._presentation.figures.canvas import draw
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.figures.portrait import with_close_up
from episteer._presentation.manuscript import in_paragraphs, moved_out, warned_once
from episteer._presentation.outline import outline
from episteer._presentation.sections import methods, summary
from episteer._studies.study import Study

DRAIN = """
controls.u = { min = 0, max = 1 }
controls.v = { min = 0, max = 1 }
objective.minimize = "integral(u^2 + 4*v^2)"
outcomes = { cases = "final(x)", top = "peak(x)" }
constraints.cap = "final(x) <= 0.5"
"""
TIMES = np.concatenate([[0], np.geomspace(1e-6, 100, 300)])


@cache
def drain():
    return model("dx/dt = -(u + v)*x", "x = 1", DRAIN, horizon=1)


def abstract(subject, **results):
    return list(summary.blocks(Study(spec_of(subject), spec_of(subject), None, results)))


def boxes_of(canvas, labels):
    renderer = FigureCanvasAgg(canvas).get_renderer()
    canvas.draw(renderer)
    # An annotation's own extent takes in its leader.
    return [Label.get_window_extent(label, renderer) for label in labels]


def test_the_abstract_tells_what_changes_and_ends_with_its_picture():
    *prose, figure = abstract(drain(), simulate=es.simulate(drain()), optimize=es.optimize(drain()))
    words = " ".join(plain(paragraph.text) for paragraph in prose)
    assert "cases from 1 to 0.5" in words
    assert "top" not in words
    assert "Doing nothing is no option, since it breaks cap." in words
    assert isinstance(figure, Figure)
    state, controls = figure.make().panels
    assert [curve.y[-1] for curve in state.curves] == pytest.approx([0.5, 1], rel=1e-4)
    assert [curve.y[0] for curve in controls.curves] == pytest.approx(np.log(2) * np.array([0.8, 0.2]), rel=1e-3)


def test_the_abstract_keeps_the_proved_from_the_refuted_and_the_undecided():
    verdicts = {"endemic-local": "proved", "endemic-global": "undecided", "disease-free-global": "refuted"}
    proofs = Proofs(drain(), tuple(Theorem(name, Text("Model"), verdict) for name, verdict in verdicts.items()))
    assert plain(abstract(drain(), prove=proofs)[0].text) == (
        "For all admissible values of the parameters, it is proved that the endemic state is locally stable. "
        "Counterexamples refute the claim that the disease-free state is globally stable if R0 < 1. "
        "That leaves 1 of the 3 usual theorems undecided."
    )


def test_strategies_are_priced_against_one_that_meets_the_constraints():
    result = es.compare(drain(), [["u"], ["v"]], cases="integral(x)", workers=1)
    assert [each.status for each in result.strategies] == ["infeasible", "verified", "verified"]
    assert (result.to_dict()["baseline"], result.findings[0].code) == (1, "infeasible-baseline")
    table = next(block for block in blocks_of(result) if isinstance(block, Table)).trimmed()
    assert "ACER" not in table.header
    costs = [row[table.header.index("Extra cost")] for row in table.rows]
    assert [cost and cost.value for cost in costs] == [None, 0, pytest.approx(3 * np.log(2) ** 2, rel=1e-4)]
    assert result.strategies[1].extra_cost == pytest.approx(np.log(2) ** 2, rel=1e-4)
    assert "most cost-effective" not in str(result)


def test_a_constraint_is_named_once_for_all_members():
    scenarios = "parameters.k = 1\nscenarios = { a.k = 2, b.k = 1.5, c.k = 0.1 }"
    subject = model("dx/dt = -k*(u + v)*x", "x = 1", DRAIN + scenarios, horizon=1)
    result = es.optimize(subject, across=["a", "b", "c"])
    assert [(finding.code, finding.name) for finding in result.findings] == [("infeasible", "cap")]
    assert "The constraint cap (in c) cannot be met" in result.message


def test_a_doubtful_off_is_told_once_for_a_group():
    rest = 'groups.age = { members = ["a", "b", "c"], index = ["i"] }\ncontrols."u[i]" = { min = 0.2, max = 1 }'
    subject = model("S[i] -> I[i] : u[i]*S[i]*I[i]\nI[i] -> : I[i]", '"S[i]" = 1, "I[i]" = 0.1', rest)
    assert [f.name for f in es.simulate(subject).findings if f.code == "doubtful-off"] == ["u[i]"]


@pytest.mark.parametrize(
    ("phases", "words"),
    [
        ([("max", 1e-4, 1, 1), ("falling", 10, 0.99, 0)], "falling from 1 to 0 throughout"),
        ([("max", 1e-4, 1, 1), ("min", 10, 0, 0)], "at its maximum until t = 0.0001, then at its minimum"),
        (
            [("max", 4, 1, 1), ("min", 4.01, 0, 0), ("max", 6, 1, 1), ("min", 10, 0, 0)],
            "at its maximum (with brief breaks) until t = 6, then at its minimum",
        ),
    ],
)
def test_a_phase_of_no_length_is_left_out_unless_it_is_a_pulse(phases, words):
    starts = [0, *(phase[1] for phase in phases)]
    told = tuple(Phase(kind, start, *rest) for start, (kind, *rest) in zip(starts, phases, strict=False))
    assert describe(told, spec_of(drain())) == words


def test_checks_move_to_the_appendix_and_warnings_come_once():
    warning, check = Paragraph("Beware.", "note"), Paragraph("Checked.", appendix=True)
    first = Section("a", "First", [Paragraph("One."), check, Paragraph("Two"), Paragraph("Three."), warning])
    body, moved = moved_out([first, Section("b", "Second", [warning])])
    assert moved == [Heading("First"), check]
    told = [[plain(block.text) for block in in_paragraphs(section.blocks)] for section in warned_once(body)]
    assert told == [["One. Two", "Three.", "Beware."], []]


def test_only_a_fast_start_stretches_time():
    assert (
        fast_start([(TIMES, np.exp(-TIMES / 10)), (TIMES, TIMES < 1e-3), (TIMES, 1 + 1e-12 * np.exp(-TIMES))]) is None
    )
    start = fast_start([(TIMES, np.exp(-TIMES * 1e3))])
    assert start.time_at(start.place(TIMES)) == pytest.approx(TIMES, abs=1e-12)


def test_a_fast_start_can_be_seen_in_a_simulation():
    axes = es.simulate(model("dx/dt = -1000*x", "x = 1", horizon=100)).plot().axes[0]
    start, halved, gone, end = axes.transData.transform([(t, 1) for t in (0, np.log(2) / 1000, 0.01, 100)])[:, 0]
    assert min(halved - start, gone - halved) > 0.05 * (end - start)


def test_crowded_labels_do_not_overlap():
    x, y = np.vstack([np.random.default_rng(0).normal(1, 0.01, (14, 2)), [0, 0]]).T
    canvas = draw(Chart([Panel("x", "y", [Curve(x, y, kind="points", notes=range(10, 25))])]))
    boxes = boxes_of(canvas, canvas.axes[0].texts)
    assert len(boxes) == 15
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_dense_diagram_saved_alone_has_its_key_and_no_label_on_an_arrow():
    pairs = combinations("ABCDE", 2)
    flows = [f"{a} -> {b} : (k + m)*{a}" for a, b in pairs] + [f"{name} -> : m*{name}" for name in "ABCDE"]
    flows.append("E -> A : k*m*E*(A + B + C + D)/(1 + k*E + m*A)")
    subject = model("\n".join(flows), "A = 1, B = 0, C = 0, D = 0, E = 0", "parameters = { k = 1, m = 2 }")
    canvas = es.check(subject).plot("diagram")
    axes = canvas.axes[0]
    assert sum(" = " in label.get_text() for label in axes.texts) == 1
    boxes = [box.padded(-1) for box in boxes_of(canvas, axes.texts)]
    arrows = [line.get_path().transformed(axes.transData) for line in axes.lines]
    assert not any(arrow.intersects_bbox(box, filled=False) for arrow in arrows for box in boxes)
    assert all(canvas.bbox.contains(*box.max) and canvas.bbox.contains(*box.min) for box in boxes)


@pytest.mark.parametrize(("reach", "panels"), [(2, 1), (1000, 2)])
def test_a_run_that_others_dwarf_gets_a_close_up(reach, panels):
    own, other = (Curve([1, 2 * size], [1, 2 * size], arrows=True) for size in (1, reach))
    assert len(with_close_up(Panel("x", "y", [own, other]), [1, 1])) == panels


def test_a_fit_to_dated_data_is_drawn_over_dates(tmp_path):
    data = tmp_path / "ill.csv"
    data.write_text("date,ill\n" + "".join(f"2021-06-0{k},{n}\n" for k, n in enumerate([910, 811, 745, 664, 611], 1)))
    rest = 'time_unit = "day"\nparameters.k = 0.1\nfit = { estimate = ["k"], observe.ill.prevalence = "I" }'
    fitted = es.fit(model("I -> : k*I", "I = 1000", rest), data)
    assert {axes.get_xlabel() for name in figures_of(fitted) for axes in fitted.plot(name).axes} == {"Date"}


def test_a_portrait_does_not_pass_off_a_run_without_events_as_the_models_own():
    rest = 'events.campaign = { at = 5, do = "S -> : 0.5*S" }'
    figure = es.analyze(model("S -> I : 2*S*I\nI -> : I", "S = 0.99, I = 0.01", rest), phase="S,I").plot("phase")
    labels = {label.get_text() for label in figure.findobj(Label)}
    assert any("if no event fires" in label for label in labels)
    assert not any("own run" in label for label in labels)


def test_the_methods_name_the_method_that_found_the_optimum():
    rest = 'controls.u = { min = 0, max = 1 }\nobjective.minimize = "integral(x + u^2)"'
    best = es.optimize(model("dx/dt = -u*x", "x = 1", rest, horizon=1), pieces=2)
    study = Study(spec_of(best), spec_of(best), None, {"optimize": best})
    told = " ".join(plain(block.text) for block in methods.blocks(study) if isinstance(block, Paragraph))
    assert "direct shooting" in told
    assert "collocation" not in told


def test_a_report_defines_each_short_name_once():
    equations = "S' = b - beta*S*I - mu*S\nE' = beta*S*I - (sigma + mu)*E\nI' = sigma*E - (gamma + mu)*I"
    seir = model(equations, "S = 1, E = 0, I = 0.01", "parameters = { b = 1, beta = 9, mu = 1, sigma = 2, gamma = 1 }")
    results = {"analyze": es.analyze(seir), "prove": es.prove(seir)}
    defined = []
    for section in outline(Study(spec_of(seir), spec_of(seir), None, results)).sections:
        for block in section.blocks:
            defined += re.findall(r"\b(k\d) = ", plain(block.text)) if isinstance(block, Paragraph) else []
            defined += [str(left) for left, *_ in block.lines] if isinstance(block, Formulas) else []
    assert [name for name in defined if name.startswith("k")] == ["k1", "k2"]
