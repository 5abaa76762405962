"""A claimed theorem is settled as `prove` settles it. A claimed Lyapunov function is tested at many points."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from episteer._analysis.proofs.checker.signs import sign
from episteer._analysis.proofs.checker.verdicts import Undecided, require
from episteer._analysis.proofs.driver import settle_all
from episteer._analysis.proofs.prove import proofs_in
from episteer._analysis.proofs.refutation import refuters
from episteer._analysis.proofs.result import Counterexample, Proofs, Theorem
from episteer._analysis.proofs.setting import Setting
from episteer._analysis.proofs.theorems import METHODS
from episteer._model.budget import PROOF_LIMIT
from episteer._model.errors import Finding, SolverError
from episteer._model.expressions.tree import Name
from episteer._model.sections import Claim
from episteer._model.specification import Specification
from episteer._model.text import Text

# Each of these is a part of a theorem of `prove`. It holds if that does, and has a search of its own.
_PARTS = {
    "positivity": ("feasible-region", refuters.positivity),
    "boundedness": ("feasible-region", refuters.boundedness),
    "endemic-local-above-threshold": ("endemic-local", refuters.endemic_local_above_threshold),
}
_ABOUT_A_PROOF = ("time-limit", "proof-disagrees")
_PROVED = Text("Proved for all positive values that keep the signs of the written differences.")


@dataclass(frozen=True)
class Judged:
    verdict: str | None
    message: Text
    cause: str | None = None
    counterexample: Counterexample | None = None


@dataclass(frozen=True)
class Settled:
    """A model's proofs, and the claims that were judged with them."""

    proofs: Proofs
    claims: Mapping[Claim, Judged]


def settle_with_claims(model: Specification, claims: Iterable[Claim]) -> Settled:
    """For a study, in which the claims can share the proofs and the searches of `prove`."""
    judge = TheoremJudge(model, [])
    proofs, judged = judge.prove_all(), {}
    for claim in (claim for claim in claims if claim.is_theorem):
        # The audit judges it again, and tells what is wrong.
        with suppress(Exception):
            judged[claim] = judge(claim)
    # A finding about a proof must come with the audit too, which then makes its own.
    is_plain = not any(finding.code in _ABOUT_A_PROOF for finding in (*proofs.findings, *judge.findings))
    return Settled(proofs, judged if is_plain else {})


class TheoremJudge:
    """`findings` gets those of the proofs, such as a time limit."""

    def __init__(self, model: Specification, findings: list[Finding]) -> None:
        self.setting, self.findings, self._done = Setting(model), findings, 0

    def prove_all(self) -> Proofs:
        self._done = len(METHODS)
        return proofs_in(self.setting)

    def __call__(self, claim: Claim) -> Judged:
        try:
            self.setting.require_no_events()
            if claim.kind == "lyapunov":
                return self._function(claim)
            return self._part(claim.quantity) if claim.quantity in _PARTS else _judged(self._settled(claim.quantity))
        except Undecided as error:
            return _open(error.step)
        except SolverError:
            return _open(Text("A run of the model failed."))

    def _settled(self, name: str) -> Theorem:
        """A proof may rest on the theorems before it, so those are settled first."""
        place = [method.name for method in METHODS].index(name)
        if METHODS[place].is_exact:
            methods, self._done = METHODS[self._done : place + 1], max(self._done, place + 1)
        else:
            methods = () if name in self.setting.settled else METHODS[place : place + 1]
        settle_all(self.setting, methods, PROOF_LIMIT, self.findings)
        require(name in self.setting.settled, Text("The model has no control to choose."))
        return self.setting.settled[name]

    def _part(self, name: str) -> Judged:
        whole, search = self._settled(_PARTS[name][0]), _PARTS[name][1]
        if whole.verdict == "proved" or (whole.verdict == "undecided" and whole.counterexample):
            return _judged(whole)
        if found := search(self.setting):
            return _refuted(found)
        if name != "positivity":
            return _open(Text("The search found no counterexample, but there is no proof."))
        # Nagumo's condition: an empty compartment loses nobody.
        parameters, equations = self.setting.system.parameters, self.setting.model.equations
        for state, written in equations.rates.items():
            rate, step = parameters.exact(written), Text("The sign of {term} is not known.", term=Name(state))
            require(sign(rate.denominator) and rate.denominator.substitute({state: 0}), step)
            require(sign(rate.substitute({state: 0})) in (0, 1) and self.setting.model.initial[state] >= 0, step)
        return Judged("agrees", _PROVED)

    def _function(self, claim: Claim) -> Judged:
        found = refuters.lyapunov(self.setting, claim.value, claim.ceilings, claim.quantity == "endemic-global")
        if fault := found.negative or found.rising:
            value = (
                found.negative.description
                if found.negative
                else Text("It is nowhere seen below its value at the equilibrium.")
            )
            rate = found.rising.description if found.rising else Text("Its derivative is nowhere seen to be positive.")
            message = Text("{value} {rate}", value=value, rate=rate)
            return Judged("differs", message, "not-positive" if found.negative else "rises", fault)
        message = Text(
            "At {count} points, over many values of the parameters, it is {kind} and its derivative is not positive. "
            "This is a test, not a proof.",
            count=found.points,
            kind=Text("positive definite") if found.is_definite else Text("positive semidefinite"),
        )
        return Judged("agrees", message)


def _judged(theorem: Theorem) -> Judged:
    if theorem.verdict == "proved":
        return Judged("agrees", _PROVED)
    if theorem.verdict == "refuted" and theorem.counterexample:
        return _refuted(theorem.counterexample)
    assert theorem.failed_step
    return _open(theorem.failed_step)


def _refuted(found: Counterexample) -> Judged:
    return Judged("differs", found.description, "refuted", found)


def _open(step: Text) -> Judged:
    return Judged(None, Text("Neither proved nor refuted. {step}", step=step))
