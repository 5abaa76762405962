import os
import shutil
from functools import cache
from pathlib import Path

import pytest
from hypothesis import strategies as st

import episteer as es
from episteer._language.model_file.grammar import parse_expression
from episteer._language.source import Snippet, Source
from episteer._model.expressions.tree import Name, Number, apply, multiply, negate

MODELS = Path(__file__).parent / "model_files"
ROOT = Path(__file__).parent.parent


def needs(program):
    """CI installs these, so there a missing one is a failure."""
    if not shutil.which(program) and not os.environ.get("CI"):
        pytest.skip(f"{program} is not installed")
    return shutil.which(program)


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


def read(text):
    return parse_expression(Snippet(text, 0), Source(text, None)).expression


def _operations(inner):
    several = st.lists(inner, min_size=2, max_size=3)
    return st.one_of(
        several.map(lambda terms: apply("+", *terms)),
        st.builds(multiply, several, st.lists(inner, max_size=2)),
        inner.map(negate),
        st.builds(apply, st.sampled_from(["^", "min"]), inner, inner),
        st.builds(apply, st.sampled_from(["exp", "abs"]), inner),
    )


LEAVES = st.sampled_from("abc").map(Name) | st.floats(0, 1e30).map(abs).map(Number)
EXPRESSIONS = st.recursive(LEAVES, _operations, max_leaves=12)
