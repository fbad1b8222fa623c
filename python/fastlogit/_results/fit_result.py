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
    """A fit of arrays. Coefficients run: the intercept, or one for each sorted group; then the columns of X."""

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

    def predict(
        self,
        data: ArrayInput,
        type: str = "response",
        *,
        offset: ArrayInput = None,
        groups: ArrayInput = None,
        absorb: ArrayInput = None,
        strata: ArrayInput = None,
        unseen: str = "raise",
    ) -> Floats:
        """The probability for each row of a matrix like X, or with type="link" the log-odds.

        A model fitted with an offset, groups or absorbed factors needs them for these rows too. `unseen` says what to
        do with an absorbed level that has no effect: "raise", "nan", or "reference" for the factor's mean effect.
        With strata, the probability is a row's share of exp(x'b) in its stratum.

        >>> fl.fit(X, y).predict([[30, 0], [30, 2]]).round(3)
        array([0.198, 0.678])
        """
        per_row = flattened({"offset": offset, "groups": groups, "absorb": absorb, "strata": strata})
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
        trials: ArrayInput = None,
        fweights: ArrayInput = None,
        offset: ArrayInput = None,
    ) -> "pd.DataFrame":
        """Profile-likelihood intervals and likelihood-ratio p-values, from the very arrays that were fitted.

        `labels` chooses coefficients, by their positions or by their names in the summary.

        >>> fl.fit(X, y).profile(X, y, labels=[2]).round(3)
            estimate  lower  upper  p_value
        x1     1.074  0.695  1.474      0.0
        """
        from .._inference.profile import profile_arrays

        per_row = {
            "groups": groups,
            "absorb": absorb,
            "strata": strata,
            "trials": trials,
            "fweights": fweights,
            "offset": offset,
        }
        return profile_arrays(self._model, {"X": X, "y": y} | flattened(per_row), level, labels)

    def summary(self) -> str:
        """Text to print. A notebook shows it as tables.

        >>> text = fl.fit(X, y).summary()
        """
        return summarise(self, Wording(self._model))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Fit: {self.df[0]:,} coefficients, {self.n_valid:,} rows, deviance {self.deviance:.6g}, {state}>"
