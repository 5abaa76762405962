"""Printed beside computed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from episteer._model.expressions.tree import Expression, Name, apply
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.specification import Specification
from episteer._model.text import Digits, Printed, Sentences, Text
from episteer._presentation.blocks import Block, Bullets, Formulas, Paragraph, Table
from episteer._presentation.sections.common import notices, variant_words
from episteer._studies.audit.audit import Audit, Verdict, as_decimal, last_place

_VERDICTS = {"agrees": Text("agrees"), "close": Text("close"), "differs": Text("differs"), None: Text("no verdict")}
_MOST_TERMS = 8


def headline(result: Audit) -> Paragraph:
    counts = Counter(claim.verdict for claim in result.claims)
    text = Text(
        "Claims checked: {total}. Agreeing: {agrees}; within 1%: {close}; differing: {differs}.",
        total=len(result.claims),
        **{verdict: counts[verdict] for verdict in ("agrees", "close", "differs")},
    )
    more = [Text("Without a verdict: {count}.", count=counts[None])] if counts[None] else []
    return Paragraph(Sentences([text, *more]), "good" if result.ok else "note")


def blocks(result: Audit) -> Iterator[Block]:
    yield headline(result)
    yield from notices(result.findings)
    rows = [
        [claim.where, _quantity(spec_of(result), claim), *_sides(claim), _VERDICTS[claim.verdict], _remark(claim)]
        for claim in result.claims
    ]
    header = [Text("Where"), Text("Quantity"), Text("Printed"), Text("Computed"), Text("Verdict"), Text("Remark")]
    caption = Text(
        "A number agrees if it rounds to the printed digits. A formula is compared at many values of all its symbols."
    )
    yield Table(caption, header, rows)
    for claim in result.claims:
        if internals(claim).is_theorem:
            yield from _about_theorem(claim)
        elif internals(claim).kind != "number" and claim.verdict == "differs":
            yield from _difference(spec_of(result), claim)


def _about_theorem(verdict: Verdict) -> Iterator[Block]:
    if internals(verdict).kind == "lyapunov" or verdict.verdict != "agrees":
        yield Paragraph(Text("{where}: {message}", where=verdict.where, message=verdict.message))
    if verdict.counterexample:
        yield Bullets([verdict.counterexample.command])


def _subject(model: Specification, verdict: Verdict) -> Expression:
    claim = internals(verdict)
    if claim.kind == "costate":
        return apply("d/dt", Name(model.costate_of(str(claim.subject))))
    return Name("J") if str(claim.subject) == "objective" else claim.subject


def _quantity(model: Specification, verdict: Verdict) -> Any:
    claim = internals(verdict)
    if claim.is_theorem:
        return Text("Lyapunov function for {name}", name=claim.quantity) if claim.kind == "lyapunov" else claim.quantity
    words = [
        *variant_words(model, claim.variant),
        *([Text("optimal")] if claim.optimal and claim.variant.only is None else []),
    ]
    subject = verdict.quantity if verdict.quantity in model.outcomes else _subject(model, verdict)
    return Text("{name} ({about})", name=subject, about=words) if words else subject


def _sides(verdict: Verdict) -> tuple[Any, Any]:
    if internals(verdict).kind != "number":
        return "", ""
    place = last_place(verdict.printed)
    printed = Printed(as_decimal(verdict.printed)) if place else internals(verdict).value
    if not isinstance(verdict.computed, float):
        return printed, None
    # Two digits more than were printed show how the rounding went.
    digits = math.ceil(math.log10(abs(verdict.computed) / place)) + 2 if place and verdict.computed else 6
    return printed, Digits(verdict.computed, min(max(digits, 3), 9))


def _remark(verdict: Verdict) -> Any:
    is_formula = internals(verdict).kind != "number"
    if internals(verdict).is_theorem and (internals(verdict).kind == "lyapunov" or verdict.verdict != "agrees"):
        return Text("See below.")
    if is_formula and verdict.verdict == "differs":
        return Text("See below.")
    parts: list[Any] = [verdict.message] if verdict.message else []
    if verdict.assumed:
        parts.append(Text("Rests on the assumed {names}.", names=[Name(name) for name in verdict.assumed]))
    return Sentences(parts) if parts else ""


def _difference(model: Specification, verdict: Verdict) -> Iterator[Block]:
    subject = _subject(model, verdict)
    yield Paragraph(Text("Printed ({where}):", where=verdict.where))
    yield Formulas([(subject, "=", internals(verdict).value)])
    if isinstance(verdict.computed, Expression):
        yield Paragraph(Text("Computed:"))
        yield Formulas([(subject, "=", verdict.computed)])
    elif verdict.computed is not None:
        yield Paragraph(Text("No formula was found. At the model's values it is {value}.", value=verdict.computed))
    parts: list[Any] = [verdict.message] if verdict.message else []
    if len(verdict.missing) + len(verdict.extra) <= _MOST_TERMS:
        parts += [Text("Missing: {terms}.", terms=verdict.missing)] if verdict.missing else []
        parts += [Text("Extra: {terms}.", terms=verdict.extra)] if verdict.extra else []
    elif verdict.missing or verdict.extra:
        parts.append(
            Text("Terms missing: {missing}; extra: {extra}.", missing=len(verdict.missing), extra=len(verdict.extra))
        )
    if parts:
        yield Paragraph(Sentences(parts), "note")
