"""How a printed formula differs from the right one, and the likely cause."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass

from episteer._model.budget import ALGEBRA_LIMIT
from episteer._model.expressions.terms import Factors, monomial, terms_of, times
from episteer._model.expressions.tree import ONE, Expression, negate, operands_of
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._model.text import Text
from episteer._symbolic.attempts import attempt
from episteer._symbolic.bridge import Bridge, length

# Tells whether two formulas are the same function.
Same = Callable[[Expression, Expression], bool]
# A ratio with more names and numbers than this is another formula, not a slip.
_SIMPLE_FACTOR = 7


@dataclass(frozen=True)
class Slip:
    """`cause` is sign, dropped-factor, extra-factor, wrong-symbol, constant-total, squared, wrong-extremum or None."""

    cause: str | None = None
    message: str = ""
    missing: tuple[Expression, ...] = ()
    extra: tuple[Expression, ...] = ()


def find_slip(model: Specification, printed: Expression, right: Expression, same: Same) -> Slip:
    equations = model.equations
    order = structure_of(equations).order
    ours, theirs = (_amounts(equations.expand(formula)) for formula in (right, printed))
    differing = [key for key in ours | theirs if abs(ours.get(key, 0) - theirs.get(key, 0)) > 1e-12]
    missing, extra = ({key: side[key] for key in differing if side.get(key)} for side in (ours, theirs))

    def written(terms: dict[Factors, float]) -> tuple[Expression, ...]:
        return tuple(equations.fold(monomial(amount, key, order)) for key, amount in terms.items())

    cause, message = _whole_slip(model, printed, right, same) or _term_slip(missing, extra, written) or (None, "")
    return Slip(cause, message, written(missing), written(extra))


def _amounts(formula: Expression) -> dict[Factors, float]:
    amounts: dict[Factors, float] = {}
    for term in terms_of(formula, ()):
        amounts[term.factors] = amounts.get(term.factors, 0.0) + term.amount
    return amounts


def _whole_slip(model: Specification, printed: Expression, right: Expression, same: Same) -> tuple[str, Text] | None:
    if same(negate(printed), right):
        return "sign", Text("The whole formula has the wrong sign.")
    bridge = Bridge(structure_of(model.equations).order)
    ratio = attempt(
        ALGEBRA_LIMIT,
        Text("the likely cause"),
        lambda: bridge.expression((bridge.formula(right) / bridge.formula(printed)).factor()),
    )
    if ratio is None or length(ratio) > min(_SIMPLE_FACTOR, length(right) - 1):
        return None
    top, bottom = operands_of(ratio, "/") or (ratio, ONE)
    below = (operands_of(printed, "/") or (ONE, ONE))[1]
    if bottom == ONE and top in (operands_of(below, "*") or [below]):
        return _factor_slip(ONE, top, Text("the denominator"))
    return _factor_slip(top, bottom, Text("the formula"))


def _factor_slip(lacking: Expression, surplus: Expression, place: Text) -> tuple[str, Text]:
    if surplus == ONE:
        return "dropped-factor", Text("The factor {factor} has been dropped from {place}.", factor=lacking, place=place)
    if lacking == ONE:
        return "extra-factor", Text("There is a factor {factor} too many in {place}.", factor=surplus, place=place)
    return "wrong-symbol", Text(
        "{wrong} stands where {right} belongs in {place}.", wrong=surplus, right=lacking, place=place
    )


def _term_slip(
    missing: dict[Factors, float],
    extra: dict[Factors, float],
    written: Callable[[dict[Factors, float]], tuple[Expression, ...]],
) -> tuple[str, Text] | None:
    if flipped := {key: amount for key, amount in extra.items() if missing.get(key) == -amount}:
        return "sign", Text("The sign is wrong on {terms}.", terms=written(flipped))
    for key, amount in extra.items():
        for wanted, size in missing.items():
            ratio = times(wanted, tuple((base, -power) for base, power in key))
            if (
                (len(ratio) <= 2 or all(power > 0 for _, power in ratio))
                and len(ratio) < len(wanted)
                and size / amount > 0
            ):
                lacking, surplus = (tuple((base, abs(p)) for base, p in ratio if p * side > 0) for side in (1, -1))
                place = Text("the term {term}", term=written({key: amount})[0])
                return _factor_slip(written({lacking: size / amount})[0], written({surplus: 1.0})[0], place)
    return None


def without_bounds(law: Expression, costates: Collection[str]) -> Expression:
    """What stands inside min(max(low, …), high). A bound may be the longer, but it holds no costate."""
    while parts := operands_of(law, "min") or operands_of(law, "max"):
        law = max(parts, key=lambda part: (not part.names.isdisjoint(costates), length(part)))
    return law
