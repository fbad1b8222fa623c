"""A Dask DataFrame, or files that Dask's workers read, as the data of a formula."""

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

import pandas as pd

from ..._errors import DataError
from ..._runtime.progress import Progress
from ..chunk import Chunk, PandasChunk
from ..data import Data, Expected, Score, UserData
from ..files.file_data import FileData, Part
from .dask import DaskCollection, DaskDataset, Task, dask
from .tasks import packed, runner

T = TypeVar("T")


def _read(columns: list[str], names: list[str], partition: Part | tuple[int, pd.DataFrame]) -> Iterator[Chunk]:
    """Reads the chunks of one partition, which is a part of a file or a numbered pandas frame."""
    if isinstance(partition, Part):
        chunks = partition.chunks(columns)
    else:
        number, frame = partition
        chunks = iter([PandasChunk(frame, f"partition {number}")] if len(frame) else [])
    for chunk in chunks:
        chunk.all_names = names
        yield chunk


def _scored(score: Score, keep: list[str], names: list[str], outputs: list[str], frame: pd.DataFrame) -> pd.DataFrame:
    """The kept columns of one partition, with its scores beside them."""
    chunk = PandasChunk(frame)
    chunk.all_names = names
    return chunk.to_pandas(keep).assign(**(score(chunk) if len(frame) else dict.fromkeys(outputs, 0.0)))


class DaskData(Data):
    """A Dask DataFrame, or files that Dask's workers read."""

    def __init__(self, data: UserData, client: object) -> None:
        if not isinstance(data, FileData) and not hasattr(data, "columns"):
            raise DataError(
                f"data must be a Dask DataFrame, not a {type(data).__name__}. For Dask arrays, use fastlogit.fit."
            )
        self._data = data
        self._client = client

    @functools.cached_property
    def names(self) -> list[str]:
        return self._data.names if isinstance(self._data, FileData) else list(map(str, self._data.columns))

    def _selected(self, columns: list[str]) -> DaskCollection:
        labels = [label for label in self._data.columns if str(label) in columns]
        return self._data[labels or [self._data.columns[0]]]  # one column is needed to count the rows

    def _partitions(self, columns: list[str]) -> list[Task]:
        if isinstance(self._data, FileData):
            return [dask.delayed(each, pure=False, traverse=False) for each in self._data.tasks(columns)]
        return list(enumerate(self._selected(columns).to_delayed()))

    def chunks(self, columns: list[str], threads: int, progress: Progress, memory_limit: int) -> DaskDataset[Chunk]:
        return DaskDataset(
            self._partitions(columns), functools.partial(_read, columns, self.names), self._client, progress
        )

    def expect(self, expected: Expected) -> None:
        if isinstance(self._data, FileData):
            self._data.expect(expected)

    def paths(self) -> list[str] | None:
        return self._data.paths() if isinstance(self._data, FileData) else None

    def index_names(self) -> frozenset[str]:
        return self._data.index_names() if isinstance(self._data, FileData) else frozenset()

    def peek(self, columns: list[str]) -> Chunk | None:
        if isinstance(self._data, FileData):
            return self._data.peek(columns)
        return PandasChunk(self._selected(columns).head(100, npartitions=-1))

    def each(self, columns: list[str], convert: Callable[[Chunk], T]) -> Iterator[T]:
        return self.chunks(columns, 1, Progress(), 0).each(convert)

    def lazy_frame(self, columns: list[str], keep: list[str], score: Score, outputs: list[str]) -> UserData:
        frame = self._selected(columns)
        work = functools.partial(_scored, score, keep, self.names, outputs)
        return frame.map_partitions(functools.partial(runner(), packed(work)), meta=work(frame._meta))
