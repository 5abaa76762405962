"""Run `optimize` on seeded problems and judge each answer. Exits with 1 if the aim is missed."""

from __future__ import annotations

import argparse
import math
import os
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial

# The oracle's matrices are tiny, and threads that spin would be counted as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from trials.control.families import FAMILIES, family_of
from trials.control.judge import Verdict, judge
from trials.control.oracle import cached_bound
from trials.control.plans import plan_of

VERIFIED_SHARE = 0.98
BOTH_INFEASIBLE = "no answer"


@dataclass(frozen=True)
class Outcome:
    seed: int
    status: str
    bound: float = math.nan
    seconds: float = 0.0
    remark: str = ""
    objective: float = math.nan
    verdict: Verdict = field(default_factory=Verdict)

    def __str__(self) -> str:
        flags = ["BEATEN"] * self.verdict.beaten + [f"FALSE: {fault}" for fault in self.verdict.faults]
        return (
            f"{self.seed:5} {family_of(self.seed):20} {self.status:10} J {self.objective:<14.8g} "
            f"oracle {self.bound:<14.8g} gap {self.verdict.gap:+8.1e} replay {self.verdict.replay_error:7.1e} "
            f"{self.seconds:5.1f} s  {'  '.join([*flags, self.remark])}"
        )


def attempt(seed: int, oracle_only: bool, time_limit: float, begin: bool = False, across: bool = False) -> Outcome:
    plan = plan_of(seed, begin, across)
    try:
        bound = cached_bound(plan.oracle_text)
    except ArithmeticError as error:
        # The families can all be solved, but a plan may begin too late to keep a cap.
        if oracle_only or not plan.options:
            return Outcome(seed, "no oracle", remark=str(error))
        best = math.nan
    else:
        best = bound.objective
        if oracle_only:
            remark = f"starts={bound.starts} optima={bound.optima} lowest={bound.lowest:.0e}"
            return Outcome(seed, "oracle", best, bound.seconds, remark)
    import episteer as es

    began = time.process_time()
    try:
        answer = es.optimize(es.parse(plan.text), time_limit=time_limit, **plan.options).to_dict()
    except Exception as error:
        status = "refused" if isinstance(error, es.InputError) else "crashed"
        remark = f"{type(error).__name__}: {' '.join(str(error).split())[:160]}"
        return Outcome(seed, status, best, time.process_time() - began, remark)
    seconds = time.process_time() - began
    remarks = [f"{key}={value}" for key, value in (answer.get("search") or {}).items()]
    remarks += [f"failed:{check['name']}" for check in answer.get("checks", ()) if check["passed"] is False]
    objective = math.nan if answer["objective"] is None else answer["objective"]
    if answer["status"] == "infeasible" and math.isnan(best):
        return Outcome(seed, BOTH_INFEASIBLE, seconds=seconds)
    verdict = judge(plan.oracle_text, answer, best)
    return Outcome(seed, answer["status"], best, seconds, " ".join(remarks), objective, verdict)


def summarize(outcomes: list[Outcome]) -> bool:
    """Print the table by family, and say whether the aim is met. Only a verified answer can be beaten or false."""
    if infeasible := [o.seed for o in outcomes if o.status == BOTH_INFEASIBLE]:
        print(f"\nInfeasible for the oracle too, and left out below: --only {','.join(map(str, infeasible))}")
    outcomes = [o for o in outcomes if o.status != BOTH_INFEASIBLE]
    groups = {name: [o for o in outcomes if family_of(o.seed) == name] for name in FAMILIES} | {"all": outcomes}
    print(f"\n{'family':20} problems verified beaten false  median s  worst s")
    for name, group in groups.items():
        if group:
            verified, seconds = [o.verdict for o in group if o.status == "verified"], [o.seconds for o in group]
            print(
                f"{name:20} {len(group):8} {len(verified) / len(group):8.1%} {sum(v.beaten for v in verified):6} "
                f"{sum(bool(v.faults) for v in verified):5} {statistics.median(seconds):9.1f} {max(seconds):8.1f}"
            )
    wrong = [o.seed for o in outcomes if o.status == "verified" and (o.verdict.beaten or o.verdict.faults)]
    unverified = [o.seed for o in outcomes if o.status != "verified"]
    for label, seeds in ("Beaten or false", wrong), ("Not verified", unverified):
        if seeds:
            print(f"{label}: --only {','.join(map(str, seeds))}")
    return not wrong and len(outcomes) - len(unverified) >= VERIFIED_SHARE * len(outcomes)


def seed_list(text: str) -> list[int]:
    return [int(seed) for seed in text.split(",")]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m trials.control", description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="how many problems")
    parser.add_argument("--seed", type=int, default=0, help="the first problem's seed")
    parser.add_argument("--family", choices=FAMILIES, help="keep only those of the problems that are of this family")
    parser.add_argument("--only", type=seed_list, metavar="SEED,SEED", help="just these problems")
    parser.add_argument("--begin", action="store_true", help="keep the controls off until a random time")
    parser.add_argument("--across", action="store_true", help="find one schedule for 2 to 4 random scenarios")
    parser.add_argument("--oracle-only", action="store_true", help="fill the oracle's cache, without episteer")
    parser.add_argument("--show", type=int, metavar="SEED", help="print this problem's model file")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes")
    parser.add_argument("--time-limit", type=float, default=120.0, help="episteer's seconds for one problem")
    options = parser.parse_args()
    if options.show is not None:
        plan = plan_of(options.show, options.begin, options.across)
        print(f"# optimize with {plan.options}\n" * bool(plan.options) + plan.text, end="")
        return 0
    seeds = options.only or range(options.seed, options.seed + options.count)
    seeds = [seed for seed in seeds if options.family in (None, family_of(seed))]
    if not seeds or options.jobs < 1:
        parser.error("there must be at least one problem and one job")
    run = partial(attempt, oracle_only=options.oracle_only, time_limit=options.time_limit)
    run, outcomes = partial(run, begin=options.begin, across=options.across), []
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in (pool.map if options.jobs > 1 else map)(run, seeds):
            print(outcome, flush=True)
            outcomes.append(outcome)
    if options.oracle_only:
        return int(any(outcome.status != "oracle" for outcome in outcomes))
    return int(not summarize(outcomes))


if __name__ == "__main__":
    sys.exit(main())
