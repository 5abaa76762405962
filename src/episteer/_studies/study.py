"""The whole study of a model. A part that does not apply is left out, and one that fails does not sink the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

from episteer._analysis.analyze import analyze
from episteer._analysis.structure.check import check
from episteer._control.across.members import members_of
from episteer._control.across.solving import solve_across
from episteer._control.derivation.derive import derive
from episteer._control.optimize import solve
from episteer._control.problem.formulation import formulate
from episteer._control.problem.past import beginning_at
from episteer._control.problem.problem import chosen_controls
from episteer._control.solution import optimal_run
from episteer._language.data.model_data import has_data
from episteer._language.data.sources import Data
from episteer._model.context import report_progress
from episteer._model.data_options import DataKeywords, DataOptions, flag_of
from episteer._model.errors import EpisteerError, InputError, refusal
from episteer._model.model import Model, spec_of
from episteer._model.rules.usual import rules_of
from episteer._model.sections import Extra, Variant
from episteer._model.specification import Specification
from episteer._numerics.ahead import Ahead
from episteer._numerics.runs.simulation import simulate
from episteer._numerics.space import space_of
from episteer._numerics.workers import Workers
from episteer._studies.audit.audit import audit_with, needed_solves
from episteer._studies.audit.theorem_claims import settle_with_claims
from episteer._studies.chance.stochastic import OPTIMAL, stochastic_with
from episteer._studies.comparison.compare import by_family, compare_with, subsets
from episteer._studies.failures import explain
from episteer._studies.fitting.fit import fit
from episteer._studies.forecasting.outlook import forecast_from
from episteer._studies.helpers import helpers_for
from episteer._studies.solves import USUAL, Solves, Task
from episteer._studies.uncertainty.averted import Savings, savings_of
from episteer._studies.uncertainty.sensitivity import sensitivity_with
from episteer._studies.variation import vary

# With more controls than this, a report compares each alone with all together, not every subset.
_MOST_FOR_ALL_SUBSETS = 4
_RESOLVED = 40
_OWN_PARTS = ("check", "simulate", "analyze", "forecast", "derive", "sensitivity", "audit")
# A report on a model with groups leaves out what would take many minutes with more states than this: the algebra of
# `check`, a solve, thousands of runs, and a solve for each of many samples.
_MOST_STATES = {"check": 200, "optimize": 250, "sensitivity": 250, "decisions": 20}


@dataclass(frozen=True)
class Planning:
    """The options of `optimize` that a study takes, as they were given."""

    begin: float | date | str | None = None
    across: int | str | Iterable[str] | None = None


@dataclass
class Study:
    """`results` and `failures` are keyed by the command's name, or for one of the report's extras by its number.

    `given` is the model before any fit. `left_out` are the parts for which the model is too large.
    """

    model: Specification
    given: Specification
    data: Data | None
    results: dict[str | int, Any] = field(default_factory=dict)
    failures: dict[str | int, str] = field(default_factory=dict)
    reading: DataKeywords = field(default_factory=lambda: DataKeywords())
    planning: Planning = field(default_factory=Planning)
    left_out: list[str] = field(default_factory=list)

    @property
    def is_fitted(self) -> bool:
        return self.model.fit is not None and self.model.fit.joint is not None


def is_uncertain(model: Specification) -> bool:
    """Whether a fit or a range says what to sample."""
    return bool(model.fit and model.fit.joint) or any(quantity.range for quantity in model.quantities.values())


def run_study(
    model: Specification,
    data: Data | None = None,
    workers: int | None = None,
    reading: DataKeywords | None = None,
    planning: Planning | None = None,
    ahead: Ahead | None = None,
) -> Study:
    """With data, the model is fitted first, and the rest of the study is of the fitted model.

    `ahead` has the study's helpers, if they are started already.
    """
    if ahead is None:
        with helpers_for(model, workers) as ahead:
            return run_study(model, data, workers, reading, planning, ahead)
    study = Study(model, model, data, reading=reading or {}, planning=planning or Planning())
    DataOptions().overridden(study.reading)
    if (flags := [flag_of(k) for k, v in study.reading.items() if v is not None]) and not has_data(model, data):
        raise refusal("bad-option", f"{flags[0]} says how to read data, and there are none.", "Add --data FILE.")
    if has_data(model, data):
        try:
            study.results["fit"] = fit(Model(model), data, **study.reading)
            study.model = model = spec_of(study.results["fit"])
        except EpisteerError as error:
            # A plan that was asked for by name must not be made from the unfitted values.
            if study.planning != Planning() or model.undated:
                raise
            study.failures["fit"] = explain(error)
    if model.undated:
        raise InputError(model.undated)
    if study.planning != Planning():
        formulate(model)
    # A paper's claims are about its own problem, which begins at time 0.
    as_written, model = beginning_at(model, None), beginning_at(model, study.planning.begin)
    members = None if study.planning.across is None else members_of(model, study.planning.across, 0)
    study.model = model
    settings, solves = model.report, Solves(Workers(workers), ahead)
    parts: dict[str | int, tuple[str, Callable[[], Any]]] = {
        "check": ("Checking the model", partial(check, Model(model))),
        "simulate": ("Simulating", partial(simulate, Model(model))),
        "analyze": ("Analysing", partial(_analysis, model)),
    }

    def leaves_out(part: str) -> bool:
        if is_too_large := bool(model.groups) and len(model.states) > _MOST_STATES[part]:
            study.left_out.append(part)
        return is_too_large

    # The theorems are about states that never jump, so each would only be called undecided.
    if not model.events:
        ahead.add("prove", partial(settle_with_claims, model, model.claims if as_written == model else ()))
        parts["prove"] = ("Proving", lambda: ahead.result("prove").proofs)
    if leaves_out("check"):
        del parts["check"]
    if "fit" in study.results:
        parts["forecast"] = ("Forecasting", partial(forecast_from, study.results["fit"]))

    def optimum(variant: Variant) -> Any:
        return solves.all([Task.of(model, variant)])[0]

    # A plan that was asked for by name is made whatever its size.
    if model.objective and model.all_controls and (study.planning != Planning() or not leaves_out("optimize")):
        strategies = _strategies(model)
        solves.begin([*needed_solves(as_written), *_solves_of(model, strategies)])
        parts["derive"] = ("Deriving Pontryagin's conditions", partial(derive, Model(model)))
        parts["optimize"] = ("Optimising", partial(optimum, Variant()))
        if strategies:
            parts["compare"] = ("Comparing strategies", partial(compare_with, solves, model, strategies))
        if members:
            together = partial(solve_across, model, members, chosen_controls(model, None), USUAL, solve, 0)
            parts["across"] = ("Optimising for all members together", together)
        if study.is_fitted:
            parts["savings"] = ("Sampling what the schedule averts", partial(_savings, study, solves.pool))
    if is_uncertain(model) and not leaves_out("sensitivity"):
        is_usual = study.is_fitted and "optimize" in parts and settings.decisions is None
        usual = _RESOLVED if is_usual and not leaves_out("decisions") else None
        decisions = None if "optimize" not in parts else usual if settings.decisions is None else settings.decisions
        parts["sensitivity"] = (
            "Sampling",
            lambda: sensitivity_with(solves, model, space_of(model, None, None), decisions=decisions),
        )
    if settings.stochastic:
        by_chance = partial(stochastic_with, solves, model, settings.stochastic)
        parts["stochastic"] = ("Running the chain", by_chance)
        if "optimize" in parts:
            parts["stochastic optimum"] = ("Running the chain", partial(_optimum_by_chance, study, by_chance))
    for index, extra in enumerate(settings.extras):
        if extra.command != "optimize":
            ahead.add(index, partial(_extra_run, model, extra))
        run = partial(ahead.result, index) if index in ahead else partial(optimum, extra.variant)
        parts[index] = ("Running the scenarios", run)
    if model.claims:
        settled = partial(ahead.result, "prove") if "prove" in ahead else None
        parts["audit"] = ("Auditing the claims", partial(audit_with, solves, as_written, settled=settled))
    # What needs least of the helpers comes first, so that they have the time for their share.
    for done, key in enumerate(sorted(parts, key=lambda key: key not in _OWN_PARTS)):
        task, part = parts[key]
        report_progress(task, done, len(parts))
        try:
            study.results[key] = part()
        except Exception as error:
            study.failures[key] = explain(error)
    return study


def _analysis(model: Specification) -> Any:
    settings = model.report
    return analyze(Model(model), bifurcation=settings.bifurcation, contour=settings.contour, phase=settings.phase)


def _extra_run(model: Specification, extra: Extra) -> Any:
    varied = model.as_variant(extra.variant)
    if extra.command == "analyze":
        return _analysis(varied)
    return vary(Model(varied), *extra.vary) if extra.vary else simulate(Model(varied))


def _optimum_by_chance(study: Study, by_chance: Callable[..., Any]) -> Any:
    """None where there is no optimum or no chain, which their own sections tell."""
    best = study.results.get("optimize")
    is_possible = best and best.ok and "stochastic" in study.results and OPTIMAL not in study.model.rules
    return by_chance(policy=OPTIMAL) if is_possible else None


def _savings(study: Study, pool: Workers) -> Savings | None:
    best = study.results.get("across") or study.results.get("optimize")
    return savings_of(best, pool) if best and optimal_run(best) else None


def _strategies(model: Specification) -> list[tuple[str, ...]]:
    controls = chosen_controls(model, None)
    if model.report.strategies is not None:
        return [strategy for strategy in model.report.strategies if set(strategy) <= set(controls)]
    families = by_family(model, controls)
    if len(families) > _MOST_FOR_ALL_SUBSETS:
        return [*families, controls]
    return subsets(model, controls, None) if len(families) > 1 or (families and rules_of(model)) else []


def _solves_of(model: Specification, strategies: list[tuple[str, ...]]) -> list[Task]:
    tasks = []
    variants = [Variant(), *(Variant(only=strategy) for strategy in strategies)]
    for variant in [*variants, *(extra.variant for extra in model.report.extras if extra.command == "optimize")]:
        with suppress(EpisteerError):
            tasks.append(Task.of(model, variant))
    return tasks
