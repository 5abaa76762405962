"""A fit to data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from episteer._model.eventless import without_events
from episteer._model.expressions.tree import Name
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.text import Digits, Printed, Sentences, Term, Text
from episteer._presentation.blocks import Block, Figure, Paragraph, Table
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.sections import counts_by_group as grouped
from episteer._presentation.sections import drift, firings
from episteer._presentation.sections.common import R0, about, remark, time_label
from episteer._studies.fitting.result import Estimate, Fit, FittedSeries
from episteer._studies.fitting.spans import GAP


def headline(result: Fit) -> Text | Sentences:
    groups = spec_of(result).groups
    families: dict[str, list[tuple[Name, Estimate]]] = {}
    for name, estimate in _rows(result):
        families.setdefault(groups.head_of(name.name), []).append((name, estimate))
    # Of many members, the least and the greatest stand for all.
    ends = (
        some if len(some) <= grouped.FEW else [pick(some, key=lambda row: row[1].value) for pick in (min, max)]
        for some in families.values()
    )
    parts = [
        Text(
            "{name} = {value} ({low} to {high})",
            name=Text("{state}(0)", state=name) if name.name in without_events(spec_of(result)).states else name,
            **_dates(result, name) or {key: Digits(getattr(e, key), _digits(e)) for key in ("value", "low", "high")},
        )
        for name, e in dict(row for some in ends for row in some).items()
    ]
    if result.poor:
        return Text("The fit is poor, so do not rely on what it gives: {estimates}.", estimates=parts)
    given = [Text("The data give {estimates}, with 95% intervals.", estimates=parts)] if parts else []
    if many := [Name(head) for head, some in families.items() if len(some) > grouped.FEW]:
        given.append(Text("Those are the least and the greatest of {names}.", names=many))
    return Sentences([*given, *drift.headline(result)]) if result.drift or many else given[0]


def _dates(result: Fit, name: Name) -> dict[str, Any]:
    """The estimate and its ends, if it is a date."""
    return dict(result.estimate_dates.get(name.name, {}))


def _digits(estimate: Estimate) -> int:
    """Enough to tell the ends of the interval apart."""
    return 4 if estimate.high - estimate.low > 5e-3 * abs(estimate.value) else 6


def _rows(result: Fit) -> list[tuple[Name, Estimate]]:
    return [
        *((Name(name), estimate) for name, estimate in result.estimates.items()),
        *([(R0, result.r0)] if result.r0 else []),
    ]


def how_read(result: Fit) -> Table:
    model, rows = spec_of(result), []
    for name, read in result.data.items():
        interval: Any = Digits(read.interval, 4) if read.interval else None
        if read.interval and read.longest_interval and read.longest_interval > GAP * read.interval:
            interval = Text("{usual}, up to {longest}", usual=interval, longest=Digits(read.longest_interval, 4))
        times = [read.first_date or read.first, read.last_date or read.last]
        sizes = [_whole(read.total), _whole(read.largest) if read.total is None else None]
        rows.append([name, Term(result.series[name].kind), read.rows, *times, interval, *sizes])
    every = Text("Interval ({unit})", unit=Term(model.time_unit)) if model.time_unit else Text("Interval")
    header = [Text("Column"), Text("Read as"), Text("Rows"), Text("First"), Text("Last"), every]
    return Table(Text("How the data were read."), [*header, Text("Total"), Text("Largest")], rows).trimmed()


def reading(result: Fit) -> Iterator[Block]:
    """The table, and what became of the labels in the data."""
    yield how_read(result)
    for finding, message in grouped.condensed((f for f in result.findings if f.code in grouped.READING), result):
        yield remark(finding, message)


def _whole(count: float | None) -> Printed | float | None:
    """Every digit of a count, to hold against the source."""
    return Printed(f"{count:.0f}") if count is not None and count.is_integer() and abs(count) < 1e15 else count


def blocks(result: Fit) -> Iterator[Block]:
    yield from reading(result)
    alarms = [finding for finding in result.findings if finding.code in ("poor-fit", "wrong-kind")]
    for finding, message in grouped.condensed(alarms, result):
        yield Paragraph(message, "bad" if finding.code == "poor-fit" else "note")
    count = sum(len(series.time) for series in result.series.values())
    text = Text(
        "Fitted to {count} values of {file} by maximum likelihood. The log-likelihood is {height}, and AIC is {aic}.",
        count=count,
        file=PurePath(internals(result).data.file).name,
        height=result.log_likelihood,
        aic=result.aic,
    )
    yield Paragraph(text, "plain" if result.ok else "bad")
    rows = [
        [
            name,
            *(_dates(result, name).values() or (e.value, Digits(e.low, _digits(e)), Digits(e.high, _digits(e)))),
            _remark(e),
            about(spec_of(result), name.name),
        ]
        for name, e in _rows(result)
    ]
    header = [Text("Name"), Text("Estimate"), Text("Lower end"), Text("Upper end"), Text("Remark"), Text("Meaning")]
    if not result.drift:
        yield Table(Text("Estimates with 95% profile-likelihood intervals."), header, rows)
    elif rows:
        yield Table(Text("Estimates with 95% intervals from the likelihood's curvature."), header, rows)
    yield from (block for block in drift.blocks(result) if not isinstance(block, Figure))
    for head, names in grouped.families_of(result).items():
        yield from map(Paragraph, _noises(head, {name: result.series[name] for name in names}))
    others = (finding for finding in result.findings if finding not in alarms and finding.code not in grouped.READING)
    for finding, message in grouped.condensed(others, result):
        yield remark(finding, message)
    yield from firings.tables(spec_of(result), result.events)
    figures = (*_figures(result), *(block for block in drift.blocks(result) if isinstance(block, Figure)))
    end = max(float(series.time[-1]) for series in result.series.values())
    yield from firings.marked(figures, spec_of(result), result.events, end)


def _remark(estimate: Estimate) -> Any:
    return Text("on its bound") if estimate.on_bound else "" if estimate.identified else Text("not identified")


def _noises(head: str, members: dict[str, FittedSeries]) -> list[Text]:
    first, *rest = members.values()
    if not rest or any(each.noise != first.noise for each in rest):
        return [_noise(name, series) for name, series in members.items()]
    if first.noise == "poisson":
        return [_noise(head, first)]
    low, high = (Digits(pick(each.spread for each in members.values()), 4) for pick in (min, max))
    values = {"name": head, "noise": Term(first.noise), "low": low}
    if first.noise == "normal":
        return [Text("{name} has {noise} noise, with standard deviations from {low} to {high}.", high=high, **values)]
    return [Text("{name} has {noise} noise, with one dispersion of {low} for all groups.", **values)]


def _noise(name: str, series: FittedSeries) -> Text:
    values = {"name": name, "noise": Term(series.noise), "spread": Digits(series.spread, 4)}
    if series.noise == "poisson":
        return Text("{name} has {noise} noise.", **values)
    if series.noise == "normal":
        return Text("{name} has {noise} noise with a standard deviation of {spread}.", **values)
    return Text("{name} has {noise} noise with a dispersion of {spread}.", **values)


def _figures(result: Fit) -> Iterator[Figure]:
    if not grouped.is_grouped(result):
        caption = Text("The data and the fitted model, with the deviance residuals beside them.")
        yield Figure("fit", caption, lambda: _chart(result))
        return

    def side(first: int, label: Text) -> dict[str, Panel]:
        panels = [panel for panel in _chart(result).panels if isinstance(panel, Panel)]
        triples = zip(result.series, panels[::2], panels[first::2], strict=True)
        return {name: replace(panel, y_label=label, title=named.y_label) for name, named, panel in triples}

    data, errors = (
        grouped.caption_of(caption, len(result.series))
        for caption in (Text("The data and the fitted model, by group."), Text("The deviance residuals, by group."))
    )
    yield Figure("fit", data, lambda: grouped.multiples(result, side(0, Text("Reported"))))
    yield Figure("residuals", errors, lambda: grouped.multiples(result, side(1, Text("Residual")), same_scale=True))


def _chart(result: Fit) -> Chart:
    panels, across = [], time_label(spec_of(result))
    for name, series in result.series.items():
        label = Text("Increase in {name}", name=name) if series.kind == "cumulative" else name
        curves = [
            Curve(series.time, series.observed, Text("data"), 1, "hollow"),
            Curve(*internals(series), Text("fitted model")),
        ]
        residuals = [Curve(series.time, series.residuals, None, 1, "hollow")]
        panels += [Panel(across, label, curves), Panel(across, Text("Residual"), residuals, levels=[0.0])]
    return Chart(panels, columns=2)
