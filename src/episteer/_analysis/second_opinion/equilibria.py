"""Each equilibrium and its stability by the plain evaluator, and the bifurcation's direction by its branch."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from episteer._analysis.equilibria.bifurcation import Bifurcation
from episteer._analysis.equilibria.stability import Equilibrium
from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.second_opinion.plain import Plain
from episteer._analysis.second_opinion.threshold import STEADY, disagreement
from episteer._model.errors import Finding
from episteer._model.expressions.tree import Name
from episteer._model.text import Text
from episteer._numerics.arrays import Array

# A differenced eigenvalue below this share of the largest has no sign.
_NOISE = 1e-7
# R0 must have left 1 by this much for its side not to be rounding.
_CLEAR = 1e-8


def doubts_about_equilibrium(
    plain: Plain, steady: Steady, label: str, equilibrium: Equilibrium, state: Array
) -> Iterator[Finding]:
    if not plain.is_steady(state, steady.kept, STEADY):
        yield disagreement(Text("{label} is not steady when the rates are worked out again.", label=Name(label)))
    elif steady.kept:
        verdicts = (_allows(each, equilibrium.stability) for each in plain.jacobians(state, steady.kept, steady.basis))
        # A state at the edge of where the rates have values gives no differences, and so no second opinion.
        if not (next(verdicts, True) or any(verdicts)):
            message = Text(
                "Differences of the rates do not confirm the stability given for {label}.", label=Name(label)
            )
            yield disagreement(message)


def _allows(jacobian: Array, stability: str) -> bool:
    values = np.linalg.eigvals(jacobian)
    growth, noise = values.real.max(), _NOISE * np.abs(values).max()
    if stability == "marginal":
        # Errors move a repeated zero by their square root.
        return bool(
            abs(growth) <= np.sqrt(_NOISE) * max(np.abs(values).max(), np.abs(np.diag(jacobian)).max()) or not noise
        )
    return bool(growth <= noise if stability == "stable" else growth >= -noise)


def doubts_about_bifurcation(found: Bifurcation) -> Iterator[Finding]:
    """The branch that is born at R0 = 1 is the first, and has no infected at its first point."""
    if found.direction is None or not found.branches or found.branches[0].infected[0] != 0:
        return
    side = next((r0 - 1 for r0 in found.branches[0].r0[1:] if abs(r0 - 1) > _CLEAR), 0.0)
    if side and (side > 0) != (found.direction == "forward"):
        yield disagreement(Text("The endemic branch leaves R0 = 1 on the other side than the coefficient a says."))
