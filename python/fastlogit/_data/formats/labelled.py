"""The files of Stata, SPSS and SAS, through pyreadstat. Their value labels become levels, in the order of the codes."""

import itertools
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from ..._columns.column import level_text
from ..._errors import DataError, DataWarning, FormulaError, import_extra, listing, suggestion, warn
from ..chunk import ArrowChunk
from ..csv_options import Csv
from ..data import chunk_rows
from .reader import Group, Reader, ending_of

Code: TypeAlias = float | str

_CHUNKS_AT_ONCE = 2  # since most of these files must be read from the top to reach a row
_MOST_CODES = 100_000  # in a column that may be a factor


class LabelledFile(Reader):
    function: ClassVar[str]  # of pyreadstat

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        """Text with such an ending is a CSV file."""
        return head.startswith(cls.marks) or (ending_of(path) in cls.endings and b"\0" in head)

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        self._asked = dict(group.options.types or {}) if group.options else {}
        if group.options and (
            replace(group.options, types=None) != Csv(group.options.path)
            or {*self._asked.values()} - {"number", "text"}
        ):
            raise FormulaError(
                f"{path} is not a CSV file. Of Csv's options it takes only types: 'number' for a column's codes, or "
                "'text' for its labels."
            )
        about = self._call(metadataonly=True)[1]
        self.names, self._rows = list(about.column_names), about.number_rows
        self._types, self._labels = about.readstat_variable_types, about.variable_value_labels
        for name, kind in self._asked.items():
            if name not in self.names or (kind == "number" and self._types[name] == "string"):
                raise DataError(
                    f"{path} has no column {name!r} of codes, which types names. {suggestion(name, self.names)}"
                )

    def _call(self, **options: object) -> tuple[dict[str, Any], Any]:
        pyreadstat = import_extra("pyreadstat", "readstat")
        try:
            columns, about = getattr(pyreadstat, self.function)(self.path, output_format="dict", **options)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            raise ValueError(str(error)) from error
        return columns, about

    def _column(self, name: str, values: Any) -> pa.Array:
        column = pa.array(values, from_pandas=True)
        if pa.types.is_string(column.type):  # these programs have no other way to say that text is missing
            return pc.if_else(pc.equal(pc.utf8_trim_whitespace(column), ""), None, column)
        return column.cast(pa.float32()) if self._types[name] == "float" and column.type == pa.float64() else column

    def _tables(self, names: Sequence[str], size: int) -> Iterator[pa.Table]:
        """With the codes as they are, and null for every kind of missing value."""
        for first in itertools.count(0, size):
            found = self._call(usecols=list(names), row_offset=first, row_limit=size)[0]
            table = pa.table([self._column(name, found[name]) for name in names], names=list(names))
            yield table
            if len(table) < size or first + size == self._rows:
                break
        if (rows := first + len(table)) < (self._rows or 0):
            raise DataError(f"{self.path} is cut short: it has {rows:,} of the {self._rows:,} rows that it lists.")

    def _label(self, name: str, code: Code) -> str | None:
        labels = self._labels.get(name, {})
        label = labels.get(code) or None
        is_shared = label and sum(each == label for each in labels.values()) > 1
        return f"{label} ({level_text(code)})" if is_shared else label

    def _settle(self, names: Sequence[str]) -> None:
        """Finds the codes that occur, in all the files, and so whether each column is a factor."""
        found: dict[str, set[tuple[Code, str | None]]] = {name: set() for name in names}
        for file in self._files():
            own = [name for name in names if name in file.names]
            for table in file._tables(own, _CHUNKS_AT_ONCE * chunk_rows(len(own))) if own else ():
                for name in (name for name in own if len(found[name]) < _MOST_CODES):
                    codes = table[name].unique().drop_null().to_pylist()
                    found[name] |= {(code, file._label(name, code)) for code in codes}
        for name, pairs in found.items():
            self._group.levels[name] = self._levels(
                name, sorted(pairs, key=lambda pair: (isinstance(pair[0], str), pair[0], pair[1] or ""))
            )

    def _files(self) -> list["LabelledFile"]:
        return [file for file in self._group.files if isinstance(file, LabelledFile)] or [self]

    def _levels(self, name: str, pairs: list[tuple[Code, str | None]]) -> list[str] | None:
        """None for a measurement with a few labels, such as an age whose 89 is "89 or older"."""
        counts = Counter(label is not None for _, label in pairs)
        is_text = name in self._group.expected.text or name in self._asked or self._types[name] == "string"
        if is_text or counts[True] > counts[False]:
            return [*dict.fromkeys(label or level_text(code) for code, label in pairs)]
        if counts[True] and name not in self._group.expected.copied:
            labelled = [f"{level_text(code)} = {label}" for code, label in pairs if label]
            warn(
                f"Most values of {name} have no label, so it is read as numbers, even {listing(labelled)}. If any of "
                "those means missing, leave it out with row_selection=. To say which it is, use "
                f"Csv(path, types={{{name!r}: 'number'}}), or 'text' for a factor.",
                DataWarning,
            )
        return None

    def _as_factor(self, name: str, codes: pa.ChunkedArray, levels: list[str]) -> pa.Array:
        coded, place = codes.combine_chunks().dictionary_encode(), {level: k for k, level in enumerate(levels)}
        places = [place.get(self._label(name, code) or level_text(code)) for code in coded.dictionary.to_pylist()]
        indices = pa.array(places, pa.int32()).take(coded.indices)
        return pa.DictionaryArray.from_arrays(indices, pa.array(levels, pa.string()), ordered=True)

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        levels, has_labels = self._group.levels, {name for file in self._files() for name in file._labels}
        usual = dict.fromkeys(has_labels - self._group.expected.numbers, "text") | self._asked
        self._settle([name for name in names if usual.get(name) == "text" and name not in levels])
        for table in self._tables(names, (blocks_per_read or _CHUNKS_AT_ONCE) * chunk_rows(len(names))):
            columns = [
                self._as_factor(name, table[name], own) if (own := levels.get(name)) else table[name] for name in names
            ]
            yield ArrowChunk(pa.table(columns, names=list(names)))


class StataFile(LabelledFile):
    function, endings, marks = "read_dta", ("dta",), (b"<stata_dta>",)


class SpssFile(LabelledFile):
    function, endings, marks = "read_sav", ("sav", "zsav"), (b"$FL2@(#)", b"$FL3@(#)")


class SasFile(LabelledFile):
    function, endings, marks = "read_sas7bdat", ("sas7bdat",), (bytes(12) + b"\xc2\xea\x81\x60",)


class SasTransportFile(LabelledFile):
    function, endings, marks = "read_xport", ("xpt",), (b"HEADER RECORD*******LIB",)

    def __init__(self, path: str, group: Group) -> None:
        if os.path.getsize(path) % 80:  # it lists no count of rows, but is made of whole cards
            raise DataError(f"{path} is cut short, or was copied as text. Copy it again, as a binary file.")
        super().__init__(path, group)
