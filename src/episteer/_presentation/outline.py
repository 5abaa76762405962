"""A study's sections, in the order of a paper."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from episteer._model.sections import Extra
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Figure, Heading, Page, Paragraph, Section
from episteer._presentation.display import blocks_of
from episteer._presentation.manuscript import in_paragraphs, moved_out, numbered, warned_once
from episteer._presentation.sections import (
    analysis,
    bifurcation,
    chance,
    checked,
    decision,
    elasticities,
    equilibria,
    flows,
    methods,
    reproduction,
    summary,
    theorems,
)
from episteer._presentation.sections import model as written
from episteer._presentation.sections.abbreviations import defined_once
from episteer._presentation.sections.common import variant_words
from episteer._studies.comparison.baseline import broken_without_control
from episteer._studies.failures import explain
from episteer._studies.study import Study

Maker = Callable[[Any], Iterable[Block]]


def outline(study: Study) -> Page:
    model = study.model

    def of(key: str | int, *makers: Maker) -> Iterator[Block]:
        if key in study.left_out:
            command = {"decisions": "sensitivity --decisions N"}.get(str(key), key)
            text = Text(
                "With {count} states, a report leaves out what `episteer {command}` gives. Run that by itself.",
                count=len(model.states),
                command=command,
            )
            yield Paragraph(text, "note")
        if key in study.failures:
            yield _failure(study.failures[key])
        for make in makers if key in study.results else ():
            yield from _guarded(make, study.results[key])

    def following(*makers: Maker) -> Iterable[Block]:
        """An analysis that failed says so once, in its first section."""
        return of("analyze", *makers) if "analyze" in study.results else ()

    infected = study.results["analyze"].infected if "analyze" in study.results else ()
    description = (written.equations, partial(flows.blocks, infected=infected), written.tables, written.problem)
    extras = [
        block
        for k, extra in enumerate(model.report.extras)
        for block in (_heading(study, extra), *of(k, _MAKERS[extra.command]))
    ]

    def savings(found: Any) -> Iterable[Block]:
        return decision.savings(found, broken_without_control(model))

    settled = study.results["prove"].theorems if "prove" in study.results else ()
    proved = {theorem.name for theorem in settled if theorem.verdict == "proved"}
    stability = partial(equilibria.stability, is_proved="disease-free-local" in proved)
    checks = [("checks", Text("Positivity and boundedness"), list(of("check", checked.findings)))]
    # Once it is a theorem, what `check` found at the given values only confirms it.
    early, late = ([], checks) if "feasible-region" in proved else (checks, [])
    plan = "across" if study.planning.across is not None else "optimize"
    opening = [*of("forecast", decision.outlook), *of(plan, decision.plan), *of("savings", savings)]
    sections = [
        ("decision", Text("For the decision"), opening if study.is_fitted else []),
        ("model", Text("Model"), [block for make in description for block in _guarded(make, model)]),
        ("fit", Text("Fit to the data"), of("fit", blocks_of)),
        *early,
        ("simulation", Text("Simulation"), of("simulate", blocks_of)),
        ("r0", Text("Reproduction number and equilibria"), of("analyze", analysis.threshold, equilibria.listing)),
        ("theorems", Text("Theorems"), of("prove", theorems.manuscript)),
        (
            "stability",
            Text("Stability and bifurcation"),
            following(stability, equilibria.portrait, bifurcation.persistence, bifurcation.blocks),
        ),
        ("sensitivity", Text("Sensitivity"), following(elasticities.blocks)),
        ("optimality", Text("Optimality system"), of("derive", blocks_of, decision.since_beginning)),
        ("control", Text("Optimal control"), of("optimize", blocks_of)),
        ("across", Text("One schedule for all members"), of("across", blocks_of)),
        ("strategies", Text("Strategies"), of("compare", blocks_of)),
        ("uncertainty", Text("Uncertainty"), [*of("sensitivity", blocks_of), *of("decisions")]),
        ("chance", Text("Chance"), [*of("stochastic", blocks_of), *of("stochastic optimum", chance.under_optimum)]),
        ("scenarios", Text("Scenarios"), extras),
        ("audit", Text("Audit of the source's claims"), of("audit", blocks_of)),
    ]
    body, machinery = moved_out(_filled(sections))
    body = [replace(section, blocks=in_paragraphs(section.blocks)) for section in defined_once(warned_once(body))]
    body += _filled([("methods", Text("Methods"), methods.blocks(study))])
    appendices = [
        *late,
        ("verification", Text("Checks and workings"), machinery),
        ("file", Text("Model file"), methods.model_file(study)),
    ]
    abstract = Section("summary", Text("Abstract"), list(_guarded(summary.blocks, study)))
    return Page(model.title, model.source, [abstract, *numbered(body, _filled(appendices))])


def _filled(sections: Iterable[tuple[str, Text, Iterable[Block]]]) -> list[Section]:
    return [Section(key, title, list(blocks)) for key, title, blocks in sections]


def _failure(reason: str) -> Paragraph:
    return Paragraph(Text("This part could not be completed. {why}", why=reason), "bad")


def _guarded(make: Maker, subject: Any) -> Iterator[Block]:
    try:
        yield from make(subject)
    except Exception as error:
        yield _failure(explain(error))


def _heading(study: Study, extra: Extra) -> Heading:
    kinds = {"simulate": Text("Simulation"), "analyze": Text("Equilibria"), "optimize": Text("Optimal control")}
    words = variant_words(study.model, extra.variant)
    usual = Text("{name} ({about})", name=kinds[extra.command], about=words) if words else kinds[extra.command]
    return Heading(extra.title or usual)


def _brief_analysis(result: Any) -> list[Block]:
    return [reproduction.headline(result), *equilibria.table(result), *equilibria.portrait(result)]


def _brief_optimum(result: Any) -> list[Block]:
    return [block for block in blocks_of(result) if not (isinstance(block, Figure) and block.appendix)]


_MAKERS: dict[str, Maker] = {"simulate": blocks_of, "analyze": _brief_analysis, "optimize": _brief_optimum}
