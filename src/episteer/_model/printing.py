"""Numbers as text."""

import math


def format_number(value: float, digits: int = 6) -> str:
    """A number to so many significant digits, with an exponent only where it is very large or small."""
    if not math.isfinite(value):
        return str(value)
    if value == 0:
        return "0"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return _tidy_exponent(f"{value:.{digits}g}")


def exact_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    if value >= 1e6 and float(short := f"{value:.4g}") == value:
        return _tidy_exponent(short)
    return _tidy_exponent(repr(value).removesuffix(".0"))


def _tidy_exponent(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else text
