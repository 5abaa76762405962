"""The search for the feasible region, and its proof in words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from episteer._analysis.proofs.checker import matrices
from episteer._analysis.proofs.checker.polytopes import Limit
from episteer._analysis.proofs.checker.rational import ZERO, Rational, polynomial, symbol, total
from episteer._analysis.proofs.checker.region import (
    Bound,
    Ceiling,
    Floor,
    Region,
    RegionCertificate,
    check_region,
    sum_of,
    vanishing_denominators,
)
from episteer._analysis.proofs.checker.signs import Square, is_nonnegative, sign
from episteer._analysis.proofs.checker.system import System
from episteer._analysis.proofs.checker.verdicts import Undecided
from episteer._analysis.proofs.notation import equation, rate_of
from episteer._analysis.proofs.result import Step
from episteer._analysis.proofs.setting import Argument, Setting
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import (
    Expression,
    Name,
    add,
    apply,
    find,
    multiply,
    substitute,
    summands,
)
from episteer._model.text import Text

# A start that is outside a wall by less than this share is on it.
_ROUNDING = 1e-9


def find_region(setting: Setting) -> RegionCertificate:
    """The whole orthant if that will do; otherwise within the walls that the model writes, as in N - S - I."""

    def work() -> RegionCertificate:
        try:
            return _within(setting, ())
        except Undecided:
            if not (walls := tuple(dict.fromkeys(_walls(setting)))):
                raise
            return _within(setting, walls)

    found: RegionCertificate = setting.once("region", work)
    return found


def _within(setting: Setting, walls: tuple[Limit, ...]) -> RegionCertificate:
    system = setting.system
    floors = tuple(_floor(system, factor) for _, factor in vanishing_denominators(system))
    region, bounds, ceilings = Region(system, walls, floors), [], []
    while bound := _next_bound(system, region):
        bounds.append(bound)
    region.require_bounded()
    with suppress(Undecided):
        for ceiling in _ceilings(setting, region):
            pairs = zip(ceiling.members, ceiling.values, strict=True)
            if any(region.bounded[name] != value for name, value in pairs):
                with suppress(Undecided):
                    region.add_ceiling(ceiling)
                    ceilings.append(ceiling)
    return RegionCertificate(walls, floors, tuple(bounds), tuple(ceilings))


def _walls(setting: Setting) -> Iterator[Limit]:
    system, model = setting.system, setting.model
    parameters, states = system.parameters, tuple(system.whole)
    for node in find((parameters.expand(model.equations.rates[name]) for name in states), ["+"]):
        value = parameters.exact(node)
        members = tuple(name for name in states if name in value.names)
        slopes = {value.derivative(name) for name in members}
        is_whole_rate = any(value == rate for rate in system.whole.values())
        if is_whole_rate or len(slopes) != 1 or (slope := slopes.pop()).names.intersection(states):
            continue
        height = -value.substitute(dict.fromkeys(members, 0)) / slope
        if sign(slope) == -1 and sign(height) == 1:
            size = evaluate(setting.notation.show(height, grouped=False), model.parameters)
            if sum(model.initial[name] for name in members) <= size * (1 + _ROUNDING):
                yield Limit(members, height)


def _above(value: Rational) -> Rational:
    """At least the value, and not negative: its positive terms."""
    return polynomial({monomial: size for monomial, size in value.terms().items() if size > 0}) / value.denominator


def _floor(system: System, denominator: Rational) -> Floor:
    growth, states = matrices.along(denominator, system.whole), system.whole
    scaled = growth.substitute({name: symbol(name) * symbol("#small") for name in states})
    inflow = scaled.substitute({"#small": 0}) if scaled.denominator.substitute({"#small": 0}) else ZERO
    inflow = inflow if inflow.names.isdisjoint(states) and sign(inflow) == 1 else ZERO
    rest, ones = inflow - growth, dict.fromkeys(states, 1)
    if not rest or not sign(rest.denominator) or not sign(denominator):
        return Floor(denominator, inflow, ZERO)
    scales = total(1 / part for part in (rest.denominator * denominator).collect(states).values())
    return Floor(denominator, inflow, _above(rest.numerator).substitute(ones) * scales)


def _next_bound(system: System, region: Region) -> Bound | None:
    """For a population if possible, else for all that are left, else for one state, else for all."""
    left = tuple(name for name in system.whole if name not in region.bounded)
    populations = [members for members in system.populations if set(members) & set(left)]
    for members in (
        dict.fromkeys([*populations, left, *((name,) for name in left), tuple(system.whole)]) if left else ()
    ):
        for bound in _bounds(system, region, members):
            with suppress(Undecided):
                region.add_bound(bound)
                return bound
    return None


def _bounds(system: System, region: Region, members: tuple[str, ...]) -> Iterator[Bound]:
    parts = _polynomial_above(system, members).collect(system.whole)
    losses = {name: -parts[key] for name in members if (key := ((name, 1),)) in parts and sign(parts[key]) == -1}
    inflow = total(_above(part) * polynomial({key: 1}) for key, part in parts.items() if sign(part) != -1)
    if inflow and losses:
        # A member that is already bounded may be given a loss, which the inflow makes good.
        spare = {name: next(iter(losses.values())) for name in members if name not in losses}
        if spare.keys() <= region.bounded.keys():
            inflow += total(loss * symbol(name) for name, loss in spare.items())
            yield Bound(members, inflow, tuple({**losses, **spare}[name] for name in members))
    yield Bound(members, ZERO)
    # Logistic growth p y - q y², in a sum y of members, is at most (p + c)²/(4 q) - c y.
    crowded = {name: -parts[key] for name in members if (key := ((name, 2),)) in parts and sign(parts[key]) == -1}
    if crowded and {*crowded, *losses} >= set(members):
        growth = total({_above(parts.get(((name, 1),), ZERO)) for name in crowded})
        crowding, others = next(iter(crowded.values())), [losses[name] for name in members if name not in crowded]
        if loss := next(iter(others), growth):
            peak, gains = (growth + loss) / (2 * crowding), inflow.substitute(dict.fromkeys(crowded, 0))
            rates = tuple(loss if name in crowded else losses[name] for name in members)
            yield Bound(
                members, gains + crowding * peak**2, rates, Square(crowding, total(map(symbol, crowded)) - peak)
            )


def _polynomial_above(system: System, members: tuple[str, ...]) -> Rational:
    """A polynomial in the states that is likely to be at least the growth of the members' total."""
    states, parameters = system.whole, system.parameters
    if (growth := total(states[name] for name in members)).denominator.names.isdisjoint(states):
        return growth
    shares: dict[Rational, Rational] = defaultdict(lambda: ZERO)
    for name in members:
        for term in map(parameters.exact, summands(parameters.expand(system.model.equations.rates[name]))):
            moving = [factor**power for factor, power in term.denominator.factors()[1] if factor.names & states.keys()]
            shares[total(moving)] += term
    found = shares.pop(ZERO, ZERO)
    for share in shares.values():
        below = [part * polynomial({key: 1}) for key, part in share.denominator.collect(states).items()]
        for key, part in share.numerator.collect(states).items():
            # Any one term of a positive denominator is at most the whole.
            options = (_above(part) * polynomial({key: 1}) / term for term in below if sign(term) == 1)
            plain = [each for each in options if each.denominator.names.isdisjoint(states)]
            found += min(plain, key=lambda each: len(each.names.intersection(members)), default=ZERO)
    return found


def _ceilings(setting: Setting, region: Region) -> Iterator[Ceiling]:
    """Each susceptible class, with those that feed it, may stay below its disease-free value."""
    system, threshold, sources = setting.system, setting.threshold, setting.generation.sources
    state = threshold.disease_free | {n: v.substitute(threshold.disease_free) for n, v in system.eliminated.items()}
    # Those who return to a susceptible class are at most their population's limit less everyone else.
    returning = {}
    for limit in region.limits:
        spare = [name for name in limit.members if name not in (*threshold.infected, *sources)]
        if spare and limit.value == limit.sum.substitute(state):
            returning[spare[-1]] = limit.value - limit.sum + symbol(spare[-1])
    for gone in ({}, returning) if returning else ({},):
        names = [name for name in system.whole if name not in (*threshold.infected, *gone)]
        slopes = matrices.jacobian((system.whole[name].substitute(gone) for name in names), names, state)
        feeding = matrices.reached(slopes)
        for places in dict.fromkeys(tuple(sorted(feeding[k])) for k, name in enumerate(names) if name in sources):
            members = tuple(names[k] for k in places)
            yield Ceiling(members, tuple(state[name] for name in members), matrices.part(slopes, places))


def domain_hypotheses(setting: Setting, certificate: RegionCertificate) -> tuple[Text, ...]:
    show = setting.notation.show
    found = [Text("No compartment starts negative.")]
    for wall in certificate.walls:
        found.append(
            Text("At the start, {relation}.", relation=equation(sum_of(wall.members), show(wall.value, False), "<="))
        )
    for floor in certificate.floors:
        found.append(Text("At the start, {total} is positive.", total=show(floor.denominator, False)))
    return tuple(found)


def prove_region(setting: Setting) -> Argument:
    certificate = find_region(setting)
    return Argument(certificate, tuple(_Telling(setting, certificate).steps()), domain_hypotheses(setting, certificate))


def check(setting: Setting, certificate: RegionCertificate) -> None:
    check_region(setting.system, certificate)


def ceiling_formulas(setting: Setting, ceiling: Ceiling) -> tuple[Expression, ...]:
    pairs = zip(ceiling.members, ceiling.values, strict=True)
    return tuple(equation(name, setting.notation.show(value), "<=") for name, value in pairs)


class _Telling:
    def __init__(self, setting: Setting, certificate: RegionCertificate) -> None:
        self.setting, self.certificate, self.system, self.notation = (
            setting,
            certificate,
            setting.system,
            setting.notation,
        )
        # The formula of each limit that is not a rational function.
        self.unknown: dict[str, Expression] = {}
        region = check_region(self.system, replace(certificate, ceilings=()))
        self.bounds = list(zip(certificate.bounds, region.limits[len(region.domain) :], strict=True))
        earlier = {name: limit.value for limit in region.domain for name in limit.members}
        for bound, limit in self.bounds:
            if name := next((n for n in limit.value.names if n not in (*self.system.symbols, *self.unknown)), ""):
                self.unknown[name] = self._unknown_limit(bound, earlier)
            earlier = dict.fromkeys(limit.members, limit.value) | earlier
        self.limits = tuple(
            equation(sum_of(limit.members), self.show(limit.value), "==" if limit.is_reached and is_given else "<=")
            for limit in region.limits
            for is_given in [limit in region.domain]
        )

    def show(self, value: Rational) -> Expression:
        return substitute(self.notation.show(value), self.unknown)

    def _unknown_limit(self, bound: Bound, earlier: dict[str, Rational]) -> Expression:
        if not bound.inflow:
            return Name(self.notation.named(f"start of {bound.members}", "M"))
        losses = list(dict.fromkeys(bound.losses))
        least = [a for a in losses if not any(b != a and is_nonnegative(a - b) for b in losses)]
        return multiply([self.show(bound.inflow.substitute(earlier))], [apply("min", *map(self.show, least))])

    def _growth(self, members: tuple[str, ...]) -> Expression:
        return add(map(rate_of, members))

    def steps(self) -> Iterator[Step]:
        system, notation, certificate = self.system, self.notation, self.certificate
        faces = [
            Text("{rate} for {name}", rate=self._rate(rate.substitute({name: 0})), name=Name(name))
            for name, rate in system.whole.items()
        ]
        yield Step(Text("With each compartment empty in turn, its own rate is {rates}.", rates=faces))
        yield Step(Text("None of these is negative in the region, so no compartment turns negative."))
        for floor in certificate.floors:
            text = Text(
                "The denominator {total} falls at most in proportion to itself, and so stays positive.",
                total=notation.show(floor.denominator, False),
            )
            yield Step(text)
        for members in system.totals.values():
            yield Step(Text("The total {total} is constant.", total=sum_of(members)))
        for wall in certificate.walls:
            gone = {wall.members[-1]: wall.value - wall.sum + symbol(wall.members[-1])}
            growth = self._rate(matrices.along(wall.sum, system.whole).substitute(gone))
            text = Text(
                "Where {total} reaches {limit} it cannot grow, since there",
                total=sum_of(wall.members),
                limit=notation.show(wall.value),
            )
            yield Step(text, (equation(self._growth(wall.members), growth),))
        for bound, limit in self.bounds:
            yield from self._bounding(bound, limit)
        yield Step(Text("So every run is bounded, and none leaves the region of non-negative states with"), self.limits)
        for ceiling in certificate.ceilings:
            gaps = [symbol(name) - value for name, value in zip(ceiling.members, ceiling.values, strict=True)]
            rates = (self._rate(matrices.dot(row, gaps)) for row in ceiling.slopes)
            formulas = (equation(rate_of(n), rate, "<=") for n, rate in zip(ceiling.members, rates, strict=True))
            yield Step(Text("Moreover, on the limit set of any run,"), tuple(formulas))
            text = Text("Comparison with this stable linear system gives, in the limit,")
            yield Step(text, ceiling_formulas(self.setting, ceiling))

    def _rate(self, value: Rational) -> Expression:
        return self.notation.show_sum(value, self.system.whole)

    def _bounding(self, bound: Bound, limit: Limit) -> Iterator[Step]:
        members, shown = bound.members, self.show(limit.value)
        growth = total(self.system.whole[name] for name in members)
        most = bound.inflow - total(loss * symbol(name) for loss, name in zip(bound.losses, members, strict=False))
        formula = equation(self._growth(members), self._rate(growth))
        if growth != most and (bound.inflow or not is_nonnegative(-growth)):
            formula = equation(self._growth(members), self._rate(most), "<=")
        yield Step(Text("The growth of {total} obeys", total=sum_of(members)), (formula,))
        if not bound.inflow:
            yield Step(Text("So it never exceeds its starting value, {limit}.", limit=shown))
        elif limit.is_reached:
            yield Step(Text("It thus tends monotonically to {limit}.", limit=shown))
        else:
            yield Step(
                Text("So it cannot pass {limit} from below, and in the long run is no more than that.", limit=shown)
            )
