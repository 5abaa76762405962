"""How long the workbench takes from a slider's move to the painted result, timed inside Chromium.

python benchmarks/slider.py [SCREENSHOT.png]
"""

import random
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from workbench import Server, Tab, chromium

MOVES = 30
# A task that is queued from an animation frame runs once that frame has been painted.
MOVE = """async (slider, [value, verdict]) => {
    const { bench } = await import("/browser/bench.js");
    const shown = new Promise((resolve) => addEventListener("shown", function heard({ detail }) {
        if (detail.revision !== bench.revision) return;
        removeEventListener("shown", heard);
        requestAnimationFrame(() => setTimeout(() => resolve(detail.verdict)));
    }));
    const start = performance.now();
    slider.value = value;
    slider.dispatchEvent(new Event("input"));
    if (await shown !== verdict) throw new Error("The result is not " + verdict);
    return performance.now() - start;
}"""


def main(screenshot=None):
    with tempfile.TemporaryDirectory() as name, chromium(shutil.which("chromium")) as browser:
        (folder := Path(name, "models")).mkdir()
        with Server(folder, "sir-quarantine") as server:
            tab = Tab(browser.new_context(viewport={"width": 1280, "height": 720}), server.address)
            tab.settled()
            print("| View | First move | Median | Slowest |\n| --- | --- | --- | --- |")
            for view, verdict in (("Run", "current"), ("Optimal control", "verified")):
                tab.view(view)
                tab.settled(verdict)
                times = []
                for step in random.Random(0).sample(range(1, 100), MOVES):
                    tab.page.wait_for_timeout(200)
                    times.append(tab.slider("beta").evaluate(MOVE, [0.6 + 0.004 * step + 0.002, verdict]))
                print(f"| {view} | {times[0]:.0f} ms | {statistics.median(times):.0f} ms | {max(times):.0f} ms |")
            if screenshot:
                _photograph(tab, screenshot)


def _photograph(tab, path):
    tab.field("beta").fill("0.8")
    tab.settled("verified")
    tab.button("Pin").click()
    tab.page.get_by_label("Name of this result").fill("β = 0.8")
    tab.page.keyboard.press("Enter")
    tab.slider("beta").press("End")
    tab.settled("verified")
    tab.page.locator(".cm-scroller").evaluate("(text) => text.scrollTo(0, 0)")
    tab.page.mouse.move(0, 0)
    tab.page.wait_for_timeout(1000)
    tab.page.screenshot(path=path)


if __name__ == "__main__":
    main(*sys.argv[1:])
