"""Where native code cannot be had, the interpreter gives the same answers."""

import ctypes.util
import sys
from types import SimpleNamespace

import casadi as ca
import llvmlite.binding as llvm
import numpy as np
import pytest
from helpers import case, model

import episteer as es
from episteer._numerics.batches import native
from episteer._numerics.compilation.compiled import compiled
from episteer._numerics.native import machine_code, tiered


def forget():
    for cached in (compiled, machine_code.can_run, machine_code._llvm, machine_code._machine):
        cached.cache_clear()


@pytest.fixture(autouse=True)
def fresh_process():
    forget()
    yield
    forget()


def spy(patch, module):
    """Whether each function that the module tried to compile was given native code."""
    tried, compilers, original = [], [], module.checked_code

    def checked_code(*arguments):
        assert arguments[0] not in compilers, "A function is tried only once."
        compilers.append(arguments[0])
        tried.append((code := original(*arguments)) is not None)
        return code

    patch.setattr(module, "checked_code", checked_code)
    return tried


def work(patch):
    forget()
    singles, lanes, sir = spy(patch, tiered), spy(patch, native), case("sir-quarantine")
    # Compiling is made to pay within two solves, for the kernels too.
    patch.setattr(tiered, "_COST_EACH", 200)
    patch.setattr(tiered, "_COST_ALWAYS", 0)
    solves = [es.optimize(sir, method="sweep") for _ in range(2)]
    targets = ["peak(i)", "final(s)", "integral(i)"]
    study = es.sensitivity(sir, targets, spread=0.2, samples=64, workers=1)
    return SimpleNamespace(solves=solves, study=study.to_dict(), singles=singles, lanes=lanes)


@pytest.fixture(scope="module")
def healthy():
    with pytest.MonkeyPatch.context() as patch:
        return work(patch)


def leaves(tree, **closeness):
    if isinstance(tree, dict | list | tuple):
        branches = tree.values() if isinstance(tree, dict) else tree
        return [leaf for branch in branches for leaf in leaves(branch, **closeness)]
    return [pytest.approx(tree, **closeness) if closeness and isinstance(tree, float) else tree]


def raising(error, calls):
    def fail(*_):
        calls.append(error)
        raise error

    return fail


def no_llvmlite(patch, _):
    patch.setitem(sys.modules, "llvmlite.binding", None)


def llvm_does_not_load(patch, calls):
    patch.setattr(llvm, "initialize_native_target", raising(OSError("could not load the shared object"), calls))


def no_executable_memory(patch, calls):
    patch.setattr(llvm, "check_jit_execution", raising(PermissionError("cannot allocate executable memory"), calls))


def no_maths_library(patch, _):
    patch.setattr(machine_code, "sys", SimpleNamespace(platform="darwin"))
    patch.setattr(ctypes.util, "find_library", lambda _: "no-such-library")


def compilation_raises(patch, _):
    patch.setattr(llvm, "create_mcjit_compiler", raising(RuntimeError("no target"), []))


def code_is_wrong(patch, _):
    patch.setitem(machine_code._ARITHMETIC, ca.OP_MUL, "fadd")
    # Some kernels multiply nothing, but all read something.
    load = machine_code.Writer.load
    patch.setattr(machine_code.Writer, "load", lambda own, *place: own.emit(f"fneg {own.number} {load(own, *place)}"))


def test_a_healthy_machine_runs_native_code(healthy):
    assert len(healthy.singles) > 2 and all(healthy.singles)
    assert healthy.lanes and all(healthy.lanes)


@pytest.mark.parametrize(
    "plant",
    [no_llvmlite, llvm_does_not_load, no_executable_memory, no_maths_library, compilation_raises, code_is_wrong],
)
def test_answers_are_the_same_without_native_code(plant, healthy, monkeypatch):
    plant(monkeypatch, calls := [])
    monkeypatch.setattr("episteer._numerics.batches.batch.Batch.carefully", raising(AssertionError("one by one"), []))
    found = work(monkeypatch)
    assert found.singles and not any(found.singles)
    assert found.lanes == [False] * len(healthy.lanes) and len(calls) <= 1
    for solve, expected in zip(found.solves, healthy.solves, strict=True):
        assert solve.status == "verified" and solve.objective == pytest.approx(expected.objective, rel=1e-12)
    *findings, slow = found.study["findings"]
    assert slow["code"] == "no-native-code"
    found.study["findings"] = findings
    # Native lanes fuse operations, and so agree with the interpreter only within the integrator's tolerance.
    assert leaves(found.study) == leaves(healthy.study, rel=1e-6, abs=1e-9, nan_ok=True)


def test_runs_by_chance_say_when_they_are_not_native(monkeypatch):
    decay = model("X -> : X", "X = 20", "outcomes = { total = 'integral(X)' }")
    expected = es.stochastic(decay, runs=10, workers=1).to_dict()
    no_llvmlite(monkeypatch, [])
    forget()
    found = es.stochastic(decay, runs=10, workers=1).to_dict()
    assert found["findings"].pop()["code"] == "no-native-code"
    assert leaves(found) == leaves(expected, rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("name", ["forward", "backward"])
def test_a_sweep_needs_neither_of_its_functions_to_compile(name, healthy, monkeypatch):
    original, failed = tiered.Tiered._compile, []

    def compile_others(self):
        if self.function.name() != name:
            return original(self)
        failed.append(self)
        raise RuntimeError("no target")

    monkeypatch.setattr(tiered.Tiered, "_compile", compile_others)
    found = work(monkeypatch)
    # The search has a function of this name too. Neither is tried twice.
    assert 0 < len(failed) == len(set(map(id, failed))) and any(found.singles)
    assert [s.objective for s in found.solves] == pytest.approx([s.objective for s in healthy.solves], rel=1e-12)


@pytest.mark.parametrize("is_native", [True, False])
def test_checkpoints_in_a_batch_do_not_change_its_answer(is_native, monkeypatch):
    if not is_native:
        no_llvmlite(monkeypatch, [])
    decay = model("X' = -k*X", "X = 1", "parameters = { k = { value = 2, range = [1, 3] } }")
    answers, counts = [], []
    for instructions in (10**12, 1):
        forget()
        monkeypatch.setattr(native, "_INSTRUCTIONS_PER_CHECKPOINT", instructions)
        monkeypatch.setattr(native, "checkpoint", lambda: counts.append(len(answers)))
        answers.append(es.sensitivity(decay, ["final(X)"], samples=40, workers=1).to_dict())
    np.testing.assert_equal(*answers)
    assert counts.count(1) > 10 * counts.count(0) > 0
