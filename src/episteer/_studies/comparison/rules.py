"""Rules beside the optimum: what each gives up, and an alarm if one does better."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from episteer._control.settings import Settings
from episteer._control.solution import Solution, optimal_run
from episteer._model.context import report_progress
from episteer._model.errors import Finding, InputError, SolverError
from episteer._model.expressions.tree import Expression
from episteer._model.frozen import Named
from episteer._model.opaque import internals
from episteer._model.rules.closed_loop import in_force, under_rule
from episteer._model.rules.usual import rules_of
from episteer._model.sections import Rule
from episteer._model.specification import Specification
from episteer._model.text import Digits, Sentences, Text
from episteer._numerics.rules.running import breaches, run_rule
from episteer._numerics.rules.second_route import disagreement
from episteer._numerics.runs.run import resting_policy, run_model
from episteer._numerics.runs.simulation import simulation_from
from episteer._studies.comparison.result import RuleOutcome
from episteer._studies.solves import USUAL, Task, solve_task

# The two routes each hold about eight digits, and lose some at every switch.
_AGREEMENT = 1e-5
# An optimum under constraints is verified to this share of the cost's scale, so a rule that gains less only ties.
_TIE = 1e-4
_STANDINGS = ("verified", "unverified", "infeasible", "failed")


def compare_rules(
    model: Specification,
    controls: Sequence[str],
    solutions: Sequence[Solution],
    burden: Expression | None,
    spending: Expression | None,
    settings: Settings = USUAL,
) -> tuple[list[RuleOutcome], list[Finding]]:
    """The rules that move no other `controls`, the best first. One that is not verified comes after all that are."""
    offered = {name: in_force(model, rule) for name, rule in rules_of(model).items()}
    rules = {name: rule for name, rule in offered.items() if set() < set(rule.controls) <= set(controls)}
    findings = left_out([name for name in model.rules if name not in rules])
    best = best_of(model, solutions)
    rows = []
    for done, (name, rule) in enumerate(rules.items()):
        report_progress("Running the rules", done, len(rules))
        free = tuple(n for n in model.constants_of(rule) if n in model.thresholds or n in controls)
        constants, remarks = (
            _tuned(model, name, Task(under_rule(model, rule, free), free, settings), best) if free else ({}, [])
        )
        rows.append(
            replace(_outcome(model, name, rule, constants, best, (burden, spending)), constants=Named(constants))
        )
        findings += remarks
        findings += _alarms(model, rows[-1], solutions)
    rows.sort(key=lambda row: (_STANDINGS.index(row.status), model.sign * row.objective if row.simulation else 0))
    return rows, findings


def _tuned(
    model: Specification, name: str, task: Task, best: Solution | None
) -> tuple[dict[str, float], list[Finding]]:
    """The best values of a rule's own constants or, failing those, the ones that they have when off."""
    if best and isinstance(model.horizon, tuple):
        task = replace(task, model=task.model.with_horizon(best.horizon))
    found = solve_task(task)
    values = {n: (found.constants if optimal_run(found) else model.parameters)[n] for n in task.controls}
    message = Text(
        "The constants of the rule {name} may not be its best, so it may give up less than is shown. {why}",
        name=name,
        why=found.message,
    )
    return values, [] if found.ok else [Finding("rule-not-tuned", name, message)]


def left_out(names: Sequence[str]) -> list[Finding]:
    message = Text(
        "These rules are left out, since their controls are held or not compared, or a value is varied: {names}.",
        names=list(names),
    )
    return [Finding("rules-left-out", None, message, "note")] if names else []


def best_of(model: Specification, solutions: Iterable[Solution]) -> Solution | None:
    """The verified optimum that the rules are measured against."""
    return min((s for s in solutions if s.ok and s.optimized), key=lambda s: model.sign * s.objective, default=None)


def _outcome(
    model: Specification,
    name: str,
    rule: Rule,
    constants: Mapping[str, float],
    best: Solution | None,
    measures: tuple[Expression | None, ...],
) -> RuleOutcome:
    assert model.objective
    moved = {*rule.controls, *constants} - model.thresholds
    controls = tuple(control for control in model.all_controls if control in moved)
    tuned = model.at(constants) if constants else model
    # A rule does not say when to stop, so a free final time is that of the optimum.
    end, wanted = best.horizon if best else None, [model.objective.measure, *filter(None, measures)]
    try:
        run = run_rule(tuned, rule, wanted, end=end)
    except SolverError as error:
        return RuleOutcome(name, controls, "failed", error.finding.message, Named())
    except InputError as error:
        return RuleOutcome(name, controls, "failed", error.mistakes[0].message, Named())
    simulation = simulation_from(model, run, rule=name)
    objective, cases, cost = (run.measure(m) if m else math.nan for m in (model.objective.measure, *measures))
    faults = [finding.message for finding in simulation.findings if finding.level == "error"]
    if faults or not math.isfinite(objective):
        return RuleOutcome(name, controls, "failed", (*faults, Text("The objective has no value."))[0], Named())
    if broken := breaches(run):
        status, message = "infeasible", Text("{reasons}", reasons=Sentences(finding.message for finding in broken[:3]))
    elif (gap := disagreement(tuned, rule, run)) <= _AGREEMENT:
        status, message = "verified", Text("It keeps to every constraint, and a second integrator gives the same run.")
    elif math.isfinite(gap):
        status, message = "unverified", Text("A second integrator differs by {share} of a value.", share=Digits(gap, 2))
    else:
        status, message = "unverified", Text("A second integrator cannot finish the run.")
    row = RuleOutcome(
        name, controls, status, message, simulation.outcomes, objective, cases, cost, simulation=simulation
    )
    try:
        idle = run_model(model, resting_policy(model, end), wanted)
        usual = [idle.measure(m) if m else math.nan for m in (model.objective.measure, *measures)]
    except SolverError:
        usual = [math.nan] * 3
    row = replace(row, averted=usual[1] - cases, extra_cost=cost - usual[2])
    if best is None or status != "verified":
        return row
    given_up, gain = (model.sign * (value - best.objective) for value in (objective, usual[0]))
    return replace(row, given_up=given_up, share_of_gain=1 - given_up / gain if gain > _margin(best) else None)


def _margin(solution: Solution) -> float:
    assessment = internals(solution)
    return _TIE * assessment.scale if assessment else math.inf


def _alarms(model: Specification, row: RuleOutcome, solutions: Sequence[Solution]) -> list[Finding]:
    """A rule is one of the schedules that an optimisation of its controls chose from."""
    can_rest = {name for name, value in model.control_values.items() if model.is_within_bounds(name, value)}
    for solution in reversed(solutions) if row.status == "verified" else ():
        if not set(row.controls) <= set(solution.optimized) <= {*row.controls, *can_rest}:
            continue
        if solution.status == "infeasible":
            message = Text(
                "The rule {name} keeps to every constraint, though the optimiser found no schedule that does.",
                name=row.name,
            )
        elif model.sign * (solution.objective - row.objective) > _margin(solution):
            message = Text(
                "The rule {name} gives {own}, which beats the optimum of {found}. So that is not the best schedule: "
                "try another method, or more time.",
                name=row.name,
                own=Digits(row.objective, 8),
                found=Digits(solution.objective, 8),
            )
        else:
            continue
        return [Finding("rule-beats-optimum", row.name, message, "error")]
    return []
