"""Seeded mutations of good files. For a longer run than the tests make: python tests/fuzzing.py COUNT [KIND…]."""

import random
import re
import sys
import tempfile
import time
from pathlib import Path

from grouped import TOWNS
from helpers import MODELS
from sbml_models import event, function, initially, parameter, reaction, rule, sbml, species

import episteer as es
from episteer._language.data.case_data import read_data
from episteer._language.loading import example_text
from episteer._language.model_file.writing import model_text
from episteer._language.pasted.draft import load_draft
from episteer._model.data_options import DataOptions
from episteer._model.model import spec_of

_TOKEN = re.compile(rb"<[^<>]*>|\w+|\s+|.", re.DOTALL)
_ODD = [
    *(
        b"",
        b"\x00",
        b"\xff",
        b"\r",
        b"\n",
        b"'''",
        b'"',
        b"'",
        b"\\",
        b"#",
        b"=",
        b"[",
        b"]]",
        b"{}",
        b"[]",
        b"(",
        b")",
    ),
    *(
        b",",
        b";",
        b".",
        b"-",
        b"^",
        b"->",
        b"t",
        b"if",
        b"and",
        b"peak(",
        b"0",
        b"-1",
        b"1e999",
        b"1e-999",
        b"nan",
        b"inf",
    ),
    *(b"9^9^9^9", b"0/0", b"true", b"1979-05-27", b"99:99", b"9" * 5000, b"[[1]]", b"&#0;", b"<apply/>", b"<cn>x</cn>"),
    *("β₁²⁻".encode(), "٣".encode(), "“".encode(), "\u2028".encode()),
]
_SBML = (
    *(species("S", 9), species("I", 1), parameter("k", 1), parameter("N"), parameter("T", 3, True)),
    *(function("f", "lambda(a, b, piecewise(a*b, a > 0 && !(b < 0), root(2, a)))"), initially("T", "S/3")),
    *(rule("Assignment", "N", "S + I"), reaction("r", {"S": 1}, {"I": 1}, "cell*c*k*f(S, I)/N", c=0.3)),
    event("e", "time > T", delay="1", k="k/2"),
)
_DAYS = range(1, 20)
_BANDS = ("[0,5)", "05-Sep", "10 and over")
_PEOPLE = "age,people,rain\n0-4,10,1\n5-9,30,2\n10+,60,3\n"
_GROUPED = """horizon = 2
equations = "S[a] -> I[a] : w[a]*S[a]*sum(C[a, b]*I[b]/N[b], b)"
groups.age = { members = ["0-9", "10+"], index = ["a", "b"] }
initial = { "S[a]" = "N[a]", "I[a]" = [1, 0] }
inputs."w[a]" = { times = [0, 2], values = [[1, 2], [3, 4]] }
[parameters]
"N[a]" = { file = "people.csv", column = "people", merge = "sum", about = "People" }
"r[a]" = { value = { file = "people.csv", column = "rain", weights = "N" }, range = [0, 9] }
"C[a, b]" = [[3, 1], [1, 2]]
"""
_ACTING = """start = 2021-01-01
horizon = 2021-01-09
equations = "S[a] -> V[a] : (k*w[a] + u[a] + rain)*S[a]"
groups.town = { members = ["north", "south"], index = ["a", "b"] }
initial = { "S[a]" = 9, "V[a]" = 0 }
parameters = { k = 1 }
controls."u[a]" = { min = 0, max = "w[a]" }
controls.day = { min = 2021-01-02, max = 5, constant = true }
constraints.stock = "sum(u[a], a) <= 1"
[inputs]
rain = { times = [2021-01-01, 2021-01-05], values = [1, 2], between = "steps", after = "hold" }
"w[a]" = { times = [0, 9], values = [[1, 2], [3, 4]] }
[events]
"visit[a]" = { at = [[1, "day"], [2021-01-03]], do = ["S[a] -> V[a] : 0.5*S[a]", "k = k/2"] }
term = { every = 2, first = 1, last = 2021-01-07, do = "S[north] = 3" }
alarm = { when = "V[south] > 2 and t < 2021-01-08", at_start = true, do = ["-> S[a] : rain"] }
[rules]
plan = { "u[a]" = { order = ["south", "north"] } }
most = { "u[a]" = { first = "S[a]" }, day = 2 }
shut.events."close[a]" = { when = "S[a] > 5", do = "u[a] = 0.1" }"""
_TIMED = re.sub(r"groups.*\n|plan.*\n|\[(a|north|south)]|sum|, a(?=\))", "", _ACTING)
_TIMED = _TIMED.replace("[[1, 2], [3, 4]]", "[1, 2]").replace('[[1, "day"], [2021-01-03]]', '[1, "day"]')
_VALUES = (
    b'0|2|0.5|-1|1e308|true|""|"t"|"S"|"u[a]"|"w[b]"|"day"|2021-01-03|10:00:00|[]|[[]]|[1, [2]]|[[1], [2]]|{}|[{}]'
)
_VALUE = re.compile(rb'(?<== )(?:\[[^][]*]|{[^{}]*})|(?<=[ [])(?:"[^"]*"|[\d.-]+|true)(?=[],\n]| })')
SEEDS = {
    "model": [example_text(name) for name in (None, *es.examples())],
    "grouped": [_GROUPED, TOWNS],
    "events": [_ACTING, _TIMED],
    "input": [
        "date,north,south\n" + "".join(f"2021-01-0{day},{day},0.5\n" for day in (1, 5, 9)),
        "hari;town;mm\n" + "".join(f"{day};{town};{day},5\n" for day in (0, 4, 9) for town in ("north", "South")),
    ],
    "pasted": [
        (MODELS / "pasted.txt").read_text(),
        "Ṡ = Λ − βSI/N − (μ + u₁(t))S, (1)\nI' = βSI/N − f(I)\nwhere N = S + I, f(I) = I/(1 + I²), S(0) = 990, μ = 2,5",
    ],
    "table": [
        "Contacts\n,0-4,5-9,10+,Total\n0-4,2.5,1,0.5,4\n5-9,1,3,2,6\n10+,0.25,0.5,4,4.75\n",
        "from;to;n\n" + "".join(f"{a};{b};1,5\n" for a in _BANDS for b in _BANDS),
    ],
    "sbml": [sbml(*_SBML, level=level) for level in ((2, 4), (3, 2))],
    "data": [
        "day,cases\n" + "".join(f"{day},{day * 3}\n" for day in _DAYS),
        "Title\nTanggal;cases\n" + "".join(f"{day} Maret 2020;{day}.000,5\n" for day in _DAYS),
        "date\tcases\n" + "".join(f"{day}/03/2020 10:00\t{day}\n" for day in _DAYS),
    ],
}


def mutant(kind, seed):
    generator = random.Random(seed)
    good = generator.choice(SEEDS[kind]).encode()
    if kind == "events" and seed % 2:
        # Still TOML, with a value of another type or shape.
        old = generator.choice(list(_VALUE.finditer(good)))
        return good[: old.start()] + generator.choice(_VALUES.split(b"|")) + good[old.end() :]
    tokens = _TOKEN.findall(good)
    for _ in range(generator.choice((1, 1, 2, 5))):
        place, other = generator.randrange(len(tokens)), generator.choice(tokens)
        match generator.randrange(6):
            case 0 | 1:
                tokens[place] = generator.choice(_ODD)
            case 2:
                tokens[place] = other
            case 3:
                tokens.insert(place, generator.choice((other, generator.choice(_ODD))))
            case 4:
                lines = b"".join(tokens).split(b"\n")
                lines[generator.randrange(len(lines))] = generator.choice([b"", *lines[:: len(lines) // 9 + 1]])
                tokens = _TOKEN.findall(b"\n".join(lines))
            case 5:
                # A value in quotes, or between tags, gives way to another.
                values = list(
                    re.finditer(rb'(?<==")[^"]*|(?<== ")[^"]*|(?<=> )\w+|(?<=<)\w+(?=/>)', text := b"".join(tokens))
                )
                if values:
                    old, new = (
                        generator.choice(values),
                        generator.choice((generator.choice(values)[0], generator.choice(_ODD))),
                    )
                    tokens = _TOKEN.findall(text[: old.start()] + new + text[old.end() :])
    return b"".join(tokens)


def is_accepted(kind, seed, file):
    """Any error but a refusal that names the file passes through."""
    file.write_bytes(mutant(kind, seed))
    model = file.with_name("model.toml") if kind in ("table", "input") else file
    if kind in ("grouped", "table"):
        file.with_name("people.csv").write_text(_PEOPLE)
    if kind == "table":
        table = f'{{ file = "{file.name}", merge = "contacts", weights = "N" }}'
        model.write_text(_GROUPED.replace("[[3, 1], [1, 2]]", table))
    if kind == "input":
        column = ', column = "mm"' * (b";" in file.read_bytes())
        model.write_text(_ACTING.replace("times = [0, 9], values = [[1, 2], [3, 4]]", f'file = "{file.name}"{column}'))
    try:
        if kind == "pasted":
            return bool(load_draft(str(file)).text)
        read = read_data(file, ["cases"], "day", DataOptions()) if kind == "data" else es.load(model)
    except es.InputError as error:
        assert file.name in str(error) or (kind == "input" and model.name in str(error))
        return False
    assert kind == "data" or es.parse(model_text(spec_of(read))) == read
    return True


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for kind in sys.argv[2:] or SEEDS:
            accepted, slowest = 0, 0.0
            for seed in range(int(sys.argv[1])):
                started = time.perf_counter()
                try:
                    accepted += is_accepted(kind, seed, Path(folder) / "mutant.txt")
                except Exception as error:
                    print(kind, seed, repr(error)[:200], flush=True)
                slowest = max(slowest, time.perf_counter() - started)
            print(f"{kind}: {accepted} accepted, the slowest in {slowest:.2f} s", flush=True)
