"""Inputs as they are written, read from files, refused, and carried into other files."""

import pickle
from datetime import date, timedelta

import pytest

import episteer as es
from episteer._language.model_file.embedding import portable_text
from episteer._language.model_file.writing import model_text
from episteer._model.model import spec_of

TANK = """
time_unit = "day"
start = 2021-01-01
horizon = 20
equations = "dx/dt = rain"
initial.x = 0
outcomes.total = "final(x)"
inputs.rain = {{ {} }}
"""
FILE = 'file = "rain.csv", column = "mm"'
LISTED = "times = [0, 14, 20], values = [1, 3.5, 2]"
ROWS = "date,mm\n2021-01-01,1\n2021-01-15,3.5\n2021-01-21,2\n"
PLACES = "day,place,mm\n0,Upper town,1\n0,Port,2\n20,Upper town,3\n20,Port,2.8\n"
# Trapezoids, and rectangles.
LINES, STEPS = 14 * 2.25 + 6 * 2.75, 14 * 1 + 6 * 3.5


def total(model):
    return es.simulate(model).outcomes["total"]


def saved(folder, keys=FILE, rows=ROWS, text=TANK):
    (folder / "rain.csv").write_bytes(rows if isinstance(rows, bytes) else rows.encode())
    (folder / "tank.toml").write_text(text.format(keys), encoding="utf-8")
    return folder / "tank.toml"


def mistake_of(work):
    with pytest.raises(es.InputError) as caught:
        work()
    (mistake,) = caught.value.mistakes
    return mistake


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (LISTED, LINES),
        (f'{LISTED}, between = "steps"', STEPS),
        ('times = [2021-01-01, "2021-01-15", 2021-01-21T00:00:00], values = [1, "7/2", 2]', LINES),
        ('times = [5, 15], values = [1, -3], after = "hold"', 5 - 10 - 15),
        ('times = [5, 15], values = [1, -3], after = "hold", between = "steps"', 15 - 15),
        ("times = [-30, -20, -15, -10, 30], values = [7, 8, 9, 0, 4]", 40),
    ],
)
def test_listed_values_integrate_to_their_area(keys, expected):
    assert total(es.parse(TANK.format(keys))) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        ("", ROWS),
        ("", "Rainfall\n\nTanggal;mm\n21/01/2021;2\n15/01/2021;3,5\n01/01/2021;1\n".encode("utf-16")),
        ("", "day,mm\n-1,\n0,1\n14,3.5\n20,2\n21,NA\n"),
        ("", f"week,mm\n0,1\n2,3.5\n{20 / 7},2\n"),
        (', where = { place = "Port" }', PLACES),
        (', missing = "skip"', ROWS + "2021-01-07,\n"),
        (', time_column = "b"', "a,b,mm\n1,0,1\n2,14,3.5\n3,20,2\n"),
    ],
)
def test_a_file_is_read_from_beside_the_model(tmp_path, keys, rows):
    assert total(es.load(saved(tmp_path, FILE + keys, rows))) == pytest.approx(LINES)


def test_an_empty_cell_may_mean_zero(tmp_path):
    model = es.load(saved(tmp_path, f'{FILE}, missing = "zero", between = "steps"', ROWS + "2021-01-08,\n"))
    assert total(model) == pytest.approx(STEPS - 7)


@pytest.mark.parametrize(
    ("keys", "rows", "code", "words"),
    [
        ("times = [0, 19], values = [1, 2]", "", "outside-input", "ends at t = 19 (2021-01-20)"),
        ("times = [1, 20], values = [1, 2]", "", "outside-input", "begins at t = 1 "),
        ('times = [2020, 2021], values = [1, 2], after = "hold"', "", "outside-input", "past the horizon"),
        ("times = [0, 20], values = [1, 2,5]", "", "bad-value", "2 times and 3 values"),
        ("times = [0, 20, 20], values = [1, 2, 3]", "", "bad-value", "not later"),
        ("times = [0, 2021-01-21], values = [1, 2]", "", "bad-value", "not a date"),
        ("times = [0, 20], values = [1, nan]", "", "bad-value", "finite"),
        ("times = [0], values = [1]", "", "too-few-data", "use a parameter"),
        ("times = [0, 20]", "", "missing-key", "'values'"),
        ("", "", "missing-key", "either a file"),
        (f"{LISTED}, {FILE}", ROWS, "bad-value", "either a file"),
        (f'{LISTED}, between = "step"', "", "bad-value", "steps"),
        ('file = "snow.csv", column = "mm"', "", "unreadable-file", "snow.csv"),
        ('file = "rain.csv", column = "cm"', ROWS, "no-column", "'cm'"),
        (FILE, ROWS + "2021-01-07,\n", "bad-cell", "Row 5"),
        (FILE, ROWS + "2021-01-07,wet\n", "bad-cell", "Row 5"),
        (FILE, ROWS + "2021-01-15,4\n", "duplicate-time", "Row 5"),
        (FILE, PLACES, "ambiguous-data", 'where = "place=Upper town", or add them up with sum_over = "place".'),
        (f'{FILE}, sum_over = "place"', PLACES + "30,Port,1\n", "ambiguous-data", "lack rows"),
        (FILE, "date,mm\n01/01/2021,1\n02/03/2021,2\n", "ambiguous-data", 'dates = "dmy"'),
    ],
)
def test_a_mistake_is_shown_at_the_input(tmp_path, keys, rows, code, words):
    mistake = mistake_of(lambda: es.load(saved(tmp_path, keys, rows)))
    assert (mistake.code, mistake.line) == (code, 8) and words in str(mistake)


def test_dates_need_a_start(tmp_path):
    path = saved(tmp_path, text=TANK.replace("start = 2021-01-01", ""))
    assert mistake_of(lambda: es.load(path)).code == "no-start"


def test_no_horizon_may_pass_the_end():
    text = TANK.format(LISTED)
    assert mistake_of(lambda: es.parse(text).with_horizon(21)).code == "outside-input"
    free = text.replace("horizon = 20", "horizon = { min = 5, max = 21 }")
    assert mistake_of(lambda: es.parse(free)).code == "outside-input"
    assert total(es.parse(TANK.format(f'{LISTED}, after = "hold"')).with_horizon(21)) == pytest.approx(LINES + 2)


def test_an_input_is_no_constant():
    text = TANK.format(LISTED)
    assert mistake_of(lambda: es.parse(text + 'parameters.k = "rain"')).code == "misplaced-name"
    assert "It is an input" in mistake_of(lambda: es.parse(text).with_values(rain=1)).remedy


@pytest.mark.parametrize("name", ["peak", "neg", "gamma", "input"])
def test_any_name_serves(name):
    assert total(es.parse(TANK.format(LISTED).replace("rain", name))) == pytest.approx(LINES)


def test_an_input_outlives_its_file(tmp_path):
    model = spec_of(es.load(saved(tmp_path, f'{FILE}, between = "steps", after = "hold"')))
    (tmp_path / "rain.csv").unlink()
    assert spec_of(es.parse(model_text(model))) == pickle.loads(pickle.dumps(model)) == model
    assert spec_of(es.parse(TANK.format(LISTED))).equations != model.equations


@pytest.mark.parametrize(("between", "expected"), [("lines", LINES), ("steps", STEPS)])
def test_sbml_holds_an_input_as_a_piecewise_function(cli, tmp_path, between, expected):
    assert cli("convert", saved(tmp_path, f'{FILE}, between = "{between}"'), "--out", "tank.xml").code == 0
    assert es.simulate(es.load("tank.xml").with_horizon(22)).states["x"][-1] == pytest.approx(expected + 2 * 2)


def test_an_input_too_long_to_list_stays_in_its_file(cli, tmp_path):
    path = saved(tmp_path, rows="day,mm\n" + "".join(f"{day},2\n" for day in range(4001)))
    assert total(es.parse(portable_text(spec_of(es.load(path)), tmp_path / "away" / "tank.toml"))) == pytest.approx(40)
    assert "too-large" in cli("convert", path, "--out", "copy.toml").err


def test_no_output_replaces_an_input(cli, tmp_path):
    assert cli("simulate", saved(tmp_path), "--out", "rain.csv").code == 2
    assert (tmp_path / "rain.csv").read_text() == ROWS


FITTED = TANK.replace("= rain", "= k*rain") + 'parameters.k = 1\n[fit]\nestimate = ["k"]\n'
FITTED += 'observe.level = {{ prevalence = "x", noise = "normal" }}\n'


def write_levels(folder, days):
    """Twice the area under a step of 1 and then of 3.5, with errors that cancel."""
    levels = (2 * (day + 2.5 * max(day - 14, 0)) + 1e-3 * (-1) ** day for day in range(1, days + 1))
    rows = (f"{date(2021, 1, 1) + timedelta(day)},{level:.4f}\n" for day, level in enumerate(levels, 1))
    (folder / "levels.csv").write_text("date,level\n" + "".join(rows))


def test_a_fitted_model_keeps_its_input_wherever_it_is_saved(cli, tmp_path):
    path = saved(tmp_path, f'{FILE}, between = "steps"', text=FITTED)
    write_levels(tmp_path, 20)
    (tmp_path / "away").mkdir()
    fitted = es.fit(es.load(path), tmp_path / "levels.csv")
    for target in ("beside.toml", "away/fitted.toml"):
        fitted.save(target)
        assert total(es.load(target)) == pytest.approx(2 * STEPS, rel=1e-4)
    assert "rain.csv" in (tmp_path / "beside.toml").read_text()


def test_a_fit_or_a_forecast_may_not_pass_the_end(cli, tmp_path):
    path = saved(tmp_path, f'{FILE}, between = "steps"', text=FITTED)
    write_levels(tmp_path, 18)
    assert "the forecast goes on to t = 21" in cli("forecast", path, "levels.csv", "--ahead", 3).err
    write_levels(tmp_path, 21)
    assert "the fit goes on to t = 21" in cli("fit", path, "levels.csv").err


def test_dated_values_keep_their_days_when_the_data_give_the_start(tmp_path):
    text = FITTED.replace("start = 2021-01-01", "")
    path = saved(tmp_path, f'{FILE}, between = "steps"', ROWS + "2020-12-25,9\n", text)
    write_levels(tmp_path, 20)
    assert es.fit(es.load(path), tmp_path / "levels.csv").model.parameters["k"] == pytest.approx(2, rel=1e-4)


TOWNS = """
horizon = 2
equations = "x' = sum(rain[a], a)"
initial.x = 0
outcomes.total = "final(x)"
groups.town = {{ members = ["Bali", "Москва"], index = "a" }}
inputs."rain[a]" = {{ {} }}
"""
PLAIN = TANK.replace("horizon = 20", "horizon = 2")
IN_BALI, WETTEST = f'{FILE}, where = "town=Bali"', {"Bali": 4, "Москва": 10, "Mali": 50}


def rainy(header="day,town,mm", row="{day},{town},{mm}"):
    """Rain on day 1 alone, so that each town's total is that day's."""
    rows = (row.format(day=d, town=town, mm=mm * (d == 1)) for d in range(3) for town, mm in WETTEST.items())
    return "\n".join([header, *rows, "Source: a gauge", ""])


@pytest.mark.parametrize(
    ("text", "keys", "rows", "slip", "right"),
    [
        (TOWNS, FILE, rainy(), ("1,Bali", "1,Bsli"), 14),
        (TOWNS, FILE, rainy(), ("1,Bali", "1,"), 14),
        (
            TOWNS,
            f'{FILE}, where = "kind=rain"',
            rainy("kind,day,town,mm", "rain,{day},{town},{mm}"),
            ("rain,1,B", "rian,1,B"),
            14,
        ),
        (
            TOWNS,
            'file = "rain.csv", where = "kind=rain"',
            "day,kind,Bali,Москва\n0,rain,0,0\n1,rain,4,10\n2,rain,0,0\n",
            ("1,rain", "1,rin"),
            14,
        ),
        (PLAIN, IN_BALI, rainy(), ("1,Bali", "1,Balli"), 4),
    ],
)
def test_a_misspelt_label_loses_no_row_in_silence(tmp_path, text, keys, rows, slip, right):
    assert total(es.load(saved(tmp_path, keys, rows, text))) == pytest.approx(right)
    mistake = mistake_of(lambda: es.load(saved(tmp_path, keys, rows.replace(*slip), text)))
    assert mistake.code == "unknown-label" and f"Row {rows[: rows.index(slip[0])].count(chr(10)) + 1}:" in str(mistake)
    assert total(es.load(saved(tmp_path, f'{keys}, others = "skip"', rows.replace(*slip), text))) < right - 3


def test_a_part_that_is_always_misspelt_is_not_left_out_of_a_sum(tmp_path):
    rows = "day,town,gauge,mm\n" + "".join(f"{day},Bali,g{gauge},1\n" for day in range(3) for gauge in range(5))
    keys, in_mali = f'{IN_BALI}, sum_over = "gauge"', rows.partition("\n")[2].replace("Bali,", "Mali,m")
    assert total(es.load(saved(tmp_path, keys, rows + in_mali, PLAIN))) == pytest.approx(10)
    assert "'Bsli'" in str(mistake_of(lambda: es.load(saved(tmp_path, keys, rows.replace("ali,g4", "sli,g4"), PLAIN))))


@pytest.mark.parametrize(("town", "page"), [("Москва", "cp1251"), ("東京", "cp932"), ("دبي", "cp1256")])
@pytest.mark.parametrize(("text", "keys", "right"), [(TOWNS, FILE, 14), (PLAIN, f'{FILE}, where = "town=Москва"', 10)])
def test_labels_show_the_code_page_or_it_is_named(tmp_path, town, page, text, keys, right):
    keys, rows, text = (each.replace("Москва", town) for each in (keys, rainy(), text))
    path = saved(tmp_path, keys, rows.encode(page), text)
    if page == "cp1256":
        assert "save it as UTF-8" in mistake_of(lambda: es.load(path)).remedy
    else:
        assert total(es.load(path)) == pytest.approx(right)
