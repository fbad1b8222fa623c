"""The result of `logit`."""

import ast
import copy
import os
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import FormulaError
from .._inference import calibration, collinearity, contrasts, profile, ratios, roc, wald
from .._inference.calibration import Calibration
from .._inference.contrasts import Weights
from .._inference.margins import effects, margins
from .._inference.margins.margins import At, By
from .._inference.nesting import comparison as nesting
from .._inference.prediction import prediction
from .._inference.profile import Labels
from .._input.columns.column import Array, Floats
from .._input.data import UserData
from .._model.omissions import REFERENCE, dropped_columns
from .._model.statistics import Result
from .._model_frame.design.recipe import build_namespace
from .._runtime.checks import Transform, check_number
from .reports import plots, summary, tables
from .reports.formula_wording import FormulaWording
from .reports.maketables import TableSource
from .reports.plots import Axes
from .saving import models


def _correlation(covariance: pd.DataFrame | None) -> pd.DataFrame | None:
    if covariance is None:
        return None
    errors = np.sqrt(np.diag(covariance))
    return covariance / np.outer(errors, errors)


class LogitResult(Result[pd.Series, pd.DataFrame], TableSource):
    """A fitted formula. Wherever a method takes `data`, it takes all that `logit` does.

    `unseen` says what to do with a level that had no rows in the fit: "raise", "nan" or "reference".
    """

    def __reduce__(self) -> tuple[Callable[[bytes], "LogitResult"], tuple[bytes]]:
        import cloudpickle  # transforms are often lambdas, which pickle refuses

        return _unpickle, (cloudpickle.dumps(self._model),)

    def _vector(self, values: Array, name: str, part: slice = slice(None)) -> pd.Series:
        return pd.Series(values, index=self._model.labels[part], name=name, copy=False)

    def _table(self, values: Floats, columns: list[str] | None = None, part: slice = slice(None)) -> pd.DataFrame:
        labels = self._model.labels
        return pd.DataFrame(
            values, index=labels[part], columns=labels[part] if columns is None else columns, copy=False
        )

    @property
    def formula(self) -> str:
        """As it was written; after selection, the chosen model."""
        return self._model.formula_part.text

    @property
    def call(self) -> str:
        """The call that made this fit, with the options that were given."""
        return str(self._model.formula_part.options["call"])

    @property
    def options(self) -> dict[str, Any]:
        """Every option, as a plain value. Functions and objects are given by name."""
        return {
            name: copy.deepcopy(value) for name, value in self._model.formula_part.options.items() if name != "call"
        }

    @property
    def y_names(self) -> list[str]:
        """The response's name, or the two in cbind()."""
        response = self._model.encoder.formula.response
        counts = response.call_of("cbind") if response else None
        return [*map(ast.unparse, counts.args)] if counts else [self._model.formula_part.response_label]

    @property
    def event(self) -> Any:
        """The response value counted as 1; with cbind(), the name of the successes."""
        response = self._model.design.response
        return self.y_names[0] if response is None else response.event

    @property
    def n_missing(self) -> int:
        """The rows left out for a missing value."""
        return self._model.formula_part.n_missing

    @property
    def fixed_effects(self) -> dict[str, pd.Series] | None:
        """For each absorbed factor, the effect of each level. Each factor but the first has a mean of 0."""
        return tables.effect_tables(self._model) if self._model.effects.estimates else None

    @property
    def cor_coef(self) -> pd.DataFrame | None:
        return _correlation(self.cov_coef)

    @property
    def cov_data(self) -> pd.DataFrame | None:
        """With cov_data=True: the weighted covariance of the model's columns, over n_obs - 1."""
        if self._model.formula_part.column_scatter is None:
            return None
        places = self._model.design.positions[1:]
        scatter = self._model.formula_part.column_scatter[np.ix_(places, places)]
        return self._table(scatter * self.n_obs / (self.n_obs - 1 or np.nan), part=slice(1, None))

    @property
    def cor_data(self) -> pd.DataFrame | None:
        return _correlation(self.cov_data)

    @property
    def count_df(self) -> pd.DataFrame | None:
        """With a cube: each cell's levels and weighted count, and any prediction (log-odds) and probability."""
        return tables.cell_table(self._model, self._coefficients()) if self._estimate.cells else None

    @property
    def anova(self) -> pd.DataFrame | None:
        """After selection: a row for the start, and one for each step."""
        return copy.deepcopy(self._model.formula_part.anova)

    @property
    def step_coefs(self) -> pd.DataFrame | None:
        """After selection with keep_step_coefs: the coefficients, with a row for each row of `anova`."""
        return copy.deepcopy(self._model.formula_part.step_coefs)

    def summary(self) -> str:
        """Text to print. A notebook shows it as tables.

        >>> text = model.summary()
        """
        return summary.summarise(self, FormulaWording(self._model))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return summary.summarise(self, FormulaWording(self._model))._repr_html_()

    def _estimates(self, level: float) -> pd.DataFrame:
        return wald.estimates_table(self._model.labels, self._coefficients(), self._std_errors(), level)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient: term, estimate, std_error, z_value, p_value, lower and upper.

        >>> model.tidy().tail(1).round(3)
                  term  estimate  std_error  z_value  p_value  lower  upper
        5  spontaneous     1.077      0.198     5.43      0.0  0.688  1.466
        """
        return self._estimates(level).rename_axis("term").reset_index()

    def odds_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The exponentials of the coefficients and of their Wald intervals.

        >>> model.odds_ratios().loc["spontaneous"].round(2).to_dict()
        {'odds_ratio': 2.94, 'lower': 1.99, 'upper': 4.33}
        """
        with np.errstate(over="ignore"):
            ratios = np.exp(np.column_stack([self._coefficients(), self._interval(level)]))
        return self._table(ratios, ["odds_ratio", "lower", "upper"])

    def wald_tests(self) -> pd.DataFrame:
        """For each term, a test that all its coefficients are 0; for a cube's, that its cells are equal.

        >>> model.wald_tests()["p_value"].round(3).to_dict()
        {'age': 0.662, 'education': 0.966, 'spontaneous': 0.0}
        """
        return wald.wald_tests(self._model)

    def lr_tests(self, data: UserData) -> pd.DataFrame:
        """For each term, a likelihood-ratio test of type II, as in R's car::Anova. `data` has the fitted rows.

        >>> model.lr_tests(infert)["p_value"].round(3).to_dict()
        {'age': 0.661, 'education': 0.967, 'spontaneous': 0.0}
        """
        return ratios.lr_tests(self._model, data)

    def profile(self, data: UserData, level: float = 0.95, labels: Labels = None) -> pd.DataFrame:
        """Profile-likelihood intervals and likelihood-ratio p-values, for all coefficients or those in `labels`.

        `data` has the fitted rows. Unlike Wald's, these are sound under separation and with firth=True.

        >>> model.profile(infert, labels="spontaneous").round(3)
                     estimate  lower  upper  p_value
        spontaneous     1.077  0.698  1.478      0.0
        """
        return profile.profile(self._model, data, level, labels)

    def contrast(self, weights: Weights, level: float = 0.95) -> pd.DataFrame:
        """A weighted sum of coefficients, as {label: weight}, or a list of such sums. A reference level counts as 0.

        >>> model.contrast({"education=0-5yrs": 1, "education=6-11yrs": -1})["estimate"].round(3).item()
        0.117
        """
        return contrasts.contrast(self._model, weights, level)

    def wald_test(self, weights: Weights, values: float | Sequence[float] = 0) -> pd.Series:
        """The joint test that those sums equal `values`: chisq, df and p_value.

        >>> round(float(model.wald_test([{"age": 1}, {"spontaneous": 1}], [0, 1])["p_value"]), 3)
        0.853
        """
        return contrasts.wald_test(self._model, weights, values)

    def vif(self) -> pd.DataFrame:
        """For each term, its generalised variance inflation factor, as in R's car::vif.

        >>> model.vif()["gvif"].round(2).to_dict()
        {'age': 1.12, 'education': 1.12, 'spontaneous': 1.02}
        """
        return collinearity.vif(self._model)

    def predict(self, data: UserData, type: str = "response", unseen: str = "raise") -> UserData:
        """A Series with each row's probability, or with type="link" its log-odds. Cluster data give a lazy result.

        >>> model.predict({"age": [30], "education": ["12+ yrs"], "spontaneous": [1]}).round(3).tolist()
        [0.412]
        """
        frame = prediction.predict_frame(self._model, data, prediction.Wanted(type), unseen)
        return frame if hasattr(frame, "sparkSession") else frame["prediction"]

    def predict_frame(
        self,
        data: UserData,
        std_errors: bool = False,
        interval: float | str | None = None,
        residuals: bool = False,
        keep: str | Iterable[str] = (),
        output: str | os.PathLike[str] | None = None,
        *,
        type: str = "response",
        unseen: str = "raise",
        diagnostics: bool = False,
    ) -> UserData:
        """A frame with a row for each row of the data, or the path of `output`.

        Args:
            std_errors: Whether to add std_error, by the delta method.
            interval: A level, such as 0.95, for lower and upper. They are built on the log-odds scale.
            residuals: Whether to add residual: the response less its probability.
            keep: Columns of the data to copy.
            output: A Parquet or CSV file to stream the rows to. It appears whole or not at all.
            diagnostics: Whether to add leverage, cooks_distance, pearson_residual and deviance_residual.

        >>> model.predict_frame(infert, interval=0.95, keep="stratum").head(1).round(3)
           stratum  prediction  lower  upper
        0        1       0.698  0.339  0.912
        """
        wanted = prediction.Wanted(type, std_errors, interval, residuals, diagnostics)
        return prediction.predict_frame(self._model, data, wanted, unseen, keep, output)

    def statistics(self, data: UserData = None) -> pd.DataFrame:
        """The long table of stat_name, idx and stat_val. With data, it ends with their AUROC.

        >>> model.statistics().head(1).round(3)
          stat_name  idx  stat_val
        0         b    0    -1.818
        """
        return tables.long_table(self._model, self, None if data is None else self.auroc(data))

    def roc(self, data: UserData, *, unseen: str = "raise") -> pd.DataFrame:
        """A row for each distinct probability, from the highest down, with counts, both rates and the area so far.

        Streams with millions of distinct values, and cluster data, are binned so that the area is within 1e-5.

        >>> model.roc(infert)["area"].iloc[-1].round(3).item()
        0.7
        """
        return roc.roc(self._model, data, unseen)

    def auroc(self, data: UserData, *, unseen: str = "raise") -> float:
        """The area under the ROC curve.

        >>> round(model.auroc(infert), 3)
        0.7
        """
        return float(self.roc(data, unseen=unseen)["area"].iloc[-1])

    def auroc_interval(self, data: UserData, level: float = 0.95, *, unseen: str = "raise") -> tuple[float, float]:
        """DeLong's interval for that area.

        >>> [round(bound, 3) for bound in model.auroc_interval(infert)]
        [0.628, 0.772]
        """
        return roc.auroc_interval(self._model, data, level, unseen)

    def calibration(self, data: UserData, groups: int = 10, *, unseen: str = "raise") -> Calibration:
        """Observed against expected events between quantiles of the predictions; a slope, and Brier's score.

        >>> round(model.calibration(infert, groups=5).brier, 3)
        0.193
        """
        return calibration.calibration(self._model, data, groups, unseen)

    def margins(
        self,
        data: UserData,
        at: At = None,
        by: By = None,
        compare: str | None = None,
        level: float = 0.95,
        *,
        unseen: str = "raise",
    ) -> pd.DataFrame:
        """Mean predicted probabilities, with their errors.

        Args:
            at: Columns to set in every row, as {name: values}. There is a margin for each combination.
            by: One or more columns, within whose groups the means are taken.
            compare: "difference" or "ratio", to set each later combination against the first.

        >>> model.margins(infert, at={"spontaneous": [0, 2]}, compare="ratio")["estimate"].round(2).tolist()
        [3.4]
        """
        return margins.margins(self._model, data, at, by, compare, level, unseen)

    def marginal_effects(self, data: UserData, level: float = 0.95, *, unseen: str = "raise") -> pd.DataFrame:
        """Average effects on the probability: of a unit of each number, and of each level against its reference.

        >>> model.marginal_effects(infert).loc["spontaneous", "estimate"].round(3).item()
        0.208
        """
        return effects.marginal_effects(self._model, data, level, unseen)

    def plot_coefficients(self, ax: Axes = None, *, level: float = 0.95) -> Axes:
        """Estimates and intervals, on Matplotlib axes. An intercept or cells show only if they are all there is.

        >>> model.plot_coefficients().figure.savefig("coefficients.png")
        """
        table, design = self._estimates(level), self._model.design
        others = table.iloc[design.cells + design.intercept :].dropna(subset="estimate")
        return plots.coefficients(others if len(others) else table.dropna(subset="estimate").iloc[:200], level, ax)

    def plot_odds_ratios(self, ax: Axes = None, *, level: float = 0.95) -> Axes:
        """A forest plot on a logarithmic axis, with a row for the reference of each factor, on Matplotlib axes.

        >>> ax = model.plot_odds_ratios()
        """
        design, table = self._model.design, self._estimates(level)
        main_effects = [place for term in design.terms if len(term) == 1 for place in design.places(term)]
        is_reference = (dropped_columns(self._model) == REFERENCE) & np.isin(design.positions, main_effects)
        table.loc[is_reference, "estimate"] = 0
        shown = table["estimate"].notna().to_numpy() & (design.positions > design.cells)
        return plots.odds_ratios(table[shown], is_reference[shown], level, ax)

    def plot_margins(
        self,
        data: UserData,
        at: At = None,
        by: By = None,
        ax: Axes = None,
        *,
        level: float = 0.95,
        unseen: str = "raise",
    ) -> Axes:
        """Margins and their intervals along the first column of `at` or `by`, with a series for each of the rest.

        >>> ax = model.plot_margins(infert, at={"age": range(21, 45)}, by="education")
        """
        if not (at or by):
            raise FormulaError("plot_margins needs at or by for its axis, such as at={'age': range(20, 61)}.")
        return plots.margins(self.margins(data, at, by, level=level, unseen=unseen), level, ax)

    def plot_roc(self, data: UserData, ax: Axes = None, *, unseen: str = "raise") -> Axes:
        """The ROC curve and its area, on Matplotlib axes.

        >>> ax = model.plot_roc(infert)
        """
        return plots.roc(self.roc(data, unseen=unseen), ax)

    def plot_calibration(self, data: UserData, ax: Axes = None, *, groups: int = 10, unseen: str = "raise") -> Axes:
        """Observed against predicted proportions, in groups of equal weight, on Matplotlib axes.

        >>> ax = model.plot_calibration(infert, groups=5)
        """
        check_number("groups", groups, least=1, whole=True)
        return plots.calibration(
            self.roc(data, unseen=unseen),
            groups,
            ax,
            not (self._model.part.has_sampling_weights or self._model.n_clusters),
        )

    def to_sql(self, dialect: str) -> str:
        """An expression for the probability, for "sqlite", "duckdb", "postgresql" or "spark".

        It is NULL in a row with a missing value or an unseen level.

        >>> query = f"SELECT {model.to_sql('sqlite')} AS risk FROM infert"
        """
        from .sql.to_sql import to_sql

        return to_sql(self._model, dialect)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, which every later release can load.

        >>> model.save("model.json")
        """
        models.save(self._model, Path(path).expanduser())


def compare(*models: LogitResult) -> pd.DataFrame:
    """A row for each model of the same rows, with a likelihood-ratio test against the one above, if it is nested.

    >>> fl.compare(fl.logit("case ~ spontaneous", infert), model)[["deviance", "p_value"]].round(2)
       deviance  p_value
    0    283.76      NaN
    1    283.40     0.95
    """
    if not models or not all(isinstance(each, LogitResult) for each in models):
        raise FormulaError("compare takes the results of logit, each as an argument: compare(smaller, larger).")
    return nesting.compare([each._model for each in models], models)


def _unpickle(state: bytes) -> LogitResult:
    return LogitResult(pickle.loads(state))


def load(
    path: str | os.PathLike[str],
    *,
    transform_function: Transform | None = None,
    transforms: Mapping[str, Transform] | None = None,
    transform_objects: Mapping[str, object] | None = None,
    transform_packages: Iterable[object] | None = None,
    transform_environment: Mapping[str, object] | None = None,
) -> LogitResult:
    """Read a saved model. The file holds no code, so the callables and packages that the fit used are passed again.

    >>> model.save("model.json")
    >>> fl.load("model.json").formula
    'case ~ age + education + spontaneous'
    """
    namespace = build_namespace(transform_objects, transform_packages, transform_environment)
    return LogitResult(models.load(Path(path).expanduser(), transform_function, transforms or {}, namespace))
