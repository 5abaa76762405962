import math

import episteer as es


def prepare(problem, method="auto", tolerance=1e-6, warm=False):
    model, best = es.load(problem.source), None

    def solve(value):
        nonlocal best
        changed = model.with_values({problem.varied[0]: value})
        best = es.optimize(changed, method=method, tolerance=tolerance, warm_start=best if warm else None)
        return best.objective if best.ok else math.nan

    return solve
