import math

import episteer as es


def prepare(problem, method="auto", tolerance=1e-6):
    model = es.load(problem.source)

    def solve(value):
        best = es.optimize(model.with_values({problem.varied[0]: value}), method=method, tolerance=tolerance)
        return best.objective if best.ok else math.nan

    return solve
