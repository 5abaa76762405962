import math
import shutil

import numpy as np
import pytest
from helpers import ROOT

# The optimum is u = -sinh(1 - t)/cosh(1), at a cost of tanh(1).
REGULATOR = """horizon = 1
equations = "x' = u"
initial.x = 1
controls.u = { max = 0 }
objective.minimize = "integral(x^2 + u^2)"
"""


@pytest.mark.skipif(not shutil.which("gcc"), reason="the oracle compiles its problems")
def test_the_oracle_finds_a_closed_form_and_the_judge_flags_planted_answers(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from trials.control.judge import judge
    from trials.control.oracle import bound

    found = bound(REGULATOR).objective
    assert math.tanh(1) < found < math.tanh(1) + 1e-5
    time = np.linspace(0, 1, 201)
    best = -np.sinh(1 - time) / math.cosh(1)

    def verdict(control, objective, text=REGULATOR):
        return judge(text, {"objective": objective, "time": time.tolist(), "controls": {"u": control.tolist()}}, found)

    right, worse, false = verdict(best, math.tanh(1)), verdict(0 * time, 1.0), verdict(0 * time, math.tanh(1))
    assert [(v.beaten, bool(v.faults)) for v in (right, worse, false)] == [(False, False), (True, False), (False, True)]
    assert "bounds" in verdict(best, math.tanh(1), REGULATOR.replace("max = 0", "max = -0.1")).faults[0]
    assert "constraint" in verdict(best, math.tanh(1), REGULATOR + 'constraints.floor = "x >= 0.8"').faults[0]


@pytest.mark.skipif(not shutil.which("gcc"), reason="the oracle compiles its problems")
def test_the_oracle_finds_a_late_plan_for_two_scenarios_and_the_judge_flags_an_early_one(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from trials.control.judge import judge
    from trials.control.oracle import bound

    text = """
    begin = 1
    horizon = 2
    equations = "x' = b*(1 - u)"
    initial = { x = 0 }
    parameters = { b = 1 }
    controls.u = { min = 0, max = 2 }
    objective.minimize = "integral(u^2) + final(x)"
    scenarios = { weak = { b = 1 }, strong = { b = 3, x = 2 } }
    """
    # The mean is 5 + ∫ (u² - 2u) dt, so u = 1 gains 1 for each unit of time in which it acts.
    assert bound(text).objective == pytest.approx(4, rel=1e-8)
    early = judge(text, {"objective": 3.0, "time": [0, 2], "controls": {"u": [1, 1]}}, 4)
    assert early.faults == ("u acts before the beginning",)
