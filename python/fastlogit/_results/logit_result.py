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
    """A model fitted from a formula, as `logit` and `load` return it.

    Values for each coefficient are pandas objects, indexed by label. A result cannot be changed, holds no training
    rows, and can be pickled.

    Methods that take `data` use the fit's weights if the data have that column. They do not apply its `row_selection`,
    except for `profile` and `lr_tests`, which fit the model again.

    Examples
    --------
    >>> model = fl.logit("case ~ age + education + spontaneous", infert)
    >>> model.converged, model.n_valid, round(model.aic, 1)
    (True, 248, 293.4)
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
        """The formula as it was written; after selection, that of the chosen model."""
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
        """The number of rows left out for a missing value."""
        return self._model.formula_part.n_missing

    @property
    def fixed_effects(self) -> dict[str, pd.Series] | None:
        """For each absorbed factor, the effect of each level. Each factor but the first has a mean of 0."""
        return tables.effect_tables(self._model) if self._model.effects.estimates else None

    @property
    def random_sd(self) -> pd.Series | None:
        """The standard deviation of each random intercept, in the formula's order, or None if there are none.

        One at its bound is exactly 0, and one with no finite estimate is infinite.
        """
        effects = self._model.likelihood.random_effects
        return pd.Series(effects.reported_sds(), index=list(effects.labels), name="random_sd") if effects else None

    @property
    def random_effects(self) -> dict[str, pd.DataFrame] | None:
        """For each random intercept, a frame of each level's `estimate` (its mode) and `std_error`.

        The errors take the coefficients and the standard deviations as known, as lme4's `ranef` does.
        """
        effects = self._model.likelihood.random_effects
        if effects is None:
            return None
        names = [[each.label for each in term] for term in self._model.encoder.formula.random]
        return dict(zip(effects.labels, tables.random_effect_tables(effects, names), strict=True))

    @property
    def cor_coef(self) -> pd.DataFrame | None:
        """The correlations of the coefficients, or None where `cov_coef` is None."""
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
        """With cov_data=True: the weighted correlations of the model's columns."""
        return _correlation(self.cov_data)

    @property
    def count_df(self) -> pd.DataFrame | None:
        """With a cube: a row for each cell, with its levels and its weighted `count`.

        With `cube_predictions=True`, or no other terms, it also has `prediction` (log-odds) and `probability`.
        """
        return tables.cell_table(self._model, self._coefficients()) if self._estimate.cells else None

    @property
    def anova(self) -> pd.DataFrame | None:
        """After selection: a row for the start, and one for each step.

        The columns are `step`, `df`, `deviance`, `resid_df`, `resid_deviance`, `aic` and `p_value`.
        """
        return copy.deepcopy(self._model.formula_part.anova)

    @property
    def step_coefs(self) -> pd.DataFrame | None:
        """After selection with keep_step_coefs: the coefficients, with a row for each row of `anova`."""
        return copy.deepcopy(self._model.formula_part.step_coefs)

    def summary(self) -> str:
        """Report the estimates, the fit's statistics, and whatever was dropped or left out.

        Returns
        -------
        str
            Text to print. A notebook shows it as tables.

        Examples
        --------
        >>> text = model.summary()
        """
        return summary.summarise(self, FormulaWording(self._model))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return summary.summarise(self, FormulaWording(self._model))._repr_html_()

    def _estimates(self, level: float) -> pd.DataFrame:
        return wald.estimates_table(self._model.labels.copy(), self._coefficients(), self._std_errors(), level)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, with Wald's tests and intervals.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient: `term`, `estimate`, `std_error`, `z_value`, `p_value`, `lower` and `upper`.

        Raises
        ------
        FormulaError
            If `level` is not between 0 and 1.

        Examples
        --------
        >>> model.tidy().tail(1).round(3)
                  term  estimate  std_error  z_value  p_value  lower  upper
        5  spontaneous     1.077      0.198     5.43      0.0  0.688  1.466
        """
        return self._estimates(level).rename_axis("term").reset_index()

    def odds_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """Compute the odds ratios: the exponentials of the coefficients and of their Wald intervals.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            `odds_ratio`, `lower` and `upper`, by label.

        Raises
        ------
        FormulaError
            If `level` is not between 0 and 1.

        Examples
        --------
        >>> model.odds_ratios().loc["spontaneous"].round(2).to_dict()
        {'odds_ratio': 2.94, 'lower': 1.99, 'upper': 4.33}
        """
        with np.errstate(over="ignore"):
            ratios = np.exp(np.column_stack([self._coefficients(), self._interval(level)]))
        return self._table(ratios, ["odds_ratio", "lower", "upper"])

    def wald_tests(self) -> pd.DataFrame:
        """Test, for each term, that all its coefficients are 0; for a cube, that its cells are equal.

        Returns
        -------
        pandas.DataFrame
            `chisq`, `df` and `p_value`, by term.

        Notes
        -----
        For a term with coefficients `b` and covariance `V`, the statistic is `b' inv(V) b`. It uses the fit's own
        covariance, so it is robust or clustered if that is.

        Examples
        --------
        >>> model.wald_tests()["p_value"].round(3).to_dict()
        {'age': 0.662, 'education': 0.966, 'spontaneous': 0.0}
        """
        return wald.wald_tests(self._model)

    def lr_tests(self, data: UserData) -> pd.DataFrame:
        """Test each term by its likelihood ratio, beside all the terms that do not contain it.

        These are the tests of type II in R's car::Anova.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The very rows that were fitted, since the model is fitted again. The fit's `row_selection` is applied.

        Returns
        -------
        pandas.DataFrame
            `chisq`, `df` and `p_value`, by term.

        Raises
        ------
        FormulaError
            If the fit did not converge; has `pweights`, clusters, `l1`, `l2` or `bias_correction`; or has both `firth`
            and `cube`.
        DataError
            If these are not the rows that were fitted.

        Warns
        -----
        DataWarning
            If the fit has robust errors, of which the likelihood takes no account.

        Examples
        --------
        >>> model.lr_tests(infert)["p_value"].round(3).to_dict()
        {'age': 0.661, 'education': 0.967, 'spontaneous': 0.0}
        """
        return ratios.lr_tests(self._model, data)

    def profile(self, data: UserData, level: float = 0.95, labels: Labels = None) -> pd.DataFrame:
        """Compute profile-likelihood intervals and likelihood-ratio p-values.

        Unlike Wald's, these are sound under separation and with `firth=True`.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The very rows that were fitted, since the model is fitted again. The fit's `row_selection` is applied.
        level : float, default 0.95
            The confidence level.
        labels : str or list of str, optional
            The coefficients to profile. The default is all.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower`, `upper` and `p_value`, by label. A bound that cannot be found is NaN, with a warning.

        Raises
        ------
        FormulaError
            If the fit did not converge, or has `pweights`, clusters, `l1`, `l2` or `bias_correction`.
        DataError
            If these are not the rows that were fitted.

        Warns
        -----
        DataWarning
            If the fit has robust errors, of which the likelihood takes no account.

        Notes
        -----
        A bound is the value at which the deviance, minimised over the other coefficients, has risen by the `level`
        quantile of chi-squared on 1 degree of freedom. The search follows Venzon and Moolgavkar (1988).

        Examples
        --------
        >>> model.profile(infert, labels="spontaneous").round(3)
                     estimate  lower  upper  p_value
        spontaneous     1.077  0.698  1.478      0.0
        """
        return profile.profile(self._model, data, level, labels)

    def contrast(self, weights: Weights, level: float = 0.95) -> pd.DataFrame:
        """Estimate weighted sums of coefficients, with Wald's tests and intervals.

        Parameters
        ----------
        weights : dict or list of dict
            A weighted sum of coefficients, as `{label: weight}`, or a list of such sums. A reference level counts as 0.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each sum: `estimate`, `std_error`, `z_value`, `p_value`, `lower` and `upper`. A sum that is not
            estimable is NaN, with a warning.

        Raises
        ------
        FormulaError
            If a label is unknown or its column was dropped, or a sum has no weight other than 0.

        Notes
        -----
        With weights `c` and the fit's covariance `V`, the estimate is `c'b` and its variance is `c'Vc`.

        Examples
        --------
        >>> model.contrast({"education=0-5yrs": 1, "education=6-11yrs": -1})["estimate"].round(3).item()
        0.117
        """
        return contrasts.contrast(self._model, weights, level)

    def wald_test(self, weights: Weights, values: float | Sequence[float] = 0) -> pd.Series:
        """Test jointly that weighted sums of coefficients have given values.

        Parameters
        ----------
        weights : dict or list of dict
            A weighted sum of coefficients, as `{label: weight}`, or a list of such sums. A reference level counts as 0.
        values : float or list of float, default 0
            The value of all the sums under the null hypothesis, or of each.

        Returns
        -------
        pandas.Series
            `chisq`, `df` and `p_value`. If the fit cannot support the test, it is NaN, with a warning.

        Raises
        ------
        FormulaError
            If a label is unknown or its column was dropped, or the hypotheses contradict each other.

        Notes
        -----
        With the weights as the rows of `C`, and `d = Cb - values`, the statistic is `d' inv(CVC') d`.

        Examples
        --------
        >>> round(float(model.wald_test([{"age": 1}, {"spontaneous": 1}], [0, 1])["p_value"]), 3)
        0.853
        """
        return contrasts.wald_test(self._model, weights, values)

    def vif(self) -> pd.DataFrame:
        """Compute each term's generalised variance inflation factor, as R's car::vif does.

        Returns
        -------
        pandas.DataFrame
            `gvif` and `df`, by term.

        Raises
        ------
        FormulaError
            If the model has a cube, absorbed factors or no covariance.

        Notes
        -----
        The factor is that of Fox and Monette (1992), from the covariance of the coefficients.

        Examples
        --------
        >>> model.vif()["gvif"].round(2).to_dict()
        {'age': 1.12, 'education': 1.12, 'spontaneous': 1.02}
        """
        return collinearity.vif(self._model)

    def predict(self, data: UserData, type: str = "response", unseen: str = "raise") -> UserData:
        """Predict the probability or the log-odds of each row.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors.
        type : {"response", "link", "population"}, default "response"
            "response" for probabilities, or "link" for log-odds. With random intercepts these use each level's mode,
            and "population" averages the probability over the effects, for which it needs no levels.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        pandas.Series
            A value for each row, which is NaN if a predictor is missing. A pandas index is kept. Dask's frames give a
            lazy Series, and Spark's a lazy frame.

        Raises
        ------
        FormulaError
            If the data lack one of the model's columns.
        DataError
            If the data cannot be read, a column has changed its type, or a level is unseen and `unseen="raise"`.

        Examples
        --------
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
        """Predict each row, with errors, intervals, residuals or diagnostics.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors. Residuals and diagnostics also need the response.
        std_errors : bool, default False
            Whether to add `std_error`, by the delta method.
        interval : float or "confidence", optional
            A confidence level, for `lower` and `upper`; "confidence" is 0.95. They are built on the log-odds scale.
        residuals : bool, default False
            Whether to add `residual`: the response less its probability.
        keep : str or list of str, optional
            Columns of the data to copy.
        output : str or path, optional
            A Parquet or CSV file to stream the rows to. It appears whole or not at all.
        type : {"response", "link", "population"}, default "response"
            "response" for probabilities, or "link" for log-odds. With random intercepts these use each level's mode,
            and "population" averages the probability over the effects, for which it needs no levels.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).
        diagnostics : bool, default False
            Whether to add `leverage`, `cooks_distance`, `pearson_residual` and `deviance_residual`, as R defines them
            for a glm.

        Returns
        -------
        pandas.DataFrame or path
            A row for each row of the data, with the kept columns, `prediction`, and whatever else was asked for. With
            `output`, its path. Dask's and Spark's frames give a lazy frame.

        Raises
        ------
        FormulaError
            If a column is missing, or the model cannot give what is asked for, such as errors after `cov_type="none"`.
        DataError
            If the data cannot be read, a column has changed its type, or a level is unseen and `unseen="raise"`.

        Examples
        --------
        >>> model.predict_frame(infert, interval=0.95, keep="stratum").head(1).round(3)
           stratum  prediction  lower  upper
        0        1       0.698  0.339  0.912
        """
        wanted = prediction.Wanted(type, std_errors, interval, residuals, diagnostics)
        return prediction.predict_frame(self._model, data, wanted, unseen, keep, output)

    def statistics(self, data: UserData = None) -> pd.DataFrame:
        """Give the fit's statistics as one long table.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes, optional
            Rows with the response, whose area under the ROC curve ends the table.

        Returns
        -------
        pandas.DataFrame
            The columns `stat_name`, `idx` and `stat_val`.

        Notes
        -----
        Each coefficient has `b`, `se`, `z`, `pval` and `Wald` (z²), with its `idx`, which is 0 for the intercept.

        The rows without `idx` are `LL0`, `LLM`, `chisq`, `df`, `p_chisq`, `AIC`, `BIC`, `Nobs`, `rsql` (McFadden),
        `rsqcs` (Cox-Snell), `rsqn` (Nagelkerke), `D`, `Iterations`, `Converged` and, given data, `AUROC`.

        `chisq` is the likelihood ratio. With sampling weights, robust or clustered errors, a penalty or absorbed
        factors, it is Wald's statistic.

        Examples
        --------
        >>> model.statistics().head(1).round(3)
          stat_name  idx  stat_val
        0         b    0    -1.818
        """
        return tables.long_table(self._model, self, None if data is None else self.auroc(data))

    def roc(self, data: UserData, *, unseen: str = "raise") -> pd.DataFrame:
        """Compute the ROC curve.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors and its response.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        pandas.DataFrame
            A row for each distinct probability, from the highest down: `threshold`, `failures`, `successes`,
            `cum_failures`, `cum_successes`, `false_positive_rate`, `true_positive_rate`, and the `area` so far.

        Raises
        ------
        FormulaError
            If the model has strata, or the data lack one of its columns.
        DataError
            If the rows do not have both outcomes, or a level is unseen and `unseen="raise"`.

        Notes
        -----
        Streams with millions of distinct values, and Spark's and Dask's data, are binned so that the area is within
        1e-5.

        Examples
        --------
        >>> model.roc(infert)["area"].iloc[-1].round(3).item()
        0.7
        """
        return roc.roc(self._model, data, unseen)

    def auroc(self, data: UserData, *, unseen: str = "raise") -> float:
        """Compute the area under the ROC curve.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors and its response.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        float
            The chance that an event has a higher prediction than a non-event, with a tie counted as a half.

        Raises
        ------
        FormulaError
            If the model has strata, or the data lack one of its columns.
        DataError
            If the rows do not have both outcomes, or a level is unseen and `unseen="raise"`.

        Examples
        --------
        >>> round(model.auroc(infert), 3)
        0.7
        """
        return float(self.roc(data, unseen=unseen)["area"].iloc[-1])

    def auroc_interval(self, data: UserData, level: float = 0.95, *, unseen: str = "raise") -> tuple[float, float]:
        """Compute DeLong's confidence interval for the area under the ROC curve.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors and its response.
        level : float, default 0.95
            The confidence level.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        tuple of float
            The lower and the upper limit.

        Raises
        ------
        FormulaError
            If the model has strata, `pweights` or clusters.
        DataError
            If the rows do not have both outcomes, or a level is unseen and `unseen="raise"`.

        References
        ----------
        DeLong, DeLong and Clarke-Pearson (1988), Biometrics 44, 837-845.

        Examples
        --------
        >>> [round(bound, 3) for bound in model.auroc_interval(infert)]
        [0.628, 0.772]
        """
        return roc.auroc_interval(self._model, data, level, unseen)

    def calibration(self, data: UserData, groups: int = 10, *, unseen: str = "raise") -> Calibration:
        """Measure how well the predicted probabilities match the outcomes.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors and its response.
        groups : int, default 10
            The number of groups, which lie between quantiles of the predictions. Tied quantiles merge.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        Calibration
            Observed and expected events by group, Hosmer and Lemeshow's test, the calibration line and Brier's score.

        Raises
        ------
        FormulaError
            If the model has strata, or the data lack one of its columns.
        DataError
            If the rows do not have both outcomes, or a level is unseen and `unseen="raise"`.

        Examples
        --------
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
        """Compute mean predicted probabilities (adjusted risks), with their errors.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors.
        at : dict, optional
            Columns to set in every row, as `{name: values}`. There is a margin for each combination of the values.
            Whatever the model makes from such a column changes with it.
        by : str or list of str, optional
            Columns within whose groups the means are taken.
        compare : str, optional
            "difference" or "ratio", to set each later combination of `at` against the first.
        level : float, default 0.95
            The confidence level.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        pandas.DataFrame
            The columns of `at` and `by`, then `estimate`, `std_error`, `lower` and `upper`. A margin that is not
            estimable is NaN, with a warning.

        Raises
        ------
        FormulaError
            If the model has absorbed factors or strata, or `at` names a column that the model does not use.
        DataError
            If no row has all the model's variables, or a level is unseen and `unseen="raise"`.

        Notes
        -----
        The errors are by the delta method, from the fit's covariance, with the rows taken as fixed.

        Examples
        --------
        >>> model.margins(infert, at={"spontaneous": [0, 2]}, compare="ratio")["estimate"].round(2).tolist()
        [3.4]
        """
        return margins.margins(self._model, data, at, by, compare, level, unseen)

    def marginal_effects(self, data: UserData, level: float = 0.95, *, unseen: str = "raise") -> pd.DataFrame:
        """Compute each variable's average effect on the probability.

        A number's effect is the mean derivative, through every term that it enters. A level's effect is the mean change
        from its factor's reference.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors.
        level : float, default 0.95
            The confidence level.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        pandas.DataFrame
            `estimate`, `std_error`, `z_value`, `p_value`, `lower` and `upper`, by label, for the variables outside the
            cube. The errors are by the delta method. An effect that is not estimable is NaN, with a warning.

        Raises
        ------
        FormulaError
            If the model has absorbed factors or strata.
        DataError
            If no row has all the model's variables, or a level is unseen and `unseen="raise"`.

        Examples
        --------
        >>> model.marginal_effects(infert).loc["spontaneous", "estimate"].round(3).item()
        0.208
        """
        return effects.marginal_effects(self._model, data, level, unseen)

    def plot_coefficients(self, ax: Axes = None, *, level: float = 0.95) -> Axes:
        """Plot the estimates and their intervals. An intercept or cells show only if they are all there is.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure's.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        ImportError
            If Matplotlib is missing. The extra `plot` installs it.

        Examples
        --------
        >>> model.plot_coefficients().figure.savefig("coefficients.png")
        """
        table, design = self._estimates(level), self._model.design
        others = table.iloc[design.cells + design.intercept :].dropna(subset="estimate")
        return plots.coefficients(others if len(others) else table.dropna(subset="estimate").iloc[:200], level, ax)

    def plot_odds_ratios(self, ax: Axes = None, *, level: float = 0.95) -> Axes:
        """Draw a forest plot of the odds ratios, on a logarithmic axis, with a row for each factor's reference.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure's.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        ImportError
            If Matplotlib is missing. The extra `plot` installs it.

        Examples
        --------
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
        """Plot `margins` along the first column of `at` or `by`, with a series for each combination of the rest.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors.
        at : dict, optional
            Columns to set in every row, as `{name: values}`. There is a margin for each combination of the values.
            Whatever the model makes from such a column changes with it.
        by : str or list of str, optional
            Columns within whose groups the means are taken.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure's.
        level : float, default 0.95
            The confidence level.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        FormulaError
            If neither `at` nor `by` is given, or `margins` refuses them.
        ImportError
            If Matplotlib is missing. The extra `plot` installs it.

        Examples
        --------
        >>> ax = model.plot_margins(infert, at={"age": range(21, 45)}, by="education")
        """
        if not (at or by):
            raise FormulaError("plot_margins needs at or by for its axis, such as at={'age': range(20, 61)}.")
        return plots.margins(self.margins(data, at, by, level=level, unseen=unseen), level, ax)

    def plot_roc(self, data: UserData, ax: Axes = None, *, unseen: str = "raise") -> Axes:
        """Plot the ROC curve, with its area.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors and its response.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure's.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        FormulaError
            If the model has strata, or the data lack one of its columns.
        DataError
            If the rows do not have both outcomes, or a level is unseen and `unseen="raise"`.
        ImportError
            If Matplotlib is missing. The extra `plot` installs it.

        Examples
        --------
        >>> ax = model.plot_roc(infert)
        """
        return plots.roc(self.roc(data, unseen=unseen), ax)

    def plot_calibration(self, data: UserData, ax: Axes = None, *, groups: int = 10, unseen: str = "raise") -> Axes:
        """Plot observed against predicted proportions. The axes are logarithmic if the outcome is rare.

        Parameters
        ----------
        data : frame, dict, path, or any other data that `logit` takes
            The rows, with the model's predictors and its response.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure's.
        groups : int, default 10
            The number of groups, which have equal weight.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with a level that had no rows in the fit: raise an error, give its rows no prediction, or treat
            it as the reference level (for an absorbed factor or a random intercept, as the mean effect).

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        FormulaError
            If the model has strata, or the data lack one of its columns.
        DataError
            If the rows do not have both outcomes, or a level is unseen and `unseen="raise"`.
        ImportError
            If Matplotlib is missing. The extra `plot` installs it.

        Examples
        --------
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
        """Write the predicted probability as an SQL expression.

        Parameters
        ----------
        dialect : str
            The database that will run it: "sqlite", "duckdb", "postgresql" or "spark".

        Returns
        -------
        str
            An expression in the columns that the fit read. It is NULL in a row with a missing value or an unseen level.

        Raises
        ------
        FormulaError
            If the model has a Python callable, strata, over 200,000 levels, or a term that the dialect cannot express.

        Examples
        --------
        >>> query = f"SELECT {model.to_sql('sqlite')} AS risk FROM infert"
        """
        from .sql.to_sql import to_sql

        return to_sql(self._model, dialect)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, which `load` reads in this and every later release.

        Parameters
        ----------
        path : str or path
            The file to write or replace. It appears whole or not at all.

        Raises
        ------
        DataError
            If the file cannot be written.

        Examples
        --------
        >>> model.save("model.json")
        """
        models.save(self._model, Path(path).expanduser())


def compare(*models: LogitResult) -> pd.DataFrame:
    """Compare models of the same rows, each with the one before it, by their likelihood ratio.

    Parameters
    ----------
    *models : LogitResult
        The models, each as an argument.

    Returns
    -------
    pandas.DataFrame
        A row for each model: `formula`, `rank`, `deviance`, `aic` and `bic`, and the test's `chisq`, `df` and
        `p_value`.

    Raises
    ------
    FormulaError
        If a fit did not converge, or has `pweights`, clusters, `firth`, `l1`, `l2` or `bias_correction`.
    DataError
        If the models were not fitted to the same rows.

    Warns
    -----
    DataWarning
        If two neighbours are not known to be nested, so that their test is NaN; or if a fit has robust errors.

    Examples
    --------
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
    """Read a model that `LogitResult.save` wrote.

    The file holds no code, and loading runs none. So the callables and packages that the fit used are passed again.

    Parameters
    ----------
    path : str or path
        The file.
    transform_function : callable, optional
        The fit's `transform_function`.
    transforms : dict, optional
        Those of the fit's `transforms` that were callables, by name.
    transform_objects : dict, optional
        Those of the fit's objects that are not plain numbers, text, lists or arrays.
    transform_packages : list, optional
        The modules that the fit's expressions use.
    transform_environment : dict, optional
        More names, looked up after `transform_objects` and `transform_packages`.

    Returns
    -------
    LogitResult
        The model.

    Raises
    ------
    DataError
        If the file cannot be read, is damaged, or was saved in a newer format.
    FormulaError
        If something that the model needs was not passed again. The message names it.

    Examples
    --------
    >>> model.save("model.json")
    >>> fl.load("model.json").formula
    'case ~ age + education + spontaneous'
    """
    namespace = build_namespace(transform_objects, transform_packages, transform_environment)
    return LogitResult(models.load(Path(path).expanduser(), transform_function, transforms or {}, namespace))
