"""Native code only saves time, so wherever it cannot be made, or is not right, the interpreter carries on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from episteer._numerics.arrays import Array
from episteer._numerics.native.machine_code import can_run

Code = Callable[..., Any]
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
