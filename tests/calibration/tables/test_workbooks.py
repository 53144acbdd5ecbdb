from datetime import date
from io import BytesIO
from zipfile import ZIP_DEFLATED, ZipFile

import pytest

from ecosystem.errors import InputError
from tests.workbooks import workbook

NORTH = [[], [None, "Year", "Wolves"], [None, 1990, 1.234], [None, 1991, "22"]]
SOUTH = [["Year", "Wolves"], [1990, 7]]


def test_the_one_sheet_with_counts_is_found_and_its_numbers_need_no_decimal_mark(read):
    seen = read(workbook(About=[["Counted from the air", 2020]], North=NORTH))
    assert seen.counts.wolf.to_dict() == {1990: 1.234, 1991: 22}
    assert seen.source.endswith('sheet "North"')


def test_two_sheets_with_counts_need_a_choice(read):
    data = workbook(North=NORTH, South=SOUTH)
    with pytest.raises(InputError, match=r'"North" and "South"\. Give --sheet'):
        read(data)
    with pytest.raises(InputError, match='no sheet "East"'):
        read(data, sheet="East")
    assert read(data, sheet="south").counts.wolf.to_dict() == {1990: 7}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1991, "=B2*2"], "row 3, column B .* no stored result"),
        ([date(1991, 5, 1), 3], "row 3, column A .* is a date"),
        ([1991, True], "row 3, column B .* not a number"),
    ],
)
def test_cells_that_are_not_numbers(read, row, message):
    with pytest.raises(InputError, match=message):
        read(workbook(South=[*SOUTH, row]))


def test_a_small_file_that_unpacks_past_the_limit(read):
    data = BytesIO()
    with ZipFile(data, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(31 * 2**20))
    with pytest.raises(InputError, match="limit of 30 MB when unpacked"):
        read(data.getvalue())
