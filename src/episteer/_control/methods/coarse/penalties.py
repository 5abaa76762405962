"""The arithmetic of the augmented Lagrangian around a pass over the grid, as routines for native code.

For a scaled excess c with multiplier ν and penalty ρ, the merit gains

    (p² - ν²) / (2 ρ),    p = ν + ρ c, or max(0, ν + ρ c) for an inequality,

averaged over time for a path constraint (Nocedal and Wright 2006, Numerical Optimization, section 17.4). The push p is
also the excess's weight in the gradient.
"""

from __future__ import annotations

from episteer._numerics.native.routines import Floats, Ints, Routines

# A path constraint is active for a part of the time only, so its penalty is so many times the others'.
PATH_PENALTY = 20.0


class Terms:
    step_count: int
    piece_count: int
    control_count: int
    free_count: int
    atom_count: int
    measure_count: int
    path_count: int
    # Of a row of `points`, which begins with the path constraints.
    point_width: int

    # The variables begin with `[piece, free control]`. Each step has an owner among the pieces.
    point: Floats
    gradient: Floats
    roots: Floats
    owners: Ints
    free: Ints
    lowest: Floats
    ranges: Floats
    # The grid's tables, by step.
    controls: Floats
    control_slopes: Floats
    points: Floats
    point_weights: Floats
    durations: Floats

    atoms: Floats
    atom_weights: Floats
    # For the cost and each measure constraint: its value, and its slope in each atom.
    measures: Floats
    units: Floats
    least: Floats
    multipliers: Floats
    excesses: Floats
    pushes: Floats
    # The atom that bounds each path constraint, or -1. The last three are `[step, constraint]`.
    ceilings: Ints
    path_units: Floats
    path_least: Floats
    densities: Floats
    path_excesses: Floats
    path_pushes: Floats


def spread_controls(c: Terms) -> None:
    for j in range(c.free_count):
        control, piece, value = c.free[j], -1, 0.0
        for step in range(c.step_count):
            if c.owners[step] != piece:
                piece = c.owners[step]
                value = c.lowest[control] + c.point[piece * c.free_count + j] / c.roots[piece] * c.ranges[control]
            c.controls[step * c.control_count + control] = value


def penalised(c: Terms, penalty: float) -> float:
    """The merit, from the `measures` and the `points`."""
    on_measures, on_paths = 0.0, 0.0
    for k in range(c.measure_count):
        c.excesses[k] = c.measures[(k + 1) * (c.atom_count + 1)] / c.units[k]
        c.pushes[k] = max(c.multipliers[k] + penalty * c.excesses[k], c.least[k])
        on_measures += c.pushes[k] * c.pushes[k] - c.multipliers[k] * c.multipliers[k]
    for k in range(c.path_count):
        ceiling = c.atoms[c.ceilings[k]] if c.ceilings[k] >= 0 else 0.0
        for step in range(c.step_count):
            i = step * c.path_count + k
            c.path_excesses[i] = (c.points[step * c.point_width + k] - ceiling) / c.path_units[k]
            c.path_pushes[i] = max(c.densities[i] + PATH_PENALTY * penalty * c.path_excesses[i], c.path_least[k])
            on_paths += c.durations[step] * (c.path_pushes[i] * c.path_pushes[i] - c.densities[i] * c.densities[i])
    return c.measures[0] + (on_measures + on_paths / PATH_PENALTY) / (2 * penalty)


def weigh(c: Terms) -> None:
    """The merit's slopes in the atoms and in the path constraints."""
    for atom in range(c.atom_count):
        weight = c.measures[1 + atom]
        for k in range(c.measure_count):
            weight += c.pushes[k] / c.units[k] * c.measures[(k + 1) * (c.atom_count + 1) + 1 + atom]
        c.atom_weights[atom] = weight
    for k in range(c.path_count):
        total = 0.0
        for step in range(c.step_count):
            weight = c.path_pushes[step * c.path_count + k] * c.durations[step] / c.path_units[k]
            c.point_weights[step * c.point_width + k] = weight
            total += weight
        if c.ceilings[k] >= 0:
            c.atom_weights[c.ceilings[k]] -= total


def gather_slopes(c: Terms) -> None:
    for j in range(c.free_count):
        control, step = c.free[j], 0
        for piece in range(c.piece_count):
            total = 0.0
            while step < c.step_count and c.owners[step] == piece:
                total += c.control_slopes[step * c.control_count + control]
                step += 1
            c.gradient[piece * c.free_count + j] = total * c.ranges[control] / c.roots[piece]


ROUTINES = Routines(Terms, spread_controls, penalised, weigh, gather_slopes)
