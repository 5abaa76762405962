"""The result of `compare`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from episteer._control.solution import Solution
from episteer._model.errors import Finding
from episteer._model.expressions.tree import Expression
from episteer._model.model import Model, spec_of
from episteer._model.result import Result


@dataclass(frozen=True)
class Strategy:
    """The best that some `controls` can do, at one `value` of what is varied, if anything is.

    `averted` and `extra_cost` are relative to no control, and `acer` is their ratio. `icer` compares with the next
    less effective strategy that is not dominated. A strategy that is not verified is not ranked.
    """

    controls: tuple[str, ...]
    value: float | None
    status: str
    message: str
    objective: float
    outcomes: Mapping[str, float]
    cases: float
    cost: float
    averted: float
    extra_cost: float
    acer: float | None
    solution: Solution
    icer: float | None = None
    dominated: bool | None = None
    dominance: str | None = None
    dominated_by: tuple[int, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Strategies side by side. `cases` and `cost` are the measures that were weighed."""

    model: Model
    strategies: tuple[Strategy, ...]
    varied: str | None
    cases: Expression | None
    cost: Expression | None
    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """That some controls cannot meet the constraints is an answer. That a solve fell short is not."""
        statuses = {strategy.status for strategy in self.strategies}
        return "verified" in statuses and statuses <= {"verified", "infeasible"}

    def _fields(self) -> dict[str, Any]:
        names = [field.name for field in fields(Strategy) if field.name != "solution"]
        strategies = [{name: getattr(strategy, name) for name in names} for strategy in self.strategies]
        return {
            "strategies": strategies,
            "begin": spec_of(self).begin,
            **{name: getattr(self, name) for name in ("varied", "cases", "cost", "findings")},
        }

    def _columns(self) -> list[tuple[str, Any]]:
        names = ("status", "objective", "cases", "cost", "averted", "extra_cost", "acer", "icer", "dominance")
        first: list[tuple[str, Any]] = [("controls", [" ".join(s.controls) or "none" for s in self.strategies])]
        first += [(self.varied, [s.value for s in self.strategies])] if self.varied else []
        others = [name for name in spec_of(self).outcomes if name not in names]
        outcomes = [(name, [s.outcomes.get(name) for s in self.strategies]) for name in others]
        return [*first, *((name, [getattr(s, name) for s in self.strategies]) for name in names), *outcomes]
