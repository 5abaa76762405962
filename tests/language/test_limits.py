import fuzzing
import oversized
import pytest
from helpers import model

import episteer as es


@pytest.mark.parametrize("name", oversized.CASES)
def test_input_past_a_limit_is_refused(name, cli, tmp_path):
    outcome = cli(*oversized.arguments(name, tmp_path))
    assert outcome.code == 2
    assert len(outcome.err) < 20_000


@pytest.mark.parametrize("kind", fuzzing.SEEDS)
def test_a_damaged_file_is_read_or_refused(kind, tmp_path):
    count = 400 if kind in ("model", "sbml", "data") else 60
    accepted = sum(fuzzing.is_accepted(kind, seed, tmp_path / "mutant.txt") for seed in range(count))
    assert 0.05 * count < accepted < 0.95 * count


@pytest.mark.parametrize("nothing", ["0.3^1e15", "c^k", "exp(-k)", "0*c^0.123456789123"])
def test_a_power_with_a_vast_exact_value_does_not_hang_the_algebra(nothing):
    equations = f"-> S : 1\nS -> : S\nS -> I : b*S*I*(1 + {nothing})\nI -> : I"
    analysis = es.analyze(model(equations, "S = 1, I = 0.01", "parameters = { b = 3, k = 1e15, c = 0.3 }"))
    assert analysis.r0.value == pytest.approx(3)
    assert [each.state["S"] for each in analysis.equilibria] == pytest.approx([1, 1 / 3])
