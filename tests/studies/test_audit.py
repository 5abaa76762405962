import pytest
import zoo
from helpers import case, model

import episteer as es
from episteer._model.model import spec_of
from episteer._studies.audit.audit import judge_number

CONTROLLED = "N = S + I\nS -> I : (1 - u)*b*S*I/N\nI -> : (g + m)*I\n -> S : m*(1 - S)"
REST = """parameters = { b = 0.5, g = 0.2, m = { value = 1e-12, assumed = true }, C = { value = 1, assumed = true } }
controls.u = { min = 0, max = 1 }
objective.minimize = "integral(I + C*u^2)"
"""


def verdict(quantity, printed, more="", subject=None):
    claim = f'\n[[claims]]\nwhere = "here"\nquantity = "{quantity}"\nprinted = "{printed}"\n{more}'
    subject = subject or model(CONTROLLED, "S = 0.9, I = 0.1", REST)
    return es.audit(es.parse(spec_of(subject).text + claim)).claims[-1]


@pytest.mark.parametrize(
    ("printed", "computed", "expected"),
    [
        ("238", 238.49, "agrees"),
        ("238.0", 238.49, "close"),
        ("238", 241, "differs"),
        ("1.4e8", 1.44e8, "agrees"),
        ("1.40e8", 1.44e8, "differs"),
        ("-0.00049", -0.000486, "agrees"),
        ("0.00049", -0.00049, "differs"),
    ],
)
def test_a_number_agrees_to_its_printed_digits(printed, computed, expected):
    assert judge_number(printed, float(printed), computed) == expected


@pytest.mark.parametrize(
    ("printed", "expected"),
    [("1.2*10^-3", "agrees"), ("1.2 × 10⁻³", "agrees"), ("1.2*10^(-3)", "agrees"), ("1.20*10^-3", "differs")],
)
def test_a_power_of_ten_leaves_a_number_its_digits(printed, expected):
    subject = model("S -> I : b*S*I\nI -> S : I", "S = 0.9, I = 0.1", "parameters = { b = 0.00123 }")
    assert verdict("R0", printed, subject=subject).verdict == expected


@pytest.mark.parametrize(("start", "cap"), [("S = 900, I = 100", 50), ("S = 0.9, I = 0.1", 0.01)])
def test_a_formula_is_compared_on_both_sides_of_a_switch(start, cap):
    subject = model(f"S -> I : (1 - u)*b*S*I\nI -> : g*min(I, {cap})", start, REST)
    slope = "-1 + (lambda1 - lambda2)*(1 - u)*b*S + g*lambda2*"
    found = [
        verdict("dlambda2/dt", slope + last, subject=subject).verdict for last in (f"if(I < {cap}, 1, 0)", "1", "0")
    ]
    assert found == ["agrees", "differs", "differs"]


def test_a_law_may_be_clipped_to_named_bounds_in_either_order():
    rest = REST.replace("min = 0, max = 1", 'min = "g", max = "b"')
    subject, inside = model(CONTROLLED, "S = 0.9, I = 0.1", rest), "(lambda2 - lambda1)*b*S*I/(2*C*N)"
    laws = (f"max(g, min(b, {inside}))", f"min(b, max(g, {inside}))", f"max(b, min(g, {inside}))")
    assert [verdict("u", law, subject=subject).verdict for law in laws] == ["agrees", "agrees", "differs"]


def test_a_bare_number_keeps_its_trailing_zeros():
    text = (
        spec_of(zoo.CLOSED_SEIRS.with_values()).text
        + '\n[[claims]]\nwhere = "a"\nquantity = "R0*1.004"\nprinted = 2.500'
    )
    assert es.audit(es.parse(text)).claims[0].verdict == "close"


def test_a_formula_is_compared_beyond_the_files_values():
    subject = model("S -> I : b*S*I\nI -> S : (g + m)*I", "S = 0.9, I = 0.1", "parameters = { b = 1, g = 0.2, m = 0 }")
    assert verdict("R0", "b/(m + g)", subject=subject).verdict == "agrees"
    assert [verdict("R0", wrong, subject=subject).verdict for wrong in ("b/g", "1/(g + m)")] == ["differs", "differs"]
    assert verdict("endemic(S)", "1/R0", subject=subject).verdict == "agrees"
    assert verdict("endemic(S)", "g/b", subject=subject).verdict == "differs"


@pytest.mark.parametrize(
    ("quantity", "printed", "cause", "said"),
    [
        ("dlambda1/dt", "(lambda1 - lambda2)*(1 - u)*b*I^2/N^2 + m*lambda1", None, ""),
        (
            "dlambda1/dt",
            "(lambda1 - lambda2)*(1 - u)*b*I/N + m*lambda1",
            "constant-total",
            "N has been treated as a constant",
        ),
        ("dlambda1/dt", "(lambda2 - lambda1)*(1 - u)*b*I^2/N^2 - m*lambda1", "sign", "whole formula"),
        ("dlambda1/dt", "(lambda1 - lambda2)*(1 - u)*b*I*(N - S)/N^2 - m*lambda1", "sign", "m*lambda1"),
        ("u", "max(0, min(1, (lambda2 - lambda1)*b*S*I/(2*C*N)))", None, ""),
        ("u", "max(0, min(1, (lambda2 - lambda1)*b*S*I/(C*N)))", "extra-factor", "factor 2 too many"),
        ("u", "max(0, min(1, (lambda2 - lambda1)*b*S/(2*C*N)))", "dropped-factor", "factor I has been dropped"),
        ("u", "max(0, min(0.9, (lambda2 - lambda1)*b*S*I/(2*C*N)))", "bounds", "not clipped to the control"),
    ],
)
def test_common_slips_are_named(quantity, printed, cause, said):
    found = verdict(quantity, printed)
    assert (found.verdict, found.cause) == ("differs" if cause else "agrees", cause)
    assert said in found.message


def test_missing_and_extra_terms():
    found = verdict(
        "dlambda2/dt",
        "delta*(lambda2 + lambda3) + lambda2*(mu + alpha2) - 1",
        subject=es.parse(spec_of(case("seirc-influenza")).text.split("[[claims]]")[0]),
    )
    assert (list(map(str, found.missing)), list(map(str, found.extra))) == (
        ["-delta*lambda3", "-alpha2*lambda4"],
        ["delta*lambda3"],
    )


def test_a_squared_r0_and_another_split():
    assert verdict("R0", "m*a^2*b*c/(r*g)", subject=zoo.ROSS).cause == "squared"
    covid = es.parse(spec_of(case("sivr-covid")).text.split("[[claims]]")[0])
    assert verdict("R0", "(Lambda*beta1/(psi + mu) + beta2)/(1 + mu_c + mu)", subject=covid).cause == "other-split"


def test_assumed_values_are_named_only_where_they_matter():
    assert verdict("final(I)", "0.1").assumed == ()
    assert verdict("objective", "1", 'under = "optimal"').assumed == ("m", "C")


def test_no_verdict_on_an_optimum_that_is_not_verified():
    rest = 'controls.u = { min = 0, max = 0.3 }\nobjective.minimize = "integral(x + 4*u^2)"'
    found = verdict("objective", "0.58", 'under = "optimal"', model("x' = if(x > 0.5, 2, 1) - u", "x = 0", rest, 1))
    assert (found.verdict, found.computed) == (None, None)
    assert "not verified" in found.message


def test_a_claim_that_differs_exits_with_1(cli):
    assert (cli("audit", "sir-sanitation").code, cli("audit", "seiqr-hfmd", "--json").code) == (0, 1)


def test_a_wrong_equilibrium_is_shown_beside_the_right_one():
    subject = model(
        "-> S : m\nS -> : m*S\nS -> I : b*S*I\nI -> : g*I", "S = 1, I = 0.1", "parameters = { b = 2, g = 1, m = 0.1 }"
    )
    found = verdict("endemic(S)", "b/g", subject=subject)
    assert (found.verdict, str(found.computed)) == ("differs", "g/b")
    assert verdict("elasticity(g)", "-b", subject=subject).computed == pytest.approx(-1)


def test_r0_may_be_printed_with_its_controls():
    assert verdict("R0", "(1 - u)*b/(g + m)").verdict == "agrees"
    assert verdict("R0", "(1 + u)*b/(g + m)").verdict == "differs"


def test_numbers_that_are_squared_or_coarse_are_remarked_on():
    assert verdict("R0", "6.25").cause == "squared"
    assert "few digits" in verdict("b", "1").message
    assert verdict("b", "0.5").message == ""
