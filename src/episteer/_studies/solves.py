"""The optimal control problems of one study, each solved once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from episteer._control.answers import blank_solution
from episteer._control.optimize import solve
from episteer._control.problem.problem import Problem, chosen_controls
from episteer._control.problem.standard_form import StandardForm
from episteer._control.settings import Settings
from episteer._control.solution import Solution
from episteer._model.errors import InputError
from episteer._model.sections import Variant
from episteer._model.specification import Specification
from episteer._numerics.runs.run import Run
from episteer._numerics.workers import Workers
from episteer._studies.failures import explain

USUAL = Settings()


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
    def __init__(self, pool: Workers) -> None:
        self.pool = pool
        self._solved: dict[Task, Solution] = {}

    def all(self, tasks: Sequence[Task]) -> list[Solution]:
        # The longest go first, so that no core is left with one at the end.
        new = sorted(dict.fromkeys(task for task in tasks if task not in self._solved), key=lambda t: -len(t.controls))
        is_heavy = len(new) > 1 and new[0].is_heavy
        solutions = self.pool.map(
            solve_task, new, "Solving optimal control problems", "heavy" if is_heavy else "unknown"
        )
        self._solved.update(zip(new, solutions, strict=True))
        return [self._solved[task] for task in tasks]
