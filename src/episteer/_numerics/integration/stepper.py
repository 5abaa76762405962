"""What the integrator asks of a method."""

from typing import Protocol

from episteer._numerics.arrays import Array

# Rounding error allowed in a rate, as a share of the size of its terms.
ROUNDING = 2e-15


class Stepper(Protocol):
    """The integrator fills `start`, `piece`, `parameters` and `floor` (absolute tolerances); `attempt`, the rest."""

    start: Array
    piece: Array
    parameters: Array
    floor: Array
    end: Array
    record: Array

    # Turns the rows of a step's record into the coefficients of its polynomial, which is quicker done for all at once.
    # None where they are those coefficients already.
    @property
    def polynomial(self) -> Array | None: ...

    def attempt(self, time: float, step: float) -> float:
        """Take one step and return its error as a share of the tolerance: NaN or above 1 rejects it."""
        ...
