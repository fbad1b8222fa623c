"""`logit_each`, which takes a formula."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import DataError, FormulaError
from ..._formula.expression import Expression, parse_expression
from ..._formula.terms import parse_formula, uses_dot
from ..._formula.tokens import tokenize
from ..._input.data import Data, UserData
from ..._input.opening import open_data
from ..._model.options.conflicts import check_conflicts, grouping_features
from ..._model.options.specification import Specification, specification_of
from ..._model_frame.design.encoder import Encoder
from ..._model_frame.design.evaluated import Evaluated
from ..._model_frame.design.transformed import Transformed
from ..._model_frame.groups.labels import sort_key
from ..._runtime.progress import Progress
from ..plan import plan
from .alone import Job
from .groups import check_one_event
from .shuffled_groups import each_group
from .table import split_firth, warn_of_covariances, warn_of_statuses
from .terms import each_added, each_response, parse_added
from .tidy import Labelled, tidy

_NOT_TAKEN = ("variable_selection", "cube_predictions", "cov_data", "cov_coef", "method", "initial_values", "verbose")


def _texts(name: str, given: str | Iterable[str] | None) -> list[str]:
    if given is None:
        return []
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not texts or not all(isinstance(each, str) for each in texts) or len(set(texts)) < len(texts):
        raise FormulaError(f"{name} must be text, or a list of one or more texts that are all different.")
    return texts


def logit_each(
    formula: str,
    data: UserData,
    *,
    add: str | Iterable[str] | None = None,
    responses: str | Iterable[str] | None = None,
    by: str | Sequence[str] | None = None,
    firth: bool | str = False,
    compute_context: object = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit a formula once for each added term, for each response, or for each group.

    Give just one of `add`, `responses` and `by`. Each model has the numbers of its own `logit`, and a row that is
    missing for one is left out of that one alone. One model's trouble never stops the others: it shows in `status`, and
    one warning counts such models.

    Parameters
    ----------
    formula : str
        What all the models share, written as for `logit`.
    data : frame, dict, path, Csv, Query, iterable or callable
        A pandas, Polars, Arrow, Dask or Spark frame; a dict of arrays; a path, folder, glob or list of paths; a `Csv`
        or a `Query`; or frames from an iterable, or from a function that returns one.
    add : str or list of str, optional
        Terms, of which each model has one, such as `["a", "log(b)", "C(c)"]`.
    responses : str or list of str, optional
        Responses, for a formula that has none, such as `"~ age + sex"`.
    by : str or list of str, optional
        Columns whose groups each get a model.
    firth : bool or "fallback", default False
        True for Firth's penalty in every model, or "fallback" for it in just the separated ones.
    compute_context : dask.distributed.Client or pyspark.sql.SparkSession, optional
        The engine whose workers are to read and fit the paths in `data`.
    **options
        Those of `logit`, except `variable_selection`, `cube_predictions`, `cov_data`, `cov_coef`, `method`,
        `initial_values`, `gradient_tolerance` and `verbose`.

    Returns
    -------
    pandas.DataFrame
        A row for each coefficient of each model: `model`, `term`, `estimate`, `std_error`, `z_value`, `p_value`,
        `log10_p_value`, `n_valid` and `status` (as in `Fits`). With `add`, it has only the added terms' rows, and also
        `lr_p_value`.

    Raises
    ------
    FormulaError
        If the formula or an option is invalid, a column does not exist, or two options cannot be combined.
    DataError
        If the data cannot be read or fitted.

    Examples
    --------
    >>> fl.logit_each("case ~ age", infert, add=["parity", "induced"])[["model", "estimate", "status"]].round(3)
         model  estimate     status
    0   parity     0.015  converged
    1  induced     0.051  converged
    """
    added, outcomes, groups = _texts("add", add), _texts("responses", responses), _texts("by", by)
    if sum(map(bool, (added, outcomes, groups))) != 1:
        raise FormulaError("logit_each needs just one of add=, responses= and by=.")
    always, fallback = split_firth(firth)
    specification = specification_of("logit_each", options | {"firth": always}, _NOT_TAKEN)
    terms, sides = {text: parse_added(text) for text in added}, {text: parse_expression(text) for text in outcomes}
    others = [*(each for own in terms.values() for each in own.variables.values()), *sides.values()]
    if outcomes and parse_formula(formula).response:
        raise FormulaError("With responses=, the formula must have none of its own. Write it as '~ x + z'.")
    with (
        Progress(specification.report_progress) as progress,
        open_data(data, compute_context, specification.blocks_per_read) as opened,
    ):
        text = f"{outcomes[0]} {formula}" if outcomes else formula
        encoder = _plan_shared(text, opened, specification, added, others, groups)
        shared = encoder.formula
        features = grouping_features(len(shared.absorbed), bool(shared.strata), bool(shared.random))
        features.add("a batch of models")
        check_conflicts(replace(specification, firth=always or fallback).asked() | features)
        job = Job(encoder, specification, fallback)
        if groups:
            parts, keys = _by_group(job, opened, groups, progress)
        else:
            keys = added or outcomes
            parts = _counted(
                each_added(job, opened, terms) if added else each_response(job, opened, sides), len(keys), progress
            )
    if all(part.problem for part in parts if part.keys):  # so the fault is in what they share
        error = DataError if groups or specification.cluster else FormulaError
        reason = next(part.problem for part in parts if part.keys)
        raise error(f"No {'group' if groups else 'model'} could be fitted. {reason}")
    problem = next((f"{part.keys[0]!r} could not be fitted: {part.problem}" for part in parts if part.problem), "")
    warn_of_statuses(np.concatenate([part.table.verdicts for part in parts]), always, problem)
    warn_of_covariances(np.concatenate([part.table.is_singular for part in parts]))
    return tidy(parts, keys, bool(added))


def _plan_shared(
    text: str, data: Data, specification: Specification, added: list[str], also: list[Expression], by: list[str]
) -> Encoder:
    """What all the models have. In an unadjusted scan, such as of 'y ~ strata(set)', that is no model by itself."""
    if added and not specification.cube and not uses_dot(text):
        shared = parse_formula(text)
        if not shared.terms and (shared.strata or not shared.intercept):
            after = next(token.start for token in tokenize(text) if token.text == "~") + 1
            first, _ = plan(f"{text[:after]} {added[0]} + {text[after:]}", data, specification, also)
            return replace(first, formula=shared)
    return plan(text, data, specification, also, reserved=by)[0]


def _counted(parts: Iterator[Labelled], total: int, progress: Progress) -> list[Labelled]:
    found, done = [], 0
    for part in parts:
        found.append(part)
        done += len(part.keys)
        progress.count(done, total, "models")
    return found


def _by_group(job: Job, data: Data, by: list[str], progress: Progress) -> tuple[list[Labelled], list[Any]]:
    # What would go wrong in every group is an error, and not a status.
    if first := data.peek(job.encoder.columns_to_read(data.names, by)):
        Evaluated(job.encoder, Transformed(first.head(), job.encoder.recipe))
    parts, orders = each_group(job, data, by, progress)
    if not parts:
        raise DataError(f"No row has a value of {' and '.join(by)}, so there is no group to fit.")
    assert job.encoder.formula.response is not None
    check_one_event(parts, job.encoder.formula.response.label)
    return parts, sorted((key for part in parts for key in part.keys), key=sort_key(orders))
