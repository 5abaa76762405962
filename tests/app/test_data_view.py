import os
import shutil
import tomllib
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from workbench import Server, Tab, chromium, expect

import episteer as es
from episteer._app.fit_section import with_fit_keys
from episteer._language.loading import example_text

# Beyond the range that the blank model gives it.
BETA = 0.45


def needs(program):
    """CI installs these, so there a missing one is a failure."""
    if not shutil.which(program) and not os.environ.get("CI"):
        pytest.skip(f"{program} is not installed")
    return shutil.which(program)


def outbreak():
    """The blank model's running total of cases, by SciPy."""

    def rates(_, y):
        infection = BETA * y[0] * y[1] / 10_000
        return [-infection, infection - y[1] / 7]

    susceptible = solve_ivp(rates, (0, 25), [9990, 10], t_eval=range(1, 26), rtol=1e-9).y[0]
    return np.cumsum(np.random.default_rng(0).poisson(-np.diff([9990, *susceptible])))


def test_from_a_dropped_file_to_estimates_in_the_model(tmp_path):
    folder, totals = tmp_path / "work", outbreak()
    folder.mkdir()
    (folder / "model.toml").write_text(example_text(None), encoding="utf-8")
    rows = [
        f"{date(2021, 3, 1) + timedelta(k)},{town},{k % 3},{total // share}"
        for town, share in (("Kudus", 9), ("Solo", 1))
        for k, total in enumerate(totals)
    ]
    (tmp_path / "towns.csv").write_text("\n".join(["date,town,imported_cases,sick", *rows]))
    with Server(folder, "model.toml") as server, chromium(needs("chromium")) as browser:
        tab = Tab(browser.new_context(viewport={"width": 1280, "height": 720}), server.address)
        tab.view("Data and forecast")
        tab.pane.locator("input[type=file]").set_input_files(tmp_path / "towns.csv")
        expect(tab.pane).to_contain_text("They differ in 'town'")
        expect(tab.pane).not_to_contain_text("--where")
        tab.choose("town", "Solo")
        expect(tab.pane).to_contain_text("the data count 24 (imported_cases)")
        tab.choose("Column of counts", "sick")
        expect(tab.pane).to_contain_text(f"starts with 10000 people, and the data count {totals[-1]} (sick)")
        assert tomllib.loads(tab.text)["fit"]["observe"]["sick"]["cumulative"] == "infection"
        lift = tab.button("Let beta go beyond 0.2 to 0.4")
        lift.click()
        expect(lift).to_have_count(0)
        tab.button("Fit and forecast").click()
        expect(tab.sheet).to_contain_text("The forecast of sick")
        unfitted = tab.text
        tab.button("Write the estimates into the model").click()
        expect(tab.field("beta")).not_to_have_value("0.3")
        fitted = tomllib.loads(tab.text)
        assert all(line in tab.text for line in example_text(None).splitlines() if line.startswith("#"))
        assert (tab.faults, server.complaints) == ([], [])
    assert fitted["parameters"]["beta"]["value"] == pytest.approx(BETA, rel=0.02)
    assert fitted["fit"]["data"] == "towns.csv"
    (folder / "model.toml").write_text(unfitted, encoding="utf-8")
    repeated = es.fit(es.load(folder / "model.toml"))
    assert repeated.estimates["beta"].value == pytest.approx(fitted["parameters"]["beta"]["value"])


@pytest.mark.parametrize(
    "observe",
    [
        'observe.a = { prevalence = "I" }  # one\n# two\nobserve.b = { prevalence = "R" }',
        '[fit.observe.a]  # one\n# two\nprevalence = "I"',
    ],
)
def test_the_form_keeps_the_comments_on_keys_that_it_replaces(observe):
    text = f'title = "# none"\n[fit]\nto = 9  # three\n{observe}\n[fit.joint]\nnames = []\n# four\n[report]\n'
    changed = with_fit_keys(text, {"observe": {"c": {"incidence": "I"}}, "to": "", "data": "c.csv"})
    assert tomllib.loads(changed)["fit"] == {"observe": {"c": {"incidence": "I"}}, "data": "c.csv"}
    assert [changed.count(f"# {word}") for word in ("none", "one", "two", "three", "four")] == [1] * 5
