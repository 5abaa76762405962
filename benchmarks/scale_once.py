"""Time and weigh one solve of a ring of SEIRV patches, in a process of its own: scale_once.py PATCHES HORIZON."""

import json
import resource
import sys
import time

from solve_once import warm_up
from tools import with_episteer

import episteer as es


def patches(count, horizon):
    """Each patch has five compartments and its own vaccination, and is infected by the next one too."""
    flows = "".join(
        f"""
        -> S{k} : mu*N
        S{k} -> E{k} : beta*S{k}*(0.9*I{k} + 0.1*I{(k + 1) % count})/N
        E{k} -> I{k} : sigma*E{k}
        I{k} -> R{k} : gamma*I{k}
        S{k} -> V{k} : u{k}*S{k}
        R{k} -> S{k} : omega*R{k}
        V{k} -> S{k} : omega*V{k}
        """
        + "\n".join(f"{name}{k} -> : mu*{name}{k}" for name in "SEIRV")
        for k in range(count)
    )
    starts = ", ".join(f"S{k} = 9900, E{k} = 0, I{k} = {100 / (1 + k)}, R{k} = 0, V{k} = 0" for k in range(count))
    return es.parse(f"""
        horizon = {horizon}
        equations = '''{flows}'''
        initial = {{ {starts} }}
        parameters = {{ N = 1e4, beta = 0.5, sigma = 0.25, gamma = 0.15, omega = 0.01, mu = 1e-4 }}
        controls = {{ {", ".join(f"u{k} = {{ min = 0, max = 0.02 }}" for k in range(count))} }}
        objective.minimize = "integral({" + ".join(f"I{k} + 2e6*u{k}^2" for k in range(count))})"
    """)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    warm_up(with_episteer, [])
    model, before, started = patches(*map(int, sys.argv[1:])), peak_megabytes(), time.perf_counter()
    best = es.optimize(model)
    seconds = time.perf_counter() - started
    assert best.ok, best.message
    print(json.dumps({"seconds": seconds, "megabytes": peak_megabytes(), "added": peak_megabytes() - before}))
