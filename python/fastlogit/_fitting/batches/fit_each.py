"""`fit_each`, which takes arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ... import _native
from ..._errors import DataError, FormulaError, NothingToFit
from ..._input.arrays import (
    ArrayInput,
    as_matrix,
    as_vector,
    check_finite,
    check_indexes,
    declared_order,
    matrix_for_core,
)
from ..._input.columns.column import Array, Mask, as_factor
from ..._input.columns.from_numpy import from_numpy
from ..._input.columns.response import Response
from ..._model.array_part import ArrayPart
from ..._model.model import Model
from ..._model.options.conflicts import check_conflicts, features_of
from ..._model.options.estimation import (
    COEFF_TOLERANCE,
    MAX_ITERATIONS,
    NO_PENALTY,
    OBJECTIVE_FUNCTION_TOLERANCE,
    Estimation,
)
from ..._model.rows.array_rows import ArrayRows, as_frames, read_arrays
from ..._model.statistics import two_sided
from ..._model_frame.from_arrays import array_frame, flattened
from ..._model_frame.survey import Survey
from ..._results.batch_result import Fits
from ..._runtime.checks import check_flag
from ..._runtime.progress import Progress
from ..array_fit import fit_array_rows
from ..fit import threads_for
from .columns import as_events, blocks_of, is_one_table, with_declared_order
from .one_model import OneModel
from .table import (
    BAD_VALUES,
    STATUSES,
    Table,
    log10_p_values,
    ratio_p_values,
    split_firth,
    warn_of_covariances,
    warn_of_statuses,
)

_Part = tuple[list[object], Table]  # some models' keys and numbers


def fit_each(
    X: ArrayInput,
    y: ArrayInput,
    *,
    add: ArrayInput = None,
    by: ArrayInput = None,
    intercept: bool = True,
    absorb: ArrayInput = None,
    strata: ArrayInput = None,
    trials: ArrayInput = None,
    fweights: ArrayInput = None,
    pweights: ArrayInput = None,
    offset: ArrayInput = None,
    cluster: ArrayInput = None,
    cov_type: str | None = None,
    firth: bool | str = False,
    l1: float = NO_PENALTY,
    l2: float = NO_PENALTY,
    max_iterations: int = MAX_ITERATIONS,
    coeff_tolerance: float = COEFF_TOLERANCE,
    objective_function_tolerance: float = OBJECTIVE_FUNCTION_TOLERANCE,
    threads: int | None = None,
) -> Fits:
    """Fit a model for each column of `add`, for each column of `y`, or for each group of `by`.

    Each model has the numbers of its own `fit`. NaN in `y`, `add` or a dense `X` leaves that row out of the models that
    use it. One model's trouble never stops the others: it shows in `status`, and one warning counts such models.

    Parameters
    ----------
    X : array_like of shape (n, p), or None
        The columns that all the models have.
    y : array_like of shape (n,) or (n, models)
        The response, as in `fit`; or, without `add` and `by`, a column for each model.
    add : array_like of shape (n, models), optional
        The candidates, of which each model has one: an array, memory-mapped or not, a frame, a sparse matrix, or an
        iterable of such blocks of columns.
    by : array_like of shape (n,), optional
        A label for each row. Each label's rows get a model.
    intercept : bool, default True
        Whether to add an intercept, as the first coefficient.
    absorb : list of array_like, optional
        Factors to absorb as fixed effects, each with a label for each row. Their effects take the intercept's place.
        Rows in a level whose outcome never varies are set aside.
    strata : array_like or list of array_like, optional
        A label for each row, for the conditional logit. `X` is copied unless each stratum's rows are together.
    trials : array_like of shape (n,), optional
        The number of trials in each row.
    fweights : array_like of shape (n,), optional
        Frequency weights: how many times each row is repeated.
    pweights : array_like of shape (n,), optional
        Sampling weights. They cannot be combined with `fweights`.
    offset : array_like of shape (n,), optional
        A term of the linear predictor whose coefficient is fixed at 1.
    cluster : array_like or list of array_like, optional
        A label for each row, for clustered standard errors; or a list of up to four such arrays.
    cov_type : str, optional
        The kind of standard error. "model" is from the inverse of X'WX, "robust" is the sandwich times n / (n - 1),
        "HC0" to "HC3" are as in R's vcovHC, and "none" gives estimates alone. The default is "cluster" if there are
        clusters, "robust" under sampling weights, and otherwise "model".
    firth : bool or "fallback", default False
        True for Firth's penalty in every model, or "fallback" for it in just the separated ones.
    l1 : float, default 0
        The lasso penalty, which makes some coefficients exactly 0. The standard errors are then NaN.
    l2 : float, default 0
        The ridge penalty. With `cov_type="none"` it allows 10,000,000 columns in place of 10,000.
    max_iterations : int, default 25
        The most steps from one start. A fit that takes 10 or more and has not converged is started again.
    coeff_tolerance : float, default 1e-6
        The tolerance for the largest step divided by the largest coefficient. 0 turns this test off.
    objective_function_tolerance : float, default 1e-8
        The tolerance for the relative change of the deviance. 0 turns this test off.
    threads : int, optional
        The most threads to use. The default is all that the process is allowed.

    Returns
    -------
    Fits
        Arrays with a row for each model.

    Raises
    ------
    DataError
        If the arrays are invalid or are Dask's, or have a fault that every model shares.
    FormulaError
        If an option is invalid, or two options cannot be combined.

    Examples
    --------
    >>> fl.fit_each(X, y, add=infert[["parity", "induced"]]).coefficients.round(3)
    array([-0.257,  0.434])
    """
    always, fallback = split_firth(firth)
    estimation = Estimation(
        cov_type=cov_type,
        firth=always,
        l1=l1,
        l2=l2,
        max_iterations=max_iterations,
        coeff_tolerance=coeff_tolerance,
        objective_function_tolerance=objective_function_tolerance,
        threads=threads,
    )
    per_row = flattened(
        {
            "absorb": absorb,
            "strata": strata,
            "trials": trials,
            "fweights": fweights,
            "pweights": pweights,
            "offset": offset,
            "cluster": cluster,
        }
    )
    check_flag("intercept", intercept)
    check_conflicts(estimation.asked() | features_of(per_row) | ({"firth"} if fallback else set()))
    if any(type(each).__module__.startswith("dask") for each in (X, y, add, by)):
        raise DataError("fit_each does not take Dask's arrays. Use logit_each on a Dask frame, or give add in blocks.")
    has_responses = not is_one_table(y) or (
        len(np.shape(y)) == 2 and (np.shape(y)[1] > 1 or (add is None and by is None))
    )
    if (add is not None) + (by is not None) + has_responses != 1:
        raise FormulaError("fit_each needs just one of add=, by=, and a y with a column for each model.")
    if X is None and not is_one_table(y):
        raise DataError("With y in blocks, X must show the number of rows. For no columns, use np.empty((rows, 0)).")
    models = _Models(
        np.empty((np.shape(y)[0], 0)) if X is None else X,
        None if has_responses else y,
        per_row,
        intercept,
        estimation,
        fallback,
    )
    many = y if has_responses else add
    total = np.shape(many)[-1] if many is not None and is_one_table(many) and len(np.shape(many)) == 2 else None
    keys: list[object] = []
    tables = []
    if has_responses:
        parts = models.by_response(y)
    elif by is None:
        parts = models.by_column(add)
    else:
        parts = models.by_group(by)
    with Progress(None) as progress:
        for own, table in parts:
            keys += own
            tables.append(table)
            progress.count(len(keys), total, "models")
    if not keys:
        raise DataError("There is no model to fit: add, by or y has no columns or labels.")
    table = Table.joined(tables)
    if len(models.problems) == len(keys):  # so the fault is in what they share
        raise DataError(f"No model could be fitted. {models.problems[0]}")
    problem = f"One could not be fitted: {models.problems[0]}" if models.problems else ""
    warn_of_statuses(table.verdicts, always, problem)
    warn_of_covariances(table.is_singular)
    values, errors = (
        each[:, 0] if add is not None else each for each in (table.coefficients, np.sqrt(table.variances))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        z = values / errors
    ratios = None if add is None else ratio_p_values(table.ratio, 1)
    labels = np.array(keys, dtype=None if all(isinstance(key, int | float) for key in keys) else object)
    return Fits(
        labels,
        STATUSES[table.verdicts],
        values,
        errors,
        two_sided(z),
        log10_p_values(z),
        ratios,
        table.deviance,
        table.n_valid,
    )


def _present(values: Array) -> Mask:
    missing = from_numpy(values, "y").missing()
    return np.ones(len(values), dtype=bool) if missing is None else ~missing


class _ArrayModel(OneModel[Estimation]):
    """An added column is the last of X."""

    rows: ArrayRows

    def __init__(self, rows: ArrayRows, has_added: bool) -> None:
        self.rows = rows
        self.has_added = has_added

    def fit(self, estimation: Estimation) -> Model:
        return fit_array_rows(self.rows, estimation)

    def source(self, model: Model) -> _native.Source:
        return self.rows.source(self.rows.design)

    def reported_places(self, model: Model) -> Array:
        places = np.arange(model.estimate.columns)[model.positions]
        return places[-1:] if self.has_added else places

    def shared_columns(self, model: Model) -> list[int]:
        return list(range(0 if model.part.intercept else 1, model.estimate.columns - 1))


class _Models:
    """The core fits them as a batch, unless their rows are grouped by clusters, absorbed factors or strata."""

    def __init__(
        self,
        X: ArrayInput,
        y: ArrayInput,
        per_row: Mapping[str, ArrayInput],
        intercept: bool,
        estimation: Estimation,
        fallback: bool,
    ) -> None:
        check_indexes({"X": X, "y": y, **per_row})
        self.problems: list[str] = []  # why some models' own rows allowed no fit
        self._given, self._X = X, as_matrix(X, estimation.most_columns)
        self._intercept, self._estimation, self._fallback = intercept, estimation, fallback
        self._rows, self._threads = self._X.shape[0], estimation.thread_count()
        self._per_row = {name: as_vector(values, name, self._rows, numeric=False) for name, values in per_row.items()}
        self._is_batch = not features_of(per_row) & {"cluster", "absorbed factors", "strata"}
        has_intercept = intercept and not features_of(per_row) & {"absorbed factors", "strata"}
        self._size = self._X.shape[1] + 1 if has_intercept else self._X.shape[1]
        self._places = slice(0 if intercept else 1, None)
        y = y if "trials" in per_row else with_declared_order(y)
        self._y = np.zeros(self._rows) if y is None else as_vector(y, "y", self._rows, numeric=False)
        self._keep = has_y = _present(self._y)
        if isinstance(self._X, np.ndarray):
            self._keep = has_y & _native.mark_non_finite([*self._X.T], self._rows, self._threads)[0]
            if np.isinf(self._X[~self._keep]).any():
                check_finite(np.nan_to_num(self._X, nan=0, posinf=np.inf, neginf=-np.inf))
        else:
            check_finite(self._X)
        filled = (
            y if y is not None and has_y.all() else np.where(has_y, self._y, self._y[has_y][0] if has_y.any() else 0)
        )
        frame = array_frame(
            {"X": self._X, "y": filled, **{name: per_row[name] for name in per_row if "[" not in name}},
            0,
            estimation.most_columns,
        )
        if frame.outcomes and (order := declared_order(y)) and set(frame.outcomes.seen) <= set(order):
            frame = replace(frame, outcomes=replace(frame.outcomes, order=order))  # filling the gaps loses it
        self._frame = replace(frame, keep=None if (keep := frame.kept() & self._keep).all() else keep)
        self._response = None if y is None or frame.outcomes is None else self._decide_response()
        if self._response and frame.outcomes and frame.outcomes.pair and not self._is_batch:
            self._y = self._response.events(frame.outcomes)  # so that no model chooses an event of its own
        self._options = estimation.for_core("pweights" in per_row, 0, self._X.shape[1])
        self._options.columns = range(0 if intercept else 1, self._X.shape[1] + 1)

    def _decide_response(self) -> Response:
        found = Survey((), {}, sampled=False)
        found.add(replace(self._frame, variables={}))
        try:
            return found.decide_response("y", None, "give the successes as y, with trials") or Response(1, 0)
        except NothingToFit:  # each model then reports that as its status
            return Response(None, None)

    def _block(self, added: Array | None = None) -> _native.Block:
        arguments = matrix_for_core(self._X) | self._frame.per_row(self._response)
        return _native.Block(self._rows, added=() if added is None else [added], **arguments)

    def _alone(self, rows: Mask | Array, y: Array, added: Array | None = None) -> Table:
        X, size = self._X[rows], self._size if added is None else 1
        per_row = {"y": y[rows]} | {name: values[rows] for name, values in self._per_row.items()}
        if added is not None:
            from scipy import sparse

            X = (
                np.column_stack([X, added[rows]])
                if isinstance(X, np.ndarray)
                else sparse.hstack([X, added[rows, None]], "csr")
            )
        if "trials" in per_row and ((per_row["y"] < 0) | (per_row["y"] > per_row["trials"])).any():
            return Table.without_data(0, size, BAD_VALUES)
        arguments, estimation = {"X": X, **per_row}, self._estimation
        part, threads = ArrayPart.of(arguments, self._intercept, estimation), threads_for(X, estimation)
        try:
            with (
                as_frames(arguments, estimation.most_columns, threads) as frames,
                read_arrays(frames, lambda: part, threads) as own_rows,
            ):
                return _ArrayModel(own_rows, added is not None).run(estimation, self._fallback).table
        except NothingToFit as error:
            return Table.without_data(error.rows, size)
        except DataError as error:
            if isinstance(error.__context__, _native.BadValues):
                return Table.without_data(0, size, BAD_VALUES)
            self.problems.append(str(error))  # such as that its rows are all in one cluster
            return Table.without_data(len(per_row["y"]), size)

    def _checked(self, table: Table, keys: list[object], name: str, rule: str) -> Table:
        if (is_bad := table.verdicts == BAD_VALUES).any():
            raise DataError(f"The model for {keys[int(is_bad.argmax())]!r} of {name} cannot be fitted. {rule}")
        return table

    def by_column(self, add: ArrayInput) -> Iterator[_Part]:
        for keys, block in blocks_of(add, "add", self._given, self._rows, copies=False):
            if self._is_batch:
                source = _native.Source((self._block(block),), self._threads)
                table = Table.of_core(_native.fit_each_column(source, self._options, self._fallback, len(keys)))
            else:
                table = Table.joined([self._alone(self._keep & ~np.isnan(each), self._y, each) for each in block.T])
            yield (
                keys,
                self._checked(table, keys, "add", "That column or X is infinite, or too large or small to square."),
            )

    def by_response(self, y: ArrayInput) -> Iterator[_Part]:
        has_trials = self._frame.trials is not None
        if not has_trials:
            y = with_declared_order(y) if is_one_table(y) else map(with_declared_order, y)
        for keys, block in blocks_of(y, "y", self._given, self._rows, copies=not has_trials):
            block = block if has_trials else as_events(block, keys)
            if self._is_batch:
                source = _native.Source((self._block(block),), self._threads)
                found = _native.fit_each_response(source, self._options, self._fallback, len(keys), has_trials)
                table = Table.of_core(found, self._places)
            else:
                table = Table.joined([self._alone(self._keep & ~np.isnan(each), each) for each in block.T])
            yield (
                keys,
                self._checked(table, keys, "y", "Successes must be from 0 to trials, and X small enough to square."),
            )

    def by_group(self, by: ArrayInput) -> Iterator[_Part]:
        check_indexes({"X": self._given, "by": by})
        labels = as_factor(from_numpy(as_vector(by, "by", self._rows, numeric=False), "by"))
        if labels.kind != "factor":
            return
        declared: ArrayInput = getattr(getattr(by, "dtype", None), "categories", None)
        is_declared = hasattr(declared, "get_indexer") and (places := declared.get_indexer(labels.levels)).min() >= 0
        order = np.argsort(places if is_declared else labels.levels, kind="stable")
        codes, keys = labels.by_level(np.argsort(order).astype(np.int32), np.int32(-1)), labels.levels[order].tolist()
        if self._is_batch:
            found = _native.fit_each_group(
                self._block(), self._options, self._fallback, codes, len(keys), None, self._threads
            )
            yield (
                keys,
                self._checked(Table.of_core(found, self._places), keys, "by", "X is too large or small to square."),
            )
            return
        rows = np.flatnonzero(self._keep)[np.argsort(codes[self._keep], kind="stable")]
        for key, own in zip(keys, np.split(rows, np.searchsorted(codes[rows], range(len(keys))))[1:], strict=True):
            clusters = (values[own] for name, values in self._per_row.items() if name.startswith("cluster"))
            has_errors = all((each != each[:1]).any() for each in clusters)  # errors need two clusters or more
            table = self._alone(own, self._y) if has_errors else Table.without_data(len(own), self._size)
            yield [key], self._checked(table, [key], "by", "X is too large or small to square.")
