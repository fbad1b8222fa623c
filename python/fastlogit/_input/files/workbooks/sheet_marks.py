"""Reads from a sheet's XML what fastexcel does not pass on, and rewrites the values that it cannot read."""

import contextlib
import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple
from xml.etree import ElementTree

from ..text.dates import iso_duration

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_FORMULA = re.compile(rb'<c r="([A-Z]+)\d+"[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*)</v>)?')
_ERROR_VALUE = re.compile(rb'( t="e"[^>/]*>\s*(?:<[\w:]*f\b(?:[^>]*/>|[^>]*>[^<]*</[\w:]*f>)\s*)?<[\w:]*v>)[^<]*')
_TIME_VALUE = re.compile(rb'office:time-value="([^"]*)"')
_BUILT_IN_FORMATS = {"14": "mm-dd-yy", "15": "d-mmm-yy", "17": "mmm-yy", "22": "m/d/yy h:mm", "46": "[h]:mm:ss"}
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Marks(NamedTuple):
    """A sheet's merged cells, formulas and formats, by column. Rows and columns count from 0."""

    merged: dict[int, list[tuple[int, int]]]  # the first and last rows of the merged cells that start in it
    uncalculated: set[int]  # columns with formulas whose values the writing program left empty or 0
    durations: dict[int, list[int]]  # the rows whose format is one of elapsed time, such as [h]:mm
    dates: dict[int, list[int]]  # the rows whose format shows a year


def _rewritten(content: bytes, members: str, change: Callable[[bytes], bytes]) -> bytes:
    """A copy of a zip archive, with `change` applied to the members whose names match."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(copy, "w") as changed:
        for name in archive.namelist():
            changed.writestr(name, change(archive.read(name)) if re.fullmatch(members, name) else archive.read(name))
    return copy.getvalue()


def with_known_errors(content: bytes) -> bytes:
    """An .xlsx file with #N/A for each error value. fastexcel stops at the newer ones, such as #SPILL!."""
    return _rewritten(content, r"xl/worksheets/.*\.xml", lambda cells: _ERROR_VALUE.sub(rb"\1#N/A", cells))


def with_times_as_days(content: bytes) -> bytes:
    """An .ods file with numbers for its times, since fastexcel loses those beyond 24 hours. Others are unchanged."""

    def as_days(time: re.Match[bytes]) -> bytes:
        duration = iso_duration(time[1].decode())
        return time[0] if duration is None else b'office:value="%a"' % (duration.total_seconds() / 86_400)

    with contextlib.suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if _TIME_VALUE.search(archive.read("content.xml")):
            return _rewritten(content, r"content\.xml", lambda cells: _TIME_VALUE.sub(as_days, cells))
    return content


def _place(letters: bytes) -> int:
    """The place from 0 of the column with these letters, so that AA is 26."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _sheet_file(archive: zipfile.ZipFile, book: bytes, sheet: str) -> str:
    """The name of the archive's member that holds the sheet."""
    entry = next(each for each in ElementTree.fromstring(book).iterfind(".//{*}sheet") if each.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    return posixpath.join("/xl", next(each.attrib["Target"] for each in links if each.get("Id") == key))[1:]


def _number_formats(archive: zipfile.ZipFile) -> list[str]:
    """The number format of each style, without its literal text."""
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = {each.attrib["numFmtId"]: each.attrib["formatCode"] for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    known = _BUILT_IN_FORMATS | own
    codes = (known.get(each.get("numFmtId", ""), "") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return [re.sub(r'"[^"]*"|\\.', "", code).lower() for code in codes]


def _add_formatted(rows: dict[int, list[int]], cells: bytes, formats: list[str], wanted: str) -> None:
    """Adds to `rows`, by column, the cells whose number format matches `wanted`."""
    styles = [b"%d" % style for style, code in enumerate(formats) if re.search(wanted, code)]
    if styles:
        for letters, row in re.findall(rb' r="([A-Z]+)(\d+)"[^>]*? s="(?:%s)"' % b"|".join(styles), cells):
            rows[_place(letters)].append(int(row) - 1)


def _add_xlsx_marks(marks: Marks, archive: zipfile.ZipFile, sheet: str) -> None:
    book = archive.read("xl/workbook.xml")
    cells = archive.read(_sheet_file(archive, book, sheet))
    for letters, top, bottom in _MERGED.findall(cells):
        marks.merged[_place(letters)].append((int(top) - 1, int(bottom) - 1))
    formulas = set(_FORMULA.findall(cells)) if b"<f" in cells else set()
    if all(not value or (value == b"0" and b"fullCalcOnLoad" in book) for _, value in formulas):
        marks.uncalculated.update(_place(letters) for letters, _ in formulas)
    formats = _number_formats(archive)
    _add_formatted(marks.durations, cells, formats, r"\[(h+|m+|s+)\]")
    _add_formatted(marks.dates, cells, formats, "yy")


def _add_ods_marks(marks: Marks, content: bytes, sheet: str) -> None:
    if not re.search(rb'number-rows-spanned="(?!1")', content):
        return
    tables = ElementTree.fromstring(content).iter(f"{_ODS_TABLE}table")
    top = 0
    for row in next(each for each in tables if each.get(f"{_ODS_TABLE}name") == sheet).iter(f"{_ODS_TABLE}table-row"):
        place = 0
        for cell in row:
            height = int(cell.get(f"{_ODS_TABLE}number-rows-spanned", 1))
            if height > 1:
                marks.merged[place].append((top, top + height - 1))
            place += int(cell.get(f"{_ODS_TABLE}number-columns-repeated", 1))
        top += int(row.get(f"{_ODS_TABLE}number-rows-repeated", 1))


def read_marks(path: str, sheet: str) -> Marks:
    """Reads the marks of an .xlsx or .ods sheet. Other kinds of workbook give none."""
    marks = Marks(defaultdict(list), set(), defaultdict(list), defaultdict(list))
    with contextlib.suppress(zipfile.BadZipFile, KeyError, StopIteration), zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            _add_ods_marks(marks, archive.read("content.xml"), sheet)
        else:
            _add_xlsx_marks(marks, archive, sheet)
    return marks
