"""A sheet of a workbook -> delimited text, since sheets have the same titles, units and totals."""

import csv
import datetime
import zipfile
from collections.abc import Iterable
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook

from tocsin.errors import TocsinError
from tocsin.support.wording import listed, option, quoted
from tocsin.tables import size_limits
from tocsin.tables.formats.failures import refusing
from tocsin.tables.formats.files import File


def write_sheet(file: File, name: str | None, target: Path) -> tuple[str, ...]:
    """Write the named sheet, or else the largest, to `target` as CSV. Returns notes."""
    with refusing(
        lambda reason: (
            f"{file.source} cannot be opened as a workbook ({reason}). "
            "Save it again as xlsx or CSV, without a password."
        )
    ):
        _check_archive(file)
        with file.path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as workbook:
            names = workbook.sheet_names
            sheets = map(workbook.get_sheet_by_name, _candidates(names, name, file.source))
            sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
            _write(sheet, target, file.source)
    if name or len(names) == 1:
        return ()
    return (
        f"Read {quoted(sheet.name)}, the largest of the sheets {listed(names)}. "
        f"Choose another with {option('sheet')}.",
    )


def is_workbook(members: Iterable[str]) -> bool:
    """Whether a zip archive with these members is a workbook of Excel or OpenDocument."""
    return any(name.startswith(("xl/", "content.xml")) for name in members)


def _check_archive(file: File) -> None:
    if file.form() != "zip":  # an old workbook, though that may carry its theme as a zip
        return
    with zipfile.ZipFile(file.path) as archive:
        members = archive.infolist()
    if not is_workbook(member.filename for member in members):
        raise TocsinError(f"{file.source} is an archive inside an archive. Unpack it first.")
    if sum(member.file_size for member in members) > size_limits.WORKBOOK_BYTES:
        raise TocsinError(
            f"{file.source} unpacks to over {size_limits.WORKBOOK_BYTES:,} bytes, which is the "
            "limit for a workbook. Save it as CSV."
        )


def _candidates(names: list[str], asked: str | None, source: str) -> list[str]:
    if not names:
        raise TocsinError(f"{source} has no sheets. Save it again as xlsx or CSV.")
    if asked is None or asked in names:
        return names if asked is None else [asked]
    if alike := [name for name in names if name.casefold() == str(asked).casefold()]:
        return alike
    raise TocsinError(f"{source} has no sheet {quoted(str(asked))}. It has {listed(names)}.")


def _write(sheet: CalamineSheet, target: Path, source: str) -> None:
    if not sheet.height:
        raise TocsinError(f"The sheet {quoted(sheet.name)} of {source} is empty.")
    if sheet.height * sheet.width > size_limits.WORKBOOK_CELLS:
        raise TocsinError(
            f"{source} has over {size_limits.WORKBOOK_CELLS:,} cells, which is the limit for a "
            "sheet. Save it as CSV."
        )
    with target.open("w", encoding="utf-8", newline="") as text:
        csv.writer(text).writerows(map(_text, row) for row in sheet.iter_rows())


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if type(cell) is datetime.date:
        return f"{cell} 00:00:00"  # as the other cells of its column are written, midnight apart
    # A line break inside a cell would put lines and the sheet's row numbers out of step.
    return str(cell).replace("\r", " ").replace("\n", " ")
