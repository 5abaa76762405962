"""Files written with another program's habits: its names for derivatives, its diagrams, its code page."""

import math

import pytest
from helpers import model
from sbml_models import parameter, reaction, sbml, species

import episteer as es

DECAY = (species("A", 2), species("idle", 3), parameter("k", 0.1), reaction("r", {"A": 1}, {}, "k*A"))
PACKAGE = "http://www.sbml.org/sbml/level3/version1/{}/version1"
LAYOUT, RENDER = PACKAGE.format("layout"), PACKAGE.format("render")
OLD_LAYOUT = "http://projects.eml.org/bcb/sbml/level2"
PLAIN = 'horizon = 1\nequations = """\n-> y : 1\ny -> : y\n"""\ninitial = { y = 1 }\n'


def mistake(read, *arguments):
    with pytest.raises(es.InputError) as caught:
        read(*arguments)
    (only,) = caught.value.mistakes
    return only


@pytest.mark.parametrize("written", ["dS", "dSdt", "dS_dt", "S_dot", "Sdot", "d_S", "S_prime"])
def test_a_definition_named_like_a_derivative_is_no_equation(written):
    found = mistake(model, f"{written} = -S*I\nI' = S*I", "S = 0.9, I = 0.1")
    assert (found.code, found.name, found.excerpt) == ("no-equation", "S", f"{written} = -S*I")
    assert "dS/dt = …" in found.remedy
    assert "dS/dt = 0" in found.remedy


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("change = -S", "no-equation"),
        ("Ṡ = -S", "no-equation"),
        ("S = -I", "duplicate-name"),
        ("dS/dx = 1", "bad-statement"),
    ],
)
def test_a_state_with_no_equation_is_one_mistake_however_it_came_about(line, code):
    assert mistake(model, f"{line}\nI' = S*I", "S = 0.9, I = 0.1").code == code


def test_a_state_may_be_held_constant_and_a_derivative_may_use_such_a_name():
    run = es.simulate(model("dI = -S*I\ndI/dt = dI\ndS/dt = 0", "S = 0.1, I = 1"))
    assert (run.states["S"][-1], run.states["I"][-1]) == pytest.approx((0.1, 1 / math.e))


def test_sbml_species_that_never_change_still_import():
    loaded = es.parse(sbml(*DECAY, species("B", 5), reaction("both", {"B": 1}, {"B": 1}, "k")))
    assert ({**loaded.parameters, **loaded.initial}["idle"], {**loaded.parameters, **loaded.initial}["B"]) == (3, 5)


def marked(level, attributes, inside, *parts):
    text = sbml(*DECAY, *parts, level=level).replace("level=", f"{attributes} level=")
    return text.replace("<listOfCompartments>", f"{inside}<listOfCompartments>")


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
@pytest.mark.parametrize(
    ("attributes", "inside"),
    [
        (f'xmlns:layout="{LAYOUT}" layout:required="false"', ""),
        (f'xmlns:l="{LAYOUT}" l:required="true" xmlns:r="{RENDER}" r:required=\'1\'', "<l:listOfLayouts/>"),
        (f'xmlns:layout="{LAYOUT}"', '<layout:listOfLayouts><layout:layout x="é>"/><oops/>\n</layout:listOfLayouts>'),
        ('layout:required="false"', "<render:style/><listOfLayouts><layout/></listOfLayouts>"),
        ("", f'<drawing xmlns="{RENDER}"><g/></drawing>'),
        (
            "",
            f'<annotation><listOfLayouts xmlns="{OLD_LAYOUT}"><layout id="1"/></listOfLayouts></annotation>',
        ),
    ],
)
def test_layout_and_render_markup_is_passed_over(level, attributes, inside):
    run = es.simulate(es.parse(marked(level, attributes, inside)).with_horizon(10))
    assert run.states["A"][-1] == pytest.approx(2 / math.e)


def test_markup_hides_no_other_package_and_moves_no_line():
    layout = f'xmlns:layout="{LAYOUT}"\nlayout:required="true"'
    comp = f'{layout} xmlns:layout2="{PACKAGE.format("comp")}" layout2:required="true"'
    assert "package 'comp'" in mistake(es.parse, marked((3, 1), comp, "")).message
    text = marked((3, 1), layout, "<layout:listOfLayouts>\n\n</layout:listOfLayouts>", parameter("empty"))
    assert 'id="empty"' in text.splitlines()[mistake(es.parse, text).line - 1]


def load(tmp_path, text, encoding):
    (tmp_path / "m.toml").write_bytes(text.encode(encoding))
    return es.load(tmp_path / "m.toml")


# The second byte of the first three is a backslash.
WORDS = [("cp932", "表"), ("big5", "功"), ("gbk", "運"), ("cp932", "感染症モデル"), ("gbk", "传染病模型")]
WORDS += [
    ("big5", "傳染病模型"),
    ("cp949", "감염병 모형"),
    ("cp1251", "Модель"),
    ("cp932", "β"),
    ("big5", "β"),
    ("gbk", "β"),
]


@pytest.mark.parametrize(("encoding", "word"), WORDS)
@pytest.mark.parametrize("line", ['title = "{}"', 'title = "{}t"', "title = '#1 {}'", 'parameters."{}" = 1'])
def test_another_code_page_is_named_as_the_cause(encoding, word, line, tmp_path):
    found = mistake(load, tmp_path, PLAIN + line.format(word), encoding)
    assert (found.code, found.line) == ("not-text", 7)
    assert "encoding" in found.message
    assert "UTF-8" in found.remedy


@pytest.mark.parametrize(("encoding", "word"), WORDS)
def test_a_comment_in_another_code_page_does_not_swallow_the_next_line(encoding, word, tmp_path):
    loaded = load(tmp_path, PLAIN.replace(": 1", f": 1  # {word}"), encoding)
    assert es.simulate(loaded).states["y"][-1] == pytest.approx(1)


@pytest.mark.parametrize("title", ["População", "Größe", "Modèle", "[santé]", "“I”x", "a·b µg", "£5 années", "————"])
def test_western_text_is_not_taken_for_another_code_page(title, tmp_path):
    assert load(tmp_path, f'{PLAIN}title = "{title}"', "cp1252").title == title


def test_a_stray_byte_in_utf8_is_located_and_garbles_nothing(tmp_path):
    (tmp_path / "m.toml").write_bytes(f'{PLAIN}title = "Café"\n'.encode() + b"# \xe9\n")
    found = mistake(es.load, tmp_path / "m.toml")
    assert (found.code, found.line) == ("not-text", 8)


def test_sbml_is_read_in_the_encoding_that_it_declares(tmp_path):
    text = sbml(*DECAY).replace("UTF-8", "Shift_JIS").replace("<model", '<model name="表"')
    assert load(tmp_path, text, "shift_jis").title == "表"
