"""What `check` found."""

from __future__ import annotations

from collections.abc import Iterator

from episteer._analysis.check import Checked
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Paragraph


def blocks(result: Checked) -> Iterator[Block]:
    model = result.model
    counts = {"states": len(model.states), "parameters": len(model.parameters), "controls": len(model.controls)}
    yield Paragraph(
        Text("The model is well formed. States: {states}, parameters: {parameters}, controls: {controls}.", **counts)
    )
    for finding in result.findings:
        yield Paragraph(finding.message, {"note": "plain", "warning": "note", "error": "bad"}[finding.level])  # type: ignore[arg-type]
