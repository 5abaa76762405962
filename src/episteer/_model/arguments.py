"""What stands between a user's call and the work: plain messages for wrong arguments, and the run's context."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable
from functools import partial, wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

from episteer._model.context import Context, silent, supervised
from episteer._model.errors import refusal
from episteer._model.model import Model

P = ParamSpec("P")
T = TypeVar("T")
# By annotation: what passes, and what to tell someone who gives anything else.
_KINDS: dict[str, tuple[Any, str]] = {
    "Model": (Model, "Give a model, from es.load(path), es.parse(text) or a result's .model."),
    "Context": (Context, "Give an es.Context."),
    "Progress": (Callable, "Give a function of a task's name, the steps done and the steps in all."),
    "int": (Integral, "Give a whole number."),
    "float": (Real, "Give a number, such as 0.2."),
    "str": (str, "Give text."),
    "str | os.PathLike[str]": (str | os.PathLike, "Give the path of a file."),
    **dict.fromkeys(
        ("Iterable[float]", "Iterable[float | date | str]", "Iterable[str]", "Iterable[Iterable[str]]"),
        (Iterable, "Give a list."),
    ),
}


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Check each argument against its annotation, where that is a simple one.

    A function that takes a `context` runs under it, and reports to its `progress`; its body need not pass them on.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*arguments: P.args, **named: P.kwargs) -> T:
        given = signature.bind(*arguments, **named).arguments
        for name, value in given.items():
            annotation = signature.parameters[name].annotation
            kind, remedy = _KINDS.get(annotation.removesuffix(" | None"), (object, ""))
            if not isinstance(value, kind) and not (value is None and annotation.endswith(" | None")):
                raise refusal("bad-option", f"{function.__name__} got a {type(value).__name__} as '{name}'.", remedy)
        if "context" not in signature.parameters:
            return function(*arguments, **named)
        return supervised(partial(function, *arguments, **named), given.get("context"), given.get("progress", silent))

    return checked
