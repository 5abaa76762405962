import math
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from helpers import case, model, read
from scipy import stats

import episteer as es
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._numerics.space import latin_hypercube, space_of
from episteer._numerics.workers import Workers
from episteer._studies.quantities import Quantities
from episteer._studies.uncertainty.runs import Job, run_job
from episteer._studies.uncertainty.statistics import PartialRanks


def ranged(equations, initial="X = 0", rest="", horizon=1, **ranges):
    listed = ", ".join(f"{name} = {{ value = {sum(ends) / 2}, range = {list(ends)} }}" for name, ends in ranges.items())
    return model(equations, initial, f"parameters = {{ {listed} }}\n{rest}", horizon)


def test_sobol_indices_of_ishigamis_function():
    around = (-math.pi, math.pi)
    subject = ranged("X' = sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)", a=around, b=around, c=around)
    sobol = es.sensitivity(subject, ["final(X)"], samples=8192).targets["final(X)"].sobol
    for name, first, total in (("a", 0.3139, 0.5576), ("b", 0.4424, 0.4424), ("c", 0, 0.2437)):
        for index, known in ((sobol[name].first, first), (sobol[name].total, total)):
            assert index.low <= known <= index.high < index.low + 0.08
            assert index.value == pytest.approx(known, abs=0.01)


def test_prcc_is_the_correlation_of_the_residuals_of_ranks():
    generator = np.random.default_rng(0)
    inputs = generator.random((300, 3))
    results = np.exp(3 * inputs[:, 0]) - 5 * inputs[:, 1] + generator.normal(size=300)
    ranks = stats.rankdata(np.column_stack([inputs, results]), axis=0)
    for k, index in enumerate(PartialRanks(inputs)(results)):
        others, pair = np.column_stack([np.ones(300), np.delete(ranks, [k, 3], axis=1)]), ranks[:, [k, 3]]
        assert index.value == pytest.approx(np.corrcoef((pair - others @ np.linalg.lstsq(others, pair)[0]).T)[0, 1])
        assert (index.low < 0 < index.high) == (k == 2)


def test_bands_and_quantiles_follow_a_closed_form():
    result = es.sensitivity(ranged("X' = -k*X", "X = 1", k=(1, 3)), ["final(X)"])
    assert result.targets["final(X)"].quantiles["25"] == pytest.approx(math.exp(-2.5), rel=2e-3)
    assert result.bands["X"]["97.5"] == pytest.approx(np.exp(-1.05 * result.time), rel=2e-3)
    assert result.prcc_over_time["X"]["k"][1:] == pytest.approx(-1)


def test_failed_runs_are_counted():
    result = es.sensitivity(ranged("X' = k*X^2", "X = 1", k=(0.1, 1.1)), ["final(X)"], samples=20)
    assert result.failed == 2 and [finding.code for finding in result.findings] == ["failed-runs"]


STIFF = ranged("S -> I : S*I\nI -> R : k*I\nR -> I : k*R", "S = 1, I = 0.01, R = 0", horizon=20, k=(1, 1e5))
SEASONAL = "b = beta*(1 + 0.3*cos(t))*if(t < 5, 1, 0.7)\nS -> I : b*S*I^0.9\nI -> R : 0.2*I\nR -> S : exp(-3)*R"


@pytest.mark.parametrize(
    "subject",
    [
        case("sir-sanitation"),
        case("sivr-covid"),
        STIFF,
        ranged(SEASONAL, "S = 1, I = 0.01, R = 0", horizon=60, beta=(0.3, 1)),
    ],
    ids=["sanitation", "sivr", "stiff", "seasonal"],
)
def test_a_batch_agrees_with_single_runs(subject):
    texts = ("peak(I)", "final(R)", "integral(I)/at(S, 3.3)", "peak_time(I)" if subject is not STIFF else "1", "R0")
    quantities = tuple(map(read, texts[:4] if "k" in subject.parameters or "^" in spec_of(subject).text else texts))
    space = space_of(spec_of(subject), 0.3, None)
    rows = space.values(latin_hypercube(11, len(space.names), np.random.default_rng(0)))
    for row, found in zip(
        rows, run_job(Job(spec_of(subject), space.names, quantities), rows, Workers(1), ""), strict=True
    ):
        alone = Quantities(spec_of(subject).with_values(dict(zip(space.names, row, strict=True))))
        for quantity, value in zip(quantities, found, strict=True):
            assert value == pytest.approx(alone(quantity), rel=1e-4 if "peak_time" in str(quantity) else 1e-6)


def many(**options):
    return es.sensitivity(case("sir-sanitation"), ["peak(I)", "R0"], spread=0.2, samples=40_000, **options).to_dict()


def test_the_answer_depends_on_the_seed_and_not_on_the_workers():
    assert many(workers=1) == many(workers=3) != many(seed=1)


def test_a_cluster_that_loses_a_worker_gives_the_same_answer():
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        victims = [min(client.run(os.getpid).values())]

        def progress(task, done, total):
            if done == 1 and victims:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        assert many(scheduler=cluster.scheduler_address, progress=progress) == many()
        assert not victims


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends Ctrl-C to consoles, not to processes")
@pytest.mark.parametrize(
    "command", ["sensitivity sir-sanitation --spread 20% --samples 1000000", "compare seirc-influenza"]
)
def test_ctrl_c_ends_a_batch_cleanly(command, tmp_path):
    arguments = [sys.executable, "-m", "episteer", *command.split(), "--out", "out.csv"]
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        run.stderr.readline()
        threading.Timer(1, os.killpg, (run.pid, signal.SIGINT)).start()
        assert "Traceback" not in run.stderr.read()
    assert run.returncode == 130 and not list(tmp_path.iterdir())


def test_after_a_fit_the_samples_follow_its_joint_uncertainty():
    fitted = es.fit(case("boarding-school"))
    result = es.sensitivity(fitted.model, ["R0"])
    ends = [result.targets["R0"].quantiles[level] for level in ("2.5", "97.5")]
    assert ends == pytest.approx([fitted.r0.low, fitted.r0.high], rel=0.01)
    assert result.fitted == ("beta", "gamma")


def test_decisions_follow_a_closed_form():
    # The best control is a/2 and costs -a^2/4. The nominal one, 1, loses (a - 2)^2/4 and breaks the cap if a > 2.5.
    rest = """controls = { u = { min = 0, max = 5 }, v = { min = 0, max = 1 } }
    objective = { minimize = "integral(u^2 + v + v^2) - final(X)" }
    constraints = { cap = "final(X) <= 2.5" }"""
    found = es.sensitivity(ranged("X' = a*u", rest=rest, a=(1, 3)), ["final(X)"], samples=400, decisions=30).decisions
    assert found.broken["cap"] == pytest.approx(0.25, abs=0.003)
    assert found.objective.quantiles["25"] == pytest.approx(1 - 2.5, abs=0.01)
    samples = space_of(spec_of(ranged("X' = a", a=(1, 3))), None, None).values(
        latin_hypercube(400, 1, np.random.default_rng(0))
    )
    a = samples[:30, 0]
    best = np.minimum(a / 2, 2.5 / a)
    assert internals(found)[1][a <= 2.5] == pytest.approx((1 - a - best**2 + a * best)[a <= 2.5], abs=1e-5)
    assert found.controls["u"]["50"] == pytest.approx(np.median(best), abs=1e-4)
    assert {wins.controls: wins.best for wins in found.wins} == {(): 0, ("u",): 1, ("v",): 0, ("u", "v"): 0}


def test_a_constraint_that_only_the_past_breaks_is_not_held_against_the_policy():
    rest = """
controls.u = { min = 0, max = 1 }
objective.minimize = "integral(u^2)"
constraints.cap = "X <= 0.5"
"""
    falling = ranged("X' = -(a + u)*X", "X = 1", rest, horizon=2, a=(0.5, 1.5))
    found = es.sensitivity(falling, ["final(X)"], samples=200, decisions=0, begin=1).decisions
    assert found.broken["cap"] == pytest.approx(math.log(2) - 0.5, abs=0.006)


def test_options_that_ask_for_nothing_are_named():
    found = es.sensitivity(case("sir-quarantine"), ["peak(i)"], samples=20, strategies=[["u1"]])
    assert "unused-option" in [finding.code for finding in found.findings]
    with pytest.raises(es.InputError, match="No target"):
        es.sensitivity(case("sir-quarantine"), [])
