"""Tables in the shapes that agencies publish."""

import math
from datetime import date, datetime, timedelta

import pandas
import pytest

import episteer as es
from episteer._language import limits
from episteer._language.data.case_data import read_data
from episteer._language.data.model_data import data_flags, data_for
from episteer._language.model_file.writing import model_text
from episteer._model.calendar import Calendar
from episteer._model.data_options import OPTIONS, DataKeywords, DataOptions, flag_of
from episteer._model.model import spec_of

LONG = "date,code,region,cases\n" + "".join(
    f"2021-06-0{day},{region[0]},{region},{day * size}\n"
    for day in (1, 2, 3)
    for region, size in (("North", 10), ("South", 1))
)
WIDE = """Province,Country,Lat,5/30/21,5/31/21,6/1/21,6/2/21
,Mono,1.5,1,2,3,4
East,"Duo, The",2.5,10,20,30,40
,"Duo, The",3.5,100,200,300,400
"""
MODEL = """horizon = 20
time_unit = "day"
equations = "S -> I : rate"
initial = { S = 1e6, I = 0 }
parameters = { rate = 3 }
[fit]
estimate = ["rate"]
observe.cases = { incidence = "rate", noise = "poisson" }
"""


def rows(header, labels):
    return f"{header},cases\n" + "".join(f"{label},{k}\n" for k, label in enumerate(labels.split(), 1))


@pytest.fixture
def saved(tmp_path):
    def saving(content, name="data.csv"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return saving


@pytest.fixture
def read(saved):
    def reading(*contents, columns=("cases",), calendar=None, **options):
        sources = [saved(c, f"file{k}.csv") if isinstance(c, str) else c for k, c in enumerate(contents)]
        return read_data(sources, columns, "day", DataOptions().overridden(options), calendar)

    return reading


def start_of(data):
    return data.calendar and data.calendar.start.date().isoformat()


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        (LONG, {"where": "region=north"}, [10, 20, 30]),
        (LONG, {"where": {"Region": "South", "code": "S"}}, [1, 2, 3]),
        (LONG, {"sum_over": "region"}, [11, 22, 33]),
        (
            LONG + "2021-06-01,T,Total,11\n",
            {"where": {"region": ["North", "South"]}, "sum_over": "region"},
            [11, 22, 33],
        ),
        (WIDE, {"where": "Country=Mono"}, [1, 2, 3, 4]),
        (WIDE, {"where": ["Country=Duo, The", "Province="]}, [100, 200, 300, 400]),
        (WIDE, {"where": "Country=Duo, The", "sum_over": "Province"}, [110, 220, 330, 440]),
        (LONG.replace("North", "North.", 1), {"where": "region=North"}, [10, 20, 30]),
        ("id,date of onset\n1,44348\n2,44348\n3,44350\n", {}, [2, 0, 1]),
        ("a,b,c,age\n" + "2021-06-01,2021-06-02,2021-06-03,5\n2021-06-02,,,6\n" * 2, {"time_column": "a"}, [2, 2]),
        (",cases\n2021-06-01,5\n2021-06-02,6\n", {}, [5, 6]),
        ("day,1,2,3\ndeaths,0,0,1\ncases,5,6,7\n", {}, [5, 6, 7]),
        (",2021-06-01,2021-06-02,2021-06-03,Total\ncases,5,6,7,18\n", {}, [5, 6, 7]),
    ],
)
def test_groups_are_chosen_or_added(read, content, options, values):
    data = read(content, **options)
    assert (data.times, data.series["cases"]) == (list(range(1, len(values) + 1)), values)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (LONG, {}, "'region'.*North, South.*--where region=North.*--sum-over region"),
        (LONG, {"where": "region=East"}, "No row has 'East'.*North, South"),
        (LONG, {"where": "place=East"}, "no column 'place'"),
        (LONG, {"where": "North"}, "COLUMN=VALUE"),
        (LONG, {"sum_over": "date"}, "holds the times"),
        (LONG + "2021-06-01,T,Total,11\n", {"sum_over": "region"}, "'total'.*total of other rows"),
        (LONG + "".join(f"2021-06-0{d},L,Land,{11 * d}\n" for d in (1, 2, 3)), {"sum_over": "region"}, "'land'"),
        *(
            (LONG + f"2021-06-01,T,{label},13\n", {"sum_over": "region"}, "total of other rows")
            for label in ("Overall", "Sum", "Semua umur", "All_ages", "World")
        ),
        (LONG + "2021-06-01,N,North,10\n", {"sum_over": "region"}, "same time as row 2"),
        (LONG, {"line_list": "day"}, "counts of their own"),
        (LONG.replace("cases", "count"), {}, "no column 'cases'.*--line-list"),
        (WIDE, {}, "'Province'|'Country'"),
        (WIDE, {"where": "Country=Duo, The"}, r"'Province'.*East, \(empty\).*--where Province= keeps"),
        (WIDE.replace(",3,4", ",x,4"), {"where": "Country=Mono"}, "Row 2: 'x' under '6/1/21'"),
        (rows("week", "49 50 51 1 2 3"), {}, "New Year.*--year"),
        (rows("week", "3 2 1 51 50 49"), {}, "New Year.*--year"),
        (rows("week", "49 1 50 2 51 3"), {"year": 2021}, "in order"),
        (rows("month", "9 10 11 1 2"), {}, "New Year.*--year"),
        (rows("year,week", "2021,50 2021,51 2021,52 2021,1 2021,2"), {}, "season"),
        (rows("year,month", "2021,10 2021,11 2021,12 2021,1"), {}, "season"),
        (rows("year,week", "2021,1 2021,2 2022,3 2022,4"), {}, "straight through"),
        (rows("year,week", "2021,52 2021,53 2022,1"), {}, "2021 has no week 53"),
        (rows("year_week", "2021-01-01 2021-02-01 2021-03-01"), {}, "holds months"),
        (rows("date", "22-Feb 01-Mar 08-Mar"), {}, "29 days.*--year"),
        (rows("date", "01-Jun 02-Jun 03-Jun"), {"since": "2021-06-02"}, "--year"),
        (rows("date", "2021-06-01 2021-06-02"), {"year": 2020}, "--year has no meaning"),
        (rows("date", "2021-06-01 2021-06-02"), {"weeks": "cdc"}, "--weeks has no meaning"),
        ("onset,report\n2021-06-01,2021-06-03\n2021-06-01,2021-06-04\n", {}, "onset, report.*--time-column"),
    ],
)
def test_a_refusal_names_the_cause_and_the_way_out(read, content, options, words):
    with pytest.raises(es.InputError, match=f"(?s){words}"):
        read(content, **options)


def test_a_totals_row_is_known_by_its_year(read):
    assert read("year,week,cases\n2021,1,5\n2021,2,6\nTotal,3,11\n").series["cases"] == [5, 6]


def test_a_sum_is_unknown_where_a_part_is(read):
    parts = [("<5", "<5"), ("<5", 9), ("", 9), (1, 2)]
    content = "day,sex,cases\n" + "".join(f"{d},f,{f}\n{d},m,{m}\n" for d, (f, m) in enumerate(parts, 1))
    data = read(content, sum_over="sex")
    assert data.series["cases"] == pytest.approx([math.nan] * 3 + [3], nan_ok=True)
    assert data.below["cases"] == pytest.approx([9] + [math.nan] * 3, nan_ok=True)


def test_a_suppressed_count_keeps_its_limit(read):
    data = read("day,cases\n1,<5\n2,≤ 9\n3,6\n")
    assert data.series["cases"] == pytest.approx([math.nan, math.nan, 6], nan_ok=True)
    assert data.below["cases"] == pytest.approx([5, 10, math.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("header", "labels", "options", "times", "start"),
    [
        # ISO week 1 of 2021 starts on Monday 4 January, and the CDC's on Sunday the 3rd.
        ("year,week", "2021,1 2021,2 2021,3", {}, [7, 14, 21], "2021-01-03"),
        ("year,epiweek", "2021,1 2021,2 2021,3", {}, [7, 14, 21], "2021-01-02"),
        ("year,epiweek", "2021,1 2021,2 2021,3", {"weeks": "iso"}, [7, 14, 21], "2021-01-03"),
        ("MMWR Year,MMWR Week", "2021,1 2021,2 2021,3", {"since": "2021-W02"}, [7, 14], "2021-01-09"),
        ("year_week", "2021-01 2021-02 2021-03", {}, [7, 14, 21], "2021-01-03"),
        ("period", "2021-12 2021-13 2021-14", {}, [7, 14, 21], "2021-03-21"),
        ("week", "202151 202152 202201", {}, [7, 14, 21], "2021-12-19"),
        # 2014 has a week 53 in the CDC's calendar only, and 2015 in ISO's only.
        ("year,week", "2014,52 2014,53 2015,1", {}, [7, 14, 21], "2014-12-20"),
        ("year,week", "2015,51 2015,52 2016,1", {}, [7, 14, 21], "2015-12-19"),
        ("year,week", "1992,52 1993,53 1993,1 1993,2", {}, [7, 14, 21, 28], "1992-12-20"),
        ("year,week", "2021,51 2021,52 2022,1", {"time_column": "week"}, [7, 14, 21], "2021-12-19"),
        ("year,week", "2021,1 2021,2 2022,3", {"time_column": "week"}, [7, 14, 21], None),
        ("week", "50 51 1 2", {"year": 2021}, [7, 14, 28, 35], "2021-12-12"),
        ("week", "50 51 1 2", {"year": 2020}, [7, 14, 35, 42], "2020-12-06"),
        ("Month", "Nov-20 Dec-20 Jan-21", {}, [30, 61, 92], "2020-10-31"),
        ("Month", "Jan-21 Feb-21 Mar-21", {}, [31, 59, 90], "2020-12-31"),
        ("Tahun,Bulan", "2019,Desember 2020,Januari 2020,Februari", {}, [31, 62, 91], "2019-11-30"),
        ("year,month,day", "2020,2,28 2020,2,29 2020,3,1", {}, [1, 2, 3], "2020-02-27"),
        ("Bulan", "November Desember Januari", {}, [30, 61, 92], None),
        ("Bulan", "Januari Februari Maret", {"year": 2020}, [31, 60, 91], "2019-12-31"),
        ("Date", "Jun-19 Jun-20 Jun-21", {}, [1, 2, 3], None),
        ("Date", "30-Dec 31-Dec 01-Jan", {}, [1, 2, 3], None),
        ("Date", "30/12 31/12 1/1", {"start": "2020-12-28"}, [2, 3, 4], "2020-12-28"),
        ("Date", "28-Feb 29-Feb 01-Mar", {}, [1, 2, 3], None),
        ("Date", "22-Feb 01-Mar 09-Mar", {"year": 2020}, [8, 16, 24], "2020-02-14"),
        ("date", "2020-03-28T18:00 2020-03-29T17:00 2020-03-30T17:00", {"until": "2020-03-29"}, [1, 2], "2020-03-27"),
        (
            "date",
            "2020-03-28T06:00 2020-03-28T18:00 2020-03-29T06:00",
            {"until": date(2020, 3, 28)},
            [0.5, 1],
            "2020-03-27",
        ),
    ],
)
def test_times_are_placed_on_the_calendar_and_keep_their_order(read, header, labels, options, times, start):
    data = read(rows(header, labels), **options)
    assert (data.times, start_of(data)) == (times, start)
    assert data.series["cases"] == sorted(data.series["cases"])


def test_the_start_of_the_model_is_time_0_unless_another_is_given(read):
    content, calendar = (
        "date,cases\n2021-05-29,\n2021-05-31,\n2021-06-01,5\n2021-06-02,6\n",
        Calendar(datetime(2021, 5, 31)),
    )
    assert read(content, calendar=calendar).times == [1, 2]
    assert read(content, calendar=calendar, start="2021-05-30").times == [1, 2, 3]
    assert read(rows("year_week", "2021-23 2021-24"), calendar=calendar).times == [13, 20]


def test_a_line_list_is_counted(read):
    days = [1, 1, 2, 4, 4, 4, 8, 13, 14]
    content = "id,onset,age\n" + "".join(f"{k},2021-06-{day:02},3{k}\n" for k, day in enumerate(days)) + "9,,40\n"
    daily, weekly = read(content), read(content, line_list="week")
    assert daily.series["cases"] == [days.count(day) for day in range(1, 15)]
    assert "1 of them" in next(str(f.message) for f in daily.findings if f.level == "warning")
    # The weeks end on Sundays, 6 and 13 June. The last is not whole.
    assert (weekly.series["cases"], start_of(weekly)) == ([6, 2], "2021-05-30")
    assert read(content, line_list="week", weeks="cdc").series["cases"] == [6, 1]
    assert any("Check their dates" in str(f.message) for f in read(content + "10,2012-06-03,5\n").findings)


def test_a_line_list_is_no_running_total(saved):
    with pytest.raises(es.InputError, match="Declare it as incidence"):
        es.fit(es.parse(MODEL.replace("incidence", "cumulative")), saved("onset\n2021-06-01\n2021-06-01\n2021-06-05\n"))


def test_files_are_joined_end_to_end_where_they_agree(read):
    early, late = "date,cases\n2021-06-01,1\n2021-06-02,2\n", "Tanggal;cases\n2 Juni 2021;2\n3 Juni 2021;3\n"
    assert read(late, early).series["cases"] == [1, 2, 3]
    with pytest.raises(es.InputError, match=r"is 7, but row 3 of .*file0.csv has 2"):
        read(early, late.replace(";2", ";7"))
    with pytest.raises(es.InputError, match="not of the kind"):
        read(early, "day,cases\n3,3\n4,4\n")
    with pytest.raises(es.InputError, match="New Year"):
        read(rows("week", "51 52"), rows("week", "1 2"))


def test_files_are_joined_side_by_side_each_with_its_own_periods(read, saved):
    deaths = saved("place,2021-05-31,2021-06-02,2021-06-04\nA,4,5,6\n", "all_deaths.csv")
    data = read(LONG, deaths, columns=("cases", "deaths"), where="region=South")
    assert (data.times, start_of(data)) == ([2, 3, 4, 5, 6], "2021-05-29")
    assert (data.of("cases").times, data.of("cases").series) == ([3, 4, 5], {"cases": [1, 2, 3]})
    assert (data.of("deaths").times, data.of("deaths").series) == ([2, 4, 6], {"deaths": [4, 5, 6]})


def test_a_data_frame_reads_like_its_file(read, saved):
    frame = pandas.read_csv(saved(LONG), parse_dates=["date"])
    north = frame[frame.region == "North"]
    wide = frame.pivot(index="region", columns="date", values="cases")
    for each in (frame, north, north.set_index("date").rename_axis(None), wide):
        data = read(each, where="region=North")
        assert (data.times, data.series["cases"], start_of(data)) == ([1, 2, 3], [10, 20, 30], "2021-05-31")
    months = pandas.DataFrame(
        {"cases": pandas.array([1, None, 3])}, pandas.period_range("2021-01", periods=3, freq="M")
    )
    assert read(months).times == [31, 59, 90]
    assert math.isnan(read(months).series["cases"][1])
    with pytest.raises(es.InputError, match="Got a dict"):
        read({"cases": [1, 2]})


def test_a_file_with_too_many_rows_to_hold_is_still_chosen_from(read, monkeypatch):
    monkeypatch.setattr(limits, "DATA_TIMES", 50)
    monkeypatch.setattr(limits, "DATA_CELLS", 15)
    days = [date(2021, 1, 1) + timedelta(k) for k in range(20)]
    content = "place,date,cases\n" + "".join(f"P{p},{day},{p}\n" for p in range(9) for day in days)
    assert read(content, where="place=P8").series["cases"] == [8] * 20
    with pytest.raises(es.InputError, match="9 values"):
        read(content)


def test_keys_of_fit_are_options_and_flags_win(saved):
    saved(LONG)
    keys = 'data = ["data.csv"]\nwhere = { region = "North" }\nto = 2021-06-02\n'
    model = spec_of(es.load(saved(MODEL + keys, "model.toml")))
    assert data_for(model, None, {}).series["cases"] == [10, 20]
    assert data_for(model, None, {"where": "region=South", "until": "2021-06-03"}).series["cases"] == [1, 2, 3]
    assert spec_of(es.parse(model_text(model))).fit.reading == model.fit.reading
    with pytest.raises(es.InputError, match="'weeks' is 'us'"):
        es.parse(MODEL + 'weeks = "us"\n')


def test_the_command_takes_several_files_and_the_fitted_model_fits_again(cli, saved, tmp_path):
    files = [saved(LONG), saved("date,cases\n2021-06-04,20\n2021-06-05,20\n", "later.csv")]
    model = saved(MODEL + 'where = ["region=North"]\nstart = 2021-05-20\n', "model.toml")
    first = cli("fit", model, *files, "--start", "2021-05-30", "--out", tmp_path / "fitted.toml", "--json")
    assert first.json["estimates"]["rate"]["value"] == pytest.approx(20)
    again = es.fit(es.load(tmp_path / "fitted.toml"), files)
    assert list(again.series["cases"].time) == [2, 3, 4, 5, 6]


def test_every_option_is_a_keyword_and_a_flag(cli):
    assert set(DataKeywords.__annotations__) == set(OPTIONS)
    flags = [flag_of(option) for option in OPTIONS]
    for command in ("fit", "report"):
        assert set(flags) <= set(cli(command, "--help").out.split())
    assert data_flags("a/b.csv", {"where": {"x": 1}, "until": 5}) == ["--data", "b.csv", "--to", "5", "--where", "x=1"]


def test_a_report_without_data_refuses_a_data_option(tmp_path):
    with pytest.raises(es.InputError, match="--where says how to read data"):
        es.report(es.parse(MODEL), tmp_path / "report.html", where="region=North")
