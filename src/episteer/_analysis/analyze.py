"""`analyze`: numbers first, and formulas as far as the time allows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from episteer._analysis.analysis import Analysis, Workings
from episteer._analysis.equilibria.bifurcation import Diagram, transmission_parameter
from episteer._analysis.equilibria.census import Census
from episteer._analysis.equilibria.stability import Equilibrium, characterise
from episteer._analysis.equilibria.steady import Steady
from episteer._analysis.equilibria.written import Writing
from episteer._analysis.groups.general_entry import general_entries
from episteer._analysis.groups.large_analysis import large_analysis
from episteer._analysis.groups.member_elasticities import all_elasticities, sound
from episteer._analysis.groups.members import as_head, by_family, is_large, level_of
from episteer._analysis.groups.mixing import mixing_of
from episteer._analysis.groups.perron import modes_of
from episteer._analysis.periodic.analysis import SKIPPED, SKIPPED_FOR_EVENTS, notes_on_events, periodic_analysis
from episteer._analysis.periodic.generation import PeriodicGeneration, doubts_about, generation_of
from episteer._analysis.periodic.period import clock_notes, repeats
from episteer._analysis.second_opinion.equilibria import doubts_about_bifurcation, doubts_about_equilibrium
from episteer._analysis.second_opinion.plain import Plain
from episteer._analysis.shorthand import shorthand_of
from episteer._analysis.structure.infection import find_infection
from episteer._analysis.structure.smoothing import only_pulses, pulses_of, smoothed
from episteer._analysis.structure.totals import explain_totals, true_totals, with_totals, without_totals
from episteer._analysis.threshold.disease_free import start_formulas
from episteer._analysis.threshold.elasticity import CHANGES, behind_corners, elasticity, threshold
from episteer._analysis.threshold.formulas import Formulas, disease_free_formulas, r0_formulas
from episteer._analysis.threshold.next_generation import NextGeneration
from episteer._analysis.threshold.own_run import hold_against_run
from episteer._analysis.threshold.reproduction import explain_choices, explain_state, failed_conditions, reproduction
from episteer._analysis.threshold.spreaders import spreaders_of
from episteer._analysis.vector_field import Field
from episteer._model.arguments import public
from episteer._model.budget import ALGEBRA_LIMIT, CpuSeconds, check_time_limit, share_of
from episteer._model.context import Context, Progress, report_progress, silent
from episteer._model.errors import Finding, SolverError
from episteer._model.eventless import without_events
from episteer._model.expressions.shorthand import Shorthand
from episteer._model.expressions.tree import Expression, substitute
from episteer._model.frozen import Named
from episteer._model.groups.tables import table_findings
from episteer._model.model import Model, spec_of
from episteer._model.names import canonical, chosen_names, split_list
from episteer._model.opaque import internals
from episteer._model.resting import doubtful_offs
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._model.text import Text
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import start_vector
from episteer._symbolic.attempts import attempt, limits_reached
from episteer._symbolic.bridge import length

# Beyond this many states, a Jacobian no longer fits a page.
_MOST_WRITTEN_STATES = 8
# Beyond this many, the endemic state's formulas are too long to read.
_MOST_SOLVED_STATES = 6
# In names and numbers: about two printed lines.
_LONGEST_FORMULA = 45
# The usual number of pieces of symbolic work, by which progress is told.
_PIECES = 8
# Solving for the endemic state takes several times as long as any other piece, and its default limit is longer too.
_ENDEMIC_ALLOWANCE = 5
# With groups, R0 has a formula in the members only up to two of them, and SymPy is slow past this many states.
_MOST_FORMULA_MEMBERS, _MOST_FORMULA_STATES = 2, 24
# Where the members' elasticities must each be differenced, a family of more than this goes without.
_MOST_DIFFERENCED = 40
_NO_FORMULA = Text("R0 is the largest eigenvalue of a matrix that has no short formula for it.")


@public
def analyze(
    model: Model,
    *,
    bifurcation: str | None = None,
    contour: Sequence[str] | None = None,
    phase: Sequence[str] | None = None,
    time_limit: float = ALGEBRA_LIMIT,
    progress: Progress = silent,
    context: Context | None = None,
) -> Analysis:
    """R0, equilibria, stability, bifurcation and elasticities, with the controls off.

    Args:
        model: The model to analyse.
        bifurcation: The parameter to vary; by default a rate of transmission. `beta[a]` is a factor on all members.
        contour: Two parameters to draw R0 over.
        phase: Two states for the phase portrait. `I[a]` is the total of the members.
        time_limit: The most seconds for each piece of symbolic work. The default counts processor time; a
            limit that is given goes by the wall clock.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> round(es.analyze(es.load("sir-quarantine")).r0.value, 3)
        0.676
    """
    check_time_limit(time_limit, zero_allowed=True)
    spec = spec_of(model)
    between = without_events(spec)
    parameters = between.given_parameters
    varied = _chosen(between, [bifurcation] if bifurcation is not None else None, parameters, "parameters", None)
    pair, axes = (
        _chosen(between, contour, parameters, "parameters", 2),
        _chosen(between, phase, between.states, "states", 2),
    )
    if is_large(between):
        result = large_analysis(spec, time_limit)
    else:
        result = _Analyzer(spec, time_limit).analysis(varied[0] if varied else None, pair, axes)
    return (
        replace(result, model=model, _internals=replace(internals(result), between=between)) if spec.events else result
    )


def _chosen(
    model: Specification, given: Sequence[str] | None, known: Iterable[str], kind: str, count: int | None
) -> tuple[str, ...]:
    """A family's head is one name here: a factor on its parameters, or the total of its states."""
    if given is not None and model.groups:
        given = [as_head(model, canonical(name)) for name in (split_list(given) if isinstance(given, str) else given)]
    return chosen_names(given, {**dict.fromkeys(by_family(model, known)), **dict.fromkeys(known)}, kind, count)


class _Analyzer:
    def __init__(self, whole: Specification, time_limit: float) -> None:
        self.whole, written = whole, smoothed(whole)
        self.written, self.totals = written, true_totals(written)
        model = without_totals(written, self.totals)
        self.model, self.time_limit, self.pieces_done = model, time_limit, 0
        self.field, self.structure, self.formulas = Field(model), structure_of(model.equations), Formulas(model)
        self.infection = find_infection(whole if whole.events else model)
        self.infected = self.infection.infected
        self.places = self.field.indices(self.infected)
        self.start = start_vector(model)
        free = [name for name in model.states if name not in self.structure.tallies]
        self.steady = Steady.of(self.field, self.field.indices(free), self.start)
        self.findings: list[Finding] = []
        self.endemic_formulas: dict[str, Expression] = {}
        self.generation: NextGeneration | None = None
        try:
            self.generation = generation_of(whole, self.infection, totals=self.totals)
            self.findings += [*doubts_about(self.generation), *hold_against_run(self.generation)]
            self.findings += [*explain_choices(self.generation), *explain_state(self.generation)]
        except SolverError as error:
            self.findings.append(error.finding)
        self.findings += [
            *notes_on_events(whole, self.generation),
            *clock_notes(whole if whole.events else model),
            *explain_totals(written),
            *doubtful_offs(written),
            *table_findings(written),
        ]

    def note(self, code: str, message: Text) -> None:
        self.findings.append(Finding(code, None, message, "note"))

    def symbolic(self, what: Text, work: Callable[[], Any], allowance: float = 1.0) -> Any:
        seconds = share_of(self.time_limit, allowance) if isinstance(self.time_limit, CpuSeconds) else self.time_limit
        report_progress("Analysing", self.pieces_done, max(_PIECES, self.pieces_done + 1))
        self.pieces_done += 1
        with limits_reached(self.findings):
            return attempt(seconds, what, work)

    def analysis(self, varied: str | None, pair: tuple[str, ...], axes: tuple[str, ...]) -> Analysis:
        flows = structure_of(without_events(self.whole).equations).flows
        result = Analysis(Model(self.written), self.infected, flows, (), False, (), Workings(self.model))
        generation, diagram, solution = self.generation, None, None
        if generation.period if isinstance(generation, PeriodicGeneration) else repeats(self.whole):
            self.note("skipped", SKIPPED_FOR_EVENTS if pulses_of(self.whole) else SKIPPED)
            spreaders = spreaders_of(without_totals(only_pulses(self.whole), self.totals), self.infection, generation)
            result = replace(result, findings=tuple(self.findings), spreaders=spreaders)
            return periodic_analysis(result, generation, pair) if isinstance(generation, PeriodicGeneration) else result
        if generation is not None:
            if self._suits_sympy(generation):
                solution = self.symbolic(
                    Text("the disease-free state"), partial(disease_free_formulas, self.formulas, generation, True)
                )
            result = self._with_r0(result, generation, solution)
            result = self._with_groups(result, generation) if self.model.groups else result
            varied = varied or transmission_parameter(generation, result.elasticities, result.thresholds)
            if varied and self.steady.kept:
                critical = result.thresholds[varied] if varied in result.thresholds else threshold(generation, varied)
                diagram = Diagram(generation, self.steady, varied, critical)
        census = Census(self.field, self.steady, self.formulas, self.places, generation, self.findings)
        states, complete, endemic_count = census.equilibria(diagram.crossings() if diagram else [], self.symbolic)
        found = [characterise(self.field, self.steady, s, self.places, self._is_reference(s)) for s in states]
        is_small = len(self.model.states) <= _MOST_WRITTEN_STATES
        r0_written = internals(result).r0_formulas
        is_written = not self.model.groups and (is_small or r0_written)
        shorthand = self.symbolic(Text("the Jacobian"), partial(shorthand_of, self.formulas)) if is_written else None
        writing = Writing(self.formulas, shorthand or Shorthand(), r0_written.brief if r0_written else None)
        found = [
            self._with_formulas(e, state, result, endemic_count, writing, solution)
            for e, state in zip(found, states, strict=True)
        ]
        for equilibrium, state in zip(found, states, strict=True) if diagram else ():
            if diagram and equilibrium.kind == "endemic" and equilibrium.feasible:
                diagram.pass_through(state)
        jacobian = self.symbolic(Text("the Jacobian"), writing.jacobian) if is_small else None
        characteristic = (
            self.symbolic(Text("the characteristic polynomial"), partial(self._characteristic, writing, solution))
            if is_small and solution
            else None
        )
        ranked = sorted(
            (name for name, e in result.elasticities.items() if e and not np.isnan(e)),
            key=lambda name: (name != varied, -round(abs(result.elasticities[name]), 6)),
        )
        pairs = sorted(zip(found, states, strict=True), key=lambda p: (not p[0].feasible, p[0].kind, p[0].stability))
        plain, bifurcation = Plain(self.written, self.totals), diagram.result() if diagram else None
        for index, (equilibrium, state) in enumerate(pairs):
            self.findings += doubts_about_equilibrium(plain, self.steady, f"P{index}", equilibrium, state)
        self.findings += doubts_about_bifurcation(bifurcation) if bifurcation else ()
        return replace(
            result,
            equilibria=tuple(
                replace(e, state=with_totals(e.state, self.totals, self.written.states)) for e, _ in pairs
            ),
            complete=complete,
            bifurcation=bifurcation,
            spreaders=spreaders_of(self.model, self.infection, generation),
            findings=tuple(self.findings),
            _internals=replace(
                internals(result),
                jacobian=jacobian,
                shorthand=writing.shorthand,
                sizes=Named(self.formulas.sizes),
                endemic_formulas=Named(self.endemic_formulas),
                totals=self.totals,
                characteristic=characteristic,
                contour=pair or tuple(ranked[:2]),
                phase=axes or self._totalled(self._default_axes()),
                watched=next(
                    (name for name in (*self._default_axes()[1:], *self.infected) if name in self.infected), None
                ),
            ),
        )

    def _totalled(self, axes: tuple[str, ...]) -> tuple[str, ...]:
        heads = tuple(by_family(self.model, axes))
        return heads if len(heads) == len(axes) else axes

    def _suits_sympy(self, generation: NextGeneration) -> bool:
        entered = by_family(self.model, {term.compartment for term in generation.terms if term.matrix == "F"})
        is_few = max(map(len, entered.values()), default=0) <= _MOST_FORMULA_MEMBERS
        return not self.model.groups or (is_few and len(self.model.states) <= _MOST_FORMULA_STATES)

    def _with_groups(self, result: Analysis, generation: NextGeneration) -> Analysis:
        from scipy.sparse import csc_matrix

        assert result.r0
        model, f, v = self.model, csc_matrix(generation.f), csc_matrix(generation.v)
        work = partial(general_entries, self.written, self.infected, result.r0.disease_free, f, v)
        entries = () if result.r0.formula else self.symbolic(Text("the formula for R0"), work) or ()
        if not (entries or result.r0.formula):
            self.note("no-formula", _NO_FORMULA)
        modes = modes_of(f, v, generation.value)
        groups = tuple(mixing_of(model, self.infected, f, v, modes)) if modes else ()
        families = [names for head, names in by_family(model, model.parameters).items() if head not in names]
        if found := all_elasticities(generation, modes):
            members = {name: sound(found[name]) for names in families for name in names}
        else:
            members = {n: elasticity(generation, n) for ns in families if len(ns) <= _MOST_DIFFERENCED for n in ns}
        return replace(
            result, r0=replace(result.r0, groups=groups, entries=entries), member_elasticities=Named(members)
        )

    def _with_r0(self, result: Analysis, generation: NextGeneration, solution: Any) -> Analysis:
        work = partial(r0_formulas, self.formulas, generation, solution)
        formulas = self.symbolic(Text("the formula for R0"), work) if self._suits_sympy(generation) else None
        if formulas is not None and formulas.formula is None and not self.model.groups:
            self.note("no-formula", _NO_FORMULA)
        states = (
            self.symbolic(Text("the disease-free state"), partial(self.formulas.state_formulas, solution))
            if solution
            else None
        )
        r0 = reproduction(generation, formulas)
        self.findings += failed_conditions(r0.conditions, bool(generation.disease_free.unsettled))
        values = {name: level_of(self.model, name) for name in by_family(self.model, self.model.parameters)}
        changes = {
            name: tuple(generation.at(**{name: value * (1 + c)}) for c in CHANGES) for name, value in values.items()
        }
        matters = [n for n in values if not values[n] or not np.allclose(changes[n], r0.value, rtol=1e-12, atol=0)]
        elasticities = {name: elasticity(generation, name) if name in matters else 0.0 for name in values}
        sought = {*matters, *behind_corners(generation)}
        thresholds = {name: threshold(generation, name) if name in sought else None for name in values}
        return replace(
            result,
            r0=r0,
            elasticities=Named(elasticities),
            r0_changes=Named(changes),
            thresholds=Named(thresholds),
            _internals=Workings(self.model, generation, Named(thresholds), formulas, Named(states or {})),
        )

    def _is_reference(self, state: Array) -> bool:
        return self.generation is not None and state is self.generation.disease_free.state

    def _with_formulas(
        self,
        equilibrium: Equilibrium,
        state: Array,
        result: Analysis,
        endemic_count: int | None,
        writing: Writing,
        disease_free: Any,
    ) -> Equilibrium:
        formulas, free = self.formulas, self.steady.free
        found: dict[str, Expression] = {}
        if result.r0 and self._is_reference(state):
            found = {n: substitute(v, formulas.sizes) for n, v in internals(result).disease_free_formulas.items()}
        elif equilibrium.kind != "disease-free" and endemic_count == 1 and len(free) <= _MOST_SOLVED_STATES:
            solved: dict[Any, Any] = {}

            def work() -> dict[str, Expression]:
                starts = start_formulas(self.model)
                reference = self.generation.disease_free.reference if self.generation else starts
                solution = formulas.solve(self.steady, formulas.with_sizes(starts, reference), state, [])
                if solution is None:
                    return {}
                solved.update(solution)
                solution = formulas.numbered(solution)
                written = internals(result).r0_formulas
                r0 = written.formula if written else None
                if r0 is None:
                    return formulas.state_formulas(solution)
                return {x.name: formulas.through_r0(solution[x], r0) for x in formulas.states}

            what = Text("the endemic equilibrium's formulas")
            found = self.symbolic(what, work, _ENDEMIC_ALLOWANCE) or {}
            printed = found and self.symbolic(what, partial(writing.endemic, solved, disease_free or {}))
            if printed and max(map(length, printed.values())) <= _LONGEST_FORMULA:
                self.endemic_formulas = printed
        short = ((name, value) for name, value in found.items() if length(value) <= _LONGEST_FORMULA)
        return replace(
            equilibrium, formulas=Named((name, value) for name, value in short if not np.isnan(equilibrium.state[name]))
        )

    def _characteristic(self, writing: Writing, solution: Any) -> tuple[str, Expression] | None:
        generation, steady = self.generation, self.steady
        if generation is None or not steady.kept or not steady.balances(self.field, generation.disease_free.state):
            return None
        found = writing.characteristic(steady, solution)
        return found if found and length(found[1]) <= 3 * _LONGEST_FORMULA else None

    def _default_axes(self) -> tuple[str, ...]:
        generation, states = self.generation, [name for name in self.model.states if name not in self.structure.tallies]
        if generation is None:
            return tuple(states[:2]) if len(states) > 1 else ()
        movements = [m for term in generation.terms if term.matrix == "F" for m in internals(term).movements]
        first = next(iter((*generation.sources, *(name for name in states if name not in self.infected), *states)))
        home = next(population for population in self.structure.populations if first in population)
        infectious = [name for name in self.infected if name != first and any(name in m.carriers for m in movements)]
        second = next(iter((*(name for name in infectious if name in home), *infectious)), None)
        return (first, second) if second else ()
