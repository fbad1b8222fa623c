"""Predictions for the rows of any source: as a frame, a lazy frame, or a file."""

import functools
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ... import _native
from ..._errors import DataError, FormulaError, suggestion
from ..._input.chunk import Chunk
from ..._input.columns.column import Floats
from ..._input.data import Data, Score, UserData
from ..._input.opening import open_data
from ..._model.covariance import with_own_covariance, without_negligible
from ..._model.estimability import rests_on_separation
from ..._model.estimate import Estimate
from ..._model.model import Model
from ..._model.statistics import normal_quantile
from ..._runtime.checks import check_choice, check_flag
from ..._runtime.progress import Progress
from ..._runtime.threads import default_threads
from .array_prediction import check_type, predicted
from .diagnostics import DIAGNOSTICS, check_diagnostics, diagnose
from .output import write_tables
from .scoring import Scorer
from .shares import StratumTotals


@dataclass(frozen=True)
class Wanted:
    type: str = "response"
    std_errors: bool = False
    interval: Any = None
    residuals: bool = False
    diagnostics: bool = False

    def __post_init__(self) -> None:
        check_choice("type", self.type, ("response", "link", "population"))
        check_flag("std_errors", self.std_errors)
        check_flag("residuals", self.residuals)
        check_flag("diagnostics", self.diagnostics)

    @functools.cached_property
    def quantile(self) -> float | None:
        if self.interval is None or self.interval is False:
            return None
        return normal_quantile(0.95 if self.interval is True or self.interval == "confidence" else self.interval)

    @property
    def names(self) -> list[str]:
        names = ["prediction"]
        if self.std_errors:
            names.append("std_error")
        if self.quantile:
            names += ["lower", "upper"]
        if self.residuals:
            names.append("residual")
        if self.diagnostics:
            names += DIAGNOSTICS
        return names


def _check_wanted(model: Model, wanted: Wanted) -> None:
    check_type(model, wanted.type)
    if wanted.diagnostics:
        check_diagnostics(model)
    if wanted.std_errors or wanted.quantile:
        if not model.estimate.has_errors:
            raise FormulaError(
                "std_errors and interval cannot be combined with cov_type='none' or l1. Fit again without it."
            )
        model.check_allows("prediction errors")
        if wanted.type == "response":
            model.check_allows("probability errors")
    if wanted.residuals:
        model.check_allows("residuals")


def _stratum_totals(scorer: Scorer, chunks: Iterator[Chunk]) -> StratumTotals:
    totals = StratumTotals()
    for frame in (scorer.frame(scorer.transformed(chunk)) for chunk in chunks):
        link = scorer.model.estimate.predict(scorer.model.design.block(frame), False, scorer.threads)
        totals.merge(StratumTotals().add(frame.variables, link))
    return totals


def _link_errors(estimate: Estimate, block: _native.Block, threads: int) -> Floats:
    variances = estimate.link_variances(block, threads)
    variances[rests_on_separation(estimate, block, threads)] = np.nan
    if estimate.has_singular_covariance and estimate.variance_floor:
        own = with_own_covariance(estimate).link_variances(block, threads)
        variances = without_negligible(variances, estimate.variance_floor * own)
    return np.sqrt(variances)


def _score(scorer: Scorer, wanted: Wanted, totals: StratumTotals | None, chunk: Chunk) -> dict[str, Floats]:
    from scipy.special import expit

    data, estimate = scorer.transformed(chunk), scorer.model.estimate
    frame = scorer.frame(data)
    block = scorer.model.design.block(frame)
    scorer.check_estimable(block)
    if totals:
        return {"prediction": totals.shares(frame.variables, estimate.predict(block, False, scorer.threads))}
    as_probability = wanted.type != "link"
    columns = {"prediction": predicted(scorer.model, estimate, block, wanted.type, scorer.threads)}
    if wanted.std_errors or wanted.quantile:
        link, error = estimate.predict(block, False, scorer.threads), _link_errors(estimate, block, scorer.threads)
        if wanted.std_errors:
            columns["std_error"] = error * expit(link) * expit(-link) if as_probability else error
        if wanted.quantile:
            lower, upper = link - wanted.quantile * error, link + wanted.quantile * error
            columns["lower"] = expit(lower) if as_probability else lower
            columns["upper"] = expit(upper) if as_probability else upper
    if wanted.residuals:
        probability = columns["prediction"] if as_probability else expit(columns["prediction"])
        columns["residual"] = scorer.observed(data)[0] - probability
    if wanted.diagnostics:
        columns |= diagnose(scorer, data, frame)
    return columns


def _as_frame(score: Score, keep: Sequence[str], chunk: Chunk) -> pd.DataFrame:
    scores = score(chunk)
    frame = chunk.to_pandas(keep).assign(**scores) if keep else pd.DataFrame(scores, copy=False)
    frame.index = pd.RangeIndex(chunk.rows) if chunk.index is None else chunk.index
    return frame


def _as_table(score: Score, keep: Sequence[str], chunk: Chunk) -> pa.Table:
    scores = {name: pa.array(values, from_pandas=True) for name, values in score(chunk).items()}
    return pa.table({name: chunk.to_arrow(name) for name in keep} | scores)


def _check_keep(keep: str | Iterable[str], available: list[str], outputs: list[str]) -> list[str]:
    if keep is None:
        return []
    names = [keep] if isinstance(keep, str) else list(dict.fromkeys(map(str, keep)))
    for name in names:
        if name not in available:
            raise FormulaError(f"There is no column {name!r}, which keep names. {suggestion(name, available)}")
        if name in outputs:
            raise FormulaError(
                f"keep names {name!r}, which is also a column of the predictions. Rename it in the data."
            )
    return names


def _may_be_input(target: Path, data: Data) -> bool:
    """Lazy frames and queries do not say which files they read, so there a file is judged by its columns."""
    paths = data.paths()
    if paths is not None:
        return any(os.path.samefile(target, path) for path in paths)
    try:
        with open_data(target) as existing:
            names = set(existing.names)
    except DataError:
        return False
    return names.issuperset(data.names) or ("prediction" not in names and not names.isdisjoint(data.names))


def predict_frame(
    model: Model,
    data: UserData,
    wanted: Wanted,
    unseen: str,
    keep: str | Iterable[str] = (),
    output: str | os.PathLike[str] | None = None,
) -> UserData:
    _check_wanted(model, wanted)
    has_shares = model.likelihood.predicts_shares and wanted.type == "response"
    with open_data(data) as opened:
        kept = _check_keep(keep, opened.names, wanted.names)
        scorer = Scorer(
            model,
            opened,
            default_threads(),
            unseen,
            response=wanted.residuals or wanted.diagnostics,
            weights=wanted.diagnostics,
            kept=kept,
            strata=has_shares,
            population=wanted.type == "population",
        )
        columns, totals = scorer.columns(opened.names, kept), None
        if has_shares:
            opened.will_read_twice(columns)
            chunks = opened.chunks(columns, scorer.threads, Progress(), 0)
            totals = chunks.fold(functools.partial(_stratum_totals, scorer), StratumTotals.merge)
        score = functools.partial(_score, scorer, wanted, totals)
        if output is not None:
            target = Path(output).expanduser()
            if target.is_file() and _may_be_input(target, opened):
                raise DataError(
                    f"The output {target} is also the input, or has its columns. "
                    "Choose another name, or remove it first."
                )
            empty = pa.table(
                {name: pa.array([], pa.null() if name in kept else pa.float64()) for name in (*kept, *wanted.names)}
            )
            write_tables(opened.each(columns, functools.partial(_as_table, score, kept)), empty, target)
            return target
        lazy = opened.lazy_frame(columns, kept, score, wanted.names)
        if lazy is not None:
            return lazy
        indexed = []

        def convert(chunk: Chunk) -> pd.DataFrame:
            indexed.append(chunk.index is not None)
            return _as_frame(score, kept, chunk)

        frames = list(opened.each(columns, convert))
    if not frames:
        return pd.DataFrame(np.empty((0, len(kept) + len(wanted.names))), columns=[*kept, *wanted.names])
    return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=not all(indexed))
