"""Limits, cancellation, progress and threads. Nothing here is timed: work that would never end must simply end."""

import operator
import os
import signal
import subprocess
import sys
import threading
import time
import types
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
import sympy as sp
from helpers import case, model

import episteer as es
from episteer._control.search.polishing import Polishing
from episteer._model.budget import CpuSeconds
from episteer._model.context import checkpoint, limited, supervised
from episteer._model.model import spec_of
from episteer._studies.audit import formula_claims, slips
from episteer._symbolic.deadline import within

LONG_CALLS = {
    "check": lambda **context: es.check(case("sir-quarantine"), **context),
    "simulate": lambda **context: es.simulate(case("sir-quarantine"), **context),
    "vary": lambda **context: es.vary(case("sir-quarantine"), "beta", [0.4], **context),
    "derive": lambda **context: es.derive(case("sir-quarantine"), **context),
    "analyze": lambda **context: es.analyze(case("sir-quarantine"), **context),
    "optimize": lambda **context: es.optimize(case("sir-quarantine"), **context),
    "compare": lambda **context: es.compare(case("sir-quarantine"), **context),
    "audit": lambda **context: es.audit(case("sir-quarantine"), **context),
    "fit": lambda **context: es.fit(case("boarding-school"), **context),
    "sensitivity": lambda **context: es.sensitivity(case("sir-quarantine"), spread=0.1, **context),
    "report": lambda **context: es.report(case("sir-quarantine"), **context),
}


# SymPy would not be done with this in a lifetime.
spin = partial(sp.factorint, (2**127 - 1) * (2**107 - 1), use_ecm=False)


@pytest.mark.parametrize("name", LONG_CALLS)
def test_a_long_function_keeps_its_context(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cancelled = es.Context()
    cancelled.cancel()
    for context, code in ((cancelled, "cancelled"), (es.Context(time_limit=1e-9), "time-limit")):
        with pytest.raises(es.SolverError) as stop:
            LONG_CALLS[name](context=context)
        assert stop.value.finding.code == code
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["analyze", "optimize", "compare", "audit", "fit", "sensitivity"])
def test_progress_comes_in_the_callers_thread_and_may_end_the_run(name):
    def progress(task, done, total):
        assert 0 <= done <= total
        raise LookupError(threading.get_ident())

    for given in ({"progress": progress}, {"context": es.Context(progress=progress)}):
        with pytest.raises(LookupError, match=str(threading.get_ident())):
            LONG_CALLS[name](**given)


@pytest.mark.parametrize("work", [lambda: within(1e9, spin), lambda: [checkpoint() for _ in iter(int, 1)]])
def test_work_in_hand_is_cancelled_from_another_thread(work):
    context = es.Context()
    threading.Timer(0.05, context.cancel).start()
    with pytest.raises(es.SolverError, match="cancelled"):
        supervised(work, context)
    assert within(60, lambda: "free again") == "free again"


def test_waiting_uses_up_a_given_limit_but_not_a_default_one():
    def idle():
        time.sleep(0.5)
        checkpoint()
        return "done"

    assert limited(CpuSeconds(0.25), idle, lambda: "late") == within(CpuSeconds(0.25), idle) == "done"
    assert limited(0.25, idle, lambda: "late") == "late"
    with pytest.raises(TimeoutError):
        within(CpuSeconds(0.05), spin)


def test_a_given_limit_holds_through_a_native_call_that_never_looks_up(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(Polishing, "polish_leaders", lambda *_, **__: released.wait())
    try:
        best = es.optimize(case("sir-quarantine"), time_limit=0.3)
    finally:
        released.set()
    assert not best.ok
    assert "time-limit" in [finding.code for finding in best.findings]


def test_the_inner_of_two_limits_on_algebra_ends_only_its_own_work():
    def outer():
        with pytest.raises(TimeoutError):
            within(0.02, spin)
        return "went on"

    assert within(60, outer) == "went on"
    with pytest.raises(TimeoutError):
        within(0.02, partial(within, 1e9, spin))


def test_a_users_finaliser_is_not_interrupted():
    class Slow:
        def __del__(self):
            end = time.monotonic() + 0.2
            while time.monotonic() < end:
                pass
            finished.append(True)

    finished, held = [], [Slow()]
    with pytest.raises(TimeoutError):
        within(0.02, partial(list, map(operator.call, [held.clear, spin])))
    assert finished


def test_an_interruption_that_is_swallowed_is_sent_again():
    swallowed = []

    def stubborn():
        for _ in range(2):
            try:
                spin()
            except SystemExit:
                swallowed.append(True)
        spin()

    # As if it were SymPy's code, since a user's is not interrupted.
    with pytest.raises(TimeoutError):
        within(
            0.02,
            types.FunctionType(
                stubborn.__code__, {"__name__": "sympy", "spin": spin}, None, None, stubborn.__closure__
            ),
        )
    assert len(swallowed) == 2


def test_a_weak_references_callback_is_not_interrupted(monkeypatch):
    class Held:
        pass

    held, swallowed = [Held()], []
    monkeypatch.setattr(sys, "unraisablehook", swallowed.append)
    weakref.finalize(held[0], time.sleep, 0.15).atexit = False
    with pytest.raises(TimeoutError):
        within(0.02, partial(list, map(operator.call, [held.clear, spin])))
    assert not swallowed


@pytest.mark.parametrize("seconds", [1e-9, 1e-6, 1e-4, 1e-3, 1e-2])
def test_a_tiny_limit_raises_nothing_in_the_callers_code(seconds):
    assert es.analyze(case("sir-sanitation"), time_limit=seconds).r0.value > 0
    end = time.monotonic() + 0.25
    while time.monotonic() < end:
        pass


@pytest.mark.parametrize("module", [slips, formula_claims])
def test_an_audit_names_a_limit_that_binds(module, monkeypatch):
    sis = model("S -> I : b*S*I\nI -> S : g*I", "S = 0.9, I = 0.1", "parameters = { b = 2, g = 1 }")
    claimed = es.parse(spec_of(sis).text + '\n[[claims]]\nwhere = "a"\nquantity = "R0"\nprinted = "b*g"')
    assert "time limit" not in es.audit(claimed).claims[0].message
    monkeypatch.setattr(module, "ALGEBRA_LIMIT", 0)
    assert "time limit" in es.audit(claimed).claims[0].message


def test_threads_get_the_answers_that_one_alone_gets():
    def study(beta):
        fresh = spec_of(case("sir-flatten")).text.replace("gamma", "recovery")
        subject = es.parse(fresh).with_values(beta=beta)
        results = (es.optimize(subject), es.analyze(subject), es.derive(subject), es.simulate(subject))
        return [result.to_dict() for result in (*results, es.sensitivity(subject, spread=0.1, samples=50))]

    values = [0.45, 0.5, 0.55]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(study, values))
    assert together == list(map(study, values))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("command", ["optimize", "compare"])
def test_ctrl_c_ends_a_command_and_leaves_no_file(command, tmp_path):
    script = "import episteer._cli.main as cli; print(flush=True); cli.main()"
    arguments = [sys.executable, "-c", script, command, "seirc-influenza", "--scenario", "lower_beta", "--out", "a.csv"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(arguments, cwd=tmp_path, text=True, start_new_session=True, **pipes) as process:
        process.stdout.readline()
        time.sleep(1.5)
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in errors, list(tmp_path.iterdir())) == (130, False, [])


def test_a_profiler_still_runs_after_limited_algebra():
    code = (
        "import cProfile; from episteer._symbolic.deadline import within;"
        "within(60, int); cProfile.Profile().runcall(lambda: 1)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
