"""Native code only saves time, so wherever it cannot be made, or is not right, the interpreter carries on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from episteer._model.errors import Finding
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._numerics.native.machine_code import can_run

Code = Callable[..., Any]
# Small and positive, so that a step of that length from such states is stable and its roots and logarithms exist.
TEST_VALUES = (0.01, 0.1)
# Fused operations and another maths library change the last digits, and cancellation magnifies that. Code that is
# wrong is wrong by far more. The absolute tolerance suits test values between 0.01 and 1.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-6, 1e-9


def checked_code(compile_code: Callable[[], Code], both_ways: Callable[[Code], tuple[Array, Array]]) -> Code | None:
    """Compiled code, or None. `both_ways` gives its results and the interpreter's on some test values."""
    if not can_run():
        return None
    try:
        code = compile_code()
    except Exception:
        # Whatever LLVM or the system objects to, the remedy is the same.
        return None
    native, interpreted = both_ways(code)
    with np.errstate(all="ignore"):
        agree = np.allclose(native, interpreted, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, equal_nan=True)
    return code if agree else None


def without_native_code() -> Finding:
    """For work of very many runs, where the user would wonder at the wait."""
    text = Text(
        "Native code could not be used, so the runs were made far more slowly, with the same results. Unless the "
        "model is very large, check that llvmlite is installed and that this system lets programs compile code."
    )
    return Finding("no-native-code", None, text, "note")
