"""One RK4 step under controls that are straight lines, with its adjoint and the derivatives at each of its stages.

Its values y are the states on which the problem depends, and then the running integrals. The path constraints are read
at both ends of the step. Only the rates are differentiated symbolically. The step's own derivatives are dense, and are
left to matrix products (see `shooting`), which are far quicker at that than any list of instructions.
"""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from episteer._control.problem.formulation import Formulation
from episteer._numerics.arrays import Array, Indices, Symbolic
from episteer._numerics.compilation.kernel import column
from episteer._numerics.native.tiered import Tiered

# For each stage of RK4: its place in the step, which is also its share of the slope before, and its weight.
PLACES, WEIGHTS = (0.0, 0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class Derivatives:
    """Of some outputs, in the values and controls of a point. A point starts with its time and its step's middle."""

    def __init__(self, point: Symbolic, parameters: Symbolic, outputs: Symbolic) -> None:
        outputs, weights, unknowns = column([outputs]), ca.SX.sym("weight", outputs.numel()), point[2:]
        gradient = ca.gradient(ca.dot(weights, outputs), unknowns)
        self.value = ca.Function("value", [point, parameters], [outputs])
        self.gradient = ca.Function("gradient", [point, weights, parameters], [ca.densify(gradient)])
        jacobian, hessian = ca.jacobian(outputs, unknowns), ca.jacobian(gradient, unknowns, {"symmetric": True})
        # The Hessian is M + Mᵀ, where M has only a few rows: for mass action, those of the susceptibles.
        self.rows = _cover(hessian)
        halves = np.where(np.isin(np.arange(unknowns.numel()), self.rows), 0.5, 1.0)
        hessian = hessian[self.rows.tolist(), :] @ ca.diag(ca.DM(halves))
        self._shapes = (jacobian.shape, hessian.shape)
        self._places = [np.array(matrix.T.sparsity().find(), dtype=np.intp) for matrix in (jacobian, hessian)]
        outputs = [matrix.T.nz[:] if matrix.nnz() else ca.SX(0, 1) for matrix in (jacobian, hessian)]
        self.entries = Tiered(ca.Function("entries", [point, weights, parameters], outputs, {"cse": True}))

    def matrices(self, parameters: Array, most: int) -> Callable[[Array, Array, Array | float], tuple[Array, Array]]:
        """From up to `most` rows of points, weights and factors: the Jacobians times those factors, and the `rows` of M
        for the weighted outputs. Each call writes over the last one's, which saves clearing them.
        """
        dense = [np.zeros((most, height * width)) for height, width in self._shapes]
        places = [
            np.arange(most)[:, None] * table.shape[1] + own for table, own in zip(dense, self._places, strict=True)
        ]

        def fill(points: Array, weights: Array, factors: Array | float) -> tuple[Array, Array]:
            rows, count = points.shape[:-1], int(np.prod(points.shape[:-1]))
            entries = [np.empty((count, len(own))) for own in self._places]
            tables = [*(np.ascontiguousarray(table).reshape(count, -1) for table in (points, weights)), parameters]
            self.entries.calls += count
            self.entries.over_rows([*tables, *entries], count, self.entries.is_worth_compiling)()
            entries[0] *= np.reshape(factors, (-1, 1))
            for table, own, values in zip(dense, places, entries, strict=True):
                table.ravel()[own[:count]] = values
            return dense[0][:count].reshape(*rows, *self._shapes[0]), dense[1][:count].reshape(*rows, *self._shapes[1])

        return fill


class Steps:
    """`forward` maps y, the step's start and length, the controls at both ends and the parameters to the next y, the
    path constraints at both ends, and five points: those of the stages, and the end.

    `backward` maps the next adjoint, those points, the constraints' weights, the start and length and the parameters
    to the adjoint, and to the weight of each stage's rates.
    """

    def __init__(self, form: Formulation) -> None:
        symbols, parameters = form.symbols, form.symbols.parameters
        integrands, finals = form.subjects(form.integrals), form.subjects(form.instants)
        self.states = _needed(symbols.rates, symbols.states, column([integrands, finals, form.path_values]))
        integrals = ca.SX.sym("integral", len(form.integrals))
        values = column([*(symbols.states[index] for index in self.states), integrals])
        point, self.size = ca.vertcat(symbols.time, symbols.piece_time, values, symbols.controls), values.numel()
        atoms = ca.SX(len(form.atoms), 1)
        for place, index in enumerate([*form.integrals, *form.instants]):
            atoms[index] = column([integrals, finals])[place]
        rates = column([*(symbols.rates[index] for index in self.states), integrands])
        self.rates, self.paths, self.measures = (
            Derivatives(point, parameters, outputs) for outputs in (rates, form.path_values, form.combine(atoms))
        )
        self.point_size = point.numel()
        self.forward = self._forward(parameters, symbols.controls.numel())
        self.backward = self._backward(parameters, len(form.path_constraints))

    @staticmethod
    def of(form: Formulation) -> Steps:
        return form.code.once(("riccati", form), lambda: Steps(form))

    def _forward(self, parameters: Symbolic, controls: int) -> Tiered:
        start, clock, ends = ca.SX.sym("y", self.size), ca.SX.sym("clock", 2), ca.SX.sym("u", controls, 2)
        time, step = ca.vertsplit(clock)

        def point(place: float, values: Symbolic) -> Symbolic:
            return ca.vertcat(time + place * step, time + step / 2, values, ends @ ca.DM([1 - place, place]))

        points, slope, end = [], 0 * start, start
        for place, weight in zip(PLACES, WEIGHTS, strict=True):
            points.append(point(place, start + place * step * slope))
            slope = self.rates.value(points[-1], parameters)
            end = end + weight * step * slope
        points.append(point(1.0, end))
        paths = [self.paths.value(each, parameters) for each in (points[0], points[-1])]
        outputs = [end, column(paths), column(points)]
        return Tiered(ca.Function("forward", [start, clock, ca.vec(ends), parameters], outputs))

    def _backward(self, parameters: Symbolic, paths: int) -> Tiered:
        after, clock = ca.SX.sym("adjoint", self.size), ca.SX.sym("clock", 2)
        points, masses = ca.SX.sym("point", self.point_size, len(PLACES) + 1), ca.SX.sym("mass", paths, 2)

        def pulled(function: Derivatives, stage: int, weights: Symbolic) -> Symbolic:
            return function.gradient(points[:, stage], weights, parameters)[: self.size]

        at_end = after + pulled(self.paths, len(PLACES), masses[:, 1])
        before, later, weights = at_end + pulled(self.paths, 0, masses[:, 0]), 0 * after, list[Symbolic]()
        for stage in reversed(range(len(PLACES))):
            weights.insert(0, clock[1] * (WEIGHTS[stage] * at_end + later))
            part = pulled(self.rates, stage, weights[0])
            before, later = before + part, PLACES[stage] * part
        inputs = [after, ca.vec(points), ca.vec(masses), clock, parameters]
        return Tiered(ca.Function("backward", inputs, [column([before]), column(weights)]))


def _cover(matrix: Symbolic) -> Indices:
    """A few indices, chosen greedily, among which is the row or the column of each entry of a symmetric matrix."""
    rows, columns = (np.array(part, dtype=np.intp) for part in matrix.sparsity().get_triplet())
    chosen = []
    while len(rows):
        chosen.append(int(np.bincount(rows).argmax()))
        left = (rows != chosen[-1]) & (columns != chosen[-1])
        rows, columns = rows[left], columns[left]
    return np.array(sorted(chosen), dtype=np.intp)


def _needed(rates: Symbolic, states: Symbolic, formulas: Symbolic) -> list[int]:
    """The states that the formulas depend on, however indirectly. The recovered and the dead are often not."""
    needed = np.array(ca.which_depends(formulas, states, 1, False), dtype=bool)
    rows, columns = (np.array(part, dtype=np.intp) for part in ca.jacobian_sparsity(rates, states).get_triplet())
    while not needed[columns[needed[rows]]].all():
        needed[columns[needed[rows]]] = True
    return np.nonzero(needed)[0].tolist()
