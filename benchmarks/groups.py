"""Time and peak memory for models with groups, on made-up figures. Each row is a process of its own.

Give a row's name to measure that one alone: `peer` is the comparison with multiple shooting in CasADi.
"""

import math
import resource
import subprocess
import sys
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
from grouped_models import provinces
from solve_once import warm_up
from tools import with_casadi_shooting, with_episteer

import episteer as es
from episteer._control.solution import optimal_run

AGES = range(16)
# A young population of 270 million, in which people mostly meet their own age, their parents and their children.
PEOPLE = [round(2.45e7 * math.exp(-((age / 12) ** 3))) for age in AGES]
_ACTIVITY = [0.55 + 0.75 * math.exp(-(((age - 4) / 5) ** 2)) for age in AGES]
CONTACTS = [
    [
        round(
            _ACTIVITY[a] * _ACTIVITY[b] * PEOPLE[b] / 2e7
            * (0.5 + 3 * math.exp(-abs(a - b)) + 0.5 * math.exp(-((abs(a - b) - 6) ** 2) / 2)),
            4,
        )
        for b in AGES
    ]
    for a in AGES
]  # fmt: skip
_BY_AGE = f"""
[groups.age]
index = ["a", "b"]
members = {[f"{5 * age}-{5 * age + 4}" for age in AGES]}
[controls]
"v[a]" = {{ min = 0, max = 0.05 }}
[parameters]
"N[a]" = {PEOPLE}
"C[a, b]" = {CONTACTS}
"years[a]" = {[5 * age + 2 for age in AGES]}
doses = 1e6
"""
THREE_COMPARTMENTS = f"""
horizon = 150
equations = '''
infection[a] = q*S[a]*sum(C[a, b]*I[b]/N[b], b)
S[a] -> I[a] : infection[a]
S[a] -> R[a] : v[a]*S[a]
I[a] -> R[a] : gamma*I[a]
'''
initial = {{ "S[a]" = "N[a] - I[a]", "I[a]" = "1e-4*N[a]", "R[a]" = 0 }}
objective.minimize = "integral(sum(fatality[a]*infection[a], a))"
constraints.supply = "sum(v[a]*S[a], a) <= doses"
{_BY_AGE}
q = 0.022
gamma = 0.2
"fatality[a]" = "5e-6*exp(0.12*years[a])"
"""
TEN_COMPARTMENTS = f"""
horizon = 150
equations = '''
force[a] = q*sum(C[a, b]*(P[b] + I[b] + 0.5*A[b])/N[b], b)
S[a] -> E[a] : force[a]*S[a]
S[a] -> V[a] : v[a]*S[a]
V[a] -> E[a] : 0.2*force[a]*V[a]
E[a] -> P[a] : 0.6*E[a]/3
E[a] -> A[a] : 0.4*E[a]/3
P[a] -> I[a] : P[a]/2
A[a] -> R[a] : A[a]/5
I[a] -> H[a] : severe[a]*I[a]/4
I[a] -> R[a] : (1 - severe[a])*I[a]/4
H[a] -> U[a] : 0.3*H[a]/8
H[a] -> R[a] : 0.7*H[a]/8
U[a] -> D[a] : 0.5*U[a]/10
U[a] -> R[a] : 0.5*U[a]/10
R[a] -> S[a] : R[a]/365
'''
objective.minimize = "final(sum(D[a] + 0.5*U[a] + 0.15*H[a], a))"
constraints.supply = "sum(v[a]*S[a], a) <= doses"
[initial]
"S[a]" = "N[a] - E[a]"
"E[a]" = "5e-4*N[a]"
{chr(10).join(f'"{name}[a]" = 0' for name in "VPAIHURD")}
{_BY_AGE}
q = 0.028
"severe[a]" = "5e-4*exp(0.085*years[a])"
"""


def _by_age(states, controls):
    """The three compartments again, for the peer and the replay: the rates, the deaths, and the doses' excess."""
    susceptible, infectious = states[: len(AGES)], states[len(AGES) :]
    infection, doses = 0.022 * susceptible * (_CONTACTS_EACH @ infectious), controls * susceptible
    rates = [-infection - doses, infection - 0.2 * infectious]
    return rates, _FATALITY @ infection, np.ones((1, len(AGES))) @ doses / 1e6 - 1


_CONTACTS_EACH, _FATALITY = np.divide(CONTACTS, PEOPLE), 5e-6 * np.exp(0.12 * (5 * np.array([AGES]) + 2))
# Unlike episteer, the peer is given scales and a guess, and is spared the recovered.
BY_AGE = SimpleNamespace(
    equations=_by_age,
    horizon=150,
    start=np.kron([1 - 1e-4, 1e-4], PEOPLE),
    scales=np.kron([1, 0.02], PEOPLE),
    most=np.full(len(AGES), 0.05),
    guess=0.07,
)
# The optimum, extrapolated from tolerances of 1e-6 and 1e-7. With a constraint, `verified` means an objective within
# 1e-4 of it, and the constraint kept to 1e-6.
OPTIMUM, OBJECTIVE_LIMIT, CONSTRAINT_LIMIT = 55486.5, 1e-4, 1e-6
# The steps and their growth: the cheapest grid found that is so accurate. With 140 steps it just is not.
PEER_GRID = (146, 4)


def solved(text):
    best = es.optimize(es.parse(text))
    return f"{best.status}, J = {best.objective:.7g}"


def simulated(**options):
    model = es.parse(provinces(**options))
    return f"{es.simulate(model).outcomes['total']:.6g} admissions, R0 = {es.analyze(model).r0.value:.5g}"


# For each row: what it is, and the work, which gives its result in words.
ROWS = {
    "three": ("16 ages × 3 compartments, daily doses shared out", lambda: solved(THREE_COMPARTMENTS)),
    "ten": ("16 ages × 10 compartments, daily doses shared out", lambda: solved(TEN_COMPARTMENTS)),
    "provinces": ("34 provinces × 16 ages × 5 compartments, a run and R0", simulated),
    "travel": ("The same, with travel between all provinces", lambda: simulated(dense=True)),
    "mixing": (
        "The same, with mixing between all in its place, and ageing",
        lambda: simulated(travel="mixing", dense=True, ageing=True),
    ),
}


def measure(name):
    label, work = ROWS[name]
    started = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - started
    # Linux counts in kilobytes, and macOS in bytes.
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"| {label} | {result} | {seconds:.1f} s | {megabytes:.0f} MB |")


def replayed(nodes, controls):
    """By SciPy, for controls `[step, end, control]` that are straight lines: the deaths, and the worst excess."""
    from scipy.integrate import solve_ivp

    values, worst = np.append(BY_AGE.start, 0.0), -math.inf
    for start, end, (first, last) in zip(nodes[:-1], nodes[1:], controls, strict=True):

        def at(time, values, start=start, slope=(last - first) / (end - start), first=first):
            return _by_age(values[:-1], first + (time - start) * slope)

        def rates(time, values, at=at):
            states, deaths, _ = at(time, values)
            return np.concatenate([*states, deaths])

        run = solve_ivp(rates, (start, end), values, "DOP853", np.linspace(start, end, 17), rtol=1e-11, atol=1e-8)
        values, worst = run.y[:, -1], max(worst, *(at(*point)[2][0] for point in zip(run.t, run.y.T, strict=True)))
    return values[-1], worst


def _ours():
    best = es.optimize(es.parse(THREE_COMPARTMENTS))
    assert best.ok, best.message
    policy = optimal_run(best).policy
    return policy.breaks, policy.sample(np.array([-1.0, 1.0]))


def beside_the_peer(steps=PEER_GRID[0], growth=PEER_GRID[1]):
    """Both first load what they import late, on a small problem. Other grids may be tried: `peer STEPS GROWTH`."""
    warm_up(with_episteer, [])
    print("| 16 ages × 3 compartments | Time | Above the optimum | Doses exceeded by |\n| --- | --- | --- | --- |")
    peer = partial(with_casadi_shooting.solve, BY_AGE, int(steps), float(growth))
    times = []
    for name, solve in (("episteer", _ours), (f"Multiple shooting in CasADi with IPOPT, {steps} steps", peer)):
        started = time.process_time()
        answer = solve()
        seconds, (deaths, excess) = time.process_time() - started, replayed(*answer)
        is_accurate = abs(deaths / OPTIMUM - 1) <= OBJECTIVE_LIMIT and excess <= CONSTRAINT_LIMIT
        times.append(seconds if is_accurate else math.nan)
        print(f"| {name} | {seconds:.1f} s | {deaths / OPTIMUM - 1:.1e} | {max(excess, 0):.0e} |", flush=True)
    ratio = times[1] / times[0]
    print("\nNot compared: one is not accurate." if math.isnan(ratio) else f"\nSpeed-up: {ratio:.1f}×")


if __name__ == "__main__":
    if sys.argv[1:2] == ["peer"]:
        beside_the_peer(*sys.argv[2:])
    elif sys.argv[1:]:
        measure(sys.argv[1])
    else:
        print("| Work | Result | Time | Peak memory |\n| --- | --- | --- | --- |", flush=True)
        for row in ROWS:
            subprocess.run([sys.executable, __file__, row], check=True)
        print(flush=True)
        subprocess.run([sys.executable, __file__, "peer"], check=True)
