"""A fault that a method and the first-order checks share must still be caught."""

import pytest
from control.problems import failed
from helpers import case

import episteer as es
from episteer._control.problem.hamiltonian import Hamiltonian
from episteer._numerics.compilation import compiled, symbols


@pytest.fixture(autouse=True)
def nothing_compiled_is_kept():
    compiled.compiled.cache_clear()
    yield
    compiled.compiled.cache_clear()


@pytest.mark.parametrize(("name", "factor"), [("sir-quarantine", 1.3), ("tb-two-strain", 0.7)])
def test_an_error_in_the_costate_equations(name, factor, monkeypatch):
    right = Hamiltonian.costate_rates.func
    monkeypatch.setattr(Hamiltonian, "costate_rates", property(lambda self: factor * right(self)))
    assert "costates" in failed(es.optimize(case(name), method="sweep", steps=5000))
    assert es.optimize(case(name), method="sweep").status == "unverified"


def test_an_error_in_the_slope_of_the_hamiltonian(monkeypatch):
    right = Hamiltonian.slopes.func
    monkeypatch.setattr(Hamiltonian, "slopes", property(lambda self: right(self) + 0.1 * self.symbols.controls))
    assert "costates" in failed(es.optimize(case("sir-quarantine"), method="sweep", steps=5000))


def test_an_error_in_the_compiled_rates(monkeypatch):
    monkeypatch.setitem(symbols.CASADI, "neg", lambda value: -1.001 * value)
    assert failed(es.optimize(case("sir-quarantine"))) == ["rates"]
