"""The result of `fit`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from .._inference.prediction.array_prediction import predict_arrays
from .._input.arrays import ArrayInput
from .._input.columns.column import Array, Floats
from .._model.statistics import Result
from .._model_frame.from_arrays import flattened
from .reports.summary import Wording, summarise

if TYPE_CHECKING:
    import pandas as pd


class Fit(Result[Array, Array]):
    """A model fitted to arrays, as `fit` and `fit_chunks` return it.

    Values for each coefficient are NumPy arrays: first the intercept, or one for each sorted group, and then the
    columns of `X`. A result cannot be changed, holds no training rows, and can be pickled.

    Examples
    --------
    >>> fit = fl.fit(X, y)
    >>> fit.converged, fit.n_valid, fit.rank
    (True, 248, 3)
    """

    def _vector(self, values: Array, name: str, part: slice = slice(None)) -> Array:
        values.setflags(write=False)
        return values

    def _table(self, values: Floats, columns: list[str] | None = None, part: slice = slice(None)) -> Array:
        return self._vector(values, "")

    @property
    def fixed_effects(self) -> list[Floats] | None:
        """For each absorbed factor, the effects of its sorted labels, less those that were set aside.

        Each factor but the first has a mean of 0.
        """
        effects = self._model.effects.estimates
        return effects.in_users_units(self._estimate) if effects else None

    @property
    def random_sd(self) -> Floats | None:
        """The standard deviation of each random intercept, or None if there are none.

        One at its bound is exactly 0, and one with no finite estimate is infinite.
        """
        effects = self._model.likelihood.random_effects
        return effects.reported_sds() if effects else None

    @property
    def random_effects(self) -> "list[pd.DataFrame] | None":
        """For each random intercept, a frame of each sorted label's `estimate` (its mode) and `std_error`."""
        effects = self._model.likelihood.random_effects
        if effects is None:
            return None
        from .reports.tables import random_effect_tables  # which needs pandas

        return random_effect_tables(effects, [[label] for label in effects.labels])

    def predict(
        self,
        data: ArrayInput,
        type: str = "response",
        *,
        offset: ArrayInput = None,
        groups: ArrayInput = None,
        absorb: ArrayInput = None,
        strata: ArrayInput = None,
        random: ArrayInput = None,
        unseen: str = "raise",
    ) -> Floats:
        """Predict the probability or the log-odds of each row.

        Parameters
        ----------
        data : array_like of shape (m, p)
            Rows with the columns of the `X` that was fitted.
        type : {"response", "link", "population"}, default "response"
            "response" for probabilities, or "link" for log-odds. With random intercepts these use each level's mode,
            and "population" averages the probability over the effects, for which it needs no levels.
        offset : array_like or float, optional
            These rows' offset. It is needed if the fit had one; pass 0 for none.
        groups : array_like, optional
            These rows' groups, if the fit had groups.
        absorb : list of array_like, optional
            These rows' levels of each factor that the fit absorbed.
        strata : array_like or list of array_like, optional
            These rows' strata, if the fit had strata. A row's probability is its share of `exp(x'b)` in its stratum.
        random : array_like or list of array_like, optional
            These rows' levels of each random intercept, if the fit had any.
        unseen : {"raise", "nan", "reference"}, default "raise"
            What to do with an absorbed or random level that has no effect: raise an error, give NaN, or use the
            factor's mean effect.

        Returns
        -------
        numpy.ndarray of shape (m,)
            The predictions. A Dask array gives a Dask array.

        Raises
        ------
        DataError
            If the columns or the per-row arguments do not match the fit's, or a label is unseen.

        Examples
        --------
        >>> fl.fit(X, y).predict([[30, 0], [30, 2]]).round(3)
        array([0.198, 0.678])
        """
        per_row = flattened({"offset": offset, "groups": groups, "absorb": absorb, "strata": strata, "random": random})
        return predict_arrays(self._model, type, unseen, data=data, **per_row)

    def profile(
        self,
        X: ArrayInput,
        y: ArrayInput,
        level: float = 0.95,
        labels: str | int | Iterable[str | int] | None = None,
        *,
        groups: ArrayInput = None,
        absorb: ArrayInput = None,
        strata: ArrayInput = None,
        random: ArrayInput = None,
        trials: ArrayInput = None,
        fweights: ArrayInput = None,
        offset: ArrayInput = None,
    ) -> "pd.DataFrame":
        """Compute profile-likelihood intervals and likelihood-ratio p-values.

        The model is fitted again, so this needs the very arrays that were fitted.

        Parameters
        ----------
        X : array_like of shape (n, p)
            The predictors that were fitted.
        y : array_like of shape (n,)
            The response that was fitted.
        level : float, default 0.95
            The confidence level.
        labels : int, str or list, optional
            The coefficients to profile, by position or by their names in the summary. The default is all.
        groups, absorb, strata, random, trials, fweights, offset : array_like, optional
            Each as it was passed to `fit`.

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
        >>> fl.fit(X, y).profile(X, y, labels=[2]).round(3)
            estimate  lower  upper  p_value
        x1     1.074  0.695  1.474      0.0
        """
        from .._inference.profile import profile_arrays

        per_row = {
            "groups": groups,
            "absorb": absorb,
            "strata": strata,
            "random": random,
            "trials": trials,
            "fweights": fweights,
            "offset": offset,
        }
        return profile_arrays(self._model, {"X": X, "y": y} | flattened(per_row), level, labels)

    def summary(self) -> str:
        """Report the estimates, the fit's statistics, and whatever was dropped or left out.

        Returns
        -------
        str
            Text to print. A notebook shows it as tables.

        Examples
        --------
        >>> text = fl.fit(X, y).summary()
        """
        return summarise(self, Wording(self._model))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Fit: {self.df[0]:,} coefficients, {self.n_valid:,} rows, deviance {self.deviance:.6g}, {state}>"
