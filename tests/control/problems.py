from helpers import model

import episteer as es

SIR = "S -> I : 0.5*(1 - u)*S*I\nI -> R : 0.25*I"
START = "S = 0.99, I = 0.01, R = 0"


def problem(objective, *constraints, equations=SIR, start=START, bounds="min = 0, max = 0.5", horizon=100, more=""):
    rest = [f"controls.u = {{ {bounds} }}", more, f'objective.minimize = "{objective}"']
    rest += [f'constraints.c{index} = "{text}"' for index, text in enumerate(constraints)]
    return model(equations, start, "\n".join(rest), horizon)


def verified(subject, **options):
    best = es.optimize(subject, **options)
    assert best.status == "verified", best.message
    return best


def failed(best):
    return [check.name for check in best.checks if not check.passed]
