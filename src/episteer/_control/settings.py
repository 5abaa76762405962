"""How a user asks for an optimal control to be found."""

from __future__ import annotations

from dataclasses import dataclass

from episteer._control.methods.shooting import MOST_PIECES
from episteer._control.methods.sweep.iteration import MOST_STEPS
from episteer._model.budget import SOLVE_LIMIT
from episteer._model.errors import refusal
from episteer._model.names import suggestion

METHODS = ("auto", "collocation", "sweep", "shooting")
_DEFAULT_PIECES = 20
# A schedule that rides a constraint passes it by its own tolerance, so a breach is this many times more.
BREACH = 10


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    pieces: int | None = None
    steps: int | None = None
    relaxation: float | None = None
    tolerance: float = 1e-6
    time_limit: float = SOLVE_LIMIT

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise refusal(
                "bad-option", f"There is no method '{self.method}'.", suggestion(self.method, METHODS, "methods")
            )
        for name, method, low, high in (
            ("pieces", "shooting", 1, MOST_PIECES),
            ("steps", "sweep", 1, MOST_STEPS),
            ("relaxation", "sweep", 1e-4, 1),
            ("tolerance", self.method, 1e-9, 1e-3),
            ("time_limit", self.method, 1e-9, 1e9),
        ):
            value, flag = getattr(self, name), f"--{name.replace('_', '-')}"
            if value is not None and method != self.method:
                raise refusal("bad-option", f"{flag} belongs to the {method} method.", f"Add --method {method}.")
            if value is not None and not low <= value <= high:
                raise refusal("bad-option", f"{flag} is {value}.", f"Give a value from {low:g} to {high:g}.")

    @property
    def textbook(self) -> bool:
        return self.steps is not None or self.relaxation is not None

    @property
    def piece_count(self) -> int | None:
        return (self.pieces or _DEFAULT_PIECES) if self.method == "shooting" else None

    @property
    def default_method(self) -> str:
        """What a result names where no method has given an answer."""
        return "collocation" if self.method == "auto" else self.method
