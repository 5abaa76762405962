"""`audit`: everything that a paper prints, recomputed."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from functools import cache
from typing import Any

import numpy as np

from episteer._analysis.equilibria.search import is_feasible
from episteer._analysis.proofs.result import Counterexample
from episteer._analysis.threshold.left_out import left_out_notes
from episteer._control.settings import Settings
from episteer._control.solution import optimal_run
from episteer._model.arguments import public
from episteer._model.budget import SOLVE_LIMIT
from episteer._model.context import Context, Progress, report_progress, silent
from episteer._model.errors import EpisteerError, Finding, refusal
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import ANALYSES, Expression, find
from episteer._model.groups.tables import table_findings
from episteer._model.model import Model, spec_of
from episteer._model.opaque import Opaque, internals
from episteer._model.result import Result
from episteer._model.sections import Claim
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.workers import Workers
from episteer._studies.audit.formula_claims import FormulaJudge
from episteer._studies.audit.theorem_claims import Settled, TheoremJudge
from episteer._studies.failures import explain
from episteer._studies.quantities import Quantities, with_objective
from episteer._studies.solves import USUAL, Solves, Task
from episteer._symbolic.attempts import limits_reached


@dataclass(frozen=True)
class Verdict(Opaque[Claim]):
    """`verdict` is agrees, close or differs; or None where nothing reliable could be computed, as `message` explains.

    `missing` and `extra` are terms that a formula lacks or should not have. `assumed` names the assumed values on
    which the computed number rests. A theorem or a Lyapunov function that differs has a `counterexample`.
    """

    where: str
    quantity: str
    printed: str
    _internals: Claim
    computed: float | Expression | None = None
    verdict: str | None = None
    cause: str | None = None
    message: str = ""
    missing: tuple[Expression, ...] = ()
    extra: tuple[Expression, ...] = ()
    assumed: tuple[str, ...] = ()
    counterexample: Counterexample | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Audit(Result):
    """A verdict on each of the model's claims."""

    model: Model
    claims: tuple[Verdict, ...]
    findings: tuple[Finding, ...] = ()

    @property
    def ok(self) -> bool:
        return all(claim.verdict in ("agrees", "close") for claim in self.claims)

    def _fields(self) -> dict[str, Any]:
        return {"claims": self.claims, "findings": self.findings}

    def _columns(self) -> list[tuple[str, Any]]:
        names = ("where", "quantity", "printed", "computed", "verdict", "cause", "message")
        columns = [(name, [getattr(claim, name) for claim in self.claims]) for name in names]
        return [*columns, ("assumed", [" ".join(claim.assumed) for claim in self.claims])]


@public
def audit(
    model: Model,
    *,
    time_limit: float = SOLVE_LIMIT,
    workers: int | None = None,
    progress: Progress = silent,
    context: Context | None = None,
) -> Audit:
    """Recompute each of the model's claims.

    Args:
        model: A model with [[claims]].
        time_limit: The most seconds for each optimal control. The default counts processor time; a
            limit that is given goes by the wall clock.
        workers: How many cores to use; by default all.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> es.audit(es.load("sir-sanitation")).claims[0].verdict
        'agrees'
    """
    spec = spec_of(model)
    if not spec.claims:
        remedy = 'Add [[claims]] with where = "table 2", quantity = "peak(I)" and printed = "238".'
        raise refusal("nothing-to-audit", "The model has no claims.", remedy, spec.file)
    solves, settings = Solves(Workers(workers)), Settings(time_limit=time_limit)
    solves.all(needed_solves(spec, settings))
    return audit_with(solves, spec, settings)


def needed_solves(model: Specification, settings: Settings = USUAL) -> list[Task]:
    tasks = []
    for claim in model.claims:
        with suppress(EpisteerError):
            tasks += [Task.of(model, claim.variant, settings)] if claim.optimal and claim.kind == "number" else []
    return tasks


def audit_with(
    solves: Solves, model: Specification, settings: Settings = USUAL, settled: Callable[[], Settled] | None = None
) -> Audit:
    """`settled` gives what a study has found out about the theorems anyway."""
    judge, quantities, verdicts = FormulaJudge(), cache(Quantities), {}
    findings = list(table_findings(model))
    if model.events and any(_is_analysed(claim) for claim in model.claims if claim.kind in ("number", "formula")):
        findings += left_out_notes(model)
    theorems = TheoremJudge(model, findings)
    # What a study's helpers may still be working on comes last.
    in_turn = sorted(enumerate(model.claims), key=lambda pair: pair[1].is_theorem or pair[1].optimal)
    for done, (place, claim) in enumerate(in_turn):
        report_progress("Auditing the claims", done, len(model.claims))
        verdict = Verdict(claim.where, claim.quantity, claim.printed, claim)
        late: list[Finding] = []
        try:
            varied = model.as_variant(claim.variant)
            if claim.is_theorem:
                verdict = replace(verdict, **vars((settled and settled().claims.get(claim)) or theorems(claim)))
            elif claim.kind != "number":
                with limits_reached(late):
                    judged = judge(varied, claim)
                verdict = replace(
                    verdict,
                    computed=judged.right,
                    verdict="agrees" if judged.agrees else "differs",
                    **vars(judged.slip),
                )
            elif claim.optimal:
                verdict = _under_optimum(verdict, solves, Task.of(model, claim.variant, settings))
            else:
                verdict = _at_rest(verdict, quantities(varied))
        except EpisteerError as error:
            verdict = replace(verdict, message=explain(error))
        if late:
            verdict = replace(verdict, message=Text("{cause} {advice}", cause=verdict.message, advice=late[0].message))
        verdicts[place] = verdict
    return Audit(Model(model), tuple(verdicts[place] for place in sorted(verdicts)), tuple(findings))


def _is_analysed(claim: Claim) -> bool:
    return "R0" in claim.subject.names or bool(find([claim.subject], ANALYSES))


def as_decimal(printed: str) -> str:
    """A printed number without brackets, and 1.2*10^-3 as 1.2e-3. Any other formula is no decimal afterwards."""
    raised = re.sub("[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0>", printed)
    plain = re.sub(r"[\s()_]", "", unicodedata.normalize("NFKC", raised)).replace("−", "-")
    return re.sub(r"\*10(?:\^|\*\*)(?=[-+]?\d+$)", "e", plain)


def last_place(printed: str) -> float:
    """The value of one unit in a printed number's last digit; 0 for a formula such as 1/3, which is exact."""
    try:
        return 10.0 ** int(Decimal(as_decimal(printed)).as_tuple().exponent)
    except (InvalidOperation, OverflowError):
        return 0.0


def judge_number(printed: str, value: float, computed: float) -> str:
    difference = abs(computed - value)
    if difference <= last_place(printed) / 2 + 1e-9 * abs(value):
        return "agrees"
    return "close" if difference <= 0.01 * max(abs(value), abs(computed)) else "differs"


def _numbered(verdict: Verdict, computed: float, assumed: list[str]) -> Verdict:
    if not math.isfinite(computed):
        return replace(verdict, message=Text("The quantity has no value."))
    value = evaluate(internals(verdict).value, {})
    verdict = replace(
        verdict, computed=computed, verdict=judge_number(verdict.printed, value, computed), assumed=tuple(assumed)
    )
    if verdict.verdict == "agrees" and abs(computed - value) > max(
        0.2 * abs(computed), 0.2 * last_place(verdict.printed)
    ):
        return replace(verdict, message=Text("It agrees only because so few digits are printed."))
    is_r0 = verdict.verdict == "differs" and str(internals(verdict).subject) == "R0"
    if is_r0 and judge_number(verdict.printed, value, computed**2) == "agrees":
        return replace(verdict, cause="squared", message=Text("This is the square of R0."))
    return verdict


def _at_rest(verdict: Verdict, quantities: Quantities) -> Verdict:
    model, subject = quantities.model, internals(verdict).subject
    computed = quantities(subject)

    def matters(name: str) -> bool:
        moved = model.at({name: 1.1 * model.values[name] or 0.01})
        try:
            return not math.isclose(Quantities(moved, quantities)(subject), computed, rel_tol=1e-7)
        except EpisteerError:
            return True

    verdict = _numbered(verdict, computed, list(filter(matters, model.assumed)))
    if find([subject], ["endemic"]) and not is_feasible(quantities.field, np.nan_to_num(quantities.endemic[0])):
        return replace(verdict, message=Text("This equilibrium has a negative compartment."))
    return verdict


def _under_optimum(verdict: Verdict, solves: Solves, task: Task) -> Verdict:
    (best,), model = solves.all([task]), task.model
    if not best.ok or (run := optimal_run(best)) is None:
        return replace(
            verdict, message=Text("The optimum is not verified, so there is no verdict. {why}", why=best.message)
        )
    subject = with_objective(model, internals(verdict).subject)
    assumed = [name for name in model.assumed if name in model.states or name in model.used_names([subject])]
    return _numbered(verdict, Quantities(run.model)(subject, run.policy), assumed)
