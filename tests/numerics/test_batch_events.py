"""Events in the lanes of a batch, against closed forms and against single runs."""

import numpy as np
import pytest
from helpers import model

from episteer._language.formula_options import read_measure_text
from episteer._model.model import spec_of
from episteer._numerics.batches.batch import Batch
from episteer._numerics.batches.values import Samples
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import resting_policy, run_model


def batch_of(subject, measures, policy=None, **drawn):
    spec = spec_of(subject)
    batch = Batch(spec, tuple(read_measure_text(spec, measure, "measure") for measure in measures), policy)
    return batch, Samples(spec, {name: np.array(values, dtype=float) for name, values in drawn.items()})


def in_lanes(subject, measures, policy=None, **drawn):
    batch, samples = batch_of(subject, measures, policy, **drawn)
    results, unfinished = batch(samples)
    assert not unfinished.any()
    return results


def one_by_one(subject, measures, policy=None, **drawn):
    batch, samples = batch_of(subject, measures, policy, **drawn)
    models = map(samples.model_of, range(samples.count))
    runs = [run_model(each, policy or resting_policy(each), batch.atoms) for each in models]
    return np.array([[run.atom(atom) for atom in batch.atoms] for run in runs])


def test_each_sample_has_its_own_period_and_size():
    rest = 'parameters = { T = 1, p = 0.5 }\nevents.pulse = { every = "T", do = ["x -> : p*x"] }'
    period, share = np.random.default_rng(0).uniform([0.3, 0.1], [4, 0.9], (50, 2)).T
    found = in_lanes(model("dx/dt = x", "x = 1", rest), ["final(x)", "at(x, 5)", "peak(x)"], T=period, p=share)
    count = 10 // period
    final, before_last = np.exp(10) * (1 - share) ** count, np.exp(count * period) * (1 - share) ** (count - 1)
    peak = np.max([final, before_last, np.exp(period)], axis=0)
    assert found == pytest.approx(np.column_stack([final, np.exp(5) * (1 - share) ** (5 // period), peak]), rel=1e-7)


def test_each_sample_crosses_its_own_level_and_the_first_equal_peak_counts():
    rest = 'parameters = { cap = 2, n = 0 }\nevents.halve = { when = "x > cap", do = ["x = x/2", "n = n + 1"] }'
    subject, caps = model("dx/dt = x", "x = 1", rest), np.linspace(1.1, 30, 21)
    measures, count = ["final(n)", "final(x)", "peak(x)", "peak_time(x)"], (10 - np.log(caps)) // np.log(2) + 1
    exact = np.array([count, np.exp(10) / 2**count, caps, np.log(caps)]).T
    assert in_lanes(subject, measures, cap=caps) == pytest.approx(exact, rel=1e-7)
    assert one_by_one(subject, measures, cap=caps[:3]) == pytest.approx(exact[:3], rel=1e-8)


def test_the_first_equal_peak_counts_where_one_step_leads_to_the_next():
    rest = 'parameters.cap = 2\nevents.trim = { when = "x > cap", do = ["x = 0.9*x"] }'
    caps = np.linspace(1.1, 30, 21)
    assert in_lanes(model("dx/dt = x", "x = 1", rest), ["peak_time(x)"], cap=caps)[:, 0] == pytest.approx(np.log(caps))


@pytest.mark.parametrize(
    ("condition", "levels", "counts"),
    [
        ("x > a", [25 - 1e-3, 25 + 1e-3, 0], [1, 0, 1]),
        ("x > a and x < a + 1e-6", [9, 24, 26], [2, 2, 0]),
        ("abs(x - a) < 1e-3", [9, 24, 26], [2, 2, 0]),
        ("sin(40*t) > a", [0.9999, 1.0001], [61, 0]),
    ],
)
def test_a_brief_crossing_is_not_stepped_over(condition, levels, counts):
    rest = f'parameters = {{ a = 1, n = 0 }}\nevents.count = {{ when = "{condition}", do = "n = n + 1" }}'
    assert in_lanes(model("dx/dt = 10 - 2*t", "x = 0", rest, 9.5), ["final(n)"], a=levels)[:, 0].tolist() == counts


def test_a_condition_sees_an_input_come_to_rest_on_its_level():
    rest = """parameters = { a = 1, on = 0, off = 0, full = 0 }
    inputs.term = { times = [0, 2, 4, 7, 10], values = [0, 1, 0, 1, 1], between = "steps" }
    events.on = { when = "term >= 1", do = "on = on + t" }
    events.off = { when = "term <= 0", do = "off = off + t" }
    events.full = { when = "floor(x) >= a", do = "full = full + t" }"""
    subject, measures = model("dx/dt = 0.8", "x = 0", rest), ["final(on)", "final(off)", "final(full)"]
    for route in (in_lanes, one_by_one):
        assert route(subject, measures, a=[3]) == pytest.approx(np.array([[9, 4, 3.75]]), rel=1e-9)


def test_a_graze_is_left_to_the_full_integrator():
    rest = 'parameters = { a = 1, n = 0 }\nevents.count = { when = "x > a", do = "n = n + 1" }'
    subject = model("dx/dt = 10 - 2*t", "x = 0", rest, 9.5)
    batch, samples = batch_of(subject, ["final(n)"], a=[25 - 1e-7, 25 + 1e-7, 20])
    assert batch(samples)[1].tolist() == [True, True, False]
    assert [batch.carefully(samples, index) for index in (0, 1)] == [[1], [0]]


def test_what_a_single_run_refuses_has_no_value():
    rest = """parameters = { k = 1, low = 0.5, T = 3, d = 1 }
    events.on = { when = "x > 1", do = "k = -1" }
    events.off = { when = "x < low", do = "k = 1" }
    events.tick = { every = "T", do = "y = y/d" }"""
    subject = model("dx/dt = k\ndy/dt = 0", "x = 0, y = 1", rest, 9.9)
    drawn = {"low": [0.5, 1, 0.5, 0.5, 0.5], "T": [3, 3, -1, 1e-6, 3], "d": [1, 1, 1, 1, 0]}
    batch, samples = batch_of(subject, ["final(x)"], **drawn)
    results, unfinished = batch(samples)
    assert results[0, 0] == pytest.approx(0.9) and unfinished.tolist() == [False, True, True, True, True]
    assert np.isnan([batch.carefully(samples, index) for index in range(1, 5)]).all()


def test_events_of_one_instant_keep_their_order_and_come_before_what_is_read_then():
    rest = """parameters.day = 0.3
    events.late = { when = "t > 0.3", do = ["x = x/2"] }
    events.caused = { when = "y > 1.5", do = ["x = x + 100"] }
    events.swap = { at = "day", do = ["x = y", "y = x"] }
    events.triple = { at = [0.3, 0.3, 10], do = ["x = 3*x"] }
    events.first = { when = "y > 0", at_start = true, do = ["x = x + 1"] }"""
    subject, days = model("dx/dt = 0\ndy/dt = 0", "x = 1, y = 1", rest), [0.1 * 3, 0, 0.2, 0.4, 10]
    measures = ["at(x, 0)", "at(x, day)", "at(x, 0.3)", "peak(x)", "final(x)"]
    found = in_lanes(subject, measures, day=days)
    assert found[0] == pytest.approx([2, 54.5, 54.5, 54.5, 54.5])
    assert found == pytest.approx(one_by_one(subject, measures, day=days))


def test_random_events_under_a_policy_agree_with_single_runs():
    equations = """S -> I : beta*(1 - u)*(1 - 0.7*closed)*if(t < day, 1, 0.9)*S*I
    I -> R : 0.2*I
    R -> S : 0.01*R"""
    rest = """parameters = { beta = 0.5, closed = 0, day = 20, T = 30, p = 0.1, high = 0.05, low = 0.01 }
    controls.u = { min = 0, max = 1 }
    events.campaign = { every = "T", first = "day", last = "day + 3.5*T", do = ["S -> R : p*(1 + u)*S"] }
    events.arrival = { at = ["2*day", 50], do = ["S -> I : 0.02*S"] }
    events.close = { when = "I > high and S*I > 0.01", do = ["closed = 1"] }
    events.open = { when = "I < low or t > 5*day + 40", do = ["closed = 0"] }"""
    subject, random = model(equations, "S = 0.999, I = 0.001, R = 0", rest, 200), np.random.default_rng(0)
    ranges = {"beta": (0.4, 1), "day": (5, 40), "T": (9, 60), "p": (0, 0.2), "high": (0.02, 0.1), "low": (0.002, 0.02)}
    drawn = {name: random.uniform(*ends, 5) for name, ends in ranges.items()}
    policy = Piecewise.steps([0, 50, 120, 200], random.uniform(0, 0.3, (3, 1)))
    measures = ["final(R)", "integral(closed)", "peak(I)", "peak(R)", "at(I, 50)", "at(u*S, day)", "at(I, T + 7)"]
    exact = one_by_one(subject, measures, policy, **drawn)
    assert in_lanes(subject, measures, policy, **drawn) == pytest.approx(exact, rel=1e-6)
