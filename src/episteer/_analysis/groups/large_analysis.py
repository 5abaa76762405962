"""`analyze` for a grouped model that is too large for dense matrices: R0, who infects whom, and elasticities."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from episteer._analysis.analysis import Analysis, Workings
from episteer._analysis.groups.general_entry import general_entries
from episteer._analysis.groups.large import LargeGeneration
from episteer._analysis.groups.member_elasticities import all_elasticities, sound
from episteer._analysis.groups.members import MOST_DENSE_STATES, briefly, by_family
from episteer._analysis.groups.mixing import mixing_of
from episteer._analysis.groups.perron import modes_of
from episteer._analysis.periodic.period import clock_notes
from episteer._analysis.second_opinion.witnesses import doubts_about_large_r0
from episteer._analysis.structure.infection import find_infection
from episteer._analysis.threshold.elasticity import CHANGES, elasticity
from episteer._analysis.threshold.left_out import left_out_notes
from episteer._analysis.threshold.reproduction import (
    CLOSED_SETTLES,
    CLOSED_STAYS,
    GIVEN_STATE,
    Reproduction,
    conditions_of,
    failed_conditions,
    far_from_start,
    residents_note,
    unsettled_note,
)
from episteer._model.errors import Finding, SolverError
from episteer._model.eventless import without_events
from episteer._model.frozen import Named
from episteer._model.groups.tables import table_findings
from episteer._model.model import Model
from episteer._model.resting import doubtful_offs
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.arrays import read_only
from episteer._symbolic.attempts import attempt, limits_reached


def large_analysis(whole: Specification, time_limit: float) -> Analysis:
    model = without_events(whole)
    assert model.indexed
    message = Text(
        "With {count} states, which is more than {most}, these are skipped: equilibria and their stability, the "
        "bifurcation, the contour, the phase portrait, the effective number, the value of each parameter at which R0 "
        "is 1, and F and V as numbers.",
        count=len(model.states),
        most=MOST_DENSE_STATES,
    )
    notes = [
        Finding("skipped", None, message, "note"),
        *clock_notes(whole),
        *doubtful_offs(model),
        *table_findings(model),
    ]
    result = Analysis(Model(model), (), model.indexed.equations.flows, (), False, (), Workings(model))
    try:
        generation = LargeGeneration(whole)
    except SolverError as error:
        return replace(result, infected=find_infection(model).infected, findings=(error.finding, *notes))
    f, v, value, infected = generation.f, generation.v, generation.value, generation.infected
    modes, state = modes_of(f, v, value), Named(zip(model.states, (generation.state + 0.0).tolist(), strict=True))
    conditions = tuple(conditions_of((True, True), generation.is_settled, value, generation.growth_rate))
    findings = [*doubts_about_large_r0(generation, modes), *_explained(generation)]
    findings += left_out_notes(whole, infected, [state])
    findings += failed_conditions(conditions, bool(generation.unsettled))
    with limits_reached(findings):
        work = partial(general_entries, model, infected, state, f, v)
        entries = attempt(time_limit, Text("the formula for R0"), work)
    nothing, groups = read_only(np.zeros((0, 0))), tuple(mixing_of(model, infected, f, v, modes)) if modes else ()
    r0 = Reproduction(
        value, None, state, nothing, nothing, (), conditions, generation.growth_rate, math.nan, groups, entries or ()
    )
    families, members = by_family(model, model.parameters), all_elasticities(generation, modes)
    elasticities = {
        head: sound(sum(map(members.__getitem__, names)) if members else elasticity(generation, head))
        for head, names in families.items()
    }
    return replace(
        result,
        infected=infected,
        r0=r0,
        findings=(*findings, *notes),
        elasticities=Named(elasticities),
        member_elasticities=Named(
            (name, sound(each)) for name, each in (members or {}).items() if name not in families
        ),
        r0_changes=Named(dict.fromkeys(families, (math.nan,) * len(CHANGES))),
        thresholds=Named(dict.fromkeys(families)),
        _internals=Workings(model, watched=infected[int(abs(f).sum(axis=0).argmax())]),
    )


def _explained(generation: LargeGeneration) -> list[Finding]:
    model, field = generation.model, generation.field
    findings = residents_note(model, generation.infection.residents)
    findings += [Finding("given-state", None, GIVEN_STATE, "note")] if model.r0.at else []
    settled = float(generation.state[field.indices(generation.sources)].sum())
    findings += far_from_start(model, generation.sources, settled, generation.value)
    if generation.unsettled:
        return [*findings, unsettled_note(briefly(model, generation.unsettled))]
    equations = model.equations
    if not equations.derivatives and all(flow.source and flow.target for flow in equations.flows):
        is_still = np.array_equal(generation.state, generation.reference_values(field))
        findings.append(Finding("closed-population", None, CLOSED_STAYS if is_still else CLOSED_SETTLES, "note"))
    return findings
