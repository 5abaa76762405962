"""A model file's text to a model, reporting every mistake that can be found in one reading."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from episteer._language.decoding import plain_lines
from episteer._language.model_file import questions
from episteer._language.model_file.blanks import refuse_blanks
from episteer._language.model_file.controls import declare_controls, read_control
from episteer._language.model_file.dynamics import declare_equations, read_definitions, read_rates
from episteer._language.model_file.entries import TOP_LEVEL_VALUES, Entry
from episteer._language.model_file.events import read_actions, read_events, stems_changed_by
from episteer._language.model_file.families import declare_section, named_entries
from episteer._language.model_file.groups import read_groups
from episteer._language.model_file.inputs import check_coverage, read_inputs
from episteer._language.model_file.paper import read_claims, read_report
from episteer._language.model_file.partial_sums import with_partial_sums
from episteer._language.model_file.rules import check_rules, read_rules
from episteer._language.model_file.scope import CONSTANT_CONTROL, SETTABLE, Scope
from episteer._language.model_file.sizes import check_counts, check_files, check_versions
from episteer._language.model_file.statements import read_statements
from episteer._language.model_file.stepped import check_stepped
from episteer._language.model_file.toml_text import read_toml
from episteer._language.source import Source
from episteer._model.calendar import DAYS_IN, UNPLACED, Calendar, read_date, unit_in
from episteer._model.equations import Equations
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.tree import ONE
from episteer._model.frozen import Named
from episteer._model.groups.indexed import Indexed
from episteer._model.names import NAME, canonical, split_member
from episteer._model.sections import Quantity
from episteer._model.soundness import value_mistakes
from episteer._model.specification import Specification

FORMAT = 1
_SECTIONS = (
    *("initial", "parameters", "controls", "objective", "constraints", "outcomes", "scenarios"),
    *("groups", "inputs", "events", "rules", "r0", "fit", "claims", "report"),
)


def read_model(text: str, file: str | None, calendar: Calendar | None = None) -> Specification:
    """`calendar` takes the place of the file's own `start`."""
    source = Source(plain_lines(text), file)
    document = read_toml(source)
    scope = Scope(source)
    root = Entry(document.data, (), document, scope)
    _check_format(root["format"])
    _hoist_misplaced(root)
    refuse_blanks(root)
    root.table((*TOP_LEVEL_VALUES, *_SECTIONS))
    scope.calendar, scope.may_wait = calendar or _read_calendar(root), bool(root["fit"])
    check_files(root)
    scope.groups = read_groups(root["groups"])

    starts = declare_section(root["initial"].required("initial = { S = 0.99, I = 0.01 }"), "state")
    actions = read_actions(root["events"])
    parameters = declare_section(root["parameters"], "parameter", stems_changed_by(actions, "definition"))
    settings = {name: parameters.pop(name) for name in list(parameters) if scope.kinds[name] == "state"}
    scope.settings.update(settings)
    starts |= settings
    controls = declare_controls(root["controls"])
    inputs = declare_section(root["inputs"], "known input")
    constants, functions = scope.named(CONSTANT_CONTROL), scope.named("control")
    scope.constants.update(parameters, constants)
    block = root["equations"].required("equations = '''S -> I : beta*S*I'''").snippet()
    statements = read_statements(block, source, bool(scope.groups)) if block else []
    if block and not statements:
        root["equations"].report("bad-statement", "There are no equations.", "Write one, such as S -> I : beta*S*I.")
    if not statements or not root["initial"]:
        source.raise_mistakes()
    check_counts(root, starts, len(statements))
    statements = with_partial_sums(statements, scope)
    definitions = read_definitions(declare_equations(statements, scope), scope)
    definitions |= read_inputs(inputs, root["time_unit"].text())
    jumping = stems_changed_by(actions, "definition", "flow")
    rates, flows = read_rates(statements, {name: entry.key_place for name, entry in starts.items()}, scope, jumping)
    equations = Equations(Named(rates), Named(definitions), flows, (*parameters, *constants), tuple(functions))
    every_control = {name: read_control(entry, equations) for name, entry in controls.items()}
    given = {name: _read_quantity(entry, "parameter") for name, entry in parameters.items()}
    given |= {name: Quantity(every_control[name].off, about=every_control[name].about) for name in constants}
    decided = equations.dependents(constants, {name: quantity.value for name, quantity in given.items()})

    events = read_events(root["events"], actions, equations)
    check_versions(root)
    outcomes = questions.read_outcomes(root["outcomes"])
    limited = named_entries(root["constraints"], "constraint")
    constraints = {name: questions.read_constraint(entry, outcomes, decided) for name, entry in limited}
    scenarios = {entry.key: entry for entry in root["scenarios"].table()}
    stem = _read_stem(root["costate"])
    claims = read_claims(root["claims"], outcomes, list(scenarios), stem)
    read = {
        "title": root["title"].text() or (Path(file).stem if file else "Untitled model"),
        "source": root["source"].text(),
        "time_unit": root["time_unit"].text(),
        "horizon": _read_horizon(root["horizon"].required("horizon = 100")),
        "starts": Named((name, _read_quantity(entry, "state")) for name, entry in starts.items()),
        "declared_parameters": Named(given),
        "declared_controls": Named((name, every_control[name]) for name in functions),
        "constant_controls": Named((name, every_control[name]) for name in constants),
        "all_controls": tuple(controls),
        "objective": questions.read_objective(root["objective"], outcomes),
        "constraints": Named((name, constraint) for name, constraint in constraints.items() if constraint),
        "outcomes": Named(outcomes),
        "scenarios": Named((name, questions.read_values(entry, SETTABLE)) for name, entry in scenarios.items()),
        "events": Named((name, event) for name, (event, _) in events.items()),
        "settings": tuple(settings),
        "rules": read_rules(root["rules"], equations, decided),
        "infected": questions.read_names(root["infected"], scope.named("state"), "states") or None,
        "r0": questions.read_r0(root["r0"]),
        "fit": questions.read_fit(root["fit"]),
        "report": read_report(root["report"], list(scenarios)),
        "claims": tuple(claims),
        "calendar": scope.calendar,
        "undated": scope.undated,
        "indexed": _indexed(scope, equations),
    }
    model = Specification(**read, equations=equations, costate_stem=stem, file=file, text=source.text)  # type: ignore[arg-type]
    check_coverage(model, inputs)
    entries = {name: entry for name, (_, entry) in events.items()} | starts | parameters | controls
    _check_numbers(model, entries, scenarios, source)
    check_rules(model, root["rules"])
    check_stepped(model, root)
    source.raise_mistakes()
    return model


def _check_format(entry: Entry) -> None:
    if entry and (type(entry.value) is not int or entry.value < 1):
        entry.report("bad-value", "The format is a whole number from 1 up.", f"Write format = {FORMAT}.")
    elif entry and entry.value > FORMAT:
        message = f"The file has format {entry.value}; this episteer reads formats up to {FORMAT}."
        entry.report("newer-format", message, "Upgrade episteer.")
        entry.scope.source.raise_mistakes()


def _hoist_misplaced(root: Entry) -> None:
    """In TOML a key below a [section] belongs to it, which catches people out."""
    for key in ("horizon", "equations"):
        for section in root.table() if not root[key] else ():
            if section[key]:
                message = f"'{key}' stands under [{section.key}], so it belongs to that section."
                remedy = "Move it above the first [section]."
                root.scope.source.report("misplaced-key", message, remedy, section[key].key_place, key)
    if any(mistake.code == "misplaced-key" for mistake in root.scope.source.mistakes):
        root.scope.source.raise_mistakes()


def _indexed(scope: Scope, equations: Equations) -> Indexed | None:
    def heads(names: Iterable[str]) -> tuple[str, ...]:
        stems = dict.fromkeys(split_member(name)[0] for name in names)
        return tuple(families[stem].head if stem in families else stem for stem in stems)

    if not scope.groups:
        return None
    families, kinds = scope.groups.families, (equations.states, equations.parameters, equations.controls)
    states, parameters, controls = map(heads, kinds)
    origins = tuple(scope.origins)
    return Indexed(scope.groups, tuple(scope.statements), scope.formulas, states, parameters, controls, origins)


def _read_quantity(entry: Entry, kind: str) -> Quantity:
    context = entry.scope.value_of(kind)
    if not isinstance(entry.value, dict):
        return Quantity(entry.formula(context) or ONE)
    entry.table(("value", "range", "about", "assumed", "interval"))
    value = entry["value"].required("value = 0.5").formula(context) or ONE
    return Quantity(
        value,
        entry["range"].interval(),
        entry["about"].text(),
        entry["assumed"].flag(),
        entry["interval"].interval(open_ends=True),
    )


def _read_calendar(root: Entry) -> Calendar | None:
    entry, unit = root["start"], root["time_unit"].text()
    if not entry:
        return None
    if (start := read_date(entry.value)) is None:
        entry.report("bad-date", "'start' must be a date: that of time 0.", "For example: start = 2021-05-31")
    if unit and unit_in(unit) is None:
        message = f"Dates cannot be turned into the model's unit of time, '{unit}'."
        root["time_unit"].report("bad-value", message, f"Remove `start`, or use one of: {', '.join(DAYS_IN)}.")
    return Calendar(start, unit_in(unit) or "day") if start else UNPLACED


def _read_horizon(entry: Entry) -> float | tuple[float, float]:
    if isinstance(entry.value, dict):
        entry.table(("min", "max"))
        span = entry.ordered(entry["min"].required("min = 1").number(), entry["max"].required("max = 100").number())
    else:
        value = entry.number()
        span = entry.ordered(value, value)
    if span is None:
        return 1.0
    if span[0] < 0 or span[1] <= 0:
        entry.report("bad-value", "The horizon must be above 0.", "Time starts at 0; give the final time.")
    return span[0] if span[0] == span[1] else span


def _read_stem(entry: Entry) -> str:
    stem = canonical(entry.text() or "lambda")
    if not re.fullmatch(NAME, stem):
        entry.report("bad-name", f"'{stem}' cannot be the costates' name.", 'For example: costate = "y"')
    return stem


def _check_numbers(
    model: Specification, entries: dict[str, Entry], scenarios: dict[str, Entry], source: Source
) -> None:
    # After another mistake some values are stand-ins, so only what is written as plain numbers can be judged.
    if source.mistakes:
        for name, control in model.every_control.items():
            if control.min and control.max and not control.min.names | control.max.names:
                entries[name].ordered(evaluate(control.min, {}), evaluate(control.max, {}))
        return
    for mistake in value_mistakes(model):
        entries[mistake.name or ""].report(mistake.code, mistake.message, mistake.remedy)
    for name, entry in scenarios.items() if not source.mistakes else ():
        for mistake in value_mistakes(model.assign(model.scenarios[name])):
            entry.report(mistake.code, f"In scenario '{name}': {mistake.message}", mistake.remedy)
