"""R0 for many samples at once."""

from __future__ import annotations

import numpy as np

from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._numerics.arrays import Array
from episteer._numerics.batches.values import Samples
from episteer._numerics.compilation.kernel import Kernel


def many_r0(generation: NextGeneration, samples: Samples) -> Array:
    """NaN wherever Newton's method does not plainly carry the disease-free state along: those need `generation.of`."""
    found, field, places = generation.disease_free, generation.field, generation.places
    steady, count = found.steady, field.count
    parameters, controls = samples.stacked(samples.parameters), samples.stacked(samples.resting)
    reference = samples.stacked([samples.evaluate(value) for value in found.reference.values()])

    def evaluate(kernel: Kernel, states: Array) -> Array:
        return kernel.each(field.code.layout.rows(0.0, states, controls), parameters)

    def jacobians(states: Array) -> Array:
        return np.nan_to_num(evaluate(field.code.jacobian, states), posinf=0, neginf=0).reshape(-1, count, count)

    states, is_sound = reference, np.isfinite(parameters).all(axis=1)
    with np.errstate(all="ignore"):
        try:
            if steady.kept:
                origin, kept = reference.copy(), np.tile(found.state[steady.kept], (samples.count, 1))
                origin[:, steady.kept], origin[:, steady.determined] = 0.0, reference @ steady.laws.T
                for _ in range(12):
                    states = origin + kept @ steady.basis.T
                    reduced = jacobians(states)[:, steady.kept] @ steady.basis
                    moves = np.linalg.solve(reduced, evaluate(field.kernel("rates"), states)[:, steady.kept, None])[
                        ..., 0
                    ]
                    is_settled = (np.abs(moves) <= 1e-12 * np.abs(states).max(axis=1, keepdims=True)).all(axis=1)
                    kept = kept - moves
                    if is_settled.all():
                        break
                is_sound &= (
                    is_settled
                    & (states.min(axis=1) >= -1e-12 * field.size)
                    & (np.linalg.eigvals(reduced).real.max(axis=1) < 0)
                )
            f = evaluate(field.slopes(generation.new_infections), states).reshape(samples.count, len(places), -1)[
                ..., places
            ]
            v = np.nan_to_num(f) - jacobians(states)[:, places][..., places]
            is_sound &= (f >= 0).all(axis=(1, 2)) & (np.linalg.eigvals(v).real.min(axis=1) > 0)
            v[~is_sound], f[~is_sound] = np.eye(len(places)), 0.0
            return np.where(is_sound, np.linalg.eigvals(np.linalg.solve(v, f)).real.max(axis=1), np.nan)
        except np.linalg.LinAlgError:
            return np.full(samples.count, np.nan)
