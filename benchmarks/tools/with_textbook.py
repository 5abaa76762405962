"""The sweep as papers write it, for sir-quarantine: RK4 both ways, and the mean of the old and the new control."""

import numpy as np
from problems import quarantine

SIZES = (100, 140, 200, 280, 400, 560, 800, 1120, 1600, 2240, 3200)
SHAPES = [(1e-2,), (3e-3,), (1e-3,), (1e-4,)]


def prepare(problem, steps, closeness):
    step, (low, high) = problem.horizon / steps, np.transpose(problem.bounds)

    def rates(x, u, beta):
        return np.array(quarantine(x, u, beta)[0])

    def costate_rates(y, x, u, beta):
        contact = (1 - (1 + u[3]) * 0.3) * beta * (y[0] - y[1])
        return 0.55 * y + np.array([contact * x[1], contact * x[0] - 40 + (y[1] - y[2]) * u[0] * 0.03, 0])

    def rk4(slope, y, size, before, after, beta):
        middle = [(a + b) / 2 for a, b in zip(before, after, strict=True)]
        first = slope(y, *before, beta)
        second = slope(y + size / 2 * first, *middle, beta)
        third = slope(y + size / 2 * second, *middle, beta)
        return y + size / 6 * (first + 2 * second + 2 * third + slope(y + size * third, *after, beta))

    def solve(beta):
        u, x, y = np.tile(low, (steps + 1, 1)), np.tile(problem.start, (steps + 1, 1)), np.zeros((steps + 1, 3))
        while True:
            for k in range(steps):
                x[k + 1] = rk4(rates, x[k], step, [u[k]], [u[k + 1]], beta)
            for k in range(steps, 0, -1):
                y[k - 1] = rk4(costate_rates, y[k], -step, [x[k], u[k]], [x[k - 1], u[k - 1]], beta)
            (s, i, _), (y1, y2, y3) = x.T, y.T
            slopes = [0.03 * i * (y2 - y3), 0.12 * (y1 - y3), 0.045 * (y1 - y3), 0.3 * beta * s * i * (y2 - y1)]
            law = np.clip(np.transpose(slopes) / 2, low, high)
            if np.abs(law - u).max() < closeness:
                costs = quarantine(x.T, u.T, beta)[1]
                return step / 3 * (costs[:-2:2] + 4 * costs[1::2] + costs[2::2]).sum()
            u = (u + law) / 2

    return solve
