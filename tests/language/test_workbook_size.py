import tracemalloc
import zipfile

import openpyxl
import pytest

import episteer as es
from episteer._language.data.case_data import read_data
from episteer._model.data_options import DataOptions

DAYS = list(range(1, 15))
COUNTS = [day**2 for day in DAYS]


@pytest.fixture
def read(tmp_path):
    """Read fourteen rows of data, followed by the given XML."""

    def reading(rows):
        book = openpyxl.Workbook()
        for row in (["day", "cases"], *zip(DAYS, COUNTS, strict=True)):
            book.active.append(row)
        book.active["AA1"].font = openpyxl.styles.Font(bold=True)
        book.save(tmp_path / "clean.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "clean.xlsx") as clean,
            zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as changed,
        ):
            for name in clean.namelist():
                changed.writestr(name, clean.read(name).replace(b"</sheetData>", f"{rows}</sheetData>".encode()))
        return read_data(tmp_path / "book.xlsx", ["cases"], "day", DataOptions())

    return reading


FORMATS = {
    "a cell in the last row": '<row r="1048576"><c r="A1048576" s="1"/></row>',
    "the last cell": '<row r="1048576"><c r="XFD1048576" s="1" t="n" /></row>',
    "a cell with an end tag": '<row r="1048576"><c r="XFD1048576" s="1"></c></row>',
    "the last row": '<row r="1048576" ht="30" customHeight="1"/>',
    "a long border": "".join(f'<row r="{row}"><c r="AA{row}" s="1"/></row>' for row in range(16, 60_000)),
}
BOMBS = {
    "a far value": '<row r="1048576"><c r="AA1048576"><v>1</v></c></row>',
    "the last cell": '<row r="1048576"><c s="1" r="XFD1048576"><v>1</v></c></row>',
    "far apart": '<row r="16"><c r="XFD16"><v>1</v></c></row><row r="9000"><c r="A9000"><v>1</v></c></row>',
    "spelled otherwise": "<row><c\nr = 'xfd1048576'><v>1</v></c></row>",
    "no address": '<row r="1048576"><c r="XFC1048576"/><c><v>1</v></c></row>',
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats_without_content_take_no_room(read, name):
    tracemalloc.start()
    try:
        data = read(FORMATS[name])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (data.times, data.series["cases"]) == (DAYS, COUNTS)
    assert peak < 30e6


def test_a_long_sheet_is_measured_by_the_columns_that_it_has(read):
    data = read('<row r="45000"><c r="AA45000" t="inlineStr"><is><t> </t></is></c></row>')
    assert (data.times, data.series["cases"]) == (DAYS, COUNTS)


@pytest.mark.parametrize("name", BOMBS)
def test_content_that_spans_a_vast_grid_is_refused(read, name):
    with pytest.raises(es.InputError, match=r"too large: .* row (1048576|9000) and column (AA|XFC|XFD)\."):
        read(BOMBS[name])


def test_a_workbook_that_unpacks_to_too_much_is_refused(read):
    with pytest.raises(es.InputError, match="too large"):
        read(" " * 81 * 2**20)
