"""FLINT's factoring and elimination give what SymPy gives, and Brent's method what SciPy does."""

import math
import random

import pytest
import sympy as sp
from scipy.optimize import brentq

from episteer._numerics.brent import zero_between
from episteer._symbolic.rational import are_coprime, factor, solution_through

S, I, beta, gamma, mu, x2, x10 = SYMBOLS = sp.symbols("S I beta gamma mu x2 x10", positive=True)  # noqa: E741


def random_formula(generator, depth):
    if not depth:
        return generator.choice([*SYMBOLS, sp.Integer(1), sp.Integer(-2), sp.Rational(3, 10)])
    a, b = random_formula(generator, depth - 1), random_formula(generator, depth - 1)
    return generator.choice([a + b, a - b, a - b, a * b, a / b if b != 0 else a, sp.expand(a * b)])


def test_factors_are_sympys_to_the_sign_and_the_bracket():
    generator = random.Random(0)
    special = [2 * S + 2 * I, -S - I, S / 2 + I / 2, x10 - x2, (S**2 - I**2) / (I - S), (S + 1) ** 2 - S**2 - 2 * S - 1]
    beyond = [sp.exp(S) * I + I, sp.sqrt(S**2 + S), 0.5 * S + I, S**50 - S**49]
    for formula in [*special, *beyond, *(random_formula(generator, 3) for _ in range(40))]:
        assert factor(formula) == sp.factor(formula), formula


def test_common_factors_are_seen_through_signs_and_numbers():
    assert not are_coprime(2 * S * (beta - mu), mu**2 - beta**2)
    assert are_coprime(2 * S * (beta - mu), 2 * (mu + beta))
    assert not are_coprime(S * sp.exp(I), S + S**2 * sp.exp(I))


def test_elimination_follows_the_solution_that_it_is_given():
    rates, values = [mu - beta * S * I - mu * S, beta * S * I - (gamma + mu) * I], {beta: 2.0, gamma: 0.9, mu: 0.1}
    endemic = solution_through(rates, [S, I], values | {S: 0.5, I: 0.05})
    assert sp.cancel(endemic[S] - (gamma + mu) / beta) == 0
    assert sp.cancel(endemic[I] - (mu / (gamma + mu) - mu / beta)) == 0
    assert solution_through(rates, [S, I], values | {S: 1.0, I: 0.0}) == {S: 1, I: 0}
    assert solution_through(rates, [S, I], values | {S: 0.3, I: 0.3}) is None
    assert solution_through([S**2 - beta], [S], {S: math.sqrt(2), beta: 2.0}) is None


@pytest.mark.parametrize(
    "function", [math.cos, lambda x: x**9 - 1e-3, lambda x: 1 / x - 1, lambda x: math.tanh(50 * (x - 2))]
)
@pytest.mark.parametrize("ends", [(0.1, 3.0), (3.0, 0.1)])
def test_brent_is_as_exact_and_as_quick_as_scipys(function, ends):
    calls = []
    root, _ = zero_between(lambda x: calls.append(x) or function(x), *((x, function(x)) for x in ends), 1e-14)
    expected, told = brentq(function, *ends, xtol=1e-300, rtol=1e-14, full_output=True)
    assert root == pytest.approx(expected, rel=2e-14)
    assert len(calls) <= told.function_calls


def test_brent_takes_a_root_at_an_end_and_gives_up_in_a_gap():
    assert zero_between(lambda x: x - 1, (1.0, 0.0), (2.0, 1.0), 1e-14) == (1, 0)
    assert zero_between(lambda x: 2 - x, (1.0, 1.0), (2.0, 0.0), 1e-14) == (2, 0)
    assert zero_between(lambda _: math.nan, (0.0, -1.0), (1.0, 1.0), 1e-14) is None
