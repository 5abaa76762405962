"""Time one tool on many runs of sir-sanitation, in a process of its own: batch_once.py TOOL."""

import gc
import json
import sys
import time

import numpy as np

RUNS, END, TOLERANCE = 100_000, 100.0, 1e-8
# At the others' tolerance heyoka errs a hundred times more than they do.
HEYOKA_TOLERANCE = 1e-10
START = (762.0, 1.0, 0.0)
# The loop takes minutes, and its time is proportional to its length, so a part of it is timed.
LOOPED = 500


def rates(s, i, r, beta, gamma):
    turnover, vaccinated = 0.030875, (0.6 * 0.015875 + 0.5 * 0.015) * 763
    infection = beta * s * i / 763
    return [
        turnover * (763 - s) - vaccinated - infection,
        infection - (gamma + turnover) * i,
        vaccinated + gamma * i - turnover * r,
    ]


def with_episteer(workers=1):
    import episteer as es
    from episteer._model.expressions.tree import Name, apply
    from episteer._model.model import spec_of
    from episteer._numerics.workers import Workers
    from episteer._studies.uncertainty.runs import Job, run_job

    model = es.load("sir-sanitation").with_horizon(END)
    job = Job(
        spec_of(model), ("beta", "gamma"), tuple(apply("final", Name(name)) for name in "SIR"), tolerance=TOLERANCE
    )
    return lambda rows: run_job(job, rows, Workers(workers), "")


def with_two_cores():
    return with_episteer(workers=2)


def with_solve_ivp(tolerance=TOLERANCE):
    from scipy.integrate import solve_ivp

    def final(row):
        return solve_ivp(lambda _, x: rates(*x, *row), (0, END), START, "DOP853", rtol=tolerance, atol=tolerance).y[
            :, -1
        ]

    return lambda rows: np.array([final(row.tolist()) for row in rows[:LOOPED]])


def with_diffrax():
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    term = diffrax.ODETerm(lambda _, x, row: tuple(rates(*x, *row)))
    steps = diffrax.PIDController(rtol=TOLERANCE, atol=TOLERANCE)

    def final(row):
        solution = diffrax.diffeqsolve(term, diffrax.Dopri8(), 0, END, None, START, row, stepsize_controller=steps)
        return jax.numpy.concatenate(solution.ys)

    # Chunks that fit the processor's cache are faster than one map over all the rows.
    run = jax.jit(jax.vmap(final))
    return lambda rows: np.concatenate([run(chunk) for chunk in np.split(rows, 100)])


def with_heyoka():
    from functools import cache

    import heyoka

    @cache
    def built():
        states, lanes = heyoka.make_vars("s", "i", "r"), heyoka.recommended_simd_size()
        heyoka.llvm_state.set_diskcache_enabled(False)
        system = list(zip(states, rates(*states, heyoka.par[0], heyoka.par[1]), strict=True))
        return heyoka.taylor_adaptive_batch(system, np.zeros((3, lanes)), tol=HEYOKA_TOLERANCE, fast_math=True), lanes

    def run(rows):
        integrator, lanes = built()
        finals, start, state, values = (
            np.empty((len(rows), 3)),
            np.array(START)[:, None],
            integrator.state,
            integrator.pars,
        )
        for first in range(0, len(rows), lanes):
            integrator.set_time(0.0)
            state[:], values[:] = start, rows[first : first + lanes].T
            integrator.propagate_until(END)
            finals[first : first + lanes] = state.T
        return finals

    return run


if __name__ == "__main__":
    samples = np.random.default_rng(0).uniform(0.8, 1.2, (RUNS, 2)) * [1.663, 0.441]
    run, seconds = globals()[f"with_{sys.argv[1]}"](), []
    for _ in range(2):
        # Otherwise a collection of all that the imports made may fall within the time.
        gc.collect()
        started = time.perf_counter()
        finals = run(samples)
        seconds.append((time.perf_counter() - started) * RUNS / len(finals))
    exact = with_solve_ivp(1e-13)(samples[:40])
    print(json.dumps({"seconds": seconds, "error": float(np.abs(finals[:40] / exact - 1).max())}))
