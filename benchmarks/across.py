"""The time for one schedule across 50 samples of a model of four states, without a cap on a state and with one."""

import time

import episteer as es

MODEL = """
horizon = 150
equations = '''
S -> E : (1 - u)*beta*S*I/N
E -> I : sigma*E
I -> R : gamma*I
'''
initial = { S = "N - I", E = 0, I = 500, R = 0 }
controls.u = { min = 0, max = 0.6 }
objective.minimize = "integral(I + 4e6*u^2)"
[parameters]
N = 1e7
beta = { value = 0.4, range = [0.35, 0.45] }
gamma = { value = 0.2, range = [0.18, 0.22] }
sigma = { value = 0.3, range = [0.25, 0.35] }
"""

if __name__ == "__main__":
    for label, rest in (("no cap", ""), ("a cap", '[constraints]\nbeds = "I <= 3e5"')):
        started = time.perf_counter()
        best = es.optimize(es.parse(MODEL + rest), across=50)
        print(f"{label}: {best.status}, J = {best.objective:.8g}, {time.perf_counter() - started:.1f} s")
