"""The arcs of controls that enter linearly, read from a stepwise answer, so that their junctions can be solved for.

Each step is classed as bang (at a bound), boundary (a path constraint is active) or singular (neither), and a run of
like steps is an arc. A few interior steps between bang arcs are a switch inside a step: they are replaced by time at
each bound with the same ∫ u dt. Every junction becomes a free knot. For the kinds of arc, see Bryson and Ho (1975),
Applied Optimal Control, chapters 3 and 8.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from episteer._control.methods.collocation.mesh import Form, Knot, Mesh
from episteer._control.problem.problem import Problem
from episteer._numerics.arrays import Array, Indices, Mask, distinct
from episteer._numerics.piecewise import Piecewise

# The barrier keeps a step off its bound where the switching function is small. One this near, relative to the largest
# step (or to the least size given), counts as on it.
_ON_BOUND, _SMALLEST_CONTROL = 2e-3, 1e-2
# Junctions within this share of the horizon of each other, or of a fixed knot, share one knot.
_SAME_JUNCTION = 1e-7
# Intervals over the horizon before refinement. Few are needed, as the solution is smooth within an arc.
_INTERVALS = 12
# Leaving a boundary arc early violates its constraint just afterwards, which only nodes close by can see. So a knot
# follows each exit, by at most this share of the horizon.
_AFTER_EXIT = 1e-4
# Boundary arcs of the first path constraint, the second and so on are numbered from here, after the forms.
_BOUNDARY = len(Form)


@dataclass
class _Stretch:
    form: int
    first: int
    last: int

    def __len__(self) -> int:
        return self.last - self.first


def mesh_of_arcs(
    problem: Problem, shares: Piecewise, touches: Mask, stepwise: Mask, degree: int, longest_switch: int
) -> Mesh:
    """A mesh with a free knot at each end of an arc. Up to `longest_switch` steps between the bounds are a switch.

    `touches[step, constraint]` marks the steps in which a path constraint is active.
    """
    end = shares.end
    arcs = {
        control: _arcs(shares.breaks, shares.coefficients[:, 0, control], touches.T, longest_switch)
        for control in np.nonzero(stepwise)[0].tolist()
    }
    fixed = problem.even_times(end, 1)
    switches = distinct([0.0, *(time for times, _ in arcs.values() for time in times), end], _SAME_JUNCTION * end)[1:-1]
    switches = np.array([time for time in switches if np.abs(fixed - time).min() > _SAME_JUNCTION * end])
    anchors = np.sort([*fixed, *switches])
    sizes = np.maximum(np.round(np.diff(anchors) / end * _INTERVALS), 1).astype(int)
    inner = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(anchors[:-1], anchors[1:], sizes, strict=True)]
    smooth = np.where(problem.free, Form.POLYNOMIAL, Form.LOW)
    mesh = Mesh.of(np.append(np.concatenate(inner), end), fixed, problem.has_free_time, smooth, degree)
    forms = mesh.forms.copy()
    for control, (times, kinds) in arcs.items():
        forms[:, control] = kinds[np.searchsorted(times, mesh.frame.centres)]
    boundary_arcs = (forms[..., None] == _BOUNDARY + np.arange(len(problem.form.path_constraints))).any(axis=1)
    kinds = np.where(np.isin(mesh.knots, switches), Knot.FREE, mesh.kinds)
    mesh = replace(
        mesh, kinds=kinds, forms=np.where(forms >= _BOUNDARY, Form.POLYNOMIAL, forms), boundary_arcs=boundary_arcs
    )
    exits = np.nonzero((boundary_arcs[:-1] & ~boundary_arcs[1:]).any(axis=1))[0] + 1
    return mesh.cut(mesh.knots[exits] + np.minimum(_AFTER_EXIT * end, mesh.frame.halves[exits]))


def _arcs(knots: Array, shares: Array, touched: Mask, longest_switch: int) -> tuple[Array, Indices]:
    """The times at which the control changes form, and its forms between them."""
    near = _ON_BOUND * min(1.0, max(shares.max(), _SMALLEST_CONTROL))
    inner = np.full(len(shares), int(Form.CUBIC))
    # A step function keeps a constraint active only here and there, so the neighbours of a touch count too.
    for index, touches in enumerate(touched):
        inner[np.convolve(touches, np.ones(3), "same") > 0] = _BOUNDARY + index
    for index, touches in enumerate(touched):
        inner[touches] = _BOUNDARY + index
    labels = np.where(shares < near, Form.LOW, np.where(shares > 1 - near, Form.HIGH, inner))
    stretches = _stretches(_steadied(labels))
    times, forms = [], []
    for index, stretch in enumerate(stretches):
        start, stop = knots[stretch.first], knots[stretch.last]
        if stretch.form in (Form.LOW, Form.HIGH) or len(stretch) > longest_switch:
            times.append(stop)
            forms.append(stretch.form)
            continue
        before, after = (stretches[k].form if 0 <= k < len(stretches) else None for k in (index - 1, index + 1))
        high = float(np.diff(knots)[stretch.first : stretch.last] @ shares[stretch.first : stretch.last])
        parts = _switch(before, after, high, stop - start - high)
        times += list(start + np.cumsum([length for _, length in parts]))
        forms += [form for form, _ in parts]
    changes = np.nonzero(np.diff(forms))[0]
    return np.array(times)[changes], np.array(forms)[[*changes, -1]]


def _switch(before: int | None, after: int | None, high: float, low: float) -> list[tuple[int, float]]:
    """Time at each bound with the same total as a few steps between them, in the order that fits the neighbours."""
    lengths = {int(Form.HIGH): high, int(Form.LOW): low}
    if before not in lengths and after not in lengths:
        if before is None and after is None:
            return [(Form.CUBIC, high + low)]
        return [(before or after or Form.CUBIC, high + low)]
    if before is not None and after is not None and not (before in lengths and after in lengths):
        return [(before, (high + low) / 2), (after, (high + low) / 2)]
    first = before if before is not None else 1 - (after or 0)
    if before == after:
        return [(first, lengths[first] / 2), (1 - first, lengths[1 - first]), (first, lengths[first] / 2)]
    return [(first, lengths[first]), (1 - first, lengths[1 - first])]


def _steadied(labels: Indices) -> Indices:
    """Steps oscillate around a junction. A lone step that differs from two inner neighbours joins them."""
    steadied = labels.copy()
    for index in range(1, len(labels) - 1):
        before, after = steadied[index - 1], labels[index + 1]
        if before >= Form.POLYNOMIAL and after >= Form.POLYNOMIAL and labels[index] not in (before, after):
            steadied[index] = before
    return steadied


def _stretches(labels: Indices) -> list[_Stretch]:
    stretches, start = [], 0
    for form, group in groupby(labels.tolist()):
        stretches.append(_Stretch(form, start, start + len(list(group))))
        start = stretches[-1].last
    return stretches
