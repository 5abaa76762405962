"""Formulas as an author would print them, and theorems as a paper sets them."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import model, read

import episteer as es
from episteer._analysis.proofs.result import Counterexample, Proofs, Step, Theorem
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.shorthand import Shorthand, gathered, is_same, quotient, without_trivia
from episteer._model.expressions.tree import Name, apply, substitute
from episteer._model.frozen import Named
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.text import Text
from episteer._presentation.language import ENGLISH
from episteer._presentation.mathematics.conventions import with_dates
from episteer._presentation.mathematics.notation import Latex
from episteer._presentation.mathematics.typesetting import Typesetter, joined, on_one_line

SUMS = Shorthand({"mu": read("mu1 + mu2")}, {"k1": read("mu1 + mu2 + a"), "k2": read("b + c")})


@pytest.mark.parametrize(
    ("long", "short"),
    [
        ("x/((mu2 + mu1)*(a + mu1 + mu2))", "x/(mu*k1)"),
        ("x*y - a - mu1 - mu2", "x*y - k1"),
        ("(-b - c)*(-a - mu1 - mu2)", "k1*k2"),
        ("2*b + 2*c + x", "2*k2 + x"),
        ("b - c + mu1", "b - c + mu1"),
    ],
)
def test_sums_get_their_names(long, short):
    assert str(SUMS(read(long))) == short


def test_a_rewriting_that_changes_the_value_is_dropped(monkeypatch):
    assert not is_same(read("a + b"), read("a + b + 1e-6"))
    assert not is_same(apply("star", Name("S")), Name("S"))
    assert str(SUMS(apply("+", Name("b"), Name("c"), apply("star", Name("S"))))) == "k2 + S_star"
    monkeypatch.setattr(Shorthand, "_folded", lambda self, node: Name("k1"))
    assert SUMS(read("b + c")) == read("b + c")


def test_what_is_common_is_written_once():
    assert str(without_trivia(read("1 - (1 + 0)*a + 0*b"))) == "1 - a"
    assert str(quotient(read("N*(a + b)"), read("b + a"))) == "N"
    assert str(gathered(read("r*S - mu*R - mu*I - d*I"), "SIR")) == "r*S - mu*(I + R) - d*I"


@pytest.fixture(scope="module")
def closed():
    """Its size is a bare 1000, and it takes the letters V, F, H and lambda."""
    equations = """
        lambda = beta*I
        S -> E : lambda*S
        E -> I : sigma*E
        I -> S : gamma*I
        I -> V : H*I
        S -> V : F*S
        V -> S : omega*V
    """
    rest = "parameters = { beta = 0.003, sigma = 0.5, gamma = 0.2, H = 0.1, F = 0.02, omega = 0.05 }"
    return es.analyze(model(equations, "S = 990, E = 0, I = 10, V = 0", rest))


def test_a_closed_population_has_its_size_by_name_and_the_json_in_numbers(closed):
    text = str(closed)
    assert "R0 = N*beta*omega/((gamma + H)*(F + omega))" in text
    assert "Here N = 1000." in text
    assert "S_star = S_free/R0" in text
    values = spec_of(closed).parameters
    assert evaluate(read(closed.r0.formula), values) == pytest.approx(50 / 7)
    for equilibrium in closed.equilibria:
        found = {name: evaluate(f, {**values, "R0": closed.r0.value}) for name, f in equilibrium.formulas.items()}
        assert found == pytest.approx(dict(equilibrium.state))


def test_the_characteristic_polynomial_shows_its_factor(closed):
    workings = internals(closed)
    variable, polynomial = workings.characteristic
    assert variable == "z"
    assert "(1 - R0)" in str(polynomial)
    values = {**spec_of(closed).parameters, "N": 1000, "R0": closed.r0.value, "z": 0.7}
    value = evaluate(substitute(polynomial, workings.shorthand.meanings), values)
    assert value == pytest.approx(np.polyval(closed.equilibria[0].polynomial, 0.7))


def test_our_symbols_yield_to_the_models(closed):
    page = closed.to_latex()
    assert r"\mathcal{F} = " in page
    assert r"No entry of $\mathcal{F}$ is negative" in page
    assert "Routh" not in page


def test_brackets_around_a_broken_line_are_as_tall_as_its_fractions():
    typesetter = Typesetter(Latex(), ENGLISH, wrap=8)
    code = joined(typesetter.pieces(read("x*(a/b + c + d + e + f)*(a + b + c + d)"))).code
    assert code.count(r"\vphantom") == 2
    assert code.endswith("(a+b+c+d)")


def test_a_label_of_one_letter_is_upright():
    typesetter = Typesetter(Latex(), replace(ENGLISH, labels=frozenset("mf")))
    assert typesetter.whole(Name("C[m, a]")).code == r"C_{\textrm{m},a}"


def test_dates_stay_dates():
    dated = model("dx/dt = -if(t < 2021-03-01, 59*x, x)", "x = 1", "start = 2021-01-01", horizon=90)
    shown = with_dates(spec_of(dated), read("if(t < 59, 59*x, t - 59)"))
    assert str(shown) == "if(t < 2021-03-01, 59*x, t - 2021-03-01)"
    assert Typesetter(Latex(), ENGLISH).whole(shown).code.count("2021{-}03{-}01") == 2


def test_theorems_are_set_as_in_a_paper(closed):
    shared = (Text("All is positive."),)
    steps = (Step(Text("First,"), (apply("<=", read("a == b"), Name("c")),)), Step(Text("So it is.")))
    example = Counterexample(
        Text("It circles."), Named({"sigma": 7.0, "gamma": 0.2}), command="episteer simulate m.toml"
    )
    theorems = (
        Theorem("one", Text("It holds if R0 < 1."), "proved", shared, steps),
        Theorem("two", Text("It attracts."), "refuted", shared, counterexample=example),
        Theorem("three", Text("It is alone."), "undecided", shared, failed_step=Text("A sign is open.")),
    )
    result = Proofs(closed.model, theorems)
    page, summary = result.to_latex(), str(result)
    order = ["positive", "Theorem 1.", "$R_{0}<1$", "Proof.", r"a &= b\leq c", "fbox", "Remark 1.", "simulate", "sign"]
    assert sorted(order, key=page.index) == order
    assert "Take" in page
    assert r"\gamma" not in page
    assert page.count("All is positive.") == 1
    assert all(part in summary for part in ("refuted", "episteer simulate m.toml", "A sign is open."))
    assert "Proof." not in summary


def test_all_of_a_small_divisor_stands_under_the_slash():
    assert [on_one_line(read(f"a/{x}")).code for x in ("2e-5", "1e-5")] == [r"a/(2\times 10^{-5})", "a/10^{-5}"]
