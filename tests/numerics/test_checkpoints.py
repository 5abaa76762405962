import numpy as np
import pytest
from helpers import model

from episteer._model.context import Stopped
from episteer._model.model import spec_of
from episteer._numerics.batches import native
from episteer._numerics.batches.batch import Batch
from episteer._numerics.batches.values import Samples
from episteer._numerics.integration import adaptive, controller, rk4
from episteer._numerics.integration import native as native_steps
from episteer._numerics.runs.run import resting_policy, run_model

SWING = "X' = k*Y\nY' = -k*X", "X = 1, Y = 0", 'parameters = { k = 100 }\noutcomes = { last = "final(X)" }'


def stop_at_third_checkpoint(module, monkeypatch):
    passes = [None, None]

    def checkpoint():
        if not passes:
            raise Stopped
        passes.pop()

    monkeypatch.setattr(module, "checkpoint", checkpoint)


@pytest.mark.parametrize(("module", "step"), [(controller, None), (native_steps, None), (rk4, 0.001)])
def test_a_run_can_be_stopped_within_one_smooth_stretch(module, step, monkeypatch):
    swing = spec_of(model(*SWING))
    monkeypatch.setattr(adaptive, "is_loaded", lambda: module is native_steps)
    monkeypatch.setattr(adaptive, "_COST_OF_LOADING", np.inf)
    stop_at_third_checkpoint(module, monkeypatch)
    with pytest.raises(Stopped):
        run_model(swing, resting_policy(swing), step=step)


def test_a_batch_can_be_stopped_within_one_smooth_stretch(monkeypatch):
    swing = spec_of(model(*SWING))
    stop_at_third_checkpoint(native, monkeypatch)
    with pytest.raises(Stopped):
        Batch(swing, (swing.outcomes["last"],))(Samples(swing, {"k": np.linspace(100, 200, 8192)}))
