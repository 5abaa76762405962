"""An input as a function that SymPy knows only by its sign, its derivative and its value at a given time."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import sympy as sp

from episteer._model.expressions.inputs import Input


class InputFunction(sp.Function):  # type: ignore[misc]
    known: Input
    is_real = True

    @classmethod
    def eval(cls, time: Any) -> Any:
        return sp.Rational(repr(cls.known(float(time)))) if time.is_number else None

    def fdiff(self, argindex: int = 1) -> Any:
        return sp.S.Zero if self.known.steps else function_of(self.known.slope)(*self.args)

    def _eval_is_extended_positive(self) -> bool | None:
        return min(self.known.values) > 0 or None

    def _eval_is_extended_nonnegative(self) -> bool | None:
        return min(self.known.values) >= 0 or None


@lru_cache(maxsize=256)
def function_of(known: Input) -> Any:
    # SymPy gives a meaning to some names of classes, such as gamma.
    return type(f"input_{known.name}", (InputFunction,), {"known": known})
