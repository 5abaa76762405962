import math
from datetime import date, timedelta

import openpyxl
import pytest

import episteer as es
from episteer._language.data.case_data import read_data
from episteer._model.data_options import DataOptions

COUNTS = [3, 8, 260, 1095, 36351920, 22, 7, 0, 15, 4, 9, 2, 1, 6]
DAYS = list(range(1, len(COUNTS) + 1))
DATES = [date(2020, 5, 24) + timedelta(day) for day in DAYS]
ROWS = list(zip(DAYS, COUNTS, strict=True))


def table(rows=ROWS, header="day,cases", row="{},{}"):
    return "\n".join([header, *(row.format(*cells) for cells in rows)]) + "\n"


def dated(spell):
    return table(zip(map(spell, DATES), COUNTS, strict=True), "Tanggal;cases", "{};{}")


@pytest.fixture
def read(tmp_path):
    def reading(content, unit="day", **options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(tmp_path / "data", ["cases"], unit, DataOptions(**options))

    return reading


SAVED = {
    "tabs": table(header="day\tcases", row="{}\t{}"),
    "bom": table().replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": table(header="day\tcases", row="{}\t{}").encode("utf-16"),
    "legacy title": ("Cas déclarés, région Nord\n\n" + table()).encode("cp1252"),
    "decimal commas": table(header="day;cases", row="{};{},0"),
    "grouped by points": table(header="day;cases", row="{};{:,}").replace(",", "."),
    "grouped by commas": table(row='{},"{:,}"'),
    "grouped by spaces": table(header="day;cases", row="{};{:,}").replace(",", "\u202f"),
    "wide digits": table().translate({ord(digit): ord(digit) + 0xFEE0 for digit in "0123456789"}),
    "a comment": table() + "# source: the ministry, 2020\n",
    "empty rows": table(row="{},{}\n,\n"),
    "another case": table(header="Day , CASES"),
    "unsorted": table(ROWS[::-1]),
    "a total": table() + "Total,36353352\n",
    "more columns": table(header="place,cases,day", row="North,{1},{0}"),
    "iso dates": dated(date.isoformat),
    "day first": dated(lambda d: f"{d:%d/%m/%Y}"),
    "month first": dated(lambda d: f"{d.month}/{d.day}/{d:%y}"),
    "english": dated(lambda d: f"{'May' if d.month == 5 else 'June'} {d.day}, 2020"),
    "indonesian": dated(lambda d: f"{d.day} {'Mei' if d.month == 5 else 'Juni'} 2020"),
    "serial numbers": dated(lambda d: (d - date(1899, 12, 30)).days),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, name):
    data = read(SAVED[name])
    assert (data.times, data.series["cases"]) == (DAYS, COUNTS)


def test_a_workbook_reads_like_the_clean_file(read, tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Data")
    for row in (["Daily report"], [], ["Date", "Cases"], *zip(DATES, COUNTS, strict=True)):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    data = read((tmp_path / "book.xlsx").read_bytes())
    assert (data.times, data.series["cases"], data.rows[0]) == (DAYS, COUNTS, 4)


@pytest.mark.parametrize(
    ("content", "flag", "options", "times", "values"),
    [
        ("day;cases\n1;12\n2;1.095\n", "--decimal", {"decimal": "comma"}, [1, 2], [12, 1095]),
        ("day;cases\n1;12\n2;1.095\n", "--decimal", {"decimal": "point"}, [1, 2], [12, 1.095]),
        ("date,cases\n1/3/2020,1\n2/3/2020,2\n4/3/2020,3", "--dates", {"dates": "dmy"}, [1, 2, 4], [1, 2, 3]),
        ("a,b,cases\n5,1,7\n6,2,8\n", "--time-column", {"time_column": "b"}, [1, 2], [7, 8]),
        ("day,cases\n2001,7\n2002,8\n", "--start", {"start": 2000}, [1, 2], [7, 8]),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, content, flag, options, times, values):
    with pytest.raises(es.InputError, match=flag):
        read(content)
    data = read(content, **options)
    assert (data.times, data.series["cases"]) == (times, values)


@pytest.mark.parametrize(
    ("content", "code", "line"),
    [
        ("day,cases\n1,3\n2,4\n2,5\n", "duplicate-time", 4),
        ("day,cases\n1,3\n2,4 or 5\n3,5\n", "bad-cell", 3),
        ("day,cases\n1,3\n,4\n3,5\n", "bad-cell", 3),
        ("day,cases\n1,3\n2,1,095\n3,5\n", "ragged-row", 3),
        ("day,cases\n1,3\n#VALUE!,4\n3,5\n", "bad-cell", 3),
        ("day,cases\n1,3\n2,\x004\n3,5\n", "not-text", None),
        ("day,case\n1,3\n2,4\n", "no-column", None),
        ("day,cases\n", "too-few-data", None),
    ],
)
def test_a_fault_is_named_by_its_row(read, content, code, line):
    with pytest.raises(es.InputError) as caught:
        read(content)
    assert [(mistake.code, mistake.line) for mistake in caught.value.mistakes] == [(code, line)]


def test_an_empty_cell_is_a_gap_and_not_a_zero(read):
    assert [math.isnan(v) for v in read("day,cases\n1,3\n2,\n3,NA\n4,0\n").series["cases"]] == [0, 1, 1, 0]


def test_a_window_is_the_same_as_cutting_the_file(read):
    data = read(dated(date.isoformat), since="2020-05-27", until="30 Mei 2020")
    assert (data.times, data.series["cases"], data.before["cases"]) == ([1, 2, 3, 4], COUNTS[2:6], 8)


def test_times_are_converted_to_the_unit_of_the_model(read):
    assert read(table(header="Time (weeks),cases")).times == [7 * day for day in DAYS]
    assert read(dated(date.isoformat), "weeks").times == pytest.approx([day / 7 for day in DAYS])
    with pytest.raises(es.InputError, match="generation"):
        read(dated(date.isoformat), "generation")


@pytest.mark.parametrize(
    ("header", "labels", "options", "times"),
    [
        ("month", "2022-01 2022-02 2022-03", {}, [31, 59, 90]),
        ("month", "2022-01 2022-02 2022-03", {"start": "2022-01-01"}, [31, 59, 90]),
        ("date", "2022-02-01 2022-03-01 2022-04-01", {}, [28, 59, 89]),
        ("date", "2022-01-31 2022-02-28 2022-03-31", {}, [31, 59, 90]),
        ("week", "2021-W52 2022-W01 2022-W02", {"start": "2021-12-27"}, [7, 14, 21]),
        ("Week starting", "2022-01-03 2022-01-10 2022-01-17", {"start": "2022-01-03"}, [7, 14, 21]),
        ("Week starting", "2022-01-03 2022-01-10 2022-01-17", {"start": "2022-01-03", "marks": "end"}, [0, 7, 14]),
        ("day", "0 7 14", {"marks": "start"}, [7, 14, 21]),
    ],
)
def test_a_period_is_placed_at_its_end(read, header, labels, options, times):
    assert read(table(zip(labels.split(), COUNTS, strict=False), f"{header},cases"), **options).times == times


@pytest.mark.parametrize(
    ("header", "labels", "cause"),
    [
        ("week", "50 51 52 1 2", "start again"),
        ("time", "202151 202152 202201", "hold a year"),
        ("year,day", "2021,364 2021,365 2022,1", "spread over columns"),
    ],
)
def test_calendar_numbers_that_cross_new_year_are_refused(read, header, labels, cause):
    with pytest.raises(es.InputError, match=cause):
        read(table(zip(labels.split(), COUNTS, strict=False), f"{header},cases"))
