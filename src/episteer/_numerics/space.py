"""What is uncertain, and how: points u of the unit cube as values of the model, by inverse transform.

A value with a range is low + u (high - low). Fitted values, or their logarithms, are centre + Σ^½ Φ⁻¹(u), with the
symmetric root of the fit's covariance Σ. They are then clipped to their ranges, so a tail's mass lies on the bound. The
points are a Latin hypercube (McKay, Beckman and Conover 1979). The members of a grouped value share one u.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from episteer._model.errors import refusal
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._numerics.families import Together, by_family, named_whole, together

# Keeps Φ⁻¹ finite, at about 7 standard deviations.
_TAIL = 1e-12
# The exponential overflows just above this.
_LARGEST_LOGARITHM = 700
# A stored covariance is rounded, so an eigenvalue may be negative by this share of the largest.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Space:
    """The `fitted` names, which come first, follow a joint normal law within their `ends`; the others are uniform."""

    names: tuple[str, ...]
    ends: Array
    fitted: int
    centre: Array
    factor: Array
    logarithmic: Array
    together: Mapping[str, Together] = field(default_factory=dict)

    @cached_property
    def _labels(self) -> list[str]:
        heads = {member: head for head, tied in self.together.items() for member in tied.members}
        return [heads.get(name, name) for name in self.names]

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """What each axis of the cube moves: one of `names`, or one of `together`."""
        return tuple(dict.fromkeys(self._labels))

    @cached_property
    def _falling(self) -> list[int]:
        """The members that fall as their common factor rises."""
        scaled = {member for tied in self.together.values() if tied.factor for member in tied.members}
        return [index for index, name in enumerate(self.names) if name in scaled and self.ends[index].sum() < 0]

    @property
    def groups(self) -> list[list[int]]:
        """The axes that can be varied independently: those of the fitted values only together."""
        joint = [list(range(self.fitted))] if self.fitted else []
        return joint + [[index] for index in range(self.fitted, len(self.axes))]

    def along_axes(self, rows: Array) -> Array:
        """For rows of `values`, one column for each axis, that rises with it."""
        if not self.together:
            return rows
        places = [self._labels.index(axis) for axis in self.axes]
        columns: Array = rows[:, places] * np.where(np.isin(places, self._falling), -1.0, 1.0)
        return columns

    def values(self, cube: Array) -> Array:
        """Rows of values of `names`, for points with one column for each of `axes`."""
        if self.together:
            places = {axis: index for index, axis in enumerate(self.axes)}
            cube = cube[:, [places[label] for label in self._labels]]
            cube[:, self._falling] = 1 - cube[:, self._falling]
        low, high = self.ends[self.fitted :].T
        uniform: Array = low + cube[:, self.fitted :] * (high - low)
        if not self.fitted:
            return uniform
        joint = self.centre + scipy.special.ndtri(np.clip(cube[:, : self.fitted], _TAIL, 1 - _TAIL)) @ self.factor.T
        joint = np.where(self.logarithmic, np.exp(np.minimum(joint, _LARGEST_LOGARITHM)), joint)
        return np.hstack([np.clip(joint, *self.ends[: self.fitted].T), uniform])


def space_of(
    model: Specification, spread: float | None, names: Iterable[str] | None, without: Collection[str] = ()
) -> Space:
    quantities = {name: q for name, q in model.quantities.items() if name not in model.constant_controls}
    joint = model.fit.joint if model.fit and spread is None else None
    if spread is not None and not 0 < spread <= 1:
        raise refusal("bad-option", f"The spread is {spread:g} of each value.", "Give a share up to 100%, such as 20%.")

    def can_vary(name: str) -> bool:
        if spread is not None:
            return bool(model.values[name])
        given = quantities[name].range
        return bool((given and given[0] < given[1]) or (joint and name in joint.names))

    if names is not None:
        chosen, whole = named_whole(model, names, quantities, can_vary)
    elif spread is not None:
        used = model.used_names(model.outcomes.values())
        chosen = tuple(
            name
            for name in (*model.given_parameters, *model.settings)
            if not quantities[name].value.names and model.values[name] and name in used
        )
    else:
        chosen = tuple(
            name
            for name, q in quantities.items()
            if (q.range or (joint and name in joint.names)) and name not in model.changes
        )
    if names is None:
        # A table's ranges have no width where its zeros are.
        chosen = tuple(n for n in chosen if n not in without and (can_vary(n) or not model.groups.family_of(n)))
        whole = by_family(model, chosen, spread)
    fitted = [name for name in (joint.names if joint else ()) if name in chosen]
    ordered = (*fitted, *(name for name in chosen if name not in fitted))

    def ends(name: str) -> tuple[float, float]:
        value, given = model.values[name], quantities[name].range
        if name in fitted:
            return given or (0.0 if value >= 0 else -math.inf, math.inf)
        low, high = sorted((value * (1 - spread), value * (1 + spread))) if spread is not None else given or (0.0, 0.0)
        if not low < high:
            remedy = "Give it range = [low, high], or use --spread 20% on a value that is not 0."
            raise refusal("nothing-uncertain", f"'{name}' has no range to vary over.", remedy, model.file)
        return low, high

    if not ordered:
        remedy = "Give some parameters a range, as in beta = { value = 0.5, range = [0.3, 0.7] }, or use --spread 20%."
        raise refusal("nothing-uncertain", "No value of the model is uncertain.", remedy, model.file)
    logarithmic = np.array([joint is not None and name in joint.logarithmic for name in fitted], dtype=bool)
    centre, factor = np.array([model.values[name] for name in fitted]), np.zeros((0, 0))
    if joint and fitted:
        places = [joint.names.index(name) for name in fitted]
        eigenvalues, eigenvectors = np.linalg.eigh(np.array(joint.covariance)[np.ix_(places, places)])
        if eigenvalues.min() < -_ROUNDING * eigenvalues.max() or (centre[logarithmic] <= 0).any():
            raise refusal(
                "bad-value",
                "[fit] holds a joint uncertainty that does not suit these values.",
                "Run `fit` again.",
                model.file,
            )
        factor = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)) @ eigenvectors.T
        centre[logarithmic] = np.log(centre[logarithmic])
    bounds = np.array([ends(name) for name in ordered])
    free = {head: [name for name in members if name not in fitted] for head, members in whole.items()}
    tied = {head: together(model, head, members, spread) for head, members in free.items() if members[1:]}
    return Space(ordered, bounds, len(fitted), centre, factor, logarithmic, tied)


def latin_hypercube(count: int, size: int, generator: np.random.Generator) -> Array:
    """One point in each of `count` equal slices of every axis."""
    cube = np.empty((count, size))
    for axis in range(size):
        cube[:, axis] = (generator.permutation(count) + generator.random(count)) / count
    return cube
