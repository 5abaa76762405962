"""A fit to data."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from episteer._model.expressions.tree import ZERO, Name, apply
from episteer._model.model import spec_of
from episteer._model.opaque import internals
from episteer._model.text import Digits, Term, Text
from episteer._presentation.blocks import Block, Figure, Paragraph, Table
from episteer._presentation.figures.charts import Chart, Curve, Panel
from episteer._presentation.sections.common import R0, about, time_label
from episteer._studies.fitting.result import Estimate, Fit, FittedSeries


def headline(result: Fit) -> Text:
    parts = [
        Text(
            "{name} = {value} ({low} to {high})",
            name=apply("at", name, ZERO) if name.name in spec_of(result).states else name,
            value=Digits(e.value, _digits(e)),
            low=Digits(e.low, _digits(e)),
            high=Digits(e.high, _digits(e)),
        )
        for name, e in _rows(result)
    ]
    return Text("The data give {estimates}, with 95% intervals.", estimates=parts)


def _digits(estimate: Estimate) -> int:
    """Enough to tell the ends of the interval apart."""
    return 4 if estimate.high - estimate.low > 5e-3 * abs(estimate.value) else 6


def _rows(result: Fit) -> list[tuple[Name, Estimate]]:
    return [
        *((Name(name), estimate) for name, estimate in result.estimates.items()),
        *([(R0, result.r0)] if result.r0 else []),
    ]


def blocks(result: Fit) -> Iterator[Block]:
    count = sum(len(series.time) for series in result.series.values())
    text = Text(
        "Fitted to {count} values of {file} by maximum likelihood. The log-likelihood is {height}, and AIC is {aic}.",
        count=count,
        file=PurePath(internals(result)).name,
        height=result.log_likelihood,
        aic=result.aic,
    )
    yield Paragraph(text, "plain" if result.ok else "bad")
    rows = [
        [
            name,
            e.value,
            Digits(e.low, _digits(e)),
            Digits(e.high, _digits(e)),
            _remark(e),
            about(spec_of(result), name.name),
        ]
        for name, e in _rows(result)
    ]
    header = [Text("Name"), Text("Estimate"), Text("Lower end"), Text("Upper end"), Text("Remark"), Text("Meaning")]
    yield Table(Text("Estimates with 95% profile-likelihood intervals."), header, rows)
    yield from (Paragraph(_noise(name, series)) for name, series in result.series.items())
    yield from (
        Paragraph(finding.message, "plain" if finding.level == "note" else "note") for finding in result.findings
    )
    yield Figure(
        "fit", Text("The data and the fitted model, with the deviance residuals beside them."), lambda: _chart(result)
    )


def _remark(estimate: Estimate) -> Any:
    return Text("on its bound") if estimate.on_bound else "" if estimate.identified else Text("not identified")


def _noise(name: str, series: FittedSeries) -> Text:
    values = {"name": name, "noise": Term(series.noise), "spread": Digits(series.spread, 4)}
    if series.noise == "poisson":
        return Text("{name} has {noise} noise.", **values)
    if series.noise == "normal":
        return Text("{name} has {noise} noise with a standard deviation of {spread}.", **values)
    return Text("{name} has {noise} noise with a dispersion of {spread}.", **values)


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
