"""The best shared schedule: the joint model's optimum, replayed on each member's own model as a second route."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from episteer._control.across.joint import joint_model, own_name
from episteer._control.across.members import Members
from episteer._control.across.naming import in_own_names
from episteer._control.across.result import Across, AcrossRuns, Member
from episteer._control.problem.standard_form import StandardForm, bound_course
from episteer._control.settings import BREACH, Settings
from episteer._control.solution import ConstraintOutcome, Solution, optimal_run
from episteer._control.verification.checks import measured
from episteer._model.errors import Finding, SolverError
from episteer._model.frozen import Named
from episteer._model.groups.tables import table_findings
from episteer._model.model import Model
from episteer._model.opaque import internals
from episteer._model.specification import Specification
from episteer._model.text import Digits, Text
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.runs.run import Run, resting_policy, run_model

Solver = Callable[[Specification, tuple[str, ...], Settings], Solution]
# With so many other samples, a share of 5% is known to about one part in five.
_FRESH_SAMPLES = 400
# Where in each piece a control is held against its bounds, and the share of its size that is only rounding.
_INSIDE, _BOUND_ROUNDING = np.linspace(-0.99, 0.99, 9), 1e-6


def solve_across(
    model: Specification, members: Members, chosen: tuple[str, ...], settings: Settings, solve: Solver, seed: int
) -> Solution:
    joint = in_own_names(solve(joint_model(model, members.models, chosen), chosen, settings), model, members)
    found, shared = internals(joint), optimal_run(joint)
    constants = Named({**{name: model.parameters[name] for name in model.constant_controls}, **joint.constants})
    if found is None or shared is None:
        return replace(joint, model=Model(model))
    runs = [_replay(member, shared, chosen) for member in members.models.values()]
    nominal = solve(model, chosen, settings)
    usual = optimal_run(nominal)
    scales = StandardForm(model, chosen).problem(settings.tolerance).constraint_scales if model.constraints else {}
    allowed = {name: BREACH * settings.tolerance * scale for name, scale in scales.items()}
    rows = [
        _member(label, members.varied, run, _try_replay(member, usual, chosen), allowed, chosen)
        for (label, member), run in zip(members.models.items(), runs, strict=True)
    ]
    mean = float(np.mean([row.objective for row in rows]))
    breach = max((-slack / scales[name] for row in rows for name, slack in row.slack.items()), default=0.0)
    check = measured(
        "members",
        max(abs(mean - joint.objective) / found.scale, breach / BREACH),
        settings.tolerance,
        Text("Each of the {count} members, run by itself, keeps its constraints and gives this mean.", count=len(rows)),
        Text("Try a smaller --tolerance."),
    )
    checks = (*joint.checks, check if check.passed else replace(check, message=_differs(mean)))
    fresh = _fresh_breaches(model, shared, chosen, allowed, seed) if members.kind == "samples" else {}
    limits = dict.fromkeys([*model.constraints, *(name for row in rows for name in row.nominal_broken)])
    across = Across(
        members.kind,
        tuple(rows),
        nominal.status,
        float(np.mean([row.nominal_objective for row in rows])),
        Named((n, sum(n in row.nominal_broken for row in rows) / len(rows)) for n in limits if usual),
        Named(fresh),
        AcrossRuns(tuple(runs), _uncontrolled(members, shared.end), usual),
    )
    own = _replay(model, shared, chosen)
    is_refuted = joint.ok and not check.passed
    return replace(
        joint,
        model=Model(model),
        status="unverified" if is_refuted else joint.status,
        message=_differs(mean) if is_refuted else joint.message,
        checks=checks,
        outcomes=_means([row.outcomes for row in rows]),
        constraints=Named((name, _tightest(joint, name, members)) for name in model.constraints),
        findings=(*joint.findings, *members.findings, *_fresh_findings(fresh), *table_findings(model)),
        constants=constants,
        across=across,
        _internals=replace(found, run=own, optimality=None, checks=checks),
    )


def _differs(mean: float) -> Text:
    return Text("Run one by one, the members give a mean of {value}, or break a constraint.", value=Digits(mean, 8))


def _with_choices(member: Specification, schedule: Run, chosen: tuple[str, ...]) -> tuple[Specification, Piecewise]:
    """A member with a schedule's constants, and its policy, in which the other controls rest where the member's do."""
    coefficients = schedule.policy.coefficients.copy()
    for column, name in enumerate(member.controls):
        if name not in chosen:
            coefficients[:, :, column] = 0
            coefficients[:, 0, column] = member.resting[name]
    constants = {name: schedule.model.parameters[name] for name in chosen if name in member.constant_controls}
    return member.at(constants), Piecewise(schedule.policy.breaks, coefficients)


def _replay(member: Specification, schedule: Run, chosen: tuple[str, ...]) -> Run:
    assert member.objective
    model, policy = _with_choices(member, schedule, chosen)
    excesses = (constraint.excess for constraint in model.constraints.values())
    return run_model(model, policy.cut([model.begin]), [member.objective.measure, *model.outcomes.values(), *excesses])


def _try_replay(member: Specification, schedule: Run | None, chosen: tuple[str, ...]) -> Run | None:
    try:
        return schedule and _replay(member, schedule, chosen)
    except SolverError:
        return None


def _excesses(run: Run) -> dict[str, float]:
    """How far each constraint is passed. One at all times counts from when the controls begin."""
    window = (run.model.begin, run.end)
    return {
        name: max(run.peak(excess, window)[0] if c.always else run.measure(excess) for excess in c.excesses)
        for name, c in run.model.constraints.items()
    }


def _broken(run: Run, allowed: Mapping[str, float]) -> tuple[str, ...]:
    return tuple(name for name, excess in _excesses(run).items() if not excess <= allowed[name])


def _out_of_bounds(run: Run, chosen: tuple[str, ...]) -> list[str]:
    """The controls that leave a member's own bounds, as those of the nominal schedule may."""
    model, policy = run.model, run.policy
    times = policy.times(_INSIDE)[policy.centres > model.begin].ravel()
    courses = {**model.parameters, **dict(zip(model.controls, policy(times).T, strict=True))}

    def leaves(name: str) -> bool:
        control, values = model.every_control[name], courses[name]
        ends = [(sign, end) for sign, end in ((-1, control.min), (1, control.max)) if end is not None]
        excesses = (sign * (values - bound_course(model, end, times)) for sign, end in ends)
        return any((excess > _BOUND_ROUNDING * np.abs(values).max()).any() for excess in excesses)

    return list(filter(leaves, chosen))


def _member(
    label: str,
    varied: Sequence[str],
    run: Run,
    nominal: Run | None,
    allowed: Mapping[str, float],
    chosen: tuple[str, ...],
) -> Member:
    model = run.model
    assert model.objective
    values = {**model.values, **model.resting}
    broken = (*_broken(nominal, allowed), *_out_of_bounds(nominal, chosen)) if nominal else ()
    return Member(
        label,
        Named((name, values[name]) for name in varied),
        run.measure(model.objective.measure),
        _outcomes(run),
        Named((name, -excess + 0.0) for name, excess in _excesses(run).items()),
        nominal.measure(model.objective.measure) if nominal else math.nan,
        broken,
    )


def _means(rows: Sequence[Mapping[str, float]]) -> Named[float]:
    return Named((name, float(np.mean([row[name] for row in rows]))) for name in rows[0])


def _uncontrolled(members: Members, end: float) -> Named[float]:
    def outcomes(model: Specification) -> Named[float]:
        return _outcomes(run_model(model, resting_policy(model, end), model.outcomes.values()))

    try:
        return _means([outcomes(model) for model in members.models.values()])
    except SolverError:
        return Named()


def _outcomes(run: Run) -> Named[float]:
    return Named((name, run.measure(measure)) for name, measure in run.model.outcomes.items())


def _tightest(joint: Solution, name: str, members: Members) -> ConstraintOutcome:
    """Moving a constraint's right side moves it in every member, so the shadow prices add up."""
    each = [joint.constraints[own_name(name, label)] for label in members.models]
    return ConstraintOutcome(any(c.active for c in each), min(c.slack for c in each), sum(c.shadow_price for c in each))


def _fresh_breaches(
    model: Specification, schedule: Run, chosen: tuple[str, ...], allowed: Mapping[str, float], seed: int
) -> dict[str, float]:
    """A schedule that just meets a constraint in n samples breaks it in about one in n + 1 of the rest, or more."""
    if not model.constraints:
        return {}
    from episteer._numerics.fitted_samples import space_for_plans
    from episteer._numerics.space import latin_hypercube

    space, _ = space_for_plans(model)
    rows = space.values(latin_hypercube(_FRESH_SAMPLES, len(space.axes), np.random.default_rng([seed, 1])))
    runs = (_try_replay(model.at(zip(space.names, row, strict=True)), schedule, chosen) for row in rows)
    broken = [_broken(run, allowed) for run in runs if run]
    return {name: sum(name in each for each in broken) / len(broken) for name in model.constraints if broken}


def _fresh_findings(shares: Mapping[str, float]) -> list[Finding]:
    return [
        Finding(
            "broken-in-other-samples",
            name,
            Text(
                "The schedule keeps {name} in its own samples, and breaks it in {share}% of {count} others. "
                "More samples lower that share.",
                name=name,
                share=Digits(100 * share, 2),
                count=_FRESH_SAMPLES,
            ),
            "note",
        )
        for name, share in shares.items()
        if share > 0
    ]
