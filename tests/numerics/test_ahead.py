"""Helpers change where a job is done, and nothing else."""

import os
import subprocess
import sys
import time
from functools import partial

import pytest

from episteer._numerics.ahead import Ahead


def test_without_helpers_a_job_is_done_once_and_only_when_asked_for():
    calls = []
    with Ahead() as ahead:
        for key in "ab":
            ahead.add(key, lambda key=key: calls.append(key) or key.upper())
        assert [ahead.result("b"), ahead.result("b")] == ["B", "B"]
    assert calls == ["b"]


def test_what_fails_or_dies_in_a_helper_is_done_here(tmp_path):
    here = os.getpid()

    def mortal():
        if os.getpid() != here:
            (tmp_path / "begun").touch()
            os._exit(1)
        return "survived"

    with Ahead(1) as ahead:
        for key, job in {"where": os.getpid, "error": partial(int, "x"), "mortal": mortal, "last": os.getpid}.items():
            ahead.add(key, job)
        while not (tmp_path / "begun").exists():
            time.sleep(0.01)
        assert ahead.result("where") != here
        with pytest.raises(ValueError, match="invalid literal"):
            ahead.result("error")
        assert ahead.result("mortal") == "survived"
        assert ahead.result("last") == here


@pytest.mark.skipif(sys.platform == "win32", reason="An orphan keeps its parent's number there.")
def test_a_helper_does_not_outlive_a_parent_that_is_killed():
    script = "import os; from episteer._numerics.workers import processes; pool = processes(1); "
    script += "print(pool.submit(int, '7').result(), flush=True); os._exit(0)"
    # The output ends only when every process that holds it has.
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120).stdout == b"7\n"
