"""What `compare` weighs: the user's measures of cases and cost or, failing those, the evident ones."""

from __future__ import annotations

from episteer._language.loading import read_measure_text
from episteer._model.errors import Finding
from episteer._model.expressions.tree import Expression, add, apply, find, negate, operands_of
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._model.text import Text


def cases_and_cost(
    model: Specification, cases: str | None, cost: str | None
) -> tuple[Expression | None, Expression | None, list[Finding]]:
    measures, findings = [], []
    for name, given, evident in (("cases", cases, _new_infections), ("cost", cost, _spending)):
        measure = model.outcomes.get(name) if given is None else read_measure_text(model, given, f"--{name}")
        if measure is None:
            measure = evident(model)
            message = Text("The model has no outcome called {name}, so the strategies are not ranked.", name=name)
            if measure is not None:
                message = Text(
                    "The model has no outcome called {name}, so {measure} stands for it.", name=name, measure=measure
                )
            findings.append(Finding("assumed-measure", name, message, "note"))
        measures.append(measure)
    return measures[0], measures[1], findings


def _new_infections(model: Specification) -> Expression | None:
    from episteer._analysis.threshold.next_generation import infected_of
    from episteer._analysis.threshold.placement import place_terms

    infected = infected_of(model)
    terms = (
        [term.term for term in place_terms(model, structure_of(model.equations), infected) if term.matrix == "F"]
        if infected
        else []
    )
    return apply("integral", add(terms)) if terms else None


def _spending(model: Specification) -> Expression | None:
    """The terms of the objective's integral that hold a control."""
    assert model.objective
    integrals = find([model.objective.measure], ["integral"])
    if len(integrals) != 1 or integrals[0] not in (
        operands_of(model.objective.measure, "+") or [model.objective.measure]
    ):
        return None
    integrand = integrals[0].operands[0]
    terms = [term for term in operands_of(integrand, "+") or [integrand] if term.names & set(model.controls)]
    return apply("integral", add(map(negate, terms) if model.objective.maximize else terms)) if terms else None
