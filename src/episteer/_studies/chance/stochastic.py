"""`stochastic`: the model as single people who move at random."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from episteer._control.problem.formulation import formulate
from episteer._control.problem.past import beginning_at, excesses_from_beginning
from episteer._control.problem.problem import chosen_controls
from episteer._model.arguments import public
from episteer._model.context import Context, Progress, report_progress, silent
from episteer._model.errors import Finding, SolverError, refusal
from episteer._model.expressions.tree import MEASURES, Expression, apply, find
from episteer._model.frozen import Named
from episteer._model.groups.tables import table_findings
from episteer._model.model import Model, spec_of
from episteer._model.names import canonical, suggestion
from episteer._model.printing import format_number
from episteer._model.resting import doubtful_offs
from episteer._model.rules.usual import rules_of
from episteer._model.sections import Rule
from episteer._model.sizes import require_few_states
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._model.transitions import Transition
from episteer._numerics.arrays import Array, read_only
from episteer._numerics.events.running import schedule as due_times
from episteer._numerics.fast_start import times_to_draw
from episteer._numerics.native.fallback import without_native_code
from episteer._numerics.rules.running import run_rule
from episteer._numerics.runs.run import Run, resting_policy, run_model
from episteer._numerics.runs.simulation import states_at
from episteer._numerics.stochastic.choice import affordable_method, chunks, expected_jumps
from episteer._numerics.stochastic.job import Job, Method
from episteer._numerics.workers import Workers
from episteer._studies.chance.distributions import chance_of, distribution_of, quantiles_of
from episteer._studies.chance.ensemble import Limit, Survey, run_survey
from episteer._studies.chance.extinction import beginning_of, early_extinction, extinction_findings
from episteer._studies.chance.reading import Chain, chain_of, negative_rate, require_no_negative_rate
from episteer._studies.chance.result import Firings, Move, Stochastic, Workings
from episteer._studies.solves import Solves, Task, policy_to_test
from episteer._studies.uncertainty.followed import compartments
from episteer._studies.uncertainty.statistics import LEVELS

OPTIMAL = "optimal"
_METHODS: dict[str, Method | None] = {"auto": None, "exact": "exact", "tau": "tau-leaping"}
# The rows of outcomes take at most 320 MB.
MOST_RUNS, _MOST_VALUES = 10_000_000, 40_000_000
# Several hours of one core.
_MOST_JUMPS = 1e12
# The bands' runs take at most 40 MB. A 2.5% quantile of the most is within a third of a per cent in rank. Members of
# groups are followed only where that leaves room for the least.
_BAND_VALUES, _MOST_BAND_RUNS, _LEAST_BAND_RUNS = 5_000_000, 10_000, 500
_TIMES, _PATHS = 101, 5
# So many timed events get a time just before them too, this share of the horizon earlier, to show their jumps upright.
_MOST_SHARP_EVENTS, _JUST_BEFORE = 50, 1e-9
# A constraint is broken if passed by this share of its size: rounding, or ten times the tolerance of an optimum.
_SLACK, _OPTIMAL_SLACK = 1e-9, 1e-5


@public
def stochastic(
    model: Model,
    *,
    runs: int = 1000,
    seed: int = 0,
    method: str = "auto",
    policy: str | None = None,
    begin: float | date | str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = silent,
    context: Context | None = None,
) -> Stochastic:
    """Run the model many times as a Markov chain, in which single people move at random.

    Args:
        model: A model whose states are numbers of people.
        runs: How many times to run it.
        seed: The same seed gives the same answer, with any workers.
        method: exact, tau for tau-leaping, or auto, which is exact where that is affordable.
        policy: "optimal" for the schedule and the constants that `optimize` finds, or the name of a rule. By default
            each control is off, or at the value given to it by `with_values`.
        begin: With a policy, keep the controls off before this time, date or "today".
        workers: How many cores to use; by default all.
        scheduler: A Dask client or address to run on.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> found = es.stochastic(es.load("boarding-school"), runs=100)
        >>> found.method, 0 < found.extinction < 1
        ('exact', True)
    """
    if begin is not None and policy is None:
        raise refusal("bad-option", "--begin is about the controls, which are off here.", "Add --policy optimal.")
    spec = beginning_at(spec_of(model), begin)
    with Workers(workers, scheduler) as pool:
        return stochastic_with(Solves(pool), spec, runs, seed, method, policy)


def stochastic_with(
    solves: Solves, model: Specification, runs: int, seed: int = 0, method: str = "auto", policy: str | None = None
) -> Stochastic:
    _check_options(model, runs, seed, method)
    policy, rule = _policy_named(model, policy)
    objective = [model.objective.measure] if model.objective else []
    wanted = [*model.outcomes.values(), *objective, *(c.excess for c in model.constraints.values() if not c.always)]
    chain, schedule = chain_of(model, rule, wanted), None
    if rule is not None:
        # What is wrong with a rule is told best by its own deterministic run.
        run_rule(model, rule)
    elif policy is not None:
        _, optimum = policy_to_test(solves, Task(model, chosen_controls(model, None)))
        chosen = {name: optimum.model.parameters[name] for name in model.constant_controls}
        chain, schedule = chain_of(model.at(chosen), None, wanted), optimum.policy
    schedule = schedule or resting_policy(chain.model).cut([model.begin])
    report_progress("Reading the model as a chain", 0, 1)
    sides = [side for constraint in model.constraints.values() for side in (constraint.left, constraint.right)]
    run = run_model(chain.model, schedule, [*wanted, *sides])
    require_no_negative_rate(chain, run)
    beginning = beginning_of(model, chain, schedule)
    outcomes = dict(model.outcomes) or _usual_outcomes(model, chain, beginning.infected)
    measures = (*outcomes.values(), *objective)
    limits, excesses = _limits(model, run, _OPTIMAL_SLACK if policy and rule is None else _SLACK)
    atoms, times = find([*measures, *wanted], MEASURES), _times(run)
    job = Job(
        chain.model,
        chain.transitions,
        times,
        schedule,
        tuple(map(chain.in_runs, atoms)),
        excesses,
        beginning.infected,
        seed=seed,
        running_totals=chain.running_totals,
    )
    jumps = expected_jumps(job)
    job = replace(job, method=_method(method, jumps, runs))
    series = _series(model, chain, len(times))
    band_runs = min(runs, _MOST_BAND_RUNS, max(_BAND_VALUES // (len(times) * len(series)), _PATHS))
    survey = Survey(job, atoms, measures, limits, tuple(series.values()), band_runs, beginning.limit)
    try:
        found = run_survey(survey, chunks(job, jumps, runs), solves.pool)
    except SolverError as error:
        if error.finding.code != "negative-rate":
            raise
        raise negative_rate(model, error.finding.message) from None
    spreads = [distribution_of(values, run.measure(m)) for m, values in zip(measures, found.values.T, strict=True)]
    findings = [*chain.findings, *doubtful_offs(model), *table_findings(model)]
    findings += extinction_findings(beginning, chain, found.early, found.undecided, runs)
    findings += _undefined({name: spread.failed for name, spread in zip(outcomes, spreads, strict=False)}, runs)
    findings += [] if found.is_native else [without_native_code()]
    curves, states = dict(zip(series, found.curves.transpose(2, 0, 1), strict=True)), states_at(run, times)
    found.values.flags.writeable = False
    return Stochastic(
        Model(model),
        runs,
        seed,
        job.method,
        policy,
        Named((name, chain.model.parameters[name]) for name in model.constant_controls),
        tuple(_move(chain, each) for each in chain.transitions),
        Named(zip(outcomes, spreads, strict=False)),
        spreads[-1] if objective else None,
        Named(zip(model.constraints, (chance_of(*map(int, row)) for row in found.limits), strict=True)),
        Named(
            (name, Firings(chance_of(int(fired), runs), float(total / runs)))
            for name, (fired, total) in zip(chain.model.events, found.firings, strict=True)
        ),
        beginning.branching.extinction if beginning.branching else None,
        early_extinction(beginning, found.early, found.undecided, runs),
        read_only(times),
        band_runs,
        Named((name, _bands(values)) for name, values in curves.items()),
        Named((name, read_only(values[:_PATHS])) for name, values in curves.items()),
        Named((name, read_only(states[:, list(places)].sum(axis=1))) for name, places in series.items()),
        tuple(findings),
        Workings(chain, beginning, run, Named(outcomes), found.values),
    )


def _check_options(model: Specification, runs: int, seed: int, method: str) -> None:
    if method not in _METHODS:
        raise refusal("bad-option", f"There is no method '{method}'.", suggestion(method, _METHODS, "methods"))
    if seed < 0:
        raise refusal("bad-option", f"The seed is {seed}.", "Give a whole number from 0 up.")
    most = min(MOST_RUNS, _MOST_VALUES // (len(model.outcomes) + 1))
    if not 1 <= runs <= most:
        code = "bad-option" if runs < 1 else "too-large"
        raise refusal(code, f"{runs} runs were asked for.", f"Ask for 1 to {most}. Another --seed gives more.")
    require_few_states(model, "A Markov chain")


def _policy_named(model: Specification, name: str | None) -> tuple[str | None, Rule | None]:
    """A rule of the user's that is called optimal keeps its name."""
    if name is None:
        return None, None
    rules = rules_of(model)
    for key, rule in rules.items():
        if canonical(key) == canonical(name):
            return key, rule
    if name != OPTIMAL:
        raise refusal("bad-option", f"There is no policy '{name}'.", suggestion(name, [OPTIMAL, *rules], "policies"))
    formulate(model)
    return name, None


def _usual_outcomes(model: Specification, chain: Chain, infected: tuple[str, ...]) -> dict[str, Expression]:
    """For a model that names none: the peak of each infected compartment, and where each of the others ends."""
    found: dict[str, Expression] = {}
    for name, total in compartments(model, [name for name in model.states if name in chain.model.states]).items():
        kind = "final" if total.names.isdisjoint(infected) else "peak"
        if total.names.isdisjoint(model.settings):
            found[f"{kind}({name})"] = apply(kind, total)
    return found


def _limits(model: Specification, run: Run, slack: float) -> tuple[tuple[Limit, ...], tuple[Expression, ...]]:
    """One at all times counts from when the controls begin."""
    limits, excesses = [], list[Expression]()
    for constraint in model.constraints.values():
        sides = (constraint.left, constraint.right)
        if constraint.always:
            size, first = float(np.nanmax(np.abs(run.on_steps(sides)[1]))), len(excesses)
            excesses += excesses_from_beginning(model, constraint)
            limits.append(Limit(slack * size, places=tuple(range(first, len(excesses)))))
        else:
            size = float(np.abs(np.nan_to_num([run.measure(side) for side in sides])).max())
            limits.append(Limit(slack * size, constraint.excesses))
    return tuple(limits), tuple(excesses)


def _times(run: Run) -> Array:
    due = np.array([time for time, _ in due_times(run.model, run.end)])
    sharp = [*due, *(due[due > 0] - _JUST_BEFORE * run.end)] if len(due) <= _MOST_SHARP_EVENTS else []
    return np.union1d(times_to_draw([run.states], run.end, _TIMES), sharp)


def _method(asked: str, jumps: float, runs: int) -> Method:
    method = _METHODS[asked] or affordable_method(jumps, runs)
    if method == "exact" and jumps * runs > _MOST_JUMPS:
        message = f"Exact runs would move about {format_number(jumps * runs, 2)} people one by one."
        raise refusal("too-large", message, "Ask for fewer runs, or for --method tau.")
    return method


def _series(model: Specification, chain: Chain, times: int) -> dict[str, tuple[int, ...]]:
    """The places of the states that each band adds up: totals first, and then members if there is room."""
    places = {name: place for place, name in enumerate(chain.model.states)}
    own = [name for name in model.states if name in places]
    totals = compartments(model, [name for name in own if name not in model.settings])
    series = {name: tuple(sorted(places[part] for part in total.names)) for name, total in totals.items()}
    everything = series | {name: (places[name],) for name in own}
    return everything if len(everything) * times * _LEAST_BAND_RUNS <= _BAND_VALUES else series


def _bands(curves: Array) -> Named[Array]:
    return Named(zip(map(str, LEVELS), map(read_only, quantiles_of(curves)), strict=True))


def _move(chain: Chain, transition: Transition) -> Move:
    tallies = tuple(str(chain.counters.get(name, name)) for name in transition.tallies)
    return Move(transition.source, transition.target, transition.rate, tallies)


def _undefined(failed: Mapping[str, int], runs: int) -> Iterator[Finding]:
    for name, count in failed.items():
        if count:
            text = Text(
                "The outcome {name} has no value in {count} of {runs} runs, which are left out of it.",
                name=name,
                count=count,
                runs=runs,
            )
            yield Finding("undefined-outcome", name, text)
