"""What `compare` weighs: the user's measures of cases and cost or, failing those, the evident ones."""

from __future__ import annotations

from episteer._language.formula_options import read_measure_text
from episteer._model.errors import Finding
from episteer._model.eventless import without_events
from episteer._model.expressions.tree import Expression, add, apply, find, negate, operands_of
from episteer._model.rules.budgets import budgets_of
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._model.text import Text


def cases_and_cost(
    model: Specification, cases: str | None, cost: str | None
) -> tuple[Expression | None, Expression | None, list[Finding]]:
    if cost is None and (priced := _priced_by_budget(model, cases)):
        return priced
    measures, findings = [], []
    for name, given, evident in (("cases", cases, _new_infections), ("cost", cost, _spending)):
        measure = model.outcomes.get(name) if given is None else read_measure_text(model, given, f"--{name}")
        if measure is None and name == "cases" and (outcome := _minimised_outcome(model)):
            measure = model.outcomes[outcome]
            findings.append(_stands_for_cases(outcome))
        elif measure is None:
            measure = evident(model)
            message = Text("The model has no outcome called {name}, so the strategies are not ranked.", name=name)
            if measure is not None:
                # With its groups written out, the formula could fill pages.
                words = (
                    Text("the number of new infections") if name == "cases" else Text("the objective's control cost")
                )
                message = Text(
                    "The model has no outcome called {name}, so {measure} stands for it.",
                    name=name,
                    measure=words if model.groups else measure,
                )
            findings.append(Finding("assumed-measure", name, message, "note"))
        measures.append(measure)
    return measures[0], measures[1], findings


def _priced_by_budget(model: Specification, cases: str | None) -> tuple[Expression, Expression, list[Finding]] | None:
    """An objective with no cost, such as deaths, under one budget: that is what is averted, and this what is spent."""
    assert model.objective
    if not (model.groups or model.rules) or "cost" in model.outcomes:
        return None
    budgets = budgets_of(model, model.controls)
    if len(budgets) != 1 or model.objective.measure.names & set(model.all_controls):
        return None
    (budget,), objective = budgets, model.objective
    message = Text(
        "The objective has no cost term, so the cost is the total that is used of the budget {name}.", name=budget.name
    )
    findings = [Finding("assumed-measure", "cost", message, "note")]
    burden = model.outcomes.get("cases") if cases is None else read_measure_text(model, cases, "--cases")
    if burden is None and (outcome := _minimised_outcome(model)):
        burden = model.outcomes[outcome]
        findings.append(_stands_for_cases(outcome))
    elif burden is None:
        burden = negate(objective.measure) if objective.maximize else objective.measure
        message = Text("The model has no outcome called cases, so a case here is one unit of the objective.")
        findings.append(Finding("assumed-measure", "cases", message, "note"))
    return burden, apply("integral", budget.use), findings


def _minimised_outcome(model: Specification) -> str | None:
    """An outcome, such as deaths, that is all of the objective but its cost.

    With groups or rules, the fewest infections and the fewest deaths call for different choices, so this is weighed.
    """
    if not (model.groups or model.rules) or model.objective is None or model.objective.maximize:
        return None
    terms = operands_of(model.objective.measure, "+") or [model.objective.measure]
    burden = add(term for term in terms if term.names.isdisjoint(model.all_controls))
    return next((name for name, measure in model.outcomes.items() if add([measure]) == burden), None)


def _stands_for_cases(outcome: str) -> Finding:
    message = Text("The model has no outcome called {name}, so {measure} stands for it.", name="cases", measure=outcome)
    return Finding("assumed-measure", "cases", message, "note")


def _new_infections(model: Specification) -> Expression | None:
    from episteer._analysis.threshold.next_generation import infected_of
    from episteer._analysis.threshold.placement import place_terms

    model = without_events(model)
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
    parts = operands_of(model.objective.measure, "+") or [model.objective.measure]
    integrals = find([model.objective.measure], ["integral"])
    if model.groups or model.rules:
        # A burden that is an outcome of its own brings another integral.
        integrals = tuple(integral for integral in integrals if integral.names & set(model.controls))
    if len(integrals) != 1 or integrals[0] not in parts:
        return None
    integrand = integrals[0].operands[0]
    terms = [term for term in operands_of(integrand, "+") or [integrand] if term.names & set(model.controls)]
    return apply("integral", add(map(negate, terms) if model.objective.maximize else terms)) if terms else None
