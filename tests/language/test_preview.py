from datetime import date

import openpyxl
import pytest

import episteer as es
from episteer._language.data.preview import preview

NEW = [3, 8, 5, 12, 9, 20, 14, 11, 6, 7]
TOTALS = [sum(NEW[: k + 1]) for k in range(len(NEW))]
DATES = [date(2021, 3, 1 + k) for k in range(len(NEW))]


@pytest.fixture
def of(tmp_path):
    def previewed(*rows, delimiter=","):
        (tmp_path / "data.csv").write_text("\n".join(delimiter.join(map(str, row)) for row in rows))
        return preview(tmp_path / "data.csv")

    return previewed


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_totals_are_told_from_new_cases_within_each_place(of, delimiter):
    rows = [
        (day, town, size * new, size * total)
        for day, new, total in zip(DATES, NEW, TOTALS, strict=True)
        for town, size in (("Solo", 1), ("Kudus", 7))
    ]
    found = of(["A title"], ["date", "town", "total_cases", "sick"], *rows, delimiter=delimiter)
    assert (found.times, found.counts, found.totals) == (("date",), ("total_cases", "sick"), ("sick",))
    assert found.labels == {"town": ["Kudus", "Solo"]}


def test_a_total_may_be_corrected_downwards_or_have_its_latest_row_first(of):
    corrected = [10, 30, 29, 60, 59, 90, 89, 120, 150, 149]
    assert of(["date", "cases"], *zip(DATES, corrected, strict=True)).totals == ("cases",)
    rows = list(zip(DATES, TOTALS, TOTALS, strict=True))
    assert of(["date", "total", "S"], *rows[::-1]).totals == ("total",)


def test_cases_that_are_called_new_are_no_total_though_they_only_rise(of):
    assert of(["date", "new_cases"], *zip(DATES, TOTALS, strict=True)).totals == ()


def test_spellings_of_one_place_are_offered_once(of):
    rows = zip(DATES[:2] * 2, ["Solo", "SOLO.", "Kudus", "kudus"], NEW, strict=False)
    assert of(["date", "town", "cases"], *rows).labels == {"town": ["Kudus", "Solo"]}


def test_remarks_are_not_places(of):
    assert of(["date", "cases", "remark"], *zip(DATES, NEW, ["late", ""] * 5, strict=True)).labels == {}


@pytest.mark.parametrize(("values", "totals"), [(TOTALS, ("cases",)), (NEW, ())])
def test_a_table_with_a_column_for_each_date(of, values, totals):
    found = of(["country", "lat", *DATES], ["Chad", 15.4, *values], ["Peru", -9.2, *values])
    assert (found.is_wide, found.counts, found.totals) == (True, (), totals)
    assert found.labels == {"country": ["Chad", "Peru"]}


def test_a_line_list_has_no_counts_and_its_names_are_no_places(of):
    found = of(["id", "onset", "ward", "age"], *((f"P{k}", DATES[k // 3], "AB"[k % 2], 20 + k) for k in range(30)))
    assert (found.is_line_list, found.counts, found.labels) == (True, (), {"ward": ["A", "B"]})


def test_a_workbook_shows_its_table_or_the_sheet_that_is_asked_for(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active["A1"], book.active["A2"] = "About", "Made up"
    for name, values in (("North", NEW), ("South", TOTALS)):
        sheet = book.create_sheet(name)
        for row in [("date", "cases"), *zip(DATES, values, strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    found = preview(tmp_path / "book.xlsx")
    assert (found.sheets, found.sheet) == (("Notes", "North", "South"), "North")
    assert found.first_rows[0] == ["2021-03-01", "3"]
    assert preview(tmp_path / "book.xlsx", "South").totals == ("cases",)


@pytest.mark.parametrize("rows", [[], [["date", "cases"]], [["Dear"], ["all"], ["bye"]]])
def test_what_is_no_table_is_refused(of, rows):
    with pytest.raises(es.InputError, match=r"data\.csv"):
        of(*rows)
