"""One pass of the forward-backward sweep, compiled: states forward and costates backward by RK4, then the law.

    dx/dt = f(t, x, u)    from x(0), together with the integrals of the objective J
    dλ/dt = -∂H/∂x        from λ(T) = ∂J/∂x(T), with H = w·g + λ·f and w the slopes of J in its integrals
    u = argmin H          at the start, middle and end of each step, not yet clipped to the bounds

At a timed event the states and the costates jump (see `jumping`).

At the middle of a step of length h, states and costates come from Hermite's cubic, which keeps the fourth order:
(y_0 + y_1) / 2 + h (y_0' - y_1') / 8.

Lenhart and Workman (2007), Optimal Control Applied to Biological Models, chapter 4.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from episteer._control.methods.jumping import GridJumps
from episteer._control.problem.hamiltonian import Hamiltonian
from episteer._control.problem.problem import Problem
from episteer._numerics.arrays import Array, Symbolic
from episteer._numerics.compilation.kernel import Bound, column
from episteer._numerics.compilation.operators import minus, negative, over, plus, times
from episteer._numerics.integration.rk4 import rk4_step
from episteer._numerics.native.tiered import Tiered

# The stages of a step have much in common, which is then computed once.
_SHARE = {"cse": True}
# With up to so many instructions in the backward step, the passes of a single solve repay compiling.
_ALWAYS_COMPILED = 4000


class _Steps:
    """A step reads its start time, its length, and the controls at its start, middle and end.

    The textbook takes the states at the middle as the mean of the ends, which costs two orders of accuracy.
    """

    def __init__(self, hamiltonian: Hamiltonian, textbook: bool) -> None:
        form, symbols = hamiltonian.form, hamiltonian.form.symbols
        count, shared = symbols.states.numel(), hamiltonian.shared
        clock, start = ca.SX.sym("clock", 2), ca.SX.sym("y", count + len(form.integrals))
        controls = [ca.SX.sym("controls", symbols.controls.numel()) for _ in range(3)]
        trajectory, costates = [ca.SX.sym("trajectory", count) for _ in range(3)], hamiltonian.costates
        time, length = clock[0], clock[1]
        clocks, eighth = [time, plus(time, over(length, 2.0)), plus(time, length)], over(length, 8.0)

        def at_stage(formula: Symbolic, *arguments: Symbolic) -> Any:
            if len(form.kinks):
                formula = ca.substitute(formula, hamiltonian.thetas, -ca.SX.ones(len(form.kinks)))
            function = ca.Function("stage", [*symbols.point, *arguments], [column([formula])])
            return lambda halves, states, *rest: function.call(
                [clocks[halves], clocks[1], states, controls[halves], *rest]
            )[0]

        rates = at_stage(column([symbols.rates, form.subjects(form.integrals)]), symbols.parameters)
        end, first = rk4_step(lambda halves, y: rates(halves, y[:count, 0], symbols.parameters), start, length)
        middle = over(plus(start, end), 2.0)
        if not textbook:
            middle = plus(middle, times(eighth, minus(first, rates(2, end[:count, 0], symbols.parameters))))
        states, all_controls = column([y[:count, 0] for y in (start, middle, end)]), column(controls)
        arguments = [start, clock, all_controls, symbols.parameters]
        self.forward = Tiered(ca.Function("forward", arguments, [column([end]), states], _SHARE))

        slope = at_stage(hamiltonian.costate_rates, costates, shared)
        before, last = rk4_step(
            lambda halves, y: slope(2 - halves, trajectory[2 - halves], y, shared), costates, negative(length)
        )
        bend = times(eighth, minus(slope(0, trajectory[0], before, shared), last))
        between = plus(over(plus(costates, before), 2.0), bend)
        law = at_stage(hamiltonian.unclipped_law, costates, shared)
        laws = [law(halves, trajectory[halves], y, shared) for halves, y in enumerate((before, between, costates))]
        arguments = [costates, clock, all_controls, column(trajectory), shared]
        self.backward = Tiered(ca.Function("backward", arguments, [column([before]), column(laws)], _SHARE))

        atoms = ca.SX.sym("atom", len(form.atoms))
        cost = form.combine(atoms)[0]
        weights, finals = ca.gradient(cost, atoms), form.subjects(form.instants)
        final_costates = ca.jacobian(finals, symbols.states).T @ column([weights[k] for k in form.instants])
        values, given = [ca.SX(0.0)] * len(form.atoms), column([start[count:, 0], finals]).nonzeros()
        for index, value in zip([*form.integrals, *form.instants], given, strict=True):
            values[index] = value
        outputs = [column([cost]), column([final_costates]), column([weights[k] for k in form.integrals])]
        outputs = ca.substitute(outputs, [atoms], [column(values)])
        ends = [start[:count, 0], clocks[2], clocks[1]]
        outputs = ca.substitute(outputs, [symbols.states, symbols.time, symbols.piece_time], ends)
        self.transversality = ca.Function("transversality", [start, clock, symbols.parameters], outputs)


@dataclass(frozen=True)
class Passed:
    """`laws[step, stage, control]` is where H is stationary, before clipping; `states` is laid out alike."""

    cost: float
    laws: Array
    states: Array


class Pass:
    """The sweep's map on one grid, from controls `[step, stage, control]` to better ones."""

    def __init__(self, problem: Problem, grid: Array, textbook: bool) -> None:
        form, lengths = problem.form, np.diff(grid)
        self._problem, self._clocks = problem, np.column_stack([grid[:-1], lengths])
        self._steps = form.code.once(("sweep", form, textbook), lambda: _Steps(Hamiltonian.of(form), textbook))
        self._jumps, backward = GridJumps(problem, grid), self._steps.backward
        self._is_native = backward.function.n_instructions() < _ALWAYS_COMPILED or backward.is_worth_compiling
        self._run, self._controls, self._outputs = self._bind()
        self.times = grid[:-1, None] + lengths[:, None] * np.array([0, 0.5, 1])

    def _bind(self) -> tuple[Callable[[], None], Array, list[Array]]:
        problem, steps, clocks = self._problem, self._steps, self._clocks
        count, states, transversality = len(clocks), len(problem.model.states), Bound(steps.transversality)
        (end, clock, parameters), (cost, final_costates, weights) = transversality.inputs, transversality.outputs
        clock[:], parameters[:] = clocks[-1], problem.parameters
        values, costates = np.zeros((count + 1, len(end))), np.zeros((count + 1, states))
        values[0, :states] = problem.start
        (controls, laws), trajectories = np.zeros((2, count, 3 * len(problem.low))), np.zeros((count, 3 * states))
        shared = np.concatenate([parameters, weights, problem.low, problem.high])
        tables = [values[:-1], clocks, controls, parameters, values[1:], trajectories]
        forward = self._jumps.forward(steps.forward, tables, values, self._is_native)
        tables = [costates[:-1], clocks[::-1], controls[::-1], trajectories[::-1], shared, costates[1:], laws[::-1]]
        backward = self._jumps.backward(steps.backward, tables, costates, self._is_native)

        def run() -> None:
            forward()
            end[:] = values[-1]
            transversality.run()
            costates[0], shared[len(parameters) : len(parameters) + len(weights)] = final_costates, weights
            backward()

        return run, controls.reshape(count, 3, -1), [cost, laws, trajectories]

    def __call__(self, controls: Array) -> Passed:
        self._steps.backward.calls += len(controls)
        self._controls[:] = controls
        self._run()
        cost, laws, states = self._outputs
        return Passed(float(cost[0]), laws.reshape(controls.shape).copy(), states.reshape(len(controls), 3, -1).copy())
