"""The sheet that `pdmpdsl new` writes."""

from __future__ import annotations

import csv
import io

from pdmpdsl.formats.sheet_columns import COLUMNS, VERSION

_ABOVE = [["Pumping station"], [f"pdmpdsl equipment sheet, version {VERSION}"], []]
_HEADINGS = ["name", "count", "needed", "mttf (h)", "shape", "mttr (h)", "repair_cv", "group", "notes"]
_ROWS = [
    ["Supply", 1, 1, 40000, None, 6, None, None, "Rows are in series. These figures are only examples."],
    ["Filter", 2, 1, 9000, None, 12, None, None, "One of the two is enough."],
    ["Train", 3, 2, None, None, None, None, None, "A row with no life is a group: here, two of three trains."],
    ["Pump", 1, 1, 6000, 1.8, 36, 0.8, "Train", "With shape, the life is Weibull."],
    ["Motor", 1, 1, 25000, None, 72, 0.5, "Train", "With repair_cv, the repair is log-normal."],
]


def starter_sheet(suffix: str) -> bytes:
    """The content of a "csv" or an "xlsx" file."""
    if suffix == "xlsx":
        return _workbook()
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([*_ABOVE, _HEADINGS, *_ROWS])
    return text.getvalue().encode()


def _workbook() -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font, PatternFill

    book = Workbook()
    sheet, guide = book.worksheets[0], book.create_sheet("Columns")
    sheet.title = "Equipment"
    for row in (*_ABOVE, _HEADINGS, *_ROWS):
        sheet.append(row)
    for row in (["Column", "Meaning"], *([name, each.meaning] for name, each in COLUMNS.items())):
        guide.append(row)
    sheet["A1"].font = Font(bold=True, size=14)
    for cell in (*sheet[len(_ABOVE) + 1], *guide[1]):
        cell.font, cell.fill = Font(bold=True), PatternFill("solid", fgColor="EDF2F9")
    for page, widths in ((sheet, [20, *[11] * 7, 60]), (guide, [22, 90])):
        for letter, width in zip("ABCDEFGHI", widths, strict=False):
            page.column_dimensions[letter].width = width
    sheet.freeze_panes = sheet.cell(len(_ABOVE) + 2, 2)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
