import base64
import re
import subprocess
from functools import cache
from unittest import mock

import pytest
from helpers import case, needs

import episteer as es
from episteer._model.model import spec_of
from episteer._presentation import outline
from episteer._studies import study

NASTY = r"<script>alert(1)</script> 100% a_b \input{x} $x$ {y} & # ~ ^ \end{verbatim} {{ 7*7 }} Åβ漢"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    places = r'(title|about|where) = "(SIR with.*?|treatment|figure 7b)"'
    text = re.sub(places, lambda match: f"{match[1]} = '{NASTY}'", spec_of(case("sir-quarantine")).text)
    (folder / "nasty.toml").write_text(text.replace('"day"', r"'$\day_%'"), encoding="utf-8")

    studies, run_study = {}, study.run_study

    @cache
    def write(name, kind="html", lang="en"):
        def studied_once(*arguments, **options):
            studies[name] = studies.get(name) or run_study(*arguments, **options)
            return studies[name]

        subject = es.load(folder / "nasty.toml" if name == "nasty" else name)
        with mock.patch.object(study, "run_study", studied_once):
            return es.report(subject, folder / f"{name} {lang}.{kind}", lang=lang, workers=1)

    return write


def sections(path):
    return re.findall(r'<section id="(.*?)"', path.read_text(encoding="utf-8"))


def test_the_sections_follow_a_papers_order(written):
    order = "summary model simulation r0 theorems stability sensitivity optimality control strategies "
    order += "uncertainty scenarios audit methods checks verification file"
    page = written("nasty").read_text(encoding="utf-8")
    assert sections(written("nasty")) == order.split()
    assert "J = 99.110257, verified" in page
    assert "could not be" not in page


def test_sections_that_do_not_apply_are_left_out(written):
    assert not {"optimality", "control", "strategies"} & set(sections(written("sir-sanitation")))


def test_one_part_that_fails_does_not_sink_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "analyze", lambda *_, **__: 1 / 0)
    monkeypatch.setattr(outline.checked, "findings", lambda _: {}["key"])
    page = es.report(case("sir-sanitation"), tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("This part could not be completed") == 2
    assert "ZeroDivisionError" in page
    assert "238.025" in page


def test_the_embedded_file_and_command_repeat_the_study(cli):
    cli("report", "sir-sanitation", "--scenario", "half", "--set", "gamma=1/3", "--out", "r.html")
    with open("r.html", encoding="utf-8") as file:  # noqa: PTH123
        page = file.read()
    assert "episteer report sir-sanitation.toml --scenario half --set gamma=1/3" in page
    embedded = base64.b64decode(re.search(r'download=".*?" href="data:.*?base64,(.*?)"', page)[1])
    assert es.parse(embedded.decode()) == case("sir-sanitation")


def test_indonesian_has_decimal_commas(written):
    page = written("sir-sanitation", lang="id").read_text(encoding="utf-8").split("<pre>")[0]
    assert '<html lang="id">' in page
    assert ("238,025" in page, "238.025" in page, "Contents" in page) == (True, False, False)


@pytest.mark.parametrize("width", [360, 1200])
def test_the_page_in_a_browser(written, width):
    from playwright.sync_api import sync_playwright

    program, path, events = needs("chromium"), written("nasty"), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])
        page = browser.new_page(viewport={"width": width, "height": 800})
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda happened: events.append(happened))
        page.on(
            "request", lambda request: request.url.startswith(("data:", path.as_uri())) or events.append(request.url)
        )
        page.goto(path.as_uri())
        assert page.inner_text("h1") == NASTY
        assert page.locator("script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert min(page.evaluate("[...document.images].map(i => i.naturalWidth)")) > 100
        heights = page.evaluate("[...document.querySelector('mfrac').children].map(c => c.getBoundingClientRect().top)")
        browser.close()
    assert heights[0] < heights[1]
    assert events == []


@pytest.mark.parametrize(("name", "lang"), [("nasty", "en"), ("sivr-covid", "id"), ("seiqr-hfmd", "en")])
def test_the_latex_compiles(written, name, lang):
    program, path = needs("pdflatex"), written(name, "tex", lang)
    done = subprocess.run(
        [program, "-interaction=nonstopmode", path.name],
        cwd=path.parent,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert [size for size in re.findall(r"Overfull .box \(([\d.]+)pt", done.stdout) if float(size) > 10] == []
    assert r"\input" not in path.read_text(encoding="ascii")
