"""The processes that help with a study. This module is light, so that they can start before the study is imported."""

from __future__ import annotations

from episteer._model.specification import Specification
from episteer._numerics.ahead import Ahead
from episteer._numerics.workers import Workers

# Each holds all the libraries, and the proofs and the quick solves are not work enough for more.
_MOST_HELPERS = 3
_MODULES = ("episteer._studies.solves", "episteer._studies.audit.theorem_claims")


def helpers_for(model: Specification, workers: int | None) -> Ahead:
    """Without controls to choose, a study is over before a helper could be of use."""
    cores = Workers(workers).count
    return Ahead(min(cores - 1, _MOST_HELPERS) if model.objective and model.all_controls else 0, _MODULES)
