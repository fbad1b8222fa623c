"""What CSV files and workbooks share: a column has no type of its own, so its cells decide."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from ...._errors import DataError, suggestion
from ...chunk import ArrowChunk
from ..csv_options import Csv
from ..reader import Group, Reader
from .cells import Cells
from .column_reader import ColumnReader


class UntypedFile(Reader):
    """A file whose columns are typed from their cells, block by block."""

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        self._options = group.options or Csv(path)

    @abstractmethod
    def _all_cells(self, name: str) -> Iterator[Cells]:
        """One column, block by block."""

    def _check_types(self) -> None:
        if unknown := [name for name in self._options.types or () if name not in self.names]:
            hint = suggestion(str(unknown[0]), self.names)
            raise DataError(f"{self.path} has no column {unknown[0]!r}, which types names. {hint}")

    def _reader(self, name: str) -> ColumnReader:
        """The column's reader, which all the files of the group share."""
        expected = self._group.expected
        fresh = ColumnReader(
            name,
            self._options,
            "text" if name in expected.text else None,
            name in expected.copied,
            name == expected.binary,
        )
        return self._group.readers.setdefault(name, fresh)

    def _kind_ahead(self, name: str) -> str:
        """Reads ahead for a column's kind, when a block has only words such as None that could be levels or missing."""
        for file in self._group.files or [self]:
            if isinstance(file, UntypedFile) and name in file.names:
                for cells in file._all_cells(name):
                    if kind := self._reader(name).decide(cells):
                        return kind
        return "text"

    def _typed(self, columns: Mapping[str, Cells | pa.ChunkedArray], shown: set[str], delimiter: str) -> ArrowChunk:
        """Types the columns that the parser left as cells. `shown` has the decimal marks of all that are in use."""
        typed = {}
        gap_words: dict[tuple[str, str], int] = {}
        for name, column in columns.items():
            if isinstance(column, Cells):
                reader = self._reader(name)
                if reader.kind is None and not column.present.any() and column.words.null_count < len(column.words):
                    reader.kind = self._kind_ahead(name)
                typed[name] = reader.read(column, shown, delimiter)
                if self._options.missing is None:  # otherwise the user has chosen the words
                    gap_words |= {(name, word): count for word, count in column.unusual_gaps(typed[name]).items()}
            else:
                typed[name] = column
                if pa.types.is_floating(column.type):
                    nan_count = pc.sum(pc.is_nan(column)).as_py()
                    if nan_count:
                        gap_words[name, "NaN"] = nan_count
        chunk = ArrowChunk(pa.table(typed))
        chunk.gap_words = gap_words
        return chunk
