"""The manual's examples run, and it names every flag, code and public name."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT
from release import surface

import episteer as es
from episteer._cli.main import app

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page.name: page.read_text(encoding="utf-8") for page in PAGES}
BLOCK = re.compile(
    r"(?:`(?P<file>[\w.]+)`:\n\n)?```(?P<kind>toml|csv|latex|console|pycon)\n(?P<body>.*?)```", re.DOTALL
)


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if BLOCK.search(text)])
def test_the_examples_run_and_print_what_is_shown(name, cli):
    names = {}
    for block in BLOCK.finditer(TEXTS[name]):
        if block["kind"] == "pycon":
            test = doctest.DocTestParser().get_doctest(block["body"], names, name, None, 0)
            report = []
            assert not doctest.DocTestRunner().run(test, out=report.append, clear_globs=False).failed, "".join(report)
            names = test.globs
        elif block["kind"] == "console":
            for command, *shown in map(str.splitlines, block["body"].split("$ episteer ")[1:]):
                outcome = cli(*shlex.split(command))
                assert outcome.code == 0, outcome.out + outcome.err
                for line in shown:
                    assert line in outcome.out + outcome.err
        else:
            with Path(block["file"]).open("a", encoding="utf-8") as file:
                file.write(block["body"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", TEXTS[page.name]):
        assert (page.parent / file).is_file()
        headings = re.findall(r"^#+ (.*)", TEXTS.get(Path(file).name, ""), re.MULTILINE)
        assert not anchor or anchor in [heading.lower().replace("`", "").replace(" ", "-") for heading in headings]


def test_every_flag_and_public_name_is_described():
    commands = app.commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts if flag[0] == "-"}
    assert len(flags) > 30
    assert flags - set(re.findall(r"--[a-z-]+", "".join(TEXTS.values()))) == set()
    assert set(es.__all__) - set(re.findall(r"`(\w+)", TEXTS["python.md"])) == set()


def test_every_code_is_explained():
    codes = {line.removeprefix("code ") for line in surface.codes()}
    assert len(codes) > 90
    assert codes - set(re.findall(r"`([\w-]+)`", TEXTS["errors.md"])) == set()


FUNCTIONS = [thing for name in es.__all__ if not isinstance(thing := getattr(es, name), type)]
METHODS = [es.Context, es.Model.scenario, es.Model.with_values, es.Model.with_horizon, es.Fit.plot, es.Fit.save]


@pytest.mark.parametrize("function", FUNCTIONS + METHODS, ids=lambda function: function.__name__)
def test_help_describes_every_argument_and_its_example_runs(function, cli):
    text, report = inspect.getdoc(function), []
    assert re.findall(r"(?m)^    (\w+): ", text) == [n for n in inspect.signature(function).parameters if n != "self"]
    test = doctest.DocTestParser().get_doctest(text, {"es": es}, function.__name__, None, 0)
    assert test.examples
    assert not doctest.DocTestRunner().run(test, out=report.append).failed, "".join(report)
