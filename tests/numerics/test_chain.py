"""The Markov chain against exact distributions.

Each comparison of a mean or a frequency allows 4.5 standard errors, and each χ² test a p-value of 1e-5. A sound engine
would fail one for under one seed in 100,000, and some one of them for about one seed in 2,000.
"""

import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats

import episteer as es
from episteer._model.expressions.tree import MEASURES, find
from episteer._model.model import spec_of
from episteer._model.transitions import transitions_of
from episteer._numerics.stochastic import draws, native, program, running
from episteer._numerics.stochastic.chain import Chain
from episteer._numerics.stochastic.job import Job
from episteer._numerics.stochastic.running import run_chunk

RESULTS = ("atoms", "excesses", "states", "extinct_at", "infections", "firings")


@pytest.fixture
def job(tmp_path):
    def build(flows, rest, horizon=10, **options):
        path = tmp_path / "model.toml"
        path.write_text(f"horizon = {horizon}\nequations = '''\n{flows}\n'''\n{rest}\n", encoding="utf-8")
        model = spec_of(es.load(path))
        atoms = find(model.outcomes.values(), MEASURES)
        return Job(model, transitions_of(model), np.linspace(0, horizon, 3), atoms=atoms, **options)

    return build


def assert_follows(sample, chances):
    seen, expected = np.bincount(np.asarray(sample, int), minlength=len(chances)), np.array(chances) * len(sample)
    assert len(seen) == len(chances) and not seen[expected == 0].any()
    common = expected > 10
    rare = (seen[~common].sum() - expected[~common].sum()) ** 2 / max(expected[~common].sum(), 10)
    assert stats.chi2.sf(((seen - expected)[common] ** 2 / expected[common]).sum() + rare, common.sum()) > 1e-5


def assert_mean(sample, mean):
    assert abs(sample.mean() - mean) < 4.5 * sample.std() / math.sqrt(len(sample))


def stream():
    chain = Chain()
    chain.key = [1, 2, 3]
    draws.open_stream(chain, 0)
    return chain


def test_the_generator_is_numpys_sfc64():
    chain, peer = stream(), np.random.SFC64()
    words = np.array([chain.word_a, chain.word_b, chain.word_c, chain.counter], dtype=np.uint64)
    peer.state = {**peer.state, "state": {"state": words}}
    assert [draws.bits(chain) for _ in range(50)] == peer.random_raw(50).tolist()


def test_the_logarithm_of_the_exponentials_is_right_to_rounding():
    edges = [edge * (1 + side) for edge in (0.5, math.sqrt(0.5)) for side in (-1e-15, 0, 1e-15)]
    shares = [*edges, *np.geomspace(2.0**-53, 0.9, 2000), *(1 - np.geomspace(2.0**-53, 0.9, 2000))]
    np.testing.assert_allclose([draws.minus_log(share) for share in shares], -np.log(shares), rtol=7e-16)


@pytest.mark.parametrize("mean", [3.0, 11.0, 300.0])
def test_counts_follow_their_laws(mean):
    chain, counts = stream(), np.arange(500)
    assert_follows([draws.poisson(chain, mean) for _ in range(4000)], stats.poisson.pmf(counts, mean))
    assert_follows(
        [draws.binomial(chain, 400.0, mean / 400) for _ in range(4000)], stats.binom.pmf(counts, 400, mean / 400)
    )


def test_final_sizes_are_balls(job):
    chances = []
    for size in range(20):
        escape = 1 / (1 + Fraction(2, 20) * (19 - size))
        others = sum(math.comb(19 - k, size - k) * chance / escape ** (k + 1) for k, chance in enumerate(chances))
        chances.append((math.comb(19, size) - others) * escape ** (size + 1))
    flows, rest = "S -> I : 2*S*I/20\nI -> R : I", "initial = {S = 19, I = 1, R = 0}"
    chunk = run_chunk(job(flows, rest, 200, infected=("I",)), range(40_000))
    assert_follows(chunk.states[:, -1, 2] - 1, [float(chance) for chance in chances])
    assert (chunk.infections == chunk.states[:, -1, 2] - 1).all()
    # Without another case, the first one's illness ends at the total rate.
    assert_mean(chunk.extinct_at[chunk.infections == 0], 1 / 2.9)


SEASONAL = """initial = {S = 11, I = 1}
events.cure = {at = [4], do = ["I -> S : 0.4*I"]}
outcomes = {days = "integral(I*(2 + cos(t)))", last = "final(I)"}"""
SEASONAL_FLOWS = "S -> I : 2*(1 + sin(2*t))*S*I/(S + I)\nI -> S : if(t < 7, 0.6, 0.3)*I"


@pytest.mark.parametrize("few", [40, 0])
def test_seasons_and_an_event_follow_the_master_equation(job, monkeypatch, few):
    monkeypatch.setattr(program, "_FEW_TRANSITIONS", few)
    ill = np.arange(13)

    def slopes(t, p, cure):
        up, down = 2 * (1 + math.sin(2 * t)) * (12 - ill) * ill / 12 * p[:13], cure * ill * p[:13]
        return [*(np.roll(up, 1) + np.roll(down, -1) - up - down), ill @ p[:13] * (2 + math.cos(t))]

    p = np.eye(14)[1]
    for span, cure in (((0, 4), 0.6), ((4, 7), 0.6), ((7, 10), 0.3)):
        p = integrate.solve_ivp(slopes, span, p, args=(cure,), rtol=1e-7, atol=1e-10).y[:, -1]
        if span[1] == 4:
            p[:13] = stats.binom.pmf(ill[:, None], ill, 0.6) @ p[:13]
    atoms = run_chunk(job(SEASONAL_FLOWS, SEASONAL), range(4000)).atoms
    assert_follows(atoms[:, 1], p[:13])
    assert_mean(atoms[:, 0], p[13])


def test_leaps_give_the_moments_of_birth_and_death(job):
    rest = 'initial.X = 20000\noutcomes = {last = "final(X)", all = "integral(X)"}'
    last, area = run_chunk(job("-> X : 0.5*X\nX -> : 0.7*X", rest, method="tau-leaping"), range(1500)).atoms.T
    left = math.exp(-2)
    assert_mean(last, 20000 * left)
    assert_mean((last - 20000 * left) ** 2, 20000 * 1.2 / 0.2 * left * (1 - left))
    assert_mean(area, 20000 * (1 - left) / 0.2)


TRIGGER = """initial = {S = 19997, I = 3, R = 0}
parameters.closed = 0
events.close = {when = "I > 2000", do = ["closed = 1"]}
outcomes = {size = "final(R)", top = "peak(I)", days = "integral(closed)"}"""


def test_leaps_agree_with_exact_runs_and_with_plain_python(job, monkeypatch):
    exact = job("S -> I : 0.5*(1 - 0.5*closed)*S*I/20000\nI -> R : 0.2*I", TRIGGER, 100, infected=("I",))
    leaping = replace(exact, method="tau-leaping", seed=1)
    chunks = [run_chunk(each, range(300)) for each in (exact, leaping)]
    assert chunks[0].is_native == chunks[1].is_native and chunks[1].states.min() == 0
    major = [chunk.atoms[chunk.firings[:, 0] > 0] for chunk in chunks]
    error = np.sqrt(sum(atoms.var(axis=0) / len(atoms) for atoms in major))
    assert (np.abs(major[0].mean(axis=0) - major[1].mean(axis=0)) < 4.5 * error).all()
    assert_mean(chunks[1].firings[:, 0] == 0, 0.4**3)
    monkeypatch.setattr(running, "native_engine", lambda _: None)
    plain = run_chunk(pickle.loads(pickle.dumps(replace(leaping))), range(7, 8))
    for name in RESULTS:
        np.testing.assert_allclose(getattr(plain, name), getattr(chunks[1], name)[7:8], rtol=1e-9)


def test_runs_in_lanes_are_those_of_plain_python_to_the_bit(job, monkeypatch):
    rest = """initial = {S = 57, I = 3, R = 0}
    parameters.closed = 0
    events.close = {when = "I > 12", do = ["closed = 1"]}
    events.cure = {at = [2], do = ["I -> R : 0.3*I"]}
    outcomes = {top = "peak(I)", day = "peak_time(I)", cost = "integral(sqrt(I)*closed)", then = "at(S, 3)"}"""
    asked = job("S -> I : 2*exp(-closed/2)*S*I/(S + I + R)\nI -> R : 0.6*I", rest, infected=("I",))
    whole = run_chunk(asked, range(19))
    monkeypatch.setattr(native, "_FUEL", 7)
    paused = run_chunk(asked, range(8, 19))
    monkeypatch.setattr(running, "native_engine", lambda _: None)
    plain = run_chunk(replace(asked), range(8, 19))
    assert whole.is_native and not plain.is_native and plain.firings[:, 0].min() == 0 < plain.firings[:, 0].max()
    for name in RESULTS:
        np.testing.assert_array_equal(getattr(whole, name)[8:], getattr(plain, name))
        np.testing.assert_array_equal(getattr(paused, name), getattr(plain, name))


def test_lanes_report_the_fault_of_the_first_run_that_has_one(job, monkeypatch):
    asked = job("X -> : 10\n-> X : 10", "initial.X = 15")

    def fault(job, runs):
        with pytest.raises(es.SolverError) as caught:
            run_chunk(job, runs)
        return caught.value.finding

    in_lanes = [fault(asked, range(first, 60)) for first in (0, 10, 20, 30)]
    monkeypatch.setattr(running, "native_engine", lambda _: None)
    assert in_lanes == [fault(replace(asked), range(first, 60)) for first in (0, 10, 20, 30)]
    assert len({finding.time for finding in in_lanes}) > 2


def test_what_time_alone_brings_about_is_found_between_jumps(job):
    rest = """initial = {X = 5, A = 100, B = 0, C = 0, D = 0}
    parameters.seen = 0
    events.brief = {when = "X*sin(t) > 4.99999", do = ["seen = t"]}
    events.line = {when = "t > X", do = ["D = D + 0.25"]}
    events.split = {at = [0], do = ["A -> B : 0.3*A", "A -> C : 0.7*A"]}
    outcomes = {top = "peak(X*t*exp(-t))", when = "peak_time(X*t*exp(-t))", seen = "at(seen, 5)"}"""
    chunk = run_chunk(job("X -> A : 0*X\nB -> C : 0*B\nD -> : 0*D", rest), range(2000))
    np.testing.assert_allclose(chunk.atoms, [[5 / math.e, 1, math.asin(4.99999 / 5)]] * 2000, rtol=1e-3)
    np.testing.assert_allclose(chunk.atoms[0, [0, 2]], [5 / math.e, math.asin(4.99999 / 5)], rtol=1e-7)
    assert (chunk.firings == [2, 1, 1]).all() and not chunk.states[:, :, 1].any()
    assert_follows(chunk.states[:, 0, 2], stats.binom.pmf(np.arange(101), 100, 0.3))
    assert_follows(chunk.states[:, -1, 4], [0.75, 0.25])


LOOP = 'events.a = {when = "X < 3", do = ["X = 4"]}\nevents.b = {when = "X > 3.5", do = ["X = 2"]}'


@pytest.mark.parametrize(
    ("flows", "rest", "code"),
    [
        ("X -> : 10", "", "empty-compartment"),
        ("X -> : 9*X\n-> X : X - 2", "", "negative-rate"),
        ("X -> : 9*X\n-> X : 1/X", "", "not-a-number"),
        ("X -> : 9*X", LOOP, "endless-event"),
    ],
)
def test_a_fault_is_named_with_its_time(job, monkeypatch, flows, rest, code):
    monkeypatch.setattr(running, "native_engine", lambda _: None)
    with pytest.raises(es.SolverError) as caught:
        run_chunk(job(flows, f"initial.X = 3\n{rest}"), range(5))
    assert caught.value.finding.code == code and 0 < caught.value.finding.time < 10
