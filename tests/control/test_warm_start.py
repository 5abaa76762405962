import pytest
from helpers import case, solved
from pytest import approx

import episteer as es


@pytest.mark.parametrize("changed", [lambda model: model.with_values(beta=0.95), lambda model: model.with_horizon(20)])
def test_an_earlier_solution_leads_to_the_same_optimum_after_as_wide_a_search(changed):
    model = changed(case("sir-quarantine"))
    cold, warm = es.optimize(model), es.optimize(model, warm_start=solved("sir-quarantine"))
    assert (warm.status, warm.objective) == ("verified", approx(cold.objective, rel=1e-6))
    assert warm.search.starts >= cold.search.starts


def test_its_controls_are_not_used_where_they_are_now_off():
    model, options = case("sir-quarantine"), {"only": ["u2"], "begin": 2}
    warm = es.optimize(model, warm_start=solved("sir-quarantine"), **options)
    assert (warm.status, warm.objective) == ("verified", approx(es.optimize(model, **options).objective, rel=1e-6))


def test_it_goes_with_scenarios_and_pieces():
    model = case("sir-quarantine")
    for options in ({"across": ["no_quarantine"]}, {"pieces": 3}):
        warm = es.optimize(model, warm_start=solved("sir-quarantine"), **options)
        assert (warm.status, warm.objective) == ("verified", approx(es.optimize(model, **options).objective, rel=1e-6))


@pytest.mark.parametrize("earlier", [lambda: solved("sivr-covid"), lambda: es.simulate(case("sir-quarantine"))])
def test_what_is_no_solution_with_these_controls_is_refused(earlier):
    with pytest.raises(es.InputError, match="warm_start"):
        es.optimize(case("sir-quarantine"), warm_start=earlier())
