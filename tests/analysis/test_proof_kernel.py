"""The exact arithmetic and the signs that every proof rests on."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from helpers import model

from episteer._analysis.proofs.checker import matrices
from episteer._analysis.proofs.checker.polytopes import Limit, is_nonnegative_on
from episteer._analysis.proofs.checker.rational import ONE, constant, symbol
from episteer._analysis.proofs.checker.signs import Mean, SignCertificate, Square, is_nonnegative, is_positive, sign
from episteer._analysis.proofs.checker.system import System
from episteer._analysis.proofs.checker.threshold import m_matrix_inverse
from episteer._analysis.proofs.checker.verdicts import Undecided
from episteer._analysis.proofs.sign_search import find_sign
from episteer._model.model import spec_of

a, b, c = map(symbol, ("a", "β", "c[0-4]"))


def numbers(rows):
    return [[constant(int(entry)) for entry in row] for row in rows]


def test_arithmetic_is_exact_and_in_lowest_terms():
    assert (a * a - b * b) / (2 * a - 2 * b) == (a + b) / 2
    assert ((a + b) / (a + b)).names == frozenset()
    assert (a / (1 + a * b)).derivative("a") == (1 + a * b) ** -2
    assert (a**2 * c / b).substitute({"a": b / (1 + a), "β": a}) == b**2 * c / (a * (1 + a) ** 2)
    assert (a / (b + c)).at({"a": 1, "β": Fraction(1, 3), "c[0-4]": 2}) == Fraction(3, 7)
    assert pickle.loads(pickle.dumps(a / (b + 3))) == a / (b + 3)
    assert {a * b / b: 1}[a] == 1


def test_characteristic_polynomials_and_hurwitz_agree_with_eigenvalues():
    generator, verdicts = np.random.default_rng(0), set()
    for size in (1, 2, 3, 4, 5) * 4:
        rows = generator.integers(-4, 5, (size, size)) - 3 * np.eye(size, dtype=int)
        found = matrices.characteristic(numbers(rows))
        assert [float(each.at({})) for each in found] == pytest.approx(np.poly(rows), abs=1e-7)
        is_stable = all(map(is_positive, matrices.hurwitz(found)))
        assert is_stable == (np.linalg.eigvals(rows).real.max() < -1e-9)
        verdicts.add(is_stable)
    assert verdicts == {True, False}
    assert not all(map(is_positive, matrices.hurwitz(numbers([[1, 1, 1, 2]])[0])))


def test_an_m_matrix_needs_both_its_signs_and_its_inverse():
    assert m_matrix_inverse([[a + b, -c], [-b, c]])
    assert not m_matrix_inverse([[a, -c], [-b, c]])
    assert not m_matrix_inverse(numbers([[0, 1], [1, 0]]))


@pytest.mark.parametrize("value", [a - b, (a - b) ** 2, a / (1 - b), a * a - 3 * a * b + b * b])
def test_what_can_vanish_or_turn_has_no_sign(value):
    assert sign(value) is None
    assert find_sign(value) is None


@pytest.mark.parametrize("value", [a * a - a * b + b * b, (a**3 + 3 * b**3 - 3 * a * b * b) / (1 + c)])
def test_a_sign_is_found_by_means(value):
    assert not is_positive(value)
    assert is_positive(value, find_sign(value))


@pytest.mark.parametrize(
    ("value", "certificate"),
    [
        (-((a - b) ** 2), SignCertificate((Square(-ONE, a - b),))),
        (a - b, SignCertificate(multiplier=a - b)),
        (-a, SignCertificate(multiplier=constant(0))),
        (a + b - 2, SignCertificate(means=(Mean(ONE, (a, b)),))),
        (-a - 1 / a - 2, SignCertificate(means=(Mean(ONE, (-a, -1 / a)),))),
        (2 - a - 1 / a, SignCertificate(means=(Mean(-ONE, (a, 1 / a)),))),
    ],
)
def test_a_false_certificate_is_refused(value, certificate):
    assert not is_nonnegative(value, certificate)


def test_signs_on_a_simplex():
    x, y = symbol("x"), symbol("y")
    below, equal = [Limit(("x", "y"), a)], [Limit(("x", "y"), a, is_reached=True)]
    assert is_nonnegative_on(a - x, below)
    assert not is_nonnegative_on(a - 2 * x, below)
    assert is_nonnegative_on(x + 2 * y - a, equal)
    assert not is_nonnegative_on(x + 2 * y - a, below)
    assert not is_nonnegative_on(x - a, equal)
    assert not is_nonnegative_on(a - x - y, [Limit(("x",), a), Limit(("y",), a)])


def system_of(rate, **values):
    rest = "\n".join(f"parameters.{name} = {value}" for name, value in values.items())
    return System(spec_of(model(f"x' = {rate} - x", "x = 1", rest)))


@pytest.mark.parametrize(
    ("rate", "values"),
    [
        ("(1 - p)*q", {"p": 0.3, "q": 2}),
        ("(1 - p - q)*r", {"p": 0.3, "q": 0.2, "r": 2}),
        ("(p - q*r)*(1 - r)", {"p": 3, "q": 0.2, "r": 0.5}),
        ("-(p - q)*r", {"p": 1, "q": 2, "r": 0.5}),
        ("-p*q", {"p": -1, "q": 2}),
    ],
)
def test_written_differences_become_positive_and_map_back(rate, values):
    system = system_of(rate, **values)
    assert is_positive(system.rates["x"] + symbol("x"))
    forward, point = system.parameters.forward, system.point()
    assert {name: float(forward.get(name, symbol(name)).at(point)) for name in values} == pytest.approx(values)
    assert system.written(system.rates["x"]).names <= {*values, "x"}


def test_a_difference_that_is_not_written_is_not_assumed():
    assert sign(system_of("p*x - q*x + x", p=2, q=1).rates["x"]) is None


def test_a_decimal_is_the_fraction_written():
    assert system_of("0.1 + 0.2").rates["x"] == Fraction(3, 10) - symbol("x")


@pytest.mark.parametrize(("rate", "reason"), [("sin(t)", "time"), ("min(x, 1)", "ratio"), ("sqrt(x)", "ratio")])
def test_what_is_not_rational_is_named(rate, reason):
    with pytest.raises(Undecided, match=reason):
        system_of(rate)
