"""Starts and switching times that differ from sample to sample."""

import numpy as np
import pytest
from helpers import model, read
from scipy.integrate import solve_ivp

import episteer as es
from episteer._model.model import spec_of
from episteer._studies.uncertainty.runs import Job

SIR = "S -> I : beta*S*I\nI -> R : gamma*I"
SHARES = SIR.replace("S*I", "S*I/N")
VACCINE = SIR + "\nV -> I : 0.2*beta*V*I"
WANING = VACCINE + "\nS -> V : 0.3*S\nV -> S : 0.1*V"
RATES = "parameters = { beta = 1e-4, gamma = 0.5 }"


def test_r0_follows_a_start_with_a_range():
    rates = RATES.replace("1e-4", "{ value = 1e-4, range = [0.95e-4, 1.05e-4] }")
    found = es.sensitivity(model(SIR, "S = { value = 1e4, range = [4000, 16000] }, I = 5, R = 0", rates), ["R0"])
    generator = np.random.default_rng(0)
    exact = generator.uniform(0.95e-4, 1.05e-4, 10**5) * (generator.uniform(4000, 16000, 10**5) + 5) / 0.5
    low, *_, high = found.targets["R0"].quantiles.values()
    assert [low, high] == pytest.approx(np.quantile(exact, [0.025, 0.975]), rel=0.01)
    assert found.targets["R0"].prcc["S"].value > 0.99


@pytest.mark.parametrize(
    ("equations", "initial", "rest", "name", "r0"),
    [
        (SIR, "S = 990, I = 10, R = 0", RATES, "I", lambda x: 2e-4 * (990 + x)),
        (SIR, 'S = "1000 - I", I = 10, R = 0', RATES, "I", lambda x: 0.2 + 0 * x),
        (SHARES, "S = 990, I = 10, R = 0", RATES, "S", lambda x: 2e-7 * (x + 10)),
        (SHARES + "\nN' = 0", "S = 990, I = 10, R = 0, N = 1000", RATES, "S", lambda x: 2e-7 * (x + 10)),
        (VACCINE, "S = 990, V = 0, I = 10, R = 0", RATES, "V", lambda x: 2e-4 * (990 + x / 5) * (1000 + x) / (990 + x)),
        (WANING, "S = 990, V = 0, I = 10, R = 0", RATES, "V", lambda x: 2e-4 * (1000 + x) * (0.25 + 0.75 / 5)),
    ],
)
def test_every_kind_of_start_moves_r0_by_both_routes(equations, initial, rest, name, r0):
    rest = rest.replace("{ beta", "{ N = 1000, beta") if equations == SHARES else rest
    job, rows = Job(spec_of(model(equations, initial, rest)), (name,), (read("R0"),)), np.array([[3.0], [700.0]])
    quick, left = job.quickly(rows)
    assert not left.any()
    assert quick == pytest.approx(r0(rows), rel=1e-9)
    assert job.carefully(rows) == pytest.approx(r0(rows), rel=1e-9)


def test_equilibria_and_elasticities_follow_a_start():
    subject = model("S -> I : beta*S*I\nI -> S : (gamma + 0.1)*I", "S = 9000, I = 5", RATES)
    targets = tuple(map(read, ("endemic(I)", "disease_free(S)", "elasticity(gamma)")))
    found = Job(spec_of(subject), ("S",), targets).carefully(np.array([[20000.0]]))
    assert found[0] == pytest.approx([20005 - 6000, 20005, -0.5 / 0.6], rel=1e-7)


def test_samples_with_their_own_switching_times_run_together():
    equations = "S -> I : if(t < close or t > close + span, 0.5, 0.1)*S*I/1000\nI -> R : 0.2*I"
    subject = model(equations, "S = 999, I = 1, R = 0", "parameters = { close = 10, span = 5 }", 40)
    rows = np.array([[10, 5], [3.3, 0.01], [-2, 9], [20, 30], [50, 1], [12.5, 0], [0, 12], [11.9, 0.2], [7, 21]])
    found, left = Job(spec_of(subject), ("close", "span"), (read("final(S)"), read("at(I, 12)"))).quickly(rows)
    assert not left.any()
    for (close, span), row in zip(rows, found, strict=True):
        times, states = np.unique(np.clip([0, 12, close, close + span, 40], 0, 40)), {0: [999, 1]}
        for start, end in zip(times, times[1:], strict=False):  # noqa: RUF007
            beta = 1e-4 if close <= (start + end) / 2 <= close + span else 5e-4
            rates = lambda _, y, beta=beta: [-beta * y[0] * y[1], (beta * y[0] - 0.2) * y[1]]  # noqa: E731
            states[end] = solve_ivp(rates, (start, end), states[start], "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
        assert row == pytest.approx([states[40][0], states[12][1]], rel=1e-6)
