"""Direct multiple shooting in CasADi with IPOPT, for a problem with many states and one constraint at each time.

The controls are a straight line on each RK4 step, as in episteer's own shooting; constant ones would need thousands of
steps. All is scaled, the Hessian is exact and sparse, and the guess is a run. The constraint must hold between the
nodes too, so it bounds the Bernstein coefficients, on each half of a step, of the parabola through three readings.
"""

import casadi as ca
import numpy as np

# From the constraint at a step's start, middle and end to the four coefficients that can be the largest.
_HULL = np.array([[1, 0, 0], [0.25, 1, -0.25], [-0.25, 1, 0.25], [0, 0, 1]])
# What a parabola misses is made up for by this share of the limit, which spares many steps.
_MARGIN = 1e-5
# MUMPS is set as in episteer's own wide programmes, whose factors its pairing and scaling of the rows would fill in.
OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-6,
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_pivtol": 1e-9,
    "mumps_mem_percent": 100,
    "fast_step_computation": "yes",
}


def solve(problem, steps, growth):
    """The nodes, and the controls `[step, end, control]`. The last step is `growth` times as long as the first."""
    lengths = np.geomspace(1, growth, steps)
    lengths *= problem.horizon / lengths.sum()
    step, start = _step(problem), problem.start / problem.scales
    count, width = len(start), step.size1_in(1)
    guess = np.full((width, steps), problem.guess)
    run, costs, _ = step.mapaccum(steps)(start, guess, lengths)
    # A column of unknowns holds a step's first states and its controls. The cost is about 1 for each step.
    solver = _solver(step, lengths, steps / float(ca.sum2(costs)))
    low, high = (np.tile([far] * count + [near] * width, (steps, 1)) for far, near in ((-np.inf, 0), (np.inf, 1)))
    low[0, :count] = high[0, :count] = start
    least, most = np.tile([0] * count + [-np.inf] * len(_HULL), (steps, 1)), np.zeros((steps, count + len(_HULL)))
    # Nothing follows the last step.
    least[-1, :count], most[-1, :count], most[:, count:] = -np.inf, np.inf, -_MARGIN
    first = ca.vec(ca.vertcat(ca.horzcat(start, run[:, :-1]), guess))
    found = solver(x0=first, lbx=low.ravel(), ubx=high.ravel(), lbg=least.ravel(), ubg=most.ravel())
    shares = found["x"].full().reshape(steps, -1)[:, count:].clip(0, 1)
    return np.append(0, np.cumsum(lengths)), shares.reshape(steps, 2, -1) * problem.most


def _solver(step, lengths, weight):
    """One step is differentiated, and its blocks are put in place. That takes half the time of CasADi's own way."""
    (start, shares, length), steps = step.sx_in(), len(lengths)
    end, cost, excesses = step(start, shares, length)
    own, rows, cost = ca.vertcat(start, shares), ca.vertcat(end, excesses), weight * cost
    factor, multipliers = ca.SX.sym("factor"), ca.SX.sym("multipliers", rows.numel())
    curvature = ca.triu(ca.hessian(factor * cost + ca.dot(multipliers, rows), own)[0])
    unknowns, none = ca.MX.sym("unknowns", own.numel() * steps), ca.MX.sym("none", 0)
    weights = [ca.MX.sym("factor"), ca.MX.sym("multipliers", rows.numel() * steps)]
    columns = [ca.reshape(unknowns, -1, steps), lengths, weights[0], ca.reshape(weights[1], -1, steps)]

    def each(formula, inputs=2):
        function = ca.Function("each", [own, length, factor, multipliers][:inputs], [formula])
        return function.map(steps)(*columns[:inputs])

    def blocks(formula, inputs=2):
        return ca.sparsity_cast(each(formula, inputs), ca.kron(ca.Sparsity.diag(steps), formula.sparsity()))

    following = ca.kron(
        ca.sparsify(ca.DM(np.eye(steps, k=1))), ca.evalf(ca.jacobian(ca.vertcat(start, 0 * excesses), own))
    )
    objective, constraints = ca.sum2(each(cost)), ca.vec(each(rows)) - following @ unknowns
    options = {
        "grad_f": ca.Function("grad_f", [unknowns, none], [objective, ca.vec(each(ca.gradient(cost, own)))]),
        "jac_g": ca.Function("jac_g", [unknowns, none], [constraints, blocks(ca.jacobian(rows, own)) - following]),
        "hess_lag": ca.Function("hess_lag", [unknowns, none, *weights], [blocks(curvature, 4)]),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "ipopt": OPTIONS,
    }
    return ca.nlpsol("shooting", "ipopt", {"x": unknowns, "f": objective, "g": constraints}, options)


def _step(problem):
    """From scaled states, the controls' shares at both ends and the length to the next states, cost and excesses."""
    start, shares, length = ca.SX.sym("x", len(problem.start)), ca.SX.sym("u", len(problem.most), 2), ca.SX.sym("h")

    def at(place, states):
        controls = shares @ ca.DM([1 - place, place]) * problem.most
        rates, cost, excess = problem.equations(states * problem.scales, controls)
        return ca.vertcat(*rates) / problem.scales, cost, excess

    stages = [at(0, start)]
    for place in (0.5, 0.5, 1):
        stages.append(at(place, start + place * length * stages[-1][0]))
    slopes, costs = (ca.horzcat(*part) for part in list(zip(*stages, strict=True))[:2])
    weights = ca.DM([1, 2, 2, 1]) / 6
    # RK4's own interpolant gives the middle.
    middle, end = (start + length * slopes @ each for each in (ca.DM([5, 4, 4, -1]) / 24, weights))
    excesses = ca.DM(_HULL) @ ca.vertcat(stages[0][2], at(0.5, middle)[2], at(1, end)[2])
    return ca.Function(
        "step", [start, ca.vec(shares), length], [end, length * costs @ weights, excesses], {"cse": True}
    )
