"""The integrator's loop as machine code takes the very steps that the plain one takes."""

import sys

import casadi as ca
import numpy as np
import pytest
from helpers import model

from episteer._model.model import spec_of
from episteer._numerics.compilation.compiled import compiled, parameter_vector, start_vector
from episteer._numerics.integration import adaptive
from episteer._numerics.integration.native import native_rates
from episteer._numerics.native import machine_code
from episteer._numerics.piecewise import Piecewise

CONTROLS = "parameters.k = 0.7\ncontrols = { u = { min = 0, max = 1 }, v = { min = 0, max = 1 } }\n"
CHAIN = "\n".join(f"x{k}' = x{k - 1} - u*x{k}" for k in range(1, 12))
SYSTEMS = {
    "epidemic": ("S' = -k*S*I*(1 - u)\nI' = k*S*I*(1 - u) - exp(k)*I/9 - v*I", "S = 0.99, I = 0.01", ""),
    "from nothing": ("x0' = -k*x0\n" + CHAIN, "x0 = 1, " + ", ".join(f"x{k} = 0" for k in range(1, 12)), ""),
    "table": ("x' = rain*sin(t) - abs(x)*u", "x = 1", "inputs.rain = { times = [0, 4, 20], values = [1, 3, 2] }"),
    "kinks": ("x' = if(x > 0.5, -k, -2*x) + min(u, v)/9", "x = 2", ""),
    "stiff": ("x' = -1e5*(x - cos(t)) + u", "x = 3", ""),
    "blow-up": ("x' = x^2 + u", "x = 1", ""),
    "no value": ("x' = -sqrt(x) - 1", "x = 1", ""),
}


def outcome(name, is_native, monkeypatch, **options):
    monkeypatch.setattr(adaptive, "is_loaded", lambda: is_native)
    monkeypatch.setattr(adaptive, "_COST_OF_LOADING", np.inf)
    equations, initial, rest = SYSTEMS[name]
    spec = spec_of(model(equations, initial, CONTROLS + rest))
    system = compiled(spec.equations).system(())
    assert system.built(native_rates)
    inputs = Piecewise(np.array([0, 1, 4, 4 + 1e-13, 10.0]), np.random.default_rng(0).uniform(0, 0.1, (4, 8, 2)))
    try:
        solution, last = adaptive.integrate(system, start_vector(spec), inputs, parameter_vector(spec), **options)
    except adaptive.Stalled as stall:
        return stall.past.breaks, stall.past.coefficients, stall.values, stall.too_many_steps
    return solution.breaks, solution.coefficients, last, None


@pytest.mark.skipif(sys.platform == "win32", reason="CasADi links another maths library there")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in SYSTEMS),
        ("epidemic", {"backward": True, "floor": 1e-9, "jumps": {4: np.ones(2), 1: np.ones(2)}, "maps": {2: np.sqrt}}),
    ],
)
def test_both_loops_give_the_same_bits(name, options, monkeypatch):
    plain, native = (outcome(name, is_native, monkeypatch, **options) for is_native in (False, True))
    np.testing.assert_equal(native, plain)
    assert len(plain[0]) > 5 and (plain[3] is not None) == (name in ("blow-up", "no value"))


def test_rates_that_are_compiled_wrongly_are_not_used(monkeypatch):
    system = compiled(spec_of(model(*SYSTEMS["epidemic"][:2], CONTROLS)).equations).system(())
    assert native_rates(system)
    monkeypatch.setitem(machine_code._ARITHMETIC, ca.OP_MUL, "fadd")
    assert native_rates(system) is None
