"""Hands the user's initial values to the core."""

from collections.abc import Callable, Mapping

import numpy as np

from .. import _native
from .._errors import FormulaError, suggestion
from .._input.columns.column import Array
from .._model.options.estimation import InitialValues


def set_start(
    options: _native.Options, given: InitialValues, positions: Array, size: int, labels: Callable[[], list[str] | None]
) -> None:
    """`positions` are the places of the reported coefficients among the core's `size`."""
    if hasattr(given, "items"):
        given = _by_label(given, labels() or [], len(positions))
    try:
        values = np.array(np.nan if isinstance(given, str) and given == "glm" else given, dtype=np.float64)
    except (TypeError, ValueError):
        raise FormulaError(f"initial_values must be None, 'glm', a number or a vector, not {given!r}.") from None
    if values.ndim == 0 and np.isnan(values):
        options.start = _native.Start.glm
        return
    if values.shape not in ((), positions.shape):
        raise FormulaError(
            f"initial_values has {values.size} entries, but the model has {len(positions)} coefficients. "
            "Give one for each, dropped ones included."
        )
    if np.isinf(values).any():
        raise FormulaError("initial_values must be finite. Use NaN for an entry that has no value.")
    options.start = _native.Start.given
    options.initial = np.bincount(positions, np.broadcast_to(np.nan_to_num(values), len(positions)), size)


def _by_label(given: Mapping[object, float], labels: list[str], count: int) -> list[float]:
    """A coefficient that is not named starts at 0. A Series with other labels goes by position, if its length fits."""
    named = {
        "(Intercept)" if label in ("Intercept", "const") and label not in labels else label: value
        for label, value in given.items()
    }
    unknown = [label for label in named if label not in labels]
    if unknown and not isinstance(given, dict) and len(given) == count:
        return [value for _, value in given.items()]
    if unknown:
        hint = suggestion(str(unknown[0]), labels, "labels")
        raise FormulaError(f"initial_values names {unknown[0]!r}, which is no coefficient. {hint}")
    return [named.get(label, 0.0) for label in labels]
