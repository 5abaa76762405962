"""The workbench as a user has it: its own process in a folder, and a page in Chromium."""

import os
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

# A limit against hanging, not a measure of speed.
PATIENCE = 120_000
expect.set_options(timeout=PATIENCE)
VIEW = "getElement(document.querySelector('.model')).view"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


class Server:
    def __init__(self, folder, *arguments, port=0, program=(sys.executable, "-m", "episteer")):
        # NiceGUI behaves otherwise under pytest.
        variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
        self.folder, self._log = folder, folder.with_name(f"{folder.name}.log")
        with self._log.open("w") as log:
            command = [*program, "app", *arguments, "--no-browser", "--port", str(port)]
            self.process = subprocess.Popen(
                command, cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=log, text=True
            )
        self.address = self.process.stdout.readline().strip()
        assert self.address, self.complaints
        self.port = urlsplit(self.address).port

    @property
    def complaints(self):
        return [line for line in self._log.read_text().splitlines() if not line.startswith("The workbench keeps")]

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


@contextmanager
def chromium(program):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


class Tab:
    """`faults` are the page's errors, and its requests to anywhere but the workbench."""

    def __init__(self, context, address):
        self.page, self.faults = context.new_page(), []
        self.page.set_default_timeout(PATIENCE)
        own = ("data:", "blob:", f"http://{urlsplit(address).netloc}/")
        self.page.on("pageerror", lambda error: self.faults.append(error.stack or str(error)))
        self.page.on("console", lambda said: said.type == "error" and self.faults.append(said.text))
        self.page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))
        self.page.on("request", lambda request: request.url.startswith(own) or self.faults.append(request.url))
        self.page.goto(address)
        self.editor = self.page.locator(".cm-content")
        self.pane = self.page.locator(".pane:not(.absent)")
        self.sheet = self.pane.locator(".sheet > div").last
        self.arrived()

    def arrived(self):
        expect(self.page.locator(".summary")).not_to_be_empty()

    @property
    def text(self):
        return self.page.evaluate(f"{VIEW}.state.doc.toString()")

    def write(self, old, new):
        """Select the old words, and type over them."""
        start = self.text.index(old)
        start, length = (len(part.encode("utf-16-le")) // 2 for part in (self.text[:start], old))
        select = f"([anchor, head]) => {VIEW}.dispatch({{selection: {{anchor, head}}, scrollIntoView: true}})"
        self.editor.focus()
        self.page.evaluate(select, [start, start + length])
        self.page.keyboard.insert_text(new)

    def view(self, name):
        self.page.get_by_role("tab", name=name, exact=True).click()
        expect(self.pane).to_have_attribute("aria-label", name)

    def settled(self, state="current"):
        expect(
            self.sheet.and_(self.page.locator("[data-working=false]:not([data-state=stale], [data-state=idle])"))
        ).to_be_attached()
        assert self.sheet.get_attribute("data-state") == state, self.sheet.inner_text()[:600]

    def field(self, name):
        return self.page.locator(".knobs").get_by_label(name, exact=True)

    def slider(self, name):
        return self.field(f"{name}, slider")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True).filter(visible=True)

    def choose(self, label, option):
        self.pane.locator(".q-select", has=self.page.get_by_text(label, exact=True)).click()
        self.page.get_by_role("option", name=option, exact=True).click()

    def download(self, control):
        with self.page.expect_download() as download:
            control.click()
        return download.value.suggested_filename, download.value.path().read_bytes()

    def series(self, figure=0):
        """What a chart has drawn: each series' points."""
        script = """async (canvas) => {
            const { echarts } = await import("nicegui-echart");
            while (!echarts.getInstanceByDom(canvas)) await new Promise(requestAnimationFrame);
            return echarts.getInstanceByDom(canvas).getOption().series.filter(Boolean).map((each) => each.data);
        }"""
        canvas = self.pane.locator(".canvas").nth(figure)
        canvas.scroll_into_view_if_needed()
        return canvas.evaluate(script)
