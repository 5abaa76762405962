"""`forecast`: what will be reported next, how such a forecast fared on the last reports, and which model does best."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

from episteer._language.data.sources import Data
from episteer._language.loading import data_paths
from episteer._model.arguments import public
from episteer._model.budget import FIT_LIMIT
from episteer._model.context import Context, Progress, limited, silent
from episteer._model.data_options import OPTIONS, DataKeywords
from episteer._model.errors import Finding, refusal
from episteer._model.model import Model, spec_to_fit
from episteer._studies.fitting.fit import check_search, fit_to, with_data
from episteer._studies.forecasting.hold_out import held_out
from episteer._studies.forecasting.outlook import forecast_from
from episteer._studies.forecasting.ranking import Entry, ranked
from episteer._studies.forecasting.result import Forecast

# Every report ahead takes some thousands of numbers.
_MOST_AHEAD = 1000


@public
def forecast(
    model: Model,
    data: Data | None = None,
    *,
    ahead: int | None = None,
    hold_out: int | None = None,
    against: Iterable[Model] = (),
    seed: int = 0,
    starts: int = 6,
    time_limit: float = FIT_LIMIT,
    progress: Progress = silent,
    context: Context | None = None,
    **reading: Unpack[DataKeywords],
) -> Forecast:
    """Fit the model, and give the next reports with intervals for 95% of them, with the controls off.

    Args:
        model: A model with a [fit] section.
        data: As for `fit`; by default what the model names.
        ahead: How many reports to forecast. By default a third as many as were fitted, up to 28.
        hold_out: Also fit without so many last reports, and score their forecast beside a naive one.
        against: Other models to fit to the same data, and to rank with this one by AIC and by that score.
        seed: The same seed gives the same answer.
        starts: How many places each fit searches from.
        time_limit: The most seconds for all of it. The default counts processor time; a limit that is given goes by
            the wall clock.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.
        reading: How to read the data: `where`, `since` and the other data options of `fit`.

    Example:
        >>> len(es.forecast(es.load("boarding-school"), ahead=3).series["in_bed"].median)
        3
    """
    for flag, count in (("--ahead", ahead), ("--hold-out", hold_out)):
        if count is not None and not 1 <= count <= _MOST_AHEAD:
            raise refusal("bad-option", f"{flag} is {count}.", f"Give a number of reports from 1 to {_MOST_AHEAD}.")
    if seed < 0:
        raise refusal("bad-option", f"The seed is {seed}.", "Give a whole number, 0 or above.")
    rivals = list(against) if isinstance(against, Iterable) else [against]
    if not all(isinstance(rival, Model) for rival in rivals):
        raise refusal("bad-option", "'against' holds something other than models.", "Give a list of es.load(path).")
    check_search(starts, time_limit)
    # Every model's data are read before any fit, so that bad input is told at once.
    first, table = with_data(model, data, reading)
    shared, options = _shared_data(model, data, reading)
    pairs = [(first, table), *(with_data(rival, shared, options) for rival in rivals)]

    def work() -> Forecast:
        entries: list[Entry] = []
        findings: list[list[Finding]] = []
        for spec, cases in pairs:
            fit = fit_to(spec, cases, starts)
            test, verdicts = held_out(spec, fit, hold_out, starts, seed) if hold_out else (None, [])
            entries.append(Entry(fit, test))
            findings.append(verdicts)
        result = forecast_from(entries[0].fit, ahead, seed)
        ranking, remarks = ranked(entries) if rivals else ((), [])
        every = (*result.findings, *findings[0], *remarks)
        return replace(result, findings=every, hold_out=entries[0].hold_out, ranking=ranking)

    return limited(time_limit, work)


def _shared_data(model: Model, data: Data | None, reading: Mapping[str, Any]) -> tuple[Data | None, Mapping[str, Any]]:
    """The first model's files and its way of reading them, for the others."""
    spec = spec_to_fit(model)
    assert spec.fit
    options = spec.fit.reading.overridden(reading)
    given = {name: getattr(options, name) for name in OPTIONS if getattr(options, name) not in (None, ())}
    given |= {"where": [f"{column}={value}" for column, value in options.where]}
    return data_paths(spec) if data is None else data, given
