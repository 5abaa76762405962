"""What to price strategies against, when doing nothing breaks a constraint."""

from __future__ import annotations

from collections.abc import Sequence

from episteer._model.errors import Finding, InputError, SolverError
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.rules.running import breaches
from episteer._numerics.runs.run import resting_policy, run_model
from episteer._studies.comparison.result import Strategy


def broken_without_control(model: Specification, end: float | None = None) -> list[str]:
    """The constraints that the run with no control breaks, a grouped one named once."""
    if not model.constraints:
        return []
    excesses = [
        part for constraint in model.constraints.values() if not constraint.always for part in constraint.excesses
    ]
    try:
        run = run_model(model, resting_policy(model, end).cut([model.begin]), excesses)
    except (SolverError, InputError):
        return []
    return list(dict.fromkeys(model.groups.head_of(finding.name or "", "constraint") for finding in breaches(run)))


def no_option(broken: Sequence[str]) -> Finding:
    message = Text(
        "With no control the run breaks {names}, so doing nothing is no option. What is measured against it shows "
        "the effect of acting, and not whether acting is worth its cost.",
        names=list(broken),
    )
    return Finding("infeasible-baseline", None, message, "note")


def baseline_of(strategies: Sequence[Strategy]) -> int | None:
    """The cheapest strategy on the frontier. It is verified, and so meets the constraints."""
    efficient = [place for place, strategy in enumerate(strategies) if strategy.dominated is False]
    return min(efficient, key=lambda place: strategies[place].extra_cost, default=None)
