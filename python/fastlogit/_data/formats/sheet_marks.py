"""What an .xlsx sheet says of its cells, and fastexcel does not pass on."""

import contextlib
import functools
import posixpath
import re
import zipfile
from collections import defaultdict
from typing import NamedTuple
from xml.etree import ElementTree

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')
_FORMULA = re.compile(rb'<c r="([A-Z]+)\d+"[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*)</v>)?')


class Marks(NamedTuple):
    """Rows and columns count from 0."""

    merged: dict[int, list[tuple[int, int]]]  # by column: the first and last rows of cells that are merged down it
    uncalculated: set[int]  # columns with formulas whose values the writing program left empty or 0


def _place(letters: bytes) -> int:
    return functools.reduce(lambda place, letter: 26 * place + letter - 64, letters, 0) - 1


def _sheet_file(archive: zipfile.ZipFile, book: bytes, sheet: str) -> str:
    entry = next(each for each in ElementTree.fromstring(book).iterfind(".//{*}sheet") if each.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    return posixpath.join("/xl", next(each.attrib["Target"] for each in links if each.get("Id") == key))[1:]


def read_marks(path: str, sheet: str) -> Marks:
    """Other kinds of workbook give none."""
    marks = Marks(defaultdict(list), set())
    with contextlib.suppress(zipfile.BadZipFile, KeyError, StopIteration), zipfile.ZipFile(path) as archive:
        book = archive.read("xl/workbook.xml")
        cells = archive.read(_sheet_file(archive, book, sheet))
        for letters, top, bottom in _MERGED.findall(cells):
            marks.merged[_place(letters)].append((int(top) - 1, int(bottom) - 1))
        formulas = set(_FORMULA.findall(cells)) if b"<f" in cells else set()
        if all(not value or (value == b"0" and b"fullCalcOnLoad" in book) for _, value in formulas):
            marks.uncalculated.update(_place(letters) for letters, _ in formulas)
    return marks
