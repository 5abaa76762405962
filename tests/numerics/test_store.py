"""The store of compiled code saves compiling, and never changes an answer."""

import os
import sys
from ctypes import CFUNCTYPE, c_double

import llvmlite.binding as llvm
import pytest

from episteer._numerics.native import machine_code, store


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EPISTEER_CACHE", str(tmp_path / "store"))
    return tmp_path / "store"


@pytest.fixture
def compiles(monkeypatch):
    """Whether exp(0) plus a number, which must come out right, had to be compiled."""
    parsed, parse = [], llvm.parse_assembly
    monkeypatch.setattr(llvm, "parse_assembly", lambda text: parsed.append(text) or parse(text))

    def attempt(number=2.0):
        parsed.clear()
        source = f"""declare double @episteer_exp(double)
            define double @run(double %x) {{
              %y = call double @episteer_exp(double %x)
              %z = fadd double %y, {number}
              ret double %z
            }}"""
        assert machine_code.machine_code(source, 0, CFUNCTYPE(c_double, c_double))(0.0) == 1 + number
        return source in parsed

    return attempt


def test_code_is_compiled_once_for_each_text_and_processor(folder, compiles, monkeypatch):
    assert [compiles(), compiles(), compiles(3.0), compiles(3.0), compiles()] == [True, False, True, False, False]
    monkeypatch.setattr(machine_code, "_processor", lambda: ("", ""))
    assert compiles() and len(list(folder.iterdir())) == 3


@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:-9], lambda old: old[:99] + b"?" + old[100:]])
def test_a_damaged_file_is_replaced(damage, folder, compiles):
    compiles()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert compiles() and not compiles()


def test_a_file_under_the_name_of_another_is_not_run(folder, compiles):
    compiles(), compiles(3.0)
    first, second = folder.iterdir()
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1]), second.write_bytes(contents[0])
    assert compiles() and compiles(3.0)


def test_a_store_that_is_off_or_unwritable_keeps_nothing(folder, compiles, monkeypatch):
    folder.write_text("a file is in the way")
    assert compiles() and compiles()
    monkeypatch.chdir(folder.parent)
    monkeypatch.setenv("EPISTEER_CACHE", "off")
    assert compiles() and compiles() and list(folder.parent.iterdir()) == [folder]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_a_folder_that_others_can_write_to_is_not_used(folder, compiles):
    compiles()
    folder.chmod(0o777)
    assert compiles() and compiles(3.0) and len(list(folder.iterdir())) == 1


def test_the_files_used_longest_ago_make_room_and_no_others(folder, monkeypatch):
    monkeypatch.setattr(store, "_MOST_BYTES", 3500)
    for age, name in enumerate("abc"):
        store.keep(name, bytes(1000))
        os.utime(next(folder.glob(f"{name}.*")), (age, age))
    (folder / "notes.txt").write_bytes(bytes(9000))
    store.fetch("a")
    store.keep("0", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["0", "a", "c", "notes"]
