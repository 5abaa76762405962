"""What `prove` found: a table of verdicts for the terminal, and theorems with their proofs for a page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from episteer._analysis.proofs import result as proved
from episteer._analysis.proofs.result import Counterexample, NamedMatrix, Proofs, Step
from episteer._model.expressions.shorthand import Shorthand
from episteer._model.expressions.tree import COMPARISONS, Expression, Operation, apply, operands_of
from episteer._model.model import spec_of
from episteer._model.specification import Specification
from episteer._model.symbols import own_sums, own_symbol
from episteer._model.text import Digits, Sentences, Text
from episteer._presentation.blocks import Block, Bullets, Formulas, Listing, Matrix, Paragraph, Table, Theorem
from episteer._presentation.sections.abbreviations import FOR_SHORT
from episteer._presentation.sections.common import remark, setting

# A longer state is left to the JSON output.
_MOST_STATES = 12
VERDICTS = {"proved": Text("proved"), "refuted": Text("refuted"), "undecided": Text("undecided")}
_TOPICS = {
    "feasible-region": Text("the feasible region"),
    "disease-free-local": Text("local stability of the disease-free state"),
    "disease-free-global": Text("global stability of the disease-free state"),
    "endemic-unique": Text("uniqueness of the endemic state"),
    "endemic-local": Text("local stability of the endemic state"),
    "endemic-global": Text("global stability of the endemic state"),
    "control-exists": Text("existence of an optimal control"),
}
# It is about moving controls, and so has none of the hypotheses of the others.
_ON_CONTROL = "control-exists"


def blocks(result: Proofs) -> Iterator[Block]:
    rows = [[theorem.name, VERDICTS[theorem.verdict], theorem.statement] for theorem in result.theorems]
    yield Table(Text("The verdict on each statement."), [Text("Theorem"), Text("Verdict"), Text("Statement")], rows)
    if shared := _shared_hypotheses(result):
        yield Paragraph(Sentences([Text("Hypotheses:"), *shared]))
    for theorem in result.theorems:
        if theorem.verdict == "proved" and (own := _own_hypotheses(result, theorem)):
            yield Paragraph(Text("{name} assumes: {hypotheses}", name=theorem.name, hypotheses=Sentences(own)))
    examples: dict[tuple[Text, str], list[str]] = {}
    for theorem in result.theorems:
        if example := theorem.counterexample:
            examples.setdefault((example.description, example.command), []).append(theorem.name)
    for (description, command), names in examples.items():
        yield Paragraph(Text("Against {name}: {example}", name=names, example=description))
        yield from [Bullets([command])] if command else ()
    for step, theorems in _undecided(result).items():
        yield Paragraph(Text("Undecided ({names}): {step}", names=[each.name for each in theorems], step=step))
    yield from _findings(result)


def manuscript(result: Proofs) -> Iterator[Block]:
    """The hypotheses once, each theorem with its proof, a remark on each that is false, and what is left open."""
    if _has_results(result) and (shared := _shared_hypotheses(result)):
        lead = Text("The statements on the model's dynamics are about all values that meet these hypotheses.")
        yield Paragraph(Sentences([lead, *shared]))
    yield from _findings(result)
    yield from _stated(result, with_remarks=True)
    open_steps = [
        Text("Undecided ({names}): {step}", names=[_TOPICS.get(each.name, each.name) for each in theorems], step=step)
        for step, theorems in _undecided(result).items()
    ]
    if open_steps:
        yield Paragraph(Sentences(open_steps))


def proofs(result: Proofs) -> Iterator[Block]:
    """For a terminal that has shown the verdicts."""
    return _stated(result)


def _has_results(result: Proofs) -> bool:
    return any(theorem.verdict != "undecided" for theorem in result.theorems)


def _findings(result: Proofs) -> Iterator[Paragraph]:
    """A time limit and an alarm are told with the theorem that they left undecided."""
    for finding in result.findings:
        if finding.code not in ("time-limit", "proof-disagrees"):
            yield remark(finding)


def _shared_hypotheses(result: Proofs) -> list[Text]:
    """Those that several of the theorems on the dynamics have."""
    theorems = [theorem for theorem in result.theorems if theorem.name != _ON_CONTROL]
    counts = Counter(hypothesis for theorem in theorems for hypothesis in dict.fromkeys(theorem.hypotheses))
    return [hypothesis for hypothesis, count in counts.items() if count > 1]


def _own_hypotheses(result: Proofs, theorem: proved.Theorem) -> list[Text]:
    shared = [] if theorem.name == _ON_CONTROL else _shared_hypotheses(result)
    return [hypothesis for hypothesis in theorem.hypotheses if hypothesis not in shared]


def _undecided(result: Proofs) -> dict[Text | None, list[proved.Theorem]]:
    """By the step that failed, which is often the same for several."""
    found: dict[Text | None, list[proved.Theorem]] = {}
    for theorem in result.theorems:
        if theorem.verdict == "undecided":
            found.setdefault(theorem.failed_step, []).append(theorem)
    return found


def _stated(result: Proofs, with_remarks: bool = False) -> Iterator[Block]:
    model = spec_of(result)
    namings = (step for theorem in result.theorems for step in theorem.proof if step.text == FOR_SHORT)
    if named := sorted({formula for step in namings for formula in step.formulas}, key=lambda f: _in_order(str(f))):
        yield from _step(Step(FOR_SHORT, tuple(named)), model, Shorthand(own_sums(model)))
    sums = (each.operands for each in named if isinstance(each, Operation))
    shorthand = Shorthand(own_sums(model), {str(name): value for name, value in sums})
    counts: Counter[str] = Counter()
    for theorem in result.theorems:
        counts[theorem.verdict] += 1
        number, own = counts[theorem.verdict], _own_hypotheses(result, theorem)
        if theorem.verdict == "proved":
            lead = (
                Text("Its hypotheses are these.") if theorem.name == _ON_CONTROL else Text("It has further hypotheses.")
            )
            supposed = [lead, *own] if own else []
            steps = [
                block for step in theorem.proof if step.text != FOR_SHORT for block in _step(step, model, shorthand)
            ]
            heading = Text("Theorem {number}.", number=number)
            if topic := _TOPICS.get(theorem.name):
                heading = Text("Theorem {number} ({topic}).", number=number, topic=topic)
            yield Theorem(heading, Sentences([theorem.statement, *supposed]), _run_together(steps))
        elif with_remarks and theorem.verdict == "refuted" and (example := theorem.counterexample):
            denial = Text("This statement is false: “{statement}”", statement=theorem.statement)
            closing: list[Any] = [Text("This command shows it:")] if example.command else []
            yield Theorem(
                Text("Remark {number}.", number=number),
                Sentences([denial, *_taken(model, example), example.description, *closing]),
            )
            yield from [Listing(example.command, detail=False)] if example.command else ()


def _taken(model: Specification, example: Counterexample) -> Iterator[Text]:
    """The values and the state that a counterexample's description speaks of."""
    changed = [setting(n, Digits(value, 10)) for n, value in example.values.items() if value != model.values.get(n)]
    if changed:
        yield Text("Take {values}, and the other values as given.", values=changed)
    else:
        yield Text("Take the given values.")
    if 0 < len(example.state) <= _MOST_STATES:
        yield Text("The state is {values}.", values=[setting(name, value) for name, value in example.state.items()])


def _in_order(text: str) -> tuple[int, str]:
    """k2 before k10."""
    name = text.partition(" ")[0]
    return len(name), name


def _step(step: Step, model: Specification, shorthand: Shorthand) -> Iterator[Paragraph | Formulas | Matrix]:
    if step.text:
        yield Paragraph(step.text)
    shown = (_as_relation(each, model) for each in step.formulas)
    for is_relation, formulas in groupby(shown, key=_is_relation):
        if is_relation:
            yield Formulas([_line(each, shorthand) for each in formulas if isinstance(each, Operation)])
            continue
        for each in formulas:
            if isinstance(each, NamedMatrix):
                yield Matrix(each.name, [[shorthand(cell) for cell in row] for row in each.rows], detail=False)
            else:
                yield Paragraph(shorthand(each))


def _as_relation(formula: Expression | NamedMatrix, model: Specification) -> Expression | NamedMatrix:
    """A matrix of one entry is an equation, and a ≤ x together with x ≤ b is a chain."""
    if isinstance(formula, NamedMatrix):
        name = own_symbol(model, str(formula.name)) if str(formula.name) in ("F", "V") else formula.name
        cells = [cell for row in formula.rows for cell in row]
        return apply("==", name, cells[0]) if len(cells) == 1 else NamedMatrix(name, formula.rows)
    match operands_of(formula, "and"):
        case (Operation(_, (_, middle)) as first, Operation(sign, (again, last))) if middle == again:
            return apply(sign, first, last)
    return formula


def _is_relation(formula: Expression | NamedMatrix) -> bool:
    return isinstance(formula, Operation) and formula.operator in COMPARISONS


def _line(relation: Operation, shorthand: Shorthand) -> tuple[Expression, str, Expression]:
    """In a chain such as a = b ≤ c, all after the first sign is the right side."""
    left, right = relation.operands
    if isinstance(left, Operation) and _is_relation(left):
        first, sign, middle = _line(left, shorthand)
        return first, sign, apply(relation.operator, middle, shorthand(right))
    short = shorthand(right)
    return left, relation.operator.replace("==", "="), right if short == left else short


def _run_together(steps: Iterable[Paragraph | Formulas | Matrix]) -> list[Paragraph | Formulas | Matrix]:
    """Steps with no formula between them are one paragraph."""
    merged: list[Paragraph | Formulas | Matrix] = []
    for block in steps:
        if isinstance(block, Paragraph) and merged and isinstance(last := merged[-1], Paragraph):
            merged[-1] = Paragraph(Sentences([last.text, block.text]))
        else:
            merged.append(block)
    return merged
