import io
import sys
import zipfile

import pytest

from streamapt.records.record import InputError
from streamapt.records.tables import excel
from tests.records.exports import workbook
from tests.records.reading import Read

BOOK = workbook(
    {
        "Small": [["x"], [1.5]],
        "Large": [["site", "x", "up"], ['a "b"\tc\nd', 1.234, True], [7, "oops", False], [7, 2]],
    },
    first_row=2,
)


def rewritten(old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(BOOK)) as source, zipfile.ZipFile(file, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(old, new), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def test_the_largest_sheet_is_read_and_the_others_are_named():
    read = Read(BOOK, keys=["site"])
    assert [(key, values) for key, _, values in read.records] == [
        ('a "b"\tc\nd', {"x": 1.234, "up": 1}),
        ("7", {"x": "oops", "up": 0}),
        ("7", {"x": 2, "up": None}),
    ]
    assert read.lines == [4, 5, 6]
    assert "--sheet can name 'Small'" in read.notes
    assert Read(BOOK, sheet="Small").column("x") == [1.5]


def test_numbers_typed_as_text_show_their_own_decimal_mark():
    read = Read(workbook({"Typed": [["x", "y"], ["1.044", 1.044], ["7,5", 2]]}))
    assert (read.column("x"), read.column("y")) == ([1044, 7.5], [1.044, 2])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (BOOK, {"sheet": "Huge"}, "the sheets are 'Small', 'Large'"),
        (b"x\n1\n", {"sheet": "Small"}, "--sheet is for Excel"),
        (BOOK[:-99], {}, "damaged"),
        (rewritten(b"<sheets>", b"<<"), {}, "damaged"),
        (workbook({"Empty": []}), {}, "no rows"),
        (rewritten(b'r="B6"', b'r="XFD1048576"'), {}, "more than 50,000,000 cells"),
    ],
    ids=["no such sheet", "no workbook", "cut short", "bad xml", "empty", "far apart"],
)
def test_a_workbook_that_cannot_be_read_says_why(data, options, message):
    with pytest.raises(InputError, match=message):
        Read(data, **options)


def test_a_workbook_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr(excel, "MAX_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="unpacks to over"):
        Read(rewritten(b"<sheetData>", b" " * (1 << 20) + b"<sheetData>"))


def test_without_its_library_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"streamapt\[excel\]"):
        Read(BOOK)
