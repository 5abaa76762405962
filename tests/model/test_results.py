import pickle

import pytest
from helpers import case, model, solved

import episteer as es
from episteer._presentation.writers.files import to_csv


def test_results_are_frozen_and_addressed_by_name():
    best = solved("sir-quarantine")
    assert best.controls["u2"][0] == pytest.approx(0.53, abs=0.005)
    with pytest.raises(ValueError, match="read-only"):
        best.controls["u2"][0] = 1
    with pytest.raises(AttributeError):
        best.objective = 0
    assert best.to_frame()["u2"].tolist() == best.to_dict()["controls"]["u2"]


def test_results_show_themselves_in_a_notebook():
    best = solved("sir-quarantine")
    assert "J = 99.110257, verified" in repr(best)
    assert best._repr_html_().count("<img") == 2
    assert "<mi>β</mi>" in best.model._repr_html_()
    assert best.plot("states")._repr_png_().startswith(b"\x89PNG")


def test_results_survive_pickling():
    best = solved("sir-quarantine")
    assert pickle.loads(pickle.dumps(best)).to_dict() == best.to_dict()


def test_compartments_share_a_panel_only_if_their_scales_are_alike():
    alike, unlike = (es.simulate(case(name)).plot().axes for name in ("sir-sanitation", "sivr-covid"))
    assert (len(alike), len(unlike)) == (1, 4)
    assert alike[0].get_xlabel() == "Time (day)"
    assert len({(line.get_linestyle(), str(line._unscaled_dash_pattern)) for line in alike[0].lines}) == 3


def test_a_state_called_time_keeps_its_column():
    frame = es.simulate(model("time' = 2", "time = 0")).to_frame()
    assert (frame["time"].iloc[-1], frame["time_"].iloc[-1]) == pytest.approx((20, 10))


def test_text_that_looks_like_a_formula_stays_text_in_csv():
    assert to_csv([("=a", ["@b", -1.5])]) == b"'=a\r\n'@b\r\n-1.5\r\n"


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda _: es.optimize("sir-quarantine"), "es.load"),
        (lambda subject: es.optimize(subject, pieces=2.5), "whole number"),
        (lambda _: es.fit(case("boarding-school"), {"cases": [1, 2]}), "path"),
        (lambda subject: es.sensitivity(subject, spread="20%"), "0.2"),
        (lambda subject: es.vary(subject, "beta", 0.3), "list"),
    ],
)
def test_an_argument_of_the_wrong_kind_gets_a_remedy(call, remedy):
    with pytest.raises(es.InputError, match=remedy):
        call(case("sir-quarantine"))
