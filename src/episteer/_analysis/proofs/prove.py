"""`prove`: the theorems of a paper, for all values of the parameters."""

from __future__ import annotations

from episteer._analysis.proofs.checker.system import System
from episteer._analysis.proofs.driver import settle_all
from episteer._analysis.proofs.result import Proofs
from episteer._analysis.proofs.setting import Setting
from episteer._analysis.proofs.theorems import METHODS
from episteer._model.arguments import public
from episteer._model.budget import PROOF_LIMIT, check_time_limit
from episteer._model.context import Context, Progress, silent
from episteer._model.errors import Finding
from episteer._model.model import Model, spec_of
from episteer._model.resting import doubtful_offs
from episteer._model.text import Text

_OUTSIDE = Text(
    "The given values do not meet the hypotheses, since a parameter or a difference is 0 there. "
    "The theorems are about positive values."
)


@public
def prove(
    model: Model, *, time_limit: float = PROOF_LIMIT, progress: Progress = silent, context: Context | None = None
) -> Proofs:
    """Prove or refute, for all values of the parameters, the usual theorems on stability and on optimal control.

    Args:
        model: The model that the theorems are about.
        time_limit: The most seconds for each proof. The default counts processor time; a limit that is given goes
            by the wall clock.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> theorem = es.prove(es.load("sir-sanitation")).theorems[1]
        >>> theorem.name, theorem.verdict
        ('disease-free-local', 'proved')
    """
    check_time_limit(time_limit, zero_allowed=True)
    return proofs_in(Setting(spec_of(model)), time_limit)


def proofs_in(setting: Setting, time_limit: float = PROOF_LIMIT) -> Proofs:
    findings = doubtful_offs(setting.written)
    theorems = settle_all(setting, METHODS, time_limit, findings)
    if isinstance(system := setting.kept.get("system"), System) and system.point() is None:
        findings.append(Finding("outside-hypotheses", None, _OUTSIDE, "note"))
    return Proofs(Model(setting.written), tuple(theorems), tuple(findings))
