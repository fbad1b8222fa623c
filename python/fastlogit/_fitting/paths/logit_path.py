"""Defines `logit_path`, which fits a lasso or elastic-net path to a formula."""

import contextlib
import functools
import pickle
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import DataError, FormulaError, counted, suggestion
from ..._formula.roles import CLUSTER
from ..._formula.terms import parse_formula
from ..._input.arrays import ArrayInput, check_indexes
from ..._input.columns.column import Floats
from ..._input.data import UserData
from ..._input.opening import open_data
from ..._model.estimate import Estimate
from ..._model.model import Model
from ..._model.options.conflicts import RANDOM_INTERCEPTS, check_conflicts
from ..._model.options.specification import specification_of
from ..._model.rows.formula_rows import read_rows
from ..._model_frame.design.design import Design
from ..._model_frame.design.variables import describe_variables
from ..._model_frame.groups.grouping import find_grouping
from ..._model_frame.model_frame import Cause
from ..._results.logit_result import LogitResult
from ..._results.path_result import Path, Template
from ..._runtime.progress import Progress
from ..formula_fit import formula_part_of
from ..logit import recorded
from ..plan import plan
from ..route import model_of
from .folds import Folded, check_count, in_folds
from .tracing import PathOptions, trace

# The options of `logit` that a path refuses.
_NOT_TAKEN = (
    "cluster",
    "cov_type",
    "cov_coef",
    "cov_data",
    "cube",
    "cube_predictions",
    "variable_selection",
    "drop_first",
    "drop_main",
    "firth",
    "l1",
    "l2",
    "bias_correction",
    "method",
    "initial_values",
    "max_iterations",
    "verbose",
    "coeff_tolerance",
    "objective_function_tolerance",
)


class _FormulaTemplate(Template[LogitResult]):
    """Turns a point of a path into a LogitResult."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.positions = model.design.positions
        self.estimated = model.estimate.estimated

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # transforms are often lambdas, which pickle refuses

        return _unpickle, (cloudpickle.dumps(self._model),)

    def labels(self) -> list[str]:
        return list(self._model.labels)

    def table(self, values: Floats, penalties: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, index=pd.Index(penalties, name="penalty"), columns=self._model.labels.copy())

    def result(self, estimate: Estimate, l1: float, l2: float, description: str) -> LogitResult:
        design = self._model.design
        # Of a factor whose every level has a coefficient, one is redundant.
        used = estimate.estimated & ((estimate.coefficients != 0) | (estimate.zeros == 0))
        spare = (used[design.places(term)].sum() - len(own) for term, own in design.coded_columns(False).items())
        estimate = estimate._replace(zeros=estimate.zeros + sum(max(int(count), 0) for count in spare))
        options = self._model.formula_part.options | {"l1": l1, "l2": l2, "path": description}
        return LogitResult(
            self._model._replace(estimate=estimate, part=replace(self._model.formula_part, options=options))
        )


def _unpickle(state: bytes) -> _FormulaTemplate:
    return _FormulaTemplate(pickle.loads(state))


def _free_columns(design: Design, unpenalised: str | Iterable[str], style: str) -> list[int]:
    """Returns the positions of the unpenalised columns. Each name is a term, or one coefficient's label."""
    terms = {frozenset(term): design.places(term).tolist() for term in design.terms}
    labels = dict(zip(design.labels(style), design.positions.tolist(), strict=True))
    if isinstance(unpenalised, str) or not isinstance(unpenalised, Iterable):
        unpenalised = [unpenalised]
    free = []
    for name in unpenalised:
        if name in labels:
            free.append(labels[name])
            continue
        try:
            named_terms = parse_formula(f"~ {name}").terms
            if not named_terms:
                raise KeyError(name)
            for term in named_terms:
                free += terms[frozenset(term)]
        except (FormulaError, KeyError):
            hint = suggestion(str(name), map(design.formula.term_label, design.terms), "terms")
            raise FormulaError(f"unpenalised has {name!r}, which is no term of the formula. {hint}") from None
    return free


def logit_path(
    formula: str,
    data: UserData,
    *,
    l1_ratio: float = 1.0,
    penalties: int | Sequence[float] = 100,
    standardize: bool = True,
    unpenalised: str | Iterable[str] = (),
    folds: ArrayInput = None,
    seed: int = 0,
    compute_context: object = None,
    **options: Any,
) -> Path[LogitResult]:
    """Fit a formula by the lasso or the elastic net over a sequence of penalties, as R's glmnet does.

    A factor has a column for every level, and so no reference.

    Parameters
    ----------
    formula : str
        The response and the terms, as for `logit`, but without absorbed factors or strata.
    data : frame, dict, path, Csv, Query, iterable or callable
        A pandas, Polars, Arrow, Dask or Spark frame; a dict of arrays; a path, folder, glob or list of paths; a `Csv`
        or a `Query`; or frames from an iterable, or from a function that returns one.
    l1_ratio : float, default 1
        The share of the penalty that is on the coefficients' sizes, from 1 for the lasso to 0 for ridge.
    penalties : int or list of float, default 100
        The penalties; or how many to take, from the least that leaves every coefficient at 0 down to 1e-4 of it (1e-2
        with more columns than rows).
    standardize : bool, default True
        Whether the penalty is on the coefficients of columns with a standard deviation of 1. Coefficients are always
        reported in the columns' own units.
    unpenalised : str or list of str, optional
        Terms, or coefficients' labels, that have no penalty.
    folds : int, str or array_like, optional
        For cross-validation: a number of random folds, the name of a column of labels, or a label for each row.
    seed : int, default 0
        The seed of random folds. Repeats that frequency weights or trials count are dealt among them one by one.
    compute_context : dask.distributed.Client or pyspark.sql.SparkSession, optional
        The engine whose workers are to read and fit the paths in `data`.
    **options
        Those of `logit` that say how to read the rows: `fweights`, `pweights`, `event`, `transforms`, the `transform_*`
        options, `row_selection`, `coef_label_style`, `blocks_per_read`, `memory_limit`, `threads` and
        `report_progress`.

    Returns
    -------
    Path
        The coefficients at each penalty and, with folds, the best penalty.

    Raises
    ------
    FormulaError
        If the formula or an option is invalid, a column does not exist, or two options cannot be combined.
    DataError
        If the data cannot be read or fitted.

    Notes
    -----
    With `W` the total weight and `s` the columns' standard deviations, each fit minimises

        deviance / (2 * W) + penalty * sum(l1_ratio * abs(s * b) + (1 - l1_ratio) * (s * b)**2 / 2)

    Examples
    --------
    >>> path = fl.logit_path("case ~ age + parity + spontaneous", infert, folds=5)
    >>> path.at(path.best_penalty_1se).coefficients.round(2).to_dict()
    {'(Intercept)': -1.1, 'age': 0.0, 'parity': 0.0, 'spontaneous': 0.66}
    """
    wanted = PathOptions(l1_ratio=l1_ratio, penalties=penalties, standardize=standardize, folds=folds, seed=seed)
    if isinstance(data, pd.DataFrame):
        check_indexes({"data": data, "folds": folds})
    given = specification_of("logit_path", options, _NOT_TAKEN)
    # A column of folds is read as clusters are, and a penalty lifts the limit on columns.
    reading = replace(given, cluster=folds if isinstance(folds, str) else None)
    wide = replace(reading, l2=1.0, cov_type="none")
    with Progress(given.report_progress) as progress, open_data(data, compute_context, given.blocks_per_read) as opened:
        encoder, _ = plan(formula, opened, reading)
        if isinstance(folds, str) and not given.transform_function:
            names = [*opened.names, *encoder.recipe.transforms]
            if folds not in names:
                raise FormulaError(f"There is no column {folds!r}, which folds names. {suggestion(folds, names)}")
        if encoder.formula.random:
            check_conflicts({RANDOM_INTERCEPTS, "a path"})
        if encoder.formula.groupings():
            raise FormulaError(
                "logit_path cannot be combined with absorbed factors or strata. Use l1= in logit, or write the factor "
                "as a term and name it in unpenalised=."
            )
        with read_rows(opened, encoder, wide, progress) as rows, contextlib.ExitStack() as caches:
            variables = describe_variables(rows.encoder, rows.found, (), wide.most_columns)
            design_with = functools.partial(Design, encoder.formula, variables, False, rows.response)
            design = design_with()
            if isinstance(folds, str):
                if count := rows.read.causes[Cause("missing", folds)]:
                    raise DataError(
                        f"The column {folds} of folds is missing in {counted(count, 'row')}. Every row needs a label."
                    )
                groups = find_grouping([CLUSTER + folds], rows.frames, rows.found)
                check_count(len(groups), rows.found.rows_kept)
                folded = Folded(rows.source(design_with(groups)))
            else:
                fweights = given.fweights is not None
                folded = caches.enter_context(
                    in_folds(design, rows.frames, rows.found, folds, seed=seed, fweights=fweights, threads=rows.threads)
                )
            columns = [0] if design.intercept else []
            for term in design.terms:
                columns += design.places(term)[~design.empty_levels(term)].tolist()
            free = (set(_free_columns(design, unpenalised, given.coef_label_style)) & set(columns)) - {0}
            traced = trace(folded, wanted, columns, sorted(free), progress)
    first = traced.estimate(0, np.isin(np.arange(design.size), columns), has_zeros=False)
    record = recorded("logit_path", formula, given) | {"cov_type": "none"}
    part = formula_part_of(formula, replace(rows, encoder=replace(rows.encoder, clusters=())), design, record)
    model = model_of(rows, part, first)
    return Path(traced, _FormulaTemplate(model), l1_ratio, standardize)
