from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Floats: TypeAlias = NDArray[np.float64]
# The number of levels; (codes, lookup) for each part; the arrays whose product is the multiplier.
_Factor: TypeAlias = tuple[int, Sequence[tuple[_Array, _Array | None]], Sequence[_Array]]

class BadValues(ValueError): ...

class Layout:
    @property
    def cells(self) -> int: ...
    @property
    def numeric(self) -> int: ...
    @property
    def columns(self) -> int: ...

class Block:
    def __init__(
        self,
        rows: int,
        matrix: _Array | None = None,
        y: _Array | None = None,
        trials: _Array | None = None,
        weights: _Array | None = None,
        offset: _Array | None = None,
        cube: _Factor | None = None,
        cluster: _Factor | None = None,
        sparse: tuple[int, _Array, _Array, _Array] | None = None,
        event: float | None = None,
        numeric: Sequence[Sequence[_Array]] = (),
        factors: Sequence[_Factor] = (),
        keep: _Array | None = None,
    ) -> None: ...
    @property
    def rows(self) -> int: ...
    @property
    def layout(self) -> Layout: ...

class Pass: ...

class Sums:
    def __add__(self, other: Sums, /) -> Sums: ...

class Start(Enum):
    regression = ...
    glm = ...
    given = ...

class Errors(Enum):
    model = ...
    robust = ...
    cluster = ...

class Options:
    """cpp/fit/options.hpp describes each field."""

    columns: list[int]
    constant: list[int]
    start: Start
    initial: _Array
    max_iterations: int
    coefficient_tolerance: float
    deviance_tolerance: float
    l2: float
    firth: bool
    errors: Errors
    sampling_weights: bool
    clusters: int
    gradient_descent: bool
    step_size: float
    step_threshold: float
    stop_if_singular: bool
    rank_only: bool
    report: Callable[[int, float, float, float, list[float]], None] | None
    def copy(self) -> Options: ...

class Source:
    @overload
    def __init__(self, blocks: tuple[Block, ...], threads: int, /) -> None: ...
    @overload
    def __init__(
        self,
        sample: tuple[Block, ...],
        threads: int,
        run: Callable[[Pass], list[Sums]],
        totals: tuple[float, float, float, float],
        /,
    ) -> None: ...
    @property
    def layout(self) -> Layout: ...
    def centres(self) -> _Floats: ...

def accumulate(request: Pass, blocks: Iterable[Block], threads: int, /) -> list[Sums]: ...
def fingerprint(block: Block, threads: int, /) -> int: ...
def likelihood(source: Source, centre: _Floats, derived: _Floats, at: _Floats, /) -> tuple[float, _Floats, _Floats]: ...
def design(source: Source, centre: _Floats, derived: _Floats, /) -> _Floats: ...
def mean(source: Source, centre: _Floats, derived: _Floats, at: _Floats, /) -> tuple[float, _Floats]: ...
def totals(source: Source, /) -> tuple[float, float, float]: ...
def fit(source: Source, options: Options, /) -> tuple[Any, ...]: ...
def fit_plain(X: object, y: object, options: Options, threads: int, most_columns: int, /) -> tuple[Any, ...] | None: ...
def candidate_deviances(
    source: Source, options: Options, current: _Floats, candidates: Sequence[Sequence[int]], /
) -> list[float]: ...
def solve(information: _Floats, gradient: _Floats, floors: _Floats, /) -> tuple[_Floats, NDArray[np.bool_]]: ...
def predict(
    block: Block,
    centre: _Floats,
    derived: _Floats,
    coefficients: _Floats,
    as_probability: bool,
    covariance: tuple[_Floats, _Floats, _Floats] | None,
    threads: int,
    /,
) -> tuple[_Floats, _Floats]: ...
def mark_non_finite(
    columns: Sequence[_Array], rows: int, threads: int, /
) -> tuple[NDArray[np.bool_], list[int], list[bool]]: ...
def factorize_numbers(values: _Array, /) -> tuple[NDArray[np.int32], NDArray[np.int64]]: ...
def factorize_strings(offsets: _Array, data: _Array, /) -> tuple[NDArray[np.int32], NDArray[np.int64]]: ...
def whole_records(text: bytes, delimiter: str, escaped: bool, /) -> tuple[int, int, bool]: ...
def available_kernels() -> list[str]: ...
def use_kernels(name: str, /) -> None: ...
