"""Data on Spark. Rows arrive as Arrow batches through mapInArrow; what is made of them is cached as pickles."""

import copy
import functools
import itertools
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from ..._errors import DataError, import_extra
from ..._runtime.dataset import Dataset
from ..._runtime.progress import HasRows, Progress
from ..._runtime.shuffle import Split
from ..chunk import ArrowChunk, Chunk
from ..data import Data, Expected, Score, UserData, chunk_rows
from ..files.file_data import FileData, Part
from .spark_rows import PICKLES, joined, pickled, sliced, unpickled
from .tasks import FAN_IN, merged, packed, reporting, runner, translated

T = TypeVar("T", bound=HasRows)
U = TypeVar("U", bound=HasRows)
S = TypeVar("S")
SparkFrame: TypeAlias = Any  # PySpark need not be installed
_Reader = Callable[[Iterator[pa.RecordBatch]], Iterator[T]]

_ASSUMED_PARTITIONS = FAN_IN**3  # where Spark Connect does not say


def _mapped(
    frame: SparkFrame, function: Callable[..., Iterator[pa.RecordBatch]], schema: object = PICKLES
) -> SparkFrame:
    """Applies a function to each partition's Arrow batches, on the workers."""
    run = runner()
    payload = packed(functools.partial(reporting, function))
    return frame.mapInArrow(lambda batches: run(payload, batches), schema)


def _partition() -> int:
    return int(import_extra("pyspark", "spark").TaskContext.get().partitionId())


def _summary(
    summarise: Callable[[Iterator[T]], S], read: _Reader[T], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    yield pickled(_partition(), summarise(read(batches)))


def _runs(batches: Iterator[pa.RecordBatch], width: int) -> Iterator[tuple[int, Iterator[Any]]]:
    """Groups the items of rows that are sorted by number, `width` consecutive numbers to a group."""
    rows = (
        (number, item)
        for batch in batches
        for number, item in zip(batch.column("partition").to_pylist(), unpickled(batch), strict=True)
    )
    for group, members in itertools.groupby(rows, lambda row: row[0] // width):
        yield group, (item for _, item in members)


def _merged(merge: Callable[[S, S], S], batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return (pickled(group, merged(merge, items)) for group, items in _runs(batches, FAN_IN))


def _pieces(
    split: Split[T], buckets: int, read: _Reader[T], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    return (pickled(bucket, piece) for item in read(batches) for bucket, piece in split(item, buckets))


def _joined(join: Callable[[list[T]], U], batches: Iterator[pa.RecordBatch]) -> Iterator[U]:
    return (join(list(pieces)) for _, pieces in _runs(batches, 1))


def _converted(convert: Callable[[T], S], read: _Reader[T], batches: Iterator[pa.RecordBatch]) -> Iterator[S]:
    return map(convert, read(batches))


def _whole_items(
    read: Callable[[Iterator[pa.RecordBatch]], Iterator[object]], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    return (pickled(_partition(), item) for item in read(batches))


def _slices_and_summary(
    summarise: Callable[[Iterator[T]], S],
    merge: Callable[[S, S], S],
    read: _Reader[T],
    batches: Iterator[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """Yields each item in slices, for the cache, and then the summary of the whole partition."""
    summary = summarise(iter(()))
    for item in read(batches):
        yield sliced(item)
        summary = merge(summary, summarise(iter([item])))
    yield pickled(_partition(), summary)


class SparkDataset(Dataset[T]):
    """A dataset whose partitions are a Spark frame's. `read` makes the items of one from its batches."""

    may_recompute = True

    def __init__(self, frame: SparkFrame, read: _Reader[T], progress: Progress) -> None:
        self._frame = frame
        self._read = read
        self._progress = progress

    @functools.cached_property
    def _partitions(self) -> int:
        is_connect = "connect" in type(self._frame).__module__
        return _ASSUMED_PARTITIONS if is_connect else int(self._frame.rdd.getNumPartitions())

    def _summaries(self, summarise: Callable[[Iterator[T]], S], merge: Callable[[S, S], S]) -> SparkFrame:
        """A frame with a row for each partition."""
        return _mapped(self._frame, functools.partial(_summary, summarise, self._read))

    def fold(self, summarise: Callable[[Iterator[T]], S], merge: Callable[[S, S], S]) -> S:
        with translated("Spark"), self._progress.remote_pass():
            level = self._summaries(summarise, merge)
            count = self._partitions
            # Numbering the summaries fixes the order in which they are added, and so the bits of the answer.
            while count > FAN_IN:
                count = math.ceil(count / FAN_IN)
                group = (level["partition"] / FAN_IN).cast("long")
                grouped = level.repartition(count, group).sortWithinPartitions("partition")
                level = _mapped(grouped, functools.partial(_merged, merge))
            rows = level.toArrow().sort_by("partition")  # collect() would send the bytes as text
        return merged(merge, unpickled(rows)) if len(rows) else summarise(iter(()))

    def cache(self, convert: Callable[[T], U]) -> Dataset[U]:
        return _Persisted(self._frame, functools.partial(_converted, convert, self._read), self._progress)

    def viewed(self, convert: Callable[[T], U]) -> Dataset[U]:
        return SparkDataset(self._frame, functools.partial(_converted, convert, self._read), self._progress)

    def shuffle(self, split: Split[T], join: Callable[[list[T]], U], buckets: int) -> Dataset[U]:
        buckets = max(buckets, min(self._partitions, FAN_IN))
        pieces = _mapped(self._frame, functools.partial(_pieces, split, buckets, self._read))
        # Sorting by the bytes too fixes the order of each bucket's rows, and so the bits of the answer.
        grouped = pieces.repartition(buckets, "partition").sortWithinPartitions("partition", "item")
        return _Persisted(grouped, functools.partial(_joined, join), self._progress)

    def each(self, convert: Callable[[T], S]) -> Iterator[S]:
        read = functools.partial(_converted, convert, self._read)
        with translated("Spark"):
            for row in _mapped(self._frame, functools.partial(_whole_items, read)).toLocalIterator():
                yield pickle.loads(row[1])


class _Persisted(SparkDataset[T]):
    """A cached dataset. Its first fold fills the cache and summarises in one task, saving a trip through the JVM."""

    _cached: SparkFrame = None

    def _summaries(self, summarise: Callable[[Iterator[T]], S], merge: Callable[[S, S], S]) -> SparkFrame:
        if self._cached is not None:
            return super()._summaries(summarise, merge)
        fill = functools.partial(_slices_and_summary, summarise, merge, self._read)
        self._cached = _mapped(self._frame, fill).persist()
        self._frame = self._cached.where("partition is null").select("item")
        self._read = joined
        return self._cached.where("partition is not null")

    def close(self) -> None:
        if self._cached is not None:
            self._cached.unpersist(blocking=True)


def _tables(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Joins Spark's small batches into larger tables, since each chunk has a fixed cost in Python."""
    held: list[pa.RecordBatch] = []
    rows = 0
    for batch in batches:
        held.append(batch)
        rows += batch.num_rows
        if rows >= chunk_rows(batch.num_columns):
            yield pa.Table.from_batches(held)
            held = []
            rows = 0
    if rows:
        yield pa.Table.from_batches(held)


def _unpacked(columns: list[tuple[str, bool]], batch: pa.RecordBatch) -> pa.RecordBatch:
    """Restores the columns of a batch whose doubles were packed into a last column of lists.

    `columns` has each column's name, and whether it is a double.
    """
    *separate, lists = batch.columns
    count = len(columns) - len(separate)
    values = lists.flatten()
    starts = np.arange(batch.num_rows) * count
    others = iter(separate)
    doubles = (values.take(starts + k) for k in range(count))
    arrays = [next(doubles if is_double else others) for _, is_double in columns]
    return pa.record_batch(arrays, names=[name for name, _ in columns])


def _read_rows(columns: list[tuple[str, bool]], names: list[str], batches: Iterator[pa.RecordBatch]) -> Iterator[Chunk]:
    rows = 0
    for table in _tables(_unpacked(columns, batch) for batch in batches):
        chunk = ArrowChunk(table, f"partition {_partition()}", rows)
        chunk.all_names = names
        rows = rows + chunk.rows
        yield chunk


def _read_files(
    parts: list[Part], columns: list[str], names: list[str], batches: Iterator[pa.RecordBatch]
) -> Iterator[Chunk]:
    """Reads the parts of files whose numbers are in the batches."""
    for batch in batches:
        for number in batch.column(0).to_pylist():
            for chunk in parts[number].chunks(columns):
                chunk.all_names = names
                yield chunk


def _scored(
    score: Score, keep: list[str], read: _Reader[Chunk], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for chunk in read(batches):
        scores = {name: pa.array(values, from_pandas=True) for name, values in score(chunk).items()}
        yield from pa.table({name: chunk.to_arrow(name) for name in keep} | scores).to_batches()


class SparkData(Data):
    """A Spark DataFrame, or files that Spark's workers read."""

    def __init__(self, data: UserData, session: Any) -> None:
        if not isinstance(data, FileData) and not hasattr(data, "mapInArrow"):
            raise DataError(
                f"data must be a Spark DataFrame, not a {type(data).__name__}. From pandas on Spark, use to_spark()."
            )
        version = import_extra("pyspark", "spark").__version__
        if int(version.partition(".")[0]) < 4:
            raise DataError(f"fastlogit needs Spark 4, and this is PySpark {version}. Upgrade it, or fit the files.")
        self._data = data
        self._session = session

    @functools.cached_property
    def names(self) -> list[str]:
        return self._data.names if isinstance(self._data, FileData) else list(self._data.columns)

    def _selected(self, columns: list[str]) -> tuple[SparkFrame, _Reader[Chunk]]:
        """The columns, and their reader. They travel by number, since mapInArrow refuses a name with a dot."""
        places = [k for k, name in enumerate(self.names) if name in columns] or [0]
        # Spark converts an array to Arrow faster than it does as many columns.
        is_double = [kind == "double" for _, kind in self._data.dtypes]
        doubles = ", ".join(f"c{k}" for k in places if is_double[k])
        frame = self._data.toDF(*(f"c{k}" for k in range(len(self.names)))).selectExpr(
            *(f"c{k}" for k in places if not is_double[k]), f"cast(array({doubles}) as array<double>) as doubles"
        )
        return frame, functools.partial(_read_rows, [(self.names[k], is_double[k]) for k in places], self.names)

    def chunks(self, columns: list[str], threads: int, progress: Progress, memory_limit: int) -> SparkDataset[Chunk]:
        if not isinstance(self._data, FileData):
            with translated("Spark"):
                return SparkDataset(*self._selected(columns), progress)
        parts = self._data.tasks(columns)
        numbers = self._session.range(len(parts), numPartitions=len(parts))
        return SparkDataset(numbers, functools.partial(_read_files, parts, columns, self.names), progress)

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
        frame, read = self._selected(columns)
        return next(SparkDataset(frame.limit(100), read, Progress()).each(copy.copy), None)

    def each(self, columns: list[str], convert: Callable[[Chunk], S]) -> Iterator[S]:
        return self.chunks(columns, 1, Progress(), 0).each(convert)

    def lazy_frame(self, columns: list[str], keep: list[str], score: Score, outputs: list[str]) -> UserData:
        types = import_extra("pyspark.sql.types", "spark")
        fields = [
            *(self._data.schema[name] for name in keep),
            *(types.StructField(name, types.DoubleType()) for name in outputs),
        ]
        frame, read = self._selected(columns)
        return _mapped(frame, functools.partial(_scored, score, keep, read), types.StructType(fields))
