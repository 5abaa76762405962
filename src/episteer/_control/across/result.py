"""How one schedule fares in each of the versions of the model that it was made for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from episteer._model.opaque import Opaque
from episteer._numerics.runs.run import Run


@dataclass(frozen=True)
class Member:
    """One scenario or sample. `slack` is the room left in each constraint.

    The nominal schedule is the optimum at the model's own values. `nominal_broken` names the constraints that it
    breaks here, and the controls whose bounds it leaves.
    """

    name: str
    values: Mapping[str, float]
    objective: float
    outcomes: Mapping[str, float]
    slack: Mapping[str, float]
    nominal_objective: float
    nominal_broken: tuple[str, ...]


@dataclass(frozen=True)
class AcrossRuns:
    """Each member under the shared schedule, the mean outcomes without control, and the nominal schedule's own run."""

    members: tuple[Run, ...]
    uncontrolled: Mapping[str, float]
    nominal: Run | None


@dataclass(frozen=True)
class Across(Opaque[AcrossRuns]):
    """`kind` is scenarios or samples. `nominal_objective` is the mean under the nominal schedule.

    `nominal_broken` gives the share of the members in which that schedule breaks each constraint. For samples,
    `fresh_broken` gives the same for the shared schedule, among many other samples, which it was not made for.
    """

    kind: str
    members: tuple[Member, ...]
    nominal_status: str
    nominal_objective: float
    nominal_broken: Mapping[str, float]
    fresh_broken: Mapping[str, float]
    _internals: AcrossRuns
