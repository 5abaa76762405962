"""`derive` for constant controls, missing bounds and bounds that move."""

import numpy as np
import pytest
from helpers import model, read
from scipy.integrate import solve_ivp

import episteer as es
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import MEASURES, find
from episteer._model.model import spec_of

SIR = "infection = beta*{}*S*I\nS -> I : infection\nI -> R : gamma*I"
START = "S = 0.99, I = 0.01, R = 0"
PRECISELY = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13, "dense_output": True}


def epidemic(factor, objective, initial=START, parameters="", more=""):
    rest = f"""parameters = {{ beta = 0.5, gamma = 0.25 {parameters} }}
controls.c = {{ min = 0, max = 30, constant = true }}
objective.{objective}
{more}"""
    return model(SIR.format(factor), initial, rest, horizon=40)


def slope_from_costates(subject, derived, breaks):
    """The printed condition, on states and costates that SciPy integrates from the printed equations."""
    spec = spec_of(subject)
    states, costates, end = spec.states, spec.costates, spec.horizon
    known = {**spec.parameters, **spec.resting}
    pieces = list(zip([0, *breaks], [*breaks, end], strict=True))

    def parsed(formulas):
        return [spec.equations.expand(read(str(formula))) for formula in formulas]

    def values(formulas, time, piece, *parts):
        # Each piece is smooth, so its ends are taken from inside.
        time = min(max(time, piece[0] + 1e-12), piece[1] - 1e-12)
        point = known | dict(zip((*states, *costates), np.concatenate(parts), strict=False)) | {"t": time}
        return np.array([evaluate(formula, point) for formula in formulas])

    rates, adjoint, paths, duals = parsed(spec.equations.rates.values()), parsed(derived.costates.values()), {}, {}
    state = list(spec.initial.values())
    for piece in pieces:
        paths[piece] = solve_ivp(lambda t, x, p=piece: values(rates, t, p, x), piece, state, **PRECISELY).sol
        state = paths[piece](piece[1])
    costate = values(parsed(derived.transversality.values()), end, pieces[-1], state)
    for piece in reversed(pieces):
        for time, falls in derived.jumps.items():
            if spec.constant(read(time)) == piece[1]:
                costate = costate + values(parsed(falls.values()), piece[1], piece, paths[piece](piece[1]))
        duals[piece] = solve_ivp(
            lambda t, y, p=piece: values(adjoint, t, p, paths[p](t), y), piece[::-1], costate, **PRECISELY
        ).sol
        costate = duals[piece](piece[0])

    def at(formula, time):
        piece = next(piece for piece in pieces if time <= piece[1])
        return values([formula], time, piece, paths[piece](time), duals[piece](time))[0]

    def measured(atom):
        formula, *time = atom.operands
        if atom.operator != "integral":
            return at(formula, spec.constant(time[0]) if time else end)
        nodes, weights = np.polynomial.legendre.leggauss(40)
        return sum((b - a) / 2 * weights @ [at(formula, a + (b - a) * (1 + x) / 2) for x in nodes] for a, b in pieces)

    (slope,) = parsed([derived.constants["c"].slope])
    return evaluate(slope, known, {atom: measured(atom) for atom in find([slope], MEASURES)})


@pytest.mark.parametrize(
    ("subject", "breaks"),
    [
        (epidemic("if(c < t < c + 20, 0.5, 1)", 'minimize = "integral(infection)"'), [8, 28]),
        (epidemic("if(2*t >= c or t > c^2/2, 1 - c/20, 1)", 'maximize = "final(S) - c^2/100"'), [4, 32]),
        (epidemic("if(t/stop < 1, 0.6, 1)", 'minimize = "integral(I)"', parameters=', stop = "3*c + 1"'), [25]),
        (epidemic("1", 'minimize = "c*integral(I) + final(c*R)"', 'S = "1 - I - R", I = 0.01, R = "c/50"'), []),
        (epidemic("1", 'minimize = "at(I*t + c*S, 2*c) + integral(if(t > c, I, 0))"'), [8, 16]),
        (
            epidemic(
                "(1 - u)*if(t < c, 1, 0.7)",
                'minimize = "integral(I + c*u)"',
                more="controls.u = { min = 0, max = 1 }",
            ).with_values(u=0.2),
            [8],
        ),
    ],
    ids=["window", "size-and-time", "derived", "start", "at", "held"],
)
def test_a_constants_condition_is_the_slope_of_the_simulated_objective(subject, breaks):
    up, down = (es.simulate(subject.with_values(c=8 + h)).objective for h in (1e-2, -1e-2))
    found = slope_from_costates(subject.with_values(c=8), es.derive(subject), breaks)
    assert abs(found) > 1e-4
    assert found == pytest.approx((up - down) / 2e-2, rel=1e-4)


def test_a_constraint_enters_a_constants_condition_with_its_multiplier():
    subject = epidemic("1", 'maximize = "c + final(S)"', more='constraints.most = "c^2 <= 4"')
    derived = es.derive(subject)
    assert evaluate(derived.constants["c"].slope, {"c": 2, derived.multipliers[0].name: -0.25}) == 0
    assert "At its min the slope is not positive" in str(derived)


def test_where_a_control_may_jump_the_fall_of_the_hamiltonian_is_only_named():
    more = "controls.u = { min = 0, max = 1 }"
    derived = es.derive(epidemic("(1 - u*if(t > 2*c, 1, 0))", 'minimize = "integral(I + u^2)"', more=more))
    assert derived.to_dict()["constants"] == {
        "c": {"slope": "2*Delta1", "switches": [{"time": "2*c", "symbol": "Delta1"}], "events": []}
    }
    assert "Delta1 is H just before t = 2*c less H just after it" in str(derived)
    assert r"\Delta" in derived.to_latex()


def test_a_peak_may_make_the_costates_jump_at_a_switch():
    derived = es.derive(epidemic("if(c < t < c + 20, 0.5, 1)", 'minimize = "peak(I)"'))
    assert str(derived.constants["c"].slope) == "Delta1 + Delta2"
    moving = epidemic("if(c < t, 0.5, 1)", 'maximize = "c"', more='constraints.beds = "I <= 0.1 + t/1000"')
    assert es.derive(moving).constants["c"].slope is None


@pytest.mark.parametrize("condition", ["I > c/100", "sin(t - c) > 0", "abs(t - c) < 5"])
def test_a_switch_whose_time_has_no_formula_gives_no_slope(condition):
    derived = es.derive(epidemic(f"if({condition}, 0.5, 1)", 'minimize = "integral(I) + c"'))
    assert derived.constants["c"].slope is None
    assert ("implicit-law", "c") in [(finding.code, finding.name) for finding in derived.findings]


def test_a_constant_that_is_held_has_no_condition():
    subject = epidemic("1", 'minimize = "integral(I) + c"', more="controls.u = { min = 0, max = 1 }")
    assert list(es.derive(subject).constants) == ["c"]
    assert list(es.derive(subject.with_values(c=1)).constants) == []


def regulator(bounds, cost="x^2 + u^2", rest=""):
    return model("x' = u", "x = 1", f'controls.u = {{ {bounds} }}\nobjective.minimize = "integral({cost})"\n{rest}')


@pytest.mark.parametrize(
    ("bounds", "law"),
    [
        ("", "-lambda1/2"),
        ("min = -1", "max(-1, -lambda1/2)"),
        ("max = 1", "min(-lambda1/2, 1)"),
        ('min = "-t", max = "min(1, t/5)"', "min(max(-t, -lambda1/2), min(1, t/5))"),
    ],
)
def test_a_law_is_clipped_to_the_bounds_that_there_are(bounds, law):
    derived = es.derive(regulator(bounds))
    assert (str(derived.controls["u"]), derived.findings) == (law, ())


@pytest.mark.parametrize(
    ("bounds", "cost", "code", "words"),
    [
        ("", "x^2", "missing-bound", "zero throughout"),
        ("min = -1", "x^2", "missing-bound", "never negative, and u is at -1 wherever it is positive"),
        ("max = 2", "x^2", "missing-bound", "never positive, and u is at 2 wherever it is negative"),
        ("min = 0", "x^2 - u^2", "wrong-extremum", "may be no optimum"),
    ],
)
def test_a_missing_bound_may_leave_no_optimum(bounds, cost, code, words):
    derived = es.derive(regulator(bounds, cost))
    assert derived.controls["u"] is None
    assert derived.findings[0].code == code
    assert words in " ".join(str(derived).split())


def test_a_curvature_is_judged_over_all_that_a_constant_can_be():
    subject = regulator("min = 0, max = 1", "x^2 + (1 - c)*u^2", "controls.c = { min = 0, max = 2, constant = true }")
    assert [finding.code for finding in es.derive(subject).findings] == ["curvature-undecided"]


@pytest.mark.parametrize(("cost", "codes"), [("max(x - 1, 0)", ["kink"]), ("abs(x)", ["kink"]), ("min(t, 1)*x", [])])
def test_a_kink_in_a_state_is_noted(cost, codes):
    assert [finding.code for finding in es.derive(regulator("", f"{cost} + u^2")).findings] == codes


def test_a_switch_in_a_rate_and_a_kink_in_the_cost_can_be_written_together():
    objective = 'minimize = "integral(infection + u^2 + max(I - 0.1, 0))"'
    derived = es.derive(epidemic("if(t > c, 0.5, 1)*(1 - u)", objective, more="controls.u = { min = 0, max = 1 }"))
    point = {"S": 0.5, "I": 0.2, "u": 0.5, "t": 2, "c": 1, "beta": 0.5, "gamma": 0.25}
    costates = {"lambda1": 0, "lambda2": 0, "lambda3": 0}
    assert evaluate(derived.costates["lambda2"], point | costates) == pytest.approx(-1 - 0.0625)


@pytest.mark.parametrize(
    ("bounds", "printed", "verdict", "cause"),
    [
        ("", "-lambda1/2", "agrees", None),
        ("", "max(0, -lambda1/2)", "differs", "bounds"),
        ("min = 0", "max(0, -lambda1/2)", "agrees", None),
        ("min = 0", "max(0, lambda1/2)", "differs", "sign"),
        ('min = 0, max = "min(1, t/5)"', "min(1, t/5, max(0, -lambda1/2))", "agrees", None),
        ('min = 0, max = "min(1, t/5)"', "min(1, max(0, -lambda1/2))", "differs", "bounds"),
        ('min = 0, max = "min(1, t/5)"', "min(max(0, -lambda1/2), 1 + t/5 + t^2/7)", "differs", "bounds"),
    ],
)
def test_a_printed_law_is_held_against_the_bounds_that_there_are(bounds, printed, verdict, cause):
    claims = f'claims = [{{ where = "1", quantity = "u", printed = "{printed}" }}]'
    (claim,) = es.audit(regulator(bounds, rest=claims)).claims
    assert (claim.verdict, claim.cause) == (verdict, cause)


@pytest.mark.parametrize("index", ["", "[a]"])
def test_a_law_says_when_its_root_lies_past_a_pole(index):
    cost = "I# - log(1 - u#)" if not index else "sum(I# - log(1 - u#), a)"
    rest = f"""parameters = {{ b = 0.5 }}
controls."u#" = {{ min = 0, max = 0.9 }}
objective.minimize = "integral({cost})"
{'groups.age = { index = "a", members = ["young", "old"] }' if index else ""}"""
    parts = ("S# -> I# : (1 - u#)*b*S#*I#", '"S#" = 0.9, "I#" = 0.1', rest)
    (note,) = es.derive(model(*(part.replace("#", index) for part in parts))).findings
    condition = note.message.values["curvature"]
    assert note.code == "curvature-undecided"
    # Where infection is a gain, the best control is 0, but the root is above 1.
    for gain in (-1, 1):
        point = {"b": 0.5, f"S{index}": 0.5, f"I{index}": 0.5, f"lambda1{index}": gain, f"lambda2{index}": 0}
        assert evaluate(condition, point) * gain < 0
