"""Which names and functions may stand where."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import datetime

from episteer._language import limits
from episteer._language.model_file.grammar import Parsed, parse_expression
from episteer._language.model_file.subscripts import IndexReader, read_member
from episteer._language.model_file.toml_text import report_decimal_comma
from episteer._language.source import Snippet, Source
from episteer._model.calendar import UNPLACED, Calendar, without_start
from episteer._model.errors import MOST_SHOWN, Mistake
from episteer._model.expressions.algebra import evaluate
from episteer._model.expressions.days import days_in, placed
from episteer._model.expressions.functions import RARE_FUNCTIONS, STEPPED
from episteer._model.expressions.tree import (
    ANALYSES,
    CONDITIONS,
    FUNCTIONS,
    MEASURES,
    TIME,
    ZERO,
    Expression,
    Name,
    Number,
    Operation,
    find,
    substitute,
)
from episteer._model.frozen import Named
from episteer._model.groups.expansion import SUM, Binding, Expansion, PastTheEndError, bare
from episteer._model.groups.groupings import Family, Groups
from episteer._model.groups.indexed import Written
from episteer._model.groups.origins import Origin
from episteer._model.groups.sparsity import members_written, parts_written
from episteer._model.names import NAME, canonical, nearest, split_member, suggestion

CONSTANT_CONTROL = "constant control"
SETTING = "parameter that an event sets"
CONTROLS = ("control", CONSTANT_CONTROL)
SETTABLE = ("parameter", "state", *CONTROLS)
# A flow is kept by itself and in two rates, which takes about as long as so many more parts of its formula.
_PARTS_OF_A_FLOW = 4


@dataclass(frozen=True)
class Context:
    """The names allowed in one place, and what to tell someone who uses another of the model's names there."""

    names: Collection[str]
    remedy: str = ""
    measures: bool = False
    analyses: bool = False


@dataclass
class Scope:
    source: Source
    kinds: dict[str, str] = field(default_factory=dict)
    # The names that keep their value throughout a run.
    constants: set[str] = field(default_factory=set)
    # The parameters that events set, which are declared as states.
    settings: set[str] = field(default_factory=set)
    # The number of nodes and the depth of each definition, once written out in full.
    sizes: dict[str, tuple[int, int]] = field(default_factory=dict)
    calendar: Calendar | None = None
    # Whether a fit may yet supply the start. The first date that lacks one is then kept in `undated`, not reported.
    may_wait: bool = False
    undated: Mistake | None = None
    # `kinds` has each member of a family, and `groups` has the families.
    groups: Groups = field(default_factory=Groups)
    # The statements, and the other formulas by their keys, as they were before their members were written out.
    statements: list[Written] = field(default_factory=list)
    formulas: dict[tuple[str, ...], Expression] = field(default_factory=dict)
    # The values that were read from tables.
    origins: list[Origin] = field(default_factory=list)
    # Each call of a function that jumps, and its place.
    stepped: list[tuple[Operation, Snippet]] = field(default_factory=list)
    # The events read so far, the rules' too, and their listed times and actions.
    events: int = 0
    event_parts: int = 0
    _unknown: set[str] = field(default_factory=set)
    # What many members share is worked out once.
    _checked: dict[Snippet, tuple[Parsed, Expression] | None] = field(default_factory=dict)
    _contexts: dict[tuple[str, int, int], Context] = field(default_factory=dict)
    _expansion: tuple[Groups, Expansion] | None = None
    _terms: float = 0

    def declare(self, written: str, kind: str, at: Snippet | None) -> str | None:
        """Enter a name, and return its one spelling, or None if it cannot be had."""
        name = canonical(written)
        if not re.fullmatch(NAME, name) or not re.fullmatch(NAME, written):
            remedy = "A name starts with a letter and goes on with letters, digits and underscores."
            self.source.report("bad-name", f"'{written}' cannot be a name.", remedy, at, name)
        elif name == TIME or name in FUNCTIONS:
            meaning = "time" if name == TIME else "a function"
            self.source.report(
                "reserved-name", f"'{name}' is taken: it is {meaning}.", "Choose another name.", at, name
            )
        elif taken := self.kind_of(name):
            message = f"'{name}' is already a {'grouped ' * (name not in self.kinds)}{taken}."
            self.source.report("duplicate-name", message, "Keep one of the two, or rename one.", at, name)
        else:
            self.kinds[name] = kind
            return name
        return None

    def declare_family(self, family: Family, at: Snippet | None) -> bool:
        if not self.declare(family.stem, family.kind, at):
            return False
        del self.kinds[family.stem]
        self.kinds |= dict.fromkeys(family.members, family.kind)
        self.groups = replace(self.groups, families=Named({**self.groups.families, family.stem: family}))
        return True

    def kind_of(self, name: str) -> str | None:
        """The kind of a name, whatever indices it is written with."""
        stem = split_member(name)[0]
        return self.groups.families[stem].kind if stem in self.groups.families else self.kinds.get(stem)

    def family(self, stem: str) -> Family | None:
        """The model's own names come before those of outcomes."""
        if self.kind_of(stem):
            return self.groups.families.get(stem)
        return next((family for family in self.groups.of_kind("outcome") if family.stem == stem), None)

    @property
    def expansion(self) -> Expansion:
        if self._expansion is None or self._expansion[0] is not self.groups:
            self._expansion = self.groups, Expansion(self.groups)
        return self._expansion[1]

    def named(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    @property
    def running(self) -> Context:
        """Inside the equations, or inside a measure's brackets."""
        return self.value_of(TIME)

    def value_of(self, kind: str) -> Context:
        """In the value of a parameter, of a starting state, or of a control that is off or held."""
        key = kind, len(self.kinds), len(self.constants)
        if key not in self._contexts:
            self._contexts[key] = self._context_of(kind)
        return self._contexts[key]

    def _context_of(self, kind: str) -> Context:
        if kind == TIME:
            return Context({*self.kinds, TIME})
        if kind == "parameter":
            remedy = "A parameter is made of numbers and other parameters. Move this formula to the equations."
            return Context(set(self.named("parameter", CONSTANT_CONTROL)), remedy)
        if kind == "state":
            remedy = "A starting value is made of numbers, parameters and other starting values."
            return Context({*self.constants, *self.named("state")}, remedy)
        return Context(self.constants, "A control that is off or held has one value, made of numbers and parameters.")

    def measure(self, extra: Collection[str] = (), analyses: bool = False) -> Context:
        remedy = "Say which value is meant: integral({0}), final({0}), peak({0}) or at({0}, time)."
        return Context({*self.constants, *extra}, remedy, measures=True, analyses=analyses)

    def parse(self, snippet: Snippet) -> Parsed | None:
        return parse_expression(snippet, self.source, bool(self.groups))

    def read(
        self, snippet: Snippet, context: Context, binding: Binding | None = None, key: tuple[str, ...] = ()
    ) -> Expression | None:
        """The formula for the member that `binding` names. As it was written, it is kept in `formulas` under `key`."""
        if not binding or snippet not in self._checked:
            parsed = self.parse(snippet)
            formula = self.checked(parsed, context, binding or ()) if parsed else None
            self._checked[snippet] = (parsed, formula) if parsed and formula else None
            if formula:
                self.require_room(formula, binding or (), snippet)
                self.formulas |= {key: formula} if key else {}
        if (known := self._checked[snippet]) is None:
            return None
        if (written := self.written_out(known[1], binding or {}, known[0])) is None:
            self._checked[snippet] = None
        return written

    def require_room(self, formula: Expression, free: Collection[str], at: Snippet | None, flow: bool = False) -> None:
        """Refuse, before writing it out, a formula that would take too long."""
        if self.groups:
            members = members_written(formula if flow else ZERO, free, self.groups)
            self._terms += members * (parts_written(formula, self.groups) + _PARTS_OF_A_FLOW * flow)
        if self._terms > limits.GROUPED_TERMS:
            message = f"Written out for every member, the formulas up to here have over {limits.GROUPED_TERMS} parts."
            self.source.report("too-large", message, "Give each inner sum a definition, or merge some members.", at)
            self.source.raise_mistakes()

    def written_out(self, formula: Expression, binding: Binding, parsed: Parsed) -> Expression | None:
        """What `checked` gave, for one member."""
        try:
            written = self.expansion(formula, binding) if self.groups else formula
        except PastTheEndError as error:
            self.report_past_the_end(error, parsed)
            return None
        self.check_size(written, parsed.snippet)
        return written

    def report_past_the_end(self, error: PastTheEndError, parsed: Parsed) -> None:
        reference, index = error.reference, error.index.name
        message = f"{reference} is past the end of its grouping where {index} is '{error.label}'."
        remedy = f'Say what holds there, as in if({index} == "{error.label}", 0, {reference}).'
        self._fault("past-the-end", message, remedy, parsed.place(reference))

    def calendar_for(self, day: datetime, at: Snippet | None) -> Calendar:
        """The calendar on which to place a date that is written at `at`."""
        if self.calendar is None and self.undated is None:
            lack, source = without_start(day, "This", None), Source(self.source.text, self.source.file)
            source.report(lack.code, lack.message, lack.remedy, at)
            self.undated = source.mistakes[0]
            if not self.may_wait:
                self.source.mistakes.append(self.undated)
        return self.calendar or UNPLACED

    def check_size(self, expression: Expression, at: Snippet | None) -> tuple[int, int]:
        size, depth = self._size(expression)
        most = limits.EXPANDED_TERMS
        if size > most:
            most += limits.EXPANDED_TERMS_A_STATE * sum(len(f.members) for f in self.groups.of_kind("state"))
        if size > most or depth > limits.EXPANDED_DEPTH:
            message = (
                f"With its definitions written out, this formula has more than {most} parts "
                f"or {limits.EXPANDED_DEPTH} levels."
            )
            self.source.report("too-large", message, "Use fewer layers of definitions.", at)
            self.source.raise_mistakes()
        return size, depth

    def _size(self, node: Expression) -> tuple[int, int]:
        if not isinstance(node, Operation):
            return self.sizes.get(node.name, (1, 1)) if isinstance(node, Name) else (1, 1)
        total, deepest = 1, 0
        for operand in node.operands:
            size, depth = self._size(operand)
            total, deepest = total + size, depth if depth > deepest else deepest
        return total, 1 + deepest

    def checked(
        self, parsed: Parsed, context: Context, free: Collection[str] = (), part: Expression | None = None
    ) -> Expression | None:
        """The expression, or one part of it, with its indices, or None after reporting every misuse in it."""
        node = parsed.expression if part is None else part
        if self.groups:
            reader = IndexReader(parsed, self.groups, self.family, self.kinds, self.source)
            node = reader.read(node, free)
            if not reader.is_sound:
                return None
        if not self._check(node, parsed, context, is_condition=False):
            return None
        if days := days_in(node):
            node = placed(node, self.calendar_for(days[0].moment, parsed.place(days[0])))
        return node if self.kind_of("pi") else substitute(node, {"pi": Number(math.pi)})

    def _check(self, node: Expression, parsed: Parsed, context: Context, is_condition: bool) -> bool:
        at = parsed.place(node)
        if (isinstance(node, Operation) and node.operator in CONDITIONS) != is_condition:
            message = "A comparison is needed here." if is_condition else "A comparison cannot stand for a number."
            return self._fault("misplaced-condition", message, "Write if(condition, a, b), as in if(t < 30, 1, 0).", at)
        if isinstance(node, Number):
            return math.isfinite(node.value) or self._fault("bad-value", "This number is too large.", "Rescale it.", at)
        if isinstance(node, Name):
            return self._check_name(node.name, at, context)
        contexts = [context] * len(node.operands)
        if re.match(NAME, node.operator) and node.operator not in ("neg", "and", "or", *[SUM] * bool(self.groups)):
            if not self._check_call(node, parsed, context):
                return False
            if node.operator in MEASURES or node.operator in ("endemic", "disease_free"):
                contexts = [self.running, Context(self.constants, "The time in at(x, time) must be a constant.")]
            elif node.operator == "elasticity" and not self._is_parameter(node.operands[0]):
                remedy = suggestion(str(node.operands[0]), self.named("parameter"), "parameters")
                return self._fault("misplaced-name", "elasticity takes a parameter.", remedy, at)
        results = [
            self._check(operand, parsed, inner, node.operator in ("and", "or") or (node.operator, index) == ("if", 0))
            for index, (operand, inner) in enumerate(zip(node.operands, contexts, strict=False))
        ]
        if all(results) and _is_impossible_power(node):
            return self._fault("bad-value", "This power has no finite value.", "Correct the power or its base.", at)
        return all(results)

    def _is_parameter(self, node: Expression) -> bool:
        return isinstance(node, Name) and self.kind_of(node.name) in ("parameter", CONSTANT_CONTROL)

    def _check_name(self, name: str, at: Snippet, context: Context) -> bool:
        if name in context.names or bare(Name(name)):
            return True
        stem, subscripts = split_member(name)
        if family := self.family(stem):
            if not subscripts:
                return bool(read_member(name, family, self.groups, self.source, at))
            if all(member in context.names for member in family.members):
                return True
        if name == "pi" and name not in self.kinds:
            return True
        if (kind := family.kind if family else self.kinds.get(name)) or name == TIME:
            kind = SETTING if (family.members[0] if family else name) in self.settings else kind
            what = "time" if name == TIME else f"{'an' if kind == 'outcome' else 'a'} {kind}"
            message = f"'{name}' is {what}, which cannot stand here."
            return self._fault("misplaced-name", message, context.remedy.format(name), at, name)
        if name in self._unknown:
            return False
        self._unknown.add(name)
        if name in FUNCTIONS:
            return self._fault("bad-syntax", f"'{name}' is a function.", f"Write {name}(…).", at, name)
        known = {split_member(other)[0] for other in (*self.kinds, *context.names)}
        # Searching thousands of names is slow, and only the first mistakes are shown.
        meant, factors = nearest(name, known if len(self._unknown) <= MOST_SHOWN else ()), _split(name, known)
        if factors and not (meant and meant.lower().replace("_", "") == name.lower().replace("_", "")):
            remedy = f"To multiply, write {'*'.join(factors)}. Otherwise declare it under [parameters]."
        elif name == "e":
            remedy = "For the exponential write exp(x). Otherwise declare it under [parameters]."
        else:
            remedy = f"Did you mean '{meant}'? Otherwise declare" if meant else "Declare"
            remedy += " it under [parameters], [initial] or [controls], or define it in the equations."
        return self._fault("unknown-name", f"'{name}' is not declared.", remedy, at, name)

    def _check_call(self, node: Operation, parsed: Parsed, context: Context) -> bool:
        name, at, count = node.operator.strip(), parsed.place(node), len(node.operands)
        # The grammar reads ln as log, but the name is the user's if the model declares it.
        name = "ln" if at.text == "ln" and self.kind_of("ln") else name
        allowed = FUNCTIONS | (MEASURES if context.measures else {}) | (ANALYSES if context.analyses else {})
        if name in RARE_FUNCTIONS and not self.kind_of(name):
            allowed |= RARE_FUNCTIONS
            self.stepped += [(node, at)] * (name in STEPPED)
        if name not in allowed:
            if self.kind_of(name) or name == TIME:
                remedy = f"To multiply, write {name}*(…)."
                if node.operands == (Name(TIME),):
                    remedy = f"Write {name} without (t)."
                elif name in self.groups.families:
                    remedy = f"Indices go in square brackets: {self.groups.families[name].head}."
                return self._fault("missing-operator", f"'{name}' is not a function.", remedy, at, name)
            if name in MEASURES or name in ANALYSES:
                remedy = "Measures belong in the objective, constraints, outcomes and claims, and do not nest."
                if name in ANALYSES:
                    remedy = "It can stand only in claims and sensitivity targets."
                return self._fault("misplaced-measure", f"{name}(…) cannot stand here.", remedy, at, name)
            meant = nearest(name, allowed) or nearest(name, RARE_FUNCTIONS)
            remedy = f"Did you mean '{meant}'?" if meant else f"The functions are: {', '.join(allowed)}."
            if name == SUM:
                remedy = "It sums over groups, which are declared under [groups]. Otherwise add the terms with +."
            return self._fault("unknown-function", f"There is no function '{name}'.", remedy, at, name)
        least, most = allowed[name]
        rest = parsed.snippet.part(at.offset - parsed.snippet.offset)
        # min(0,5*x, 1) would otherwise pass as three arguments.
        if count > least and (comma := _comma_between_digits(rest)):
            report_decimal_comma(self.source, comma)
            return False
        if not least <= count <= most:
            wanted = f"{least}{' or more' if most > least else ''} argument{'s' if most > 1 else ''}"
            message = f"{name} takes {wanted}, not {count}."
            return self._fault("wrong-arguments", message, "Check its commas and brackets.", at, name)
        return True

    def _fault(self, code: str, message: str, remedy: str, at: Snippet, name: str | None = None) -> bool:
        self.source.report(code, message, remedy, at, name)
        return False


def _is_impossible_power(node: Operation) -> bool:
    if node.operator != "^" or node.names or find([node], (*MEASURES, *ANALYSES)):
        return False
    return not math.isfinite(evaluate(node, {}))


def _comma_between_digits(call: Snippet) -> Snippet | None:
    depth = 0
    for token in re.finditer(r"[()]|(?<![\w.])\d+,\d+(?![\d.])", call.text):
        depth += (token[0] == "(") - (token[0] == ")")
        if depth == 0:
            break
        if depth == 1 and "," in token[0]:
            return call.part(*token.span())
    return None


def _split(name: str, known: Collection[str]) -> list[str] | None:
    """The fewest known names that spell `name` when run together."""
    ways: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(name), 40) + 1):
        options = [[*way, name[start:end]] for start, way in ways.items() if name[start:end] in known]
        if options:
            ways[end] = min(options, key=len)
    return ways.get(len(name))
