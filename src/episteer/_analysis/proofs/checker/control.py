"""The conditions under which an optimal control exists: the theorem of Filippov and Cesari.

See Fleming and Rishel (1975), Deterministic and Stochastic Optimal Control, chapter III, section 4. The controls lie in
a box; the states stay in one compact set, on which the rates are smooth; the rates are affine in the controls; the cost
and the constraints are convex in them; and some control is feasible. A constant control is a state that does not move.

The states are bounded a block at a time. With the earlier blocks bounded, the total N of a block of compartments has
N' ≤ K (1 + N), or a state of either sign has |x'| ≤ K (1 + |x|), and Gronwall's inequality does the rest.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations

from episteer._analysis.proofs.checker.control_problem import ControlProblem
from episteer._analysis.proofs.checker.rational import Monomial, Rational, total
from episteer._analysis.proofs.checker.signs import sign
from episteer._analysis.proofs.checker.system import require_small
from episteer._analysis.proofs.checker.verdicts import Undecided, require
from episteer._model.expressions.functions import RARE_FUNCTIONS
from episteer._model.expressions.intervals import bounds, ranges_of
from episteer._model.expressions.tree import Expression, Name, Operation, add, find, substitute
from episteer._model.text import Text

# A Hessian has 2^n principal minors.
_MOST_COUPLED = 5
# Nothing is inverted here, so there is room for more states than the other theorems have.
_MOST_STATES = 64


@dataclass(frozen=True)
class Bounded:
    """`blocks` share out the states that stay non-negative, and `followers` are the others, each in its order.

    The `lasting` states start above zero and stay clear of it, which keeps the divisors so.
    """

    blocks: tuple[tuple[str, ...], ...]
    followers: tuple[str, ...] = ()
    lasting: tuple[str, ...] = ()


def rate(problem: ControlProblem, name: str, is_signed: bool = False) -> Rational:
    return problem.read(problem.model.equations.rates[name], is_signed)


def start(problem: ControlProblem, name: str) -> Expression:
    starts = {other: problem.expand(quantity.value) for other, quantity in problem.model.starts.items()}
    value = starts[name]
    while not value.names.isdisjoint(starts):
        value = substitute(value, starts)
    return value


def _least_start(problem: ControlProblem, name: str) -> float:
    """At the given values, over all constant controls. For other values its sign is a hypothesis."""
    model = problem.model
    return bounds(start(problem, name), ranges_of(model) | {each: model.bounds[each] for each in problem.constants})[0]


def stays_nonnegative(problem: ControlProblem, name: str) -> bool:
    """Whether it starts so, and loses nothing while it is empty and no state that it reads is negative."""
    try:
        faces = (rate(problem, name, is_signed).substitute({name: 0}) for is_signed in (False, True))
        return _least_start(problem, name) >= 0 and any(sign(face) in (0, 1) for face in faces)
    except ZeroDivisionError:
        return False


def _excess(problem: ControlProblem, value: Rational, states: Collection[str]) -> list[list[dict[str, int]]] | None:
    """For each term that may be positive, its powers over each sure term of the denominator that divides it.

    The value is at most a constant times the sum, over the terms, of any one of these quotients.
    """
    side = sign(value.denominator)
    if not side:
        return None
    below = [m for m, part in (side * value.denominator).collect(states).items() if problem.is_positive(part)]

    def quotients(monomial: Monomial) -> list[dict[str, int]]:
        powers = dict(monomial)
        dividing = (dict(each) for each in below if all(powers.get(name, 0) >= power for name, power in each))
        return [{n: p - each.get(n, 0) for n, p in powers.items() if p > each.get(n, 0)} for each in dividing]

    return [quotients(m) for m, part in (side * value.numerator).collect(states).items() if sign(part) != -1]


def grows_linearly(problem: ControlProblem, block: Sequence[str], bounded: Collection[str]) -> bool:
    def is_linear(powers: dict[str, int]) -> bool:
        return powers.keys() <= {*block, *bounded} and sum(powers.get(name, 0) for name in block) <= 1

    for is_signed in (False, True):
        terms = _excess(problem, total(rate(problem, name, is_signed) for name in block), problem.states)
        if terms is not None and all(any(map(is_linear, options)) for options in terms):
            return True
    return False


def follows(problem: ControlProblem, name: str, bounded: Collection[str]) -> bool:
    value = rate(problem, name)
    is_affine = value.degree(name) <= 1 and name not in value.denominator.names
    return is_affine and value.names.intersection(problem.states) <= {name, *bounded}


def lasts(problem: ControlProblem, name: str) -> bool:
    """Whether x(0) > 0 and x' ≥ -K x, among bounded states."""
    for is_signed in (False, True) if _least_start(problem, name) > 0 else ():
        terms = _excess(problem, -rate(problem, name, is_signed), problem.states)
        if terms is not None and all(any(name in powers for powers in options) for options in terms):
            return True
    return False


def is_clear(problem: ControlProblem, divisor: Rational, lasting: Collection[str]) -> bool:
    return all(
        any(
            problem.is_positive(size * (sign(size) or 0)) and dict(m).keys() <= set(lasting)
            for m, size in terms.items()
        )
        for terms in (part.collect(problem.states) for part in (divisor.numerator, divisor.denominator))
    )


def check_rates(problem: ControlProblem) -> None:
    for name, written in problem.model.equations.rates.items():
        for node in find(
            [problem.expand(written)],
            ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "min", "max", "^", *RARE_FUNCTIONS),
        ):
            is_plain = node.names.isdisjoint(problem.states) or _is_whole_power(node)
            require(is_plain, Text("The term {term} is not a ratio of polynomials.", term=node))
        value = rate(problem, name)
        slopes = (value.derivative(control) for control in problem.varying)
        is_affine = all(slope.names.isdisjoint(problem.varying) for slope in slopes)
        require(is_affine, Text("The rate of {name} is not affine in the controls.", name=Name(name)))


def _is_whole_power(node: Operation) -> bool:
    return node.operator == "^" and getattr(node.operands[1], "value", None) in range(13)


def check_states(problem: ControlProblem, certificate: Bounded) -> None:
    signed = [name for block in certificate.blocks for name in block]
    listed = sorted([*signed, *certificate.followers])
    require(listed == sorted(problem.states), Text("The bounds do not cover each state once."))
    bounded: list[str] = []
    for block in certificate.blocks:
        for name in block:
            read = problem.expand(problem.model.equations.rates[name]).names
            is_kept = stays_nonnegative(problem, name) and read.isdisjoint(certificate.followers)
            require(is_kept, Text("{name} was not shown to stay non-negative under every control.", name=Name(name)))
        require(grows_linearly(problem, block, bounded), unbounded(block))
        bounded += block
    for name in certificate.followers:
        require(follows(problem, name, bounded), unbounded([name]))
        bounded.append(name)
    lasting = [name for name in certificate.lasting if name in signed and lasts(problem, name)]
    for node, divisor in problem.divisors.items():
        require(
            is_clear(problem, divisor, lasting),
            Text("The divisor {term} was not shown to stay clear of zero.", term=node),
        )
    for node in problem.guarded:
        require(node.names.isdisjoint(certificate.followers), Text("The sign of {term} is not known.", term=node))


def unbounded(names: Sequence[str]) -> Text:
    return Text("{total} was not shown to stay bounded under every control.", total=add(map(Name, names)))


def running_part(problem: ControlProblem, measure: Expression) -> Rational:
    """What is integrated of a measure, of those integrals that hold a control."""
    value, parts = problem.measure(measure)
    integrands = []
    for name, node in parts.items():
        if not node.names.isdisjoint(problem.varying):
            weight = value.derivative(name)
            require(
                weight.names.isdisjoint(parts), Text("The term {term} is multiplied by another measure.", term=node)
            )
            integrands.append(weight * problem.read(node.operands[0]))
    return total(integrands)


def is_convex(problem: ControlProblem, value: Rational) -> bool:
    """Whether no principal minor of the Hessian in the controls is negative."""
    names = [name for name in problem.varying if value.derivative(name).names.intersection(problem.varying)]
    hessian = {(a, b): value.derivative(a).derivative(b) for a in names for b in names}
    problem.guarded += [Name(name) for name in problem.states if any(name in each.names for each in hessian.values())]
    coupled = [a for a in names if any(hessian[a, b] for b in names if b != a)]

    def minor(rows: Sequence[str], columns: Sequence[str]) -> Rational:
        if len(rows) == 1:
            return hessian[rows[0], columns[0]]
        rests = ([other for other in columns if other != each] for each in columns)
        return total((-1) ** k * hessian[rows[0], columns[k]] * minor(rows[1:], rest) for k, rest in enumerate(rests))

    if len(coupled) > _MOST_COUPLED:
        return False
    chosen = [(name,) for name in names] + [c for k in range(2, len(coupled) + 1) for c in combinations(coupled, k)]
    return all(sign(minor(each, each)) in (0, 1) for each in chosen)


def check_objective(problem: ControlProblem) -> None:
    objective = problem.model.objective
    assert objective
    if not is_convex(problem, int(objective.sign) * running_part(problem, objective.measure)):
        if objective.maximize:
            raise Undecided(Text("What is maximised was not shown to be concave in the controls."))
        raise Undecided(Text("The running cost was not shown to be convex in the controls."))


def check_constraints(problem: ControlProblem) -> None:
    """Each is convex in the controls, and the lower bounds meet them all."""
    for name, constraint in problem.model.constraints.items():
        for excess in constraint.excesses:
            expanded = problem.expand(excess)
            is_closed = not find([expanded], ["if"]) or expanded.names.isdisjoint(problem.constants)
            value = problem.read(excess) if constraint.always else running_part(problem, excess)
            step = Text("The constraint {name} was not shown to be convex in the controls.", name=name)
            require(is_closed and is_convex(problem, value), step)
            if not constraint.always:
                value, parts = problem.measure(excess)
                idle = [n for n, node in parts.items() if not problem.at_lowest(problem.read(node.operands[0]))]
                value = value.substitute(dict.fromkeys(idle, 0))
            value = problem.at_lowest(value)
            is_known = not any(n.startswith("@") or n in problem.states for n in value.names)
            step = Text("No control was shown to meet the constraint {name} for all values.", name=name)
            require(is_known and sign(value) in (0, -1), step)


def check_problem(problem: ControlProblem) -> None:
    """Every condition but the bounds on the states. It reads every formula, and so finds every divisor."""
    require_small(problem.model, _MOST_STATES)
    check_rates(problem)
    for name in problem.states:
        problem.read(start(problem, name))
    check_objective(problem)
    check_constraints(problem)


def check_existence(problem: ControlProblem, certificate: Bounded) -> None:
    check_problem(problem)
    check_states(problem, certificate)
