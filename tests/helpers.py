from functools import cache
from pathlib import Path

import episteer as es

MODELS = Path(__file__).parent / "models"
ROOT = Path(__file__).parent.parent


def model(equations, initial, rest="", horizon=10):
    return es.parse(f"horizon = {horizon}\nequations = '''\n{equations}\n'''\ninitial = {{ {initial} }}\n{rest}")


def case(name):
    """A bundled example or one of the tests' own models, with an optional scenario after a colon."""
    name, _, scenario = name.partition(":")
    loaded = es.load(name if name in es.examples() else MODELS / f"{name}.toml")
    return loaded.scenario(scenario) if scenario else loaded


@cache
def solved(name, method="auto"):
    return es.optimize(case(name), method=method)
