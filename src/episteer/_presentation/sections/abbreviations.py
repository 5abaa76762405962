"""An analysis's formulas with their named sums. Each name is defined after the first formulas that have it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

from episteer._analysis.analysis import Analysis
from episteer._model.expressions.tree import Expression, Name, apply, find, substitute
from episteer._model.opaque import internals
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Formulas, Paragraph, Section
from episteer._symbolic.bridge import length

Part = Literal["r0", "matrices", "equilibria", "stability"]
# R0 is the formula that readers quote, so up to so many names and numbers it is in the model's own terms.
_OUTRIGHT_R0 = 20
# The words with which the proofs lead in to their names.
FOR_SHORT = Text("For short, write")


def marked(model: Specification, expression: Expression, mark: Literal["free", "star"]) -> Expression:
    """With each state marked as its disease-free value, or as its endemic one."""
    states = expression.names.intersection(model.states) - {
        str(node.operands[0]) for node in find([expression], ["free"])
    }
    return substitute(expression, {name: apply(mark, Name(name)) for name in states})


def r0_shown(result: Analysis) -> Expression | None:
    workings = internals(result)
    if not (workings.r0_formulas and workings.r0_formulas.brief):
        return None
    outright = workings.shorthand.without_ours(workings.r0_formulas.brief)
    return outright if length(outright) <= _OUTRIGHT_R0 else workings.shorthand(workings.r0_formulas.brief)


def _formulas(result: Analysis) -> dict[Part, list[Expression]]:
    workings, r0 = internals(result), r0_shown(result)
    rows = (*workings.r0_formulas.f, *workings.r0_formulas.v) if workings.r0_formulas else ()
    return {
        "r0": [r0] if r0 else [],
        "matrices": [workings.shorthand(cell) for row in rows for cell in row],
        "equilibria": list(workings.endemic_formulas.values()),
        "stability": [cell for row in workings.jacobian or () for cell in row],
    }


def where(result: Analysis, part: Part, shown: Iterable[Expression], detail: bool = False) -> Iterator[Paragraph]:
    """The names in the `shown` formulas that this part is the first to use."""
    workings, formulas, shown = internals(result), _formulas(result), list(shown)
    # The terminal leaves out the matrices, and so cannot rest on what is said beside them.
    before = [each for each in list(formulas)[: list(formulas).index(part)] if detail or each != "matrices"]
    known = [formula for each in before for formula in formulas[each]]
    definitions = workings.shorthand.definitions(shown, known)
    new = {name for each in shown for name in each.names} - {name for each in known for name in each.names}
    definitions |= {name: size for name, size in workings.sizes.items() if name in new and part != "stability"}
    if definitions:
        pairs = [Text("{name} = {value}", name=Name(name), value=value) for name, value in definitions.items()]
        yield Paragraph(_here(pairs), detail=detail)


def _here(pairs: list[Text]) -> Text:
    return Text("Here {definitions}.", definitions=pairs)


def defined_once(sections: Iterable[Section]) -> Iterator[Section]:
    """The analysis and the proofs each stand alone, and so each define the names that they share."""
    known: set[Expression] = set()

    def kept(blocks: Iterator[Block]) -> Iterator[Block]:
        for block in blocks:
            text = block.text if isinstance(block, Paragraph) else None
            if text == FOR_SHORT and isinstance(named := next(blocks), Formulas):
                if lines := [line for line in named.lines if line[0] not in known]:
                    known.update(name for name, _, _ in lines)
                    yield from (block, replace(named, lines=lines))
            elif isinstance(block, Paragraph) and isinstance(text, Text) and text.template == _here([]).template:
                if pairs := [pair for pair in text.values["definitions"] if pair.values["name"] not in known]:
                    known.update(pair.values["name"] for pair in pairs)
                    yield replace(block, text=_here(pairs))
            else:
                yield block

    for section in sections:
        yield replace(section, blocks=list(kept(iter(section.blocks))))
