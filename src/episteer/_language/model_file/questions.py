"""The sections that ask something of a model: objective, constraints, outcomes, R0 and fit."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from episteer._language.model_file.data_keys import DATA_KEYS, read_data_files, read_data_options
from episteer._language.model_file.entries import Entry
from episteer._language.model_file.families import by_stem, members_of, named_entries
from episteer._language.model_file.scope import CONSTANT_CONTROL, Context
from episteer._model.expressions.tree import MEASURES, TIME, Expression, Operation, find, substitute
from episteer._model.frozen import Named
from episteer._model.groups.expansion import SUM
from episteer._model.groups.reindexing import in_range, indices_in
from episteer._model.names import canonical, split_member
from episteer._model.sections import START, Constraint, FitSettings, Joint, Objective, Observation, R0Settings

_OBSERVATIONS = ("prevalence", "incidence", "cumulative")
_NOISES = ("normal", "poisson", "negative-binomial")


def read_outcomes(section: Entry) -> dict[str, Expression]:
    outcomes: dict[str, Expression] = {}
    for name, entry in named_entries(section, "outcome"):
        if (measure := read_measure(entry, outcomes)) is not None:
            outcomes[canonical(name)] = measure
    return outcomes


def read_measure(entry: Entry, outcomes: Mapping[str, Expression], analyses: bool = False) -> Expression | None:
    """A measure, in which an outcome's name stands for that outcome unless the model has the same name."""
    usable = {name: measure for name, measure in outcomes.items() if not entry.scope.kind_of(name)}
    extra = [name for name in ("objective", "R0") if analyses and not entry.scope.kind_of(name)]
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


def read_constraint(entry: Entry, outcomes: Mapping[str, Expression], decided: Collection[str]) -> Constraint | None:
    """`decided` names the constant controls and what rests on them. A member that is past the end has none."""
    scope, snippet = entry.scope, entry.snippet()
    parsed = scope.parse(snippet) if snippet else None
    if parsed is None:
        return None
    whole = parsed.expression
    if not isinstance(whole, Operation) or whole.operator not in ("<=", ">=", "=="):
        remedy = 'Compare two sides with <=, >= or ==, as in "I <= 0.1". Write two limits as two constraints.'
        entry.report("bad-constraint", f"'{entry.key}' is not one comparison with <=, >= or ==.", remedy)
        return None
    usable = {name: measure for name, measure in outcomes.items() if not scope.kind_of(name)}
    stems = {split_member(name)[0] for name in whole.names}
    always = not find([whole], MEASURES) and stems.isdisjoint(split_member(name)[0] for name in usable)
    context = scope.running if always else scope.measure(usable)
    left, right = (scope.checked(parsed, context, entry.binding, side) for side in whole.operands)
    if left is None or right is None:
        return None
    whole = Operation(whole.operator, (left, right))
    scope.formulas["constraints", canonical(entry.key)] = whole
    scope.require_room(whole, (), snippet)
    shifted = (i for name in whole.names for i in indices_in(name, scope.groups) if i.name in entry.binding)
    if not all(scope.expansion.holds(condition, entry.binding) for condition in in_range(shifted, scope.groups)):
        return None
    left, right = (scope.written_out(side, entry.binding, parsed) for side in whole.operands)
    if left is None or right is None:
        return None
    whole = Operation(whole.operator, (left, right))
    if always and whole.names.isdisjoint({*scope.kinds, TIME} - scope.constants):
        always = False
        if whole.names.isdisjoint(decided):
            remedy = "Name a state, a control or a measure in it."
            entry.report("bad-constraint", f"'{entry.key}' compares constants only.", remedy)
    return Constraint(substitute(left, usable), whole.operator, substitute(right, usable), always)


def read_names(entry: Entry, options: list[str], kind: str) -> tuple[str, ...]:
    names: list[str | None] = []
    for item in entry.items():
        members = entry.scope.groups.standing_for(canonical(str(item.value).strip()), options)
        names += members or [item.choice(options, kind, "unknown-name")]
    return tuple(dict.fromkeys(name for name in names if name))


def read_r0(section: Entry) -> R0Settings:
    scope = section.scope
    section.table(("new_infections", "transfers", "at"))

    def terms(key: str) -> tuple[Expression, ...]:
        items = (member for item in section[key].items('["beta*S*I"]') for member in for_each_member(item))
        formulas = (item.formula(scope.running) for item in items)
        return tuple(formula for formula in formulas if formula is not None)

    constant = Context(scope.constants, "The disease-free state is given by numbers and parameters.")
    return R0Settings(terms("new_infections"), terms("transfers"), read_values(section["at"], ("state",), constant))


def for_each_member(item: Entry) -> list[Entry]:
    """A term that no key gives indices to holds for each member of those that it does not sum over."""
    groups, snippet = item.scope.groups, item.snippet()
    parsed = item.scope.parse(snippet) if groups and snippet else None
    if parsed is None:
        return [item]
    over = {str(index) for node in find([parsed.expression], [SUM]) for index in node.operands[1:]}
    used = (index.name for name in sorted(parsed.expression.names) for index in indices_in(name, groups))
    return [
        replace(item, binding=binding) for binding in groups.bindings(dict.fromkeys(i for i in used if i not in over))
    ]


def read_values(table: Entry, kinds: tuple[str, ...], context: Context | None = None) -> Named[Expression]:
    """A table that gives values to names of some kinds."""
    scope, values = table.scope, {}
    called = " and ".join(f"{kind}s" for kind in kinds if kind != CONSTANT_CONTROL)
    for keys in by_stem(table):
        family = scope.groups.families.get(split_member(canonical(keys[0].key))[0])
        if family and family.kind in kinds:
            entries = members_of(keys, family)
        else:
            name = keys[0].as_key().choice(scope.named(*kinds), called, "unknown-name")
            entries = {name: keys[0]} if name else {}
        for name, entry in entries.items():
            if name in values:
                entry.as_key().report("duplicate-name", f"'{name}' is given twice.", "Keep one of the two.")
            elif name in scope.groups.absent:
                if not entry.is_listed_zero():
                    remedy = f'To keep it, add "{name}" = 0 under [parameters].'
                    entry.report("unknown-name", f"'{name}' is a zero of a large table, so it was left out.", remedy)
                    break
            elif (value := entry.formula(context or scope.value_of(scope.kinds[name]))) is not None:
                values[name] = value
    return Named(values)


def read_fit(section: Entry) -> FitSettings | None:
    scope = section.scope
    if not section.table(("estimate", "observe", "drift", *DATA_KEYS, "data", "today", "joint")) and not isinstance(
        section.value, dict
    ):
        return None
    estimable = scope.named("parameter", "state") + [START] * (not scope.kind_of(START))
    # It also writes files, and so imports tomlkit, which a model with nothing to fit need not wait for.
    from episteer._language.model_file.drifting import read_drift

    drift = read_drift(section["drift"])
    listed = section["estimate"] if section["drift"] else section["estimate"].required('estimate = ["beta"]')
    estimate = read_names(listed, estimable, "parameters and states")
    estimate = tuple(dict.fromkeys([*estimate, *((drift.generated or [drift.name]) if drift else ())]))
    observe = {}
    columns = section["observe"].required('observe.cases = { incidence = "beta*S*I" }')
    for name, column in named_entries(columns, "observed column"):
        given = [entry for entry in column.table((*_OBSERVATIONS, "noise")) if entry.key != "noise"]
        noise = column["noise"].choice(_NOISES, "kinds of noise") or "normal"
        if len(given) == 1 and (formula := given[0].formula(scope.running)) is not None:
            observe[name] = Observation(given[0].key, formula, noise)
        elif len(given) != 1 and isinstance(column.value, dict):
            message = f"'{column.key}' needs exactly one of: {', '.join(_OBSERVATIONS)}."
            column.report("missing-key", message, 'For example: { prevalence = "I", noise = "poisson" }')
    return FitSettings(
        estimate,
        Named(observe),
        read_data_files(section["data"]),
        _read_joint(section["joint"], estimable),
        estimates_start=START in estimate and START not in scope.kinds,
        today=section["today"].number(),
        reading=read_data_options(section),
        drift=drift,
    )


def _read_joint(entry: Entry, estimable: list[str]) -> Joint | None:
    if not entry.table(("names", "logarithmic", "covariance")):
        return None
    names = read_names(entry["names"].required('names = ["beta"]'), estimable, "parameters and states")
    rows = entry["covariance"].required("covariance = [[0.01]]").items("[[0.01]]")
    covariance = tuple(tuple(item.number() or 0.0 for item in row.items("[0.01]")) for row in rows)
    if covariance != tuple(zip(*covariance, strict=False)) or len(covariance) != len(names):
        entry["covariance"].report(
            "bad-value", "The covariance must be symmetric, with a row for each name.", "Run `fit` again."
        )
    return Joint(names, read_names(entry["logarithmic"], list(names), "names"), covariance)
