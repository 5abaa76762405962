import math
from functools import cache

import numpy as np
import pytest
import zoo
from helpers import case, model, read
from hypothesis import given, settings
from hypothesis import strategies as st

import episteer as es
from episteer._analysis.equilibria.stability import hurwitz_determinants
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._model.expressions.algebra import evaluate
from episteer._model.model import spec_of

SIS = "S -> I : b*S*I\nI -> S : g*I"
RATES = "parameters = { b = 0.5, g = 0.2 }"


def next_generation(subject):
    return NextGeneration(spec_of(subject))


@cache
def analysed(subject, **options):
    return es.analyze(case(subject) if isinstance(subject, str) else subject, time_limit=20, **options)


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize(
    ("subject", "infected", "formula"),
    [
        ("boarding-school", "I", "beta/gamma"),
        ("sis-singular", "I", "beta/gamma"),
        ("seirc-influenza", "E I", "beta*k*delta/((mu + delta + alpha2)*(mu + alpha1))"),
        ("sivr-covid", "I", "Lambda*beta1/((psi + mu)*(1 + mu_c + mu - beta2))"),
        (
            "seiqr-hfmd",
            "E I Q",
            "beta*alpha/(alpha + mu)*((1 - rho)/(gamma1 + mu + delta1) + rho/(gamma2 + mu + delta2))",
        ),
        (zoo.CHOLERA, "I B", "L/m*(b + k*x/(K*d))/(g + m)"),
        (zoo.ROSS, "x y", "sqrt(m*a^2*b*c/(r*g))"),
        (zoo.CLOSED_SEIRS, "E I", "b/g"),
        (zoo.VIRUS, "I V", "l*b*p/(d*a*c)"),
        (zoo.AWARENESS, "I", "b/(g + h)"),
        (zoo.NOT_RATIONAL, "I", "b*L/(m*(g + m))"),
        (zoo.TWO_STRAINS, "A B", "max(b1, b2)/(g + m)"),
        (zoo.TWO_AGES, "I1 I2", "(0.31*b11 + 0.69*b22 + sqrt((0.31*b11 - 0.69*b22)^2 + 4*0.31*0.69*b12*b21))/(2*g)"),
    ],
)
def test_r0_matches_the_textbook_as_a_number_and_as_a_formula(subject, infected, formula):
    result = analysed(subject)
    values = dict(result.model.parameters)
    assert result.infected == tuple(infected.split())
    assert result.r0.value == pytest.approx(evaluate(read(formula), values), rel=1e-10)
    elsewhere = {name: (value + 1e-3) * (1 + 0.03 * index) for index, (name, value) in enumerate(values.items())}
    assert evaluate(read(result.r0.formula), elsewhere) == pytest.approx(evaluate(read(formula), elsewhere), rel=1e-10)
    assert len(result.r0.formula) < 1.5 * len(formula)
    assert "r0-condition" not in codes(result)


def test_formulas_are_grouped_as_people_write_them():
    assert "(mu1*(1 - sigma1) + mu2*(1 - sigma2))*(beta - H*alpha)" in analysed("sir-sanitation").r0.formula
    assert str(analysed(zoo.VIRUS).equilibria[1].formulas["V"]) == "d*(R0 - 1)/b"


def test_malaria_matches_its_published_r0_and_elasticities():
    result = es.analyze(case("malaria"), time_limit=0)
    assert result.r0.value == pytest.approx(1.12666, rel=1e-5)
    published = {"sigma_v": 0.76, "psi_v": -0.46, "gamma": -0.43, "nu_v": 0.31, "mu2h": 0.15}
    assert {name: result.elasticities[name] for name in published} == pytest.approx(published, abs=0.006)
    assert result.r0.formula is None
    assert {"time-limit", "searched"} <= set(codes(result))
    assert [e.state["Ih"] for e in result.equilibria if e.stability == "stable"] == [pytest.approx(46.4807, rel=1e-5)]


def test_names_play_no_part():
    swapped = model("I -> S : b*I*S\nS -> E : g*S", "I = 0.9, S = 0.1, E = 0", RATES)
    assert next_generation(swapped).infected == ("S",)


def test_thirty_compartments():
    result = es.analyze(zoo.patches(10))
    assert result.r0.value == pytest.approx(1.1 * 0.004 * 100 / 0.21)
    assert result.bifurcation.direction == "forward"


def test_the_r0_section_decides_a_terms_place():
    text = spec_of(case("sivr-covid")).text
    assert next_generation(es.parse(text).scenario("figure3")).value == pytest.approx(20 / 9)
    assert next_generation(
        es.parse(text.replace("transfers", "new_infections")).scenario("figure3")
    ).value == pytest.approx(23 / 12)
    with pytest.raises(es.InputError, match="not a gain"):
        es.analyze(es.parse(text.replace('["beta2*I"]', '["beta2*V"]')))


def test_a_given_disease_free_state_is_used_and_checked():
    given_state = model("S -> I : b*S*I\nI -> : g*I\n -> S : 1 - S", "S = 1, I = 0.1", RATES + "\nr0.at.S = 3")
    result = es.analyze(given_state)
    assert result.r0.value == pytest.approx(7.5)
    assert "r0-condition" in codes(result)


@pytest.mark.parametrize(
    ("equations", "code", "r0"),
    [
        ("S -> I : b*S*I\nI -> : g*I\n -> S : 0.1*S", "unsettled-population", 2.5),
        ("S -> I : b*S*I\nI -> : g*I\nS -> : 0.1*S", "unsettled-population", 2.5),
        (SIS, "closed-population", 2.5),
        (SIS.replace("b*", "b*(1 + exp(-t))*"), "time-dependent", 5),
        (SIS.replace("b*", "b*(1 + cos(t))*"), "periodic", 2.5),
        ("S -> I : b*S*I", "no-threshold", None),
        (SIS + "\nS -> I : 0.01*S", "no-infection", None),
        ("S -> I : g*S", "no-infection", None),
    ],
)
def test_special_cases_are_explained(equations, code, r0):
    result = es.analyze(model(equations, "S = 0.9, I = 0.1", RATES))
    assert code in codes(result)
    assert (result.r0 and result.r0.value) == pytest.approx(r0)
    assert result.findings[codes(result).index(code)].message in str(result)


@pytest.mark.parametrize(("start", "r0"), [(3, 10), (0.5, 2)])
def test_of_several_disease_free_states_the_one_that_is_settled_to_is_taken(start, r0):
    bistable = "S' = (S - 0.8)*(S - 2)*(4 - S) - b*S*I\nI' = b*S*I - g*I"
    assert next_generation(model(bistable, f"S = {start}, I = 0.01", RATES)).value == pytest.approx(r0)


@settings(max_examples=20)
@given(st.lists(st.floats(0.05, 2), min_size=3, max_size=3))
def test_r0_is_a_threshold_for_a_real_run(rates):
    seirs = zoo.CLOSED_SEIRS.with_values(dict(zip("bsg", rates, strict=True)), I=1e-30).with_horizon(20)
    r0, infected = next_generation(seirs).value, es.simulate(seirs, points=3).states
    weighted = infected["E"] + infected["I"]
    assert (weighted[2] > weighted[1]) == (r0 > 1) or abs(r0 - 1) < 1e-6


def test_the_effective_number_is_r0_times_the_susceptible_share():
    effective = analysed(zoo.CLOSED_SEIRS).effective
    run = es.simulate(zoo.CLOSED_SEIRS)
    assert effective["value"] == pytest.approx(
        2.5 * np.interp(effective["time"], run.time, run.states["S"]) / 1000, rel=1e-3
    )


def test_flows_are_recovered_from_derivatives():
    flows = {(flow.source, flow.target): str(flow.rate) for flow in analysed("seirc-influenza").flows}
    assert flows["S", "E"] == "infection"
    assert (flows["C", "I"], flows["C", "R"]) == ("sigma*beta*C*I", "(1 - sigma)*beta*C*I")
    assert (flows[None, "S"], flows["E", None], len(flows)) == ("r*S*(1 - S/k)", "mu*E", 13)


@pytest.mark.parametrize(
    "name", ["tb-two-strain", "malaria", "sivr-covid", "seiqr-hfmd", "leaky-vaccine", "sir-quarantine"]
)
def test_recovered_flows_add_up_to_the_derivatives(name):
    subject = case(name)
    equations, flows = spec_of(subject).equations, es.check(subject).to_dict()["flows"]
    values = {
        key: 0.3 + 0.07 * index for index, key in enumerate([*subject.states, *subject.controls, *subject.parameters])
    }

    def value(expression):
        return evaluate(equations.expand(expression), values)

    for state, rate in equations.rates.items():
        total = sum(value(read(f["rate"])) * ((f["target"] == state) - (f["source"] == state)) for f in flows)
        assert total == pytest.approx(value(rate), rel=1e-12)


def test_infeasible_equilibria_are_marked_not_hidden():
    endemic = analysed("sivr-covid:figure3").equilibria[-1]
    assert (endemic.kind, endemic.feasible) == ("endemic", False)
    assert [endemic.state[name] for name in "SIV"] == pytest.approx([1.5, 1.018519, -0.2685185], rel=1e-6)


def test_the_search_finds_what_exact_arithmetic_does():
    subject = case("seirc-influenza:lower_beta")
    exact, searched = analysed("seirc-influenza:lower_beta"), es.analyze(subject, time_limit=0)
    assert (exact.complete, searched.complete) == (True, False)
    for result in (exact, searched):
        endemic = {e.stability: e.state["I"] for e in result.equilibria if e.kind == "endemic" and e.feasible}
        assert endemic == pytest.approx({"stable": 0.14637344, "unstable": 0.00017385314}, rel=1e-6)
    assert "can persist although R0 < 1" in str(exact)


@pytest.mark.parametrize(("b", "verdicts"), [(0.1, ["stable"]), (0.2, ["marginal"]), (0.5, ["unstable", "stable"])])
def test_a_conserved_total_does_not_make_a_state_marginal(b, verdicts):
    result = es.analyze(model(SIS, "S = 0.9, I = 0.1", RATES).with_values(b=b))
    assert [e.stability for e in result.equilibria if e.feasible] == verdicts


@given(st.lists(st.floats(-3, 3).filter(lambda x: abs(x) > 0.05), min_size=1, max_size=6))
def test_routh_hurwitz_agrees_with_the_roots(roots):
    assert (min(hurwitz_determinants(np.poly(roots))) > 0) == (max(roots) < 0)


def test_the_backward_bifurcation_of_a_leaky_vaccine():
    found = analysed("leaky-vaccine", bifurcation="sigma").bifurcation
    (fold,) = found.folds
    assert (found.direction, fold.value, fold.r0) == (
        "backward",
        pytest.approx(0.0891306),
        pytest.approx(0.831492, rel=1e-5),
    )
    assert found.persists_down_to == pytest.approx(fold.r0)


def test_castillo_chavez_and_songs_coefficients_for_sis():
    found = es.analyze(model(SIS, "S = 0.9, I = 0.1", RATES)).bifurcation
    assert (found.parameter, found.direction, found.persists_down_to) == ("b", "forward", None)
    assert (found.critical, found.a, found.b) == pytest.approx((0.2, -0.4, 1))
    assert found.branches[0].infected == pytest.approx(1 - 0.2 / found.branches[0].values, abs=1e-9)


def test_a_hopf_point_is_where_the_closed_form_puts_it():
    (hopf,) = analysed(zoo.SATURATING).bifurcation.hopf
    assert (hopf.value, hopf.period) == pytest.approx((1.2, 2 * math.pi / math.sqrt(0.2)), rel=1e-7)


def test_elasticities_changes_and_thresholds():
    result = analysed("seirc-influenza")
    published = {"beta": 1, "k": 1, "delta": 0.9811899, "mu": -0.00048577954, "alpha1": -0.9998904, "r": 0}
    assert {name: result.elasticities[name] for name in published} == pytest.approx(published, rel=1e-6)
    assert result.r0_changes["beta"][0] == pytest.approx(0.92752097)
    assert (result.thresholds["beta"], result.thresholds["r"]) == (pytest.approx(100 / result.r0.value), None)


def test_where_two_strains_tie_there_is_no_elasticity():
    result = es.analyze(zoo.TWO_STRAINS.with_values(b1=0.9), time_limit=0)
    assert math.isnan(result.elasticities["b1"])
    assert result.elasticities["g"] == pytest.approx(-2 / 3)


def test_vary_gives_a_table_and_keeps_going_past_a_failed_run(cli):
    runs = cli("simulate", "sir-sanitation", "--vary", "H=0,1/2,1", "--json").json["runs"]
    assert [run["outcomes"]["peak_infected"] for run in runs] == pytest.approx([238.024765, 188.108511, 128.074420])
    result = es.vary(model("x' = a*x^2", "x = 1", "parameters.a = 0"), "a", [-1, 1])
    assert (result.ok, result.runs[1], result.runs[0].states["x"][-1]) == (False, None, pytest.approx(1 / 11))


@pytest.mark.parametrize(
    "name", ["diagram", "effective", "phase", "bifurcation", "elasticities", "r0-curves", "r0-contour"]
)
def test_every_figure_draws(name):
    assert analysed("leaky-vaccine", bifurcation="sigma").plot(name)._repr_png_().startswith(b"\x89PNG")


def test_births_that_equal_the_deaths_are_not_taken_for_recoveries():
    subject = model(
        "N = S + I\nS' = m*N - b*S*I - m*S\nI' = b*S*I - m*I", "S = 0.9, I = 0.1", "parameters = { b = 1, m = 0.1 }"
    )
    flows = {(flow.source, flow.target): str(flow.rate) for flow in es.analyze(subject).flows}
    assert flows == {(None, "S"): "m*N", ("S", "I"): "b*S*I", ("S", None): "m*S", ("I", None): "m*I"}


def test_a_start_far_above_the_disease_free_state_qualifies_r0():
    subject = model("-> S : 1\nS -> : S\nS -> I : 0.5*S*I\nI -> : I", "S = 1000, I = 1")
    assert "die out once the population has settled" in str(es.analyze(subject))


@pytest.mark.parametrize("season", ["", "*(1 + 0.2*cos(t))"])
def test_the_lesser_strain_has_a_threshold_too(season):
    strains = f"S -> I : b*S*I\nS -> J : c{season}*S*J\nI -> S : g*I\nJ -> S : g*J"
    found = es.analyze(model(strains, "S = 0.8, I = 0.1, J = 0.1", "parameters = { b = 0.8, c = 0.4, g = 1 }"))
    assert found.elasticities["c"] == 0
    assert dict(found.thresholds) == pytest.approx({"b": 1, "c": 1, "g": 0.8})


def test_a_capped_rate_has_a_threshold_below_its_cap():
    capped = model(SIS.replace("b*S", "min(b, 0.3)*S"), "S = 0.9, I = 0.1", RATES)
    assert es.analyze(capped).thresholds["b"] == pytest.approx(0.2)


def test_r0_over_a_grid_shares_a_disease_free_state_only_where_it_is_the_same():
    flows = "-> S : births\nS -> : (mu + v)*S\nS -> I : beta*S*I\nI -> : (mu + 0.5)*I"
    values = 'parameters = { births = 2, mu = 0.1, beta = 0.2, k = 1, v = "k/10" }'
    generation = NextGeneration(spec_of(model(flows, "S = 9, I = 1", values)))
    grid = [(beta, k) for k in (1, 2, 3) for beta in (0.1, 0.4)]
    found = generation.at_each([{"beta": beta, "k": k} for beta, k in grid])
    assert found == pytest.approx([beta * 2 / (0.1 + k / 10) / 0.6 for beta, k in grid], rel=1e-10)
