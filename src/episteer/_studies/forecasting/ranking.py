"""Several models of the same data, ranked by AIC (Akaike 1974) and by their scores on the values held out.

Likelihoods can be compared only if they are of the same values, and are all probabilities or all densities. A score
needs only the same values held out, so it can rank normal noise against that of counts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from episteer._model.errors import Finding
from episteer._model.model import spec_of
from episteer._model.text import Digits, Text
from episteer._studies.fitting.result import Fit
from episteer._studies.forecasting.result import HoldOut, Ranked

# A model whose AIC is within this of the least has substantial support too (Burnham and Anderson 2002).
_CLEAR_GAP = 2.0


@dataclass(frozen=True)
class Entry:
    fit: Fit
    hold_out: HoldOut | None


def ranked(entries: Sequence[Entry]) -> tuple[tuple[Ranked, ...], list[Finding]]:
    """In the order given. The others are compared with the first."""
    first, names = entries[0], _names(entries)
    findings, aics, scores = [], [], []
    for name, entry in zip(names, entries, strict=True):
        obstacle = _aic_obstacle(name, entry.fit, first.fit)
        aics.append(math.nan if obstacle else entry.fit.aic)
        findings += [Finding("not-comparable", name, obstacle)] if obstacle else []
        scores.append(math.nan)
        if entry.hold_out and first.hold_out and _same_test(entry.hold_out, first.hold_out):
            scores[-1] = entry.hold_out.relative_score
        elif entry.hold_out:
            text = Text("The score of {model} is not ranked, since other values were held out for it.", model=name)
            findings.append(Finding("not-comparable", name, text))
        findings += [
            Finding(each.code, name, Text("In {model}: {finding}", model=name, finding=each.message))
            for each in entry.fit.findings
            if entry is not first and each.level != "note"
        ]
    ranking = tuple(
        Ranked(name, entry.fit.aic, by_aic, entry.hold_out.relative_score if entry.hold_out else None, by_score)
        for name, entry, by_aic, by_score in zip(names, entries, _ranks(aics), _ranks(scores), strict=True)
    )
    return ranking, [*findings, *_verdicts(ranking)]


def _names(entries: Sequence[Entry]) -> list[str]:
    models = [spec_of(entry.fit) for entry in entries]
    names = [PurePath(model.file).name if model.file else model.title for model in models]
    return [name if name and names.count(name) == 1 else f"{name} ({k})".strip() for k, name in enumerate(names, 1)]


def _ranks(figures: Sequence[float]) -> list[int | None]:
    known = [figure for figure in figures if not math.isnan(figure)]
    return [None if math.isnan(x) or len(known) < 2 else 1 + sum(other < x for other in known) for x in figures]


def _aic_obstacle(name: str, fit: Fit, first: Fit) -> Text | None:
    if fit.series.keys() != first.series.keys() or not all(
        np.array_equal(each.observed, first.series[key].observed) for key, each in fit.series.items()
    ):
        return Text("The AIC of {model} is not ranked, since it was fitted to other values.", model=name)
    if any((each.noise == "normal") != (first.series[key].noise == "normal") for key, each in fit.series.items()):
        return Text(
            "The AIC of {model} is not ranked, since normal noise gives a density and that of counts a probability. "
            "--hold-out can compare them.",
            model=name,
        )
    return None


def _same_test(one: HoldOut, other: HoldOut) -> bool:
    return one.series.keys() == other.series.keys() and all(
        np.array_equal(each.observed, other.series[key].observed) for key, each in one.series.items()
    )


def _verdicts(ranking: Sequence[Ranked]) -> list[Finding]:
    findings = []
    if by_aic := sorted((each for each in ranking if each.aic_rank), key=lambda each: each.aic):
        best, second = by_aic[:2]
        values = {"best": best.name, "second": second.name, "gap": Digits(second.aic - best.aic, 3)}
        if second.aic - best.aic > _CLEAR_GAP:
            text = Text("By AIC {best} is best, {gap} below {second}.", **values)
        else:
            text = Text("AIC does not tell {best} from {second}: they differ by only {gap}.", **values)
        findings.append(Finding("ranking", best.name, text, "note"))
    if winner := next((each for each in ranking if each.score_rank == 1), None):
        text = Text("{best} scored best on the values held out. That is one trial, and may be luck.", best=winner.name)
        findings.append(Finding("ranking", winner.name, text, "note"))
    return findings
