"""The parts of the language together, through every command.

The model is a birth and death process, so every answer is an integral of its growth rate, whichever parts are in it.
"""

import math
from datetime import date, timedelta
from itertools import pairwise

import pytest
from scipy.integrate import quad

import episteer as es

START, END = date(2021, 2, 25), 8
# Each member's start, its births, and its input before day 4 and after.
MEMBERS = {"north": (3000, 0.6, (1, 2)), "south": (2000, 0.3, (1.5, 1))}
EVERY = {"groups", "inputs", "dates", "timed", "when", "constant", "bound", "rule"}


class Case:
    """A model with some of the parts, and what it must give."""

    def __init__(self, parts, deaths=(0.3, 0.3)):
        self.parts, self.deaths = parts, deaths
        self.members = list(MEMBERS)[: 1 + ("groups" in parts)]

    def day(self, time):
        return START + timedelta(time) if "dates" in self.parts else time

    def name(self, stem, member):
        return f"{stem}[{member}]" if "groups" in self.parts else stem

    def model(self, fit='estimate = ["g"]'):
        day, parts = self.day, self.parts
        starts, births, weather = (
            str(each if "groups" in parts else each[0]).replace("(", "[").replace(")", "]")
            for each in zip(*MEMBERS.values(), strict=True)
        )
        cost = "sum(log(final(I[a])) + integral(u[a]^2), a)" if "groups" in parts else "log(final(I)) + integral(u^2)"
        text = f"""horizon = {day(END)}
            equations = '''
            -> I[a] : b[a]*m[a]*w[a]*I[a]
            I[a] -> : (g*h + e*w[a]*u[a] + if(t > {day(6)}, e*c, 0))*I[a]
            {"-> Z : 1000" * ("when" in parts)}
            '''
            initial."I[a]" = {starts}
            parameters."b[a]" = {births}
            parameters.g = {{ value = 0.3, range = [0.1, 0.7] }}
            parameters.e = 0.5
            parameters.h = 1
            parameters."m[a]" = 1
            controls."u[a]" = {{ min = 0, max = "{f"0.04*w[a]*(t + {day(2)} - {day(0)})" if "bound" in parts else 1}" }}
            objective.minimize = "{cost} + 4*c^2"
            outcomes."left[a]" = "at(I[a], {day(7)})"
            scenarios = {{ weak.e = 0.2, strong.e = 0.6 }}
            fit.observe."cases[a]" = {{ prevalence = "I[a]", noise = "poisson" }}
            fit.{fit}
            """
        for part, lines, otherwise in (
            ("groups", 'groups.town = { members = ["north", "south"], index = "a" }', ""),
            ("dates", f"start = {START}", ""),
            (
                "inputs",
                f'inputs."w[a]" = {{ times = [{day(0)}, {day(4)}], values = {weather}, between = "steps", '
                'after = "hold" }',
                'parameters."w[a]" = 1',
            ),
            ("timed", f'events.cull = {{ at = [{day(3)}], do = ["I[a] -> : 0.25*I[a]", "m[a] = 0.5"] }}', ""),
            ("when", 'initial.Z = 0\nevents.alarm = { when = "Z > 5500", do = "h = 2" }', ""),
            ("constant", "controls.c = { min = 0, max = 1, constant = true }", "parameters.c = 0"),
            ("rule", f'rules.late.events.go = {{ at = [{day(1)}], do = "u[a] = 0.2" }}', ""),
        ):
            text += f"{lines if part in parts else otherwise}\n"
        return es.parse(text if "groups" in parts else text.replace("[a]", ""))

    def weather(self, member, t):
        return MEMBERS[member][2][t >= 4] if "inputs" in self.parts else 1

    def most(self, member, t):
        return 0.04 * self.weather(member, t) * (t + 2) if "bound" in self.parts else 1

    def size(self, member, end, u=lambda member, t: 0, c=0, e=0.5, g=None):
        start, births, _ = MEMBERS[member]

        def growth(t):
            w, m = self.weather(member, t), 0.5 if "timed" in self.parts and t > 3 else 1
            deaths = (g or self.deaths[t > 4]) * (2 if "when" in self.parts and t > 5.5 else 1)
            return births * m * w - deaths - e * w * u(member, t) - e * c * (t > 6)

        return start * math.exp(integral(growth, end)) * (0.75 if "timed" in self.parts and end >= 3 else 1)

    def cost(self, u, c=0, e=0.5):
        costs = (math.log(self.size(m, END, u, c, e)) + integral(lambda t, m=m: u(m, t) ** 2) for m in self.members)
        return sum(costs) + 4 * c**2

    def late(self, member, t):
        return min(0.2, self.most(member, t)) * (t > 1)

    def best(self, e=0.5, begin=0):
        """The control and the constant at which the cost's slope is 0, within their bounds."""

        def u(member, t):
            return min(e * self.weather(member, t) / 2, self.most(member, t)) * (t > begin and "when" not in self.parts)

        return u, e * len(self.members) / 4 * ("constant" in self.parts)

    def data(self, folder):
        days = range(1, END + 1)
        rows = [f"{self.day(t)},{member},{round(self.size(member, t))}" for t in days for member in self.members]
        (folder / "cases.csv").write_text("\n".join(["time,town,cases", *rows]))
        return folder / "cases.csv"


def integral(function, end=END):
    """Piece by piece, since all that jumps does so at a half day."""
    return sum(quad(function, a / 2, b / 2, epsabs=1e-11)[0] for a, b in pairwise(range(2 * end + 1)))


# A control of time cannot be chosen beside a condition, so there are two.
TIMED, TRIGGERED = Case(EVERY - {"when"}), Case(EVERY)


def assert_left(case, outcomes, rel=1e-7, **acting):
    for member in case.members:
        assert outcomes[case.name("left", member)] == pytest.approx(case.size(member, 7, **acting), rel=rel)


@pytest.mark.parametrize("parts", [EVERY, EVERY - {"groups"}], ids=["grouped", "plain"])
def test_a_run_a_rule_and_both_formats(parts, tmp_path):
    case = Case(parts)
    model = case.model()
    assert_left(case, es.simulate(model).outcomes)
    assert_left(case, es.simulate(model.with_values(c=0.4), rule="late").outcomes, u=case.late, c=0.4)
    es.convert(model, tmp_path / "copy.toml")
    assert es.load(tmp_path / "copy.toml") == model
    es.convert(model, tmp_path / "copy.xml")
    states = es.simulate(es.load(tmp_path / "copy.xml").with_horizon(END)).states
    ends = [values[-1] for name, values in states.items() if name.startswith("I")]
    assert ends == pytest.approx([case.size(member, END) for member in case.members], rel=1e-7)


def test_what_the_algebra_leaves_out_is_named():
    model = TRIGGERED.model()
    analysis = es.analyze(model)
    assert analysis.r0.value == pytest.approx(0.6 / 0.3)
    assert {"events-left-out", "time-dependent"} <= {finding.code for finding in analysis.findings}
    assert {theorem.verdict for theorem in es.prove(model).theorems} == {"undecided"}
    with pytest.raises(es.InputError, match="'alarm' fires on a condition"):
        es.optimize(model)


def test_the_optimum_beside_a_rule():
    result = es.compare(TIMED.model(), [["u", "c"]], workers=1)
    assert result.strategies[-1].status == result.rules[0].status == "verified"
    assert result.strategies[-1].objective == pytest.approx(TIMED.cost(*TIMED.best()), rel=1e-7)
    assert result.rules[0].objective == pytest.approx(TIMED.cost(TIMED.late), rel=1e-7)


def test_a_late_plan_for_two_scenarios():
    """The cost is linear in e, so the plan is that for its mean."""
    plan = es.optimize(TIMED.model(), begin=TIMED.day(2), across="weak,strong")
    assert plan.status == "verified"
    assert plan.objective == pytest.approx(TIMED.cost(*TIMED.best(0.4, 2), 0.4), rel=1e-7)


def test_a_constant_beside_a_condition(tmp_path):
    best = es.optimize(TRIGGERED.model(), only=["c"])
    assert best.status == "verified"
    assert best.objective == pytest.approx(TRIGGERED.cost(*TRIGGERED.best()), rel=1e-7)
    best.save(tmp_path / "costates.svg", "costates")
    assert "<svg" in (tmp_path / "costates.svg").read_text()


def test_samples_and_chance():
    model, name = TRIGGERED.model(), "left[south]"
    quantiles = (
        es.sensitivity(model, [name], spread=1e-9, parameters=["g"], samples=16, workers=1).targets[name].quantiles
    )
    assert quantiles["50"] == pytest.approx(TRIGGERED.size("south", 7), rel=1e-4)
    chance = es.stochastic(model.with_values({"u[a]": 0.05}), runs=100, workers=1).outcomes[name]
    assert abs(chance.mean - TRIGGERED.size("south", 7, u=lambda *_: 0.05)) < 4 * chance.error < 0.1 * chance.mean


def test_a_fit_and_its_forecast(tmp_path):
    result = es.forecast(TRIGGERED.model().with_values(g=0.5), TRIGGERED.data(tmp_path), ahead=2, starts=1)
    # The counts are rounded.
    assert result.fit.estimates["g"].value == pytest.approx(0.3, rel=1e-3)
    assert result.series["cases[south]"].expected[-1] == pytest.approx(TRIGGERED.size("south", END + 2), rel=1e-3)


def test_a_drift_is_found_and_kept(tmp_path):
    case = Case(EVERY - {"when"}, deaths=(0.3, 0.45))
    fit = es.fit(case.model('drift.g = { shape = "steps", steps = 1 }'), case.data(tmp_path), starts=1)
    fit.save(tmp_path / "fitted.toml")
    assert_left(case, es.simulate(es.load(tmp_path / "fitted.toml"), rule="late").outcomes, 1e-3, u=case.late)


TOWNS = """start = 2021-01-01
horizon = 10
equations = "X[a] -> : (z[a] + u[a])*X[a]"
groups.town = { members = ["north", "south"], index = "a" }
initial."X[a]" = 1
parameters."z[a]" = 0
inputs."w[a]" = { times = [2021-01-01, 2021-01-11], values = [[0, 10], [0, 20]] }
controls."u[a]" = { min = 0, max = 1 }
outcomes."left[a]" = "final(X[a])"
"""
HALVE = 'do = "X[a] -> : X[a]*w[a]/20"'


@pytest.mark.parametrize(
    ("rest", "left"),
    [
        (f'events."e[a]" = {{ when = "w[a] > 15", {HALVE} }}', [1, 0.25]),
        (f'events.e = {{ when = "t > 2021-01-05", {HALVE} }}', [0.8, 0.6]),
        (f'events."e[a]" = {{ at = [[2, 2021-01-05], [1, 5]], {HALVE} }}', [0.9 * 0.8, 0.9 * 0.5]),
        (f'events."e[a]" = {{ at = [[2], [1, 2, 5]], {HALVE} }}', [0.9, 0.9 * 0.8 * 0.5]),
        (f'events."e[a]" = {{ at = [1, 2, 5], {HALVE} }}', [0.95 * 0.9 * 0.75, 0.9 * 0.8 * 0.5]),
        (f'events."e[a]" = {{ every = [2, 9], first = [2021-01-03, 1], last = 5, {HALVE} }}', [0.9 * 0.8, 0.9]),
        ('rules.r.events."e[a]" = { when = "w[a] > 5", do = "u[a] = w[a]/50" }', [math.exp(-0.5), math.exp(-0.75)]),
        ('events.e = { at = 5, do = "z[south] = 0.1" }\nrules.r."u[a]" = "z[a]"', [1, math.exp(-1)]),
        ('constraints.b = "sum(u[a], a) <= w[north]/100"\nrules.r."u[a]".first = "w[a]"', [1, math.exp(-0.5)]),
    ],
)
def test_one_part_inside_another(rest, left, tmp_path):
    """The text has no line end at its end, which a copy must survive."""
    es.convert(es.parse(TOWNS + rest), tmp_path / "copy.toml")
    run = es.simulate(es.load(tmp_path / "copy.toml"), rule="r" if "rules" in rest else None)
    assert list(run.outcomes.values()) == pytest.approx(left, rel=1e-7)


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        (f'events."e[a]" = {{ at = [2, 4], {HALVE} }}', "or one time for each"),
        (f'events."e[a]" = {{ at = [[2], []], {HALVE} }}', "has no times"),
        (f"events.e = {{ every = 2021-01-04, {HALVE} }}", "A period cannot be a date"),
        (f'events."e[a]" = {{ at = "w[a]", {HALVE} }}', "is a known input"),
        ('events.e = { at = 1, do = "w[a] = 1" }', "is a known input"),
        ('events.e = { at = 1, do = "u[a] = 1" }', "is a control"),
        ('events.e = { at = 1, do = "z[a] = 1" }\ncontrols.v = { max = "z[north]" }', "that an event sets"),
        ('controls.c = { min = 0, max = "w[north]", constant = true }', "is a known input"),
    ],
)
def test_what_does_not_go_together_is_refused_by_name(rest, cause):
    with pytest.raises(es.InputError, match=cause):
        es.parse(TOWNS + rest)


RAMP = """horizon = 1
equations = "x' = -u"
initial.x = 0
controls = { u = { min = 0, max = 5 }, level = { min = 0, max = 3, constant = true } }
objective.minimize = "final(x) + integral(u^2)"
"""


@pytest.mark.parametrize("groups", ["", 'groups.age = { members = ["young", "old"], index = "a" }\n'])
@pytest.mark.parametrize("rule", ['rules.r.u = "level*t"', 'rules.r.events.e = { at = 0.5, do = "u = level" }'])
def test_a_constant_that_only_a_rule_uses_is_no_part_of_the_conditions(groups, rule):
    assert "level" not in str(es.derive(es.parse(RAMP + groups + rule)))


def test_a_constant_in_the_formula_of_a_rule_is_tuned():
    """The cost is level²/3 - level/2."""
    (rule,) = es.compare(es.parse(RAMP + 'rules.r.u = "level*t"'), workers=1).rules
    assert (rule.constants["level"], rule.objective) == pytest.approx((0.75, -0.1875), rel=1e-6)


def test_a_constant_in_a_priority_is_tuned():
    """The budget does most in u, which comes first only with a level above 2."""
    text = RAMP.replace("controls = { ", "controls = { v = { min = 0, max = 5 }, ").replace('-u"', '-2*u - v"')
    text = text.replace(" + integral(u^2)", "") + 'constraints.b = "u + v <= 1"\n'
    model = es.parse(text + 'rules.r = { u.first = "level", v.first = 2 }')
    (rule,) = es.compare(model, [["u", "v"]], workers=1).rules
    assert rule.constants["level"] > 2 and rule.objective == pytest.approx(-2)
    assert "level" not in str(es.derive(model))


def test_a_fitted_file_keeps_each_comment_above_its_section(tmp_path):
    above = ["# Who is there\n[initial]\n", "# What is\n# seen\n[fit]\n", "# What is asked\n[outcomes]\n"]
    below = ["X = 100\n\n", 'estimate = ["X"]\nobserve.x = { prevalence = "X" }\n\n', 'left = "final(X)"']
    text = 'horizon = 3\nequations = "X -> : X/9"\n\n' + "".join(map(str.__add__, above, below))
    (tmp_path / "x.csv").write_text("date,x\n2021-01-01,80\n2021-01-02,73\n2021-01-03,64\n")
    es.fit(es.parse(text), tmp_path / "x.csv", starts=1).save(tmp_path / "fitted.toml")
    fitted = (tmp_path / "fitted.toml").read_text()
    assert all(f"\n\n{part}" in fitted for part in above)
    assert "\nstart = 2020-12-31\n" in fitted.partition(above[0])[0]
    assert "\ntoday = 2021-01-03\n" in fitted.partition(above[2])[0]
