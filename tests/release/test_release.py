"""The two promises: what a release offered still works, and what it stored still opens. Records only ever grow."""

import json
from pathlib import Path

import pytest
from release import surface
from release.surface import STORED

import episteer as es

RECORDED = {line for file in Path(__file__).parent.glob("*.txt") for line in file.read_text("utf-8").splitlines()}


@pytest.mark.parametrize("part", surface.PARTS, ids=lambda part: part.__name__)
def test_nothing_that_was_released_is_gone(part):
    promised = {line for line in RECORDED if line.split()[0] in surface.PARTS[part]}
    assert len(promised) > 50
    assert sorted(promised - set(part())) == []


def test_every_recorded_line_is_checked():
    assert {line.split()[0] for line in RECORDED} == {kind for kinds in surface.PARTS.values() for kind in kinds}


def test_a_stored_model_gives_the_answers_that_it_gave():
    model, then = es.load(STORED / "model.toml"), json.loads((STORED / "answers.json").read_text("utf-8"))
    assert es.analyze(model.scenario("fast")).r0.value == pytest.approx(then["r0"], rel=1e-9)
    assert dict(es.simulate(model).outcomes) == pytest.approx(then["outcomes"], rel=1e-8)
    assert es.optimize(model).objective == pytest.approx(then["objective"], rel=2e-6)
    assert [claim.verdict for claim in es.audit(model).claims] == then["verdicts"]


def test_a_model_that_fit_stored_opens_with_its_joint_uncertainty():
    fitted, then = es.load(STORED / "fitted.toml"), json.loads((STORED / "answers.json").read_text("utf-8"))
    assert dict(fitted.parameters) == then["fitted"]
    spread = es.sensitivity(fitted, ["R0"], samples=200)
    assert list(spread.fitted) == then["joint"]
    assert dict(spread.targets["R0"].quantiles) == pytest.approx(then["quantiles"], rel=1e-6)
