"""A forecast, its score on values held out, and a ranking of models."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.text import Digits, Printed, Sentences, Text
from episteer._presentation.blocks import Block, Figure, Paragraph, Table
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.figures.grouped import SmallMultiples
from episteer._presentation.sections import counts_by_group as grouped
from episteer._presentation.sections import firings, fit
from episteer._presentation.sections.common import remark, time_label
from episteer._studies.forecasting.outlook import start_on_data_clock
from episteer._studies.forecasting.periods import reported_totals
from episteer._studies.forecasting.result import Forecast, ForecastSeries, HoldOut

# A longer table shows every so many rows. The CSV and the JSON hold them all.
_MOST_ROWS = 31
# The figure shows the data of so many times the forecast's length, or the forecast would be a sliver.
_LOOK_BACK = 12


def headline(result: Forecast) -> Sentences:
    doubt = [Text("The fit is poor, so do not rely on this forecast.")] if result.fit.poor else []
    families = grouped.families_of(result.fit)
    many = [head for head, names in families.items() if len(names) > grouped.FEW]
    shown = [
        name
        for head, names in families.items()
        for name in ([max(names, key=lambda name: result.series[name].median[-1])] if head in many else names)
    ]
    figures = (
        Text(
            "The forecast of {name} for {when} is {median}, with a 95% interval of {low} to {high}.",
            name=name,
            when=series.dates[-1] if series.dates else Text("t = {time}", time=float(series.time[-1])),
            median=_shown(series.median[-1]),
            low=_shown(series.low[-1]),
            high=_shown(series.high[-1]),
        )
        for name, series in result.series.items()
        if name in shown
    )
    rest = [Text("No other group of {names} is forecast to have more.", names=many)] if many else []
    return Sentences([*doubt, *figures, *rest])


def blocks(result: Forecast) -> Iterator[Block]:
    yield from fit.reading(result.fit)
    findings = list(grouped.condensed((f for f in result.findings if f.code not in grouped.READING), result.fit))
    yield Paragraph(headline(result), "plain" if result.ok and not result.fit.poor else "bad")
    yield from (Paragraph(message, "note") for finding, message in findings if finding.level != "note")
    yield from tables(result)
    yield from firings.tables(spec_of(result), result.events)
    yield _scope()
    yield Paragraph(fit.headline(result.fit))
    if result.hold_out:
        yield from _scores(result.hold_out, grouped.families_of(result.fit))
    if result.ranking:
        yield _ranking(result)
    yield from (Paragraph(message) for finding, message in findings if finding.level == "note")
    yield figure(result)
    if result.hold_out:
        caption = Text("The values held out, and their forecast from the earlier ones.")
        yield Figure("hold-out", _caption(result, caption), lambda: chart(result, result.hold_out))


def own_blocks(result: Forecast) -> Iterator[Block]:
    """For a page that shows the fit as well."""
    own = grouped.condensed(result.findings[len(result.fit.findings) :], result.fit)
    yield from (remark(finding, message) for finding, message in own)
    yield _scope()
    yield figure(result)
    yield from tables(result)


def _scope() -> Paragraph:
    return Paragraph(
        Text(
            "The forecast assumes that the model is right and that nothing new is done. Its intervals allow for the "
            "uncertain estimates and for the noise of reporting."
        )
    )


def figure(result: Forecast) -> Figure:
    caption = Text("The data, the fitted model, and the forecast with the band that should hold 95% of the reports.")
    return Figure("forecast", _caption(result, caption), lambda: chart(result))


def _caption(result: Forecast, caption: Text) -> Text | Sentences:
    return grouped.caption_of(caption, len(result.series)) if grouped.is_grouped(result.fit) else caption


def _family_table(head: str, members: dict[str, ForecastSeries]) -> Table:
    rows = [
        [
            name if k == 0 else "",
            series.dates[k] if series.dates else Text("t = {time}", time=float(series.time[k])),
            *(_shown(values[k]) for values in (series.median, series.low, series.high)),
        ]
        for name, series in members.items()
        for k in sorted({0, len(series.time) - 1})
    ]
    caption = Text("Forecast of {name}: the next report and the last. The CSV and the JSON have them all.", name=head)
    return Table(caption, [Text("Series"), Text("Time"), Text("Median"), Text("Lower end"), Text("Upper end")], rows)


def tables(result: Forecast) -> Iterator[Table]:
    for head, names in grouped.families_of(result.fit).items():
        if names[1:]:
            yield _family_table(head, {name: result.series[name] for name in names})
            continue
        name, series = names[0], result.series[names[0]]
        count = len(series.time)
        rows = [
            [
                series.dates[k] if series.dates else "",
                float(series.time[k]),
                *(_shown(values[k]) for values in (series.median, series.low, series.high)),
            ]
            for k in range(count - 1, -1, -count // _MOST_ROWS)[::-1]
        ]
        caption = Text("Forecast of {name}, with 95% intervals.", name=name)
        header = [
            Text("Date"),
            time_label(spec_of(result)),
            Text("Median of {name}", name=name),
            Text("Lower end"),
            Text("Upper end"),
        ]
        yield Table(caption, header, rows).trimmed()


def _shown(value: float) -> Any:
    """A count keeps every digit, so that a total can be told from the one before."""
    return round(value) if (value % 1 == 0 or abs(value) >= 1e3) and abs(value) < 1e12 else Digits(float(value), 4)


def _scores(held: HoldOut, families: dict[str, list[str]]) -> Iterator[Block]:
    rows = [
        [name, label, Digits(s.interval_score, 4), Digits(s.absolute_error, 4), Printed(f"{s.covered:.0%}")]
        for name, each in held.series.items()
        for label, s in ((Text("the model"), each.score), (Text("the last value"), each.naive))
    ]
    header = [Text("Series"), Text("Forecast by"), Text("Interval score"), Text("Absolute error"), Text("Covered")]
    text = Text("The last {count} reports were forecast from those before. Lower scores are better.", count=held.count)
    yield Paragraph(text)
    yield Table(Text("Scores on the values held out."), header, rows)
    for names in families.values():
        if better := [name for name in names if name in held.series and held.series[name].beats_naive]:
            name = ", ".join(grouped.listed(better))
            yield Paragraph(Text("The model forecast {name} better than repeating the last value did.", name=name))


def _ranking(result: Forecast) -> Table:
    rows = [
        [
            each.name,
            each.aic,
            each.aic_rank,
            None if each.relative_score is None else Digits(each.relative_score, 3),
            each.score_rank,
        ]
        for each in result.ranking
    ]
    header = [Text("Model"), "AIC", Text("Rank by AIC"), Text("Score over naive"), Text("Rank by score")]
    return Table(Text("The models compared. Lower is better; the forecast is the first's."), header, rows).trimmed()


def chart(result: Forecast, held: HoldOut | None = None) -> Chart | SmallMultiples:
    shown = {name: each.forecast for name, each in held.series.items()} if held else result.series
    panels = [_panel(result, name, series, with_fit=held is None) for name, series in shown.items()]
    marks = firings.marks_of(spec_of(result), result.events, _end(result)) if result.events and not held else None
    if grouped.is_grouped(result.fit):
        titled = (replace(panel, y_label=Text("Reported"), title=panel.y_label) for panel in panels)
        return replace(grouped.multiples(result.fit, dict(zip(shown, titled, strict=True))), firings=marks)
    return Chart(panels, columns=min(len(panels), 2), firings=marks)


def _end(result: Forecast) -> float:
    return max(float(series.time[-1]) for series in result.series.values())


def _panel(result: Forecast, name: str, series: ForecastSeries, with_fit: bool) -> Panel:
    fitted = result.fit.series[name]
    times, values, (along, course) = fitted.time, fitted.observed, internals(fitted)
    if series.kind == "cumulative":
        times, values = reported_totals(internals(result.fit).data, name)
        times = times - start_on_data_clock(result.fit)
    last = times[times < series.time[0]][-1]
    since = last - _LOOK_BACK * max(series.time[-1] - last, np.ptp(times[-8:]))
    curves = [Curve(times[times >= since], values[times >= since], Text("data"), 1, "hollow")]
    if with_fit and series.kind != "cumulative":
        seen = (along >= since) & (along <= last)
        curves.append(Curve(along[seen], course[seen], Text("fitted model"), -1))
    # One report alone would make a band of no width.
    ahead = series.time if len(series.time) > 1 else series.time + np.array([-0.2, 0.2]) * (series.time - last)
    low, median, high = (np.resize(each, len(ahead)) for each in (series.low, series.median, series.high))
    curves += [Curve(ahead, (low, high), Text("95% interval"), 0, "band"), Curve(ahead, median, Text("forecast"))]
    return Panel(time_label(spec_of(result)), name, curves, marks=[float(last)])
