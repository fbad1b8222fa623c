"""Adjusted probabilities: the mean prediction with some columns set in every row, with errors by the delta method."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._errors import DataError, FormulaError, no_such_column
from ..._input.chunk import Chunk, ChunkWithConstants
from ..._input.columns.column import Floats
from ..._input.data import UserData
from ..._input.opening import open_data
from ..._model.estimability import is_wholly_at_limits, warn_not_estimable
from ..._model.model import Model
from ..._model.statistics import normal_quantile
from ..._model_frame.design.transformed import Transformed
from ..._model_frame.groups.labels import group_rows, sort_key
from ..._runtime.checks import check_choice
from ..._runtime.progress import Progress
from ..prediction.scoring import Scorer
from .averages import averaging_scorer, errors_of_averages
from .population import averages_of

At: TypeAlias = Mapping[str, Any] | None
By: TypeAlias = str | Sequence[str] | None
_OUTPUTS = ("estimate", "std_error", "lower", "upper")
_MOST_NUMBERS = 50_000_000  # in all the margins' gradients


@dataclass
class _Totals:
    """For each group, a row for each setting: its weight, its sum of probabilities and that sum's gradient."""

    by_group: dict[Any, Floats]
    orders: list[list[Any]]  # the declared levels of each column of `by`

    def merge(self, other: "_Totals") -> "_Totals":
        for group, sums in other.by_group.items():
            self.by_group[group] = self.by_group.get(group, 0) + sums
        self.orders = self.orders or other.orders
        return self


def as_lists(at: At, by: By) -> tuple[dict[str, list[Any]], list[str]]:
    """Checks `at` and `by`, and returns the list of values for each column of `at`, and the columns of `by`."""
    if not isinstance(at, Mapping | None):
        raise FormulaError(f"at must be a dict of columns and their values, such as {{'age': [30, 60]}}, not {at!r}.")
    values = {
        name: list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        for name, given in (at or {}).items()
    }
    if by is None:
        groups = []
    elif isinstance(by, list | tuple):
        groups = list(dict.fromkeys(by))
    else:
        groups = [by]
    for name, listed in values.items():
        if not listed or any(np.ndim(value) or pd.isna(value) for value in listed):
            raise FormulaError(f"at needs one or more single values for {name}, and none may be missing.")
    for name in (*values, *groups):
        if not isinstance(name, str) or name in _OUTPUTS or (name in values and name in groups):
            raise FormulaError(
                f"{name!r} must name a column, be in only one of at and by, and not be a column of the result."
            )
    return values, groups


def _with_setting(scorer: Scorer, chunk: Chunk, setting: Mapping[str, Any]) -> Transformed:
    """Sets columns to constants. Whatever is made from them changes too, and a transform that is set is not run."""
    data = scorer.transformed(ChunkWithConstants(chunk, setting) if setting else chunk, without=setting)
    for name in setting.keys() - set(chunk.names):  # the user's function may make it
        data = data.with_column(name, data.chunk.column(name))
    return data


def _check_size(scorer: Scorer, margins: int) -> None:
    if margins * len(scorer.model.estimate.working) > _MOST_NUMBERS:
        raise FormulaError(f"at and by ask for at least {margins:,} margins, which is too many. Ask for fewer at once.")


def _summarise(scorer: Scorer, settings: list[dict[str, Any]], by: list[str], chunks: Iterator[Chunk]) -> _Totals:
    totals = _Totals({}, [])
    for chunk in chunks:
        # The groups and the weights are those of the rows as they are.
        absent = {name: value for name, value in settings[0].items() if name not in chunk.names}
        observed = scorer.transformed(ChunkWithConstants(chunk, absent) if absent else chunk)
        codes, labels, orders = group_rows([observed.named(name, "by") for name in by], chunk.rows)
        if not labels:
            continue
        _check_size(scorer, len(settings) * (len(labels) + len(totals.by_group)))
        averages = (averages_of(scorer, _with_setting(scorer, chunk, setting), observed) for setting in settings)
        sums = np.stack([each.by_group(codes, len(labels)) for each in averages], axis=1)
        found = {label: own for label, own in zip(labels, sums, strict=True) if own[:, 0].any()}
        totals.merge(_Totals(found, orders))
    return totals


def _check_names(scorer: Scorer, available: list[str], at: Iterable[str]) -> None:
    encoder = scorer.model.encoder.for_prediction(False, False)
    recipe = encoder.recipe
    used = {name for each in encoder.expressions() for name in each.names} - recipe.namespace.keys()
    has_code = recipe.function or any(map(callable, recipe.transforms.values()))
    for name in at:
        if name not in used and name not in available:
            raise no_such_column(name, sorted(used), " in the model, which at names")
        if name not in used and not has_code:
            raise FormulaError(f"at names {name!r}, which the model does not use. To split the rows by it, use by=.")


def _estimates(model: Model, sums: Floats, compare: str | None, z: float) -> Floats:
    """Returns one group's estimate, error and interval at each setting, or for each setting against the first."""
    with np.errstate(divide="ignore", invalid="ignore"):
        means = sums[:, 1:] / sums[:, :1]
        in_coefficients = means[:, 1 : 1 + len(model.estimate.working)]
        means[is_wholly_at_limits(model.estimate, in_coefficients), 1:] = np.nan
        if compare == "ratio":
            means = np.column_stack([np.log(means[:, 0]), means[:, 1:] / means[:, :1]])
        if compare:
            means = means[1:] - means[0]
    values = means[:, 0]
    errors = errors_of_averages(model, means)
    table = np.column_stack([values, errors, values - z * errors, values + z * errors])
    if compare == "ratio":
        table = np.exp(table)
        table[:, 1] = table[:, 0] * errors
    return table


def margins(
    model: Model, data: UserData, at: At, by: By, compare: str | None, level: float, unseen: str
) -> pd.DataFrame:
    check_choice("compare", compare, (None, "difference", "ratio"))
    values, groups = as_lists(at, by)
    z = normal_quantile(level)
    settings = [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]
    if compare and len(settings) < 2:
        raise FormulaError("compare needs at least two settings in at, such as at={'treated': [0, 1]}.")
    with open_data(data) as opened:
        scorer = averaging_scorer(model, opened, "margins", unseen, also=groups)
        _check_names(scorer, opened.names, values)
        _check_size(scorer, len(settings))
        chunks = opened.chunks(scorer.columns(opened.names, groups), scorer.threads, Progress(), 0)
        totals = chunks.fold(functools.partial(_summarise, scorer, settings, groups), _Totals.merge)
    if not totals.by_group:
        raise DataError("No row of these data has all of the model's variables, so there is nothing to average over.")
    if any(np.isnan(sums[:, 1]).any() for sums in totals.by_group.values()):
        warn_not_estimable("A margin")

    ordered = sorted(totals.by_group, key=sort_key(totals.orders))
    shown = settings[1:] if compare else settings
    labels = []
    for group in ordered:
        group_values = [group] if len(groups) == 1 else group
        for setting in shown:
            labels.append(dict(zip(groups, group_values, strict=True)) | setting)
    numbers = np.vstack([_estimates(model, totals.by_group[group], compare, z) for group in ordered])
    table = pd.DataFrame(labels, columns=[*values, *groups], index=range(len(numbers)))
    return table.assign(**dict(zip(_OUTPUTS, numbers.T, strict=True)))
