import numpy as np
import yapss
from problems import WARM_BARRIER

SIZES = (2, 3, 4, 6, 8, 11, 15, 20, 28, 40, 56, 80, 112, 160, 224, 320)
SHAPES = [(points, growth) for points in (4, 6, 10) for growth in (1, 8, 60)]


def prepare(problem, segments, points, growth, warm=False):
    """The last segment is `growth` times as long as the first."""
    times, states, controls = problem.guess()
    earlier = None

    def solve(value):
        nonlocal earlier
        counts = {"nx": [len(problem.start)], "nu": [len(problem.bounds)], "nq": [2 if problem.budget else 1]}
        ocp = yapss.Problem(name="benchmark", **counts)

        def objective(arg):
            arg.objective = arg.phase[0].integral[0]

        def continuous(arg):
            phase = arg.phase[0]
            rates, cost = problem.equations(phase.state, phase.control, value)
            phase.dynamics[:] = rates
            phase.integrand[:] = [cost, phase.control[0]] if problem.budget else [cost]

        ocp.functions.objective, ocp.functions.continuous = objective, continuous
        bounds, guess, scale, mesh = ocp.bounds.phase[0], ocp.guess.phase[0], ocp.scale.phase[0], ocp.mesh.phase[0]
        bounds.initial_time.lower = bounds.initial_time.upper = 0
        bounds.final_time.lower = bounds.final_time.upper = problem.horizon
        bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = problem.start
        bounds.control.lower[:], bounds.control.upper[:] = np.transpose(problem.bounds)
        if problem.budget:
            bounds.integral.upper[1] = problem.budget
        guess.time, guess.state, guess.control = times, states, np.outer(controls, np.ones(len(times)))
        scale.state, scale.dynamics, scale.time = problem.scales, problem.scales, problem.horizon
        scale.integral[0] = ocp.scale.objective = problem.cost_scale
        lengths = np.geomspace(1, growth, segments)
        mesh.collocation_points, mesh.fraction = [points] * segments, list(lengths / lengths.sum())
        ocp.derivatives.method, ocp.derivatives.order = "auto", "second"
        ocp.ipopt_options.print_level, ocp.ipopt_options.sb, ocp.ipopt_options.max_iter = 0, "yes", 300
        if warm and earlier:
            ocp.guess(earlier)
            ocp.ipopt_options.mu_init = ocp.ipopt_options.bound_push = ocp.ipopt_options.bound_frac = WARM_BARRIER
        earlier = ocp.solve()
        return problem.sign * earlier.objective

    return solve
