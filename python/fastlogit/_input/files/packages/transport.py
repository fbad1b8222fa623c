"""Where the first table of a SAS transport file ends. pyreadstat would read on, and take what follows as its rows."""

import mmap
from typing import NamedTuple

from ...._errors import DataError

_CARD = 80  # such a file is made of records of this many bytes, and each table is padded to a whole one with blanks
_TABLE = (b"HEADER RECORD*******MEMBER  HEADER RECORD!!!!!!!", b"HEADER RECORD*******MEMBV8  HEADER RECORD!!!!!!!")
_ROWS = (b"HEADER RECORD*******OBS     HEADER RECORD!!!!!!!", b"HEADER RECORD*******OBSV8   HEADER RECORD!!!!!!!")


class Contents(NamedTuple):
    """What a transport file holds."""

    rows: int  # of the first table
    tables: list[str]  # the names of all


def _cards(data: mmap.mmap, start: int, headers: tuple[bytes, bytes], most: int | None = None) -> list[int]:
    """The places of the records that begin with either version's header."""
    common_prefix = headers[0][:23]
    places: list[int] = []
    while len(places) != most:
        start = data.find(common_prefix, start)
        if start < 0:
            break
        if start % _CARD == 0 and data[start : start + _CARD].startswith(headers):
            places.append(start)
        start += 1
    return places


def _table_name(data: mmap.mmap, start: int) -> str:
    length = 8 if data[start : start + _CARD].startswith(_TABLE[0]) else 32
    place = start + 2 * _CARD + 8
    return data[place : place + length].decode("latin-1").strip()


def cut_short(path: str) -> DataError:
    return DataError(f"{path} is cut short, or was copied as text. Copy it again, as a binary file.")


def contents(path: str, row_bytes: int) -> Contents:
    """Counts the first table's rows and names the tables, or refuses a file that is cut short."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        tables = _cards(data, 0, _TABLE)
        headers = _cards(data, 0, _ROWS, most=1)
        if len(data) % _CARD or not headers or not row_bytes:
            raise cut_short(path)
        start = headers[0] + _CARD
        end = tables[1] if len(tables) > 1 else len(data)
        rows, left_over = divmod(end - start, row_bytes)
        listed = data[headers[0] + 48 : headers[0] + 63].strip()  # only version 8 has a count, and others have zeros
        if left_over >= _CARD or data[end - left_over : end].strip(b" \0") or (listed.isdigit() and rows < int(listed)):
            raise cut_short(path)
        while rows and not data[start + (rows - 1) * row_bytes : start + rows * row_bytes].strip(b" "):
            rows -= 1  # it is padding
        return Contents(rows, [_table_name(data, place) for place in tables])
