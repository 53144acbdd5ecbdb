"""Workbooks for the tests of the readers."""

from io import BytesIO

from openpyxl import Workbook


def workbook(**sheets):
    """The bytes of an xlsx file, from the rows of each sheet."""
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    data = BytesIO()
    book.save(data)
    return data.getvalue()
