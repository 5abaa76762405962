import numpy as np
import pytest
from helpers import case, model, read, solved

import episteer as es
from episteer._model.expressions.algebra import evaluate
from episteer._model.model import spec_of


def value(subject, formula, point):
    """A formula's value after a round trip through its text."""
    return evaluate(spec_of(subject).equations.expand(read(str(formula))), {**subject.parameters, **point})


@pytest.mark.parametrize(
    "name",
    [
        "sir-quarantine",
        "seiqr-hfmd",
        "seirc-influenza",
        "sivr-covid",
        "tb-two-strain",
        "sir-flatten",
        "tumour-free-time",
    ],
)
def test_the_costate_equations_are_the_hamiltonians_slopes(name):
    subject = case(name)
    derived = es.derive(subject)
    names = [*subject.states, *subject.controls, *derived.costates, *(m.name for m in derived.multipliers)]
    point = {key: 0.4 + 0.13 * index for index, key in enumerate(names)}
    for state, rate in zip(subject.states, derived.costates.values(), strict=True):
        up, down = (value(subject, derived.hamiltonian, point | {state: point[state] + h}) for h in (1e-3, -1e-3))
        assert value(subject, rate, point) == pytest.approx(-(up - down) / 2e-3, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("name", ["sir-quarantine", "seiqr-hfmd", "sivr-covid", "sivr-covid:as_printed"])
def test_the_laws_give_the_solvers_controls(name):
    best, derived = solved(name, "collocation"), es.derive(case(name))
    for index in np.linspace(0, len(best.time) - 1, 9).astype(int):
        point = {key: values[index] for key, values in {**best.states, **best.controls, **best.costates}.items()}
        for control, law in derived.controls.items():
            assert value(best.model, law, point) == pytest.approx(
                point[control], abs=2e-2 * best.controls[control].max()
            )


def test_costates_are_collected_and_definitions_keep_their_names():
    derived = es.derive(case("seiqr-hfmd")).to_dict()
    assert derived["controls"]["u1"] == "min(max(0, (lambda2 - lambda1)*beta*S*I/(2*C*N)), 1)"
    assert "(lambda2 - lambda1)*beta*S*((1 - u1)*I + Q)/N^2" in derived["costates"]["lambda5"]
    assert "infection" in derived["hamiltonian"]


def test_the_wrong_extremum_is_pointed_out():
    assert [f.code for f in es.derive(case("sivr-covid:as_printed")).findings] == ["wrong-extremum"]
    assert es.derive(case("sivr-covid")).findings == ()


def test_the_singular_control_and_legendre_clebsch():
    subject = case("sis-singular")
    law = es.derive(subject).laws["u"]
    assert (str(law.slope), law.singular.holds) == ("c - I*lambda1", True)
    assert [value(subject, f, {"I": 0.1}) for f in (law.singular.surface, law.singular.control)] == pytest.approx(
        [0, 0.25]
    )
    assert es.derive(subject.with_values(A=-1)).laws["u"].singular.holds is False


def test_transversality_jumps_and_multipliers():
    rest = """costate = "y"
    controls.u = { min = 0, max = 1 }
    objective.minimize = "integral(u^3) + final(x^2*t) + 3*at(x, 1)"
    constraints = { cap = "u*x <= 2", goal = "final(x) >= 1" }
    """
    derived = es.derive(model("x' = -u", "x = 2", rest, "{ min = 2, max = 3 }")).to_dict()
    assert derived["hamiltonian"] == "u^3 - y1*u + eta1*(u*x - 2)"
    assert (derived["transversality"], derived["jumps"]) == ({"y1": "2*x*t - nu1"}, {"1": {"y1": "3"}})
    assert derived["final_hamiltonian"] == "-x^2"
    assert evaluate(read(derived["controls"]["u"]), {"y1": 0.75, "eta1": 0, "x": 1}) == pytest.approx(0.5)


def test_costates_yield_to_a_models_own_lambda1():
    rest = 'parameters.lambda1 = 2\ncontrols.u = { min = 0, max = 1 }\nobjective.minimize = "integral(x + u^2)"'
    assert es.derive(model("x' = -lambda1*u*x", "x = 1", rest)).to_dict()["costates"] == {"psi1": "-1 + lambda1*u*psi1"}


def test_latex(cli):
    assert r"\frac{d\lambda_{3}}{dt} &= \mu \,\lambda_{3}" in cli("derive", "sir-quarantine", "--latex").out
