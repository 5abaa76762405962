"""`compare`: the optimum of each strategy, and what each buys for its cost."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from itertools import chain, combinations

from episteer._control.optimize import adopt
from episteer._control.problem.past import PAST_CODES, beginning_at, refuse_constants_in_past
from episteer._control.problem.problem import chosen_controls
from episteer._control.settings import Settings
from episteer._control.solution import Solution, optimal_run
from episteer._model.arguments import public
from episteer._model.budget import SOLVE_LIMIT
from episteer._model.context import Context, Progress, silent
from episteer._model.errors import Finding, InputError, SolverError, refusal
from episteer._model.expressions.tree import Expression, Name, number
from episteer._model.frozen import Named
from episteer._model.groups.tables import table_findings
from episteer._model.model import Model, spec_of
from episteer._model.names import canonical
from episteer._model.opaque import internals
from episteer._model.sizes import require_few_states
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import resting_policy, run_model
from episteer._numerics.workers import Workers
from episteer._studies.comparison.baseline import baseline_of, broken_without_control, no_option
from episteer._studies.comparison.dominance import rank
from episteer._studies.comparison.measures import cases_and_cost
from episteer._studies.comparison.result import Comparison, RuleOutcome, Strategy
from episteer._studies.comparison.rules import compare_rules, left_out
from episteer._studies.solves import USUAL, Solves, Task, solve_task
from episteer._studies.variation import checked_values

MOST_STRATEGIES = 256
# Outcomes are known to about this share of their size, so smaller differences are ties.
_RESOLUTION = 1e-5


@public
def compare(
    model: Model,
    strategies: Iterable[Iterable[str]] | None = None,
    *,
    only: Iterable[str] | None = None,
    vary: tuple[str, Iterable[float]] | None = None,
    begin: float | date | str | None = None,
    cases: str | None = None,
    cost: str | None = None,
    method: str = "auto",
    time_limit: float = SOLVE_LIMIT,
    workers: int | None = None,
    progress: Progress = silent,
    context: Context | None = None,
) -> Comparison:
    """Optimise each strategy, and rank them by cost-effectiveness. The model's rules are set beside them.

    Args:
        model: A model with controls and an objective.
        strategies: The controls of each strategy; by default every subset, with a grouped control as one.
        only: The controls whose subsets are taken.
        vary: A name and values, such as `("C", [1, 2, 5])`. All controls are then optimised at each value of that
            parameter, or of that constraint's right side.
        begin: Keep the controls off before this time, date or "today", the end of the fitted data.
        cases: The measure to avert; by default the outcome of that name.
        cost: The measure of what that costs; by default the outcome of that name.
        method: auto, collocation, sweep or shooting.
        time_limit: The most seconds for each optimal control. The default counts processor time; a
            limit that is given goes by the wall clock.
        workers: How many cores to use; by default all.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> [each.controls for each in es.compare(es.load("sir-quarantine"), [["u2"]]).strategies]
        [(), ('u2',)]
    """
    solves = Solves(Workers(workers))
    return compare_with(
        solves,
        beginning_at(spec_of(model), begin),
        strategies,
        only,
        vary,
        cases,
        cost,
        Settings(method, time_limit=time_limit),
    )


def compare_with(
    solves: Solves,
    model: Specification,
    strategies: Iterable[Iterable[str]] | None,
    only: Iterable[str] | None = None,
    vary: tuple[str, Iterable[float]] | None = None,
    cases: str | None = None,
    cost: str | None = None,
    settings: Settings = USUAL,
    with_rules: bool = True,
) -> Comparison:
    require_few_states(model, "A comparison")
    controls = chosen_controls(model, only)
    # What no strategy could be solved for is refused here, once.
    Task(model, controls, settings).problem()
    refuse_constants_in_past(model, controls)
    burden, spending, findings = cases_and_cost(model, cases, cost)
    name = None if vary is None else vary[0] if vary[0] in model.constraints else canonical(vary[0])
    if vary is None or name is None:
        tasks = [Task(model, subset, settings) for subset in subsets(model, controls, strategies)]
    elif strategies is not None:
        raise refusal("bad-option", "Strategies cannot be listed while a value is varied.", "Use --only with --vary.")
    else:
        tasks = [
            Task(_varied(model, name, value), controls, settings, value)
            for value in checked_values(model, name, vary[1])
        ]
    solutions = solves.all(tasks)
    _keep_nesting(tasks, solutions)
    findings += dict.fromkeys(f for solution in solutions for f in solution.findings if f.code in PAST_CODES)
    findings += table_findings(model)
    # A weight changes what is chosen, not what a choice costs: all are priced at the model's own.
    is_weight = name is not None and not _moves_states(model, name)
    if is_weight and spending is not None and name in model.equations.expand(spending).names:
        findings.append(
            Finding(
                "own-prices", name, Text("Costs are counted at the model's own {name}.", name=Name(name or "")), "note"
            )
        )
    rows = [
        _weighed(model if is_weight else task.model, task, found, burden, spending)
        for task, found in zip(tasks, solutions, strict=True)
    ]
    rules, remarks = list[RuleOutcome](), left_out(list(model.rules))
    if with_rules and name is None:
        rules, remarks = compare_rules(model, controls, solutions, burden, spending, settings)
    rows = _ranked(rows) if name is None or is_weight else rows
    if broken := _broken_without_control(tasks, solutions):
        findings.insert(0, no_option(broken))
    baseline = baseline_of(rows) if broken else None
    return Comparison(Model(model), tuple(rows), name, burden, spending, (*findings, *remarks), tuple(rules), baseline)


def _broken_without_control(tasks: list[Task], solutions: list[Solution]) -> list[str]:
    """In any of the runs that cases averted are counted from. A verified strategy of no control settles it."""
    if not tasks[0].controls and solutions[0].ok:
        return []
    runs = {
        (id(task.model), found.horizon): task.model for task, found in zip(tasks, solutions, strict=True) if found.ok
    }
    return list(dict.fromkeys(name for (_, end), model in runs.items() for name in broken_without_control(model, end)))


def by_family(model: Specification, controls: Iterable[str]) -> list[tuple[str, ...]]:
    """Each plain control alone, and the members of each grouped one together."""
    return [tuple(members) for members in model.groups.by_head(controls).values()]


def subsets(
    model: Specification, controls: tuple[str, ...], given: Iterable[Iterable[str]] | None
) -> list[tuple[str, ...]]:
    """No control comes first, and smaller sets before larger."""
    listed = None if given is None else [chosen_controls(model, strategy) for strategy in given]
    families = by_family(model, controls)
    if (2 ** len(families) if listed is None else len(listed)) > MOST_STRATEGIES:
        raise refusal("too-large", f"That makes more than {MOST_STRATEGIES} strategies.", "Name some with --strategy.")
    every = (tuple(chain(*subset)) for size in range(len(families) + 1) for subset in combinations(families, size))
    return list(every) if listed is None else sorted(dict.fromkeys([(), *listed]), key=len)


def _varied(model: Specification, name: str, value: float) -> Specification:
    if name not in model.constraints or name in model.parameters:
        return model.with_values({name: value})
    return replace(
        model, constraints=Named({**model.constraints, name: replace(model.constraints[name], right=number(value))})
    )


def _moves_states(model: Specification, name: str) -> bool:
    if name not in model.parameters:
        return name not in model.constraints
    other = model.at({name: 2 * model.parameters[name] + 1})
    changed = {key for key, value in model.values.items() if other.values[key] != value}
    formulas = [*model.equations.rates.values(), *(f for event in model.events.values() for f in event.formulas)]
    rates = [model.equations.expand(formula) for formula in formulas]
    return (
        bool(changed & set(model.states))
        or any(changed & rate.names for rate in rates)
        or other.resting != model.resting
    )


def _keep_nesting(tasks: list[Task], solutions: list[Solution]) -> None:
    """Whatever some controls can do, more can do too. A larger set that did worse starts from the smaller's policy."""
    for index, task in enumerate(tasks):
        model = task.model
        can_rest = {name for name, value in model.control_values.items() if model.is_within_bounds(name, value)}
        inside = [
            found
            for other, found in zip(tasks[:index], solutions, strict=False)
            if set(other.controls) < set(task.controls) <= {*other.controls, *can_rest} and math.isfinite(_cost(found))
        ]
        smaller = min(inside, key=_cost, default=None)
        found = None if smaller is None else internals(smaller)
        if smaller is None or found is None or found.run is None or _cost(own := solutions[index]) <= found.cost:
            continue
        # A control that stays off leaves the same optimum, which two solves give differently in the last digits.
        is_same = own.ok and _cost(own) < found.cost + task.settings.tolerance * found.scale
        solutions[index] = (is_same and adopt(own, smaller, task.settings)) or min(
            solve_task(task, [found.run]), own, key=_cost
        )


def _cost(solution: Solution) -> float:
    assessment = internals(solution)
    return assessment.cost if assessment and assessment.feasible else math.inf


def _weighed(
    model: Specification, task: Task, solution: Solution, burden: Expression | None, spending: Expression | None
) -> Strategy:
    def measured(model: Specification, policy: Piecewise | None) -> list[float]:
        try:
            run = policy and run_model(model, policy, filter(None, (burden, spending)))
        except (SolverError, InputError):
            run = None
        return [run.measure(measure) if run and measure else math.nan for measure in (burden, spending)]

    optimum = optimal_run(solution)
    cases, cost = measured(model.at(solution.constants), optimum.policy if optimum else None)
    usual_cases, usual_cost = measured(model, resting_policy(model, optimum.end) if optimum else None)
    averted, extra = (
        0.0 if abs(a - b) <= 1e-8 * abs(a) else a - b for a, b in ((usual_cases, cases), (cost, usual_cost))
    )
    acer = extra / averted if averted > _RESOLUTION * abs(usual_cases) and solution.ok else None
    return Strategy(
        task.controls, task.value, solution.status, solution.message, solution.objective, solution.outcomes,
        cases, cost, averted, extra, acer, solution,
    )  # fmt: skip


def _ranked(rows: list[Strategy]) -> list[Strategy]:
    sound = [
        k for k, row in enumerate(rows) if row.status == "verified" and math.isfinite(row.averted + row.extra_cost)
    ]
    effects, costs = [rows[k].averted for k in sound], [rows[k].extra_cost for k in sound]
    ties = (_RESOLUTION * max(map(abs, values), default=0.0) for values in (effects, costs))
    for index, found in zip(sound, rank(effects, costs, *ties), strict=True):
        by = tuple(sound[k] for k in found.by)
        rows[index] = replace(
            rows[index], icer=found.icer, dominated=bool(found.dominance), dominance=found.dominance, dominated_by=by
        )
    return rows
