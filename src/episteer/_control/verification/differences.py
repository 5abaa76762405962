"""Checks that share no derivative and no compiled code with any method.

    rates      x(t) - x(0) = ∫ f dt + the events' jumps along the replay, and likewise each integral, with f evaluated
               from the model's expression trees by NumPy and integrated by Gauss quadrature
    costates   for a change v of the controls the costates predict dL = ∫ ∂H/∂u · v dt, where L is the Lagrangian, and
               for a change y of the start, dL = λ(0) · y. Each must lie between L's one-sided differences over replays.

On a kink the two sides differ, and any value between them is a subgradient.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from episteer._control.problem.posed import PosedProblem
from episteer._control.problem.problem import Problem
from episteer._control.verification.checks import Assessment, Check, measured
from episteer._control.verification.firings import carried, changes_by_events, order_of_firings
from episteer._model.errors import SolverError
from episteer._model.expressions.algebra import interpret
from episteer._model.expressions.tree import TIME, Expression, Name, Operation, apply, operands_of
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array, finite_part
from episteer._numerics.batches.values import NUMPY
from episteer._numerics.compilation.compiled import start_vector
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.polynomials import gauss
from episteer._numerics.runs.run import Run

# As many points as the replay's polynomials have coefficients.
_POINTS, _WEIGHTS = gauss(8)
# Relative to the terms of a rate. The replay is good to 1e-10, but only to about this across a kink.
_RATE_LIMIT = 1e-6
# An error e in the costates costs about e² in the objective, so this matches the tightest usual tolerance.
_COSTATE_LIMIT = 1e-3
# Multipliers of path constraints and kinks are known less well, and the gap is allowed more for the same reason.
_MULTIPLIER_ALLOWANCE = 10
# A change is sized to move the terms of the cost by this share of the scale, far above the replay's error.
_CHANGE = 1e-5
# It is also no more than this share of a range, lest a control that hardly matters be moved out of all recognition.
_LARGEST_CHANGE = 1e-4
# The relative error of a replayed objective, which a difference magnifies.
_REPLAY_ERROR = 1e-9


def check_rates(problem: Problem, run: Run) -> Check:
    model, count = problem.model, len(problem.model.states)
    integrands = [problem.form.atoms[index].operands[0] for index in problem.form.integrals]
    columns = [*range(count), *(count + run.integrands.index(integrand) for integrand in integrands)]
    times = run.solution.times(_POINTS)
    controls = run.policy.within(run.policy.piece_at(run.solution.centres), times)
    varying = np.concatenate([run.states.sample(_POINTS), controls], axis=-1).transpose(2, 0, 1).copy()
    values = {**model.parameters, **dict(zip((*model.states, *model.controls), varying, strict=True)), TIME: times}
    ends, spans = run.solution.sample(np.array([-1.0, 1.0])), run.solution.halves[:, None] * _WEIGHTS
    errors, known = list[float](), dict[Expression, Array]()
    jumped = np.cumsum(changes_by_events(run), axis=0) if run.firings else np.zeros((1, count))
    with np.errstate(all="ignore"):
        for formula, place in zip((*model.equations.rates.values(), *integrands), columns, strict=True):
            expanded = model.equations.expand(formula)
            terms = [interpret(term, values, NUMPY, known) * spans for term in operands_of(expanded, "+") or [expanded]]
            change = ends[:, 1, place] - (
                model.initial[model.states[place]] + jumped[:, place] if place < count else 0.0
            )
            size = sum(np.abs(term).sum() for term in terms) + np.abs(ends[..., place]).max()
            # A cost that is all but zero, as on the edge of a penalty, is judged by what it can be.
            size += 0.0 if place < count else problem.atom_scales[problem.form.integrals[len(errors) - count]]
            by_step = reduce(np.add, terms) @ np.ones(len(_POINTS))
            errors.append(np.abs(change - np.cumsum(by_step)).max() / (size or 1.0))
    worst = int(np.argmax(np.nan_to_num(errors, nan=np.inf)))
    message = Text("A second evaluator of the equations agrees with the replay.")
    if not errors[worst] <= _RATE_LIMIT:
        subjects: list[Name | Operation] = [*map(Name, model.states), *(apply("integral", g) for g in integrands)]
        message = Text("A second evaluator of the equations disagrees with the replay on {name}.", name=subjects[worst])
    return measured("rates", errors[worst], _RATE_LIMIT, message, _own_fault())


def _own_fault() -> Text:
    return Text("This may be a fault in episteer: please report it with the model file.")


def lagrangian(
    problem: PosedProblem,
    near: Assessment,
    policy: Piecewise,
    warp: Callable[[Array], Array] = np.asarray,
    same_events: bool = False,
) -> float:
    """Of a policy, with the multipliers and ceilings of an answer `near` it, whose times go through `warp`.

    NaN if it cannot be run or, where the `same_events` are asked for, if others fire.
    """
    optimality, form = near.optimality, problem.form
    assert optimality and near.run
    try:
        run = near.run if policy is near.run.policy else problem.replay(policy)
    except SolverError:
        return np.nan
    if same_events and order_of_firings(run) != order_of_firings(near.run):
        return np.nan
    atoms = problem.atoms(near.run)
    for index in (*form.integrals, *form.instants):
        atoms[index] = run.atom(form.atoms[index])
    values = problem.combine(atoms)[0]
    total = float(values[0] + optimality.multipliers @ values[1:])
    if (weighty := optimality.path_masses.any(axis=1)).any():
        times = optimality.mass_times[weighty]
        rows = run.rows(carried(times, warp(times), near.run, run), before=True)
        excesses = form.code.kernel(constraint.expression for constraint in form.path_constraints)(rows, run.parameters)
        total += float((optimality.path_masses[weighty] * excesses).sum())
    return total


def moved(policy: Piecewise, change: Array) -> Piecewise:
    """The policy plus `change[piece, control]`."""
    coefficients = policy.coefficients.copy()
    coefficients[:, 0] += change
    return Piecewise(policy.breaks, coefficients)


@dataclass(frozen=True)
class _Slope:
    """What the costates predict, and two differences of replays. `size` is that of the prediction's terms."""

    predicted: float
    differences: list[float]
    size: float
    step: float


def check_costates(problem: Problem, answer: Assessment) -> Check:
    return _check_slopes(problem, answer, [_in_controls(problem, answer), *_in_start(problem, answer)])


def check_start_costates(problem: Problem, answer: Assessment) -> list[Check]:
    """The part of that check which needs no free control, where it can be made."""
    return [_check_slopes(problem, answer, [slope]) for slope in _in_start(problem, answer)]


def _check_slopes(problem: Problem, answer: Assessment, slopes: list[_Slope]) -> Check:
    def error(slope: _Slope) -> float:
        noise = _REPLAY_ERROR * (abs(answer.cost) + answer.scale) / slope.step
        outside = np.max([np.min(slope.differences) - slope.predicted, slope.predicted - np.max(slope.differences)])
        return float(
            np.nan_to_num(np.maximum(outside - noise, 0) / max(slope.size, answer.scale * _COSTATE_LIMIT), nan=np.inf)
        )

    form, worst = problem.form, max(slopes, key=error)
    limit = _COSTATE_LIMIT * (_MULTIPLIER_ALLOWANCE if form.path_constraints or len(form.kinks) else 1)
    low, high = sorted(form.objective.sign * difference for difference in worst.differences)
    message = Text(
        "For a small change, the costates predict a slope of {predicted}; replays give {low} to {high}.",
        predicted=Digits(form.objective.sign * worst.predicted, 4),
        low=Digits(low, 4),
        high=Digits(high, 4),
    )
    return measured("costates", error(worst), limit, message, _own_fault())


def _in_start(problem: Problem, answer: Assessment) -> list[_Slope]:
    """None where the start itself is measured, is as large as the model allows, or decides which events fire."""
    assert answer.run and answer.optimality
    model, start, policy = problem.model, start_vector(problem.model), answer.run.policy
    change = start * (2 + np.sin(2.0 * np.arange(len(start)))) / 3 * ~np.isin(model.states, model.settings)
    # The costates are those just after time 0, and so without a multiplier that sits there.
    masses = answer.optimality.path_masses * (answer.optimality.mass_times > 0)[:, None]
    near = replace(answer, optimality=replace(answer.optimality, path_masses=masses))
    centre, differences = lagrangian(problem, near, policy), []
    for step in (_LARGEST_CHANGE, -_LARGEST_CHANGE):
        other = PosedProblem(
            model.at(zip(model.states, start + step * change, strict=True)), problem.chosen, problem.tolerance
        )
        differences.append((lagrangian(other, near, replace(policy), same_events=True) - centre) / step)
    terms = answer.optimality.start_costates * change
    is_usable = 0 not in problem.instants and np.isfinite(differences).all()
    return [_Slope(float(terms.sum()), differences, float(np.abs(terms).sum()), _LARGEST_CHANGE)] if is_usable else []


def _in_controls(problem: Problem, answer: Assessment) -> _Slope:
    run, optimality = answer.run, answer.optimality
    assert run and optimality
    policy = run.policy
    # Weights that vary over time and between the controls keep one error from cancelling another.
    phases = 2 + np.arange(len(problem.low))
    direction = (
        (2 + np.sin(np.outer(policy.centres / policy.end, phases) * np.pi + phases)) / 3 * problem.range * problem.free
    )
    centre, pieces = lagrangian(problem, answer, policy), policy.piece_at(optimality.costates.centres)
    weighted_slopes = finite_part(optimality.slopes) * optimality.weights[..., None]
    # At an optimum the slopes themselves vanish. The terms that cancel in them are about curvature × control.
    curvatures = finite_part(optimality.curvatures)
    terms = np.abs(weighted_slopes) + np.abs(curvatures * optimality.weights[..., None]) * np.abs(
        policy.coefficients[pieces, :1] - problem.off
    )
    size = float((terms * direction[pieces, None]).sum()) + _LARGEST_CHANGE * answer.scale
    step = min(_CHANGE * answer.scale / size, _LARGEST_CHANGE)

    def slope(change: Array, length: float) -> float:
        return (lagrangian(problem, answer, moved(policy, length * change)) - centre) / length

    slopes = [slope(direction, step), slope(direction, -step)]
    if np.isnan(slopes).any():
        # The model has no value beyond some bound, so both differences go inward, and the other side is extrapolated.
        direction = np.where(policy.coefficients[:, 0] > (problem.low + problem.high) / 2, -direction, direction)
        near, far = slope(direction, step), slope(direction, 2 * step)
        slopes = [near, near - 4 * (far - near)]
    return _Slope(float((weighted_slopes * direction[pieces, None]).sum()), slopes, size, step)
