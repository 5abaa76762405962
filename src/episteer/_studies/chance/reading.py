"""A model made ready to run as a Markov chain, with all that a reader should know of how it was read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from episteer._analysis.structure.totals import true_totals, without_totals
from episteer._model.errors import Finding, InputError
from episteer._model.eventless import without_events
from episteer._model.expressions.intervals import bounds, ranges_of
from episteer._model.expressions.terms import terms_of
from episteer._model.expressions.tree import ZERO, Expression, Name, Operation, add, apply, find
from episteer._model.frozen import Named
from episteer._model.names import split_member
from episteer._model.printing import format_number
from episteer._model.rules.closed_loop import under_rule
from episteer._model.sections import Quantity, Rule
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._model.transitions import Transition, counted_in, not_people, sums_of, transitions_of
from episteer._numerics.runs.run import Run

# Among fewer people than this, a fraction tells of shares, or of thousands, and is not rounded away.
_LEAST_TO_ROUND = 100
# A start within this share of a whole number is that number. One that rounding moves by the second is warned of.
_WHOLE, _NOTICEABLE = 1e-9, 0.01
# Beyond this, floating point cannot count single people.
_MOST_PEOPLE = 1e15
# A rate is negative if below 0 by this share of its largest size. So many spreads of the people are tried.
_ROUNDING, _SPREADS = 1e-9, 128
_MOST_NAMED = 4
_IN_PEOPLE = "Give whole numbers of people, as in S = 999 and I = 1, and divide contacts by their total: beta*S*I/N."
_NEVER_NEGATIVE = "Write a flow for each direction, as `A -> B : m*A` and `B -> A : m*B`, or write max(0, …)."


@dataclass(frozen=True)
class Chain:
    """`running_totals` are states that hold no people, and only add up a rate.

    `counters` are the integrals that count people who moved, each with the state that was added to do so.
    """

    model: Specification
    transitions: tuple[Transition, ...]
    running_totals: tuple[str, ...]
    counters: Named[Operation]
    findings: tuple[Finding, ...]

    @property
    def people(self) -> list[str]:
        """The states that people move from or to."""
        ends = {end for transition in self.transitions for end in (transition.source, transition.target)}
        counts = {*self.running_totals, *(name for each in self.transitions for name in each.tallies)} - ends
        return [name for name in self.model.compartments if name not in counts]

    @property
    def population(self) -> float:
        return sum(self.model.initial[name] for name in self.people)

    def in_runs(self, atom: Operation) -> Operation:
        """What the runs measure for one of integral, final, at, peak and peak_time."""
        return next((apply("final", Name(name)) for name, own in self.counters.items() if own == atom), atom)


def chain_of(model: Specification, rule: Rule | None = None, measures: Iterable[Expression] = ()) -> Chain:
    """Raises `InputError` where the model cannot be read as people who move."""
    model, findings = _without_totals(model)
    transitions = list(transitions_of(model))
    if not transitions:
        raise not_people(model, "Nobody moves in this model: every rate is 0.", "Add a flow.")
    ruled = model if rule is None else under_rule(model, rule)
    totals = _running_totals(ruled, transitions)
    transitions = [each for each in transitions if (each.source or each.target) not in totals]
    integrals = [atom for atom in find(measures, ["integral"]) if _may_count(model, atom.operands[0])]
    counters: dict[str, Operation] = {}
    for atom, places in zip(integrals, sums_of(model, transitions, [a.operands[0] for a in integrals]), strict=True):
        if places:
            # No name of a user's has a space in it.
            counters[name := f"count {len(counters)}"] = atom
            transitions = counted_in(transitions, places, name)
    chain = Chain(_with_counters(ruled, counters), tuple(transitions), totals, Named(counters), ())
    model, rounded = _in_whole_people(chain)
    return replace(chain, model=model, findings=(*findings, *_counting_notes(chain), *rounded))


def _without_totals(model: Specification) -> tuple[Specification, list[Finding]]:
    """A total with an equation of its own would drift away from its parts, if it moved by itself."""
    totals, findings = true_totals(without_events(model)), []
    for name, parts in totals.items():
        total = add(map(Name, parts))
        for event in model.events.values():
            inside = [(move.source in parts, move.target in parts) for move in event.moves]
            if name in event.jump or event.sets.keys() & set(parts) or any(a != b for a, b in inside):
                message = f"{name} is the total {total}, but an event changes them apart from each other."
                raise not_people(model, message, f"Replace its equation and its start by: {name} = {total}")
        text = Text("{name} always equals {total}, and is analysed as that sum.", name=Name(name), total=total)
        findings.append(Finding("total-as-state", name, text, "note"))
    return without_totals(model, totals), findings


def _running_totals(model: Specification, transitions: Sequence[Transition]) -> tuple[str, ...]:
    """The states with a derivative that nobody enters from another state, and that nothing reads: a cost, say."""
    equations = model.equations
    formulas = [*equations.rates.values(), *(formula for event in model.events.values() for formula in event.formulas)]
    taken = {name for formula in formulas for name in equations.expand(formula).names}
    taken |= {name for event in model.events.values() for name in event.jump}
    taken |= {name for each in transitions if len(each.changes) > 1 for name in each.changes}
    return tuple(name for name, rate in equations.derivatives.items() if name not in taken and rate != ZERO)


def _may_count(model: Specification, integrand: Expression) -> bool:
    """integral(I) is time spent in I, even where people happen to leave it at the rate 1."""
    terms = terms_of(model.equations.expand(integrand), model.states)
    return any(len(term.factors) > 1 for term in terms)


def _with_counters(model: Specification, counters: dict[str, Operation]) -> Specification:
    if not counters:
        return model
    order = (*model.compartments, *counters, *model.settings)
    rates = {**model.equations.rates, **{name: atom.operands[0] for name, atom in counters.items()}}
    starts = {**model.starts, **dict.fromkeys(counters, Quantity(ZERO))}
    equations = replace(model.equations, rates=Named((name, rates[name]) for name in order))
    return replace(model, equations=equations, starts=Named((name, starts[name]) for name in order), indexed=None)


def _counting_notes(chain: Chain) -> Iterator[Finding]:
    if totals := [Name(name) for name in chain.running_totals][:_MOST_NAMED]:
        text = Text(
            "No one flow moves people into {names}, so each adds up its rate along the run, as an integral does.",
            names=totals,
        )
        yield Finding("running-total", totals[0].name, text, "note")


def _in_whole_people(chain: Chain) -> tuple[Specification, list[Finding]]:
    model = chain.model
    starts = {name: model.initial[name] for name in model.compartments if name not in chain.running_totals}
    for name, value in starts.items():
        if not 0 <= value <= _MOST_PEOPLE:
            raise not_people(
                model, f"{name} starts at {format_number(value)}, which is no number of people.", _IN_PEOPLE
            )
    parts = {name: value for name, value in starts.items() if not math.isclose(value, round(value), rel_tol=_WHOLE)}
    if parts and chain.population < _LEAST_TO_ROUND:
        name, value = next(iter(parts.items()))
        message = (
            f"{name} starts at {format_number(value)}, in a population of {format_number(chain.population)}. Chance "
            "acts on single people, so it has no meaning for shares."
        )
        raise not_people(model, message, _IN_PEOPLE)
    if math.isclose(chain.population, 1) and any(_needs_two(chain, each) for each in chain.transitions):
        raise not_people(
            model, "The states add up to 1, so they are shares, or one person who meets nobody.", _IN_PEOPLE
        )
    whole = {name: float(round(value)) for name, value in starts.items()} | _rounded(parts)
    for name, value in parts.items():
        if value < 0.5 and not any(whole[other] for other in _members_like(name, whole)):
            message = f"{name} starts at {format_number(value)}, which rounds to nobody."
            raise not_people(model, message, "Start it at 0, or at one person or more.")
    moved = sorted(parts, key=lambda name: -abs(whole[name] / parts[name] - 1))[:_MOST_NAMED]
    changes = [Text("{name} from {before} to {after}", name=Name(n), before=parts[n], after=whole[n]) for n in moved]
    changes += [Text("and {count} more", count=len(parts) - len(moved))] * (len(parts) > len(moved))
    findings = []
    if moved:
        text = Text("The starts were rounded to whole people: {changes}.", changes=changes)
        is_slight = abs(whole[moved[0]] / parts[moved[0]] - 1) < _NOTICEABLE
        findings.append(Finding("rounded-start", moved[0], text, "note" if is_slight else "warning"))
    return (model.at(whole) if whole != starts else model), findings


def _members_like(name: str, names: Iterable[str]) -> list[str]:
    return [other for other in names if split_member(other)[0] == split_member(name)[0]]


def _needs_two(chain: Chain, transition: Transition) -> bool:
    """Whether its rate is a product of two compartments."""
    terms = terms_of(chain.model.equations.expand(transition.rate), set(chain.people))
    return bool(transition.source) and any(len(set(term.carriers)) > 1 for term in terms)


def _rounded(values: dict[str, float]) -> dict[str, float]:
    """By largest remainders among the members of each compartment, which keeps its total as near as can be."""
    compartments: dict[str, list[str]] = {}
    for name in values:
        compartments.setdefault(split_member(name)[0], []).append(name)
    whole = {name: float(math.floor(value)) for name, value in values.items()}
    for names in compartments.values():
        spare = round(sum(values[name] for name in names)) - int(sum(whole[name] for name in names))
        for name in sorted(names, key=lambda name: whole[name] - values[name])[:spare]:
            whole[name] += 1
    return whole


def require_no_negative_rate(chain: Chain, run: Run) -> None:
    """Tried along the deterministic `run`, and with the starting people spread at random over where they can go.

    The chain itself stops at any negative rate that this has missed.
    """
    model = chain.model
    ranges = ranges_of(model)
    doubtful = [each for each in chain.transitions if not bounds(model.equations.expand(each.rate), ranges)[0] >= 0]
    if not doubtful:
        return
    generator, times = np.random.default_rng(0), np.linspace(0, run.end, _SPREADS)
    along, spread = run.rows(times), run.rows(times)
    states = along[:, run.code.layout.states]
    np.maximum(states, 0, out=states, where=np.isin(model.states, chain.people))
    for members in _populations(chain):
        places = [run.code.layout.states.start + model.states.index(name) for name in members]
        shares = generator.dirichlet(np.full(len(members), 0.5), _SPREADS)
        spread[:, places] = generator.multinomial(int(sum(model.initial[name] for name in members)), shares)
    rows = np.vstack([along, spread])
    rates = np.nan_to_num(run.code.kernel(each.rate for each in doubtful)(rows, run.parameters))
    for row, column in np.argwhere(rates < -_ROUNDING * np.abs(rates).max(axis=0))[:1]:
        transition, values = doubtful[column], dict(zip(model.states, rows[row, run.code.layout.states], strict=True))
        read = [name for name in model.states if name in model.equations.expand(transition.rate).names]
        where = [f"t = {format_number(times[row % _SPREADS])}"]
        where += [f"{name} = {format_number(values[name])}" for name in read[:_MOST_NAMED]]
        raise negative_rate(
            model, f"The rate of {transition.arrow}, {transition.rate}, is negative at {', '.join(where)}."
        )


def negative_rate(model: Specification, message: str) -> InputError:
    return not_people(model, message, _NEVER_NEGATIVE)


def _populations(chain: Chain) -> list[tuple[str, ...]]:
    homes = {name: {name} for name in chain.people}
    for each in chain.transitions:
        if each.source and each.target and homes[each.source] is not homes[each.target]:
            joined = homes[each.source] | homes[each.target]
            homes |= dict.fromkeys(joined, joined)
    return sorted({tuple(sorted(home)) for home in homes.values()})
