"""The search for each theorem, as the driver calls it. One hunt serves all five theorems on equilibria."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from episteer._analysis.proofs.checker.parameters import Parameters
from episteer._analysis.proofs.checker.system import require_small
from episteer._analysis.proofs.checker.verdicts import Undecided, require
from episteer._analysis.proofs.refutation.equilibria import Evidence
from episteer._analysis.proofs.refutation.lyapunov import Outcome, Trial
from episteer._analysis.proofs.refutation.region import endless_growth, negative_compartment
from episteer._analysis.proofs.refutation.survey import Family, Surveyor
from episteer._analysis.proofs.result import Counterexample
from episteer._analysis.proofs.setting import Setting
from episteer._analysis.vector_field import stopped_clock
from episteer._model.errors import SolverError
from episteer._model.expressions.tree import Expression
from episteer._model.text import Text

Refuter = Callable[[Setting], Counterexample | None]
# With fewer rows than this on a side of the threshold, finding nothing would say nothing.
_LEAST_ROWS = 5


def family_of(setting: Setting) -> Family:
    def work() -> Family:
        require_small(setting.written)
        timed = Text("The rates depend on time, and these theorems are about rates that do not.")
        require(not stopped_clock(setting.written), timed)
        differences: list[Expression] = []
        with suppress(Undecided):
            differences = Parameters(setting.model).differences
        family = Family(setting.written, differences)
        is_met = family.values.admits(family.values.centre[None])[0] and family.steady.kept
        require(is_met, Text("No values were found that meet the hypotheses and let the states change."))
        return family

    found: Family = setting.once("family", work)
    return found


def _surveyor(setting: Setting) -> Surveyor:
    def work() -> Surveyor:
        try:
            return Surveyor(family_of(setting))
        except SolverError:
            raise Undecided(Text("With every parameter positive, the model has no R0.")) from None

    found: Surveyor = setting.once("surveyor", work)
    return found


def _evidence(setting: Setting) -> Evidence:
    found: Evidence = setting.once("evidence", lambda: Evidence(_surveyor(setting)))
    return found


def _on_equilibria(against: Callable[[Evidence], Counterexample | None], is_endemic: bool) -> Refuter:
    def refuter(setting: Setting) -> Counterexample | None:
        with np.errstate(all="ignore"):
            evidence = _evidence(setting)
            found, rows = against(evidence), evidence.rows
        tested = np.isfinite(rows.endemic[:, 0] if is_endemic else rows.r0).sum()
        require(found or tested >= _LEAST_ROWS, Text("It found the equilibrium at too few values."))
        return found

    return refuter


disease_free_local = _on_equilibria(Evidence.against_free_local, is_endemic=False)
disease_free_global = _on_equilibria(Evidence.against_free_global, is_endemic=False)
endemic_unique = _on_equilibria(Evidence.against_unique, is_endemic=True)
endemic_local = _on_equilibria(Evidence.against_endemic_local, is_endemic=True)
endemic_global = _on_equilibria(Evidence.against_endemic_global, is_endemic=True)
endemic_local_above_threshold = _on_equilibria(lambda evidence: evidence.unstable, is_endemic=True)


def lyapunov(setting: Setting, function: Expression, ceilings: Mapping[str, Expression], is_endemic: bool) -> Outcome:
    with np.errstate(all="ignore"):
        return Trial(_surveyor(setting), function, ceilings, is_endemic)()


def positivity(setting: Setting) -> Counterexample | None:
    with np.errstate(all="ignore"):
        return negative_compartment(family_of(setting))


def boundedness(setting: Setting) -> Counterexample | None:
    with np.errstate(all="ignore"):
        return endless_growth(family_of(setting))


def feasible_region(setting: Setting) -> Counterexample | None:
    return positivity(setting) or boundedness(setting)
