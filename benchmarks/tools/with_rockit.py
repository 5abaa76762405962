from functools import cache

import casadi as ca
import numpy as np
import rockit
from problems import WARM_BARRIER

SIZES = (6, 8, 11, 15, 20, 28, 40, 56, 80, 112, 160, 224, 320)
SHAPES = [(degree, growth, order) for degree, order in ((3, 0), (4, 1), (5, 2)) for growth in (1, 8, 60)]


def prepare(problem, intervals, degree, growth, order, warm=False):
    """The controls are polynomials of `order`. The problem is built once, with the varied value as a parameter."""
    times, curves, levels = problem.guess()

    @cache
    def built():
        ocp = rockit.Ocp(T=problem.horizon)
        states, varied = [ocp.state(scale=scale) for scale in problem.scales], ocp.parameter()
        controls = [ocp.control(order=order) for _ in problem.bounds]
        rates, cost = problem.equations(states, controls, varied)
        for state, rate, start, scale in zip(states, rates, problem.start, problem.scales, strict=True):
            ocp.set_der(state, rate, scale=scale)
            ocp.subject_to(ocp.at_t0(state) / scale == start / scale)
        for state, curve in zip(states, curves, strict=True):
            ocp.set_initial(state, ca.interpolant("guess", "linear", [times], curve)(ocp.t))
        for control, (low, high), level in zip(controls, problem.bounds, levels, strict=True):
            ocp.subject_to(low <= (control <= high))
            ocp.set_initial(control, level)
        if problem.budget:
            ocp.subject_to(ocp.integral(controls[0]) <= problem.budget)
        ocp.add_objective(ocp.integral(cost) / problem.cost_scale)
        grid = rockit.UniformGrid() if growth == 1 else rockit.GeometricGrid(growth)
        ocp.method(rockit.DirectCollocation(N=intervals, degree=degree, grid=grid))
        quiet = {"print_level": 0, "sb": "yes", "max_iter": 300}
        if warm:
            quiet |= dict.fromkeys(("mu_init", "bound_push", "bound_frac"), WARM_BARRIER)
        ocp.solver("ipopt", {"expand": True, "print_time": False, "detect_simple_bounds": True, "ipopt": quiet})
        return ocp, varied

    def solve(value):
        ocp, varied = built()
        ocp.set_value(varied, value)
        try:
            found = ocp.solve()
        except RuntimeError:
            return np.nan
        if warm:
            # rockit would sample the solution anew. Its variables can be handed to CasADi as they are.
            ca.Opti.set_initial(ocp._method.opti, found.sol.sol.value_variables())
        return problem.sign * problem.cost_scale * float(ca.DM(found.value(ocp.objective)))

    return solve
