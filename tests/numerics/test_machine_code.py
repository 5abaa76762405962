import sys

import casadi as ca
import numpy as np
import pytest
from helpers import case

import episteer as es
from episteer._numerics.compilation.compiled import compiled
from episteer._numerics.compilation.kernel import Kernel
from episteer._numerics.compilation.symbols import CASADI
from episteer._numerics.native.tiered import Tiered

# There CasADi and native code link different maths libraries.
ON_WINDOWS = sys.platform == "win32"


@pytest.mark.parametrize("calls", [0, 10**6])
def test_native_code_gives_the_interpreters_bits_for_every_operation(calls):
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    values = [CASADI[name](x) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "neg")]
    values += [CASADI[name](x, y) for name in ("+", "*", "/", "^", "min", "max", "<", ">=", "==", "!=", "and", "or")]
    values = ca.vertcat(*values, ca.if_else(x > y, x**2, 1 / y), x**2.5, x * y + x)
    function = ca.Function("all", [x, y], [ca.densify(ca.vertcat(values, ca.jacobian(values, x)))])
    edges = [0.0, 1.0, -2.0, 1e-310, np.inf, np.nan]
    rows = np.vstack([np.random.default_rng(0).normal(size=(200, 2)), [[a, b] for a in edges for b in edges]])
    native = np.empty((len(rows), function.nnz_out(0)))
    tiered = Tiered(function)
    first, tiered.calls = tiered.native_code(), calls
    assert first and tiered.is_improved == (tiered.native_code() is not first) == bool(calls)
    tiered.over_rows([rows[:, :1], rows[:, 1:], native], len(rows))()
    interpreted = function.map(len(rows))(rows[:, 0], rows[:, 1]).full().T
    if ON_WINDOWS:
        # The slope of tanh is 1 - tanh², whose last place is that of 1.
        few_ulp = 4 * np.finfo(float).eps
        np.testing.assert_allclose(native, interpreted, rtol=few_ulp, atol=few_ulp)
    else:
        np.testing.assert_array_equal(native, interpreted)


@pytest.mark.parametrize("name", ["sir-quarantine", "tb-two-strain"])
def test_an_answer_does_not_depend_on_whether_its_code_was_compiled(name, monkeypatch):
    answers = []
    for is_native in (False, True):
        compiled.cache_clear()
        monkeypatch.setattr(Tiered, "is_worth_compiling", is_native)
        answers.append(es.optimize(case(name), method="sweep").to_dict())
    assert answers[0]["status"] == answers[1]["status"] == "verified"
    if ON_WINDOWS:
        assert answers[0]["objective"] == pytest.approx(answers[1]["objective"], rel=1e-9)
    else:
        assert answers[0] == answers[1]


def test_a_kernel_turns_native_after_much_work_and_gives_the_same_numbers(monkeypatch):
    x, k = ca.SX.sym("x", 2), ca.SX.sym("k")
    kernel = Kernel([x], k, [ca.if_else(x[0] > 0, k * x[0], ca.fabs(x[1])), x[0] / x[1]])
    # Rows that do not lie one after another in memory.
    rows = np.random.default_rng(0).normal(size=(2, 50, 40)).T
    first, second = rows[..., 0], rows[..., 1]
    expected = np.stack([np.where(first > 0, 3 * first, abs(second)), first / second], axis=-1)
    compiles, original = [], Tiered._compile
    monkeypatch.setattr(Tiered, "_compile", lambda self: compiles.append(number) or original(self))
    for number in range(1000):  # noqa: B007
        assert np.array_equal(kernel(rows, np.array([3.0])), expected)
    assert len(compiles) == 1 and compiles[0] > 0
