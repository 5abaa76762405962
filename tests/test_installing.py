import shutil
import subprocess

import installed
import pytest
from packaging.version import Version


def test_the_lowest_versions_are_read_from_the_declarations():
    assert installed.lowest(["python-calamine>=0.3", "lark>=1.2.1"]) == ["python-calamine==0.3", "lark==1.2.1"]
    with pytest.raises(AssertionError, match="rich"):
        installed.lowest(["lark>=1.2.1", "rich"])


def test_the_tests_run_on_versions_that_the_declarations_allow():
    lines = (installed.ROOT / "constraints.txt").read_text("utf-8").splitlines()
    tested = dict(line.split("==") for line in lines if "==" in line)
    for needs in (installed.PROJECT["dependencies"], *installed.EXTRAS.values()):
        for name, floor in (pin.split("==") for pin in installed.lowest(needs)):
            assert Version(floor) <= Version(tested[name]), name


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_the_demo_installs_no_test_tools_and_the_tests_add_them(tmp_path):
    def make(*arguments):
        return subprocess.run(["make", *arguments], cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy2(installed.ROOT / name, tmp_path)
    assert "--editable .\n" in make("--dry-run", "demo")
    assert "[dev]" not in make("--dry-run", "demo")
    assert "[dev]" in make("--dry-run", "test")
    (tmp_path / ".venv").mkdir()
    make("--touch", "demo")
    assert "[dev]" in make("--dry-run", "test")
