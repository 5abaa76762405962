"""`derive`: Pontryagin's necessary conditions, written out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from episteer._control.derivation.constants import Condition, find_conditions
from episteer._control.derivation.laws import Law, find_law
from episteer._control.derivation.symbolic_hamiltonian import Multiplier, SymbolicHamiltonian
from episteer._model.arguments import public
from episteer._model.budget import DERIVATION_LIMIT, check_time_limit, share_of
from episteer._model.context import Context
from episteer._model.errors import Finding, SolverError
from episteer._model.expressions.tree import COMPARISONS, TIME, Expression, find, negate
from episteer._model.frozen import Named
from episteer._model.model import Model, spec_of
from episteer._model.result import Result
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._symbolic.attempts import attempt, limits_reached

# One law that has no formula must leave time for the rest.
_SHARE_FOR_ONE_LAW = 1 / 6


@dataclass(frozen=True, repr=False, eq=False)
class Derivation(Result):
    """H = L + λ·f and λ' = -∂H/∂x. Every formula's `str` is text that the model language reads back.

    `costates` holds each costate's derivative and `transversality` its final value. `jumps` holds, by time, how much
    each costate falls there. With a free horizon H ends at `final_hamiltonian`, unless the horizon is at a bound.
    Where a constraint on the states binds, its multiplier may hold an impulse, even at the final time: `impulses`
    holds, by constraint, how much each costate falls for each unit of it. `constants` holds, for each constant control,
    the slope that decides it.
    """

    model: Model
    hamiltonian: Expression
    costates: Mapping[str, Expression]
    transversality: Mapping[str, Expression]
    laws: Mapping[str, Law]
    multipliers: tuple[Multiplier, ...]
    jumps: Mapping[str, Mapping[str, Expression]]
    final_hamiltonian: Expression | None
    impulses: Mapping[str, Mapping[str, Expression]]
    findings: tuple[Finding, ...]
    constants: Mapping[str, Condition] = Named()

    @property
    def controls(self) -> Mapping[str, Expression | None]:
        """Each control's law, within its bounds; None where it has no formula."""
        return Named((name, law.law) for name, law in self.laws.items())

    def _fields(self) -> dict[str, Any]:
        names = ("hamiltonian", "costates", "transversality", "controls", "laws", "constants", "multipliers", "jumps")
        return {name: getattr(self, name) for name in (*names, "final_hamiltonian", "impulses", "findings")}

    def _columns(self) -> list[tuple[str, Any]]:
        rows = {"H": self.hamiltonian, **{f"d{name}/dt": rate for name, rate in self.costates.items()}}
        rows |= {f"{name}(T)": value for name, value in self.transversality.items()}
        laws = {name: law for name, law in self.controls.items() if law}
        laws |= {f"dJ/d{name}": condition.slope for name, condition in self.constants.items() if condition.slope}
        return [
            ("quantity", [*rows, *laws]),
            ("formula", [str(formula) for formula in (*rows.values(), *laws.values())]),
        ]


@public
def derive(model: Model, *, time_limit: float = DERIVATION_LIMIT, context: Context | None = None) -> Derivation:
    """The Hamiltonian, the costate equations, the transversality conditions and each control's law.

    Args:
        model: A model with controls and an objective.
        time_limit: The most seconds for the algebra. The default counts processor time; a
            limit that is given goes by the wall clock.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> list(es.derive(es.load("sir-quarantine")).costates)
        ['lambda1', 'lambda2', 'lambda3']
    """
    check_time_limit(time_limit)
    late: list[Finding] = []
    with limits_reached(late):
        work = partial(_derive, spec_of(model), share_of(time_limit, _SHARE_FOR_ONE_LAW))
        derivation = attempt(time_limit, Text("Pontryagin's conditions"), work)
    if derivation is None:
        message = Text("The conditions cannot be written in the model language. `optimize` does not need them.")
        if late:
            message = Text("The conditions were not found within the time limit. `optimize` does not need them.")
        raise SolverError(Finding("no-derivation", None, message, "error"))
    return replace(derivation, findings=(*derivation.findings, *late))


def _derive(model: Specification, time_limit: float) -> Derivation:
    hamiltonian = SymbolicHamiltonian(model)
    form, pairs = hamiltonian.form, list(zip(model.costates, model.states, strict=True))
    instants: dict[str | None, list[int]] = {None: []}
    for index in form.instants:
        _, *time = form.atoms[index].operands
        instants.setdefault(str(time[0]) if time else None, []).append(index)
    values = {
        time: Named((costate, hamiltonian.instant_slopes(indices, state)) for costate, state in pairs)
        for time, indices in instants.items()
    }
    laws = {
        name: find_law(hamiltonian, name, time_limit) for name, c in model.declared_controls.items() if c.held is None
    }
    constants = find_conditions(hamiltonian)
    findings = [finding for _, found in (*laws.values(), *constants.values()) for finding in found]
    findings += _kinks(hamiltonian)
    if any(
        condition.names & set(model.states)
        for condition in find([model.equations.expand(hamiltonian.written)], COMPARISONS)
    ):
        message = Text("Where a condition on a state makes a rate jump, the costates jump too. That is not shown here.")
        findings.append(Finding("state-switch", None, message))
    if not model.costates[0].startswith(model.costate_stem):
        message = Text("The model uses the costates' usual names, so they are called {names}.", names=model.costates)
        findings.append(Finding("costates-renamed", None, message, "note"))
    return Derivation(
        Model(model),
        hamiltonian.written,
        Named((costate, hamiltonian.collected(hamiltonian.slopes(state, -1))) for costate, state in pairs),
        values[None],
        Named((name, law) for name, (law, _) in laws.items()),
        tuple(hamiltonian.multipliers),
        Named((time, falls) for time, falls in values.items() if time is not None),
        negate(hamiltonian.instant_slopes(instants[None], TIME)) if isinstance(model.horizon, tuple) else None,
        Named(
            (path.name, Named((costate, hamiltonian.path_slope(path.expression, state)) for costate, state in pairs))
            for path in form.path_constraints
            if not path.mixed
        ),
        tuple(findings),
        Named((name, condition) for name, (condition, _) in constants.items()),
    )


def _kinks(hamiltonian: SymbolicHamiltonian) -> list[Finding]:
    model, form = hamiltonian.model, hamiltonian.form
    formulas = [hamiltonian.written, *(form.atoms[index].operands[0] for index in form.instants)]
    found = find(map(model.equations.expand, formulas), ("max", "min", "abs"))
    kinks = [model.equations.fold(kink) for kink in found if kink.names & set(model.states)]
    message = Text(
        "The slopes above hold on either side of the kink of {kinks}. On the kink itself, where an optimum may stay "
        "for a while, the slope is any value between those of the two sides.",
        kinks=kinks,
    )
    return [Finding("kink", None, message, "note")] if kinks else []
