import os
import signal
import sys

import pytest

import episteer as es
from episteer._numerics.workers import Workers

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="kills by a POSIX signal")


def test_the_tasks_of_a_killed_worker_are_done_again(tmp_path):
    def square(number):
        if number in (2, 7) and not (mark := tmp_path / str(number)).exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    assert list(Workers(2).map(square, range(10), "", "heavy")) == [number**2 for number in range(10)]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_task_that_kills_every_worker_gets_a_remedy():
    with pytest.raises(es.SolverError, match="--workers 1"):
        list(Workers(2).map(lambda _: os.kill(os.getpid(), signal.SIGKILL), range(2), "", "heavy"))
