"""Makes a model frame of the arguments of `fit`, without copying X."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from .. import _limits
from .._errors import DataError
from .._formula.roles import ABSORBED, CLUSTER, RANDOM, STRATUM
from .._input.arrays import NOT_FINITE, ArrayInput, as_matrix, as_vector, check_indexes, column_names, declared_order
from .._input.columns.column import Array, Column, as_factor
from .._input.columns.from_numpy import from_numpy
from .._input.columns.response import read_outcomes
from .model_frame import ModelFrame, refuse_rows

PER_ROW = ("y", "groups", "trials", "fweights", "pweights", "offset", "cluster", "absorb", "strata", "random")
ROLES = {"cluster": CLUSTER, "absorb": ABSORBED, "strata": STRATUM, "random": RANDOM}  # these may be lists of arrays


def flattened(arguments: Mapping[str, ArrayInput]) -> dict[str, ArrayInput]:
    """Drops the arguments that are None, and gives each array of a list a name of its own, such as absorb[0]."""
    result = {name: given for name, given in arguments.items() if given is not None}
    if not result:
        return result
    for name in ROLES:
        if name not in result:
            continue
        several = _several(result[name], name)
        if several:
            del result[name]
            result.update({f"{name}[{k}]": each for k, each in enumerate(several)})
    if f"cluster[{_limits.CLUSTER_WAYS}]" in result:
        raise DataError(
            f"cluster takes at most {_limits.CLUSTER_WAYS} arrays. Leave out any that are nested in others."
        )
    return result


def _several(given: ArrayInput, name: str) -> list[ArrayInput]:
    """Returns the arrays of a list or the columns of a table, or an empty list if `given` is a single array.

    A list of labels, whether bare or each in a list of its own, is a single array.
    """
    if isinstance(given, list | tuple):
        if not given:
            raise DataError(f"{name} is empty. Give a label for each row, or a list of such arrays.")
        is_label = np.isscalar(given[0]) or not hasattr(given[0], "__len__")
        return [] if is_label or (len(given) > 1 and np.shape(given[0]) == (1,)) else list(given)
    names = column_names(given)
    if names is not None and len(names) > 1:
        return [given[each] for each in names]
    if getattr(given, "ndim", 1) == 2 and not names:
        return [given[:, k] for k in range(given.shape[1])]
    return []


def names_for(argument: str, names: Iterable[str]) -> list[str]:
    """Returns the flattened names that belong to one argument, such as absorb[0] and absorb[1]."""
    return [name for name in names if name.partition("[")[0] == argument]


def array_frame(
    arguments: Mapping[str, ArrayInput], first_row: int = 0, most_columns: int = _limits.COLUMNS
) -> ModelFrame:
    """Makes the model frame, and checks everything but the values of X, which the core checks in its first pass."""
    X = as_matrix(arguments["X"], most_columns)
    rows = X.shape[0]
    check_indexes(arguments)
    if arguments.get("y") is None:
        raise DataError("y is missing: give a response for each row of X.")

    def refuse(bad: Array, values: Array, name: str, rule: str) -> None:
        refuse_rows(bad, values, name, rule, lambda row: f"row {first_row + row}")

    def numbers(name: str) -> Array | None:
        if arguments.get(name) is None:
            return None
        values = as_vector(arguments[name], name, rows)
        refuse(~np.isfinite(values), values, name, NOT_FINITE)
        if name != "offset":
            refuse(values < 0, values, name, "It cannot be negative.")
        return values

    def labels(name: str) -> Column:
        values = as_vector(arguments[name], name, rows, numeric=False)
        column = from_numpy(values, name)
        gaps = ~np.isfinite(column.values) if column.values.dtype.kind == "f" else column.missing()
        if gaps is not None:
            refuse(gaps, values, name, NOT_FINITE)
        return column

    weights = numbers("fweights" if arguments.get("pweights") is None else "pweights")
    trials = numbers("trials")
    keep = None
    for values in (weights, trials):
        if values is not None and not values.all():
            keep = values > 0 if keep is None else keep & (values > 0)
    variables = {"X": Column(X)}
    if "groups" in arguments:
        variables["groups"] = as_factor(labels("groups"))
    roles = {name.partition("[")[0] for name in arguments}
    for argument, role in ROLES.items():
        if argument in roles:
            variables.update({role + name: as_factor(labels(name)) for name in names_for(argument, arguments)})
    successes = None if trials is None else numbers("y")
    if successes is not None:
        refuse(successes > trials, successes, "y", "It counts successes, so it cannot exceed trials.")
    outcomes = read_outcomes(labels("y"), keep) if trials is None else None
    order = declared_order(arguments["y"])
    if outcomes and order and set(outcomes.seen) <= set(order):
        outcomes = replace(outcomes, order=order)
    left_out: Counter[str] = Counter()
    left_out["had a weight of zero"] = 0 if keep is None else rows - int(np.count_nonzero(keep))
    return ModelFrame(
        rows, variables, outcomes, successes, trials, weights, numbers("offset"), keep, left_out, first_row=first_row
    )
