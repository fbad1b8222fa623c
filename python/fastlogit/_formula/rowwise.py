"""The operators and functions of expressions that look at one row at a time.

Their arguments are Columns or constants. Arithmetic is in float64, and a missing value spreads as it does in R.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _limits
from .._engine.columns import Array, Column, as_factor, from_numpy, level_text, truth_of, with_gaps
from .._errors import FormulaError


def numbers(value: Any) -> Any:
    if isinstance(value, Column):
        if value.kind == "factor":
            raise TypeError("it does arithmetic on text or a factor. Compare it with ==, or use N() for its codes")
        if value.values.ndim > 1:
            raise TypeError("poly() and bs() give several columns, so they must be whole terms")
        return value.values.astype(np.float64, copy=False)
    if value is None or isinstance(value, int | float | np.number | np.bool_):
        return np.float64(value)
    raise TypeError(f"{value!r} is not a number. Data with a value for each row must be a column")


def wrapped(values: Any, kind: Any = "number") -> Any:
    return (
        Column(values, kind)
        if np.ndim(values)
        else values.item()
        if isinstance(values, np.generic | np.ndarray)
        else values
    )


def arithmetic(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*arguments: Any) -> Any:
        values = [numbers(argument) for argument in arguments]
        if len(values) != getattr(function, "nin", len(values)):  # NumPy would write its result into the extra one
            raise TypeError(f"{function.__name__} takes {function.nin} argument(s)")  # type: ignore[attr-defined]
        return wrapped(function(*values))

    return apply


def _gaps(value: Any) -> Any:
    if not isinstance(value, Column):
        return np.bool_(value is None or value != value)
    gaps = value.missing()
    return np.False_ if gaps is None else gaps


def _truth(result: Any, gaps: Any) -> Any:
    return wrapped(np.where(gaps, np.nan, result) if np.any(gaps) else result, "boolean")


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, Column) and value.kind == "factor")


def _by_level(column: Column, test: Callable[[Any], Any]) -> Any:
    table = np.array([*map(test, column.levels.tolist()), False], dtype=bool)
    return _truth(table[column.values], _gaps(column))


def compare(test: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if not isinstance(left, Column) and isinstance(right, Column):
        return compare(lambda a, b: test(b, a), right, left)
    if getattr(left, "kind", "") == "boolean" and isinstance(right, str) and truth_of(right) is not None:
        right = truth_of(right)  # a CSV file's yes and no are read as booleans
    for side in (left, right):
        if (
            _is_text(right if side is left else left)
            and isinstance(side, Column)
            and side.kind != "factor"
            and np.isnan(side.values).all()
        ):
            return Column(side.values, "boolean")  # a chunk in which a text column happens to be empty
    if isinstance(left, Column) and left.kind == "date" and not isinstance(right, Column | int | float):
        right = from_numpy(np.array([np.datetime64(right)]), "the date").values[0]
    if not (_is_text(left) or _is_text(right)):
        exact = all(np.asarray(getattr(side, "values", side)).dtype.kind in "iub" for side in (left, right))
        a, b = (getattr(side, "values", side) if exact else numbers(side) for side in (left, right))
        return _truth(test(a, b), _gaps(left) | _gaps(right))
    if not isinstance(left, Column):
        return test(left, right)
    if isinstance(right, Column):
        gaps = np.broadcast_to(_gaps(left) | _gaps(right), len(left.values))
        result = np.zeros(len(gaps), dtype=bool)
        result[~gaps] = test(left.decoded()[~gaps], right.decoded()[~gaps])
        return _truth(result, gaps)
    if left.kind != "factor" or (left.levels.dtype == object) != isinstance(right, str):
        raise TypeError(f"it compares text with a number ({right!r})")
    order = left.levels.tolist()
    if left.declared and isinstance(right, str) and right in order:
        return _by_level(left, lambda level: test(order.index(level), order.index(right)))
    return _by_level(left, lambda level: test(level, right))


def is_in(value: Any, options: Any) -> Any:
    if isinstance(options, Column | str | int | float):
        raise TypeError("'in' needs a list of constants on its right")
    matches = (compare(operator.eq, value, option) for option in options)
    return functools.reduce(either, matches, _truth(_gaps(value) & False, _gaps(value)))


def _logical(value: Any) -> tuple[Any, Any]:
    values = value.values if isinstance(value, Column) and value.values.dtype == bool else numbers(value)
    return values != 0, _gaps(value)


def negate(value: Any) -> Any:
    truth, gaps = _logical(value)
    return _truth(~truth, gaps)


def both(left: Any, right: Any) -> Any:
    (a, a_gaps), (b, b_gaps) = _logical(left), _logical(right)
    return _truth(a & b, a & b & (a_gaps | b_gaps))  # false, whatever the other side might have been


def either(left: Any, right: Any) -> Any:
    return negate(both(negate(left), negate(right)))


def where(condition: Any, yes: Any, no: Any) -> Any:
    truth, gaps = _logical(condition)
    if _is_text(yes) or _is_text(no):
        a, b = (side.decoded() if isinstance(side, Column) else np.array(side, dtype=object) for side in (yes, no))
        chosen = np.where(gaps, np.array(None), np.where(truth, a, b))
        return from_numpy(chosen, "where()") if chosen.ndim else chosen.item()
    is_boolean = all(isinstance(side, bool) or getattr(side, "kind", "") == "boolean" for side in (yes, no))
    return wrapped(
        np.where(gaps, np.nan, np.where(truth, numbers(yes), numbers(no))), "boolean" if is_boolean else "number"
    )


def is_na(value: Any) -> Any:
    gaps = _gaps(value)
    return wrapped(np.broadcast_to(gaps, len(value.values)) if isinstance(value, Column) else gaps, "boolean")


def column_of(value: Any) -> Column:
    if not isinstance(value, Column):
        raise TypeError("it needs a column, not a constant")
    return value


def by_value(x: Any, reference: Any = None) -> Column:
    """C() and factor(). The reference matters only once the levels of all the data are known."""
    return as_factor(column_of(x))


def by_integer(x: Any, low: Any = None, high: Any = None, exclude: Any = True) -> Column:
    """F(). Rows out of range get the level infinity, which prints as "other"."""
    column = column_of(x)
    if column.kind == "factor" and low is high is None:
        return column
    low, high = (
        bound if given is None else np.floor(numbers(given)) for given, bound in ((low, -np.inf), (high, np.inf))
    )
    if not low <= high:
        raise ValueError("low is above high")
    values = column.values
    if values.dtype.kind not in "iu":
        values = np.floor(numbers(column))
    factor = as_factor(Column(values))
    inside = (factor.levels >= low) & (factor.levels <= high)
    if (inside & ~(np.abs(factor.levels) < 2.0**53)).any():
        raise FormulaError("F() met an infinite or enormous value. Give it limits, as in F(x, 0, 100), or use C().")
    if inside.all():
        return factor
    outside = -1 if exclude else inside.sum()
    codes = np.append(np.where(inside, np.cumsum(inside) - 1, outside), -1).astype(np.int32)[factor.values]
    return Column(codes, "factor", np.append(factor.levels[inside], [] if exclude else [np.inf]))


def _break_labels(breaks: Array) -> list[str]:
    for digits in range(3, 18):  # as R does, use as few as tell the breaks apart
        texts = [
            level_text(b) if abs(b) < 1e5 and b == round(b) else f"{b:.{digits}g}".replace("inf", "Inf")
            for b in breaks.tolist()
        ]
        if len(set(texts)) == len(texts):
            break
    return texts


def cut_at(
    x: Any, breaks: Any, labels: Sequence[str] | None = None, right: Any = True, include_lowest: Any = False
) -> Column:
    if len(breaks) > _limits.CELLS:
        raise ValueError("there are too many breaks")
    edges = np.sort(np.array(breaks, dtype=np.float64))
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError("cut() needs two or more distinct breaks")
    values = numbers(column_of(x))
    codes = np.searchsorted(edges, values, side="left" if right else "right").astype(np.int32) - 1
    ends = _break_labels(edges)
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in zip(ends, ends[1:], strict=False)]  # noqa: RUF007
    if include_lowest:
        end = 0 if right else len(names) - 1
        codes[values == edges[0 if right else -1]] = end
        names[end] = f"[{names[end][1:-1]}]"
    if labels is not None and not len(set(labels)) == len(labels) == len(names):
        raise ValueError(f"cut() needs {len(names)} distinct labels, one for each interval")
    levels = np.array(names if labels is None else [*map(level_text, labels)], dtype=object)
    return with_gaps(Column(codes, "factor", levels, declared=True), codes >= len(names))


def _log(x: Any, base: Any = None) -> Any:
    return wrapped(np.log(numbers(x)) if base is None else np.log(numbers(x)) / np.log(numbers(base)))


def _round(x: Any, digits: int = 0) -> Any:
    return wrapped(np.round(numbers(x), digits))


def _range(*limits: int) -> range:
    steps = range(*limits)
    if len(steps) > _limits.COLUMNS * 100:
        raise ValueError("the range is too long")
    return steps


_SAME_AS_NUMPY = (
    "exp expm1 log2 log10 log1p sqrt abs sign floor ceil trunc minimum maximum power square "
    "sin cos tan sinh cosh tanh arcsin arccos arctan"
)
_R_NAMES = {
    "ceiling": "ceil",
    "pmin": "minimum",
    "pmax": "maximum",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: arithmetic(getattr(np, name)) for name in _SAME_AS_NUMPY.split()},
    **{name: arithmetic(getattr(np, numpy_name)) for name, numpy_name in _R_NAMES.items()},
    **dict.fromkeys(("where", "ifelse"), where),
    **dict.fromkeys(("is_na", "is.na", "isnan"), is_na),
    **dict.fromkeys(("C", "factor", "as.factor"), by_value),
    "clip": arithmetic(lambda x, low, high: np.clip(x, low, high)),
    "log": _log,
    "round": _round,
    "I": lambda x: x,
    "offset": lambda x: wrapped(numbers(x)),
    "F": by_integer,
    "range": _range,
    "c": lambda *items: list(items),
}

CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("True", "TRUE"), True),
    **dict.fromkeys(("False", "FALSE"), False),
    **dict.fromkeys(("None", "NULL", "NA"), None),
    **dict.fromkeys(("inf", "Inf", "np.inf"), np.inf),
    **dict.fromkeys(("nan", "np.nan"), np.nan),
    **dict.fromkeys(("pi", "np.pi"), np.pi),
}
