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
