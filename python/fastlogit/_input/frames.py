"""Reads the data that other libraries hold: frames, Arrow datasets, and iterables of frames."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import pandas as pd
import pyarrow as pa

from .._errors import DataError, listing
from .chunk import ArrowChunk, Chunk, PandasChunk, frame_from_dict
from .columns.arrow_metadata import index_names
from .columns.from_frames import is_polars, polars_to_arrow
from .data import LocalData, UserData, chunk_rows, numbered

T = TypeVar("T")


def as_chunk(frame: UserData) -> PandasChunk | ArrowChunk | None:
    """Views an in-memory frame of any library as a chunk. Anything else gives None."""
    if isinstance(frame, pd.DataFrame):
        return PandasChunk(frame)
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return ArrowChunk(frame)
    if isinstance(frame, Mapping):
        return PandasChunk(frame_from_dict(frame))
    if getattr(getattr(frame, "dtype", None), "names", None):  # a NumPy record array
        return as_chunk({name: frame[name] for name in frame.dtype.names})
    if is_polars(frame) and hasattr(frame, "get_columns"):
        return ArrowChunk(polars_to_arrow(frame))
    return None


class FrameData(LocalData):
    """One in-memory frame, which is read as a single chunk."""

    is_resident = True

    def __init__(self, chunk: Chunk) -> None:
        self._chunk = chunk

    @property
    def names(self) -> list[str]:
        return self._chunk.names

    def _read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        return iter([self._chunk])

    def index_names(self) -> frozenset[str]:
        return self._chunk.index_names


class ArrowDatasetData(LocalData):
    """A pyarrow dataset. Only the columns in use are read, so its files need not agree on the others."""

    def __init__(self, dataset: UserData) -> None:
        self._dataset = dataset

    @property
    def names(self) -> list[str]:
        return list(self._dataset.schema.names)

    def index_names(self) -> frozenset[str]:
        return index_names(self._dataset.schema)

    def paths(self) -> list[str] | None:
        is_local = getattr(getattr(self._dataset, "filesystem", None), "type_name", "") == "local"
        return list(self._dataset.files) if is_local else None

    def _read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        def read() -> Iterator[Chunk]:
            for batch in self._dataset.to_batches(
                columns=list(columns) or self.names[:1],
                batch_size=chunk_rows(len(columns)),
                batch_readahead=2,
                fragment_readahead=2,
            ):
                yield ArrowChunk(batch.replace_schema_metadata(self._dataset.schema.metadata))

        return numbered(_without_arrow_errors(read()))


def _without_arrow_errors(items: Iterator[T]) -> Iterator[T]:
    """Passes the items through, and raises Arrow's errors as DataError."""
    try:
        yield from items
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"Could not read the data: {error}. Check the files, and that they agree on types.") from error


class PolarsData(LocalData):
    """A Polars frame, eager or lazy. Columns are selected before conversion to Arrow, which copies text."""

    def __init__(self, frame: UserData) -> None:
        self._frame = frame
        self.is_resident = not hasattr(frame, "collect")

    @property
    def names(self) -> list[str]:
        return list(self._frame.collect_schema().names())

    def _read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        import polars as pl

        places = [self.names.index(name) for name in columns]
        frame = self._frame.select(pl.nth(places or [0]))  # one column is needed to count the rows
        parts: Iterable[UserData] = [frame]
        if not self.is_resident:
            stream = getattr(frame, "collect_batches", None)
            parts = stream(chunk_size=chunk_rows(len(columns))) if stream else [frame.collect()]
        elif 1 < frame.n_chunks() <= frame.height // 20_000:  # as read from a file; joining these would copy them
            ends = [0, *itertools.accumulate(frame.to_series().chunk_lengths())]
            parts = [frame[start:end] for start, end in itertools.pairwise(ends)]
        try:
            yield from numbered(ArrowChunk(polars_to_arrow(part)) for part in parts)
        except pl.exceptions.PolarsError as error:
            raise DataError(f"Polars could not produce the data: {error}") from error


class IteratorData(LocalData):
    """Frames from a function, which is called once, or from an iterable."""

    def __init__(self, frames: Callable[[], Iterable[UserData]]) -> None:
        self._frames = frames
        self._started: tuple[Chunk | None, Iterator[UserData]] | None = None

    def _convert(self, frame: UserData) -> PandasChunk | ArrowChunk:
        chunk = as_chunk(frame)
        if chunk is None:
            raise DataError(
                f"Each chunk must be a pandas, Polars or Arrow frame or a dict of arrays, not a {type(frame).__name__}."
            )
        return chunk

    def _start(self) -> tuple[Chunk | None, Iterator[UserData]]:
        """Starts the iteration, once, and returns the first chunk that has columns and the remaining frames."""
        if self._started is None:
            frames = self._frames()
            if not isinstance(frames, Iterable):
                raise DataError(
                    f"The function given as data must return an iterable of frames, not a {type(frames).__name__}."
                )
            rest = iter([frames] if as_chunk(frames) else frames)
            if isinstance(frames, pa.RecordBatchReader):
                rest = _without_arrow_errors(rest)
            first = next((chunk for chunk in map(self._convert, rest) if chunk.names), None)
            self._started = first, rest
        return self._started

    @property
    def names(self) -> list[str]:
        first = self.peek([])
        if first is None:
            raise DataError("The data gave no chunks. If they come from an iterator, it may have been used up.")
        return first.names

    def peek(self, columns: Sequence[str]) -> Chunk | None:
        return self._start()[0]

    def index_names(self) -> frozenset[str]:
        first = self.peek([])
        return first.index_names if first else frozenset()

    def _read(self, columns: Sequence[str]) -> Iterator[Chunk]:
        return numbered(self._checked(columns))

    def _checked(self, columns: Sequence[str]) -> Iterator[Chunk]:
        first, rest = self._start()
        chunks = itertools.chain([first] if first else [], map(self._convert, rest))
        for number, chunk in enumerate(chunks, 1):
            if absent := [name for name in columns if name not in chunk.names]:
                if not chunk.rows:
                    continue
                raise DataError(f"Chunk {number} lacks the column {listing(absent)}, which the first chunk has.")
            yield chunk.select(columns) if columns and isinstance(chunk, PandasChunk | ArrowChunk) else chunk
