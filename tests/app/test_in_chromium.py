"""Each test is one user's visit, since a start of the workbench and of Chromium takes longer than most steps."""

import csv
import io
import json
import math
import re
import shlex
import signal
import zipfile

import pytest
from helpers import needs
from playwright.sync_api import expect
from pytest import approx
from workbench import Server, Tab, chromium

import episteer as es

NASTY = "<img src=x onerror=alert(1)></script>{{ 7*7 }}`${alert(2)}`🦠"
# With a constant control u, x(t) = exp(-(k + u) t).
DECAY = f"""title = "{NASTY}"
horizon = 2
equations = '''
x -> : (k + u)*x  # a comment that stays
'''
initial.x = {{ value = 1, about = "{NASTY}" }}

[parameters]
k = {{ value = 0.5, range = [0, 2], about = "{NASTY}" }}  # so does this one

[controls]
u = {{ min = 0, max = 5 }}

[objective]
minimize = "integral(x + u^2)"
"""


@pytest.fixture
def browser():
    with chromium(needs("chromium")) as started:
        yield started.new_context(viewport={"width": 1280, "height": 720})


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "decay.toml").write_text(DECAY, encoding="utf-8")
    return tmp_path


def test_editing_a_mistake_a_slider_a_pin_and_the_optimum(browser, folder, cli):
    with Server(folder, "decay.toml") as server:
        tab = Tab(browser, server.address)
        tab.settled()
        assert (tab.sheet.locator("h3").first.inner_text(), tab.sheet.locator("img").count()) == (NASTY, 1)
        assert tab.sheet.locator("math").count() > 3
        tab.view("Run")
        tab.settled()
        assert tab.series()[0][-1] == approx([2, math.exp(-1)], rel=1e-7)

        tab.write("(k + u)", "(k + uuu)")
        expect(tab.page.locator(".mistaken")).to_have_text("uuu")
        expect(tab.page.locator(".mistaken-line + .mistake")).to_contain_text("declare it under [parameters]")
        assert tab.sheet.get_attribute("data-state") == "stale"
        tab.page.keyboard.press("Control+z")
        tab.settled()
        assert (tab.text, tab.page.locator(".mistake").count()) == (DECAY, 0)

        tab.button("Pin").click()
        tab.page.get_by_label("Name of this result").fill(NASTY[:40])
        tab.page.keyboard.press("Enter")
        expect(tab.pane.locator(".legend")).to_contain_text(NASTY[:40])
        tab.slider("k").press("End")
        tab.settled()
        assert tab.text == DECAY.replace("value = 0.5", "value = 2")
        assert [line[-1][1] for line in tab.series()] == approx([math.exp(-4), math.exp(-1)], rel=1e-7)
        tab.pane.locator(".canvas").hover()
        expect(tab.pane.locator(".values")).to_contain_text(NASTY[:40])
        tab.pane.locator(".legend button").last.click()
        assert len(tab.series()) == 1

        # It could be one or a thousand.
        tab.field("k").fill("1,000")
        assert 'value = "?"' in tab.text
        tab.field("k").fill("2")

        tab.view("Optimal control")
        tab.settled("verified")
        # The mark is there before any answer can have come back.
        state = """(field) => {
            field.value = "1,5";
            field.dispatchEvent(new Event("input"));
            return document.querySelector("[data-view=control] .badge").innerText;
        }"""
        assert tab.field("k").evaluate(state) == "Out of date"
        tab.settled("verified")
        best = es.optimize(es.parse(DECAY).with_values(k=1.5))
        name, content = tab.download(tab.button("Download JSON"))
        assert (name, json.loads(content)["objective"]) == ("decay-control.json", approx(best.objective, rel=1e-6))
        assert tab.series()[0][0] == approx([0, best.controls["u"][0]], rel=1e-3)
        assert tab.download(tab.button("Download PDF").first)[1].startswith(b"%PDF")
        table = tab.download(tab.sheet.locator(".block", has_text="Verification").get_by_label("Download CSV"))[1]
        assert {row[1] for row in csv.reader(io.StringIO(table.decode("utf-8-sig")))} == {"Result", "passed"}

        tab.pane.get_by_label("Steps").fill("2")
        expect(tab.sheet.locator(".command pre")).to_have_text("episteer optimize decay.toml --pieces 2")
        tab.settled("verified")
        tab.page.keyboard.press("Control+s")
        expect(tab.page.locator(".file .state")).to_have_text("Saved")
        headline = re.search("J = [0-9.]{7}", tab.sheet.inner_text())[0]
        assert headline in cli(*shlex.split(tab.sheet.locator(".command pre").inner_text())[1:]).out
        printed = []
        exec(tab.sheet.locator(".python pre").inner_text(), {"print": printed.append})
        assert headline in str(printed[0])

        tab.write("[objective]", '[constraints]\nnever = "final(x) >= 2"\n[objective]')
        tab.settled("unverified")
        assert tab.sheet.locator(".good").count() == 0
        assert (tab.faults, server.complaints) == ([], [])


def test_slow_work_is_cancelled_by_the_button_by_an_edit_and_by_ctrl_c(browser, folder):
    with Server(folder, "village-measles") as server:
        tab = Tab(browser, server.address)
        tab.view("Chance")
        tab.pane.get_by_label("Runs", exact=True).fill("20")
        tab.button("Compute").wait_for()
        expect(tab.sheet).to_have_attribute("data-state", re.compile("stale|idle"))
        tab.button("Compute").click()
        tab.settled()
        assert "20 " in (shown := tab.sheet.locator("p").first.inner_text())
        tab.pane.get_by_label("Runs", exact=True).fill("10000000")
        for stop in (tab.button("Cancel").click, lambda: tab.write("format = 1", "format = 1 ")):
            tab.button("Compute").click()
            expect(tab.sheet.locator(".why")).to_have_text("Running the chain")
            stop()
            expect(tab.sheet.locator(".why")).to_have_text("Cancelled")
            assert (tab.sheet.get_attribute("data-state"), tab.sheet.locator("p").first.inner_text()) == (
                "stale",
                shown,
            )
        tab.button("Compute").click()
        expect(tab.sheet.locator(".why")).to_have_text("Running the chain")
        assert tab.faults == []
        server.process.send_signal(signal.SIGINT)
        assert (server.process.wait(120), server.complaints) == (130, [])


def test_nothing_typed_is_lost_and_two_tabs_keep_apart(browser, folder):
    with Server(folder, "decay.toml") as server:
        tab = Tab(browser, server.address)
        tab.view("Optimal control")
        tab.pane.get_by_label("Steps").fill("3")
        expect(tab.sheet.locator(".command")).to_contain_text("--pieces 3")
        tab.write("horizon = 2", "horizon = 3")
        tab.page.reload()
        tab.arrived()
        assert (mine := tab.text) == DECAY.replace("horizon = 2", "horizon = 3")
        expect(tab.pane.get_by_label("Steps")).to_have_value("3")

        twin = Tab(browser, tab.page.url)
        twin.write("horizon = 3", "horizon = 4")
        twin.button("Save").click()
        expect(twin.page.locator(".file .state")).to_have_text("Saved")
        tab.page.reload()
        tab.arrived()
        assert tab.text == mine
        tab.button("Save").click()
        expect(tab.page.get_by_role("dialog")).to_contain_text("decay.toml has changed on disk")
        assert (folder / "decay.toml").read_text("utf-8") == twin.text != mine
        tab.button("Replace the file").click()
        expect(tab.page.locator(".file .state")).to_have_text("Saved")
        assert (folder / "decay.toml").read_text("utf-8") == mine
        assert (tab.faults, twin.faults, server.complaints) == ([], [], [])
        twin.page.close()
    tab.write("horizon = 3", "horizon = 5  # typed after the crash")
    typed = tab.text
    tab.page.close()
    with Server(folder, "decay.toml", port=server.port) as server:
        tab = Tab(browser, server.address)
        assert tab.text == typed
        expect(tab.page.locator(".file .state")).to_have_text("Unsaved changes")
        tab.button("Language").click()
        tab.page.get_by_text("Bahasa Indonesia").click()
        expect(tab.sheet).to_contain_text("Terverifikasi")
        assert (tab.text, (folder / "decay.toml").read_text("utf-8")) == (typed, mine)
        assert (tab.faults, server.complaints) == ([], [])


def test_from_pasted_equations_to_a_report(browser, tmp_path):
    with Server(tmp_path) as server:
        tab = Tab(browser, server.address)
        tab.page.get_by_label("Equations in LaTeX or as printed").fill(r"\frac{dx}{dt} = -\kappa x")
        with tab.page.expect_navigation():
            tab.button("Read the equations").click()
        for name, value in {"kappa": "0.5", "x": "3", "horizon": "2"}.items():
            tab.field(name).fill(value)
        expect(tab.page.locator(".summary")).to_have_text("No mistakes")
        tab.view("Report")
        expect(tab.button("Download HTML")).to_be_visible()
        name, page = tab.download(tab.button("Download HTML"))
        assert (name, f"{3 / math.e:.5f}" in page.decode()) == ("model-report.html", True)
        for kind, part in (("Word", "word/document.xml"), ("LaTeX", "model-report.tex")):
            content = tab.download(tab.sheet.locator(".status").get_by_label(f"Download {kind}"))[1]
            assert f"{3 / math.e:.5f}".encode() in zipfile.ZipFile(io.BytesIO(content)).read(part)
        tab.button("More for the model's file").click()
        assert tab.download(tab.page.get_by_text("Download the model file")) == ("model.toml", tab.text.encode())
        assert [file.name for file in tmp_path.iterdir()] == [".episteer"]
        assert (tab.faults, server.complaints) == ([], [])
