"""What decides a constant control c: the slope in it of the objective, plus each constraint times its multiplier.

    dJ/dc = ∫ ∂H/∂c dt + Σ (H(τ⁻) - H(τ⁺)) dτ/dc + λ(0)·∂x(0)/∂c + the slope in c of the measures themselves

The times τ are those that move with c: where a condition on time changes, and where `at` takes a value (Bryson and Ho,
1975, chapter 3). The other controls may be taken as fixed, because H is stationary in them. The fall of H at τ is a
formula only if nothing in it can jump there too: a control, the multiplier of a path constraint, or a costate, as one
does where a peak or a limit on a state is reached just at τ. Events add the terms that `events` states.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from episteer._control.derivation.events import EventTerm, SymbolicEvents
from episteer._control.derivation.symbolic_hamiltonian import Part, SymbolicHamiltonian
from episteer._model.errors import Finding
from episteer._model.expressions.tree import (
    COMPARISONS,
    TIME,
    ZERO,
    Expression,
    Name,
    add,
    apply,
    find,
    multiply,
    negate,
    operands_of,
)
from episteer._model.text import Text
from episteer._symbolic.bridge import Formula


@dataclass(frozen=True)
class Switch:
    """A time that moves with the constant. Where the fall of H there has no formula, the slope calls it `symbol`."""

    time: Expression
    symbol: str | None


@dataclass(frozen=True)
class Condition:
    """`slope` is zero at an optimum inside the bounds; None if it has no formula. A switch past the horizon adds 0."""

    slope: Expression | None
    switches: tuple[Switch, ...] = ()
    events: tuple[EventTerm, ...] = ()


def find_conditions(
    hamiltonian: SymbolicHamiltonian, events: SymbolicEvents
) -> dict[str, tuple[Condition, list[Finding]]]:
    """For each constant control that the optimum chooses."""
    model = hamiltonian.model
    names = [name for name, c in model.constant_controls.items() if c.held is None and name not in model.thresholds]
    comparisons = find([hamiltonian.equations.expand(hamiltonian.written)], COMPARISONS)
    unused = iter(hamiltonian.fresh(["Delta", "fall"], len(comparisons) + len(hamiltonian.form.instants)))
    symbols: dict[Formula, str] = defaultdict(lambda: next(unused))
    return {name: _condition(_Constant(hamiltonian, name), symbols, events) for name in names}


def _condition(
    constant: _Constant, symbols: Mapping[Formula, str], events: SymbolicEvents
) -> tuple[Condition, list[Finding]]:
    name, model = constant.name, constant.model
    if (comparison := constant.untimed_comparison()) is not None:
        message = Text(
            "No formula was found for the slope in {name}: it moves the times at which {condition} changes, "
            "and those have no formula.",
            name=Name(name),
            condition=comparison,
        )
        return Condition(None), [Finding("implicit-law", name, message, "note")]
    switches = list(constant.switches(symbols))
    timed = [path.name for path in constant.on_states if TIME in model.equations.expand(path.expression).names]
    if switches and timed:
        message = Text(
            "No formula was found for the slope in {name}: {constraint} changes with time, and may bind at a time "
            "that moves with it.",
            name=Name(name),
            constraint=timed[0],
        )
        return Condition(None), [Finding("implicit-law", name, message, "note")]
    if switches and (moved := constant.moved_event()):
        message = Text(
            "No formula was found for the slope in {name}: it moves both the event {event} and another time, and the "
            "two may coincide.",
            name=Name(name),
            event=moved,
        )
        return Condition(None), [Finding("implicit-law", name, message, "note")]
    fired = tuple(events.terms(constant.slope))
    terms = [constant.running(), *(term for _, term in switches), *constant.starts(), *constant.measures()]
    terms += [Name(each.symbol) for each in fired]
    if (slope := add(terms)) == ZERO:
        message = Text("The objective and the constraints have no slope in {name}.", name=Name(name))
        return Condition(slope), [Finding("idle-control", name, message)]
    return Condition(slope, tuple(switch for switch, term in switches if term != ZERO), fired), []


class _Constant:
    def __init__(self, hamiltonian: SymbolicHamiltonian, name: str) -> None:
        self.hamiltonian, self.model, self.bridge = hamiltonian, hamiltonian.model, hamiltonian.bridge
        self.name, self.time = name, hamiltonian.bridge[TIME]
        given = {key: self.model.declared_parameters[key].value for key in self.model.given_parameters}
        self.dependents = self.model.equations.dependents([name], given)
        self.derived = {key: self.bridge.formula(value) for key, value in given.items() if key in self.dependents}
        self.parts = [Part(part.factor, hamiltonian.opened(part.formula, [TIME])) for part in hamiltonian.parts]
        self.on_states = [path for path in hamiltonian.form.path_constraints if not path.mixed]

    def slope(self, formula: Formula) -> Formula:
        """Through the definitions and the parameters that rest on the constant."""
        total = self.hamiltonian.slope(formula, self.name)
        for key, value in self.derived.items():
            if (share := self.hamiltonian.slope(formula, key)) != 0:
                total += share * self.slope(value)
        return total

    def running(self) -> Expression:
        slopes = (Part(part.factor, self.slope(part.formula)) for part in self.hamiltonian.parts)
        return _measured("integral", self.hamiltonian.collected(slopes))

    def starts(self) -> Iterator[Expression]:
        formulas = {self.bridge[state]: self.bridge.formula(start.value) for state, start in self.model.starts.items()}
        for state, costate in self.hamiltonian.costates.items():
            start = formulas[self.bridge[state]]
            while start.free_symbols & formulas.keys():
                start = start.xreplace(formulas)
            yield _product(self.hamiltonian.tidy(self.slope(start)), apply("at", costate, ZERO))

    def measures(self) -> Iterator[Expression]:
        hamiltonian = self.hamiltonian
        for index in hamiltonian.form.instants:
            atom = hamiltonian.form.atoms[index]
            subject, *time = map(self.bridge.formula, atom.operands)
            slope = self.slope(subject) + (hamiltonian.slope(subject, TIME) * self.slope(time[0]) if time else 0)
            value = hamiltonian.tidy(slope)
            if self.model.equations.varies(value):
                value = _measured(atom.operator, value, *atom.operands[1:])
            yield _product(hamiltonian.weights[index], value)
        yield hamiltonian.with_atoms(self.slope(hamiltonian.lagrangian))

    def untimed_comparison(self) -> Expression | None:
        """A comparison that rests on the constant, and changes at times that cannot be solved for."""
        equations = self.model.equations
        for comparison in find([equations.expand(self.hamiltonian.written)], COMPARISONS):
            if equations.varies(comparison) and comparison.names & self.dependents:
                left, right = map(self.bridge.formula, comparison.operands)
                if not comparison.names <= {*equations.parameters, TIME} or self._root(left - right) is None:
                    return comparison
        return None

    def moved_event(self) -> str | None:
        """An event whose times or condition rest on the constant."""
        for name, event in self.model.events.items():
            if any(formula.names & self.dependents for formula in (*event.timing, event.when or ZERO)):
                return name
        return None

    def switches(self, symbols: Mapping[Formula, str]) -> Iterator[tuple[Switch, Expression]]:
        """Each time that moves with the constant, and its term. `symbols` names the fall of H at a time."""
        hamiltonian, form = self.hamiltonian, self.hamiltonian.form
        relations = {relation for part in self.parts for relation in part.formula.atoms(sp.Rel)}
        roots = {relation: self._root(relation.lhs - relation.rhs) for relation in sorted(relations, key=str)}
        instants = {k: self.bridge.formula(time) for k in form.instants for time in form.atoms[k].operands[1:]}
        times = {self._plain(time): time for time in (*roots.values(), *instants.values()) if time is not None}
        for plain, time in sorted(times.items(), key=lambda item: (sp.count_ops(item[1]), str(item[1]))):
            if (rate := hamiltonian.tidy(self.slope(time))) == ZERO:
                continue
            changing = [key for key, root in roots.items() if root is not None and self._plain(root) == plain]
            taken = [index for index, instant in instants.items() if self._plain(instant) == plain]
            fall, when = self._fall(time, changing, taken), hamiltonian.tidy(time)
            if fall is None:
                yield Switch(when, symbols[plain]), _product(rate, Name(symbols[plain]))
            else:
                yield Switch(when, None), _product(rate, _measured("at", fall, when))

    def _fall(self, time: Formula, changing: list[Formula], taken: list[int]) -> Expression | None:
        """H just before a time less H just after it, where some relations change or some atoms are taken."""
        hamiltonian, equations = self.hamiltonian, self.model.equations
        if self.on_states or (changing and taken):
            return None
        before, after = (
            {each: each.func(side * (each.lhs - each.rhs).diff(self.time), 0) for each in changing} for side in (-1, 1)
        )
        parts = [Part(p.factor, p.formula.xreplace(before) - p.formula.xreplace(after)) for p in self.parts]
        parts = [Part(part.factor, part.formula.xreplace({self.time: time})) for part in parts]
        for state, rate in equations.rates.items() if taken else ():
            parts.append(Part(hamiltonian.instant_slopes(taken, state), self.bridge.formula(rate)))
        fall = hamiltonian.collected(parts)
        jumping = {name for name, control in self.model.declared_controls.items() if control.held is None}
        jumping |= {str(symbol) for symbol, _ in hamiltonian.path_constraints}
        return fall if equations.expand(fall).names.isdisjoint(jumping) else None

    def _root(self, difference: Formula) -> Formula | None:
        """The time at which a formula that is linear in time, and holds nothing else that varies, is zero."""
        rate = difference.diff(self.time)
        rest = sp.expand(difference - rate * self.time)
        names = {symbol.name for symbol in rate.free_symbols | rest.free_symbols}
        return -rest / rate if rate != 0 and names <= self.model.constants.keys() else None

    def _plain(self, time: Formula) -> Formula:
        """One form for all the ways to write a time."""
        time, derived = self.hamiltonian.opened(time), {self.bridge[key]: value for key, value in self.derived.items()}
        while time.free_symbols & derived.keys():
            time = time.xreplace(derived)
        return sp.expand(time)


def _measured(operator: str, subject: Expression, *time: Expression) -> Expression:
    if inner := operands_of(subject, "neg"):
        return negate(apply(operator, *inner, *time))
    return ZERO if subject == ZERO else apply(operator, subject, *time)


def _product(*factors: Expression) -> Expression:
    return ZERO if ZERO in factors else multiply(factors)
