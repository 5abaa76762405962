"""A nonlinear programme made of small functions repeated many times, solved by IPOPT with exact derivatives.

Its rows are `linear @ z + offset + Σ gather @ block(scatter @ z + shift)`; row 0 is the objective. Each block is
differentiated once, on its own, so that setting up a finer mesh costs only sparse matrices.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from episteer._model.context import OutOfTime, Stopped, checkpoint, seconds_left
from episteer._numerics.arrays import Array, Indices, Symbolic

# With more unknowns than this at a node, nearly all the time goes to MUMPS. Its pairing of rows by a matching then
# hides how loosely they are coupled, which makes the factors fill in and costs a factor of 15. Scaling, refinement and
# a fixed barrier, which a programme in scaled unknowns can do without, cost a factor of 2 more.
_WIDE = 24
_WIDE_OPTIONS = {
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_pivtol": 1e-9,
    "fast_step_computation": "yes",
    "mu_strategy": "adaptive",
    "tol": 1e-8,
}


class Block:
    def __init__(self, local: Symbolic, own: Symbolic, shared: Symbolic, outputs: Symbolic) -> None:
        self.inputs, self.outputs = local.numel(), outputs.numel()
        weights = ca.SX.sym("weight", self.outputs)
        arguments = [local, own, shared]
        self.value = ca.Function("value", arguments, [outputs])
        self.jacobian = ca.Function("jacobian", arguments, [ca.jacobian(outputs, local)])
        self.hessian = ca.Function("hessian", [*arguments, weights], [ca.hessian(ca.dot(weights, outputs), local)[0]])


@dataclass
class Entries:
    """A sparse matrix under construction. Entries in a negative row or column are dropped; repeated ones add up."""

    parts: list[list[Array]] = field(default_factory=list)

    def add(self, rows: Indices | int, columns: Indices | int, values: Array | float) -> None:
        self.parts.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def matrix(self, height: int, width: int) -> Any:
        if not self.parts:
            return ca.DM(height, width)
        rows, columns, values = map(np.concatenate, zip(*self.parts, strict=True))
        kept = (values != 0) & (rows >= 0) & (columns >= 0)
        places, owners = np.unique((columns[kept] * height + rows[kept]).astype(np.intp), return_inverse=True)
        starts = np.searchsorted(places, np.arange(width + 1) * height)
        pattern = ca.Sparsity(height, width, starts.tolist(), (places % height).tolist())
        return ca.DM(pattern, np.bincount(owners, values[kept], len(places)).tolist())


@dataclass
class Use:
    """One block, repeated once for each entry of `own`."""

    block: Block
    own: Array
    shift: Array
    scatter: Entries = field(default_factory=Entries)
    gather: Entries = field(default_factory=Entries)


@dataclass(frozen=True)
class Answer:
    status: str
    variables: Array
    multipliers: Array
    rows: Array

    @property
    def converged(self) -> bool:
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")


class _Watch(ca.Callback):  # type: ignore[misc]
    """Tells IPOPT, after each iteration, whether to stop. It asks for none of the iterate, so it costs little."""

    def __init__(self) -> None:
        super().__init__()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        try:
            return [int(seconds_left() <= 0)]
        except (Stopped, OutOfTime):
            return [1]


_WATCH = _Watch()


class Programme:
    def __init__(self, shared: Array) -> None:
        self.shared = shared
        self.linear = Entries()
        self.uses: list[Use] = []
        self._variables: list[Array] = []
        self._rows = [np.zeros((1, 3))]

    def variables(self, guess: Array, low: Array | float = -np.inf, high: Array | float = np.inf) -> Indices:
        return _append(self._variables, guess, low, high)

    def rows(self, offset: Array, low: Array | float = 0.0, high: Array | float = 0.0) -> Indices:
        return _append(self._rows, offset, low, high)

    def solve(self, warm: bool, iterations: int, flattened: Indices | None = None) -> Answer:
        """With `flattened` rows, whose curvature is then ignored, the steps are those of Gauss and Newton."""
        guess, low, high = np.concatenate(self._variables).T
        offset, least, most = np.concatenate(self._rows).T
        width, height = len(guess), len(offset)
        z, none = ca.MX.sym("z", width), ca.MX.sym("p", 0)
        factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", height - 1)
        linear = self.linear.matrix(height, width)
        rows, jacobian, hessian = linear @ z + offset, ca.MX(linear), ca.MX(width, width)
        curved = np.ones(height)
        curved[flattened if flattened is not None else []] = 0.0
        objective, gradient = ca.MX(0), ca.MX(1, width)
        for use in self.uses:
            block, count = use.block, len(use.own)
            scatter = use.scatter.matrix(block.inputs * count, width)
            gather = use.gather.matrix(height, block.outputs * count)
            local = ca.reshape(scatter @ z + use.shift.ravel(), block.inputs, count)
            arguments = [local, ca.DM(use.own).T, ca.DM(self.shared)]
            weights = ca.reshape(gather.T @ (ca.vertcat(factor, multipliers) * curved), block.outputs, count)
            values = gather @ ca.vec(_repeated(block.value, count)(*arguments))
            slopes = gather @ (_diagonal(block.jacobian, count, arguments) @ scatter)
            rows, jacobian = rows + values, jacobian + slopes
            if gather[0, :].nnz():
                objective, gradient = objective + values[0], gradient + slopes[0, :]
            hessian += scatter.T @ (_diagonal(block.hessian, count, [*arguments, weights]) @ scatter)
        closeness = 1e-4 if warm else 1e-3
        options = {
            "grad_f": ca.Function("grad_f", [z, none], [objective, ca.densify(gradient.T)]),
            "jac_g": ca.Function("jac_g", [z, none], [rows[1:], jacobian[1:, :]]),
            "hess_lag": ca.Function("hess_lag", [z, none, factor, multipliers], [ca.triu(hessian)]),
            "iteration_callback": _WATCH,
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": {
                "print_level": 0,
                "sb": "yes",
                # IPOPT would otherwise obey a stray ipopt.opt in the user's folder.
                "option_file_name": "",
                "tol": 1e-10,
                "acceptable_tol": 1e-7,
                "acceptable_iter": 8,
                "max_iter": iterations,
                "mumps_pivot_order": 6,
                # MUMPS asks anew for its room at each factorisation. IPOPT gives it more if this is too little.
                "mumps_mem_percent": 100,
                # Far from the dynamics a mesh has solutions that no run has, so stay near them.
                "theta_max_fact": 30,
                "nlp_scaling_method": "none",
                "bound_relax_factor": 0,
                "mu_init": closeness,
                "bound_mult_init_method": "mu-based",
                "bound_push": closeness,
                "bound_frac": closeness,
                "constr_mult_init_max": 1e8,
                **(_WIDE_OPTIONS if max(use.block.inputs for use in self.uses) > _WIDE else {}),
            },
        }
        solver = ca.nlpsol("collocation", "ipopt", {"x": z, "f": objective, "g": rows[1:]}, options)
        found = solver(x0=guess, lbx=low, ubx=high, lbg=least[1:], ubg=most[1:])
        status = solver.stats()["return_status"]
        checkpoint()
        variables, multipliers, reached = (found[name].full().ravel() for name in ("x", "lam_g", "g"))
        return Answer(status, variables, np.append(1.0, multipliers), np.append(0.0, reached))


def _append(table: list[Array], values: Array, low: Array | float, high: Array | float) -> Indices:
    start = sum(map(len, table))
    table.append(np.stack(np.broadcast_arrays(values, low, high), axis=-1).reshape(-1, 3).astype(float))
    return start + np.arange(values.size).reshape(values.shape)


def _repeated(function: Any, count: int) -> Any:
    return function.map(count, [index == 2 for index in range(function.n_in())], [False])


def _diagonal(function: Any, count: int, arguments: list[Symbolic]) -> Symbolic:
    pattern = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
    return ca.sparsity_cast(_repeated(function, count)(*arguments), pattern)
