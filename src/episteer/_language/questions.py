"""The sections that ask something of a model: objective, constraints, outcomes, R0, fit and claims."""

from __future__ import annotations

import re
from collections.abc import Mapping

from episteer._language.entries import Entry
from episteer._language.grammar import parse_expression, unpaste
from episteer._language.scope import Context
from episteer._model.expression import MEASURES, TIME, Expression, Name, Operation, find, substitute
from episteer._model.frozen import Named
from episteer._model.names import canonical, costate_names, suggestion
from episteer._model.sections import Claim, Constraint, FitSettings, Objective, Observation, R0Settings

_OBSERVATIONS = ("prevalence", "incidence", "cumulative")
_NOISES = ("normal", "poisson", "negative-binomial")


def read_outcomes(section: Entry) -> dict[str, Expression]:
    outcomes: dict[str, Expression] = {}
    for entry in section.table():
        if (measure := read_measure(entry, outcomes)) is not None:
            outcomes[canonical(entry.key)] = measure
    return outcomes


def read_measure(entry: Entry, outcomes: Mapping[str, Expression], analyses: bool = False) -> Expression | None:
    """A measure, in which an outcome's name stands for that outcome unless the model has the same name."""
    usable = {name: measure for name, measure in outcomes.items() if name not in entry.scope.kinds}
    extra = [name for name in ("objective", "R0") if analyses and name not in entry.scope.kinds]
    measure = entry.formula(entry.scope.measure([*usable, *extra], analyses))
    if measure is None:
        return None
    measure = substitute(measure, usable)
    entry.scope.check_size(measure, entry.place)
    return measure


def read_objective(section: Entry, outcomes: Mapping[str, Expression]) -> Objective | None:
    entries = section.table(("minimize", "maximize"))
    if isinstance(section.value, dict) and len(entries) != 1:
        message = "The objective needs exactly one of 'minimize' and 'maximize'."
        section.report("missing-key", message, 'For example: minimize = "integral(I + u^2)"')
    measure = read_measure(entries[0], outcomes) if entries else None
    return None if measure is None else Objective(measure, entries[0].key == "maximize")


def read_constraint(entry: Entry, outcomes: Mapping[str, Expression]) -> Constraint | None:
    scope, snippet = entry.scope, entry.snippet()
    parsed = parse_expression(snippet, scope.source) if snippet else None
    if parsed is None:
        return None
    whole = parsed.expression
    if not isinstance(whole, Operation) or whole.operator not in ("<=", ">=", "=="):
        remedy = 'Compare two sides with <=, >= or ==, as in "I <= 0.1". Write two limits as two constraints.'
        entry.report("bad-constraint", f"'{entry.key}' is not one comparison with <=, >= or ==.", remedy)
        return None
    usable = {name: measure for name, measure in outcomes.items() if name not in scope.kinds}
    always = not find([whole], MEASURES) and whole.names.isdisjoint(usable)
    context = scope.running if always else scope.measure(usable)
    left, right = (scope.resolve(parsed, context, side) for side in whole.operands)
    if left is None or right is None:
        return None
    if always and whole.names.isdisjoint({*scope.kinds, TIME} - scope.constants):
        remedy = "Name a state, a control or a measure in it."
        entry.report("bad-constraint", f"'{entry.key}' compares constants only.", remedy)
    return Constraint(substitute(left, usable), whole.operator, substitute(right, usable), always)


def read_names(entry: Entry, options: list[str], kind: str) -> tuple[str, ...]:
    names = (item.choice(options, kind, "unknown-name") for item in entry.items())
    return tuple(dict.fromkeys(name for name in names if name))


def read_r0(section: Entry) -> R0Settings:
    scope = section.scope
    section.table(("new_infections", "transfers", "at"))

    def terms(key: str) -> tuple[Expression, ...]:
        formulas = (item.formula(scope.running) for item in section[key].items('["beta*S*I"]'))
        return tuple(formula for formula in formulas if formula is not None)

    constant = Context(scope.constants, "The disease-free state is given by numbers and parameters.")
    return R0Settings(terms("new_infections"), terms("transfers"), read_values(section["at"], ("state",), constant))


def read_values(table: Entry, kinds: tuple[str, ...], context: Context | None = None) -> Named[Expression]:
    """A table that gives values to names of some kinds."""
    scope, values = table.scope, {}
    for entry in table.table():
        key = Entry(entry.key, entry.path, entry.document.at_keys(), scope)
        name = key.choice(scope.named(*kinds), " and ".join(f"{kind}s" for kind in kinds), "unknown-name")
        if name in values:
            key.report("duplicate-name", f"'{name}' is given twice.", "Keep one of the two.")
        elif name and (value := entry.formula(context or scope.value_of(scope.kinds[name]))) is not None:
            values[name] = value
    return Named(values)


def read_fit(section: Entry) -> FitSettings | None:
    scope = section.scope
    if not section.table(("estimate", "observe")) and not isinstance(section.value, dict):
        return None
    estimable = scope.named("parameter", "state")
    estimate = read_names(section["estimate"].required('estimate = ["beta"]'), estimable, "parameters and states")
    observe = {}
    for column in section["observe"].required('observe.cases = { incidence = "beta*S*I" }').table():
        given = [entry for entry in column.table((*_OBSERVATIONS, "noise")) if entry.key != "noise"]
        noise = column["noise"].choice(_NOISES, "kinds of noise") or "normal"
        if len(given) == 1 and (formula := given[0].formula(scope.running)) is not None:
            observe[column.key] = Observation(given[0].key, formula, noise)
        elif len(given) != 1 and isinstance(column.value, dict):
            message = f"'{column.key}' needs exactly one of: {', '.join(_OBSERVATIONS)}."
            column.report("missing-key", message, 'For example: { prevalence = "I", noise = "poisson" }')
    return FitSettings(estimate, Named(observe))


def read_claim(entry: Entry, outcomes: Mapping[str, Expression], scenarios: list[str], stem: str) -> Claim | None:
    scope = entry.scope
    if not entry.table(("where", "quantity", "printed", "scenario", "under")) and not isinstance(entry.value, dict):
        return None
    where = entry["where"].required('where = "table 2"').text()
    quantity = entry["quantity"].required('quantity = "peak(I)"').text()
    printed = entry["printed"].required('printed = "238"')
    scenario = entry["scenario"].choice(scenarios, "scenarios", "unknown-scenario")
    optimal = entry["under"].choice(("optimal",), "choices") is not None
    states = scope.named("state")
    costates = dict(zip(costate_names(stem, len(states), scope.kinds), states, strict=True))
    spelled = canonical(unpaste(quantity)).replace(" ", "")
    costate = re.fullmatch(r"d(\w+)/dt|(\w+)'", spelled)
    subject: Expression | None
    if costate and (name := costate[1] or costate[2]) in costates:
        kind, subject = "costate", Name(costates[name])
    elif costate:
        remedy = suggestion(name, costates, "costates")
        entry["quantity"].report("unknown-name", f"'{name}' is not a costate.", remedy)
        return None
    elif scope.kinds.get(spelled) == "control":
        kind, subject = "law", Name(spelled)
    else:
        kind, subject = "number", read_measure(entry["quantity"], outcomes, analyses=True) if quantity else None
    formula = Context({*scope.kinds, *costates, TIME})
    value = printed.formula(formula if kind != "number" or spelled == "R0" else Context((), "Give the printed number."))
    if subject is None or value is None:
        return None
    if kind == "number" and value.names and spelled == "R0":
        kind = "r0"
    # A bare TOML number would lose its trailing zeros, and with them its precision.
    text = printed.value if isinstance(printed.value, str) else printed.place.text if printed.place else ""
    return Claim(where, kind, quantity, subject, text.strip(), value, scenario, optimal)
