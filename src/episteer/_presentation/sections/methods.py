"""How the study was done, with references, versions, and the model file to do it again."""

from __future__ import annotations

import platform
import shlex
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import PurePath

import episteer
from episteer._analysis.proofs.result import Proofs
from episteer._control.solution import optimal_run
from episteer._language.data.model_data import data_flags
from episteer._language.model_file.embedding import portable_text
from episteer._model.calendar import shortest
from episteer._model.printing import exact_number
from episteer._model.text import Text
from episteer._presentation.blocks import Block, Heading, Listing, Paragraph
from episteer._presentation.manuscript import in_paragraphs
from episteer._studies.chance.result import Stochastic
from episteer._studies.study import Study

_REFERENCES = {
    "hairer": "Hairer, E., Nørsett, S. P. and Wanner, G. (1993). Solving Ordinary Differential Equations I. Springer.",
    "watmough": "van den Driessche, P. and Watmough, J. (2002). Reproduction numbers and sub-threshold endemic "
    "equilibria for compartmental models of disease transmission. Mathematical Biosciences 180, 29–48.",
    "wang": "Wang, W. and Zhao, X.-Q. (2008). Threshold dynamics for compartmental epidemic models in periodic "
    "environments. Journal of Dynamics and Differential Equations 20, 699–717.",
    "song": "Castillo-Chavez, C. and Song, B. (2004). Dynamical models of tuberculosis and their applications. "
    "Mathematical Biosciences and Engineering 1, 361–404.",
    "shuai": "Shuai, Z. and van den Driessche, P. (2013). Global stability of infectious disease models using Lyapunov "
    "functions. SIAM Journal on Applied Mathematics 73, 1513–1532.",
    "lasalle": "LaSalle, J. P. (1976). The Stability of Dynamical Systems. SIAM.",
    "fleming": "Fleming, W. H. and Rishel, R. W. (1975). Deterministic and Stochastic Optimal Control. Springer.",
    "lenhart": "Lenhart, S. and Workman, J. T. (2007). Optimal Control Applied to Biological Models. "
    "Chapman & Hall/CRC.",
    "marino": "Marino, S., Hogue, I. B., Ray, C. J. and Kirschner, D. E. (2008). A methodology for performing global "
    "uncertainty and sensitivity analysis in systems biology. Journal of Theoretical Biology 254, 178–196.",
    "gillespie": "Gillespie, D. T. (1977). Exact stochastic simulation of coupled chemical reactions. Journal of "
    "Physical Chemistry 81, 2340–2361.",
    "cao": "Cao, Y., Gillespie, D. T. and Petzold, L. R. (2006). Efficient step size selection for the tau-leaping "
    "simulation method. Journal of Chemical Physics 124, 044109.",
    "athreya": "Athreya, K. B. and Ney, P. E. (1972). Branching Processes. Springer.",
    "casadi": "Andersson, J. A. E., Gillis, J., Horn, G., Rawlings, J. B. and Diehl, M. (2019). CasADi: a software "
    "framework for nonlinear optimization and optimal control. Mathematical Programming Computation 11, 1–36.",
    "ipopt": "Wächter, A. and Biegler, L. T. (2006). On the implementation of an interior-point filter line-search "
    "algorithm for large-scale nonlinear programming. Mathematical Programming 106, 25–57.",
}


def blocks(study: Study) -> Iterator[Block]:
    results, cited = study.results, []

    def cite(key: str) -> int:
        cited.append(key)
        return len(cited)

    parts = [
        Text(
            "The equations were integrated by adaptive Runge-Kutta methods, explicit or implicit as stiffness "
            "required, to a relative tolerance of {tolerance} [{source}].",
            tolerance=1e-10,
            source=cite("hairer"),
        )
    ]
    if study.model.events or any(rule.events for rule in study.model.rules.values()):
        text = Text(
            "The integration was restarted at each event. The time at which a condition turns true was located on the "
            "integrator's own interpolant."
        )
        parts.append(text)
    if groups := study.model.groups:
        text = Text(
            "Each equation was written out for every member of {groupings}, which gives {count} states. Totals are "
            "sums over the members at each time.",
            groupings=list(groups.groupings),
            count=len(study.model.compartments),
        )
        parts.insert(0, text)
    if (analysis := results.get("analyze")) and analysis.r0:
        parts.append(
            Text(
                "The periodic R0 [{source}] was found from the monodromy matrix, and checked against the discretised "
                "next-generation operator.",
                source=cite("wang"),
            )
            if analysis.r0.period
            else Text("R0 is the spectral radius of the next-generation matrix [{source}].", source=cite("watmough"))
        )
        if analysis.bifurcation and analysis.bifurcation.direction:
            parts.append(
                Text("The bifurcation's direction follows from the centre manifold [{source}].", source=cite("song"))
            )
    if proofs := results.get("prove"):
        parts += _proving(proofs, cite)
    if (best := results.get("optimize")) and optimal_run(best):
        if best.search.starts > 1:
            parts.append(Text("Local optima were sought from {count} seeded starts.", count=best.search.starts))
        if best.constants.keys() & set(best.optimized):
            parts.append(Text("The constants were chosen by sequential quadratic programming."))
        if best.method == "sweep":
            parts.append(
                Text(
                    "The optimal control was found by an accelerated forward-backward sweep [{source}].",
                    source=cite("lenhart"),
                )
            )
        elif best.phases and best.method == "shooting":
            parts.append(Text("The optimal control was found by direct shooting."))
        elif best.phases:
            parts.append(
                Text("The optimal control was found by Radau collocation with IPOPT [{source}].", source=cite("ipopt"))
            )
        parts.append(
            Text(
                "It was then replayed through the adaptive integrator, and the costates were integrated backward "
                "to test Pontryagin's conditions. A verified control is a local optimum; a better one may exist "
                "elsewhere."
            )
        )
    if "fit" in results and results["fit"].drift:
        text = Text(
            "Estimates maximise the likelihood, and their intervals come from its curvature. A smooth drift is "
            "penalised as a random walk, and the number of steps is chosen by BIC unless the model gives it."
        )
        parts.append(text)
    elif "fit" in results:
        parts.append(Text("Estimates maximise the likelihood, and their intervals come from its profiles."))
    if "sensitivity" in results:
        parts.append(
            Text(
                "Uncertainty was explored by Latin hypercube sampling, rank correlation and Sobol's indices "
                "[{source}].",
                source=cite("marino"),
            )
        )
    parts += _chance([results[key] for key in ("stochastic", "stochastic optimum") if results.get(key)], cite)
    parts.append(Text("Derivatives are exact, by algorithmic differentiation [{source}].", source=cite("casadi")))
    versions = [f"episteer {episteer.__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {version(name)}" for name in ("CasADi", "NumPy", "SciPy", "SymPy")]
    yield from in_paragraphs(map(Paragraph, parts))
    yield Paragraph(Text("Versions: {versions}.", versions=versions))
    yield Heading(Text("References"))
    yield from (Paragraph(f"[{number}] {_REFERENCES[key]}") for number, key in enumerate(cited, 1))


def _chance(found: list[Stochastic], cite: Callable[[str], int]) -> Iterator[Text]:
    if any(each.method == "exact" for each in found):
        yield Text("The Markov chain was run by Gillespie's exact method [{source}].", source=cite("gillespie"))
    if any(each.method != "exact" for each in found):
        yield Text("The Markov chain was run by tau-leaping with control of the error [{source}].", source=cite("cao"))
    if any(each.extinction is not None for each in found):
        yield Text(
            "The chance of no outbreak is that of the multitype branching process [{source}] of the first cases, from "
            "its backward equation, and was confirmed by a second numerical method.",
            source=cite("athreya"),
        )


def _proving(proofs: Proofs, cite: Callable[[str], int]) -> Iterator[Text]:
    proved = {theorem.name for theorem in proofs.theorems if theorem.verdict == "proved"}
    if proved - {"control-exists"}:
        yield Text(
            "Each proof about runs and equilibria was found by computer algebra, confirmed by a separate checker in "
            "exact arithmetic, and tested by a numerical search for counterexamples."
        )
    if any("global" in name for name in proved):
        yield Text(
            "Global stability rests on Lyapunov functions [{source}] and LaSalle's invariance principle [{other}].",
            source=cite("shuai"),
            other=cite("lasalle"),
        )
    if "control-exists" in proved:
        yield Text("An optimal control exists by Fleming and Rishel's conditions [{source}].", source=cite("fleming"))
    if any(theorem.verdict == "refuted" for theorem in proofs.theorems):
        yield Text("Each counterexample was found by a numerical search, and confirmed by a second route.")


def model_file(study: Study) -> Iterator[Block]:
    model = study.given
    name = f"{PurePath(model.file or 'model').stem}.toml"
    command = ["episteer", "report", name, *(["--scenario", model.scenario_name] if model.scenario_name else [])]
    command += [word for key, value in model.changes.items() for word in ("--set", f"{key}={value}")]
    horizon = shortest(model.horizon_date).isoformat() if model.horizon_date else exact_number(model.span[1])
    command += ["--horizon", horizon] if model.horizon_changed else []
    command += data_flags(study.data, study.reading)
    begin, across = study.planning.begin, study.planning.across
    command += [] if begin is None else ["--begin", str(begin)]
    command += (
        [] if across is None else ["--across", str(across) if isinstance(across, int | str) else ",".join(across)]
    )
    yield Paragraph(Text("To repeat this study, save the file below as {file} and run:", file=name))
    yield Listing(shlex.join(command))
    yield Listing(portable_text(model), name)
