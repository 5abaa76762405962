"""Input past each limit. To time and weigh each refusal: python tests/oversized.py."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sbml_models import function, initially, parameter, rule, sbml

MB = 2**20 - 500


def _model(rate="-x", more="", rest="", start="1"):
    return f"horizon = 10\nequations = '''\nx' = {rate}\n{more}\n'''\ninitial.x = {start}\n{rest}"


def _sbml(*parts, formula=None):
    text = sbml(parameter("x", 1), parameter("k", 1), rule("Rate", "x", "k"), *parts)
    return text.replace("<ci> k </ci>", formula) if formula else text


def _least(terms):
    return f"<apply><min/>{terms}</apply>"


def _layers(count, formula):
    return "d0 = x\n" + "\n".join(f"d{n + 1} = {formula.format(f'd{n}')}" for n in range(count))


def _grouped(statements="X[a, p] -> : X[a, p]", rest="", sizes=(50, 50)):
    groups = (
        f"groups.g{count}{index} = {{ members = {list(range(count))}, index = {[index, index * 2]} }}\n"
        for count, index in zip(sizes, "ap", strict=True)
    )
    return f"horizon = 10\nequations = '''\n{statements}\n'''\ninitial.'X[a, p]' = 1\n{''.join(groups)}{rest}"


def _lines(line, count):
    return "".join(line.replace("@", str(n)) + "\n" for n in range(count))


def _event(timing, actions=1):
    return _grouped(rest=f"events.'e[a, p]' = {{ {timing}, do = {['X[a, p] -> : 1'] * actions} }}")


_CONTROLS = "".join(f"controls.u{n} = {{ min = 0, max = 1 }}\n" for n in range(30))
_FIT = 'parameters.k = 1\nfit.estimate = ["k"]\nfit.observe.x = { prevalence = "x" }'

# The command, the model's text, and the data's.
CASES = {
    "file size": lambda: ("check", _model(rest="#" * 2**21)),
    "brackets": lambda: ("check", _model("(" * 100_000 + "x" + ")" * 100_000)),
    "signs": lambda: ("check", _model("-" * MB + "x")),
    "tower of powers": lambda: ("check", _model("x^" * (MB // 2) + "x")),
    "huge power": lambda: ("check", _model(start='"9^9^9^9"')),
    "huge power in a rate": lambda: ("check", _model("9^9^9^9*x")),
    "long formula": lambda: ("check", _model("x+" * (MB // 2) + "x")),
    "many long formulas": lambda: ("check", _model(more="\n".join(f"d{n} = {'x+' * 2000}x" for n in range(250)))),
    "long number": lambda: ("check", _model(start="9" * MB)),
    "long name": lambda: ("check", _model("y" * MB)),
    "nested tables": lambda: ("check", _model(rest="a = " + "[" * MB)),
    "open quotes": lambda: ("check", _model(rest="“" * (MB // 3))),
    "open blocks": lambda: ("check", _model(rest="a = ‘‘‘‘ " * (MB // 20))),
    "long bad line": lambda: ("check", _model(rest="a = b " + "=1 " * (MB // 3))),
    "many keys": lambda: ("check", _model(rest="".join(f"k{n} = 1\n" for n in range(80_000)))),
    "many bad lines": lambda: ("check", _model(rest="#\n" * 400_000 + "".join(f"k{n} = 1,5\n" for n in range(200)))),
    "many statements": lambda: ("check", _model(more="x -> : x\n" * 100_000)),
    "many unknown names": lambda: (
        "check",
        _model(
            "+".join(f"other{n}" for n in range(3000)), rest="".join(f"parameters.name{n} = 1\n" for n in range(4000))
        ),
    ),
    "states": lambda: ("check", _model(rest="".join(f"initial.x{n} = 1\n" for n in range(40_000)))),
    "doubling definitions": lambda: ("check", _model("d80", _layers(80, "{0}*{0} + {0}"))),
    "deep definitions": lambda: ("check", _model("d3000", _layers(3000, "sin({})"))),
    "signs within the length": lambda: ("check", _model("-" * 59_000 + "x")),
    "bad lines within the length": lambda: ("check", _model(rest="#\n" * 25_000 + "k = 1,5\n" * 200)),
    "statements within the length": lambda: ("check", _model(more="x -> : x\n" * 9000)),
    "members": lambda: ("check", _grouped(sizes=(5000, 1))),
    "grouped states": lambda: ("check", _grouped(sizes=(1000, 1000))),
    "cells": lambda: ("check", _grouped(rest="parameters.'k[a, aa, p, pp]' = 1")),
    "many tables": lambda: (
        "check",
        _grouped(rest="".join(f"parameters.'k{n}[a, aa]' = 1\n" for n in range(99)), sizes=(250, 1)),
    ),
    "grouped flows": lambda: ("check", _grouped("X[a, p] -> X[aa, pp] : X[a, p]")),
    "many grouped flows": lambda: ("check", _grouped("X[a, p] -> X[a, pp] : X[a, p]\n" * 99)),
    "grouped sums": lambda: ("check", _grouped("X[a, p] -> : sum(exp(X[aa, pp]*X[a, p]), aa, pp)")),
    "terms to sort": lambda: ("check", _grouped("X[a, p] -> : sum(X[aa, pp], aa, pp)", sizes=(43, 43))),
    "grouped outcomes": lambda: ("check", _grouped(rest="outcomes.'y[a, aa, p]' = 1", sizes=(40, 40))),
    "groupings": lambda: ("check", _grouped(rest=_lines("groups.h@ = { members = ['z@'], index = 'i@' }", 2000))),
    "indices": lambda: ("check", _grouped().replace("'aa'", _lines("'i@',", 9000).replace("\n", ""))),
    "indices of a name": lambda: ("check", _grouped(rest=f"parameters.'k[{'0, ' * 9000}a]' = 1")),
    "files": lambda: ("check", _model(rest=_lines("inputs.w@ = { file = 'data.csv', column = 'x' }", 2000))),
    "values of an input": lambda: (
        "check",
        _model(rest="inputs.w = { file = 'data.csv', column = 'x' }"),
        "t,x\n" + _lines("@,1", 20_001),
    ),
    "values of inputs": lambda: (
        "check",
        _grouped(rest=f"inputs.'w[a, p]' = {{ times = {list(range(4000))}, values = {[1] * 4000} }}"),
    ),
    "events": lambda: ("check", _grouped(rest=_lines("events.'e@[a, p]' = { at = 1, do = 'X[a, p] = 1' }", 3))),
    "times of events": lambda: ("check", _event(f"at = {list(range(9000))}")),
    "actions": lambda: ("check", _event("at = 1", 3000)),
    "firings of an event": lambda: ("check", _model(rest="events.e = { every = 1e-9, do = 'x = 1' }")),
    "firings": lambda: ("check", _model(rest=_lines("events.e@ = { every = 0.001, do = 'x = 1' }", 500))),
    "rules": lambda: ("check", _grouped(rest="controls.'u[a, p]' = {}\n" + _lines("rules.r@.'u[a, p]' = 1", 2000))),
    "scenarios": lambda: ("check", _grouped(rest=_lines("scenarios.s@.'X[a, p]' = 2", 2000))),
    "scenarios of many controls": lambda: (
        "check",
        _grouped(rest="controls.'u[a, p]' = {}\n" + _lines("scenarios.s@.'X[0, 0]' = 1", 300), sizes=(20, 21)),
    ),
    "values of scenarios": lambda: ("check", _grouped(rest=_lines("scenarios.s@.'X[a, p]' = 2", 41))),
    "claims": lambda: (
        "check",
        _grouped(rest=_lines("[[claims]]\nwhere = '@'\nquantity = 'final(X[a, p])'\nprinted = 1", 500)),
    ),
    "pasted text": lambda: ("new new.toml --equations", "x' = " + "x + " * 100_000),
    "pasted brackets": lambda: ("new new.toml --equations", "x' = " + "(" * 9000 + "x" + ")" * 9000),
    "pasted fractions": lambda: ("new new.toml --equations", "x' = " + "\\frac{1}{" * 1900 + "x" + "}" * 1900),
    "runs": lambda: ("stochastic --runs 10000000000", _model()),
    "samples to plan for": lambda: (
        "optimize --across 10000000000",
        _model("-u0*x", rest=_CONTROLS + 'objective.minimize = "final(x)"'),
    ),
    "reports ahead": lambda: ("forecast data.csv --ahead 10000000000", _model("-k*x", rest=_FIT), "t,x\n1,1\n"),
    "states to sample": lambda: ("sensitivity --spread 20%", _grouped("X[a, p] -> : k*X[a, p]", "parameters.k = 1")),
    "states to fit": lambda: (
        "fit data.csv",
        _grouped("X[a, p] -> : k*X[a, p]", _FIT.replace('= "x"', '= "X[0, 0]"')),
        "t,x\n1,1\n",
    ),
    "states to steer": lambda: (
        "optimize",
        _grouped("X[a, p] -> : u0*X[a, p]", _CONTROLS + 'objective.minimize = "final(X[0, 0])"'),
    ),
    "output points": lambda: ("simulate --points 1000000000", _model()),
    "fixed steps": lambda: ("simulate --method rk4 --step 1e-12", _model()),
    "varied values": lambda: ("simulate --vary x=" + ",".join(map(str, range(5000))), _model()),
    "strategies": lambda: ("compare", _model("-u0*x", rest=_CONTROLS + 'objective.minimize = "integral(x)"')),
    "pieces": lambda: (
        "optimize --pieces 100000000",
        _model("-u0*x", rest=_CONTROLS + 'objective.minimize = "final(x)"'),
    ),
    "samples": lambda: ("sensitivity --spread 20% --samples 10000000000", _model("-k*x", rest=_FIT)),
    "data size": lambda: ("fit data.csv", _model("-k*x", rest=_FIT), "t,x\n" + "1,1\n" * 2**22),
    "data rows": lambda: ("fit data.csv", _model("-k*x", rest=_FIT), "t,x\n" + "1,1\n" * (2**21 - 9)),
    "data columns": lambda: ("fit data.csv", _model("-k*x", rest=_FIT), "a," * (2**22 - 9)),
    "sbml size": lambda: ("check", _sbml() + " " * 2**23),
    "sbml nesting": lambda: ("check", _sbml(formula="<apply><sin/>" * 100_000 + "<ci>k</ci>" + "</apply>" * 100_000)),
    "sbml sum": lambda: ("check", _sbml(formula="<apply><plus/>" + "<ci>k</ci>" * 300_000 + "</apply>")),
    "sbml terms": lambda: ("check", _sbml(formula=_least(_least("<ci>k</ci>" * 600) * 600))),
    "sbml entities": lambda: (
        "check",
        _sbml().replace("<sbml", '<!DOCTYPE a [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><sbml'),
    ),
    "sbml functions": lambda: (
        "check",
        _sbml(
            function("f0", "lambda(a, a + 1)"),
            *(function(f"f{n + 1}", f"lambda(a, f{n}(a)*f{n}(a))") for n in range(40)),
            initially("k", "f40(1)"),
        ),
    ),
    "sbml recursion": lambda: ("check", _sbml(function("f", "lambda(a, f(a))"), initially("k", "f(1)"))),
    "sbml rules": lambda: (
        "check",
        _sbml(
            parameter("p0", 1),
            *(parameter(f"p{n + 1}") for n in range(80)),
            *(rule("Assignment", f"p{n + 1}", f"p{n}*p{n} + x") for n in range(80)),
        ),
    ),
}


def arguments(name, folder):
    command, model, *data = CASES[name]()
    for file, text in zip(("model.txt", "data.csv"), (model, *data), strict=False):
        (folder / file).write_text(text, encoding="utf-8")
    first, *rest = command.split()
    return [first, *rest, "model.txt"] if first == "new" else [first, "model.txt", *rest]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        for case in sys.argv[1:] or CASES:
            command = ["timeout", "20", sys.executable, "-m", "episteer", *arguments(case, Path(place))]
            started = time.perf_counter()
            process = subprocess.Popen(command, cwd=place, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
            message = process.stderr.read()
            _, status, usage = os.wait4(process.pid, 0)
            cost = f"{time.perf_counter() - started:5.2f} s {usage.ru_maxrss // 1024:4} MB"
            print(f"{case:22} exit {os.waitstatus_to_exitcode(status)} {cost}  {message[:90]!r}", flush=True)
