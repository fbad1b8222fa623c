"""The user's chunks of arrays, as model frames."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._errors import DataError, suggestion
from .._input.arrays import ArrayInput, check_column_order, check_finite, column_names
from .._model.array_part import ArrayPart
from .._model.options.conflicts import check_conflicts, features_of
from .._model.options.estimation import Estimation
from .._model_frame.fingerprint import fingerprinted
from .._model_frame.from_arrays import PER_ROW, array_frame, flattened
from .._model_frame.model_frame import ModelFrame

ArrayChunk: TypeAlias = Sequence[ArrayInput] | Mapping[str, ArrayInput]  # (X, y), or the arguments of `fit`


class ChunkReader:
    """Reads the user's chunks for each pass, and makes sure that they agree with each other."""

    def __init__(self, make_chunks: Callable[[], Iterable[ArrayChunk]], estimation: Estimation) -> None:
        self._make_chunks, self._estimation = make_chunks, estimation
        self._names: set[str] = set()
        self._is_dense: bool | None = None
        self._is_checked = False
        self._columns: list[object] | None = None  # if X is a frame

    def description(self, intercept: bool) -> ArrayPart:
        return ArrayPart.of(dict.fromkeys(self._names), intercept, self._estimation)._replace(columns=self._columns)

    def _arguments(self, chunk: ArrayChunk) -> dict[str, ArrayInput]:
        if isinstance(chunk, tuple | list) and len(chunk) == 2:
            chunk = {"X": chunk[0], "y": chunk[1]}
        if not isinstance(chunk, Mapping) or "X" not in chunk:
            raise DataError(f"Each chunk must be (X, y) or a dict with the keys X and y, not a {type(chunk).__name__}.")
        known = ("X", *PER_ROW)
        for name in chunk:
            if name not in known:
                raise DataError(f"A chunk has the unknown key {name!r}. {suggestion(str(name), known, 'keys')}")
        arguments = flattened(chunk)
        if self._names and self._names != arguments.keys():
            raise DataError(
                f"Only some chunks have {', '.join(sorted(self._names ^ arguments.keys()))}. Give all the same keys."
            )
        if not self._names:
            check_conflicts(self._estimation.asked() | features_of(arguments))
            self._names.update(arguments)
        self._columns = self._columns or column_names(arguments["X"])
        check_column_order(arguments["X"], self._columns, "the first chunk")
        return arguments

    def read(self) -> Iterator[ModelFrame]:
        most_columns, threads = self._estimation.most_columns, self._estimation.thread_count()
        rows = 0
        for chunk in self._make_chunks():
            arguments = self._arguments(chunk)
            frame = fingerprinted(array_frame(arguments, rows, most_columns), threads)
            if not self._is_checked:
                check_finite(frame.variables["X"].values, rows)
            is_dense = isinstance(frame.variables["X"].values, np.ndarray)
            if self._is_dense not in (None, is_dense):
                raise DataError("X is sparse in some chunks and dense in others. Make them all one or the other.")
            self._is_dense = is_dense
            rows += frame.rows
            yield frame
        self._is_checked = True
