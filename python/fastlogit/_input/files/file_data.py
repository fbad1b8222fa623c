"""Reads files of any format as one table."""

import contextlib
import functools
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from ..._errors import DataError, DataWarning, FastlogitError, FormulaError, listing, warn
from ..._runtime.read_ahead import read_ahead
from ..chunk import Chunk
from ..data import Expected, LocalData, UserData
from . import partitions
from .csv_options import options_given
from .formats import reader_for
from .listing import Listed, list_files
from .packages.labelled import LabelledFile
from .reader import Group, Reader
from .text.untyped import UntypedFile
from .workbooks.workbook import Workbook

_FILES_SAMPLED = 32
_PART_ROWS = 1_000_000  # the rows that one of an engine's tasks reads, if the format can be split


@contextlib.contextmanager
def _naming_file_in_errors(path: str) -> Iterator[None]:
    """Raises any failure to read as a DataError that names the file."""
    try:
        yield
    except (FastlogitError, MemoryError):
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        KeyError,
        pa.ArrowException,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        if isinstance(error, PermissionError | FileNotFoundError):
            raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
        raise DataError(f"Cannot read {path}, which may be damaged or cut short: {str(error).strip()}") from error


def _stamp(path: str) -> tuple[int, int]:
    """The size and the time of modification, which show whether a file has changed."""
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


def _open(file: Listed, group: Group) -> Reader:
    path = file.path
    given = options_given(file.csv) if file.csv else []
    if not os.path.isfile(path):
        raise DataError(f"{path} is not an ordinary file. Save the stream to one, or pass an iterator of frames.")
    kind = type(file.reader) if file.reader else reader_for(path, as_csv=file.csv is not None)
    if "sheet" in given and kind is not Workbook:
        raise FormulaError(f"{path} is not a workbook, so it has no sheets. Leave out sheet.")
    if file.reader and given:
        warn(f"A Delta table states its own form and types, so {listing(given)} had no effect.", DataWarning)
    return file.reader or kind(path, group)


@dataclass(frozen=True)
class Part:
    """A file, or some of its blocks."""

    reader: Reader
    partition: dict[str, pa.Scalar]
    stamp: tuple[int, int]
    blocks_per_read: int | None
    blocks: range | None = None

    def _check_unchanged(self) -> None:
        if _stamp(self.reader.path) != self.stamp:
            raise DataError(
                f"{self.reader.path} changed while it was being read. Try again once it is no longer being written."
            )

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        """Reads the columns, adding those that the folders' names hold."""
        path = self.reader.path
        own = self.reader.names
        stored = [name for name in columns if name in own or name not in self.partition]
        if not stored:
            stored = own[:1]  # one column is needed to count the rows
        if repeated := [name for name in stored if own.count(name) > 1]:
            raise DataError(f"More than one column is named {repeated[0]!r} in {path}. Rename or drop one.")
        rows = sum(self.reader.block_rows[: self.blocks.start]) if self.blocks else 0
        with _naming_file_in_errors(path):
            self._check_unchanged()
            for chunk in self.reader.read(stored, self.blocks_per_read, self.blocks):
                for name in columns:
                    if name not in stored:
                        chunk.append(name, pa.repeat(self.partition[name], chunk.rows))
                chunk.origin = self.reader.source
                chunk.first_row = rows
                if chunk.rows:
                    yield chunk
                rows += chunk.rows
            self._check_unchanged()

    def split(self) -> Iterator["Part"]:
        """Cuts the file into runs of blocks, each enough for one task."""
        counts = self.reader.block_rows
        start = 0
        rows = 0
        if not counts:
            yield self
        for end, count in enumerate(counts, 1):
            rows += count
            if rows >= _PART_ROWS or end == len(counts):
                yield replace(self, blocks=range(start, end))
                start = end
                rows = 0


class FileData(LocalData):
    """The files that paths, folders and globs stand for, read one after another."""

    def __init__(self, data: UserData, blocks_per_read: int | None, absolute: bool = False) -> None:
        self._groups: dict[int, Group] = {}
        files = list(list_files(data))
        readers = []
        stamps = []
        for file in files:
            if absolute:
                file = file._replace(path=os.path.abspath(file.path))
            with _naming_file_in_errors(file.path):
                stamps.append(_stamp(file.path))
                group = self._groups.setdefault(id(file.csv), Group(file.csv))
                readers.append(_open(file, group))
        values = partitions.typed([file.partition for file in files], [reader.pandas_metadata for reader in readers])
        self._parts = [Part(*each, blocks_per_read) for each in zip(readers, values, stamps, strict=True)]

    def __exit__(self, *raised: object) -> None:
        """Closes the files. An error about a workbook is told its sheet, since the wrong one may have been read."""
        error = raised[1]
        if isinstance(error, FastlogitError):
            books = [part.reader for part in self._parts if isinstance(part.reader, Workbook)]
            named = [book for book in books if book.path in str(error)]
            if named or len(books) == len(self._parts):
                (named or books)[0].name_the_sheet(error)
        self.close()

    @functools.cached_property
    def names(self) -> list[str]:
        """The columns of any file, so that one which some lack is an error if it is used, and never overlooked."""
        return list(dict.fromkeys(name for part in self._parts for name in (*part.reader.names, *part.partition)))

    def paths(self) -> list[str]:
        return [part.reader.path for part in self._parts]

    def expected_rows(self) -> int:
        return sum(sum(part.reader.block_rows) for part in self._parts)

    def index_names(self) -> frozenset[str]:
        return frozenset().union(*(part.reader.index_names for part in self._parts))

    def expect(self, expected: Expected) -> None:
        for group in self._groups.values():
            group.expected = expected

    def tasks(self, columns: Sequence[str]) -> list[Part]:
        """The parts for an engine's workers to read. A sample of files is begun here, so that all agree on types."""
        parts = self._checked_parts(columns)
        untyped = [part for part in parts if isinstance(part.reader, UntypedFile | LabelledFile)]
        for part in untyped[:: len(untyped) // _FILES_SAMPLED + 1]:
            next(replace(part, blocks_per_read=1).chunks(columns), None)
        return [each for part in parts for each in part.split()]

    def _checked_parts(self, columns: Sequence[str]) -> list[Part]:
        for part in self._parts:
            absent = [name for name in columns if name not in part.reader.names and name not in part.partition]
            if absent and not part.reader.omits_empty_columns:
                raise DataError(
                    f"{part.reader.path} lacks the column {listing(absent)}, which other files have. "
                    "Give all the same columns."
                )
        return self._parts

    def _in_turn(self, columns: Sequence[str]) -> Iterator[Chunk]:
        for part in self._checked_parts(columns):
            yield from part.chunks(columns)

    def peek(self, columns: Sequence[str]) -> Chunk | None:
        return next(self._in_turn(columns), None)

    def _read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        return read_ahead(self._in_turn(columns))
