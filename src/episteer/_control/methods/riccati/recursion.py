"""Newton's step for a chain of steps, in a time that grows with their number and not with its cube.

From the last step back, the least cost of all that follows is a quadratic in the values y. Each piece's unknowns are
eliminated from it where the piece begins, which leaves them as a linear function of y there; a forward pass then reads
them off. The whole Hessian in the unknowns is positive definite exactly if each block that is eliminated is.

Rao, Wright and Rawlings (1998), Application of interior-point methods to model predictive control.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from episteer._numerics.arrays import Array, Indices


@dataclass(frozen=True)
class Quadratic:
    """For each step, in z = (y, the unknowns of the piece that `owners` names): the slopes of the next y, the Hessian
    of the Lagrangian, and the slopes of the constraints. Then the cost's slope, and the like, in the last y.
    """

    owners: Indices
    transitions: Array
    hessians: Array
    normals: Array
    last_gradient: Array
    last_hessian: Array
    last_normals: Array


@dataclass(frozen=True)
class Direction:
    """The change of the unknowns, and to first order those of the constraints and the cost."""

    shares: Array
    excesses: Array
    cost: float


def _inverse_factor(size: int) -> Callable[[Array], Array]:
    """From L Lᵀ to L⁻¹. Bordering the matrix with the identity puts that in its Cholesky factor, which is quicker than
    `inv`, as NumPy cannot be told that a matrix is triangular.
    """
    # The corner only has to keep the whole positive definite.
    bordered = np.kron(np.array([[0, 1], [1, 1e300]]), np.eye(size)).astype(float)

    def of(matrix: Array) -> Array:
        bordered[:size, :size] = matrix
        return np.linalg.cholesky(bordered)[size:, :size].T

    return of


def newton_step(
    model: Quadratic, diagonal: Array, gradient: Array, stiffness: Array, pushes: Array
) -> Direction | None:
    """The minimum of the model plus d (gradient + diagonal d / 2) for each unknown's change d, and e (pushes +
    stiffness e / 2) for each constraint's change e. None if there is no minimum.
    """
    count, size, width = model.transitions.shape
    split = count * model.normals.shape[1]
    stiff, pushed = (part[:split].reshape(count, -1) for part in (stiffness, pushes))
    begins = np.append(True, np.diff(model.owners) > 0).tolist()
    curvature = model.last_hessian + model.last_normals.T * stiffness[split:] @ model.last_normals
    slope = model.last_gradient + pushes[split:] @ model.last_normals
    own, laws, inverse_factor = np.arange(size, width), [], _inverse_factor(width - size)
    for step in reversed(range(count)):
        transition, normals = model.transitions[step], model.normals[step]
        if len(slope) > size:
            # The piece goes on, so its unknowns are carried along with y.
            transition = np.vstack([transition, np.eye(width)[size:]])
        curvature = transition.T @ (curvature @ transition)
        curvature += model.hessians[step]
        curvature += normals.T * stiff[step] @ normals
        slope = slope @ transition + pushed[step] @ normals
        if not begins[step]:
            continue
        curvature[own, own] += diagonal[model.owners[step]]
        try:
            inverse = inverse_factor(curvature[size:, size:])
        except np.linalg.LinAlgError:
            return None
        cross, rest = inverse @ curvature[size:, :size], inverse @ (slope[size:] + gradient[model.owners[step]])
        laws.append((inverse, cross, rest))
        curvature, slope = curvature[:size, :size] - cross.T @ cross, slope[:size] - rest @ cross
    changes = np.zeros((count + 1, width))
    for step in range(count):
        if begins[step]:
            inverse, cross, rest = laws.pop()
            changes[step, size:] = -(cross @ changes[step, :size] + rest) @ inverse
        else:
            changes[step, size:] = changes[step - 1, size:]
        changes[step + 1, :size] = model.transitions[step] @ changes[step]
    last = changes[-1, :size]
    excesses = np.append(model.normals @ changes[:-1, :, None], model.last_normals @ last)
    found = Direction(changes[:-1][begins, size:], excesses, float(model.last_gradient @ last))
    return found if np.isfinite(changes).all() else None
