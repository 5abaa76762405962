"""Pontryagin's conditions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from episteer._control.derivation.constants import Condition
from episteer._control.derivation.laws import Law
from episteer._control.derivation.result import Derivation
from episteer._model.expressions.tree import ZERO, Expression, Name, Operation, apply
from episteer._model.groups.expansion import bare_index
from episteer._model.groups.groupings import Groups
from episteer._model.model import spec_of
from episteer._model.specification import Specification
from episteer._model.symbols import own_symbol
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Bullets, Formulas, Paragraph
from episteer._presentation.mathematics.conventions import with_dates
from episteer._presentation.sections import costate_jumps, inputs
from episteer._presentation.sections.common import horizon_name, remark


def blocks(result: Derivation) -> Iterator[Block]:
    for block in _conditions(result):
        if isinstance(block, Formulas):
            yield Formulas([(left, sign, with_dates(spec_of(result), right)) for left, sign, right in block.lines])
        else:
            yield block


def _conditions(result: Derivation) -> Iterator[Block]:
    model = spec_of(result)
    hamiltonian = own_symbol(model, "H")
    is_indexed = model.indexed and tuple(result.costates) != model.costates
    states = model.indexed.states if model.indexed and is_indexed else model.states
    pairs = [
        Text("{costate} for {state}", costate=Name(c), state=Name(s))
        for c, s in zip(result.costates, states, strict=True)
        if s not in model.settings
    ]
    yield Paragraph(Text("With the costates {costates}, the Hamiltonian is", costates=pairs))
    yield Formulas([(hamiltonian, "=", result.hamiltonian)])
    yield from inputs.mention(model)
    yield from costate_jumps.settings(model)
    if is_indexed:
        yield from _indices(model.groups)
    if result.multipliers:
        yield Bullets([_multiplier(m.name, m.constraint, m.meaning) for m in result.multipliers])
    yield Paragraph(Text("The costates follow"))
    yield Formulas([(apply("d/dt", Name(name)), "=", rate) for name, rate in result.costates.items()])
    unless = Text("and, unless there is an impulse at the final time (see below), end at")
    yield Paragraph(unless if result.impulses else Text("and end at"))
    end = Name(horizon_name(model))
    yield Formulas([(apply("at", Name(name), end), "=", value) for name, value in result.transversality.items()])
    for constraint, slopes in result.impulses.items():
        yield Paragraph(
            Text(
                "Where {constraint} binds, its multiplier may hold an impulse, also at the final time. "
                "For each unit of that, the costates fall there: {falls}.",
                constraint=constraint,
                falls=_falls(slopes),
            )
        )
    for time, falls in result.jumps.items():
        yield Paragraph(Text("At t = {time} the costates fall: {falls}.", time=time, falls=_falls(falls)))
    yield from costate_jumps.blocks(result)
    if result.final_hamiltonian is not None:
        yield Paragraph(Text("Since the final time is free, and unless it lies at one of its bounds,"))
        yield Formulas([(apply("at", hamiltonian, end), "=", result.final_hamiltonian)])
    laws = [
        (apply("star", Name(name)), "=", law.law) for name, law in result.laws.items() if law.law and not law.linear
    ]
    if laws:
        aim = Text("maximise") if model.sign < 0 else Text("minimise")
        bounded = Text("The controls that {aim} it within their bounds are", aim=aim)
        has_bounds = any(control.limits for control in model.declared_controls.values() if control.held is None)
        yield Paragraph(bounded if has_bounds else Text("The controls that {aim} it are", aim=aim))
        yield Formulas(laws)
    for name, law in result.laws.items():
        if law.linear and law.slope != ZERO:
            yield from _linear(model, name, law)
        elif law.law is None and not law.linear:
            yield Formulas([(ZERO, "=", law.slope)])
    for name, condition in result.constants.items():
        yield from _constant(result, name, condition, hamiltonian)
    yield from map(remark, result.findings)


def _indices(groups: Groups) -> Iterator[Block]:
    ranges = [
        Text("{grouping} ({indices})", indices=[bare_index(index) for index in each.indices], grouping=each.name)
        for each in groups.groupings.values()
    ]
    yield Paragraph(Text("Each equation below holds for every member of {ranges}.", ranges=ranges))


def _constant(result: Derivation, name: str, condition: Condition, hamiltonian: Name) -> Iterator[Block]:
    if condition.slope is None or condition.slope == ZERO:
        return
    is_constrained = bool(spec_of(result).constraints)
    whole = Text("the objective plus each constraint times its multiplier") if is_constrained else Text("the objective")
    yield Paragraph(
        Text(
            "{name} is one number. Where it lies inside its bounds, the slope in it of {whole} is zero:",
            name=Name(name),
            whole=whole,
        )
    )
    yield Formulas([(ZERO, "=", costate_jumps.slope_of(result, condition))])
    yield from costate_jumps.legend(spec_of(result), condition)
    for switch in condition.switches:
        if switch.symbol:
            yield Paragraph(
                Text(
                    "{symbol} is {hamiltonian} just before t = {time} less {hamiltonian} just after it, "
                    "each with the controls and costates of its own side.",
                    symbol=Name(switch.symbol),
                    hamiltonian=hamiltonian,
                    time=switch.time,
                )
            )
    signs = (Text("not negative"), Text("not positive"))
    low, high = signs if spec_of(result).sign > 0 else signs[::-1]
    yield Paragraph(Text("At its min the slope is {low}, and at its max {high}.", low=low, high=high))
    if condition.switches:
        yield Paragraph(Text("A term that is taken at a time outside the horizon drops out."))


def _falls(falls: Mapping[str, Expression]) -> list[Text]:
    return [Text("{name} by {amount}", name=Name(name), amount=fall) for name, fall in falls.items() if fall != ZERO]


def _multiplier(name: str, constraint: str | None, meaning: str) -> Text:
    if constraint is None:
        return Text("{name} is {meaning}.", name=Name(name), meaning=meaning)
    return Text(
        "{name}, the multiplier of {constraint}, is {meaning}.", name=Name(name), constraint=constraint, meaning=meaning
    )


def _linear(model: Specification, name: str, law: Law) -> Iterator[Block]:
    switching, control = own_symbol(model, f"Phi_{name}", f"Psi_{name}"), Name(name)
    yield Paragraph(Text("{name} enters linearly, so the sign of its switching function decides it:", name=control))
    rows: list[tuple[Expression, str, Expression]] = [(switching, "=", law.slope)]
    if isinstance(law.law, Operation):
        condition, high, low = law.law.operands
        assert isinstance(condition, Operation)
        rows.append((apply("star", control), "=", apply("if", apply(condition.operator, switching, ZERO), high, low)))
    yield Formulas(rows)
    if singular := law.singular:
        yield Paragraph(Text("If the switching function stays at zero for a while, the arc is singular, and on it"))
        yield Formulas([(ZERO, "=", singular.surface), (control, "=", singular.control)])
        verdicts = {
            True: Text("always holds"),
            False: Text("never holds, so no such arc is optimal"),
            None: Text("must hold along it"),
        }
        yield Paragraph(Text("The Legendre-Clebsch condition {verdict}:", verdict=verdicts[singular.holds]))
        yield Formulas([(ZERO, "<=", singular.legendre_clebsch)])
