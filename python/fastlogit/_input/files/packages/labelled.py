"""The files of Stata, SPSS and SAS, through pyreadstat. Their value labels become levels, in the order of the codes."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...._errors import DataError, DataWarning, FormulaError, listing, suggestion, warn
from ...chunk import ArrowChunk
from ...columns.column import level_text
from ...columns.value_labels import Code, ValueLabels, read_number
from ...data import chunk_rows
from ..csv_options import Csv
from ..reader import Group, Reader, ending_of
from .package_labels import Labelling, code_order, levels_of, reconciled, warn_of_disagreement
from .package_parser import Parser, Reread
from .package_times import TimeScale

_CHUNKS_AT_ONCE = 2  # since most of these files must be read from the top to reach a row
_MOST_CODES = 100_000  # in a column that may be a measurement


class LabelledFile(Reader):
    """A statistical package's file. A subclass for each format says how it is recognised and read."""

    function: ClassVar[str]  # the name of pyreadstat's function for the format
    time_scale: ClassVar[Callable[[str], TimeScale | None]]  # finds the scale of time that a display format implies

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        """Whether the file is of this format. A text file with such an ending is left to be read as CSV."""
        return head.startswith(cls.marks) or (ending_of(path) in cls.endings and b"\0" in head)

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        options = group.options or Csv(path)
        self._requested_types = dict(options.types or {})
        if (
            replace(options, types=None, encoding=None) != Csv(options.path)
            or "boolean" in self._requested_types.values()
        ):
            raise FormulaError(
                f"{path} is not a CSV file. Of Csv's options it takes only types and encoding. A type is 'number' for "
                "a column's codes, 'text' for its labels, or 'date'."
            )
        self._parser = Parser(path, self.function, options.encoding)
        self._warned: set[tuple[str, str]] = set()  # the subjects and columns of the warnings given
        self._labels: dict[str, dict[Code, str]] = {}  # of the columns in use, spelt alike in all the files
        self._states_encoding = True
        metadata = self._describe()
        self._rows: int | None = metadata.number_rows or None  # some files list no count
        self._row_bytes = sum(metadata.variable_storage_width.values())
        for name, kind in self._requested_types.items():
            self._check_type(name, kind)

    def _describe(self) -> Any:
        """Reads the columns' names, types, formats and labels, and returns pyreadstat's metadata."""
        try:
            metadata = self._parser.call(metadataonly=True)[1]
        except Reread:
            return self._describe()
        decoded = self._parser.decoded
        self._stored_names = {decoded(name): name for name in metadata.column_names}
        self.names = list(map(decoded, metadata.column_names))
        self._types: dict[str, str] = {decoded(name): kind for name, kind in metadata.readstat_variable_types.items()}
        self._formats: dict[str, str] = {
            decoded(name): display or "" for name, display in metadata.original_variable_types.items()
        }
        self._stated_labels: dict[str, dict[Code, str]] = {
            decoded(name): self._decoded_labels(labels, self._types[decoded(name)] == "string")
            for name, labels in metadata.variable_value_labels.items()
        }
        return metadata

    def _decoded_labels(self, labels: dict[Code, str], is_text: bool) -> dict[Code, str]:
        """Decodes a column's labels, without those of missing values such as Stata's .a, whose codes are letters."""
        decoded = self._parser.decoded
        if is_text:
            return {decoded(code): decoded(label) for code, label in labels.items() if isinstance(code, str)}
        return {
            code: decoded(label) for code, label in labels.items() if not isinstance(code, str) and not math.isnan(code)
        }

    def _check_type(self, name: str, kind: str) -> None:
        if name not in self.names or (kind == "number" and self._types[name] == "string"):
            raise DataError(
                f"{self.path} has no column {name!r} of codes, which types names. {suggestion(name, self.names)}"
            )
        if kind == "date" and self._scale(name) is None:
            raise DataError(f"{name} has no date format in {self.path}, so nothing says from when it counts.")

    def _warn_once(self, subject: str, name: str, message: str) -> None:
        """Warns once for all the files metadata this subject and column, unless the column is only copied."""
        if name not in self._group.expected.copied and all(
            (subject, name) not in file._warned for file in self._files()
        ):
            self._warned.add((subject, name))
            warn(message, DataWarning)

    def _files(self) -> list["LabelledFile"]:
        return [file for file in self._group.files if isinstance(file, LabelledFile)] or [self]

    def _check_text(self, name: str, texts: Iterable[str]) -> None:
        """Warns if the encoding of any of this text was a guess."""
        for text in texts:
            if text in self._parser.guessed or not (self._states_encoding or text.isascii()):
                self._warn_once(
                    "encoding",
                    name,
                    f"{self.path} does not state an encoding that fits the text of {name}, so it was read as "
                    f"Windows-1252, as in {text!r}. For another, use Csv(path, encoding=...).",
                )
                return

    def _strings(self, name: str, column: pa.Array) -> pa.Array:
        if not pc.all(pc.string_is_ascii(column), min_count=0).as_py():
            coded = column.dictionary_encode()
            texts = list(map(self._parser.decoded, coded.dictionary.to_pylist()))
            self._check_text(name, texts)
            column = pa.array(texts, pa.string()).take(coded.indices)
        # These programs have no other way to say that text is missing.
        return pc.if_else(pc.equal(pc.utf8_trim_whitespace(column), ""), None, column)

    def _column(self, name: str, values: Any) -> pa.Array:
        column = pa.array(values, from_pandas=True)
        if pa.types.is_string(column.type):
            return self._strings(name, column)
        return column.cast(pa.float32()) if self._types[name] == "float" and column.type == pa.float64() else column

    def _table(self, names: Sequence[str], first: int, rows: int) -> pa.Table:
        stored = [self._stored_names[name] for name in names]
        converts = self._group.expected.stored_times is None
        try:
            found = self._parser.call(
                usecols=stored, row_offset=first, row_limit=rows, disable_datetime_conversion=not converts
            )[0]
        except Reread:
            self._describe()
            return self._table(names, first, rows)
        except OverflowError as error:
            raise DataError(f"{self.path} has a date outside the years 1 to 9999. Correct it.") from error
        columns = [self._column(name, found[key]) for name, key in zip(names, stored, strict=True)]
        return pa.table(columns, names=list(names))

    def _tables(self, names: Sequence[str], size: int) -> Iterator[pa.Table]:
        """Yields `size` rows at a time, with the numbers as they are stored, and null for every missing value."""
        if self._rows == 0:  # to pyreadstat, a limit of 0 rows means all
            return
        for first in itertools.count(0, size):
            table = self._table(names, first, size if self._rows is None else min(size, self._rows - first))
            yield table
            if len(table) < size or first + size == self._rows:
                break
        rows = first + len(table)
        if self._rows is not None and rows < self._rows:
            raise DataError(f"{self.path} is cut short: it has {rows:,} of the {self._rows:,} rows that it lists.")

    def _scale(self, name: str) -> TimeScale | None:
        """What the column's numbers count, if its format is that of a date, a time or a duration."""
        return None if self._types[name] == "string" else type(self).time_scale(self._formats[name])

    def _is_stored_time(self, name: str) -> bool:
        """Whether the column is a date or a time that is wanted as the numbers that the file stores."""
        is_asked = self._requested_types.get(name) == "number" or name in (self._group.expected.stored_times or ())
        return is_asked and self._scale(name) is not None

    def _scale_in_use(self, name: str) -> TimeScale | None:
        """The scale by which the column is converted to dates or times, or None if it is not converted."""
        scale = self._scale(name)
        is_unconverted = self._is_stored_time(name) or self._requested_types.get(name) == "text"
        if scale is None or is_unconverted or self._group.expected.stored_times is None:
            return None
        return scale._replace(kind="moment") if scale.kind == "duration" and name in self._requested_types else scale

    def _as_times(self, name: str, stored: pa.ChunkedArray, scale: TimeScale, first_row: int) -> pa.Array:
        """Converts stored numbers to dates or times, and warns where that may not be what is meant."""
        numbers = stored.cast(pa.float64()).to_numpy()
        times, is_outside = scale.convert(numbers)
        remedy = f"For the numbers that the file stores, use Csv(path, types={{{name!r}: 'number'}})."
        if is_outside.any():
            row = int(is_outside.argmax())
            raise DataError(
                f"{name} is {level_text(numbers[row])} in row {first_row + row + 1} of {self.path}. Its format, "
                f"{self._formats[name]}, counts {scale.unit} from {scale.origin}, so that is outside the years 1 to "
                f"9999. Correct it. {remedy}"
            )
        if scale.kind == "period" and name not in self._requested_types:
            message = f"{name} counts {scale.unit}. Each is read as the date of its first day, so a slope is per day."
            self._warn_once("period", name, f"{message} {remedy}")
        labels = self._stated_labels.get(name, {})
        labelled = [f"{level_text(code)} = {label}" for code, label in labels.items() if np.any(numbers == code)]
        if labelled:
            message = f"{name} is read as a date or a time, even {listing(labelled)}, which may mean missing."
            self._warn_once("labels", name, f"{message} {remedy}")
        return times

    def _reconcile(self, name: str) -> None:
        """Gives the column's labels one spelling in all the files."""
        files = [file for file in self._files() if name in file.names]
        for file, labels in zip(files, reconciled([file._stated_labels.get(name, {}) for file in files]), strict=True):
            file._labels[name] = labels
            file._check_text(name, file._stated_labels.get(name, {}).values())

    def _find_levels(self, names: Sequence[str]) -> None:
        """Finds the codes that occur, in all the files, and so whether each column is a factor."""
        found: dict[str, list[Labelling]] = {name: [] for name in names}
        for file in self._files():
            own = [name for name in names if name in file.names]
            if not own:
                continue
            occurring: dict[str, set[Code]] = {name: set() for name in own}
            for table in file._tables(own, _CHUNKS_AT_ONCE * chunk_rows(len(own))):
                for name in own:
                    if self._must_be_factor(name) or len(occurring[name]) < _MOST_CODES + 2 * len(file._labels[name]):
                        occurring[name].update(table[name].unique().drop_null().to_pylist())
            for name in own:
                found[name].append(Labelling(file.path, file._labels[name], occurring[name]))
        for name, files in found.items():
            self._group.levels[name] = self._levels(name, files)

    def _must_be_factor(self, name: str) -> bool:
        return name in self._group.expected.text or name in self._requested_types or self._types[name] == "string"

    def _levels(self, name: str, files: list[Labelling]) -> list[str] | None:
        """The column's levels, or None for a measurement with a few labels, such as an age capped at "89 or older"."""
        labelled = {(code, file.labels[code]) for file in files for code in file.occurring & file.labels.keys()}
        unlabelled = {code for file in files for code in file.occurring - file.labels.keys()}
        if self._must_be_factor(name) or len(labelled) > len(unlabelled):
            if name not in self._group.expected.copied:
                warn_of_disagreement(name, files)
            return levels_of(files)
        if labelled:
            pairs = sorted(labelled, key=lambda pair: code_order(pair[0]))
            self._warn_once(
                "labels",
                name,
                f"Most values of {name} have no label, so it is read as numbers, even "
                f"{listing([f'{level_text(code)} = {label}' for code, label in pairs])}. If any of "
                "those means missing, leave it out with row_selection=. To say which it is, use "
                f"Csv(path, types={{{name!r}: 'number'}}), or 'text' for a factor.",
            )
        return None

    def _as_factor(self, name: str, codes: pa.ChunkedArray, levels: list[str]) -> pa.Array:
        coded = codes.combine_chunks().dictionary_encode()
        place = {level: k for k, level in enumerate(levels)}
        labels = self._labels[name]
        places = [place.get(labels.get(code) or level_text(code)) for code in coded.dictionary.to_pylist()]
        indices = pa.array(places, pa.int32()).take(coded.indices)
        return pa.DictionaryArray.from_arrays(indices, pa.array(levels, pa.string()), ordered=True)

    def _prepare(self, names: Sequence[str]) -> dict[str, ValueLabels]:
        """Settles how the columns with labels are read, and gives those labels."""
        files = self._files()
        levels = self._group.levels
        numbers = self._group.expected.numbers
        labelled = []
        for name in names:
            self._check_text(name, [name])
            has_labels = name in self._labels or any(file._stated_labels.get(name) for file in files)
            if (has_labels or self._requested_types.get(name) == "text") and not self._scale_in_use(name):
                labelled.append(name)
                if name not in self._labels:
                    self._reconcile(name)
        usual = {name: "number" if name in numbers else "text" for name in labelled} | self._requested_types
        self._find_levels([name for name in labelled if usual[name] == "text" and name not in levels])
        return {name: self._value_labels(name) for name in labelled}

    def _value_labels(self, name: str) -> ValueLabels:
        """The column's labels in this file, with those that only the other files have."""
        codes: dict[str, Code] = {}
        for file in (self, *self._files()):
            for code, label in file._labels.get(name, {}).items():
                codes.setdefault(label, code)
        levels = self._group.levels.get(name) or []
        for level in levels:  # one without a label is the text of its code
            if level not in codes:
                codes[level] = level if self._types[name] == "string" else read_number(level)
        return ValueLabels(codes, is_factor=bool(levels))

    def read(self, names: Sequence[str], blocks_per_read: int | None, blocks: range | None) -> Iterator[ArrowChunk]:
        value_labels = self._prepare(names)
        first_row = 0
        for table in self._tables(names, (blocks_per_read or _CHUNKS_AT_ONCE) * chunk_rows(len(names))):
            columns = []
            for name in names:
                scale = self._scale_in_use(name)
                levels = self._group.levels.get(name)
                if scale:
                    columns.append(self._as_times(name, table[name], scale, first_row))
                elif name in value_labels and levels:
                    columns.append(self._as_factor(name, table[name], levels))
                else:
                    columns.append(table[name])
            chunk = ArrowChunk(pa.table(columns, names=list(names)))
            chunk.value_labels = value_labels
            chunk.stored_times = frozenset(filter(self._is_stored_time, names))
            first_row += chunk.rows
            yield chunk
