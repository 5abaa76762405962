import signal
import subprocess
import sys
import time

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
    accepted = sum(fuzzing.is_accepted(kind, seed, tmp_path / "mutant.txt") for seed in range(400))
    assert 20 < accepted < 380


@pytest.mark.parametrize("nothing", ["0.3^1e15", "c^k", "exp(-k)", "0*c^0.123456789123"])
def test_a_power_with_a_vast_exact_value_does_not_hang_the_algebra(nothing):
    equations = f"-> S : 1\nS -> : S\nS -> I : b*S*I*(1 + {nothing})\nI -> : I"
    analysis = es.analyze(model(equations, "S = 1, I = 0.01", "parameters = { b = 3, k = 1e15, c = 0.3 }"))
    assert analysis.r0.value == pytest.approx(3)
    assert [each.state["S"] for each in analysis.equilibria] == pytest.approx([1, 1 / 3])


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_solve_and_leaves_no_file(tmp_path):
    script = (
        "import episteer._control.optimize, episteer._cli.main as cli; print(flush=True); "
        "cli.main(['optimize', 'seirc-influenza', '--scenario', 'lower_beta', '--out', 'best.csv'])"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, text=True, **pipes) as process:
        process.stdout.readline()
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in errors, list(tmp_path.iterdir())) == (130, False, [])
