"""Results over uncertain values, and the decision under them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from episteer._model.expressions.days import is_date
from episteer._model.expressions.tree import Name, add
from episteer._model.model import spec_of
from episteer._model.names import split_list
from episteer._model.opaque import internals
from episteer._model.specification import Specification
from episteer._model.text import Digits, Sentences, Text
from episteer._model.times import value_shown, with_date
from episteer._presentation.blocks import Block, Bullets, Figure, Heading, Paragraph, Table
from episteer._presentation.figures.charts import Bars, Chart, Curve, Panel
from episteer._presentation.sections.common import MOST_PANELS, about, inner_levels, notices, states_caption, time_label
from episteer._presentation.sections.model import objective_name
from episteer._studies.uncertainty.decisions import Decisions
from episteer._studies.uncertainty.followed import compartments
from episteer._studies.uncertainty.sensitivity import Sensitivity, Target
from episteer._studies.uncertainty.statistics import Index

_MOST_SHOWN, _MOST_TARGETS, _MOST_ROWS = 12, 6, 40
_QUANTILES = [Text("2.5%"), Text("Median"), Text("97.5%")]


def _label(result: Sensitivity, name: str) -> Any:
    """A sum over members is shown as it was written, since written out it would fill the page."""
    model = spec_of(result)
    is_named = name in model.outcomes or name == "objective" or (model.groups and name != "R0")
    return name if is_named else internals(result.targets[name])


def state_label(model: Specification, name: str) -> Name | Text:
    """One of the keys of `bands`."""
    for family in model.groups.of_kind("state"):
        if name in compartments(model, family.members[:1]):
            return Text("Total {name}", name=Name(family.stem))
    return Name(name)


def _together(result: Sensitivity, head: str) -> Text:
    model, tied, name = spec_of(result), result.together[head], Name(head)
    if tied.factor:
        low, high = (Digits(end, 4) for end in tied.factor)
        return Text("All of {name} is multiplied by one factor, from {low} to {high}.", name=name, low=low, high=high)
    ends, *others = {result.ranges[member] for member in tied.members}
    if others:
        return Text("The members of {name} move together, each equally far along its own range.", name=name)
    first, last = (value_shown(model, tied.members[0], end) for end in ends)
    return Text("The members of {name} take one common value, from {low} to {high}.", name=name, low=first, high=last)


def _shown(result: Sensitivity, names: Iterable[str], most: int) -> list[str]:
    """Totals come before members, and crowd them out."""
    if not spec_of(result).groups:
        return list(names)
    return sorted(names, key=lambda name: "[" in name and "sum(" not in name)[:most]


def _quantiles(quantiles: Mapping[str, float]) -> list[Digits]:
    return [Digits(quantiles[level], 4) for level in ("2.5", "50", "97.5")]


def _spread(model: Specification, target: Target) -> list[Any]:
    values = [Digits(target.nominal, 4), *_quantiles(target.quantiles)]
    return [with_date(model, each.value, 4) for each in values] if is_date(internals(target), model.dated) else values


def _interval(index: Index) -> Any:
    if math.isnan(index.value):
        return None
    value, low, high = (round(number, 2) + 0.0 for number in (index.value, index.low, index.high))
    return Text("{value} ({low} to {high})", value=value, low=low, high=high)


def _ranked(result: Sensitivity, target: Target) -> list[str]:
    acting = [name for name in target.prcc if _has_effect(target, name) and name not in inner_levels(spec_of(result))]
    return sorted(acting, key=lambda name: -abs(np.nan_to_num(target.prcc[name].value)))[:_MOST_SHOWN]


def _has_effect(target: Target, name: str) -> bool:
    """A value that changes nothing still has some correlation, by chance."""
    return name not in target.sobol or not target.sobol[name].total.value < 1e-9


def blocks(result: Sensitivity) -> Iterator[Block]:
    model = spec_of(result)
    apart = {*result.fitted, *(member for tied in result.together.values() for member in tied.members)}
    ranged = [
        Text(
            "{name} from {low} to {high}",
            name=Name(n),
            low=value_shown(model, n, r[0]),
            high=value_shown(model, n, r[1]),
        )
        for n, r in result.ranges.items()
        if n not in apart
    ]
    parts = [
        Text(
            "{samples} runs without control, on a Latin hypercube with seed {seed}.",
            samples=result.samples,
            seed=result.seed,
        )
    ]
    parts += (
        [Text("From the joint uncertainty of the fit: {names}.", names=_names(result, ", ".join(result.fitted)))]
        if result.fitted
        else []
    )
    parts += [Text("Spread evenly: {ranges}.", ranges=ranged)] if ranged else []
    parts += [_together(result, head) for head in result.together]
    if any(len(model.groups.matching(head, result.ranges)) > len(t.members) for head, t in result.together.items()):
        parts.append(Text("Members that are also named apart are left out of the whole."))
    yield Paragraph(Sentences(parts))
    yield from notices(result.findings)
    listed = {name: result.targets[name] for name in _shown(result, result.targets, _MOST_ROWS)}
    fixed = [name for name, target in listed.items() if _is_fixed(target)]
    if rows := [[_label(result, n), *_spread(model, t), t.failed or ""] for n, t in listed.items() if n not in fixed]:
        header = [Text("Result"), Text("Nominal"), *_QUANTILES, Text("Failed runs")]
        yield Table(Text("The spread of each result."), header, rows)
    if fixed:
        values = [
            Text("{name} = {value}", name=_label(result, name), value=_spread(model, listed[name])[0]) for name in fixed
        ]
        yield Paragraph(Text("The same in every run: {values}.", values=values))
    varying = [
        name for name, target in result.targets.items() if not all(math.isnan(i.value) for i in target.prcc.values())
    ]
    count, varying = len(varying), _shown(result, varying, _MOST_TARGETS)
    axes = len(next(iter(listed.values())).prcc) if listed else 0
    if varying and axes == 1 and all(_is_monotone(result.targets[name]) for name in varying):
        yield from _directions(result, varying)
    elif varying:
        yield _indices(result, varying)
    if len(varying) < count or len(listed) < len(result.targets):
        yield Paragraph(Text("The other members are in the CSV and the JSON."))
    if any(len(_ranked(result, result.targets[name])) < axes for name in varying):
        text = Text("Each result lists the values that affect it, or the {count} strongest.", count=_MOST_SHOWN)
        yield Paragraph(text)
    if varying and axes > 1:
        caption = Text("Partial rank correlation of each result with each uncertain value, with 95% intervals.")
        yield Figure("prcc", caption, lambda: _bars(result, varying, sobol=False))
        caption = Text(
            "Partial rank correlation of {name} with the uncertain values, over time.",
            name=state_label(model, internals(result)),
        )
        yield Figure("prcc-time", caption, lambda: _over_time(result))
    if varying and len(result.targets[varying[0]].sobol) > 1:
        caption = Text("The share of each result's variance that each value explains alone, and with its interactions.")
        yield Figure("sobol", caption, lambda: _bars(result, varying, sobol=True))
    caption = states_caption(
        model, Text("The states without control: the median, and the middle 50% and 95% of the runs.")
    )
    yield Figure(
        "bands",
        caption,
        lambda: Chart([banded(model, n, result.time, q) for n, q in result.bands.items()][:MOST_PANELS]),
    )
    if result.decisions:
        yield Heading(Text("The decision under uncertainty"))
        yield from _decisions(model, result.decisions)


def _is_fixed(target: Target) -> bool:
    """No correlation can be had with what does not vary."""
    is_level = all(math.isclose(value, target.nominal, rel_tol=1e-9) for value in target.quantiles.values())
    return is_level and not target.failed and all(math.isnan(index.value) for index in target.prcc.values())


def _is_monotone(target: Target) -> bool:
    """Whether every correlation would be printed as 1 or -1."""
    return all(round(abs(index.value), 2) == 1 for index in target.prcc.values())


def _directions(result: Sensitivity, varying: list[str]) -> Iterator[Paragraph]:
    """One uncertain value explains all the variance, so there is nothing to rank."""
    (key,) = result.targets[varying[0]].prcc
    rising, falling = (
        [_label(result, name) for name in varying if sign * result.targets[name].prcc[key].value > 0]
        for sign in (1, -1)
    )
    if rising:
        yield Paragraph(Text("A larger {name} raises {results}.", name=_names(result, key), results=rising))
    if falling:
        yield Paragraph(Text("A larger {name} lowers {results}.", name=_names(result, key), results=falling))


def _indices(result: Sensitivity, varying: list[str]) -> Table:
    rows: list[list[Any]] = []
    for name in varying:
        target, label = result.targets[name], _label(result, name)
        together = [key for key in target.sobol if key not in target.prcc and len(target.sobol) > 1]
        for key in (*_ranked(result, target), *together):
            pair = target.sobol.get(key)
            shares = [_interval(pair.first), _interval(pair.total)] if pair else ["", ""]
            rows.append(
                [label, _names(result, key), _interval(target.prcc[key]) if key in target.prcc else "", *shares]
            )
            label = ""
    header = [Text("Result"), Text("Parameter"), Text("PRCC"), Text("Sobol, first order"), Text("Sobol, total")]
    if not any(row[3] for row in rows):
        caption = Text("Partial rank correlation coefficients, with 95% intervals.")
        return Table(caption, header[:3], [row[:3] for row in rows])
    return Table(Text("Partial rank correlation coefficients and Sobol indices, with 95% intervals."), header, rows)


def _names(result: Sensitivity, key: str) -> list[Name | str]:
    inner = inner_levels(spec_of(result))
    return list(dict.fromkeys("…" if name in inner else Name(name) for name in split_list(key)))


def _bars(result: Sensitivity, varying: list[str], sobol: bool) -> Chart:
    def series(label: Any, indices: list[Index]) -> Any:
        return label, [index.value for index in indices], [(index.low, index.high) for index in indices]

    panels = []
    for name in varying[:_MOST_TARGETS]:
        target = result.targets[name]
        if sobol:
            keys = [key for key in target.sobol if _has_effect(target, key)]
            keys = sorted(keys, key=lambda key: -np.nan_to_num(target.sobol[key].total.value))[:_MOST_SHOWN]
            pairs = [target.sobol[key] for key in keys]
            drawn = [
                series(Text("first order"), [p.first for p in pairs]),
                series(Text("total"), [p.total for p in pairs]),
            ]
        else:
            keys = _ranked(result, target)
            drawn = [series(None, [target.prcc[key] for key in keys])]
        names = [_names(result, key) for key in keys]
        panels.append(Bars(Text("Sobol index") if sobol else Text("PRCC"), names, drawn, _label(result, name)))
    return Chart(panels)


def _over_time(result: Sensitivity) -> Chart:
    series = result.prcc_over_time[internals(result)]
    shown = [name for name in series if name not in inner_levels(spec_of(result))]
    names = sorted(shown, key=lambda name: -np.abs(np.nan_to_num(series[name])).mean())[:7]
    curves = [Curve(result.time, series[name], Name(name), k) for k, name in enumerate(names)]
    medians = [(result.time, quantiles["50"]) for quantiles in result.bands.values()]
    return Chart([Panel(time_label(spec_of(result)), Text("PRCC"), curves, levels=[-1.0, 0.0, 1.0])], paced=medians)


def banded(model: Specification, name: str, time: Any, quantiles: Mapping[str, Any], *more: Curve) -> Panel:
    curves = [
        Curve(time, (quantiles[low], quantiles[high]), Text("middle 50% and 95%"), kind="band")
        for low, high in (("2.5", "97.5"), ("25", "75"))
    ]
    median = Curve(time, quantiles["50"], Text("median"))
    return Panel(time_label(model), state_label(model, name), [*curves, median, *more], about(model, name))


def decision_sentences(model: Specification, decisions: Decisions) -> list[Text]:
    low, _, high = _quantiles(decisions.objective.quantiles)
    texts = [
        Text(
            "Under the nominal optimal policy, {name} lies between {low} and {high} in 95% of the samples.",
            name=objective_name(model),
            low=low,
            high=high,
        )
    ]
    texts += [
        Text("It breaks the constraint {name} in {share}% of them.", name=name, share=Digits(100 * chance, 3))
        for name, chance in decisions.broken.items()
    ]
    if decisions.regret and not math.isnan(decisions.regret.mean):
        text = Text(
            "Against knowing each sample's values it loses {mean} on average, and less than {high} in 97.5% of them.",
            mean=Digits(decisions.regret.mean, 3),
            high=Digits(decisions.regret.quantiles["97.5"], 3),
        )
        texts.append(text)
        if (count := decisions.resolved - decisions.regret.failed) < decisions.resolved:
            text = Text(
                "That counts only {count} of {total} samples: those solved, in which it meets the constraints.",
                count=count,
                total=decisions.resolved,
            )
            texts.append(text)
    return texts


def _decisions(model: Specification, decisions: Decisions) -> Iterator[Block]:
    nominal = internals(decisions)[0]
    yield Bullets(decision_sentences(model, decisions))
    spreads = [(objective_name(model), nominal.objective, decisions.objective)]
    rows = [
        [n, Digits(v, 4), *_quantiles(s.quantiles), s.failed or ""]
        for n, v, s in (*spreads, *((n, nominal.outcomes[n], s) for n, s in decisions.outcomes.items()))
    ]
    yield Table(
        Text("The nominal optimal policy, replayed on every sample."),
        [Text("Result"), Text("Nominal"), *_QUANTILES, Text("Failed runs")],
        rows,
    )
    if decisions.resolved and not decisions.unresolved:
        yield Paragraph(Text("Samples optimised again: {count}, each to a verified optimum.", count=decisions.resolved))
    elif decisions.resolved:
        text = Text(
            "Samples optimised again: {count}, of which {failed} gave no verified optimum and are left out.",
            count=decisions.resolved,
            failed=decisions.unresolved,
        )
        yield Paragraph(text, "note")
    if decisions.wins:
        rows = [
            [
                add(map(Name, w.controls)) if w.controls else Text("No control"),
                Digits(100 * w.best, 3),
                Digits(100 * w.most_cost_effective, 3),
            ]
            for w in decisions.wins
        ]
        header = [Text("Strategy"), Text("Best objective"), Text("Most cost-effective")]
        # That the only strategy always beats none says nothing.
        if len(rows) > 2 or decisions.wins[0].best:
            yield Table(Text("How often each strategy wins, in per cent of the samples."), header, rows)
        courses = {**nominal.controls, **{name: value + 0 * nominal.time for name, value in nominal.constants.items()}}
        own = {name: Curve(nominal.time, courses[name], Text("nominal"), 1) for name in decisions.controls}
        caption = Text("The optimal controls of the samples: the median, and the middle 50% and 95%.")
        yield Figure(
            "controls",
            caption,
            lambda: Chart([banded(model, n, decisions.time, q, own[n]) for n, q in decisions.controls.items()]),
        )
