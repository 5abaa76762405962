"""The optimal control problems of one study, each solved once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from episteer._control.answers import blank_solution
from episteer._control.optimize import solve
from episteer._control.problem.problem import Problem, chosen_controls
from episteer._control.problem.standard_form import StandardForm
from episteer._control.settings import Settings
from episteer._control.solution import Solution, optimal_run
from episteer._model.context import report_progress
from episteer._model.errors import Finding, InputError, SolverError
from episteer._model.sections import Variant
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.ahead import Ahead
from episteer._numerics.runs.run import Run
from episteer._numerics.workers import Workers
from episteer._studies.failures import explain

USUAL = Settings()
_LABEL = "Solving optimal control problems"


@dataclass(frozen=True)
class Task:
    model: Specification
    controls: tuple[str, ...]
    settings: Settings = USUAL
    value: float | None = field(default=None, compare=False)

    @staticmethod
    def of(model: Specification, variant: Variant, settings: Settings = USUAL) -> Task:
        varied = model.as_variant(variant)
        return Task(varied, chosen_controls(varied, variant.only), settings)

    def problem(self) -> Problem:
        return StandardForm(self.model, self.controls).problem(self.settings.tolerance)

    @property
    def is_heavy(self) -> bool:
        try:
            problem = self.problem()
            return bool(problem.starts) and problem.is_stiff
        except InputError:
            return False


def solve_task(task: Task, hints: Sequence[Run] = ()) -> Solution:
    """One failure must not lose the others."""
    try:
        return solve(task.model, task.controls, task.settings, hints)
    except Exception as error:
        return blank_solution(task.model, task.controls, task.settings.method, explain(error))


class Solves:
    def __init__(self, pool: Workers, ahead: Ahead | None = None) -> None:
        self.pool, self._ahead = pool, ahead or Ahead()
        self._solved: dict[Task, Solution] = {}

    def begin(self, tasks: Sequence[Task]) -> None:
        """These will be asked for. Heavy ones are solved at once, on all cores, and the others left to the helpers."""
        new = self._new(tasks)
        if _are_heavy(new):
            self.all(new)
        for task in self._new(new):
            self._ahead.add(task, partial(solve_task, task))

    def all(self, tasks: Sequence[Task]) -> list[Solution]:
        new = [task for task in self._new(tasks) if task not in self._ahead]
        solutions = self.pool.map(solve_task, new, _LABEL, "heavy" if _are_heavy(new) else "unknown")
        self._solved.update(zip(new, solutions, strict=True))
        for done, task in enumerate(begun := self._new(tasks)):
            report_progress(_LABEL, done, len(begun))
            self._solved[task] = self._ahead.result(task)
        return [self._solved[task] for task in tasks]

    def _new(self, tasks: Sequence[Task]) -> list[Task]:
        """The longest go first, so that no core is left with one at the end."""
        return sorted(dict.fromkeys(task for task in tasks if task not in self._solved), key=lambda t: -len(t.controls))


def policy_to_test(solves: Solves, task: Task) -> tuple[Solution, Run]:
    """The optimum and its run. Raises `SolverError` unless it is verified."""
    (best,) = solves.all([task])
    if not best.ok or (run := optimal_run(best)) is None:
        message = Text(
            "The optimum at the model's own values is not verified, so there is no policy to test. {why}",
            why=best.message,
        )
        raise SolverError(Finding("no-policy", None, message, "error"))
    return best, run


def _are_heavy(tasks: Sequence[Task]) -> bool:
    return len(tasks) > 1 and tasks[0].is_heavy
