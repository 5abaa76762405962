"""Plain messages for arguments of the wrong kind."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

from episteer._model.errors import refusal
from episteer._model.model import Model

P = ParamSpec("P")
T = TypeVar("T")
# By annotation: what passes, and what to tell someone who gives anything else.
_KINDS: dict[str, tuple[Any, str]] = {
    "Model": (Model, "Give a model, from es.load(path), es.parse(text) or a result's .model."),
    "int": (Integral, "Give a whole number."),
    "float": (Real, "Give a number, such as 0.2."),
    "str": (str, "Give text."),
    "str | os.PathLike[str]": (str | os.PathLike, "Give the path of a file."),
    **dict.fromkeys(("Iterable[float]", "Iterable[str]", "Iterable[Iterable[str]]"), (Iterable, "Give a list.")),
}


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Check each argument of a public function against its annotation, where that is one of the simple ones."""
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*arguments: P.args, **named: P.kwargs) -> T:
        for name, value in signature.bind(*arguments, **named).arguments.items():
            annotation = signature.parameters[name].annotation
            kind, remedy = _KINDS.get(annotation.removesuffix(" | None"), (object, ""))
            if not isinstance(value, kind) and not (value is None and annotation.endswith(" | None")):
                raise refusal("bad-option", f"{function.__name__} got a {type(value).__name__} as '{name}'.", remedy)
        return function(*arguments, **named)

    return checked
