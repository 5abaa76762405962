"""The whole study of a model. A part that does not apply is left out, and one that fails does not sink the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from episteer._analysis.analyze import analyze
from episteer._analysis.check import check
from episteer._control.optimize import optimize
from episteer._model.model import Model
from episteer._model.progress import Progress, silent
from episteer._numerics.simulation import simulate
from episteer._studies.failures import explain

T = TypeVar("T")


@dataclass
class Study:
    """`results` and `failures` are keyed by the part's name."""

    model: Model
    results: dict[str, Any] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)


def conduct(model: Model, progress: Progress = silent) -> Study:
    parts: dict[str, Callable[[], Any]] = {"check": lambda: check(model), "simulate": lambda: simulate(model)}
    parts["analyze"] = lambda: analyze(model)
    if model._objective and model.controls:
        parts["optimize"] = lambda: optimize(model)
    study = Study(model)
    for done, (name, part) in enumerate(parts.items()):
        progress(name, done, len(parts))
        try:
            study.results[name] = part()
        except Exception as error:
            study.failures[name] = explain(error)
    return study
